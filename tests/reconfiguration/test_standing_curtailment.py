"""Curtailment stands with the faults: later calls count it, files carry it, and a repair ends it."""

import copy

import numpy as np
import pandapower as pp
import pytest

import feederforge as ff
from feederforge.transport.figure_text import curtailment_text
from feederforge.v1 import network_pb2 as pb
from feederforge.v1.files_pb2 import ImportNetworkRequest
from feederforge.v1.maintenance_pb2 import Works
from feederforge_services.evaluator.formats.reading import read_network
from tests.support import mixed
from tests.support.feeders import feeders, flagged, spoken
from tests.support.outcomes import OPTIMAL, codes
from tests.support.restorations import scale

LIMITS = ff.Limits(max_voltage_pu=1.04)
GENERATOR = pb.ELEMENT_KIND_GENERATOR


def limits_kw(standing_faults):
    return [(unit.id, unit.p_kw) for unit in standing_faults.curtailed]


@pytest.fixture
def curtailed(suite):
    """After a fault on W2, 3,000 kW of generation behind a weak tie may feed in 1,800."""
    network = feeders({"w2": 3000}, tie="4ohm", other="e2 n1 open")
    result = suite.restore(network, ["W2"], limits=LIMITS)
    assert limits_kw(result.standing_faults) == [("pv w2", 1800)]
    assert flagged(result.way_back, "curtailment") == [result.way_back[-1].id]
    return ff.after(network, result)


def as_measured(network):
    """The unit's stated power is what it now feeds in."""
    message = copy.deepcopy(network.message)
    message.generators[0].p_kw = 1800
    return ff.Network(message)


def test_a_flow_holds_the_unit_down_once_even_if_its_power_is_measured(suite, curtailed):
    plain = as_measured(curtailed)
    del plain.message.standing_faults.curtailed[:]
    expected = suite.flow(plain).max_voltage_pu
    for network in (curtailed, as_measured(curtailed)):
        for engine in ("sweep", "pandapower"):
            flow = suite.flow(network, limits=LIMITS, engine=engine)
            assert flow.max_voltage_pu == pytest.approx(expected) and not flow.violations
            assert {"standing_curtailment", "one_moment"} <= codes(flow)


def test_a_reconfiguration_has_the_answer_and_the_bound_of_the_curtailed_power(suite, curtailed):
    result = suite.reconfigure(curtailed, limits=LIMITS)
    expected = suite.reconfigure(as_measured(curtailed), limits=LIMITS)
    assert result.summary.status == OPTIMAL and result.best.open == expected.best.open
    assert result.summary.lower_bound == pytest.approx(expected.summary.lower_bound)
    for figures in (result.best, result.check):
        assert figures.loss_kw == pytest.approx(expected.best.loss_kw)


def test_a_second_restoration_does_not_count_on_the_curtailed_power(suite, curtailed):
    curtailed.message.standing_faults.curtailed[0].p_kw = 0
    curtailed.message.lines[4].max_a = 120  # E1, which has five stations, and then gets n1
    result = suite.restore(curtailed, ["N1"], limits=LIMITS)
    assert (result.dark_buses, result.stopped_by.id) == (["n1"], "E1")
    assert not result.curtailment and limits_kw(result.standing_faults) == [("pv w2", 0)]


def test_a_schedule_holds_the_unit_down(suite, curtailed):
    works = Works(jobs=[{"id": "a", "duration_days": 1, "branch": "N1"}], days=[{"crews": 1}])
    (day,) = suite.schedule(ff.Works(works), network=curtailed, limits=LIMITS).outages
    assert day.state.within_limits and not day.unserved_kw


def test_a_measured_power_below_the_limit_does_not_lower_it(suite, curtailed):
    curtailed.message.generators[0].p_kw = 500
    result = suite.restore(curtailed, ["N1"], limits=LIMITS)
    assert limits_kw(result.standing_faults) == [("pv w2", 1800)]


@pytest.mark.parametrize("measured_kw", [0, 500])
def test_a_unit_that_is_below_its_limit_is_still_told_that_limit(suite, curtailed, measured_kw):
    curtailed.message.generators[0].p_kw = measured_kw
    (unit,) = suite.restore(curtailed, ["N1"], limits=LIMITS).earlier_curtailment
    assert curtailment_text(unit.share, unit.max_kw) == "at most 1,800 kW"


def test_a_unit_is_curtailed_further_from_where_it_stands(suite):
    network = feeders({"w2": 6000}, tie="2ohm", other="e2 n1 open 4ohm")
    network = ff.after(network, suite.restore(network, ["W2"], limits=LIMITS))
    assert limits_kw(network.message.standing_faults) == [("pv w2", 2400)]
    incumbents = []
    result = suite.restore(
        network, ["E2"], planned=True, limits=LIMITS, on_incumbent=incumbents.append
    )
    assert (result.summary.status, result.unserved_kw) == (OPTIMAL, 0)
    (unit,) = result.curtailment
    assert unit.max_kw == pytest.approx(unit.share * 6000) and unit.max_kw < 2400
    assert limits_kw(result.standing_faults) == [("pv w2", pytest.approx(unit.max_kw))]
    assert all(each.max_kw < 2400 for answer in incumbents for each in answer.curtailment)
    assert suite.flow(ff.after(network, result)).loss_kw == pytest.approx(result.best.loss_kw)


@pytest.mark.parametrize(
    ("kind", "units"),
    [
        ("loads", [{"p_kw": 300}, {"p_kw": -20000}]),
        ("generators", [{"p_kw": 300}, {"p_kw": 3000}]),
        ("generators", [{"p_kw": 0, "q_kvar": 14000}]),
    ],
)
def test_units_without_an_id_or_without_active_power_keep_their_own_share(suite, kind, units):
    network = feeders(tie="4ohm")
    for unit in units:
        getattr(network.message, kind).add(bus="w2", **unit)
    result = suite.restore(network, ["W2"], limits=LIMITS)
    after = ff.after(network, result)
    again, _ = read_network(ImportNetworkRequest(files=suite.export(after).files))
    assert result.curtailment
    for each in (after, ff.Network(again)):
        assert suite.flow(each).loss_kw == pytest.approx(result.best.loss_kw)


def test_curtailment_outlasts_the_repair_while_a_tie_may_not_be_opened(suite, curtailed):
    result = suite.restore(curtailed, repaired=["W2"], limits=LIMITS, locked=["tie"])
    assert result.best.within_limits and "curtailment_ends" not in codes(result)
    waiting = ff.after(curtailed, result)
    assert limits_kw(waiting.message.standing_faults) == [("pv w2", 1800)]

    result = suite.restore(waiting, limits=LIMITS)
    assert spoken(result.switching) == "close W2, open tie" and "curtailment_ends" in codes(result)
    assert not (result.HasField("standing_faults") or result.HasField("normal_state"))


def test_curtailment_ends_with_the_last_repair(suite, curtailed):
    both = ff.after(curtailed, suite.restore(curtailed, ["N1"], limits=LIMITS))
    one_left = ff.after(both, suite.restore(both, repaired=["N1"], limits=LIMITS))
    assert limits_kw(one_left.message.standing_faults) == [("pv w2", 1800)]

    incumbents = []
    result = suite.restore(one_left, repaired=["W2"], limits=LIMITS, on_incumbent=incumbents.append)
    for streamed, step in zip(incumbents[0].switching, result.switching, strict=True):
        assert (streamed.loss_kw, streamed.flags) == (pytest.approx(step.loss_kw), step.flags)
    normal = ff.after(one_left, result)
    assert not normal.message.HasField("standing_faults") and "curtailment_ends" in codes(result)
    assert flagged(result.switching, "curtailment") == [result.switching[-1].id]
    assert result.best.loss_kw == pytest.approx(suite.flow(normal).loss_kw)
    assert result.switching[-1].loss_kw == pytest.approx(suite.flow(as_measured(normal)).loss_kw)


@pytest.mark.parametrize("format", ["pandapower", "tables"])
def test_files_carry_it(suite, curtailed, format):
    files = suite.export(curtailed, format=format).files
    again, warnings = read_network(ImportNetworkRequest(files=files))
    assert "ignored_columns" not in [warning.code for warning in warnings]
    assert [unit.p_kw for unit in again.standing_faults.curtailed] == [1800]
    assert suite.flow(ff.Network(again)).loss_kw == pytest.approx(suite.flow(curtailed).loss_kw)


def test_a_side_table_that_clears_the_last_fault_ends_it(suite, curtailed):
    files = suite.export(curtailed, format="tables").files
    side_table = {"name": "data.csv", "content": b"branch,faulted\nW2,0\n"}
    again, warnings = read_network(ImportNetworkRequest(files=files, side_tables=[side_table]))
    assert not again.standing_faults.curtailed
    assert "curtailment_ends" in [warning.code for warning in warnings]


def test_the_users_own_file_has_the_column_only_while_it_is_needed(suite):
    (file,) = suite.export(feeders({"w2": 3000, "n1": 5}, tie="4ohm")).files
    net = pp.from_json_string(file.content.decode())
    for request in ({"faults": ["line:1"]}, {"repaired": ["line:1"]}):
        network = suite.load_network(net)
        result = suite.restore(network, limits=LIMITS, **request)
        (file,) = suite.export(ff.after(network, result)).files
        for net in (pp.from_json_string(file.content.decode()), ff.apply(result, net)):  # noqa: B020
            assert net.sgen.p_mw.tolist() == [3, 0.005]
            if "faults" in request:
                assert net.sgen.curtailed_to_mw.dropna().to_dict() == {0: pytest.approx(1.8)}
            else:
                assert "curtailed_to_mw" not in net.sgen


@pytest.mark.parametrize(
    ("unit", "complaint"),
    [
        ({"kind": GENERATOR, "id": "nope"}, 'generators have no "nope"'),
        ({"id": "pv w2"}, "kind"),
        ({"kind": GENERATOR, "id": "pv w2", "p_kw": -1}, "p_kw"),
    ],
)
def test_a_limit_that_fits_no_unit_is_refused(suite, curtailed, unit, complaint):
    curtailed.message.standing_faults.curtailed.add(**unit)
    with pytest.raises(ff.InputError, match=complaint):
        suite.flow(curtailed)


@pytest.mark.parametrize("seed", mixed.seeds(24))
def test_mixed_cases_are_reconfigured_as_if_the_curtailed_power_were_stated(suite, seed):
    rng = np.random.default_rng(seed)
    limited = mixed.MixedNetwork(rng, stations=6, ties=2).message
    limited.generators.add(id="pv", bus=limited.loads[-1].bus, p_kw=rng.uniform(200, 2000))
    stated = copy.deepcopy(limited)
    for kind, units in ((GENERATOR, stated.generators), (pb.ELEMENT_KIND_STORAGE, stated.storages)):
        for unit in (unit for unit in units if unit.p_kw):
            share = rng.choice([0, 0.3, 0.8])
            limited.standing_faults.curtailed.add(
                kind=kind, id=unit.id, p_kw=share * abs(unit.p_kw)
            )
            scale(unit, share)
    result, expected = (suite.reconfigure(ff.Network(each)) for each in (limited, stated))
    assert result.best.within_limits == expected.best.within_limits
    assert result.check.loss_kw == pytest.approx(expected.check.loss_kw, rel=1e-5)
    assert result.summary.lower_bound <= expected.summary.objective * (1 + 1e-6)

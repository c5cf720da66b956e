"""Each load, generator and battery follows its own shape."""

import numpy as np
import pandapower as pp
import pytest

import feederforge as ff
from feederforge.v1 import network_pb2 as pb
from tests.support import mixed, networks, operating
from tests.support.operating import packed, series
from tests.support.outcomes import codes
from tests.support.pandapower_nets import assert_agrees

FIGURES = ("loss_kw", "min_voltage_pu", "max_voltage_pu", "max_loading_percent", "violation_pu")


def village(pv_kw=900.0, battery_kw=-300.0):
    """Return a source and one station, with a load, a generator and a battery."""
    message = pb.Network()
    for bus in ("source", "village"):
        message.buses.add(id=bus, nominal_kv=10)
    message.sources.add(bus="source")
    message.lines.add(id="L1", from_bus="source", to_bus="village", r_ohm=5, x_ohm=2)
    message.loads.add(id="homes", bus="village", p_kw=1000, q_kvar=300)
    message.generators.add(id="pv", bus="village", p_kw=pv_kw)
    message.storages.add(id="battery", bus="village", p_kw=battery_kw)
    return message


@pytest.mark.parametrize("seed", mixed.seeds(in_ci=30))
def test_mixed_cases_equal_the_network_scaled_by_hand(suite, seed):
    rng = np.random.default_rng(seed)
    message = mixed.MixedNetwork(rng, three_windings=True).message
    count = rng.integers(1, 20)
    profiles = operating.with_shapes(message, rng, count)
    for switch in message.switches:
        switch.open ^= bool(rng.random() < 0.1)
    network = ff.Network(message)
    options = {"engine": "sweep", "solve_islanded": True, "reliability": True}
    picked = suite.evaluate(network, profiles=profiles, snapshots=np.arange(count), **options)
    by_hand = [
        suite.evaluate(ff.Network(operating.at_snapshot(message, profiles, row)), **options)
        for row in range(count)
    ]
    for name in (*FIGURES, "status", "saifi"):
        expected = [getattr(batch, name)[0] for batch in by_hand]
        assert getattr(picked, name) == pytest.approx(expected, rel=1e-6, abs=1e-6, nan_ok=True)

    # A figure does not depend on the other snapshots that are solved beside it.
    order = rng.permutation(count)[: count // 2 + 1]
    shuffled = suite.evaluate(network, profiles=profiles, snapshots=order, **options)
    np.testing.assert_array_equal(shuffled.loss_kw, picked.loss_kw[order])

    flow = suite.flow(network, profiles=profiles, engine="sweep")
    if flow.HasField("loss_kw"):
        assert flow.loss_kw == pytest.approx(picked.loss_kw.mean())
        assert flow.hours_outside_limits == np.count_nonzero(picked.violation_pu)


@pytest.mark.parametrize("engine", ["sweep", "pandapower"])
def test_every_kind_of_pandapower_element_follows_its_shape_in_p_and_q(suite, engine):
    net = pp.create_empty_network()
    grid, bus = pp.create_bus(net, 20), pp.create_bus(net, 20, index=7)
    pp.create_ext_grid(net, grid)
    pp.create_line(net, grid, bus, 8, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_load(net, bus, 2, 1, scaling=0.8, index=5)
    pp.create_asymmetric_load(net, bus, p_a_mw=0.3, q_b_mvar=0.2)
    pp.create_sgen(net, bus, 1, 0.4)
    pp.create_storage(net, bus, 0.5, 1, q_mvar=0.1)
    pp.create_ward(net, bus, 0.2, 0.1, 0, 0)
    network = suite.load_network(net)
    profiles = ff.Profiles(
        snapshots=[{"hours": 1, "storage_factor": -1}],
        shapes=[
            {"loads": [0, 1], "p_factors": packed([0.5]), "q_factors": packed([1.5])},
            {"generators": [0], "p_factors": packed([0.25]), "keeps_q": True},
        ],
    )
    flow = suite.flow(network, profiles=profiles, engine=engine)
    net.load[["p_mw", "q_mvar"]] *= [0.5, 1.5]
    net.asymmetric_load[["p_a_mw", "q_b_mvar"]] *= [0.5, 1.5]
    net.sgen["p_mw"] *= 0.25
    net.storage["scaling"] = -1.0
    pp.runpp(net)
    assert_agrees(flow, net)


def test_a_listing_comes_before_a_name_and_a_name_before_the_factors(suite):
    message = village(pv_kw=0, battery_kw=0)

    def drawn_kw(**more):
        profiles = ff.Profiles(snapshots=[{"hours": 1, "load_factor": 0.1}], **more)
        line = suite.flow(ff.Network(message), profiles=profiles).branches[0]
        return round(line.p_kw - line.loss_kw)

    by_bus = {"buses": ["village"], "bus_load_factors": packed([0.2])}
    for_any = ff.Shape(name="homes", p_factors=packed([0.3]))
    for_loads = ff.Shape(name="homes", kind=pb.ELEMENT_KIND_LOAD, p_factors=packed([0.4]))
    listing = ff.Shape(loads=[0], p_factors=packed([0.5]))
    message.loads[0].profile = "homes"
    assert drawn_kw() == 100
    assert drawn_kw(**by_bus) == 200
    assert drawn_kw(**by_bus, shapes=[for_any]) == 300
    assert drawn_kw(shapes=[for_loads, for_any]) == 400
    assert drawn_kw(shapes=[for_loads, listing]) == 500


def test_a_long_series_gives_hours_outside_limits_and_shows_the_snapshot_asked_for(suite):
    sun = np.zeros(300)
    sun[[40, 41, 250]] = [1, 1.2, 1.1]
    steps = series(300, 0.25, generation_factors=sun, storage_factors=np.zeros(300))
    options = {"profiles": ff.Profiles(series=steps), "limits": ff.Limits(max_voltage_pu=1.05)}
    network = ff.Network(village(pv_kw=2200))
    flow = suite.flow(network, **options)
    assert (flow.hours, flow.hours_outside_limits, flow.snapshot_count) == (75, 0.75, 300)
    assert flow.snapshot == "2027-01-01 00:00"
    at_noon = suite.flow(network, snapshot="2027-01-01 10:15", **options)
    assert at_noon.buses[1].voltage_pu == pytest.approx(flow.max_voltage_pu)
    assert [(each.id, each.value) for each in flow.violations] == [
        ("village", pytest.approx(flow.max_voltage_pu))
    ]
    assert not {"one_moment", "constant_storage"} & set(codes(flow))
    with pytest.raises(ff.InputError, match='no snapshot "noon"'):
        suite.flow(network, snapshot="noon", **options)


def test_load_cases_give_no_energy_and_name_a_battery_that_they_leave_running(suite):
    profiles = ff.Profiles(snapshots=[{"hours": 1}, {"hours": 1}], design_cases=True)
    flow = suite.flow(ff.Network(village()), profiles=profiles)
    assert not any(map(flow.HasField, ("energy_loss_kwh", "hours", "hours_outside_limits")))
    assert [list(w.ids) for w in flow.warnings if w.code == "constant_storage"] == [["battery"]]


def test_without_profiles_a_note_says_what_the_opposite_cases_break(suite):
    def note(message, **limits):
        flow = suite.flow(ff.Network(message), limits=ff.Limits(**limits))
        assert not flow.violations
        return next((each for each in flow.warnings if each.code == "one_moment"), None)

    # 1,000 kW alone drop the voltage by 6 %. 1,200 kW of feed-in against 250 kW raise it by 4.5 %.
    too_low = note(village(), min_voltage_pu=0.95)
    assert 'load alone, bus "village" is at 0.94' in too_low.message
    assert "feed-in, every limit holds" in too_low.message
    assert 'feed-in, bus "village" is at 1.04' in note(village(), max_voltage_pu=1.04).message
    assert list(too_low.ids) == ["village"]
    assert not note(village()).ids
    assert note(village(pv_kw=0, battery_kw=0)) is None


def test_reliability_takes_the_mean_load_and_check_names_snapshots_without_a_solution(suite):
    network = ff.Network(village())
    profiles = ff.Profiles(series=series(2, load_factors=[0.2, 0.6]))
    stored = suite.reliability(network)
    assert suite.reliability(network, profiles=profiles).ens_kwh == pytest.approx(
        0.4 * stored.ens_kwh
    )
    in_percent = ff.Profiles(series=series(2, load_factors=[1, 60]))
    findings = suite.check(network, profiles=in_percent).findings
    assert [list(f.ids) for f in findings if f.code == "no_solution"] == [["2027-01-01 01:00"]]


ONE = packed([1])


@pytest.mark.parametrize(
    ("profiles", "words"),
    [
        ({"series": series(2), "shapes": [{"loads": [0], "p_factors": ONE}]}, "need 16 bytes"),
        ({"series": series(1), "shapes": [{"loads": [3], "p_factors": ONE}]}, "3 is out of range"),
        ({"series": series(1), "shapes": [{"name": "shop", "p_factors": ONE}]}, 'follows "home"'),
        ({"series": series(1), "shapes": [{"name": "home"}] * 2}, "two shapes are called"),
        ({"series": series(1), "shapes": [{"loads": [0]}] * 2}, "earlier shape lists 0"),
        ({"series": series(2, load_factors=[1, np.nan])}, "entry 1 is not"),
        ({"series": series(1, source_voltages_pu=[0])}, "above 0"),
        ({"series": {"times": b"1234567"}}, "series.times"),
        ({"series": {"times": b"\x7f" * 8, "hours": ONE}}, "seconds from 1970"),
        ({"series": series(1), "snapshots": [{"hours": 1}]}, "either snapshots or a series"),
        ({"snapshots": [{"hours": 1, "time": "2027-02-30"}]}, r"snapshots\[0\].time"),
    ],
)
def test_profiles_that_do_not_fit_are_refused(suite, profiles, words):
    message = village()
    message.loads[0].profile = "home"
    with pytest.raises(ff.InputError, match=words):
        suite.flow(ff.Network(message), profiles=ff.Profiles(**profiles))


@pytest.mark.parametrize("count", [3, 300])
def test_each_broken_limit_names_the_snapshot_of_its_worst(suite, feeder33, count):
    load, source = np.full(count, 0.5), np.ones(count)
    load[1], source[2] = 1.5, 1.12
    profiles = ff.Profiles(series=series(count, load_factors=load, source_voltages_pu=source))
    flow = suite.flow(feeder33, profiles=profiles)
    assert {(each.value < 1, each.snapshot) for each in flow.violations} == {
        (True, "2027-01-01 01:00"),
        (False, "2027-01-01 02:00"),
    }


def test_a_shape_that_nothing_follows_is_named_and_checked(suite, feeder33):
    profiles = ff.Profiles(series=series(2), shapes=[{"name": "pv", "p_factors": packed([0, 1])}])
    assert "unused_shapes" in codes(suite.flow(feeder33, profiles=profiles))
    profiles.shapes[0].p_factors = packed([1])
    with pytest.raises(ff.InputError, match=r"shapes\[0\]"):
        suite.flow(feeder33, profiles=profiles)


def test_a_ward_that_the_first_release_saved_is_no_battery(suite, feeder33):
    message = networks.edited(feeder33)
    message.storages.add(id="ward:0", bus=feeder33.bus_ids[5], p_kw=-100)
    assert "one_moment" not in codes(suite.flow(ff.Network(message)))

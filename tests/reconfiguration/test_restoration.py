"""Restoration after a fault, against pandapower and small cases."""

import numpy as np
import pandapower as pp
import pytest

import feederforge as ff
from feederforge.v1.evaluator_pb2 import LIMIT_KIND_MAX_LOADING_PERCENT
from tests.reconfiguration.test_switching import spoken
from tests.support import networks, pandapower_nets


def test_a_fault_is_isolated_at_its_nearest_switches(suite):
    # Line 0 has a switch at the source only, so bus 1 goes with it, up to the switch of line 1.
    result = suite.restore(suite.load_network(pandapower_nets.small_net()), ["line:0"])
    assert spoken(result) == ["open switch:1", "close switch:3"]
    assert list(result.tripped) == ["switch:0"]
    assert [step.isolates for step in result.switching] == [True, False]
    assert list(result.dark_buses) == list(result.isolated_buses) == ["bus:1"]
    assert (result.restored_kw, result.unserved_kw) == (2500, 500)


def test_a_locked_switch_widens_the_zone(suite):
    result = suite.restore(
        suite.load_network(pandapower_nets.small_net()), ["line:0"], locked=["switch:1"]
    )
    assert list(result.dark_buses) == ["bus:1", "bus:2"]


def test_a_faulted_bus_is_cut_out(suite, ring):
    result = suite.restore(suite.load_network(ring), ["A"])
    assert spoken(result) == ["open L2", "close L4"] and result.tripped == ["L1"]
    assert (result.restored_kw, result.unserved_kw) == (1200, 400.5)


def test_a_fault_at_the_only_source_leaves_all_dark(suite, ring):
    result = suite.restore(suite.load_network(ring), ["S"])
    assert (result.restored_kw, result.unserved_kw, list(result.lost_sources)) == (0, 1600.5, ["S"])


def test_a_lost_source_is_replaced_by_another(suite):
    net = pandapower_nets.small_net()
    spare = pp.create_bus(net, 20)
    pp.create_ext_grid(net, spare)
    pp.create_switch(net, 2, spare, "b", closed=False)
    result = suite.restore(suite.load_network(net), ["bus:0"])
    assert (result.restored_kw, list(result.lost_sources)) == (3000, ["ext_grid:0"])
    fed = {bus.id for bus in result.check.buses}
    assert "bus:0" not in fed and {"bus:1", "bus:2", "bus:3"} <= fed


def test_emergency_limits_and_priorities_decide_what_comes_back(suite, ring):
    message = networks.edited(suite.load_network(ring))
    message.lines[3].max_a = 80  # enough for B and C, but not for A too
    network = ff.Network(message)
    tight = suite.restore(network, ["L1"])
    assert list(tight.dark_buses) == ["A"]
    assert (tight.stopped_by.id, tight.stopped_by.kind) == ("L4", LIMIT_KIND_MAX_LOADING_PERCENT)
    loose = suite.restore(network, ["L1"], emergency_limits=ff.Limits(max_loading_percent=130))
    assert loose.unserved_kw == 0
    assert suite.restore(network, ["L1"], max_switching=1).restored_kw == 0


@pytest.mark.parametrize(
    ("emergency", "field"),
    [
        ({"min_voltage_pu": 0.99}, "emergency_limits"),
        ({"max_loading_percent": 120}, "limits"),
        ({}, "limits"),
    ],
)
def test_a_message_names_the_field_that_a_limit_came_from(suite, feeder33, emergency, field):
    def restore(**limits):
        return suite.restore(
            feeder33,
            ["17"],
            limits=ff.Limits(**limits),
            emergency_limits=ff.Limits(**emergency),
            strict_limits=True,
            planned=True,
        )

    warnings = restore(min_voltage_pu=0.995).warnings
    (broken,) = [warning for warning in warnings if warning.code == "limits_broken"]
    assert f"`{field}.min_voltage_pu` overrides" in broken.message
    with pytest.raises(ff.InputError, match=f"`{field}.min_voltage_pu` is above `limits.max"):
        restore(min_voltage_pu=0.995, max_voltage_pu=0.98)


def test_the_audit_ranks_faults_and_names_what_stops_each(suite, feeder33):
    audit = suite.restore(feeder33, every_fault=True).audit
    dark = [outcome.unserved_kw for outcome in audit]
    assert len(audit) == 32 and dark == sorted(dark, reverse=True)
    assert (audit[0].id, audit[0].unreachable_kw) == ("1", 3715)
    assert not audit[0].HasField("stopped_by")
    assert (audit[1].id, audit[1].unreachable_kw, audit[1].stopped_by.limit) == ("2", 0, 0.9)
    assert audit[1].unserved_kw == suite.restore(feeder33, ["2"]).unserved_kw > 0


@pytest.mark.parametrize("fault", ["line:0", "line:38", "line:70", "trafo:114"])
def test_pandapower_confirms_a_real_restoration(suite, oberrhein, fault):
    result = suite.restore(oberrhein, [fault])
    net = pandapower_nets.exported(suite, oberrhein, open=result.best.open)
    if result.lost_sources:
        net.ext_grid.loc[int(result.lost_sources[0].split(":")[1]), "in_service"] = False
    assert pandapower_nets.pandapower_loss(net) == pytest.approx(result.best.loss_kw, rel=1e-4)
    table, index = fault.split(":")
    assert np.nan_to_num(net[f"res_{table}"].loading_percent[int(index)]) == 0
    assert net.res_line.loading_percent.max() <= 100
    assert net.res_load.p_mw.sum() * 1e3 == pytest.approx(37_116 - result.unserved_kw)


@pytest.mark.parametrize(
    "options", [{}, {"faults": ["nope"]}, {"faults": ["1"], "every_fault": True}]
)
def test_faults_must_be_named_rightly(suite, feeder33, options):
    with pytest.raises(ff.InputError, match="faults"):
        suite.restore(feeder33, **options)

"""Taps settle in the compiled engine as they do in pandapower and power-grid-model."""

import copy
from types import SimpleNamespace

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from pandapower.auxiliary import ControllerNotConverged
from pandapower.control import DiscreteTapControl, run_control

import feederforge as ff
from feederforge_services.evaluator.engines.pandapower.tap_control import TAP_RESULTS, settle
from tests.support import mixed, operating
from tests.support.networks import edited
from tests.support.outcomes import codes
from tests.support.pandapower_nets import assert_agrees, exported


def taps_of(flow):
    return {tap.id.removesuffix(":hv"): tap.position for tap in flow.taps}


def assert_same_taps(flow, net):
    assert flow.taps
    for tap in flow.taps:
        table, index = tap.id.split(":")[:2]
        assert tap.position == pytest.approx(net[table].tap_pos[int(index)], abs=1e-5), tap.id


def substation(load_mw=12.0, **changes):
    """Return a 110/20 kV transformer with nine steps of 1.5 % each way, and one load behind it."""
    net = pp.create_empty_network()
    grid, busbar, station = (pp.create_bus(net, kv) for kv in (110, 20, 20))
    pp.create_ext_grid(net, grid)
    pp.create_transformer(net, grid, busbar, "25 MVA 110/20 kV")
    pp.create_line(net, busbar, station, 3, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pp.create_load(net, station, load_mw, load_mw / 3)
    for column, value in changes.items():
        net.trafo[column] = value
    return net


@pytest.mark.parametrize("scenario", ["load", "generation"])
def test_oberrhein_settles_as_in_run_control(suite, scenario):
    net = pandapower.networks.mv_oberrhein(scenario)
    for index in net.trafo.index:
        DiscreteTapControl(net, index, 1.03, 1.05)
    frozen = suite.flow(suite.load_network(net))
    controlled = suite.load_network(net, controls=True)
    pp.runpp(net)
    assert_agrees(frozen, net)
    assert not frozen.taps
    assert "objects_not_run" in codes(frozen)

    run_control(net)
    for engine in ("sweep", "pandapower"):
        flow = suite.flow(controlled, engine=engine)
        assert_agrees(flow, net)
        assert_same_taps(flow, net)
        assert all(tap.position != tap.stored_position for tap in flow.taps)
        assert "objects_not_run" not in codes(flow)


@pytest.mark.parametrize("seed", mixed.seeds(in_ci=24))
def test_mixed_cases_settle_as_in_run_control(suite, seed):
    net = operating.controlled_net(seed)
    flow = suite.flow(suite.load_network(net, controls=True), engine="sweep")
    try:
        run_control(net, numba=False)
    except ControllerNotConverged:
        assert "tap_hunting" in codes(flow)
        return
    assert "tap_hunting" not in codes(flow)
    assert_same_taps(flow, net)
    assert_agrees(flow, net)


@pytest.mark.parametrize("seed", mixed.seeds(in_ci=9))
def test_mixed_cases_with_shapes_and_controls_agree_in_both_engines(suite, seed):
    rng = np.random.default_rng(seed)
    while not (case := mixed.MixedNetwork(rng, three_windings=True)).message.transformers:
        pass
    message = case.message
    for load in message.loads:  # pandapower has one dependence on the voltage for coupled buses
        load.const_z_p_percent = load.const_z_q_percent = 0
        load.const_i_p_percent = load.const_i_q_percent = 0
    profiles = operating.with_shapes(message, rng, count=11)
    operating.with_controls(message, rng)
    stored = np.array([switch.open for switch in message.switches], bool)
    states = [np.flatnonzero(stored ^ (rng.random(len(stored)) < 0.1)).tolist() for _ in range(2)]
    options = {"profiles": profiles, "solve_islanded": True}
    network = ff.Network(message)

    rows = np.arange(11)
    whole = suite.evaluate(network, states, engine="sweep", **options)
    for number, state in enumerate(states):
        each = suite.evaluate(network, [state] * 11, snapshots=rows, engine="sweep", **options)
        assert whole.loss_kw[number] == pytest.approx(each.loss_kw.mean(), nan_ok=True)
        assert whole.violation_pu[number] == pytest.approx(each.violation_pu.sum(), nan_ok=True)
        row = rng.integers(11)
        reference = suite.evaluate(
            network, [state], snapshots=[row], engine="pandapower", **options
        )
        for name in ("tap_position", "tap_hunts", "hunting_taps", "min_voltage_pu"):
            if getattr(each, name).size:
                expected = pytest.approx(getattr(reference, name)[0], abs=1e-4, nan_ok=True)
                assert getattr(each, name)[row] == expected, name
        for name in ("loss_kw", "max_loading_percent", "violation_pu"):
            expected = pytest.approx(getattr(reference, name)[0], rel=1e-4, abs=1e-4, nan_ok=True)
            assert getattr(each, name)[row] == expected, name


def test_a_set_point_holds_a_tap_that_has_no_type_and_no_controller(suite):
    net = substation(tap_changer_type=None, tap_pos=2)
    flow = suite.flow(suite.load_network(net, tap_setpoint=1.03))
    net.trafo["tap_changer_type"] = "Ratio"
    DiscreteTapControl.from_tap_step_percent(net, 0, 1.03)
    run_control(net)
    assert_same_taps(flow, net)
    assert_agrees(flow, net)
    assert flow.buses[1].voltage_pu == pytest.approx(1.03, abs=0.0085)


@pytest.mark.parametrize("engine", ["sweep", "pandapower"])
def test_a_controller_that_hunts_is_reported(suite, engine):
    net = substation()
    DiscreteTapControl(net, 0, 1.0119, 1.0121)  # far narrower than a step
    with pytest.raises(ControllerNotConverged):
        run_control(copy.deepcopy(net), numba=False)
    network = suite.load_network(net, controls=True)
    flow = suite.flow(network, engine=engine)
    assert flow.taps[0].hunts
    assert [list(each.ids) for each in flow.warnings if each.code == "tap_hunting"] == [["trafo:0"]]
    assert flow.buses[1].voltage_pu == pytest.approx(1.012, abs=0.016)
    assert "tap_hunting" in [finding.code for finding in suite.check(network).findings]


def test_the_reference_engine_solves_each_position_of_a_hunting_tap_once():
    tap = SimpleNamespace(
        data={"start": 0.0, "rank": 0, "most_moves": 31},
        in_level=[True],
        cells=lambda position: [position],
        next_position=lambda position, solution: 1 - solution["at"],
    )
    solved = []

    def run(changes):
        solved.extend(changes)
        return {"at": changes[0]}

    solution = settle([tap], run)
    assert solved == [0, 1]
    assert (
        solution["at"] == solution[TAP_RESULTS]["position"] == solution[TAP_RESULTS]["hunts"] == 1
    )


def test_a_tap_stops_at_the_end_of_its_range_and_starts_anew_in_each_snapshot(suite):
    network = suite.load_network(substation(tap_min=-2), tap_setpoint=1.0)
    factors = [2.0, 0.0, 1.0]
    profiles = ff.Profiles(snapshots=[{"hours": 1, "load_factor": each} for each in factors])
    (tap,) = suite.flow(network, profiles=profiles).taps
    assert (tap.position, tap.lowest_position, tap.highest_position) == (-2, -2, 0)
    assert tap.at_end_of_range
    assert not tap.hunts
    picked = suite.evaluate(network, profiles=profiles, snapshots=[0, 1, 2])
    own_loads = suite.evaluate(network, load_factors=np.outer(factors, np.ones(3)))
    assert picked.tap_position.ravel().tolist() == [-2, 0, -1]
    assert own_loads.tap_position.tolist() == picked.tap_position.tolist()


@pytest.mark.parametrize("engine", ["sweep", "pandapower"])
def test_a_transformer_that_is_open_at_one_end_keeps_its_tap(suite, engine):
    net = substation()
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    pp.create_switch(net, 1, 1, "t", closed=False)
    flow = suite.flow(suite.load_network(net, tap_setpoint=1.03), engine=engine)
    assert taps_of(flow) == {"trafo:0": -3, "trafo:1": 0}


def test_an_export_keeps_the_tap_range_and_names_the_control_that_it_lacks(suite):
    message = edited(suite.load_network(substation(tap_pos=-2), tap_setpoint=1.0))
    message.ClearField("origin")
    network = ff.Network(message)
    net = exported(suite, network)
    assert net.trafo[["tap_min", "tap_pos", "tap_max"]].values.tolist() == [[-9, -2, 9]]
    assert net.trafo.tap_step_percent[0] == pytest.approx(1.5)
    assert any("no controller" in each.message for each in suite.export(network).warnings)


@pytest.mark.parametrize(
    ("changer", "words"),
    [
        ({"step_percent": 0}, "no step_percent"),
        ({"min_position": 10}, "min_position above"),
        ({"step_percent": 20}, "no voltage"),
        ({"control": {"bus": "bus:2", "set_point_pu": 1}}, "not one of its terminals"),
    ],
)
def test_a_tap_changer_that_cannot_work_is_refused(suite, changer, words):
    message = edited(suite.load_network(substation(), controls=True))
    described = {"step_percent": 1.5, "min_position": -9, "control": {"set_point_pu": 1}} | changer
    tap_changer = message.transformers[0].tap_changer
    tap_changer.CopyFrom(type(tap_changer)(**described))
    with pytest.raises(ff.InputError, match=f'"trafo:0".*{words}'):
        suite.flow(ff.Network(message))


def test_an_audit_names_a_tap_that_hunts_after_any_fault_and_proves_nothing(suite):
    net = substation(load_mw=2)
    spur = pp.create_bus(net, 20)
    pp.create_line(net, 1, spur, 1, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pp.create_switch(net, 1, 1, "l")
    DiscreteTapControl(net, 0, 1.0195, 1.0205)
    result = suite.restore(suite.load_network(net, controls=True), every_fault=True)
    assert "line:1" not in result.faults and "tap_hunting" in codes(result)
    assert result.summary.status == ff.SolveStatus.SOLVE_STATUS_FEASIBLE

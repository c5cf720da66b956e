"""The sweep against pandapower."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as shipped
import pandas as pd
import pytest
import simbench

import feederforge as ff
from feederforge.v1.evaluator_pb2 import ENGINE_PANDAPOWER, ENGINE_SWEEP
from tests.support import networks, outcomes
from tests.support.networks import WIDE_LIMITS, generated
from tests.support.outcomes import codes
from tests.support.pandapower_nets import (
    assert_agrees,
    exported,
    pandapower_loss,
    random_net,
    small_net,
)
from tests.support.slow import slow_after

REFERENCE_NETWORKS = {
    "oberrhein": (shipped.mv_oberrhein, 1017.697),
    "oberrhein generation": (lambda: shipped.mv_oberrhein(scenario="generation"), 151.849),
    "cigre": (lambda: shipped.create_cigre_network_mv(with_der="pv_wind"), 164.352),
    "schutterwald": (shipped.lv_schutterwald, 100.581),
    "rural": (lambda: simbench.get_simbench_net("1-MV-rural--0-sw"), 220.481),
    "semiurb": (lambda: simbench.get_simbench_net("1-MV-semiurb--0-sw"), 187.332),
    "urban": (lambda: simbench.get_simbench_net("1-MV-urban--0-sw"), 294.141),
    "comm": (lambda: simbench.get_simbench_net("1-MV-comm--0-sw"), 307.619),
}


@pytest.mark.parametrize("name", slow_after(2, REFERENCE_NETWORKS))
def test_real_networks_agree_and_are_improved(suite, name):
    make, loss_kw = REFERENCE_NETWORKS[name]
    net = make()
    net.pop("profiles", None)
    network = suite.load_network(net)
    flow = suite.flow(network, engine="sweep")
    assert flow.loss_kw == pytest.approx(loss_kw, abs=1e-3)
    assert_agrees(flow, net)
    assert suite.evaluate(network).loss_kw[0] == pytest.approx(flow.loss_kw, rel=1e-7)

    # As stored, lv_schutterwald breaks the default limits, and no switching cures that.
    limits = WIDE_LIMITS if name == "schutterwald" else None
    result = suite.reconfigure(network, limits=limits, max_evaluations=20_000)
    written = exported(suite, network, open=result.best.open)
    assert pandapower_loss(written) == pytest.approx(result.best.loss_kw, rel=1e-4)
    assert result.best.loss_kw < loss_kw
    assert suite.evaluate(network, [result.best.open]).status[0] == outcomes.SOLVED


@pytest.mark.parametrize("seed", slow_after(6, range(18)))
def test_random_networks_agree_as_stored_and_in_random_states(suite, seed):
    net = random_net(seed)
    rng = np.random.default_rng(seed)
    network = suite.load_network(net)
    assert_agrees(suite.flow(network, engine="sweep"), net)

    stored = ~net.switch.closed.to_numpy()
    states = [stored ^ (rng.random(len(stored)) < chance) for chance in (0.03, 0.03, 0.06, 0.1)]
    open_sets = [np.flatnonzero(state).tolist() for state in states]
    batch = suite.evaluate(network, open_sets, solve_islanded=True, engine="sweep")
    reference = suite.evaluate(network, open_sets, solve_islanded=True, engine="pandapower")
    for row, state in enumerate(states):
        net.switch["closed"] = ~state
        assert batch.loss_kw[row] == pytest.approx(pandapower_loss(net), rel=1e-4)
        assert batch.min_voltage_pu[row] == pytest.approx(net.res_bus.vm_pu.min(), abs=1e-6)
        assert batch.max_voltage_pu[row] == pytest.approx(net.res_bus.vm_pu.max(), abs=1e-6)
    assert list(batch.status) == list(reference.status)
    assert batch.max_loading_percent == pytest.approx(reference.max_loading_percent, rel=1e-4)
    assert batch.violation_pu == pytest.approx(reference.violation_pu, abs=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_a_network_rebuilt_for_pandapower_equals_its_source(suite, seed):
    network = suite.load_network(random_net(seed))
    bare = networks.edited(network)
    bare.ClearField("origin")
    sweep = suite.flow(network)
    rebuilt = suite.flow(ff.Network(bare), engine="pandapower")
    assert sweep.engine == ENGINE_SWEEP and sweep.branches
    for field in ("p_kw", "q_kvar", "current_a", "loading_percent", "loss_kw"):
        found = [getattr(branch, field) for branch in sweep.branches]
        expected = [getattr(branch, field) for branch in rebuilt.branches]
        assert found == pytest.approx(expected, rel=1e-4, abs=2e-3)


@pytest.mark.parametrize("seed", slow_after(1, range(12)))
def test_the_sweep_converges_wherever_pandapower_does_above_0_7_pu(suite, seed):
    message = networks.random_feeder(seed, buses=14, sources=1 + seed % 2, generation=seed % 4 > 1)
    for load in message.loads:
        load.const_z_p_percent = load.const_z_q_percent = 100 * (seed % 3 == 0)
    factors = np.geomspace(1, 60, 24)
    profiles = ff.Profiles(
        snapshots=[ff.Snapshot(hours=1, load_factor=f, generation_factor=f / 3) for f in factors]
    )
    network = ff.Network(message)
    open_ids = network.open_ids[:1] if seed % 2 else network.open_ids  # meshed, or radial
    states = [open_ids] * len(factors)

    def lowest_voltages(engine):
        snapshots = range(len(factors))
        batch = suite.evaluate(
            network, states, snapshots=snapshots, profiles=profiles, engine=engine
        )
        return batch.min_voltage_pu

    reference = lowest_voltages("pandapower")
    promised = reference > 0.7
    assert reference[promised].min() < 0.85
    assert lowest_voltages("sweep")[promised] == pytest.approx(reference[promised], abs=1e-6)


def test_a_tabulated_tap_is_followed(suite):
    net = random_net(2)
    net.trafo.loc[0, ["tap_dependency_table", "id_characteristic_table", "tap_pos"]] = True, 0, 2
    columns = [
        "id_characteristic",
        "step",
        "voltage_ratio",
        "angle_deg",
        "vk_percent",
        "vkr_percent",
    ]
    net["trafo_characteristic_table"] = pd.DataFrame(
        [[0, 1, 1.0, 0, 12, 0.4], [0, 2, 1.02, 0.5, 13, 0.5]], columns=columns
    )
    network = suite.load_network(net)
    assert_agrees(suite.flow(network, engine="sweep"), net)
    assert_agrees(suite.flow(network, engine="pandapower"), net)


@pytest.mark.parametrize(
    ("add", "name"),
    [
        (lambda net: pp.create_gen(net, 2, 0.5, vm_pu=1.0), "gen:0"),
        (lambda net: pp.create_xward(net, 2, 0.1, 0.1, 0.1, 0.1, 1, 10, 1.0), "xward:0"),
        (
            lambda net: pp.create_impedance(net, 1, 3, 0.1, 0.2, 1, rtf_pu=0.2, xtf_pu=0.3),
            "impedance:0",
        ),
        (lambda net: pp.set_user_pf_options(net, trafo_model="pi"), "trafo_model"),
    ],
)
def test_what_the_sweep_cannot_model_goes_to_pandapower_or_is_refused_by_name(suite, add, name):
    net = small_net()
    add(net)
    network = suite.load_network(net)
    flow = suite.flow(network)
    assert flow.engine == ENGINE_PANDAPOWER
    assert_agrees(flow, net)
    with pytest.raises(ff.InputError, match=name):
        suite.flow(network, engine="sweep")


def test_an_element_that_no_engine_takes_is_refused_by_name(suite):
    net = small_net()
    pp.create_tcsc(net, 1, 2, 1, -10, 1, 140)
    with pytest.raises(ff.InputError, match="tcsc:0"):
        suite.load_network(net)


def test_an_edited_network_is_rechecked_as_edited(suite):
    net = small_net()
    message = networks.edited(suite.load_network(net))
    message.loads[0].p_kw = 2000
    changed = copy.deepcopy(net)
    changed.load.loc[0, "p_mw"] = 2
    assert_agrees(suite.flow(ff.Network(message), engine="pandapower"), changed)


def test_a_meshed_state_is_solved_and_labelled(suite, feeder33):
    flow = suite.flow(feeder33, [], engine="auto")
    reference = suite.flow(feeder33, [], engine="pandapower")
    assert (flow.status, flow.engine) == (outcomes.NOT_RADIAL, ENGINE_SWEEP)
    assert flow.loss_kw == pytest.approx(reference.loss_kw, rel=1e-6)
    assert "not_radial" in codes(flow)


def test_a_heavily_meshed_state_goes_to_pandapower(suite):
    network = generated(400, 300)
    batch = suite.evaluate(network, [network.open_ids, []])
    assert list(batch.engine) == [ENGINE_SWEEP, ENGINE_PANDAPOWER]
    assert 0 < batch.loss_kw[1] < batch.loss_kw[0]
    with pytest.raises(ff.InputError, match="at most 256 loops"):
        suite.flow(network, [], engine="sweep")


def test_a_feeder_50000_buses_deep_is_solved(suite):
    network = generated(50_001, 0, feeder_buses=50_000, chain=1)
    batch = suite.evaluate(network, reliability=True)
    detailed = suite.evaluate(network, details=True)
    assert batch.loss_kw[0] == pytest.approx(detailed.branch_loss_kw.sum(), rel=1e-6)
    supplied = sum(load.p_kw for load in network.message.loads) + batch.loss_kw[0]
    assert detailed.branch_p_kw[0, 0] == pytest.approx(supplied)
    total_km = sum(line.length_km for line in network.message.lines)
    assert batch.saifi[0] == pytest.approx(0.065 * total_km)  # the default failures for a km

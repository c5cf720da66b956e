"""The parts of reconfiguration on their own: states, estimates, methods and relaxations."""

import math

import numpy as np
import pytest

import feederforge as ff
from benchmarks.colonies import shubert_run
from feederforge.v1 import network_pb2
from feederforge.v1.reconfiguration_pb2 import SwitchingRules
from feederforge_services.base import pacing
from feederforge_services.base.clock import Clock
from feederforge_services.network.limits import max_switch_loading
from feederforge_services.network.per_unit import BASE_KVA
from feederforge_services.network.profile_messages import snapshots_of
from feederforge_services.reconfiguration.reconfigure import state_space, trees
from feederforge_services.reconfiguration.reconfigure.bounds import cone_relaxation, enumeration
from feederforge_services.reconfiguration.reconfigure.bounds.flow_bound import flow_bound
from feederforge_services.reconfiguration.reconfigure.bounds.relaxed_grid import relaxed_grid_of
from feederforge_services.reconfiguration.reconfigure.methods import annealing, pieces
from feederforge_services.reconfiguration.switchgear import ANY_OPERATIONS
from feederforge_services.solving.run import Run, StopSearch
from tests.support import networks, pandapower_nets
from tests.support.candidates import problem_of


def all_states(problem):
    start = problem.nearest_state(problem.grid.switches.open)
    return np.concatenate(list(state_space.whole_space(problem, start).batches()))


def named(problem, states):
    names = problem.grid.switches.index.names
    return sorted(sorted(names(problem.open_switches(state))) for state in states)


@pytest.mark.parametrize("seed", range(10))
def test_counting_listing_and_decoding_all_give_the_radial_states(seed):
    message = networks.random_feeder(seed, ties=4, sources=1 + seed % 3, fixed=0.2)
    expected = sorted(map(sorted, networks.radial_states(message)))
    problem = problem_of(ff.Network(message))
    stored = problem.stored_state
    states = all_states(problem)
    assert state_space.count_states(problem, stored) == len(expected)
    assert named(problem, states) == expected != []

    places = np.random.default_rng(0).random((60_000, len(stored)))
    decoded = trees.decode(problem.graph, stored, places)
    assert named(problem, np.unique(np.sort(decoded), axis=0)) == expected

    near = enumeration.states_within_operations(problem, stored, 5, most=10**6, run=Run())
    assert named(problem, near) == named(problem, states[problem.operations(states) <= 5])


def test_listing_goes_deeper_than_python_can_recurse():
    network = networks.generated(200, ties=1200, feeder_buses=200)
    closed = [switch.id for switch in network.message.switches if not switch.open]
    problem = problem_of(network, SwitchingRules(locked=closed))
    assert all_states(problem).shape == (1, 1200)


def test_the_estimate_is_exact_for_constant_currents():
    problem = problem_of(ff.Network(networks.random_feeder(1, buses=15)))
    graph = problem.graph
    start = problem.stored_state
    rng = np.random.default_rng(0)
    currents = rng.normal(size=graph.size) + 1j * rng.normal(size=graph.size)

    def loss(state):
        tree = trees.grow(graph, state, currents)
        return (graph.resistance[tree.edge] * abs(tree.flow) ** 2)[1:].sum()

    moves = trees.exchanges(graph, start, currents)
    changes = [loss(state) - loss(start) for state in trees.moved(start, moves.slot, moves.option)]
    assert changes
    assert moves.estimate == pytest.approx(changes)


class CountingClock(Clock):
    """Runs out after it has been read so many times."""

    def __init__(self, readings):
        super().__init__()
        self.readings = readings

    def seconds_left(self):
        self.readings -= 1
        return math.inf if self.readings >= 0 else 0


@pytest.mark.parametrize("patches", [0, 30])
def test_annealing_can_stop_between_pieces_which_do_not_change_it(monkeypatch, patches):
    problem = problem_of(networks.generated(400, ties=30, feeder_buses=40))
    graph = problem.graph
    settings = annealing.AnnealingSettings(
        np.zeros(len(graph.option_edge)), ANY_OPERATIONS, np.geomspace(1e-3, 1e-5, 30)
    )

    def anneal(run):
        currents = np.full(graph.size, 0.05 + 0j)
        return annealing.anneal(
            graph, problem.stored_state, currents, settings, run, patches=patches, seed=1
        )

    at_once = anneal(Run())
    monkeypatch.setattr(pieces, "FIRST_PIECE_STEPS", 0)
    monkeypatch.setattr(pacing, "PIECE_SECONDS", 0)
    assert anneal(Run()).tolist() == at_once.tolist() != problem.stored_state.tolist()
    with pytest.raises(StopSearch):
        anneal(Run(clock=CountingClock(20)))


def relaxed_grid_for(problem, limits, profiles=None):
    snapshots = snapshots_of(problem.grid, profiles or ff.Profiles())
    return relaxed_grid_of(
        problem, snapshots, problem.grid.limits(limits), max_switch_loading(limits)
    )


def cone_bound_kw(relaxed, known_kw=math.inf, run=None):
    """Return the cone relaxation's bound. It is cut off at `known_kw`, so keep that well above."""
    run = run or Run()
    cone_relaxation.prove(
        relaxed,
        run,
        known_loss=known_kw / BASE_KVA,
        max_operations=ANY_OPERATIONS,
        seconds=60,
        root_only=False,
    )
    return run.lower_bound


def least_loss_kw(suite, network, problem, limits):
    batch = suite.evaluate(network, problem.open_sets(all_states(problem)), limits=limits)
    return batch.loss_kw[batch.feasible].min()


LOOSE_LIMITS = ff.Limits(min_voltage_pu=0.85, max_voltage_pu=1.15, max_loading_percent=250)


@pytest.mark.parametrize("seed", range(8))
def test_the_cone_relaxation_is_exact_on_plain_feeders(suite, seed):
    message = networks.random_feeder(
        seed,
        buses=12,
        sources=1 + seed % 2,
        generation=seed % 4 > 1,
        rated=seed % 3 == 0,
        fixed=0.2,
    )
    network = ff.Network(message)
    problem = problem_of(network)
    optimum = least_loss_kw(suite, network, problem, LOOSE_LIMITS)
    relaxed = relaxed_grid_for(problem, LOOSE_LIMITS)
    assert 0 < flow_bound(relaxed) * BASE_KVA <= optimum
    assert 0.999 * optimum < cone_bound_kw(relaxed, 1.5 * optimum) <= optimum * (1 + 1e-6)


@pytest.mark.parametrize("seed", [3, 7, 11, 15])
def test_the_relaxations_hold_on_networks_from_pandapower(suite, seed):
    message = networks.edited(suite.load_network(pandapower_nets.random_net(seed)))
    for switch in message.switches[12:-10]:
        switch.locked = True
    network = ff.Network(message)
    problem = problem_of(network)
    optimum = least_loss_kw(suite, network, problem, LOOSE_LIMITS)
    relaxed = relaxed_grid_for(problem, LOOSE_LIMITS)
    assert flow_bound(relaxed) * BASE_KVA <= optimum
    assert 0.1 * optimum < cone_bound_kw(relaxed, 1.5 * optimum) <= optimum * (1 + 1e-6)


def test_the_flow_bound_allows_for_losses_that_generation_covers(suite):
    """The line at a generator loses part of what it feeds in, so less reaches the next line."""
    message = network_pb2.Network(sources=[network_pb2.Source(bus="0")])
    message.buses.add(id="0", nominal_kv=10)
    for bus in range(1, 4):
        message.buses.add(id=str(bus), nominal_kv=10)
        message.lines.add(id=str(bus), from_bus=str(bus - 1), to_bus=str(bus), r_ohm=1)
    message.generators.add(bus="3", p_kw=2000)
    network = ff.Network(message)
    flow = suite.flow(network)
    problem = problem_of(network)
    relaxed = relaxed_grid_for(problem, ff.Limits())
    relaxed.buses.high[1:] = [bus.voltage_pu**2 for bus in flow.buses[1:]]
    assert 0.9 * flow.loss_kw < flow_bound(relaxed) * BASE_KVA <= flow.loss_kw


def test_the_cone_relaxation_proves_that_limits_cannot_be_kept(feeder33):
    relaxed = relaxed_grid_for(problem_of(feeder33), ff.Limits(min_voltage_pu=0.97))
    assert cone_bound_kw(relaxed) == math.inf


def test_building_the_cone_program_answers_to_the_clock(feeder33):
    run = Run(clock=CountingClock(20))
    with pytest.raises(StopSearch):
        cone_bound_kw(relaxed_grid_for(problem_of(feeder33), ff.Limits()), run=run)
    assert run.lower_bound is None


@pytest.mark.slow
def test_qabc_finds_the_minimum_of_shuberts_function():
    assert np.mean([shubert_run("qabc", seed, iterations=2000) for seed in range(3)]) < -186.52

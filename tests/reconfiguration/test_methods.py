"""Methods on their own, against enumeration."""

import math

import numpy as np
import pytest

import feederforge as ff
from benchmarks.colonies import shubert_run
from feederforge_services.network.snapshots import Snapshots
from feederforge_services.reconfiguration import checker, relaxation
from feederforge_services.reconfiguration.methods import conic, enumeration, trees
from feederforge_services.reconfiguration.methods.flow_bound import flow_bound
from tests.support import networks, pandapower_nets
from tests.support.candidates import problem_of


def all_states(problem):
    start = problem.nearest_state(problem.grid.switches.open)
    moves = trees.exchanges(problem.graph, start, np.zeros(problem.graph.size, complex))
    space = enumeration.Space.of(moves, np.arange(len(start)))
    return start, space, np.concatenate(list(space.batches(start)))


def named(problem, states):
    return sorted(
        sorted(problem.grid.switches.index.names(problem.open_switches(state))) for state in states
    )


@pytest.mark.parametrize("seed", range(10))
def test_counting_listing_and_decoding_all_give_the_radial_states(seed):
    message = networks.random_feeder(seed, ties=4, sources=1 + seed % 3, fixed=0.2)
    expected, problem = (
        sorted(map(sorted, networks.radial_states(message))),
        problem_of(ff.Network(message)),
    )
    start, space, states = all_states(problem)
    assert space.states == len(expected)
    assert named(problem, states) == expected
    decoded = trees.decode(
        problem.graph, start, np.random.default_rng(0).random((60_000, len(start)))
    )
    assert named(problem, np.unique(np.sort(decoded), axis=0)) == expected
    near = enumeration.within_operations(problem.graph, start, 5, 10**6)
    assert named(problem, near) == named(problem, states[problem.operations(states) <= 5])


def test_the_estimate_is_exact_for_constant_currents():
    problem, rng = (
        problem_of(ff.Network(networks.random_feeder(1, buses=15))),
        np.random.default_rng(0),
    )
    graph, start = problem.graph, problem.nearest_state(problem.grid.switches.open)
    currents = rng.normal(size=graph.size) + 1j * rng.normal(size=graph.size)

    def loss(state):
        tree = trees.grow(graph, state, currents)
        return (graph.resistance[tree.edge] * abs(tree.flow) ** 2)[1:].sum()

    moves = trees.exchanges(graph, start, currents)
    changes = [
        loss(state) - loss(start) for state in enumeration.moved(start, moves.slot, moves.option)
    ]
    assert moves.estimate == pytest.approx(changes)


def bounded_network(suite, seed):
    if seed % 4 == 3:  # transformers in parallel, taps, charging, stubs, every kind of load
        network = suite.load_network(pandapower_nets.random_net(seed))
        message = networks.edited(network)
        for switch in message.switches[12:-10]:
            switch.locked = True
        return ff.Network(message)
    return ff.Network(
        networks.random_feeder(
            seed,
            buses=12,
            sources=1 + seed % 2,
            generation=seed % 4,
            rated=seed % 3 == 0,
            fixed=0.2,
        )
    )


@pytest.mark.parametrize("seed", range(24))
def test_no_bound_exceeds_the_true_optimum(suite, seed):
    network = bounded_network(suite, seed)
    problem, limits = (
        problem_of(network),
        ff.Limits(min_voltage_pu=0.85, max_voltage_pu=1.15, max_loading_percent=250),
    )
    profiles = None
    if seed % 4 == 2:
        rows = [
            ff.Snapshot(hours=h, load_factor=f, generation_factor=1.2 - f, source_voltage_pu=v)
            for h, f, v in [(1, 1, 1.03), (3, 0.4, 1)]
        ]
        profiles = ff.Profiles(snapshots=rows)
    batch = suite.evaluate(
        network, problem.open_rows(all_states(problem)[2]), limits=limits, profiles=profiles
    )
    optimum = batch.loss_kw[batch.feasible].min() / 1000
    circuit = relaxation.circuit_of(
        problem, Snapshots.of(problem.grid, profiles or ff.Profiles()), problem.grid.limits(limits)
    )

    # Both are told of a worse state than the optimum, so that neither is capped by the right answer.
    assert 0 <= flow_bound(circuit, 1.5 * optimum) <= optimum
    proof = conic.prove(
        circuit, 1.5 * optimum, 2**32, seconds=20, root_only=False, carry_on=lambda _: True
    )
    assert proof.bound <= optimum * (1 + 1e-6)
    assert proof.bound > optimum * (0.999 if seed % 4 < 2 else 0.1)


def test_the_cone_program_proves_that_limits_cannot_be_kept(feeder33):
    problem = problem_of(feeder33)
    circuit = relaxation.circuit_of(
        problem,
        Snapshots.of(problem.grid, ff.Profiles()),
        problem.grid.limits(ff.Limits(min_voltage_pu=0.97)),
    )
    assert (
        conic.prove(
            circuit, math.inf, 2**32, seconds=60, root_only=False, carry_on=lambda _: True
        ).bound
        == math.inf
    )


def test_qabc_finds_the_minimum_of_shuberts_function():
    assert np.mean([shubert_run("qabc", seed, iterations=2000) for seed in range(3)]) < -186.52


@pytest.mark.parametrize(
    ("answer", "fault"),
    [
        ("7 9 14 32", "not radial"),
        ("1 7 9 14 32 37", "without supply"),
        ("2 9 14 32 37", "must not"),
    ],
)
def test_the_checker_rejects_a_wrong_answer(feeder33, answer, fault):
    problem = problem_of(feeder33)
    grid = problem.grid
    with pytest.raises(RuntimeError, match=fault):
        checker.check_rules(
            grid,
            grid.open_mask(answer.split()),
            grid.open_mask(["2"]),
            problem.node_of_bus >= 0,
            problem.kept,
        )

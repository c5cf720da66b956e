"""Reconfiguration through the SDK."""

import numpy as np
import pandapower as pp
import pytest

import feederforge as ff
from feederforge.transport.streams import EvaluatorStreams
from feederforge.v1.reconfiguration_pb2 import ReconfigureRequest
from feederforge_services.base.clock import Clock
from feederforge_services.base.errors import InputError
from feederforge_services.network.grid import Grid
from feederforge_services.reconfiguration.reconfigure import job
from feederforge_services.reconfiguration.state_evaluator import StateEvaluator
from feederforge_services.serving.evaluator_client import EvaluatorClient
from feederforge_services.solving.run import Run
from tests.support import networks, pandapower_nets
from tests.support.networks import WIDE_LIMITS, generated, matpower_case
from tests.support.outcomes import FEASIBLE, INFEASIBLE, OPTIMAL, codes
from tests.support.peers import peers_of

BEST_33 = ["7", "9", "14", "32", "37"]


def highest_bound(result):
    """Return the best bound as it was proven. The summary's is cut off at the answer."""
    return max(progress.lower_bound for progress in result.summary.history)


def test_the_33_bus_optimum_is_found_proven_and_confirmed(suite, feeder33):
    incumbents = []
    progress = []
    result = suite.reconfigure(
        feeder33, on_incumbent=incumbents.append, on_progress=progress.append
    )
    assert list(result.best.open) == BEST_33
    assert (result.initial.loss_kw, result.best.loss_kw, result.check.loss_kw) == pytest.approx(
        (202.677, 139.551, 139.551), abs=1e-3
    )
    assert (result.summary.status, result.radial_states) == (OPTIMAL, 50_751)
    assert result.summary.lower_bound == result.summary.objective
    assert highest_bound(result) == pytest.approx(139.551, abs=1e-3)
    assert result.check.engine == ff.Engine.ENGINE_PANDAPOWER
    losses = [state.loss_kw for state in incumbents]
    assert len(losses) > 1 and losses == sorted(losses, reverse=True) and progress
    assert list(incumbents[-1].open) == BEST_33


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "loss_kw"), [("case70da", 301.645), ("case118zh", 869.730), ("case136ma", 280.193)]
)
def test_larger_feeders_reach_their_best_known_loss(suite, case, loss_kw):
    result = suite.reconfigure(suite.load_network(matpower_case(case)), limits=WIDE_LIMITS, seed=3)
    assert result.best.loss_kw == pytest.approx(loss_kw, abs=1e-3)
    assert result.summary.lower_bound > 0.6 * loss_kw
    assert highest_bound(result) <= loss_kw + 1e-3


@pytest.mark.slow
def test_a_time_limit_is_spent_on_the_proof(suite):
    result = suite.reconfigure(
        suite.load_network(matpower_case("case70da")), limits=WIDE_LIMITS, time_limit=300
    )
    assert result.summary.status == OPTIMAL
    assert result.best.loss_kw == pytest.approx(301.645, abs=1e-3)
    assert result.summary.evaluations < result.radial_states / 1000


@pytest.mark.slow
def test_oberrhein_is_improved_within_its_limits(suite, oberrhein):
    result = suite.reconfigure(oberrhein)
    assert result.best.loss_kw <= 946.5
    assert result.best.within_limits and not result.check.violations


def brute_force(suite, message, **options):
    """Return the figures and the number of operations of every radial state."""
    network = ff.Network(message)
    states = networks.radial_states(message)
    operations = np.array([len(set(network.open_ids) ^ set(state)) for state in states])
    return suite.evaluate(network, states, **options), operations


@pytest.mark.parametrize("seed", range(4))
def test_the_least_violating_state_is_returned_if_none_keeps_the_limits(suite, seed):
    message = networks.random_feeder(seed, buses=11, sources=1 + seed % 2, rated=True, fixed=0.2)
    limits = ff.Limits(min_voltage_pu=0.999, max_loading_percent=30)
    batch, _ = brute_force(suite, message, limits=limits)
    result = suite.reconfigure(ff.Network(message), limits=limits)
    assert result.summary.status == INFEASIBLE and not result.best.within_limits
    assert result.check.violation_pu == pytest.approx(np.nanmin(batch.violation_pu), abs=1e-5)


FIELD_OF_OBJECTIVE = {
    "loss": "loss_kw",
    "saifi": "saifi",
    "saidi": "saidi",
    "ens": "ens_kwh",
    "switching": "switch_operations",
}


@pytest.mark.parametrize(
    "objectives", [("loss", "saifi", "saidi"), ("ens", "switching"), ("saidi",)]
)
def test_the_front_is_exact(suite, objectives):
    message = networks.random_feeder(4, buses=14, ties=4, fixed=0.2)
    fields = [FIELD_OF_OBJECTIVE[name] for name in objectives]
    batch, operations = brute_force(suite, message, reliability=True)
    columns = {**vars(batch), "switch_operations": operations}
    points = np.column_stack([columns[field] for field in fields])[batch.feasible]
    points = np.unique(points.round(7), axis=0)
    front = np.array([point for point in points if (points <= point).all(axis=1).sum() == 1])

    result = suite.reconfigure(ff.Network(message), objectives=objectives)
    found = np.array([[getattr(state, field) for field in fields] for state in result.front])
    assert result.summary.status == OPTIMAL
    assert result.summary.HasField("lower_bound") == (len(objectives) == 1)
    assert found == pytest.approx(front, abs=1e-6)
    memberships = ((front.max(axis=0) - front) / (np.ptp(front, axis=0) + 1e-12)).sum(axis=1)
    chosen = list(result.front).index(result.best)
    assert memberships[chosen] == pytest.approx(memberships.max(), abs=1e-6)


@pytest.mark.slow
def test_a_front_too_large_to_enumerate_is_searched(suite):
    network = generated(120, 12, feeder_buses=30)
    result = suite.reconfigure(network, objectives=["loss", "saidi"])
    losses, hours = np.array([(state.loss_kw, state.saidi) for state in result.front]).T
    assert result.summary.status == FEASIBLE and "no_bound" in codes(result)
    assert len(losses) > 3 and (np.diff(losses) > 0).all() and (np.diff(hours) < 0).all()
    assert losses[0] == pytest.approx(suite.reconfigure(network).best.loss_kw, rel=1e-3)


def test_few_operations_are_proven_on_a_large_network(suite):
    network = generated(300, 15, feeder_buses=50)
    # An exchange takes two operations.
    one = suite.reconfigure(network, max_switching=3)
    two = suite.reconfigure(network, max_switching=4)
    assert (one.summary.status, two.summary.status) == (OPTIMAL, OPTIMAL)
    assert (len(one.switching), len(two.switching)) == (2, 4)
    assert two.best.loss_kw < one.best.loss_kw < one.initial.loss_kw
    assert list(suite.reconfigure(network, max_switching=1).best.open) == network.open_ids


def test_one_state_serves_all_snapshots(suite):
    message = networks.random_feeder(7, buses=10, generation=True)
    factors = np.random.default_rng(0).uniform(0, 1.5, (60, 2))
    profiles = ff.Profiles(
        snapshots=[
            ff.Snapshot(id=str(hours), hours=hours, load_factor=load, generation_factor=generation)
            for hours, (load, generation) in enumerate(factors)
        ]
    )
    batch, _ = brute_force(suite, message, profiles=profiles, limits=WIDE_LIMITS)
    result = suite.reconfigure(ff.Network(message), profiles=profiles, limits=WIDE_LIMITS)
    assert result.best.loss_kw == pytest.approx(np.nanmin(batch.loss_kw))
    assert result.best.energy_loss_kwh == pytest.approx(result.best.loss_kw * sum(range(60)))
    assert "partial_check" in codes(result) and "engines_differ" not in codes(result)


def test_the_check_sends_a_year_of_snapshots_in_a_few_batches(suite, monkeypatch):
    batch_sizes = []
    run_batches = EvaluatorStreams.run

    def counting(streams, batches):
        batches = list(batches)
        batch_sizes.extend(batch.count for batch in batches)
        return run_batches(streams, batches)

    monkeypatch.setattr(EvaluatorStreams, "run", counting)
    network = generated(300, ties=15).message
    grid = Grid.of(network)
    year = ff.Profiles(snapshots=[ff.Snapshot(hours=1, load_factor=0.5)] * 8760)
    with peers_of(suite) as peers, EvaluatorClient(peers, network) as client:
        evaluator = StateEvaluator(client, grid, WIDE_LIMITS, year)
        evaluator.by_snapshot(grid.switches.open, np.arange(8760))
    assert sum(batch_sizes) == 8760 and len(batch_sizes) < 10


def test_a_seed_and_an_evaluation_budget_fix_the_answer(suite):
    network = generated(500, 30, feeder_buses=50)
    first, second = (suite.reconfigure(network, seed=5, max_evaluations=2500) for _ in range(2))
    assert first.best == second.best
    assert (first.summary.evaluations, first.summary.stop_reason) == (2500, "max_evaluations")


def test_a_warm_start_is_never_lost(suite, feeder33):
    result = suite.reconfigure(feeder33, warm_start=BEST_33, max_evaluations=1)
    assert list(result.best.open) == BEST_33 and result.summary.status == FEASIBLE


def test_remote_switches_can_be_preferred_or_required(suite, feeder33):
    message = networks.edited(feeder33)
    for switch in message.switches:
        switch.remote = switch.id in ("8", "35", "28", "37")
    network = ff.Network(message)
    only = suite.reconfigure(network, remote_only=True)
    assert only.switching and all(step.remote for step in only.switching)
    assert suite.reconfigure(network, manual_cost_kw=100).best == only.best
    assert list(suite.reconfigure(network, manual_cost_kw=0.001).best.open) == BEST_33


@pytest.mark.slow
@pytest.mark.parametrize("method", ["qabc", "abc"])
def test_the_colonies_run_on_the_same_problem_and_check(suite, feeder33, method):
    result = suite.reconfigure(feeder33, method=method, seed=1)
    assert list(result.best.open) == BEST_33
    assert (result.summary.method, result.summary.status) == (method, FEASIBLE)
    assert result.check.loss_kw == pytest.approx(139.551, abs=1e-3)


def test_a_network_that_only_pandapower_solves_is_reconfigured_without_a_bound_model(suite):
    net = pandapower_nets.small_net()
    pp.create_gen(net, 1, 0.2, vm_pu=0.998)
    result = suite.reconfigure(suite.load_network(net))
    assert result.best.loss_kw < result.initial.loss_kw
    assert result.summary.status == OPTIMAL and "reference_engine" in codes(result)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"method": "bees"}, "method.*bees"),
        ({"locked": ["nope"]}, "locked.*nope"),
        ({"objectives": ["joy"]}, "joy"),
        ({"time_limit": -1}, "time_limit"),
    ],
)
def test_a_wrong_option_is_refused_by_name(suite, feeder33, options, complaint):
    with pytest.raises(ff.InputError, match=complaint):
        suite.reconfigure(feeder33, **options)


def test_a_colony_too_large_for_its_network_is_refused(suite):
    with pytest.raises(ff.InputError, match="at most 8000 bees"):
        suite.reconfigure(generated(500, ties=250), method="abc", population=10_000)


def test_a_network_too_large_for_its_deadline_is_refused_before_any_search():
    request = ReconfigureRequest(network=generated(5000, ties=10).message)
    with pytest.raises(InputError, match="preparing and checking a network of 5000 buses"):
        job.reconfigure(request, peers=None, run=Run(clock=Clock(0.2)), announce=print)

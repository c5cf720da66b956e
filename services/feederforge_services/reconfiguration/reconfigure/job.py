"""Runs one reconfiguration, from its request to its checked result."""

import functools
from collections.abc import Callable

import numpy as np

from feederforge.v1 import reconfiguration_pb2 as pb
from feederforge_services.base.arrays import Ints
from feederforge_services.base.errors import InputError
from feederforge_services.network import topology
from feederforge_services.network.features import NetworkFeature, features_of
from feederforge_services.network.grid import Grid
from feederforge_services.network.limits import max_switch_loading
from feederforge_services.network.per_unit import BASE_KVA
from feederforge_services.network.power_scaling import PowerScaling
from feederforge_services.network.profile_messages import snapshot_count
from feederforge_services.reconfiguration.checker import check_seconds
from feederforge_services.reconfiguration.orders.disconnectors import lone_disconnector_ties
from feederforge_services.reconfiguration.reconfigure import long_period, trees
from feederforge_services.reconfiguration.reconfigure.archive import LARGEST_FRONT
from feederforge_services.reconfiguration.reconfigure.bounds.flow_bound import (
    FLOW_BOUND,
    flow_bound,
)
from feederforge_services.reconfiguration.reconfigure.bounds.relaxed_grid import (
    RelaxedGrid,
    relaxed_grid_of,
)
from feederforge_services.reconfiguration.reconfigure.features import ReconfigurationFeature
from feederforge_services.reconfiguration.reconfigure.methods import annealing, auto
from feederforge_services.reconfiguration.reconfigure.methods.table import METHODS
from feederforge_services.reconfiguration.reconfigure.methods.task import ReconfigurationTask
from feederforge_services.reconfiguration.reconfigure.problem import ReconfigurationProblem
from feederforge_services.reconfiguration.reconfigure.result import ResultWriter
from feederforge_services.reconfiguration.reconfigure.scorer import Scorer, objectives_of
from feederforge_services.reconfiguration.state_evaluator import StateEvaluator
from feederforge_services.reconfiguration.switchgear import Switchgear, most_operations
from feederforge_services.serving.evaluator_client import COMPILED_SECONDS_PER_BUS, EvaluatorClient
from feederforge_services.serving.peers import Peers
from feederforge_services.solving.bound import Feature
from feederforge_services.solving.method import DEFAULT_METHOD
from feederforge_services.solving.run import Run

PREPARATION_SECONDS_PER_BUS = 1e-4  # nominal, here and at the evaluator
RESULT_SECONDS_PER_BUS = 4e-5  # nominal, to solve the stored state and check the answer's rules
FRONT_SHARE = 0.05  # of the search's time, which goes on solving the front's states once more
MOST_STEPS_TO_ROOT = 50_000_000  # beyond this, listing a state's exchanges is too long a step


@functools.cache
def compile_all() -> None:
    """Compile the job's loops, so that no solve's time limit has to cover that."""
    annealing.compile_all(trees.compile_all())


def reconfigure(
    request: pb.ReconfigureRequest,
    peers: Peers,
    run: Run,
    announce: Callable[[pb.Configuration], None],
) -> pb.ReconfigureResult:
    method = METHODS.choose(request.options)
    if pb.OBJECTIVE_UNSPECIFIED in request.objectives:
        raise InputError("`objectives`: OBJECTIVE_UNSPECIFIED is not an objective.")
    _reserve_least_time(request, run, open_points=0)  # a network may be too large even to read
    grid = Grid.of(request.network)
    curtailment = PowerScaling.as_curtailed(grid)
    if curtailment.message:
        grid = curtailment.applied_to(grid)
    topology.refuse_live_faults(grid)
    switchgear = Switchgear.of(request.network, grid, request.rules)
    held_ties = lone_disconnector_ties(switchgear)
    switchgear = switchgear.holding(held_ties)
    _reserve_least_time(request, run, open_points=switchgear.count_ties())
    with run.compiling():
        compile_all()
        peers.wait_for_evaluator()

    run.phase = "preparing"
    problem = ReconfigurationProblem.of(
        switchgear, manual_costs_more=request.manual_cost_kw > 0, keep_live=request.keep_live
    )
    profiles = request.profiles if request.HasField("profiles") else None
    with EvaluatorClient(peers, request.network) as client:
        evaluator = StateEvaluator(client, grid, request.limits, profiles, request.reliability)
        evaluator = evaluator.scaled(curtailment)
        scorer = Scorer(request, problem, evaluator, run, announce)
        run.reserve(_check_seconds(request, problem.loops, evaluator.seconds_with_indices, run))
        run.declare(_features(request, switchgear, evaluator))
        start = _best_start(request, problem, scorer)
        relaxed = _relax(problem, evaluator, run)

        def search(scorer: Scorer, start: Ints, relaxed: RelaxedGrid | None = None) -> None:
            task = _task(request, problem, scorer, start, relaxed)
            with run.searching():
                run.raise_if_stopped()
                method.apply(task, run, request.options)

        writer = ResultWriter(request, switchgear, problem, evaluator, scorer, held_ties)
        whole = _task(request, problem, scorer, start, relaxed)
        if not long_period.needs_a_sample(whole, len(evaluator.snapshots), run):
            search(scorer, start, relaxed)
            return writer.checked_result(run, start)
        on_sample = long_period.LongPeriodSearch(problem, scorer, start, run)
        on_sample.run(search)
        if method.name == DEFAULT_METHOD and scorer.archive:
            with run.searching():
                run.raise_if_stopped()
                auto.prove(whole, run)
        result = writer.checked_result(run, start, sample=on_sample.sampled.current)
        result.warnings.append(on_sample.note())
        return result


def _task(
    request: pb.ReconfigureRequest,
    problem: ReconfigurationProblem,
    scorer: Scorer,
    start: Ints,
    relaxed: RelaxedGrid | None,
) -> ReconfigurationTask:
    return ReconfigurationTask(
        problem=problem,
        start=start,
        evaluate=scorer.evaluate,
        archive=scorer.archive,
        currents=scorer.node_currents,
        option_cost=problem.option_manual_operations * request.manual_cost_kw / BASE_KVA,
        max_operations=scorer.max_operations,
        loss_column=_loss_column(scorer.objectives),
        seconds_per_state=scorer.seconds_per_state,
        relaxed=relaxed,
    )


def _reserve_least_time(request: pb.ReconfigureRequest, run: Run, open_points: int) -> None:
    """Refuse a network that cannot be prepared and checked in time, even by the fastest engine."""
    buses = len(request.network.buses)
    seconds_per_state = buses * COMPILED_SECONDS_PER_BUS * snapshot_count(request.profiles)
    run.reserve(
        _check_seconds(request, open_points, seconds_per_state, run),
        first_answer_seconds=buses * PREPARATION_SECONDS_PER_BUS,
        work=f"preparing and checking a network of {buses} buses",
    )


def _check_seconds(
    request: pb.ReconfigureRequest, open_points: int, seconds_per_state: float, run: Run
) -> float:
    """Estimate the final check, for an answer that moves every open point that it may."""
    buses = len(request.network.buses)
    operations = min(most_operations(request.rules), 2 * open_points)
    snapshots = snapshot_count(request.profiles)
    seconds = check_seconds(request.network, snapshots, seconds_per_state, operations)
    if snapshots >= long_period.SAMPLED_FROM_SNAPSHOTS:
        seconds += long_period.FEWEST_FINALISTS * seconds_per_state
    seconds += buses * RESULT_SECONDS_PER_BUS
    if len(objectives_of(request)) > 1:
        whole_front = LARGEST_FRONT * seconds_per_state
        seconds += min(whole_front, FRONT_SHARE * run.search_seconds_left())
    return seconds


def _features(
    request: pb.ReconfigureRequest, switchgear: Switchgear, evaluator: StateEvaluator
) -> set[Feature]:
    of_network = features_of(request.network, switchgear.grid, evaluator.snapshots)
    varying_and_dependent = {NetworkFeature.SNAPSHOTS, NetworkFeature.VOLTAGE_DEPENDENT_LOADS}
    present = {
        ReconfigurationFeature.HELD_SWITCHES: not switchgear.operable.all(),
        ReconfigurationFeature.MAX_OPERATIONS: request.rules.HasField("max_operations"),
        ReconfigurationFeature.KEEP_LIVE: request.keep_live,
        ReconfigurationFeature.MANUAL_COST: request.manual_cost_kw > 0,
        ReconfigurationFeature.OTHER_OBJECTIVES: objectives_of(request) != [pb.OBJECTIVE_LOSS],
        ReconfigurationFeature.VARYING_DEPENDENT_LOADS: varying_and_dependent <= of_network,
        ReconfigurationFeature.UNKNOWN_ELEMENTS: len(request.network.origin.reference_only) > 0,
    }
    return {*of_network, *(feature for feature in ReconfigurationFeature if present[feature])}


def _best_start(
    request: pb.ReconfigureRequest, problem: ReconfigurationProblem, scorer: Scorer
) -> Ints:
    """Score the present state, made radial, and any warm start. Return the better."""
    grid = problem.grid
    present = problem.stored_state
    if present is None:
        stored = grid.switches.open
        present = problem.nearest_state(stored, scorer.edge_currents(stored))
    steps = trees.steps_to_root(problem.graph, present)
    if steps > MOST_STEPS_TO_ROOT:
        raise InputError(
            f"`network`: the ways from its open points to their sources add up to {steps} "
            f"branches, and the limit is {MOST_STEPS_TO_ROOT}. Hold some ties with `rules.locked`."
        )
    starts = [present]
    if request.HasField("warm_start"):
        starts.append(problem.nearest_state(grid.open_mask(request.warm_start.ids, "warm_start")))
    scorer.evaluate_outside_budget(np.array(starts))
    return scorer.archive.best if scorer.archive else present


def _loss_column(objectives: list[pb.Objective.ValueType]) -> int | None:
    return objectives.index(pb.OBJECTIVE_LOSS) if pb.OBJECTIVE_LOSS in objectives else None


def _relax(
    problem: ReconfigurationProblem, evaluator: StateEvaluator, run: Run
) -> RelaxedGrid | None:
    """Record the flow bound, which every method gets. Return its grid, if it holds."""
    if not run.proofs.allow(FLOW_BOUND):
        return None
    limits = evaluator.limits
    relaxed = relaxed_grid_of(
        problem, evaluator.snapshots, problem.grid.limits(limits), max_switch_loading(limits)
    )
    run.record_bound(FLOW_BOUND, flow_bound(relaxed) * BASE_KVA)
    return relaxed

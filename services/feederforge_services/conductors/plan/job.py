"""One plan of routes and conductors, from its request to its checked result."""

import functools
from collections.abc import Callable

import numpy as np

from feederforge.v1 import conductors_pb2 as pb
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.errors import InputError
from feederforge_services.conductors.features import conductor_features
from feederforge_services.conductors.plan import checker, drop_prices, outage_checker, ties
from feederforge_services.conductors.plan.bounds import infeasibility, shortest_tree, subsets
from feederforge_services.conductors.plan.evaluator import PlanEvaluator
from feederforge_services.conductors.plan.methods import genetic
from feederforge_services.conductors.plan.methods.table import METHODS
from feederforge_services.conductors.plan.methods.task import Plan, PlanTask
from feederforge_services.conductors.plan.problem import PlanningProblem, economics_of
from feederforge_services.conductors.plan.result import add_network, describe, notes
from feederforge_services.conductors.result import (
    add_power_flow,
    load_sensitivities,
    price_sensitivities,
)
from feederforge_services.conductors.sizing import model as sizing_model
from feederforge_services.conductors.sizing.evaluator import SizingEvaluator
from feederforge_services.conductors.sizing.problem import table_seconds
from feederforge_services.network.features import NetworkFeature
from feederforge_services.serving.evaluator_client import EvaluatorClient
from feederforge_services.serving.peers import Peers
from feederforge_services.serving.recheck import recheck_seconds
from feederforge_services.sites import checker as site_checker
from feederforge_services.sites.features import site_features
from feederforge_services.sites.forests import exploring, model, search, voltage_rise
from feederforge_services.sites.route_graph import preparation_seconds
from feederforge_services.solving.bound import Feature
from feederforge_services.solving.conclusion import conclude, summarise
from feederforge_services.solving.incumbent import Announcer, Rank
from feederforge_services.solving.run import Run

# Nominal, for each point of the site.
FIRST_ANSWER_SECONDS = 1.2e-4
RESULT_SECONDS = 1.2e-4  # to build a result's network and figures, and check its rules
OUTAGE_SECONDS = 1.2e-4  # to solve an outage with the compiled engine, at three loads


@functools.cache
def compile_all() -> None:
    search.compile_all()
    sizing_model.compile_all()
    problem = model.tiny_problem()._replace(rates=np.ones((1, model.RATE_COLUMNS)))
    route = np.zeros(1, np.int64)
    forest = model.build_forest(problem, route)
    model.violation_and_cost(problem, forest, 1.0)
    drop_prices.priced_cost(problem, forest, 1.0)
    drop_prices.cost_and_drops(problem, forest, np.zeros(2))
    subsets.cheapest_forest(problem, Run())
    exploring.compile_all()
    voltage_rise.compile_all()
    ties.choose(problem, forest, ties.OutageAllowance(1.0, 1.0), route, lambda: True)
    rules = genetic.OptionRules(area=np.ones(1), type_of=route, max_types=1, taper=False)
    genetic.decode(problem, rules, np.ones((1, 1), np.int64), np.zeros((1, 1), np.int64))


def plan(
    request: pb.PlanRequest, peers: Peers, run: Run, send: Callable[[pb.PlanResult], None]
) -> pb.PlanResult:
    """Choose routes and conductors, and check the answer. `send` takes better ones on the way."""
    method = METHODS.choose(request.options)
    with run.compiling():
        compile_all()
        peers.wait_for_evaluator()
    _reserve_time(request, run)

    problem = PlanningProblem(request)
    run.declare(_features(request, problem))
    why_infeasible = [Finding(**reason._asdict()) for reason in infeasibility.prove(problem, run)]
    if not problem.graph.is_load.any():
        raise InputError(why_infeasible[0].message)
    announce = Announcer(send)

    def on_improvement(better: Plan, rank: Rank) -> None:
        if rank.within_limits:
            run.improve(rank.cost)
            announce(lambda: describe(problem, better, rank.cost))

    task = PlanTask(problem, PlanEvaluator(peers, problem), run, on_improvement)
    with run.searching():
        if not why_infeasible:
            shortest_tree.prove(problem, run)
        if problem.warm_routes is not None:
            task.size_first(task.first_forests[-1])
        method.apply(task, run, request.options)
    task.ensure_answer()

    summary = summarise(run, request.options)
    run.phase = "checking"
    result, within_limits = _checked_result(request, task, why_infeasible, peers, run)
    objective = result.annual_cost if result.HasField("loss_kw") else None
    conclusion = conclude(run.proofs, objective, within_limits, findings=result.warnings)
    conclusion.write(summary, run)
    result.summary.CopyFrom(summary)
    result.warnings.extend(conclusion.warnings)
    return result


def _reserve_time(request: pb.PlanRequest, run: Run) -> None:
    """Keep time for the check, and refuse the request if even a first plan would come too late."""
    points = len(request.site.points)
    load_cases = len(economics_of(request).load_cases().snapshots)
    check = recheck_seconds(points, load_cases) + points * RESULT_SECONDS
    check += site_checker.check_seconds(request.site)
    if request.n_minus_1:
        check += points * OUTAGE_SECONDS + outage_checker.flow_seconds(points, load_cases)
    first_answer = preparation_seconds(request.site) + points * FIRST_ANSWER_SECONDS
    tables = table_seconds(request, lines=points)
    run.reserve(
        check + tables,
        first_answer_seconds=first_answer + tables,
        work="making and checking a plan of this size",
    )


def _features(request: pb.PlanRequest, problem: PlanningProblem) -> list[Feature]:
    features: list[Feature] = [*site_features(problem.graph), *conductor_features(request)]
    if any(point.generation_kw for point in request.site.points):
        features.append(NetworkFeature.GENERATION)
    return features


def _checked_result(
    request: pb.PlanRequest, task: PlanTask, why_infeasible: list[Finding], peers: Peers, run: Run
) -> tuple[pb.PlanResult, bool]:
    """Return the best plan in full, and whether it keeps every limit and rule."""
    problem = task.problem
    best = task.best.answer
    rank = task.best.rank
    result = describe(problem, best, rank.cost)
    with SizingEvaluator(peers, best.sizing, built_by_solver=True) as evaluator:
        add_power_flow(result, best.sizing, best.chosen, evaluator)
    add_network(result, problem, best)
    result.warnings.extend(why_infeasible)

    with EvaluatorClient(peers, result.network, built_by_solver=True) as client:
        verdict = checker.check(
            request, result, problem.graph.plane, client, breaks_limits=rank.violation > 0
        )
        result.check.CopyFrom(verdict.flow)
        result.warnings.extend(verdict.warnings)
        at_other_loads = []
        if result.HasField("loss_kw"):
            at_other_loads = load_sensitivities(
                result,
                problem.settings,
                client,
                load_scale=1 / problem.economics.coincidence,
                outages=outage_checker.switches_of(result) if request.n_minus_1 else None,
            )
        if request.n_minus_1:  # last, since it uses what time is left
            result.warnings.extend(outage_checker.check_outages(request, result, client, run))

    outages_within = all(outage.within_limits for outage in result.contingencies)
    within_limits = verdict.within_limits and outages_within and rank.within_limits
    if result.HasField("loss_kw"):
        result.sensitivities.extend(price_sensitivities(result, within_limits) + at_other_loads)
    result.warnings.extend(notes(problem, best))
    return result, within_limits

"""Sizing an existing network, from its request to its checked result."""

import functools
import math
from collections.abc import Callable

import numpy as np

from feederforge.v1 import conductors_pb2 as pb
from feederforge_services.base.arrays import Ints
from feederforge_services.conductors.checked_cases import cases_to_check
from feederforge_services.conductors.features import conductor_features
from feederforge_services.conductors.result import (
    add_power_flow,
    load_sensitivities,
    price_sensitivities,
    priced_lines,
)
from feederforge_services.conductors.size import checker
from feederforge_services.conductors.size.methods.table import METHODS
from feederforge_services.conductors.size.problem import read_problem
from feederforge_services.conductors.size.result import lines_as_they_are, replaced_network
from feederforge_services.conductors.sizing import model
from feederforge_services.conductors.sizing.evaluator import SizingEvaluator
from feederforge_services.conductors.sizing.problem import table_seconds
from feederforge_services.conductors.sizing.task import SizingTask
from feederforge_services.network.features import features_of, reference_only_elements
from feederforge_services.serving.evaluator_client import EvaluatorClient
from feederforge_services.serving.peers import Peers
from feederforge_services.serving.recheck import recheck_seconds
from feederforge_services.solving.conclusion import conclude, summarise
from feederforge_services.solving.incumbent import Announcer, Rank
from feederforge_services.solving.run import Run

# Nominal, for each bus.
FIRST_ANSWER_SECONDS = 7e-5
RESULT_SECONDS = 1e-4  # to build a result and its network, and check its rules

# In each load case, if only the reference engine solves the network: two first choices, the
# answer's figures, its check, and two sensitivities.
FLOWS_BESIDE_THE_SEARCH = 6


@functools.cache
def compile_all() -> None:
    model.compile_all()


def size(
    request: pb.SizeRequest, peers: Peers, run: Run, send: Callable[[pb.PlanResult], None]
) -> pb.PlanResult:
    """Choose which lines to replace, and check the answer. `send` takes better ones on the way."""
    method = METHODS.choose(request.options)
    with run.compiling():
        compile_all()
        peers.wait_for_evaluator()
    _reserve_time(request, run)

    problem, warnings = read_problem(request)
    network_features = features_of(request.network, problem.grid, problem.snapshots)
    run.declare([*network_features, *conductor_features(request)])
    lines = lines_as_they_are(problem)
    announce = Announcer(send)

    def on_improvement(chosen: Ints, rank: Rank) -> None:
        if rank.within_limits:
            run.improve(rank.cost)
            announce(lambda: priced_lines(problem, chosen, lines, rank.cost))

    with SizingEvaluator(peers, problem) as evaluator:
        task = SizingTask(problem, evaluator, run, on_improvement)
        task.score_outside_budget(problem.choices.strongest_choice()[None])
        unchanged = task.score_outside_budget(
            np.full((1, len(problem.lines)), problem.choices.keep)
        )
        with run.searching():
            method.apply(task, run, request.options)

        summary = summarise(run, request.options)
        run.phase = "checking"
        result = priced_lines(problem, task.best.answer, lines, task.best.rank.cost)
        add_power_flow(result, problem, task.best.answer, evaluator)
    result.network.CopyFrom(replaced_network(problem, result, peers))

    with EvaluatorClient(peers, result.network) as client:
        verdict = checker.check(request, result, client, breaks_limits=task.best.rank.violation > 0)
        within_limits = verdict.within_limits and task.best.rank.within_limits
        if result.HasField("loss_kw"):
            result.sensitivities.extend(price_sensitivities(result, within_limits))
            result.sensitivities.extend(load_sensitivities(result, problem.settings, client))
    result.check.CopyFrom(verdict.flow)
    result.warnings.extend(verdict.warnings + warnings)
    if math.isfinite(unchanged.cost[0]):
        result.initial_annual_cost = unchanged.cost[0]
    if unchanged.violation[0]:
        message = "As it is, the network breaks its limits."
        result.warnings.add(code="initially_violating", message=message)

    objective = result.annual_cost if result.HasField("loss_kw") else None
    conclusion = conclude(run.proofs, objective, within_limits, findings=result.warnings)
    conclusion.write(summary, run)
    result.summary.CopyFrom(summary)
    result.warnings.extend(conclusion.warnings)
    return result


def _reserve_time(request: pb.SizeRequest, run: Run) -> None:
    """Keep time for the check, and refuse the request if even a first answer would come too late."""
    buses = len(request.network.buses)
    flows = len(cases_to_check(request).snapshots)
    if reference_only_elements(request.network):
        flows *= FLOWS_BESIDE_THE_SEARCH
    tables = table_seconds(request, lines=buses)
    run.reserve(
        recheck_seconds(buses, flows) + buses * RESULT_SECONDS + tables,
        first_answer_seconds=buses * FIRST_ANSWER_SECONDS + tables,
        work=f"sizing a network of {buses} buses",
    )

"""Sizing an existing network, from its request to its checked result."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from feederforge.transport import wire
from feederforge.v1 import conductors_pb2 as pb
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.arrays import Ints
from feederforge_services.conductors.checked_cases import cases_to_check
from feederforge_services.conductors.features import conductor_features
from feederforge_services.conductors.result import (
    add_power_flow,
    load_sensitivities,
    price_sensitivities,
    priced_lines,
    set_loss,
)
from feederforge_services.conductors.size import checker
from feederforge_services.conductors.size.cases import hours_outside_limits
from feederforge_services.conductors.size.every_step import highest_loadings, in_each_case
from feederforge_services.conductors.size.methods.table import METHODS
from feederforge_services.conductors.size.problem import NetworkToSize
from feederforge_services.conductors.size.result import lines_as_they_are, replaced_network
from feederforge_services.conductors.sizing import model
from feederforge_services.conductors.sizing.evaluator import SizingEvaluator
from feederforge_services.conductors.sizing.problem import SizingProblem, table_seconds
from feederforge_services.conductors.sizing.search import repair
from feederforge_services.conductors.sizing.task import SizingTask
from feederforge_services.network.features import features_of, reference_only_elements
from feederforge_services.network.profile_messages import snapshot_count
from feederforge_services.network.sampling import SnapshotSample, sample_note
from feederforge_services.serving.evaluator_client import (
    COMPILED_SECONDS_PER_BUS,
    EvaluatorClient,
)
from feederforge_services.serving.peers import Peers
from feederforge_services.serving.recheck import checked_flows, recheck_seconds
from feederforge_services.solving.conclusion import conclude, summarise
from feederforge_services.solving.incumbent import Announcer, Rank
from feederforge_services.solving.run import Run

SAMPLED_FROM_CASES = 100
SAMPLED_FROM_BUS_CASES = 20_000  # buses times cases: for less, a search on all of them is quick
MOST_ROUNDS = 20  # of searching a sample, and adding the cases in which its answer fails
MOST_ROUNDS_OUTSIDE_LIMITS = 2  # in which not even the sample has an answer within limits

# Nominal, for each bus.
FIRST_ANSWER_SECONDS = 7e-5
RESULT_SECONDS = 1e-4  # to build a result and its network, and check its rules
# In each load case, if only the reference engine solves the network: two first choices, the
# answer's figures, its check, and two sensitivities.
FLOWS_BESIDE_THE_SEARCH = 6
COMPILED_FLOWS_AFTER_SEARCH = 20  # in each case: those, and each line's loading


@functools.cache
def compile_all() -> None:
    model.compile_all()


def size(
    request: pb.SizeRequest, peers: Peers, run: Run, send: Callable[[pb.PlanResult], None]
) -> pb.PlanResult:
    """Choose which lines to replace, and check the answer. `send` takes better ones on the way."""
    METHODS.choose(request.options)  # an unknown one is refused before any work
    with run.compiling():
        compile_all()
        peers.wait_for_evaluator()
    _reserve_time(request, run)
    return _SizeJob(request, peers, run, Announcer(send)).solve()


class _Answer(NamedTuple):
    result: pb.PlanResult  # with its network and the search's summary
    rank: Rank
    chosen: Ints


class _SizeJob:
    def __init__(
        self, request: pb.SizeRequest, peers: Peers, run: Run, announce: Announcer[pb.PlanResult]
    ) -> None:
        self._request = request
        self._peers = peers
        self._run = run
        self._announce = announce
        self._network = network = NetworkToSize(request)
        self._cases = network.cases
        self._warnings = list(network.warnings)
        features = features_of(request.network, network.grid, network.cases)
        run.declare([*features, *conductor_features(request)])

    def solve(self) -> pb.PlanResult:
        with EvaluatorClient(self._peers, self._request.network) as client:
            unchanged = in_each_case(client, self._request.limits, self._cases)
        if self._needs_a_sample():
            result, rank = self._search_samples(unchanged)
        else:
            result, rank, _ = self._search(self._network.problem(self._cases))
        self._add_as_it_is(result, unchanged)
        self._check(result, rank)
        return result

    def _needs_a_sample(self) -> bool:
        network = self._request.network
        is_large = len(network.buses) * len(self._cases) >= SAMPLED_FROM_BUS_CASES
        is_slow = is_large or bool(reference_only_elements(network))
        return is_slow and len(self._cases) >= SAMPLED_FROM_CASES

    def _search(self, problem: SizingProblem, earlier: Ints | None = None) -> _Answer:
        """Search a problem's cases. `earlier` is the choice from a smaller sample of them."""
        run = self._run
        lines = lines_as_they_are(problem)

        def on_improvement(chosen: Ints, rank: Rank) -> None:
            if not run.proofs.on_estimates and rank.within_limits:
                run.improve(rank.cost)
                self._announce(lambda: priced_lines(problem, chosen, lines, rank.cost))

        with SizingEvaluator(self._peers, problem) as evaluator:
            task = SizingTask(problem, evaluator, run, on_improvement)
            task.score_outside_budget(problem.choices.strongest_choice()[None])
            task.score_outside_budget(np.full((1, len(problem.lines)), problem.choices.keep))
            if earlier is not None:
                repair(task, earlier, lambda: run.search_seconds_to_deadline() > 0)
            with run.searching():
                METHODS.choose(self._request.options).apply(task, run, self._request.options)
            summary = summarise(run, self._request.options)
            run.phase = "checking"
            result = priced_lines(problem, task.best.answer, lines, task.best.rank.cost)
            add_power_flow(result, problem, task.best.answer, evaluator)
        result.summary.CopyFrom(summary)
        result.network.CopyFrom(replaced_network(problem, result, self._peers))
        return _Answer(result, task.best.rank, task.best.answer)

    def _search_samples(self, unchanged: wire.Batch) -> tuple[pb.PlanResult, Rank]:
        """Search a sample that grows until the answer keeps its limits in every case."""
        sample = SnapshotSample(self._network.grid, self._cases, for_losses=True)
        sample.add_extremes(unchanged)
        rounds_outside_limits = 0
        chosen = None
        for _ in range(MOST_ROUNDS):
            searched = sample.snapshots()
            with self._run.estimating():
                result, rank, chosen = self._search(self._network.problem(searched), chosen)
            by_case = self._in_each_case(result)
            rounds_outside_limits += not rank.within_limits
            if rounds_outside_limits == MOST_ROUNDS_OUTSIDE_LIMITS:
                break
            if self._run.search_seconds_to_deadline() <= 0 or not sample.add_breaking(by_case):
                break
        self._warnings.append(sample_note(len(searched), len(self._network.snapshots)))
        self._replace_estimates(result, by_case)
        return result, rank

    def _in_each_case(self, result: pb.PlanResult) -> wire.Batch:
        with EvaluatorClient(self._peers, result.network) as client:
            return in_each_case(client, self._request.limits, self._cases)

    def _replace_estimates(self, result: pb.PlanResult, by_case: wire.Batch) -> None:
        """Give a result of a sample the loss and the loadings of all cases."""
        economics = self._network.economics
        if np.isnan(by_case.loss_kw).any():
            set_loss(result, 0.0, economics)
            result.ClearField("loss_kw")
            return
        set_loss(result, float(self._cases.weights @ by_case.loss_kw), economics)
        with EvaluatorClient(self._peers, result.network) as client:
            loadings = highest_loadings(client, self._cases)
        for line, percent in zip(result.lines, loadings.tolist(), strict=False):
            line.loading_percent = percent

    def _add_as_it_is(self, result: pb.PlanResult, unchanged: wire.Batch) -> None:
        """Say what the network costs and breaks if nothing is changed."""
        if not np.isnan(unchanged.loss_kw).any():
            loss_kw = float(self._cases.weights @ unchanged.loss_kw)
            result.initial_annual_cost = self._network.economics.loss_price * loss_kw
        if unchanged.violation_pu.any():
            message = "As it is, the network breaks its limits."
            self._warnings.append(Finding(code="initially_violating", message=message))
        snapshots = self._network.snapshots
        if snapshots.is_period:
            result.initial_hours_outside_limits = hours_outside_limits(
                snapshots, unchanged.violation_pu
            )

    def _check(self, result: pb.PlanResult, rank: Rank) -> None:
        """Check the answer, and complete the result with what that finds."""
        network = self._network
        with EvaluatorClient(self._peers, result.network) as client:
            verdict, by_case = checker.check(self._request, result, client)
            within_limits = verdict.within_limits and rank.within_limits
            if result.HasField("loss_kw"):
                settings = network.settings(self._cases)
                result.sensitivities.extend(price_sensitivities(result, within_limits))
                result.sensitivities.extend(load_sensitivities(result, settings, client))
        if network.snapshots.is_period:
            result.hours_outside_limits = hours_outside_limits(
                network.snapshots, by_case.violation_pu
            )
        result.check.CopyFrom(verdict.flow)
        result.warnings.extend(verdict.warnings + self._warnings)

        objective = result.annual_cost if result.HasField("loss_kw") else None
        conclusion = conclude(self._run.proofs, objective, within_limits, findings=result.warnings)
        conclusion.write(result.summary, self._run)
        result.warnings.extend(conclusion.warnings)


def _reserve_time(request: pb.SizeRequest, run: Run) -> None:
    """Keep time for the check, and refuse the request if even a first answer would come too late."""
    network = request.network
    buses = len(network.buses)
    may_feed_in = bool(network.generators or network.storages) and not request.HasField("profiles")
    cases = len(cases_to_check(request, may_feed_in).snapshots) * snapshot_count(request.profiles)
    flows = checked_flows(network, cases)
    if reference_only_elements(network):
        flows = cases * FLOWS_BESIDE_THE_SEARCH
    every_step = buses * cases * COMPILED_FLOWS_AFTER_SEARCH * COMPILED_SECONDS_PER_BUS
    tables = table_seconds(request, lines=buses)
    run.reserve(
        recheck_seconds(buses, flows) + buses * RESULT_SECONDS + tables + every_step,
        first_answer_seconds=buses * FIRST_ANSWER_SECONDS + tables,
        work=f"sizing a network of {buses} buses",
    )

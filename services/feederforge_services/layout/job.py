"""One layout, from its request to its checked result."""

import functools
from collections.abc import Callable

import numpy as np

from feederforge.v1 import layout_pb2 as pb
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.arrays import Ints
from feederforge_services.layout import checker, electrical
from feederforge_services.layout.bounds import connection, infeasibility, milp
from feederforge_services.layout.bounds.lossless import LOSSLESS_FLOWS
from feederforge_services.layout.methods import recombination, swarm
from feederforge_services.layout.methods.table import METHODS
from feederforge_services.layout.methods.task import LayoutTask
from feederforge_services.layout.problem import LayoutProblem
from feederforge_services.layout.result import describe, notes
from feederforge_services.serving.peers import Peers
from feederforge_services.sites.forests import exploring, model, search, starts, voltage_rise
from feederforge_services.sites.route_graph import preparation_seconds
from feederforge_services.solving.conclusion import conclude, summarise
from feederforge_services.solving.incumbent import Announcer, Incumbent, Rank
from feederforge_services.solving.run import Run


@functools.cache
def compile_all() -> None:
    """Compile the job's inner loops, or load them from the cache."""
    search.compile_all()
    milp.compile_all()
    recombination.compile_all()
    swarm.compile_all()
    exploring.compile_all()
    voltage_rise.compile_all()


def layout(
    request: pb.LayoutRequest, peers: Peers, run: Run, announce: Callable[[pb.LayoutResult], None]
) -> pb.LayoutResult:
    """Find the cheapest radial network that keeps the request's limits, and check it."""
    method = METHODS.choose(request.options)
    with run.compiling():
        compile_all()
        if request.HasField("electrical"):
            peers.wait_for_evaluator()
    check_seconds = checker.check_seconds(request)
    run.reserve(
        check_seconds,
        first_answer_seconds=preparation_seconds(request.site),
        work="laying out a site of this size",
    )

    job = _LayoutJob(LayoutProblem(request), peers, run, announce, check_seconds)
    with run.searching():
        method.apply(job.task(), run, request.options)
    return job.checked_result()


class _LayoutJob:
    """Ranks the forests that a method offers, and checks the best."""

    def __init__(
        self,
        problem: LayoutProblem,
        peers: Peers,
        run: Run,
        announce: Callable[[pb.LayoutResult], None],
        check_seconds: float,
    ) -> None:
        self._problem = problem
        self._peers = peers
        self._run = run
        self._announce = Announcer(announce)
        self._check_seconds = check_seconds
        self._best: Incumbent[model.Forest] = Incumbent(self._on_improvement)
        run.declare(problem.features())

        self._necessary = problem.rules  # limits that every valid layout keeps
        self._flows = None
        if problem.ratings is not None:
            self._flows = electrical.LayoutFlows(problem, problem.ratings, peers)
            if run.proofs.allow(LOSSLESS_FLOWS):
                self._necessary = problem.with_lossless_limits()
        self._lightest = starts.lightest(problem.rules)
        reasons = infeasibility.prove(problem.graph, self._necessary, run)
        self._infeasibility_proofs = [Finding(**reason._asdict()) for reason in reasons]
        self._connection_cost = connection.prove(
            problem.graph, self._necessary, problem.cost_per_metre, self._lightest, run
        )

    def task(self) -> LayoutTask:
        graph = self._problem.graph
        earlier_lines = self._problem.request.warm_start
        flows = self._flows
        return LayoutTask(
            graph=graph,
            problem=self._necessary,
            cost_per_metre=self._problem.cost_per_metre,
            lightest=self._lightest,
            connection_cost=self._connection_cost,
            warm_start=graph.routes_between(earlier_lines) if earlier_lines else np.empty(0, int),
            fitted=lambda: flows.fitted if flows else self._necessary,
            fitted_apart_from_rise=lambda: (
                flows.fitted_apart_from_rise() if flows else self._necessary
            ),
            rise_limit=lambda: flows.rise_limit() if flows else None,
            judge=self._judge,
            best_routes=self._best_routes,
            has_power_flows=flows is not None,
        )

    def _best_routes(self) -> Ints:
        routes = self._best.answer.route
        return routes[routes >= 0]

    def _judge(self, routes: Ints) -> Rank:
        """Rank the forest that these routes complete to, and keep it if it is the best."""
        problem = self._necessary
        if len(routes) and not 0 <= routes.min() <= routes.max() < len(problem.ends):
            raise IndexError("A method has offered a route that does not exist.")
        forest = model.build_forest(problem, starts.completed(problem, routes))
        broken, cost = model.violation_and_cost(problem, forest, model.mean_kva(problem))
        violation = self._flows.violation(forest) if self._flows and not broken else 0.0
        rank = Rank(broken_rules=broken, violation=violation, cost=cost)
        self._best.offer(forest, rank)
        return rank

    def _on_improvement(self, forest: model.Forest, rank: Rank) -> None:
        if not rank.within_limits or self._problem.graph.unreachable:
            return
        self._run.improve(rank.cost)
        # Near the end, the result itself is about as quick to come.
        if not self._run.proven and self._run.search_seconds_left() > self._check_seconds:
            self._announce(lambda: describe(self._problem, forest))

    def checked_result(self) -> pb.LayoutResult:
        problem = self._problem
        if not self._best:
            self._judge(self._lightest)
        summary = summarise(self._run, problem.request.options)
        self._run.phase = "checking"

        result = describe(problem, self._best.answer)
        broken = checker.broken_rules(problem.request, result, problem.graph.plane)
        result.warnings.extend(self._infeasibility_proofs + broken)
        flows_within_limits = self._add_flows(result)
        result.warnings.extend(notes(problem, result))

        within_limits = not broken and flows_within_limits and self._best.rank.within_limits
        conclusion = conclude(
            self._run.proofs, result.cost, within_limits, findings=result.warnings
        )
        conclusion.write(summary, self._run)
        result.summary.CopyFrom(summary)
        result.warnings.extend(conclusion.warnings)
        return result

    def _add_flows(self, result: pb.LayoutResult) -> bool:
        """Add the network and its re-check, if there are any. Return whether it keeps its limits."""
        problem = self._problem
        if problem.ratings is None:
            return True
        result.network.CopyFrom(electrical.network_of(problem, problem.ratings, self._best.answer))
        check = checker.check_flows(self._peers, problem.request, result, problem.ratings)
        result.check.CopyFrom(check.binding)
        result.warnings.extend(check.warnings)
        for line, loading in zip(result.lines, check.loading_percent, strict=False):
            line.loading_percent = loading
        return check.within_limits

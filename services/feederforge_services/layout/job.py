"""One layout, from its request to its checked result."""

import math
from collections.abc import Callable

import numpy as np

from feederforge.v1 import evaluator_pb2
from feederforge.v1 import layout_pb2 as pb
from feederforge.v1.site_pb2 import POINT_KIND_JUNCTION
from feederforge_services.base.arrays import Ints
from feederforge_services.base.errors import InputError, findings
from feederforge_services.layout.electrical import Electrical
from feederforge_services.layout.methods import auto, exact, feeders, swarm
from feederforge_services.layout.methods.task import Task
from feederforge_services.serving import recheck, solve
from feederforge_services.serving.peers import Peers
from feederforge_services.sites import answers, bounds, checker, infeasibility
from feederforge_services.sites.forests import model, search, starts
from feederforge_services.sites.route_graph import NO_LIMIT, RouteGraph
from feederforge_services.solving.run import Run

METHODS = ("auto", "fuzzy-pso")
DEFAULT_COST_PER_KM = 1000.0


def compile_all() -> None:
    search.compile_all()
    root, ones = np.array([True, False]), np.ones(1)
    problem = model.make_problem(np.array([[0, 1]]), ones, ones, root, ~root, np.ones(2))
    exact.separate(np.ones((2, 2)), problem.demand, root, 1.0)
    feeders.split(problem, np.array([-1, 0]), np.ones(2, int))
    task = Task(problem, True, lambda: problem, lambda _: True, np.empty(0, int))
    swarm.solve(task, Run(), np.random.default_rng(), swarm.SwarmParams(1, 1))


def layout(
    request: pb.LayoutRequest,
    pool: Peers,
    run: Run,
    announce: Callable[[pb.LayoutResult], None],
) -> pb.LayoutResult:
    method = solve.method_of(request.options, METHODS)
    compile_all()
    run.start_clock()
    job = _Job(request, pool, run, solve.Announcer(announce))
    with solve.searching(run):
        job.search(method)
    return job.result()


def _is_limited(request: pb.LayoutRequest) -> bool:
    limits = (request.feeder_capacity_kva, request.max_degree, request.max_feeders)
    return (
        any(limits)
        or request.no_crossings
        or request.HasField("electrical")
        or any(
            own.kind == POINT_KIND_JUNCTION
            or own.HasField("capacity_kva")
            or own.HasField("max_lines")
            for own in request.site.points
        )
    )


class _Job:
    def __init__(
        self, request: pb.LayoutRequest, pool: Peers, run: Run, announce: solve.Announcer
    ) -> None:
        self._request, self._pool, self._run, self._announce = request, pool, run, announce
        self._terrain = terrain = RouteGraph(
            request.site, _is_limited(request), request.no_crossings
        )
        per_km = request.cost_per_km or request.electrical.conductor.cost_per_km
        self._rate = (per_km or DEFAULT_COST_PER_KM) / 1000
        weight = terrain.length_m * terrain.cost_factor * ~terrain.existing * self._rate
        problem = terrain.problem(
            weight, request.max_degree or NO_LIMIT, request.max_feeders or NO_LIMIT
        )._replace(feeder_capacity=request.feeder_capacity_kva or math.inf)
        if request.no_crossings:
            crossing_starts, crossings = terrain.crossings()
            problem = problem._replace(crossing_starts=crossing_starts, crossings=crossings)
        self._electrical = None
        if request.HasField("electrical"):
            self._electrical = Electrical(request.electrical, terrain, problem, pool)
            problem = self._electrical.necessary
        self._problem, self._kva = problem, model.mean_kva(problem)
        self._obstacles = infeasibility.infeasibility_proofs(terrain, problem)
        self._obstacles += self._electrical.obstacles() if self._electrical else []
        if self._obstacles:
            run.raise_bound(math.inf)
        # How far the best breaks the forest's limits, how far the power flow's, and its cost.
        self._standing = (math.inf, math.inf, math.inf)

    def search(self, method: str) -> None:
        request, problem, run, electrical = (
            self._request,
            self._problem,
            self._run,
            self._electrical,
        )
        task = Task(
            problem,
            self._terrain.complete,
            lambda: electrical.fitted if electrical else problem,
            self._offer,
            self._terrain.routes_between(request.warm_start) if request.warm_start else np.empty(0),
        )
        rng = np.random.default_rng(request.options.seed)
        run.phase = "searching"
        run.raise_bound(bounds.connection(self._terrain, problem, self._rate))
        if method != "auto":
            params = solve.tuned(swarm.SwarmParams(), request.options, "particles")
            if params.particles * len(problem.is_root) ** 2 > swarm.MOST_MEMBERSHIPS:
                raise InputError(
                    f"method: fuzzy-pso takes at most {swarm.MOST_MEMBERSHIPS:,} particles times points squared."
                )
            swarm.solve(task, run, rng, params)
            return
        self._offer(starts.lightest(problem))
        if not run.proven or self._standing[:2] != (0, 0):
            auto.solve(
                task,
                run,
                rng,
                lambda: 0.0,
            )

    def _offer(self, routes: Ints) -> bool:
        forest = model.build_forest(self._problem, routes)
        broken, cost = model.violation_and_cost(self._problem, forest, self._kva)
        electrical = self._electrical.violation(forest) if self._electrical and not broken else 0
        if (broken, electrical, cost) < self._standing:
            self._standing, self._best = (broken, electrical, cost), forest
            if not (broken or electrical or self._obstacles):
                self._run.improve(cost)
                if not self._run.proven:
                    self._announce(self._described)
        return not (broken or electrical)

    def _described(self) -> pb.LayoutResult:
        terrain, forest = self._terrain, self._best
        nodes = model.fed_nodes(forest)
        edges, lines = forest.route[nodes], answers.lines(terrain, forest)
        feeders: dict[str, pb.Feeder] = {}
        costs, loads = self._problem.weight[edges].tolist(), forest.flow[nodes, model.LOADS]
        for line, cost, count in zip(lines, costs, loads.tolist(), strict=True):
            line.cost, line.conductor = cost, self._request.electrical.conductor.id
            if line.id == line.feeder:
                feeders[line.id] = pb.Feeder(
                    id=line.id, substation=line.substation, loads=int(count), load_kva=line.load_kva
                )
            feeders[line.feeder].length_m += line.length_m
        return pb.LayoutResult(
            lines=lines,
            length_m=terrain.length_m[edges].sum(),
            new_length_m=terrain.length_m[edges] @ ~terrain.existing[edges],
            cost=sum(costs),
            feeders=feeders.values(),
            added_junctions=answers.added_junctions(terrain, edges),
        )

    def result(self) -> pb.LayoutResult:
        request, run = self._request, self._run
        summary, run.phase = solve.summary(run, request.options), "checking"
        result = self._described()
        broken = checker.check(
            request.site, result.added_junctions, result.lines, self._terrain.plane,
            feeder_kva=request.feeder_capacity_kva or math.inf,
            max_degree=request.max_degree or math.inf,
            max_feeders=request.max_feeders or math.inf,
            no_crossings=request.no_crossings,
        )  # fmt: skip
        result.warnings.extend(self._obstacles + broken)
        within = not broken and self._standing[:2] == (0, 0)
        if self._electrical:
            within &= self._confirm(self._electrical, result)
        if request.feeder_capacity_kva and not self._terrain.kva.any():
            message = "No load has a kva, so the feeder capacity limits nothing."
            result.warnings.add(code="no_load", message=message)
        unused = set(np.array(self._terrain.ids, object)[self._terrain.is_root])
        unused -= {feeder.substation for feeder in result.feeders}
        result.warnings.extend(
            findings("unused_substation", "Substation {ids} feeds nothing.", sorted(unused))
        )
        result.summary.CopyFrom(summary)
        solve.conclude(result.summary, run, result.cost, within)
        return result

    def _confirm(self, electrical: Electrical, result: pb.LayoutResult) -> bool:
        result.network.CopyFrom(electrical.network(self._best))
        own = electrical.flow(result.network)
        check = evaluator_pb2.RunFlowRequest(
            network=result.network,
            engine=evaluator_pb2.ENGINE_PANDAPOWER,
            limits=self._request.electrical.limits,
        )
        result.check.CopyFrom(self._pool.run_flow(check))
        within, warnings = recheck.verdict(result.check, own.loss_kw[0], own.violation_pu[0] != 0)
        result.warnings.extend(warnings)
        for line, branch in zip(result.lines, result.check.branches, strict=False):
            line.loading_percent = branch.loading_percent
        return within

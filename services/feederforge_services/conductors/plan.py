"""One plan of routes and conductors, from its request to its checked result."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from feederforge.v1 import conductors_pb2 as pb
from feederforge.v1.network_pb2 import Limits
from feederforge_services.base.arrays import Ints
from feederforge_services.base.errors import InputError, findings
from feederforge_services.conductors import genetic_encoding, results
from feederforge_services.conductors.design import Design
from feederforge_services.conductors.economics import Economics, Options
from feederforge_services.conductors.ground import Ground
from feederforge_services.conductors.methods import model as sizing_model
from feederforge_services.conductors.methods import routing, subsets, ties
from feederforge_services.conductors.methods.sizing import Sizer, standing
from feederforge_services.conductors.size import METHODS
from feederforge_services.conductors.study import Study, Terms
from feederforge_services.serving import solve
from feederforge_services.serving.peers import Peers
from feederforge_services.sites import answers, checker
from feederforge_services.sites.forests import model, search, starts
from feederforge_services.sites.ratings import Ratings
from feederforge_services.solving.run import Run

# What is kept free of a conductor's rating and of the voltage drop, for what lossless flows miss.
# The next is tried if no plan keeps its limits.
MARGINS = (0.0, 0.06, 0.15, 0.3)
EXPLORED = 6000  # forests, on a small site
SIZED_LINES = 400  # summed over the forests that are sized in a pass


def compile_all() -> None:
    search.compile_all()
    sizing_model.compile_all()
    root, ones, route = np.array([True, False]), np.ones(1), np.zeros(1, np.int64)
    problem = model.make_problem(np.array([[0, 1]]), ones, ones, root, ~root, np.ones(2))
    problem, run = problem._replace(rates=np.ones((1, 5))), Run()
    routing.prove(problem, 1.0, 1.0, run)
    routing.explore(
        problem,
        lambda own: routing.priced(problem, own, 1.0)[0],
        [route],
        3,
        run,
        np.random.default_rng(),
    )
    ties.back(problem, model.build_forest(problem, route), ties.Emergency(1.0, 1.0), route)
    genetic_encoding.decode(problem, route[None] + 1, route[None], ones, route, 1)


def plan(
    request: pb.PlanRequest,
    pool: Peers,
    run: Run,
    announce: Callable[[pb.PlanResult], None],
) -> pb.PlanResult:
    method = solve.method_of(request.options, METHODS)
    compile_all()
    run.start_clock()
    job = _Job(request, pool, run, solve.Announcer(announce))
    with solve.searching(run):
        job.search(method)
    return job.result()


class _Job:
    def __init__(
        self, request: pb.PlanRequest, pool: Peers, run: Run, announce: solve.Announcer
    ) -> None:
        self._request, self._run, self._announce = request, run, announce
        emergency = Limits()
        emergency.MergeFrom(request.limits)
        emergency.MergeFrom(request.emergency_limits)
        generates = any(point.generation_kw for point in request.site.points)
        self._terms = Terms(
            pool, Economics(request.economics, generates), Options(request.catalogue, request.rules),
            request.rules, request.limits, emergency,
        )  # fmt: skip
        self._ground = ground = Ground(request, self._terms)
        self._obstacles = ground.obstacles()
        if not ground.terrain.is_load.any():
            raise InputError(self._obstacles[0].message)
        self._emergency = Ratings(ground.ratings.kv, ground.ratings.power_factor, emergency)
        self._ties = ties.candidates(ground.problem)
        self._rng = np.random.default_rng(request.options.seed)
        self._standing: tuple[float, ...] = (math.inf,)
        self._sized: set[bytes] = set()

    def search(self, method: str) -> None:
        ground, run = self._ground, self._run
        run.phase, problem = "searching", ground.problem
        run.raise_bound(math.inf if self._obstacles else ground.bound())
        capacities = problem.feeder_capacity * np.array([0.9, 0.5, 0.25, 0.12])
        first = list(starts.candidates(problem, capacities.tolist()))
        if self._request.warm_start:
            warm = ground.terrain.routes_between(self._request.warm_start)
            first.append(starts.completed(problem, warm))
            self._size(problem, first[-1], 0)
        best = search.ForestSearch(problem, first, self._rng).routes
        if method != "auto":
            self._size(problem, best, 0, np.full(len(problem.ends), len(problem.rates) - 1))
            self._breed()
            return
        self._size(problem, best, 0)
        for margin in MARGINS * (not self._obstacles):
            first = self._pass(problem, first, margin)
            if self._request.rules.max_types:
                self._pass(self._with_types_bought(), first, margin)
            if run.objective is not None or run.proven:
                break

    def _breed(self) -> None:
        problem, found = self._ground.problem, list[Ints]()

        def offer(routes: Ints, option_of: Ints) -> None:
            found.append(routes)
            self._size(problem, routes, 0, option_of)

        genetic_encoding.breed(self._ground, self._run, self._request.options, offer)
        for margin in MARGINS * self._request.n_minus_1:
            if self._run.objective is None:
                self._size(problem, found[-1], margin)

    def _with_types_bought(self) -> model.ForestProblem:
        problem, kind = self._ground.problem, self._terms.options.kind
        rates = problem.rates.copy()
        rates[~np.isin(kind, np.append(kind, -1)[self._chosen]), model.INVESTMENT] *= 100
        return problem._replace(rates=rates)

    def _pass(self, problem: model.ForestProblem, first: list[Ints], margin: float) -> list[Ints]:
        """Search for forests, size the most promising ones, and return those."""
        ground, run, rng, size = self._ground, self._run, self._rng, len(problem.is_root)
        share, secure = 1 - margin, self._request.n_minus_1
        problem = problem._replace(
            feeder_capacity=problem.feeder_capacity * share, max_drop=problem.max_drop * share
        )
        drop = ground.max_drop * share
        found = first + routing.anneal(problem, drop, first, run, rng)
        if subsets.fits(problem) and not margin:
            found += routing.prove(ground.floor, ground.floor_drop, run.objective or math.inf, run)
        steps = min(EXPLORED, 20 * size**2, 600_000 // size)
        if secure:  # feeders with few ends, and room for a neighbour's load, need few ties
            chains = problem._replace(
                max_lines=np.minimum(problem.max_lines, np.where(ground.terrain.is_load, 2, size)),
                feeder_capacity=problem.feeder_capacity / 2,
            )
            for own in (chains, chains._replace(max_lines=problem.max_lines)):
                run.check()
                seeds = [*starts.candidates(own, [own.feeder_capacity]), *found]
                found += routing.anneal(own, drop, seeds, run, rng)[-2:]
            found, steps = found[-30:], min(steps, 30_000_000 // size**2)

        def estimate(forest: model.Forest) -> float:
            if secure:
                return ties.back(problem, forest, self._outages(margin), self._ties).cost
            return routing.priced(problem, forest, drop)[0]

        ranked = routing.explore(problem, estimate, found, steps, run, rng)[
            : max(SIZED_LINES // size, 2)
        ]
        run.phase = "sizing"
        for value, routes in ranked:
            if run.objective is not None and value > run.objective and not margin:
                break
            self._size(problem, routes, margin)
        return [routes for _, routes in ranked]

    def _outages(self, margin: float) -> ties.Emergency:
        relief = self._ground.ratings.max_loading / self._emergency.max_loading
        return ties.Emergency(
            relief * (1.03 + margin), max(self._emergency.max_drop, 1e-9) * (0.9 - margin)
        )

    def _size(
        self,
        problem: model.ForestProblem,
        routes: Ints,
        margin: float,
        option_of: Ints | None = None,
    ) -> None:
        """Size a forest; or with `option_of`, judge it with those conductors."""
        if self._standing[0] < math.inf:  # there is an answer to fall back on
            self._run.check()
        forest, backing = model.build_forest(self._ground.problem, routes), None
        if self._request.n_minus_1:
            backing = ties.refined(
                problem, forest, self._outages(margin), self._ties, self._run.carry_on
            )
        design = Design(self._ground, forest, backing)
        if option_of is None:
            if design.edges.tobytes() in self._sized:
                return
            self._sized.add(design.edges.tobytes())
        spatial = self._ground.floor._replace(feeder_capacity=math.inf, max_drop=math.inf)
        broken = model.violation_and_cost(
            spatial, model.build_forest(spatial, routes), model.mean_kva(spatial)
        )[0]
        with design.study() as study:
            task = study.task()
            sizer = Sizer(task, self._run, partial(self._improved, design, study, broken))
            if option_of is None:
                sizer.solve()
                if self._design is design or sizer.cost < self._cost * 1.002:
                    sizer.polish()
                return
            chosen = option_of[design.edges]
            chosen = np.where(chosen == design.kept, task.choices.keep, chosen)[None]
            if task.choices.allowed(chosen)[0]:
                sizer.take(chosen, *task.evaluate(chosen))

    def _improved(self, design: Design, study: Study, broken: float, sizer: Sizer) -> None:
        own = (broken, *standing(sizer.violation, sizer.cost))
        if own < self._standing:
            self._standing, self._design, self._study = own, design, study
            self._chosen, self._cost = sizer.best, sizer.cost
            if not (broken or sizer.violation or self._obstacles):
                self._run.improve(sizer.cost)
                self._announce(self._described)

    def _described(self) -> pb.PlanResult:
        result = results.described(self._study, self._chosen, self._design.lines, self._cost)
        result.added_junctions.extend(
            answers.added_junctions(self._ground.terrain, self._design.edges)
        )
        return result

    def result(self) -> pb.PlanResult:
        request, run, ground, economics = (
            self._request,
            self._run,
            self._ground,
            self._terms.economics,
        )
        summary, run.phase = solve.summary(run, request.options), "checking"
        result = self._described()
        result.network.CopyFrom(self._design.network(list(result.lines), economics.coincidence))
        broken = checker.check(
            request.site, result.added_junctions, result.lines, ground.terrain.plane,
            load_factor=economics.peak,
        )  # fmt: skip
        result.warnings.extend(self._obstacles + broken)
        with self._study as study:
            within = results.complete(study, self._chosen, result, 1 / economics.coincidence)
        message = "No other route can back some lines, so tie {ids} shares its route with one."
        result.warnings.extend(findings("shared_route", message, self._design.standbys))
        message = (
            "The existing line from {ids} names no conductor of the catalogue, so it counts as new."
        )
        unnamed = ground.terrain.ends[ground.terrain.existing & (ground.kept < 0), 0].tolist()
        result.warnings.extend(
            findings("unknown_conductor", message, map(ground.terrain.ids.__getitem__, unnamed))
        )
        if not ground.terrain.kva.any():
            result.warnings.add(code="no_load", message="No load has a kva, so nothing is lost.")
        result.summary.CopyFrom(summary)
        cost = result.annual_cost if result.HasField("loss_kw") else None
        solve.conclude(result.summary, run, cost, within and not broken and not self._obstacles)
        return result

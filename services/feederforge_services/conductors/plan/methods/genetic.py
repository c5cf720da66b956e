"""The genetic methods. Each node has two genes: the route that feeds it, and that line's option."""

import math
from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.compiling import allocating, inlined
from feederforge_services.base.errors import InputError
from feederforge_services.conductors.genetic import RULE_VIOLATION, GeneticSettings, evolve
from feederforge_services.conductors.plan.methods.task import MARGINS, PlanTask, SolveForests
from feederforge_services.sites.forests import model
from feederforge_services.sites.forests.model import KVA, LOADS, ForestProblem
from feederforge_services.solving.run import Run

MOST_POINTS = 200
NEAR_PARENTS = 15  # besides the substations
INDIVIDUALS_AT_ONCE = 1000


class OptionRules(NamedTuple):
    """The conductor rules, for compiled code. Arrays have an entry for each option."""

    area: Floats
    type_of: Ints
    max_types: int
    taper: bool


def solve(task: PlanTask, run: Run, rng: np.random.Generator, settings: GeneticSettings) -> None:
    problem = task.problem
    search_model = problem.search_model
    if len(search_model.is_root) > MOST_POINTS:
        raise InputError(
            f"`options.method`: the genetic methods take at most {MOST_POINTS} points. Use auto."
        )
    free = np.flatnonzero(~search_model.is_root)
    settings.require_room_for(2 * len(free))
    task.offer(task.best_first_forest, np.full(len(search_model.ends), len(problem.catalogue) - 1))

    first_arc = search_model.arc_starts[free]
    parents = np.minimum(np.diff(search_model.arc_starts), search_model.root_arcs + NEAR_PARENTS)[
        free
    ]
    arcs = [
        search_model.arcs[first : first + n] for first, n in zip(first_arc, parents, strict=True)
    ]
    ranges = np.column_stack([parents, np.full(len(free), len(problem.catalogue))]).ravel()
    with task.flows.for_forests(np.concatenate(arcs) >> 1) as solve_forests:
        generations = _Generations(task, solve_forests, first_arc, run)
        evolve(ranges, generations.evaluate, rng, settings)

    if problem.n_minus_1:  # the genes know no outages, so the conductors may not carry them
        for margin in MARGINS:
            if run.objective is None:
                task.size(generations.best_routes, margin=margin)


class _Generations:
    """Scores generations, and hands each better individual to the task."""

    def __init__(
        self, task: PlanTask, solve_forests: SolveForests, first_arc: Ints, run: Run
    ) -> None:
        self._task = task
        self._solve_forests = solve_forests
        self._first_arc = first_arc
        self._run = run
        catalogue = task.problem.catalogue
        self._rules = OptionRules(
            catalogue.area_mm2, catalogue.type_of, catalogue.max_types, catalogue.taper
        )
        self._best = (math.inf, math.inf)  # its violation and its cost
        self.best_routes = task.best_first_forest

    def evaluate(self, genes: Ints) -> tuple[Floats, Floats]:
        """Return each individual's cost and violation."""
        granted = genes[: self._run.spend(len(genes))]
        pieces = np.array_split(granted, math.ceil(len(granted) / INDIVIDUALS_AT_ONCE))
        routes, cost, violation = map(np.concatenate, zip(*map(self._score, pieces), strict=True))

        best = np.lexsort((cost, violation))[0]
        if (violation[best], cost[best] * (1 + 1e-12)) < self._best:
            self._best = (violation[best], cost[best])
            self._hand_in(routes[best], options=granted[best, 1::2])
        if len(granted) < len(genes):
            self._run.stop("max_evaluations")
        return cost, violation

    def _score(self, genes: Ints) -> tuple[Ints, Floats, Floats]:
        """Return each individual's routes, its cost and its violation."""
        self._run.raise_if_stopped()
        problem = self._task.problem
        arcs = problem.search_model.arcs[self._first_arc + genes[:, ::2]]
        options = genes[:, 1::2].copy()
        routes, investment, faults = decode(problem.search_model, self._rules, arcs, options)
        loss_kw, violation = self._solve_forests(routes, options)
        cost = investment + problem.economics.loss_price * np.nan_to_num(loss_kw)
        return routes, cost, np.nan_to_num(violation, nan=np.inf) + RULE_VIOLATION * faults

    def _hand_in(self, routes: Ints, options: Ints) -> None:
        problem = self._task.problem
        built = routes >= 0
        self.best_routes = routes[built]
        option_on_route = np.full(len(problem.search_model.ends), len(problem.catalogue) - 1)
        option_on_route[routes[built]] = options[built]
        self._task.offer(self.best_routes, option_on_route)


@allocating
def decode(
    problem: ForestProblem, rules: OptionRules, arcs: Ints, options: Ints
) -> tuple[Ints, Floats, Floats]:
    """Return each individual's routes, with -1 for lines not built; its investment; and its faults.

    `arcs` and `options` have a column for each node but the substations. The faults are the broken
    rules that take no power flow to see.
    """
    size = len(problem.is_root)
    free = np.flatnonzero(~problem.is_root)
    routes = np.full(arcs.shape, -1)
    investment = np.zeros(len(arcs))
    faults = np.zeros(len(arcs))
    parent = np.full(size, -1)
    option_at = np.zeros(size, np.int64)
    for row in range(len(arcs)):
        for gene, node in enumerate(free):
            parent[node] = model.far_end(problem, arcs[row, gene])
            option_at[node] = options[row, gene]
        flow = np.zeros((size, 2))
        for node in free:
            if problem.demand[node, LOADS] and not _carry_load(problem, parent, flow, node):
                faults[row] += 1

        lines = np.zeros(size)
        bought = np.zeros(rules.type_of.max() + 1)
        for gene, node in enumerate(free):
            if not flow[node, LOADS]:
                continue
            route = arcs[row, gene] >> 1
            option = option_at[node]
            above = parent[node]
            routes[row, gene] = route
            lines[node] += 1
            lines[above] += 1
            if option == problem.kept[route]:
                continue
            investment[row] += problem.weight[route] * problem.rates[option, model.INVESTMENT]
            bought[rules.type_of[option]] = 1
            if flow[node, KVA] > problem.rates[option, model.NEW_KVA]:
                faults[row] += 1
            larger = rules.area[option] > rules.area[option_at[above]]
            if rules.taper and larger and not problem.is_root[above]:
                faults[row] += 1

        for point in range(size):
            if model.excess(flow[point, KVA], problem.capacity[point]):
                faults[row] += 1
            faults[row] += max(lines[point] - problem.max_lines[point], 0)
        faults[row] += max(bought.sum() - rules.max_types, 0)
    return routes, investment, faults


@inlined
def _carry_load(problem: ForestProblem, parent: Ints, flow: Floats, load: int) -> bool:
    """Add a load to the lines on its way. Return false if that is a loop, or leads into one."""
    node = load
    for _ in range(len(parent)):
        if parent[node] < 0:
            break
        node = parent[node]
    if parent[node] >= 0:
        return False
    node = load
    while node >= 0:
        flow[node, KVA] += problem.demand[load, KVA]
        flow[node, LOADS] += 1
        node = parent[node]
    return True

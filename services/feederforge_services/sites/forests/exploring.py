"""A slow annealing of whole forests, for costs and limits that no running total can follow."""

from collections.abc import Callable
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.compiling import allocating
from feederforge_services.sites.forests import model
from feederforge_services.sites.forests.model import Forest, ForestProblem

MOST_STEPS = 6000
STEPS_PER_SQUARED_NODE = 20
MOST_WORK = 600_000  # steps times nodes
NEAR_ARCS = 10
RESTARTS = 3
FEW_LINES = 40  # below this, exploring starts hotter


class EstimatedForest(NamedTuple):
    routes: Ints
    estimate: float  # of its cost
    penalised: float  # the same, raised if it breaks limits


def compile_all() -> None:
    exchanged(model.tiny_problem(), np.zeros(1, np.int64), np.zeros(3))


def usual_steps(nodes: int) -> int:
    """Return how many forests are worth trying on a site of this size."""
    return min(MOST_STEPS, STEPS_PER_SQUARED_NODE * nodes**2, MOST_WORK // nodes)


def explore(
    problem: ForestProblem,
    estimate: Callable[[Forest], float],
    first: list[Ints],
    steps: int,
    rng: np.random.Generator,
    should_continue: Callable[[], bool],
) -> list[EstimatedForest]:
    """Anneal on an estimate of any kind. Return every forest met, the best first.

    If time is short, of the first forests only the last is sure to be met.
    """
    met: dict[bytes, EstimatedForest] = {}  # by the routes that have lines
    typical_kva = model.mean_kva(problem)

    def penalised_estimate(routes: Ints) -> float:
        forest = model.build_forest(problem, routes)
        key = np.sort(routes[forest.used[routes]]).tobytes()
        if key not in met:
            violation = model.violation_and_cost(problem, forest, typical_kva)[0]
            cost = estimate(forest)
            penalty = 2 + violation if violation else 1
            met[key] = EstimatedForest(routes, cost, (cost + 1) * penalty)
        return met[key].penalised

    for routes in first[:-1]:
        if should_continue():
            penalised_estimate(routes)
    penalised_estimate(first[-1])

    lines = np.count_nonzero(~problem.is_root)
    first_heat = 0.3 if lines < FEW_LINES else 0.03
    for _ in range(RESTARTS):
        routes, _, value = min(met.values(), key=attrgetter("penalised"))
        for heat in np.geomspace(first_heat, 0.01, steps // RESTARTS) * value / lines:
            if not should_continue():
                break
            tried = exchanged(problem, routes, rng.random(3))
            tried_value = penalised_estimate(tried)
            if tried_value < value + heat * rng.exponential():
                routes = tried
                value = tried_value
    return sorted(met.values(), key=attrgetter("penalised"))


@allocating
def exchanged(problem: ForestProblem, routes: Ints, draws: Floats) -> Ints:
    """Return the forest with a nearby route in place of a line on its loop.

    The three draws, from 0 to 1, pick a node, one of its routes, and the line to drop.
    """
    forest = model.build_forest(problem, routes)
    free = np.flatnonzero(~problem.is_root)
    node = free[int(draws[0] * len(free))]
    arcs = problem.arcs[problem.arc_starts[node] : problem.arc_starts[node + 1]]
    near_arcs = arcs[: problem.root_arcs[node] + NEAR_ARCS]
    arc = near_arcs[int(draws[1] * len(near_arcs))]
    if (forest.route == arc >> 1).any():
        return forest.route[free]

    above_far_end = np.zeros(len(problem.is_root), np.bool_)
    far = model.far_end(problem, arc)
    while far >= 0:
        above_far_end[far] = True
        far = forest.parent[far]
    on_loop = []
    while not above_far_end[node] and not problem.is_root[node]:
        on_loop.append(node)
        node = forest.parent[node]
    if on_loop:
        forest.route[on_loop[int(draws[2] ** 2 * len(on_loop))]] = arc >> 1
    return forest.route[free]

"""Searches for forests in which generation does not raise a voltage too far.

The quick searches know drops alone. Here a line's lossless rise is what the feed-in beyond it adds,
less what the load beyond it takes off. Rises are in the square of the voltage. They guide a search,
and prove nothing.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.compiling import allocating
from feederforge_services.sites.forests import exploring, model, starts
from feederforge_services.sites.forests.model import Forest, ForestProblem

# One for each pass. Losses make a true rise a little less than the lossless one.
LIMIT_FACTORS = (1.0, 1.04)
OVERSHOOT_WEIGHT = 10
LEAST_RISE = 1e-9  # stands for a limit that allows none


class RiseLimit(NamedTuple):
    """A limit on the rise at every node, and how each route adds to that.

    The load counts once. In a layout, FEED_IN is the generation, and the relief is the load's whole
    drop. In a plan, FEED_IN is net of the load's active power, and the relief is the reactive drop.
    """

    per_kw: Floats  # per route, of the flow's FEED_IN
    relief_per_kva: Floats  # per route, of the flow's KVA
    most: float


def compile_all() -> None:
    problem = model.tiny_problem()
    forest = model.build_forest(problem, np.zeros(1, np.int64))
    overshoot(forest, RiseLimit(problem.length, problem.length, 1.0))


def overshoot(forest: Forest, limit: RiseLimit) -> float:
    """Return how far a newly built forest's nodes are above the limit in all, as a multiple of it."""
    return _overshoot(forest, model.parents_first(forest), limit)


@allocating
def _overshoot(forest: Forest, parents_first: Ints, limit: RiseLimit) -> float:
    most = max(limit.most, LEAST_RISE)
    rise = np.zeros(len(forest.parent))
    total = 0.0
    for node in parents_first:
        route = forest.route[node]
        if route >= 0 and forest.flow[node, model.LOADS] > 0:
            added = limit.per_kw[route] * forest.flow[node, model.FEED_IN]
            relief = limit.relief_per_kva[route] * forest.flow[node, model.KVA]
            rise[node] = rise[forest.parent[node]] + added - relief
            total += max(rise[node] / most - 1, 0.0)
    return total


def light_forests(problem: ForestProblem, should_continue: Callable[[], bool]) -> list[Ints]:
    """Return forests with ever lighter feeders, where feed-in weighs as much as load does."""
    demand = problem.demand.copy()
    demand[:, model.KVA] += np.maximum(demand[:, model.FEED_IN], 0)
    weighed = problem._replace(demand=demand)
    capacities = []
    capacity = demand[:, model.KVA].sum() / 2
    while capacity > 2 * model.mean_kva(weighed):
        capacities.append(capacity)
        capacity /= 2
    return list(starts.candidates(weighed, capacities, should_continue))


def usual_steps(problem: ForestProblem) -> int:
    """Return how many forests are worth trying in all the passes of a search."""
    return len(LIMIT_FACTORS) * exploring.usual_steps(len(problem.is_root))


def search_in_passes(
    problem: ForestProblem,
    limit: RiseLimit,
    cost_of: Callable[[Forest], float],
    first: list[Ints],
    steps: int,
    rng: np.random.Generator,
    should_continue: Callable[[], bool],
) -> Iterator[list[exploring.EstimatedForest]]:
    """Search for cheap forests within the limit. Yield those of each pass, the best first."""
    dearest = max(cost_of(model.build_forest(problem, routes)) for routes in first)
    steps_of_pass = steps // len(LIMIT_FACTORS)
    for factor in LIMIT_FACTORS:
        allowed = limit._replace(most=limit.most * factor)

        def estimate(forest: Forest, allowed: RiseLimit = allowed) -> float:
            too_high = overshoot(forest, allowed)
            penalty = (dearest + 1) * (1 + OVERSHOOT_WEIGHT * too_high) if too_high else 0
            return cost_of(forest) + penalty

        # The best goes last, where it is met even if no time is left.
        first = sorted(first, key=lambda routes: -estimate(model.build_forest(problem, routes)))
        found = exploring.explore(problem, estimate, first, steps_of_pass, rng, should_continue)
        first = [found[0].routes]
        yield found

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
from feederforge_services.sites.forests import exploring, model
from feederforge_services.sites.forests.model import Forest, ForestProblem

# Losses make a true rise a little less than the lossless one. So a second pass allows more.
ALLOWANCES = (1.0, 1.04)
EXCESS_WEIGHT = 10
LEAST_RISE = 1e-9  # stands for a limit that allows none


class RiseLimit(NamedTuple):
    """A limit on the rise at every node, and how each route adds to that."""

    per_kw: Floats  # per route, of the flow's FEED_IN
    relief_per_kva: Floats  # per route, of the flow's KVA
    most: float


def compile_all() -> None:
    problem = model.tiny_problem()
    routes = np.zeros(1, np.int64)
    exploring.exchanged(problem, routes, np.zeros(3))
    excess(model.build_forest(problem, routes), RiseLimit(problem.length, problem.length, 1.0))


def excess(forest: Forest, limit: RiseLimit) -> float:
    """Return how far a newly built forest's nodes are above the limit in all, as a multiple of it."""
    return _excess(forest, model.parents_first(forest), limit)


@allocating
def _excess(forest: Forest, parents_first: Ints, limit: RiseLimit) -> float:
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


def searches(
    problem: ForestProblem,
    limit: RiseLimit,
    cost_of: Callable[[Forest], float],
    first: list[Ints],
    rng: np.random.Generator,
    should_continue: Callable[[], bool],
) -> Iterator[list[exploring.EstimatedForest]]:
    """Yield the forests of one search for each allowance, the most promising first."""
    dearest = max(cost_of(model.build_forest(problem, routes)) for routes in first)
    steps = exploring.usual_steps(len(problem.is_root))
    for allowance in ALLOWANCES:
        allowed = limit._replace(most=limit.most * allowance)

        def estimate(forest: Forest, allowed: RiseLimit = allowed) -> float:
            too_high = excess(forest, allowed)
            penalty = (dearest + 1) * (1 + EXCESS_WEIGHT * too_high) if too_high else 0
            return cost_of(forest) + penalty

        found = exploring.explore(problem, estimate, first, steps, rng, should_continue)
        first = [found[0].routes]
        yield found

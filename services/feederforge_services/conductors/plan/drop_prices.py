"""The voltage limit as a price on each node's drop, so that each line can choose by itself."""

import numpy as np

from feederforge_services.base.arrays import Floats
from feederforge_services.base.compiling import allocating
from feederforge_services.sites.forests import model
from feederforge_services.sites.forests.model import KVA, LOADS, Forest, ForestProblem

PRICE_STEPS = 40
# Lines times options in one compiled call, so that it ends within a fraction of a second.
WORK_AT_ONCE = 20_000_000


@allocating
def cost_and_drops(problem: ForestProblem, forest: Forest, prices: Floats) -> tuple[float, Floats]:
    """Return a newly built forest's cost with these prices on the drops, and the drops."""
    order = forest.paths[0, :-1]
    price_beyond = prices.copy()
    for node in order[::-1]:
        if forest.parent[node] >= 0:
            price_beyond[forest.parent[node]] += price_beyond[node]

    total = 0.0
    drop = np.zeros(len(prices))
    for node in order:
        if forest.parent[node] < 0 or not forest.flow[node, LOADS]:
            continue
        route = forest.route[node]
        kva = forest.flow[node, KVA]
        feed_in = forest.flow[node, model.FEED_IN]
        cost, option = model.cheapest_conductor(problem, route, kva, price_beyond[node], feed_in)
        total += cost
        in_line = problem.length[route] * kva * problem.rates[option, model.DROP]
        drop[node] = drop[forest.parent[node]] + in_line
    return total, drop


@allocating
def _ascend(
    problem: ForestProblem, forest: Forest, max_drop: float, steps: int
) -> tuple[float, Floats]:
    prices = np.zeros(len(forest.parent))
    best, drop = cost_and_drops(problem, forest, prices)
    if drop.max() <= max_drop:
        return best, prices
    best_prices = prices
    step = 0.1 * best / max_drop
    for _ in range(steps):
        slope = drop - max_drop
        slope = np.where((slope > 0) | (prices > 0), slope, 0.0)
        prices = np.maximum(prices + step * slope / (np.abs(slope).sum() + 1e-300), 0)
        value, drop = cost_and_drops(problem, forest, prices)
        value -= max_drop * prices.sum()
        if value > best:
            best = value
            best_prices = prices
            step *= 1.3
        else:
            step *= 0.6
    return best, best_prices


def priced_cost(problem: ForestProblem, forest: Forest, max_drop: float) -> tuple[float, Floats]:
    """Estimate the cost of sizing a forest within the voltage limit. Return it, and its prices."""
    affordable = WORK_AT_ONCE // (len(forest.parent) * len(problem.rates))
    return _ascend(problem, forest, max_drop, min(PRICE_STEPS, affordable))


def with_prices(problem: ForestProblem, prices: Floats) -> ForestProblem:
    """Return the problem with these prices on the drops at its loads."""
    demand = problem.demand.copy()
    at_loads = prices * demand[:, LOADS]
    demand[:, model.VOLTAGE_DROP_PRICE] = model.exactly_summable(at_loads, prices.sum())
    return problem._replace(demand=demand)

"""Searches for routes on lossless flows, where each line takes its own cheapest conductor.

The voltage limit enters as a price on each node's drop, which keeps the lines separate.
"""

import math
from collections.abc import Callable, Iterable

import numpy as np

from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.compiling import allocating
from feederforge_services.conductors.methods import subsets
from feederforge_services.sites.forests import model, starts
from feederforge_services.sites.forests.model import KVA, LOADS, VOLTAGE_DROP_PRICE, ForestProblem
from feederforge_services.sites.forests.search import ForestSearch
from feederforge_services.solving.run import Run

PRICE_STEPS = 40
BOUND_STEPS = 80
WORTHWHILE_GAIN = 2e-4
MOST_ROUNDS = 150


@allocating
def _drops(problem: ForestProblem, forest: model.Forest, prices: Floats) -> tuple[float, Floats]:
    """The cost with these prices on the drops, and the drops that result."""
    order, flow = forest.paths[0, :-1], forest.flow
    pressure, drop, total = prices.copy(), np.zeros(len(prices)), 0.0
    for node in order[::-1]:
        if forest.parent[node] >= 0:
            pressure[forest.parent[node]] += pressure[node]
    for node in order:
        if forest.parent[node] >= 0 and flow[node, LOADS]:
            route, kva = forest.route[node], flow[node, KVA]
            cost, k = model.cheapest_conductor(
                problem, route, kva, pressure[node], flow[node, model.FEED_IN]
            )
            own = problem.length[route] * kva * problem.rates[k, model.DROP]
            total, drop[node] = total + cost, drop[forest.parent[node]] + own
    return total, drop


@allocating
def priced(problem: ForestProblem, forest: model.Forest, max_drop: float) -> tuple[float, Floats]:
    """A bound on the cost of sizing this forest within the voltage limit, and its prices."""
    prices = np.zeros(len(forest.parent))
    best, drop = _drops(problem, forest, prices)
    kept, step = prices.copy(), 0.1 * best / max_drop
    for _ in range(PRICE_STEPS * (drop.max() > max_drop)):
        slope = drop - max_drop
        slope *= (slope > 0) | (prices > 0)
        prices = np.maximum(prices + step * slope / (np.abs(slope).sum() + 1e-300), 0)
        value, drop = _drops(problem, forest, prices)
        value -= max_drop * prices.sum()
        step *= 1.3 if value > best else 0.6
        if value > best:
            best, kept = value, prices.copy()
    return best, kept


def with_prices(problem: ForestProblem, prices: Floats) -> ForestProblem:
    demand = problem.demand.copy()
    demand[:, VOLTAGE_DROP_PRICE] = model.exactly_summable(prices * demand[:, LOADS], prices.sum())
    return problem._replace(demand=demand)


def anneal(
    problem: ForestProblem, max_drop: float, first: list[Ints], run: Run, rng: np.random.Generator
) -> list[Ints]:
    """The forests that rounds of annealing ended in, the prices following the drops."""
    search, prices = ForestSearch(problem, first, rng), np.zeros(len(problem.is_root))
    found, values = [search.routes], [(math.inf, math.inf)]
    patience = 10 + len(prices) // 25
    for _ in range(MOST_ROUNDS):
        if run.reason_to_stop() or run.seconds > run.time_limit / 2:
            break
        forest = model.build_forest(problem, search.routes)
        value, own = priced(problem, forest, max_drop)
        values.append(min(values[-1], (search.rank(search.routes)[0], value)))
        if len(values) > patience and np.allclose(
            values[-1], values[-patience], WORTHWHILE_GAIN, 0
        ):
            break
        prices += (own - prices) * (0.3 if prices.any() else 1)
        search.problem = with_prices(problem, prices)
        if search.run_round(search.moves_in_a_round()):
            found.append(search.routes)
    return found


def prove(problem: ForestProblem, max_drop: float, target: float, run: Run) -> list[Ints]:
    """Raise the run's bound by dynamic programming, and return the forests that this met.

    `target` is a cost that can probably be reached. It sets the steps of the prices.
    """
    prices, found, best, share = np.zeros(len(problem.is_root)), [], -math.inf, 1.0
    for _ in range(BOUND_STEPS):
        own = with_prices(problem, prices)
        prices = own.demand[:, VOLTAGE_DROP_PRICE]
        value, routes = subsets.optimum(own)
        value -= max_drop * prices.sum()
        run.raise_bound(value)
        if value == math.inf:
            break
        found.append(starts.completed(problem, routes))
        share, best = share * (1 if value > best else 0.85), max(best, value)
        slope = _drops(problem, model.build_forest(problem, found[-1]), prices)[1] - max_drop
        slope *= ((slope > 0) | (prices > 0)) * problem.demand[:, LOADS]
        if not slope.any() or run.reason_to_stop():
            break
        gap = min(max(target - value, 0.01 * abs(value)), abs(value))
        prices = np.maximum(prices + share * gap * slope / (slope @ slope), 0)
    return found


@allocating
def _exchanged(problem: ForestProblem, routes: Ints, draws: Floats) -> Ints:
    """The forest after one random exchange with a nearby route."""
    forest, free = model.build_forest(problem, routes), np.flatnonzero(~problem.is_root)
    a = free[int(draws[0] * len(free))]
    start, to_roots = problem.arc_starts[a], problem.root_arcs[a]
    count = min(problem.arc_starts[a + 1] - start, to_roots + 10)
    arc = problem.arcs[start + int(draws[1] * count)]
    b, route = problem.ends[arc >> 1, 1 - (arc & 1)], arc >> 1
    while b >= 0:
        forest.mark[b], b = 1, forest.parent[b]
    way = [a][:0]
    while not forest.mark[a] and not problem.is_root[a]:
        way.append(a)
        a = forest.parent[a]
    if way and not (forest.route == route).any():
        forest.route[way[int(draws[2] ** 2 * len(way))]] = route
    return forest.route[free]


def explore(
    problem: ForestProblem,
    estimate: Callable[[model.Forest], float],
    first: Iterable[Ints],
    steps: int,
    run: Run,
    rng: np.random.Generator,
) -> list[tuple[float, Ints]]:
    """Anneal on an estimate of any kind. Return every forest met with its value, the best first."""
    known: dict[bytes, tuple[float, float, Ints]] = {}
    kva = model.mean_kva(problem)

    def value_of(routes: Ints) -> float:
        forest = model.build_forest(problem, routes)
        key = np.sort(routes[forest.used[routes]]).tobytes()
        if key not in known:
            broken, value = model.violation_and_cost(problem, forest, kva)[0], estimate(forest)
            known[key] = (value + 1) * (1 + (broken > 0) + broken), value, routes
        return known[key][0]

    for routes in first:
        run.check()
        value_of(routes)
    lines = max((~problem.is_root).sum(), 1)
    for _ in range(3 * (not problem.is_root.all())):
        value, _, routes = min(known.values(), key=lambda entry: entry[0])
        for heat in np.geomspace(0.3 if lines < 40 else 0.03, 0.01, steps // 3) * value / lines:
            if run.reason_to_stop() or run.seconds > run.time_limit * 0.7:
                break
            tried = _exchanged(problem, routes, rng.random(3))
            if (own := value_of(tried)) < value + heat * rng.exponential():
                value, routes = own, tried
    return [entry[1:] for entry in sorted(known.values(), key=lambda entry: entry[0])]

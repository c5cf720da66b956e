"""Searches for routes on lossless flows, where each line takes its own cheapest conductor."""

import math
from collections.abc import Callable
from functools import partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.compiling import allocating
from feederforge_services.conductors.plan import time_shares
from feederforge_services.conductors.plan.drop_prices import priced_cost, with_prices
from feederforge_services.sites.forests import model
from feederforge_services.sites.forests.model import Forest, ForestProblem
from feederforge_services.sites.forests.search import ForestSearch
from feederforge_services.solving.run import Run

MOST_ROUNDS = 150
WORTHWHILE_GAIN = 2e-4
PRICE_SMOOTHING = 0.3  # the share of the way to a forest's own prices that a round goes
NEAR_ARCS = 10
RESTARTS = 3
FEW_LINES = 40  # below this, exploring starts hotter


class EstimatedForest(NamedTuple):
    routes: Ints
    estimate: float  # of its cost
    penalised: float  # the same, raised if it breaks limits


def anneal(
    problem: ForestProblem, max_drop: float, first: list[Ints], run: Run, rng: np.random.Generator
) -> list[Ints]:
    """Anneal in rounds, with prices that follow the drops. Return the forests that rounds ended in."""
    search = ForestSearch(problem, first, rng)
    prices = np.zeros(len(problem.is_root))
    found = [search.routes]
    best_so_far = [(math.inf, math.inf)]  # after each round: the violation and the cost
    patience = 10 + len(prices) // 25
    go_on = partial(time_shares.within_share, run, time_shares.ANNEALING)
    for _ in range(MOST_ROUNDS):
        if not go_on():
            break
        forest = model.build_forest(problem, search.routes)
        cost, own_prices = priced_cost(problem, forest, max_drop)
        best_so_far.append(min(best_so_far[-1], (search.rank(search.routes).violation, cost)))
        if len(best_so_far) > patience and np.allclose(
            best_so_far[-1], best_so_far[-patience], rtol=WORTHWHILE_GAIN, atol=0
        ):
            break
        prices += (own_prices - prices) * (PRICE_SMOOTHING if prices.any() else 1)
        search.problem = with_prices(problem, prices)
        if search.run_round(search.moves_in_a_round(), should_continue=go_on):
            found.append(search.routes)
    return found


def explore(
    problem: ForestProblem,
    estimate: Callable[[Forest], float],
    first: list[Ints],
    steps: int,
    run: Run,
    rng: np.random.Generator,
) -> list[EstimatedForest]:
    """Anneal on an estimate of any kind. Return every forest met, the best first.

    If time is short, of the first forests only the last is sure to be met.
    """
    met: dict[bytes, EstimatedForest] = {}  # by the routes that have lines
    typical_kva = model.mean_kva(problem)
    go_on = partial(time_shares.within_share, run, time_shares.EXPLORING)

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
        if go_on():
            penalised_estimate(routes)
    run.raise_if_stopped()
    penalised_estimate(first[-1])

    lines = np.count_nonzero(~problem.is_root)
    first_heat = 0.3 if lines < FEW_LINES else 0.03
    for _ in range(RESTARTS):
        routes, _, value = min(met.values(), key=attrgetter("penalised"))
        for heat in np.geomspace(first_heat, 0.01, steps // RESTARTS) * value / lines:
            if not go_on():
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

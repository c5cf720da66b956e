"""Searches for routes on lossless flows, where each line takes its own cheapest conductor."""

import math
from functools import partial

import numpy as np

from feederforge_services.base.arrays import Ints
from feederforge_services.conductors.plan import time_shares
from feederforge_services.conductors.plan.drop_prices import priced_cost, with_prices
from feederforge_services.sites.forests import model
from feederforge_services.sites.forests.model import ForestProblem
from feederforge_services.sites.forests.search import ForestSearch
from feederforge_services.solving.run import Run

MOST_ROUNDS = 150
WORTHWHILE_GAIN = 2e-4
PRICE_SMOOTHING = 0.3  # the share of the way to a forest's own prices that a round goes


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

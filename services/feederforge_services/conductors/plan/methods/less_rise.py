"""The part of `auto` for plans in which feed-in raises a voltage too far."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from feederforge_services.conductors.plan import time_shares
from feederforge_services.conductors.plan.drop_prices import priced_cost
from feederforge_services.conductors.plan.methods.task import PlanTask
from feederforge_services.sites.forests import model, starts, voltage_rise
from feederforge_services.sites.forests.model import Forest
from feederforge_services.solving.run import Run

SIZED_LINES = 100  # summed over the forests that are sized after a pass
PRICE_STEP = 0.5  # each conductor that is tried costs at most this share of the one before
FAR_DEARER = 2  # times what a forest would cost if no voltage could rise too far


def search_for_less_rise(
    task: PlanTask, run: Run, rng: np.random.Generator, time_share: float
) -> None:
    """Search if feed-in may be why there is no plan, or why it buys its dearest conductor."""
    problem = task.problem
    if problem.economics.feed_in is None:
        return
    search_model = problem.search_model
    go_on = partial(time_shares.within_share, run, time_share)
    most_sized = max(SIZED_LINES // len(search_model.is_root), 2)

    def cost_of(forest: Forest) -> float:
        return priced_cost(search_model, forest, problem.max_drop)[0]

    for option in _options_to_try(task, run):
        if run.proven or not go_on():
            return
        limit = problem.rise_limit(option)
        routes = starts.completed(search_model, task.best.answer.design.routes)
        best = model.build_forest(search_model, routes)
        if voltage_rise.overshoot(best, limit):
            first = [*task.first_forests, routes]
            passes = voltage_rise.search_in_passes(search_model, limit, cost_of, first, rng, go_on)
            for found in passes:
                for forest in found[:most_sized]:
                    task.size(forest.routes)
        elif task.best.rank.cost < FAR_DEARER * cost_of(best):
            return  # rise costs it little, so yet cheaper conductors are not worth a search


def _options_to_try(task: PlanTask, run: Run) -> Iterator[int]:
    """Yield the options for which to look for a forest, each chosen by the best plan so far.

    Without a plan, that is the one of least resistance. Then come ever cheaper ones than it buys.
    """
    catalogue = task.problem.catalogue
    by_resistance = np.argsort(catalogue.r_ohm_per_km, kind="stable")
    if run.objective is None:
        yield by_resistance[0]
    if run.objective is None:
        return
    ceiling = np.inf
    for option in by_resistance:
        plan = task.best.answer
        bought = plan.chosen[plan.chosen != plan.sizing.choices.keep]
        price = catalogue.cost_per_km[option]
        if price < catalogue.cost_per_km[bought].max(initial=0) and price <= ceiling:
            yield option
            ceiling = PRICE_STEP * price

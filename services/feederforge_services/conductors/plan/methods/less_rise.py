"""The part of `auto` for plans in which feed-in raises a voltage too far."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from feederforge_services.base.arrays import Ints
from feederforge_services.conductors.plan import time_shares
from feederforge_services.conductors.plan.drop_prices import priced_cost
from feederforge_services.conductors.plan.methods.task import PlanTask
from feederforge_services.sites.forests import model, starts, voltage_rise
from feederforge_services.sites.forests.exploring import EstimatedForest
from feederforge_services.sites.forests.model import Forest
from feederforge_services.solving.run import Run

SIZED_LINES = 100  # summed over the forests that are sized after a pass
PRICE_STEP = 0.5  # each conductor that is tried costs at most this share of the one before
FAR_DEARER = 2  # times what a forest would cost if no voltage could rise too far


def search_quickly(task: PlanTask, first: Ints, run: Run, rng: np.random.Generator) -> None:
    """Size a first forest, and then the best of each pass, all without a MILP."""
    task.size_quickly(first)
    for found in _passes(task, run, rng, time_shares.FIRST_LESS_RISE):
        task.size_quickly(found[0].routes)


def search_thoroughly(task: PlanTask, run: Run, rng: np.random.Generator) -> None:
    """Size the best plan's forest in full, and then the most promising of each pass."""
    task.size(_best_routes(task))
    most_sized = max(SIZED_LINES // len(task.problem.search_model.is_root), 2)
    for found in _passes(task, run, rng, time_shares.LAST_LESS_RISE):
        for forest in found[:most_sized]:
            task.size(forest.routes)


def _passes(
    task: PlanTask, run: Run, rng: np.random.Generator, time_share: float
) -> Iterator[list[EstimatedForest]]:
    """Search if feed-in may be why there is no plan, or why it buys its dearest conductor.

    Once the share of the time is gone, a pass only chooses among its first forests.
    """
    problem = task.problem
    search_model = problem.search_model
    go_on = partial(time_shares.within_share, run, time_share)
    steps = voltage_rise.usual_steps(search_model)
    light_forests: list[Ints] = []

    def cost_of(forest: Forest) -> float:
        return priced_cost(search_model, forest, problem.max_drop)[0]

    for option in _options_to_try(task, run):
        if run.proven:
            return
        run.raise_if_stopped()
        limit = problem.rise_limit(option)
        routes = _best_routes(task)
        best = model.build_forest(search_model, routes)
        if voltage_rise.overshoot(best, limit):
            if not light_forests:
                light_forests = voltage_rise.light_forests(search_model, run.should_continue)
            first = [*task.first_forests, *light_forests, routes]
            yield from voltage_rise.search_in_passes(
                search_model, limit, cost_of, first, steps, rng, go_on
            )
        elif task.best.rank.cost < FAR_DEARER * cost_of(best):
            return  # rise is not what makes the best forest dear, or makes it break a limit


def _best_routes(task: PlanTask) -> Ints:
    return starts.completed(task.problem.search_model, task.best.answer.design.routes)


def _options_to_try(task: PlanTask, run: Run) -> Iterator[int]:
    """Yield the options for which to look for a forest, each chosen by the best plan so far.

    Without a plan, that is the one of least resistance. Then come ever cheaper ones than it buys.
    """
    catalogue = task.problem.catalogue
    by_resistance = np.argsort(catalogue.r_ohm_per_km, kind="stable")
    if run.objective is None:
        yield by_resistance[0]
    if run.objective is None:  # even after the caller has searched with that option
        return
    ceiling = np.inf
    for option in by_resistance:
        plan = task.best.answer
        bought = plan.chosen[plan.chosen != plan.sizing.choices.keep]
        price = catalogue.cost_per_km[option]
        if price < catalogue.cost_per_km[bought].max(initial=0) and price <= ceiling:
            yield option
            ceiling = PRICE_STEP * price

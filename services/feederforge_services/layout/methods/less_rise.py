"""The part of `auto` for sites on which generation raises a voltage too far."""

import numpy as np

from feederforge_services.layout.methods.task import LayoutTask
from feederforge_services.sites.forests import model, voltage_rise
from feederforge_services.sites.forests.model import Forest
from feederforge_services.solving.run import Run

MOST_TRIES = 3  # each with limits that are fitted to the forests rejected before
OFFERED_NODES = 400  # summed over the forests that are offered after a pass


def search_for_less_rise(task: LayoutTask, run: Run, rng: np.random.Generator) -> None:
    """If a voltage has risen too far, search with that limit, and offer the best forests."""
    limit = task.rise_limit()
    for _ in range(MOST_TRIES):
        if limit is None or run.proven or _search_and_offer(task, limit, run, rng):
            return


def _search_and_offer(
    task: LayoutTask, limit: voltage_rise.RiseLimit, run: Run, rng: np.random.Generator
) -> bool:
    """Return whether a forest that was found keeps every limit."""
    steps = run.spend(voltage_rise.usual_steps(task.problem))
    demand = task.problem.demand.copy()
    demand[:, model.FEED_IN] = task.graph.of_points("generation_kw") * task.graph.is_load
    problem = task.fitted_apart_from_rise()._replace(demand=demand)

    def cost_of(forest: Forest) -> float:
        return float(problem.weight[forest.used].sum())

    first = [*voltage_rise.light_forests(problem, run.should_continue), task.best_routes()]
    most_offers = max(OFFERED_NODES // len(problem.is_root), 1)
    passes = voltage_rise.search_in_passes(
        problem, limit, cost_of, first, steps, rng, run.should_continue
    )
    has_found = False
    for found in passes:
        for forest in found[:most_offers]:
            run.raise_if_stopped()
            if task.offer(forest.routes):
                has_found = True
                break
    return has_found

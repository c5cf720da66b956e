"""The default method: search for forests on lossless flows, and size the most promising ones."""

import math
from functools import partial

import numpy as np

from feederforge_services.base.arrays import Ints
from feederforge_services.conductors.plan import ties, time_shares
from feederforge_services.conductors.plan.bounds import subsets
from feederforge_services.conductors.plan.drop_prices import priced_cost
from feederforge_services.conductors.plan.methods import less_rise, routing
from feederforge_services.conductors.plan.methods.task import MARGINS, PlanTask
from feederforge_services.sites.forests import exploring, model, starts
from feederforge_services.sites.forests.model import Forest, ForestProblem
from feederforge_services.sites.forests.search import ForestSearch
from feederforge_services.solving.run import Run

EXPLORING_WORK_WITH_TIES = 30_000_000  # forests times nodes squared
MOST_STARTS_WITH_TIES = 30
STARTS_WITH_TIES_WORK = 30_000  # forests times nodes
SIZED_LINES = 400  # summed over the forests that are sized in a pass
UNBOUGHT_TYPE_FACTOR = 100  # on the price of a type that would be one too many


def solve(task: PlanTask, run: Run, rng: np.random.Generator, settings: None) -> None:
    problem = task.problem
    forests = task.first_forests
    first = ForestSearch(problem.search_model, forests, rng).routes
    may_rise = problem.economics.feed_in is not None and run.lower_bound != math.inf
    if may_rise:  # the other searches know drops alone, and may use up the time
        less_rise.search_quickly(task, first, run, rng)
    else:
        task.size_first(first)
    if run.lower_bound != math.inf:
        for margin in MARGINS:
            forests = _search_and_size(task, problem.search_model, forests, margin, run, rng)
            if problem.limits_types:
                _search_and_size(task, _with_types_bought(task), forests, margin, run, rng)
            if run.objective is not None or run.proven:
                break
    if may_rise:
        less_rise.search_thoroughly(task, run, rng)
    if task.best.rank.violation:
        task.lessen_violation()


def _with_types_bought(task: PlanTask) -> ForestProblem:
    """Return the search model with high prices on the types that the best plan does not buy."""
    plan = task.best.answer
    bought = plan.sizing.choices.type_of[plan.chosen]
    rates = task.problem.search_model.rates.copy()
    unbought = ~np.isin(task.problem.catalogue.type_of, bought)
    rates[unbought, model.INVESTMENT] *= UNBOUGHT_TYPE_FACTOR
    return task.problem.search_model._replace(rates=rates)


def _search_and_size(
    task: PlanTask,
    search_model: ForestProblem,
    first: list[Ints],
    margin: float,
    run: Run,
    rng: np.random.Generator,
) -> list[Ints]:
    """Search for forests that keep the margin free, size the most promising, and return those."""
    run.raise_if_stopped()
    run.phase = "searching"
    problem = task.problem
    nodes = len(search_model.is_root)
    share = 1 - margin
    max_drop = problem.max_drop * share
    search_model = search_model._replace(
        feeder_capacity=search_model.feeder_capacity * share, max_drop=search_model.max_drop * share
    )

    found = first + routing.anneal(search_model, max_drop, first, run, rng)
    if not margin and subsets.is_small_enough(search_model):
        found += subsets.prove(problem, run)
    steps = exploring.usual_steps(nodes)
    if problem.n_minus_1:
        found = _with_forests_for_ties(search_model, max_drop, found, run, rng)
        steps = min(steps, EXPLORING_WORK_WITH_TIES // nodes**2)

    def estimate(forest: Forest) -> float:
        if not problem.n_minus_1:
            return priced_cost(search_model, forest, max_drop)[0]
        allowance = problem.outage_allowance(margin)
        return ties.choose(
            search_model, forest, allowance, task.tie_candidates, run.should_continue
        ).cost

    run.raise_if_stopped()
    go_on = partial(time_shares.within_share, run, time_shares.EXPLORING)
    promising = exploring.explore(search_model, estimate, found, steps, rng, go_on)
    del promising[max(SIZED_LINES // nodes, 2) :]
    run.phase = "sizing"
    for forest in promising:
        if not margin and run.objective is not None and forest.estimate > run.objective:
            break
        task.size(forest.routes, margin=margin, search_model=search_model)
    return [forest.routes for forest in promising]


def _with_forests_for_ties(
    search_model: ForestProblem,
    max_drop: float,
    found: list[Ints],
    run: Run,
    rng: np.random.Generator,
) -> list[Ints]:
    """Add forests that need few ties: with room for a neighbour's load, and also with few ends."""
    nodes = len(search_model.is_root)
    half_loaded = search_model._replace(feeder_capacity=search_model.feeder_capacity / 2)
    most_lines = np.where(search_model.demand[:, model.LOADS] > 0, 2, nodes)
    chains = half_loaded._replace(max_lines=np.minimum(search_model.max_lines, most_lines))
    go_on = partial(time_shares.within_share, run, time_shares.ANNEALING)
    for variant in (chains, half_loaded):
        if go_on():
            first = [*starts.candidates(variant, [variant.feeder_capacity], go_on), *found]
            found = found + routing.anneal(variant, max_drop, first, run, rng)[-2:]
    count = min(max(STARTS_WITH_TIES_WORK // nodes, 5), MOST_STARTS_WITH_TIES)
    return found[-count:]

"""`auto`: the shortest tree if that keeps the limits; otherwise search, and prove what can be."""

import math
from collections import deque

import numpy as np

from feederforge_services.base.arrays import Ints
from feederforge_services.layout.bounds import milp, rings
from feederforge_services.layout.methods.less_rise import search_for_less_rise
from feederforge_services.layout.methods.recombination import FeederPool
from feederforge_services.layout.methods.repair import repair
from feederforge_services.layout.methods.task import LayoutTask
from feederforge_services.sites.forests import model, starts
from feederforge_services.sites.forests.model import ForestProblem, ForestRank
from feederforge_services.sites.forests.search import ForestSearch
from feederforge_services.solving.run import Run, StopSearch

MOST_MOVES = 100_000_000  # without a time limit
WORTHWHILE_GAIN = 5e-4  # over the last rounds, on a large site
RECOMBINE_EVERY = 16  # rounds
ROUNDS_IF_INFEASIBLE = 4  # to find a layout that breaks the limits less
NODES_PER_ROUND_BETWEEN_OFFERS = 500  # an offer takes longer on a larger site
FAR_BEHIND = 1.5  # times the best cost

# Patience: how many rounds in a row may bring next to nothing.
SMALL_SITE_PATIENCE = 8
SQUARED_NODES_PER_EXTRA_ROUND = 25  # on a small site
MOST_EXTRA_ROUNDS = 90  # on a small site
LARGE_SITE_PATIENCE = 30
NODES_PER_EXTRA_ROUND = 25  # on a large site
TIMED_PATIENCE_FACTOR = 10  # for the time that is left after the proof


def solve(task: LayoutTask, run: Run, rng: np.random.Generator, settings: None) -> None:
    """Anneal from the best first forest, try a proof, and use any time that is left to go on."""
    if task.offer(task.lightest) and run.proven:
        return
    fitted, first = _offer_first_forest(task, run)
    run.raise_if_stopped()
    search = ForestSearch(fitted, [first], rng)
    size = len(fitted.is_root)
    pool = FeederPool(size, rng)
    if run.lower_bound != math.inf:
        rings.prove(task.graph, task.problem, task.cost_per_metre, task.connection_cost, run)

    patience = _patience(size, search.is_small)
    _improve(task, run, search, pool, patience, rng)
    search_for_less_rise(task, run, rng)
    if not run.proven:
        milp.prove(task.problem, task.offer, run)
    if task.has_power_flows and run.objective is None and not run.proven:
        repair(task, run)
    while run.timed and not run.proven:
        _improve(task, run, search, pool, TIMED_PATIENCE_FACTOR * patience, rng)


def _patience(nodes: int, is_small: bool) -> int:
    if is_small:
        extra_rounds = min(nodes**2 // SQUARED_NODES_PER_EXTRA_ROUND, MOST_EXTRA_ROUNDS)
        return SMALL_SITE_PATIENCE + extra_rounds
    return LARGE_SITE_PATIENCE + nodes // NODES_PER_EXTRA_ROUND


def _offer_first_forest(task: LayoutTask, run: Run) -> tuple[ForestProblem, Ints]:
    """Offer the warm start, and the best first forest. Return that, and the problem it is best in."""
    capacity = task.fitted().feeder_capacity
    forests: list[Ints] = []
    if run.should_continue():
        forests += starts.candidates(task.problem, [capacity], run.should_continue)
    if len(task.warm_start):
        forests.append(starts.completed(task.problem, task.warm_start))
        task.offer(forests[-1])
    if not forests:
        raise StopSearch
    fitted = task.fitted()
    best = min(forests, key=lambda routes: model.rank_of(fitted, routes))
    task.offer(best)
    return fitted, best


def _improve(
    task: LayoutTask,
    run: Run,
    search: ForestSearch,
    pool: FeederPool,
    patience: int,
    rng: np.random.Generator,
) -> None:
    """Anneal until `patience` rounds have brought next to nothing.

    The annealing knows drops alone, and may use up the time. So each call pauses once, as soon as a
    voltage is known to rise too far, for a search that allows for that. If the annealing is then
    far behind, the call ends, and so the rest of a time limit goes mostly to such searches.
    """
    run.phase = "searching"
    offer_every = 1 + len(task.problem.is_root) // NODES_PER_ROUND_BETWEEN_OFFERS
    worthwhile_gain = 0 if search.is_small else WORTHWHILE_GAIN
    recent: deque[ForestRank] = deque(maxlen=patience)
    has_news = False
    has_paused = False
    rounds = 0
    while run.timed or run.evaluations < MOST_MOVES:
        if not has_paused and task.rise_limit() is not None:
            search_for_less_rise(task, run, rng)
            has_paused = True
        if run.proven and (run.objective is not None or rounds >= ROUNDS_IF_INFEASIBLE):
            break
        try:
            moves = run.spend(search.moves_in_a_round())
        except StopSearch:
            if has_news:
                task.offer(search.routes)
            raise
        search.problem = task.fitted()
        has_news |= search.run_round(moves, run.should_continue)
        rounds += 1
        if search.problem.feeder_capacity < math.inf or search.problem.max_drop < math.inf:
            pool.collect(search.problem, search.recent_forests)
            if rounds % RECOMBINE_EVERY == 0:
                has_news |= _recombine(search, pool, run)
        if has_news and rounds % offer_every == 0:
            task.offer(search.routes)
            has_news = False
        recent.append(search.rank(search.routes))
        if len(recent) == patience and np.allclose(recent[-1], recent[0], worthwhile_gain, atol=0):
            break
        if has_paused and run.objective and recent[-1].cost > FAR_BEHIND * run.objective:
            break
    if has_news:
        task.offer(search.routes)


def _recombine(search: ForestSearch, pool: FeederPool, run: Run) -> bool:
    """Give the search the best forest of the pool's feeders. Return whether that is better."""
    before = search.rank(search.routes)
    cost_to_beat = math.inf if before.violation else before.cost * (1 - 1e-9)
    routes = pool.best_forest(search.problem, cost_to_beat, run)
    if routes is None or search.rank(routes) >= before:
        return False
    search.routes = routes
    return True

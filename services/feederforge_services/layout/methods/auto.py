"""`auto`: the shortest tree if that keeps the limits; otherwise search, and prove what can be."""

from collections import deque
from collections.abc import Callable

import numpy as np

from feederforge_services.layout.methods import exact
from feederforge_services.layout.methods.feeders import Feeders
from feederforge_services.layout.methods.task import Task
from feederforge_services.sites.forests import starts
from feederforge_services.sites.forests.search import ForestSearch
from feederforge_services.solving.run import Run

MOST_MOVES = 100_000_000  # without a time limit
WORTHWHILE_GAIN = 5e-4  # over the last rounds, on a large site
RECOMBINE_EVERY = 16  # rounds
PROOF_SECONDS = 2.0  # without a time limit


def solve(task: Task, run: Run, rng: np.random.Generator, bound: Callable[[], float]) -> None:
    problem, size = task.problem, len(task.problem.is_root)
    first = list(starts.candidates(problem, [task.fitted().feeder_capacity]))
    if len(task.warm_start):
        task.offer(warm := starts.completed(problem, task.warm_start))
        first.append(warm)
    search, feeders = ForestSearch(task.fitted(), first, rng), Feeders(size, rng)
    task.offer(search.routes)
    if run.lower_bound != np.inf:
        run.raise_bound(bound())
    patience = 8 + min(size**2 // 25, 90) if search.is_small else 30 + size // 25
    _improve(task, run, search, feeders, patience)
    if task.complete and exact.fits(problem) and not run.proven:
        run.phase = "proving"
        exact.prove(task, run, run.seconds_for(PROOF_SECONDS) / (2 if run.timed else 1))
    while run.timed and not run.proven:
        _improve(task, run, search, feeders, 10 * patience)


def _improve(task: Task, run: Run, search: ForestSearch, feeders: Feeders, patience: int) -> None:
    """Search until this many rounds have brought next to nothing."""
    run.phase, size = "searching", len(task.problem.is_root)
    recent: deque[tuple[float, float]] = deque(maxlen=patience)
    fresh, rounds = False, 0
    try:
        while run.timed or run.evaluations < MOST_MOVES:
            if run.proven and (run.objective is not None or rounds >= 4):
                return
            search.problem = task.fitted()
            fresh |= search.run_round(run.spend(search.moves_in_a_round()))
            rounds += 1
            if search.problem.feeder_capacity < np.inf or search.problem.max_drop < np.inf:
                feeders.collect(search.problem, search.recent_forests)
                if rounds % RECOMBINE_EVERY == 0:
                    fresh |= _recombine(run, search, feeders)
            if fresh and rounds % (1 + size // 500) == 0:
                fresh = False
                task.offer(search.routes)
            recent.append(now := search.rank(search.routes))
            enough = 0 if search.is_small else WORTHWHILE_GAIN
            if len(recent) == patience and np.allclose(now, recent[0], enough, 0):
                return
    finally:
        if fresh and not run.cancellation.cancelled:
            task.offer(search.routes)


def _recombine(run: Run, search: ForestSearch, feeders: Feeders) -> bool:
    broken, cost = before = search.rank(search.routes)
    routes = feeders.best(search.problem, np.inf if broken else cost * (1 - 1e-9), run.carry_on)
    if routes is None or search.rank(routes) >= before:
        return False
    search.routes = routes
    return True

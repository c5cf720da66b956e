"""Branch exchanges that are each judged by a power flow, for when the fitted limits lead nowhere.

Those limits favour short, light feeders. But a generator may keep its voltage down only on a feeder
with much load, and a cable's charging only with enough of it. Power flows alone can show that.
"""

import heapq
from collections.abc import Iterator

import numpy as np

from feederforge_services.base.arrays import Ints
from feederforge_services.base.clock import checkpoint
from feederforge_services.layout.methods.task import LayoutTask
from feederforge_services.sites.forests import model
from feederforge_services.sites.forests.model import Forest, ForestProblem
from feederforge_services.solving.run import Run

# The effort is counted and not timed, so that the clock cannot choose the answer.
MOST_NODES = 1000  # on a larger site, so few exchanges would change nothing
MOST_EXCHANGES = 300
MOST_WORK = 30_000  # exchanges times nodes


def repair(task: LayoutTask, run: Run) -> None:
    """Search best first from the best forest so far, until one keeps the limits and none is cheaper."""
    problem = task.problem
    if len(problem.is_root) > MOST_NODES:
        return
    run.phase = "searching"
    most = min(MOST_EXCHANGES, MOST_WORK // len(problem.is_root))
    first = np.sort(task.best_routes())
    seen = {first.tobytes()}
    best_rank = task.judge(first)
    waiting = [(best_rank, 0, first)]  # the number keeps equal ranks in order
    while waiting and not run.proven:
        rank, _, parent = heapq.heappop(waiting)
        if best_rank.within_limits and rank > best_rank:
            return
        for routes in _exchanges(problem, model.build_forest(problem, parent)):
            if routes.tobytes() in seen:
                continue
            if len(seen) > most:
                return
            seen.add(routes.tobytes())
            run.spend(1)
            rank = task.judge(routes)
            heapq.heappush(waiting, (rank, len(seen), routes))
            if rank < best_rank:
                best_rank = rank


def _exchanges(problem: ForestProblem, forest: Forest) -> Iterator[Ints]:
    """Yield the routes of each forest in which one node has another parent, the cheapest first."""
    nodes = problem.ends.ravel()
    new_parents = problem.ends[:, ::-1].ravel()
    new_routes = np.arange(len(nodes)) // 2
    old_routes = forest.route[nodes]
    moves = np.flatnonzero((old_routes >= 0) & (old_routes != new_routes))
    extra_cost = problem.weight[new_routes[moves]] - problem.weight[old_routes[moves]]
    for move in moves[np.argsort(extra_cost, kind="stable")]:
        checkpoint()
        if not _lies_beyond(forest, new_parents[move], nodes[move]):
            routes = forest.route.copy()
            routes[nodes[move]] = new_routes[move]
            yield np.sort(routes[routes >= 0])


def _lies_beyond(forest: Forest, node: int, other: int) -> bool:
    """Return whether a node's way to its substation leads through the other."""
    while node not in (other, -1):
        node = forest.parent[node]
    return node == other

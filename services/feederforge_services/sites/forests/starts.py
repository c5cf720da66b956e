"""First forests, for a search to improve."""

from collections.abc import Iterator

import numpy as np

from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.highs import Program
from feederforge_services.sites.forests import graph_algorithms
from feederforge_services.sites.forests.model import KVA, LOADS, Problem, fed_nodes, grow

MOST_ASSIGNMENTS = 500_000  # nodes times substations


def completed(problem: Problem, routes: Ints) -> Ints:
    """As many of these routes as make a forest, and the lightest others that make it span."""
    by_weight = np.argsort(problem.weight, kind="stable")
    return graph_algorithms.spanning(problem.ends, problem.is_root, np.append(routes, by_weight))


def lightest(problem: Problem) -> Ints:
    return completed(problem, np.empty(0, np.int64))


def distances(problem: Problem, weight: Floats) -> Floats:
    return graph_algorithms.shortest_paths(problem, weight, np.flatnonzero(problem.is_root))[0]


def candidates(problem: Problem, feeder_capacities: list[float]) -> Iterator[Ints]:
    yield lightest(problem)
    roots = np.flatnonzero(problem.is_root)
    last = graph_algorithms.shortest_paths(problem, problem.length, roots)[1]
    yield last[last >= 0]
    home, ends = _homes(problem, last[last >= 0]), problem.ends
    at_home = home[ends[:, 0]] == home[ends[:, 1]]
    by_weight = np.argsort(problem.weight, kind="stable")
    inside = by_weight[at_home[by_weight]]
    yield completed(problem, inside)

    gates, direct = np.full(len(home), -1), inside[problem.is_root[ends[inside]].any(axis=1)][::-1]
    gates[ends[direct, 0]] = gates[ends[direct, 1]] = direct
    gates[problem.demand[:, LOADS] == 0] = -1
    for capacity in feeder_capacities:
        yield completed(
            problem, np.append(graph_algorithms.savings(problem, gates, home, capacity), inside)
        )


def _homes(problem: Problem, shortest: Ints) -> Ints:
    """Each node's substation: the nearest, or by a transport problem if that would overload it."""
    forest, roots = grow(problem, shortest), np.flatnonzero(problem.is_root)
    home, kva, capacity = np.arange(len(forest.parent)), problem.demand[:, KVA], problem.capacity
    for node in forest.paths[0, len(roots) : -1].tolist():
        home[node] = home[forest.parent[node]]
    if (forest.flow[roots, KVA] <= capacity[roots]).all() or len(home) * len(
        roots
    ) > MOST_ASSIGNMENTS:
        return home
    far = np.column_stack(
        [
            graph_algorithms.shortest_paths(problem, problem.length, np.array([root]))[0]
            for root in roots
        ]
    )
    loads, room = np.sort(fed_nodes(forest)), np.minimum(capacity[roots], 2 * kva.sum())
    loads = loads[kva[loads] > 0]
    # A margin, where there is room for one, keeps the split loads' rounding within capacity.
    room = room - np.minimum(2 * kva.max(), room * max(1 - kva.sum() / (room.sum() or 1), 0))
    reachable, unit = np.isfinite(far[loads]), kva[loads].mean()
    cost = np.where(reachable, far[loads], 0) * kva[loads, None] / unit
    program = Program()
    share = program.variables(cost, reachable, integer=False)
    program.rows(len(loads), (np.arange(len(loads))[:, None], share, 1), low=1, high=1)
    program.rows(
        len(roots), (np.arange(len(roots)), share, kva[loads, None] / unit), high=room / unit
    )
    solution = program.relax()
    if solution.values is not None:
        others = ~problem.is_root
        home[others] = roots[(far - solution.duals[len(loads) :]).argmin(axis=1)][others]
        home[loads] = roots[solution.values[share].argmax(axis=1)]
    return home

"""First forests, for a search to improve. Each is given by its routes."""

from collections.abc import Iterator

import numpy as np

from feederforge_services.base import clock
from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.highs import Program
from feederforge_services.base.pacing import (
    ShouldContinue,
    always,
    paced,
    stable_argsort,
)
from feederforge_services.sites.forests import graph_algorithms, model, savings
from feederforge_services.sites.forests.model import KVA, LOADS, Forest, ForestProblem

MOST_ASSIGNMENTS = 500_000  # nodes times substations, for the transport problem


def completed(problem: ForestProblem, routes: Ints) -> Ints:
    """Return as many of these routes as make a forest, and the lightest that make it span."""
    forest = graph_algorithms.spanning(problem.ends, problem.is_root, routes.astype(np.int64))
    if len(forest) == np.count_nonzero(~problem.is_root):
        return forest
    preferred = np.append(forest, stable_argsort(problem.weight))
    clock.checkpoint()
    return graph_algorithms.spanning(problem.ends, problem.is_root, preferred)


def lightest(problem: ForestProblem) -> Ints:
    """Return the lightest forest that reaches every node."""
    return completed(problem, np.empty(0, np.int64))


def distances(problem: ForestProblem, weight: Floats) -> Floats:
    """Return each node's least weight from a substation."""
    return graph_algorithms.shortest_paths(problem, weight, np.flatnonzero(problem.is_root))[0]


def candidates(
    problem: ForestProblem, feeder_capacities: list[float], should_continue: ShouldContinue = always
) -> Iterator[Ints]:
    """Yield the lightest forest, and then other kinds for as long as there is time.

    Those are the shortest paths, the lightest forest that keeps each node with its own substation,
    and the savings method's feeders for each of these capacities.
    """
    yield lightest(problem)
    if not should_continue():
        return
    roots = np.flatnonzero(problem.is_root)
    last_route = graph_algorithms.shortest_paths(problem, problem.length, roots)[1]
    shortest = last_route[last_route >= 0]
    yield shortest
    if not should_continue():
        return

    home = _homes(problem, model.build_forest(problem, shortest), should_continue)
    by_weight = stable_argsort(problem.weight)
    at_home = home[problem.ends[:, 0]] == home[problem.ends[:, 1]]
    home_routes = by_weight[at_home[by_weight]]
    yield completed(problem, home_routes)

    gates = _gates(problem, home_routes)
    for capacity in feeder_capacities:
        if not should_continue():
            return
        feeders = savings.merged_feeders(problem, gates, home, capacity)
        yield completed(problem, np.append(feeders, home_routes))


def _gates(problem: ForestProblem, by_weight: Ints) -> Ints:
    """Return each load's first route to a substation among these, and -1 for other nodes."""
    direct = by_weight[problem.is_root[problem.ends[by_weight]].any(axis=1)]
    heaviest_first = direct[::-1]  # so that the lightest is written last
    gates = np.full(len(problem.is_root), -1)
    gates[problem.ends[heaviest_first, 0]] = heaviest_first
    gates[problem.ends[heaviest_first, 1]] = heaviest_first
    gates[problem.demand[:, LOADS] == 0] = -1
    return gates


def _homes(problem: ForestProblem, shortest: Forest, should_continue: ShouldContinue) -> Ints:
    """Return each node's substation: the nearest, unless that would overload one."""
    roots = np.flatnonzero(problem.is_root)
    nearest = np.arange(len(problem.is_root))
    for node in paced(model.parents_first(shortest)[len(roots) :].tolist()):
        nearest[node] = nearest[shortest.parent[node]]
    overloads = (shortest.flow[roots, KVA] > problem.capacity[roots]).any()
    if not overloads or len(nearest) * len(roots) > MOST_ASSIGNMENTS:
        return nearest
    assigned = _assign_within_capacity(problem, roots, should_continue)
    return nearest if assigned is None else assigned


def _assign_within_capacity(
    problem: ForestProblem, roots: Ints, should_continue: ShouldContinue
) -> Ints | None:
    """Return each node's substation by a transport problem, or None if that is not solved."""
    kva = problem.demand[:, KVA]
    loads = np.flatnonzero(kva > 0)
    distance = np.column_stack(
        [
            graph_algorithms.shortest_paths(problem, problem.length, np.array([root]))[0]
            for root in roots
        ]
    )
    room = np.minimum(problem.capacity[roots], 2 * kva.sum())
    # A margin, where there is room for one, keeps the split loads' rounding within capacity.
    spare_share = max(1 - kva.sum() / (room.sum() or 1), 0)
    room -= np.minimum(2 * kva.max(), room * spare_share)

    unit = kva[loads].mean()
    reachable = np.isfinite(distance[loads])
    cost = np.where(reachable, distance[loads], 0) * kva[loads, None] / unit
    program = Program(lambda _: should_continue())
    share = program.variables(cost, high=reachable, integer=False)
    program.rows(len(loads), (np.arange(len(loads))[:, None], share, 1), low=1, high=1)
    program.rows(
        len(roots), (np.arange(len(roots)), share, kva[loads, None] / unit), high=room / unit
    )
    solution = program.relax(clock.current().seconds_left())
    clock.checkpoint()
    if solution.values is None or not solution.complete:
        return None
    home = roots[(distance - solution.duals[len(loads) :]).argmin(axis=1)]
    home[roots] = roots
    home[loads] = roots[solution.values[share].argmax(axis=1)]
    return home

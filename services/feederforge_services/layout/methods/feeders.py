"""Recombination: the cheapest forest made of feeders that the search has met anywhere."""

from collections.abc import Callable

import numpy as np

from feederforge_services.base import highs
from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.compiling import allocating
from feederforge_services.sites.forests import model, starts
from feederforge_services.sites.forests.model import KVA, LOADS, ForestProblem

MOST_FEEDERS = 40_000
BRANCHED_FEEDERS = 1200  # those with the least reduced cost
NODES = 200


@allocating
def split(problem: ForestProblem, routes: Ints, labels: Ints) -> tuple[Ints, Ints, Floats, Ints]:
    """Each node's feeder, by its first node; and there, a key, its cost if allowed, and its root."""
    forest, size = model.build_forest(problem, routes[routes >= 0]), len(routes)
    head, key, cost = np.full(size, -1), np.zeros(size, np.int64), np.zeros(size)
    for node in forest.paths[0, :size]:
        parent = forest.parent[node]
        if parent >= 0 and forest.flow[node, LOADS]:
            own = head[node] = node if problem.is_root[parent] else head[parent]
            key[own] += labels[node] + labels[parent] * (own == node)
            cost[own] += problem.weight[forest.route[node]]
            too_much = model.excess(forest.flow[node, KVA], problem.feeder_capacity)
            if too_much or forest.drop[own, 1] or forest.lines[node] > problem.max_lines[node]:
                cost[own] = np.inf
    return head, key, cost, forest.parent


class Feeders:
    """The cheapest feeder met for each set of points and substation."""

    def __init__(self, size: int, rng: np.random.Generator) -> None:
        self._labels = rng.integers(2**55, size=size)
        self._known: dict[int, tuple[float, int, Ints, Ints]] = {}

    def collect(self, problem: ForestProblem, forests: Ints) -> None:
        """Each forest gives each node's route to its parent."""
        for routes in forests:
            while len(self._known) > MOST_FEEDERS:
                del self._known[next(iter(self._known))]
            head, keys, costs, parent = split(problem, routes, self._labels)
            for own in np.flatnonzero(keys).tolist():
                if costs[own] < self._known.get(keys[own], (np.inf,))[0]:
                    nodes = np.flatnonzero(head == own)
                    self._known[keys[own]] = costs[own], parent[own], nodes, routes[nodes]

    def best(
        self, problem: ForestProblem, to_beat: float, carry_on: Callable[[], bool]
    ) -> Ints | None:
        known = list(self._known.values())
        if not known:
            return None
        program, taken, unit = _partition(problem, known, carry_on)
        relaxed = program.relax()
        if not relaxed.complete or not relaxed.bound * unit < to_beat:
            return None
        promising = np.argsort(relaxed.reduced_costs, kind="stable")[:BRANCHED_FEEDERS]
        promising = promising[(relaxed.bound + relaxed.reduced_costs[promising]) * unit <= to_beat]
        known = [known[i] for i in promising]
        program, taken, _ = _partition(problem, known, carry_on)
        values = program.solve(nodes=NODES).values
        if values is None:
            return None
        routes = [known[i][3] for i in np.flatnonzero(values[taken] > 0.5)]
        return starts.completed(problem, np.concatenate([np.empty(0, int), *routes]))


def _partition(
    problem: ForestProblem, known: list[tuple[float, int, Ints, Ints]], carry_on: Callable[[], bool]
) -> tuple[highs.Program, Ints, float]:
    costs, roots, members, _ = zip(*known, strict=True)
    program, size, unit = highs.Program(lambda _: carry_on()), len(problem.is_root), max(costs) or 1
    taken = program.variables(np.array(costs) / unit)
    nodes, owner = np.concatenate(members), np.repeat(taken, list(map(len, members)))
    program.rows(size, (nodes, owner, 1), low=problem.demand[:, LOADS], high=1)
    kva, mean = np.bincount(owner, problem.demand[nodes, KVA]), model.mean_kva(problem)
    program.rows(size, (roots, taken, kva / mean), high=problem.capacity / mean)
    program.rows(size, (roots, taken, 1), high=np.minimum(problem.max_lines, size))
    return program, taken, unit

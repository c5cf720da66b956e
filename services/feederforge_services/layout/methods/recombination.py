"""Recombination: the cheapest forest made of feeders that the search has met anywhere."""

import math
from typing import NamedTuple

import numpy as np

from feederforge_services.base import highs
from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.compiling import allocating
from feederforge_services.sites.forests import model, starts
from feederforge_services.sites.forests.model import KVA, LOADS, ForestProblem
from feederforge_services.solving.run import Run

MOST_FEEDERS = 40_000
BRANCHED_FEEDERS = 1200  # those with the least reduced cost
BRANCHING_NODES = 200


class _Feeder(NamedTuple):
    cost: float
    substation: int
    nodes: Ints
    routes: Ints


class FeederPool:
    """The cheapest feeder met for each set of nodes and substation."""

    def __init__(self, size: int, rng: np.random.Generator) -> None:
        self._labels = rng.integers(2**55, size=size)  # a set's key is the sum of its labels
        self._feeders: dict[int, _Feeder] = {}

    def collect(self, problem: ForestProblem, forests: Ints) -> None:
        """Keep the feeders of these forests. Each row gives every node's route to its parent."""
        for routes in forests:
            while len(self._feeders) > MOST_FEEDERS:
                del self._feeders[next(iter(self._feeders))]
            head_of, keys, costs, parent = _split(problem, routes, self._labels)
            for head in np.flatnonzero(keys).tolist():
                known = self._feeders.get(keys[head])
                if costs[head] < (known.cost if known else math.inf):
                    nodes = np.flatnonzero(head_of == head)
                    feeder = _Feeder(costs[head], parent[head], nodes, routes[nodes])
                    self._feeders[keys[head]] = feeder

    def best_forest(self, problem: ForestProblem, cost_to_beat: float, run: Run) -> Ints | None:
        """Return the routes of the cheapest forest that set partitioning finds, if any."""
        feeders = list(self._feeders.values())
        if not feeders:
            return None
        program, _, cost_unit = _partitioning(problem, feeders, run)
        relaxed = program.relax(run.search_seconds_left())
        if not relaxed.complete or not relaxed.bound * cost_unit < cost_to_beat:
            return None
        promising = np.argsort(relaxed.reduced_costs, kind="stable")[:BRANCHED_FEEDERS]
        least_cost_with = (relaxed.bound + relaxed.reduced_costs[promising]) * cost_unit
        feeders = [feeders[i] for i in promising[least_cost_with <= cost_to_beat]]

        program, taken, _ = _partitioning(problem, feeders, run)
        values = program.solve(run.search_seconds_left(), nodes=BRANCHING_NODES).values
        if values is None:
            return None
        routes = [feeders[i].routes for i in np.flatnonzero(values[taken] > 0.5)]
        return starts.completed(problem, np.concatenate([np.empty(0, int), *routes]))


def _partitioning(
    problem: ForestProblem, feeders: list[_Feeder], run: Run
) -> tuple[highs.Program, Ints, float]:
    """Return the program that feeds each load once, its variables, and its unit of cost."""
    costs, substations, members, _ = zip(*feeders, strict=True)
    size = len(problem.is_root)
    cost_unit = max(costs) or 1
    program = highs.Program(lambda _: run.should_continue())
    taken = program.variables(highs.scaled_costs(costs, cost_unit))
    nodes = np.concatenate(members)
    feeder_of = np.repeat(taken, [len(of_feeder) for of_feeder in members])
    program.rows(size, (nodes, feeder_of, 1), low=problem.demand[:, LOADS], high=1)

    kva = np.bincount(feeder_of, problem.demand[nodes, KVA])
    kva_unit = model.mean_kva(problem)
    program.rows(size, (substations, taken, kva / kva_unit), high=problem.capacity / kva_unit)
    program.rows(size, (substations, taken, 1), high=np.minimum(problem.max_lines, size))
    return program, taken, cost_unit


@allocating
def _split(problem: ForestProblem, routes: Ints, labels: Ints) -> tuple[Ints, Ints, Floats, Ints]:
    """Return each node's feeder, as its first node; there, a key and a cost; and the parents.

    The cost of a feeder that breaks a limit is infinite.
    """
    size = len(routes)
    forest = model.build_forest(problem, routes[routes >= 0])
    head_of = np.full(size, -1)
    key = np.zeros(size, np.int64)
    cost = np.zeros(size)
    for node in forest.paths[0, :size]:
        parent = forest.parent[node]
        if parent < 0 or forest.flow[node, LOADS] == 0:
            continue
        if problem.is_root[parent]:
            head_of[node] = node
            key[node] = labels[parent]
        else:
            head_of[node] = head_of[parent]
        head = head_of[node]
        key[head] += labels[node]
        cost[head] += problem.weight[forest.route[node]]
        if (
            model.excess(forest.flow[node, KVA], problem.feeder_capacity)
            or forest.drop[head, model.FEEDER_EXCESS]
            or forest.lines[node] > problem.max_lines[node]
        ):
            cost[head] = np.inf
    return head_of, key, cost, forest.parent


def compile_all() -> None:
    _split(model.tiny_problem(), np.array([-1, 0]), np.ones(2, np.int64))

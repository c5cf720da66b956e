"""Branch exchanges: add a route to a forest, and drop a line on the loop that it closes.

`trace_loop` lists the ways up from both ends of the new route, in paths[MOVED] and paths[FEEDING].
An exchange drops the line above paths[MOVED, cut]. All that lay beyond that line is then fed
through the new route, from paths[FEEDING, 0].
"""

from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Floats
from feederforge_services.base.compiling import inlined, step
from feederforge_services.sites.forests import model
from feederforge_services.sites.forests.model import (
    KVA,
    Forest,
    ForestProblem,
    excess,
    flow_at,
    line_cost,
)

MOVED, FEEDING = range(2)  # the sides of a loop, as rows of Forest.paths


class Loop(NamedTuple):
    """How many nodes each side's way up has, its substation included, and how many they share."""

    moved: int
    feeding: int
    shared: int  # 0: two substations; 1: two feeders of one substation; more: one feeder


@inlined
def _climb(forest: Forest, side: int, node: int) -> int:
    """List the way from a node to its substation, and return how many nodes it has."""
    count = 0
    while node >= 0:
        forest.paths[side, count] = node
        node = forest.parent[node]
        count += 1
    return count


@inlined
def trace_loop(forest: Forest, moved_end: int, feeding_end: int) -> Loop:
    """List the loop that a route between two nodes would close."""
    moved = _climb(forest, MOVED, moved_end)
    feeding = _climb(forest, FEEDING, feeding_end)
    shared = 0
    while shared < min(moved, feeding) and (
        forest.paths[MOVED, moved - 1 - shared] == forest.paths[FEEDING, feeding - 1 - shared]
    ):
        shared += 1
    return Loop(moved, feeding, shared)


@inlined
def within_one_feeder(loop: Loop) -> bool:
    return loop.shared >= 2


@inlined
def change_in_cost(
    problem: ForestProblem, forest: Forest, loop: Loop, route: int, cut: int, whole_loop: bool
) -> float:
    """Return what an exchange would add to the cost.

    Without conductors or junctions, the loop's other lines cost the same whatever they carry, so
    `whole_loop` may be false.
    """
    top = forest.paths[MOVED, cut]
    moved = flow_at(forest, top)
    change = line_cost(problem, route, moved) - line_cost(problem, forest.route[top], moved)
    if not whole_loop:
        return change
    for side in range(2):
        length = loop.feeding if side == FEEDING else loop.moved
        for i in range(length - max(loop.shared, 1)):
            node = forest.paths[side, i]
            if node == top:
                continue
            before = flow_at(forest, node)
            if side == FEEDING:
                after = model.plus(before, moved)
            elif i > cut:
                after = model.minus(before, moved)
            else:  # its flow turns round
                after = model.minus(moved, before)
            change += line_cost(problem, forest.route[node], after)
            change -= line_cost(problem, forest.route[node], before)
    return change


@inlined
def with_capacity_penalties(
    problem: ForestProblem, forest: Forest, loop: Loop, cut: int, penalty: Floats, change: float
) -> float:
    """Add to an exchange's change in cost that in the penalties on feeders and substations."""
    if within_one_feeder(loop):
        return change
    moved_kva = forest.flow[forest.paths[MOVED, cut], KVA]
    for side in range(2):
        length = loop.feeding if side == FEEDING else loop.moved
        added = moved_kva if side == FEEDING else -moved_kva
        kva = forest.flow[forest.paths[side, length - 2], KVA] if length > 1 else 0.0
        change += penalty[model.FEEDERS] * _added_excess(kva, added, problem.feeder_capacity)
        if loop.shared == 0:
            root = forest.paths[side, length - 1]
            kva = forest.flow[root, KVA]
            change += penalty[model.STATIONS] * _added_excess(kva, added, problem.capacity[root])
    return change


@inlined
def _added_excess(kva: float, added: float, limit: float) -> float:
    return excess(kva + added, limit) - excess(kva, limit)


@step
def exchange(problem: ForestProblem, forest: Forest, loop: Loop, route: int, cut: int) -> None:
    """Make an exchange on the loop that was traced last, and keep the tally up to date."""
    paths = forest.paths
    top = paths[MOVED, cut]
    _tally_loop(problem, forest, loop, sign=-1)
    model.set_used(problem, forest, forest.route[top], used=False)

    flow = forest.flow
    for column in range(model.FLOW_COLUMNS):
        moved = flow[top, column]
        for i in range(loop.feeding - loop.shared):
            flow[paths[FEEDING, i], column] += moved
        for i in range(cut + 1, loop.moved - loop.shared):
            flow[paths[MOVED, i], column] -= moved
        for i in range(cut, 0, -1):
            flow[paths[MOVED, i], column] = moved - flow[paths[MOVED, i - 1], column]
        flow[paths[MOVED, 0], column] = moved
    for i in range(cut, 0, -1):
        former_child = paths[MOVED, i - 1]
        model.set_parent(forest, paths[MOVED, i], former_child, forest.route[former_child])
    model.set_parent(forest, paths[MOVED, 0], paths[FEEDING, 0], route)
    _tally_loop(problem, forest, loop, sign=1)


@inlined
def _tally_loop(problem: ForestProblem, forest: Forest, loop: Loop, sign: int) -> None:
    for side in range(2):
        length = loop.feeding if side == FEEDING else loop.moved
        for i in range(length - loop.shared):
            model.tally_node(problem, forest, forest.paths[side, i], sign)
    # Above the loop nothing changes, but a feeder's voltage drops are kept at its first node.
    if within_one_feeder(loop) and problem.max_drop < np.inf:
        model.tally_node(problem, forest, forest.paths[MOVED, loop.moved - 2], sign)

"""The savings method of Esau and Williams (1966), for feeders of limited capacity.

It starts with a feeder for each load, and makes the merger that saves most until none fits. A
feeder's gate is its route to the substation.
"""

from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.compiling import entry, inlined
from feederforge_services.base.pacing import slices
from feederforge_services.base.union_find import find_root
from feederforge_services.sites.forests.heap import Heap, empty_heap, pop, push
from feederforge_services.sites.forests.model import KVA, ForestProblem, arc_places, excess, far_end

NODES_PER_PIECE = 20_000
MERGERS_PER_PIECE = 50_000


class _Feeders(NamedTuple):
    group: Ints  # per node, for find_root
    gate: Ints  # per group
    kva: Floats  # per group
    used: Flags  # per route
    lines: Ints  # per node
    mergers: Heap  # arcs, by the change in weight when they were last looked at


def merged_feeders(problem: ForestProblem, gates: Ints, home: Ints, capacity: float) -> Ints:
    """Return the routes of the feeders.

    `home` is each node's substation. `gates` is each load's route there, and -1 for other nodes.
    """
    loads = np.flatnonzero(gates >= 0)
    feeders = _Feeders(
        group=np.arange(len(gates)),
        gate=gates.copy(),
        kva=problem.demand[:, KVA].copy(),
        used=np.zeros(len(problem.ends), bool),
        lines=(gates >= 0).astype(np.int64),
        mergers=empty_heap(len(problem.arcs)),
    )
    feeders.used[gates[loads]] = True
    for piece in slices(len(loads), NODES_PER_PIECE):
        _list_mergers(problem, feeders, home, loads[piece])
    while not _merge(problem, feeders, capacity):
        checkpoint()
    return np.flatnonzero(feeders.used)


@entry
def _list_mergers(problem: ForestProblem, feeders: _Feeders, home: Ints, loads: Ints) -> None:
    for load in loads:
        for place in arc_places(problem, load):
            arc = problem.arcs[place]
            other = far_end(problem, arc)
            change = problem.weight[arc >> 1] - problem.weight[feeders.gate[load]]
            if change < 0 and feeders.gate[other] >= 0 and home[other] == home[load]:
                push(feeders.mergers, change, arc)


@entry
def _merge(problem: ForestProblem, feeders: _Feeders, capacity: float) -> bool:
    """Try the next mergers. Return whether none is left."""
    for _ in range(MERGERS_PER_PIECE):
        if feeders.mergers.size[0] == 0:
            return True
        promised, arc = pop(feeders.mergers)
        joining = find_root(feeders.group, far_end(problem, arc ^ 1))
        joined = find_root(feeders.group, far_end(problem, arc))
        if joining == joined or excess(feeders.kva[joining] + feeders.kva[joined], capacity):
            continue
        change = problem.weight[arc >> 1] - problem.weight[feeders.gate[joining]]
        if change > promised:
            if change < 0:
                push(feeders.mergers, change, arc)
        elif _replace_gate(problem, feeders, feeders.gate[joining], arc):
            feeders.group[joining] = joined
            feeders.kva[joined] += feeders.kva[joining]
    return False


@inlined
def _replace_gate(problem: ForestProblem, feeders: _Feeders, gate: int, arc: int) -> bool:
    """Build an arc in place of a gate, unless it crosses a line or is one too many at a node."""
    route = arc >> 1
    node = far_end(problem, arc ^ 1)
    other = far_end(problem, arc)
    head = problem.ends[gate, 1 if problem.is_root[problem.ends[gate, 0]] else 0]
    other_lines_at_node = feeders.lines[node] - 1 if head == node else feeders.lines[node]
    if other_lines_at_node >= problem.max_lines[node]:
        return False
    if feeders.lines[other] >= problem.max_lines[other]:
        return False
    for i in range(problem.crossing_starts[route], problem.crossing_starts[route + 1]):
        if feeders.used[problem.crossings[i]] and problem.crossings[i] != gate:
            return False
    feeders.used[gate] = False
    feeders.used[route] = True
    feeders.lines[head] -= 1
    feeders.lines[node] += 1
    feeders.lines[other] += 1
    return True

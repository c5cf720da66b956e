"""Spanning trees and shortest paths. Routes may be free, and may run in parallel."""

from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.compiling import allocating, entry
from feederforge_services.base.pacing import slices
from feederforge_services.base.union_find import find_root
from feederforge_services.sites.forests.heap import Heap, heap_of, pop, push
from feederforge_services.sites.forests.model import ForestProblem, arc_places, far_end

NODES_PER_PIECE = 50_000
PAIRS_PER_PIECE = 20_000_000


@allocating
def spanning(ends: Ints, is_root: Flags, preferred: Ints) -> Ints:
    """Take each route in this order unless it closes a loop or joins two substations (Kruskal)."""
    group = np.where(is_root, is_root.argmax(), np.arange(len(is_root)))
    taken = np.empty(len(is_root) - is_root.sum(), np.int64)
    count = 0
    for route in preferred:
        if count == len(taken):
            break
        a = find_root(group, ends[route, 0])
        b = find_root(group, ends[route, 1])
        if a != b:
            group[a] = b
            taken[count] = route
            count += 1
    return taken[:count]


def shortest_paths(problem: ForestProblem, weight: Floats, sources: Ints) -> tuple[Floats, Ints]:
    """Return each node's distance from these substations, and its last route there (Dijkstra)."""
    distance = np.full(len(problem.is_root), np.inf)
    distance[sources] = 0
    last_route = np.full(len(problem.is_root), -1)
    heap = heap_of(sources, capacity=len(sources) + len(problem.arcs))
    while heap.size[0]:
        checkpoint()
        _settle_nodes(problem, weight, heap, distance, last_route)
    return distance, last_route


@entry
def _settle_nodes(
    problem: ForestProblem, weight: Floats, heap: Heap, distance: Floats, last_route: Ints
) -> None:
    for _ in range(NODES_PER_PIECE):
        if heap.size[0] == 0:
            return
        reached, node = pop(heap)
        if reached > distance[node]:
            continue
        for place in arc_places(problem, node):
            arc = problem.arcs[place]
            other = far_end(problem, arc)
            further = reached + weight[arc >> 1]
            if further < distance[other] and not problem.is_root[other]:
                distance[other] = further
                last_route[other] = arc >> 1
                push(heap, further, other)


class _Waiting(NamedTuple):
    """The nodes that Prim's tree has yet to reach. They fill the start of each array."""

    node: Ints
    x: Floats
    y: Floats
    potential: Floats
    weight: Floats  # of its lightest route into the tree
    parent: Ints  # at the other end of that


def straight_tree(
    xy: Floats, is_root: Flags, to_root: Floats, potential: Floats, rate: float
) -> Ints:
    """Return each node's parent in the lightest tree on all straight routes (Prim).

    A route weighs `rate` times its length, less the difference in potential between its ends.
    One to a substation weighs `to_root`, and gives the parent -1.
    """
    nodes = np.flatnonzero(~is_root)
    waiting = _Waiting(
        nodes, xy[nodes, 0], xy[nodes, 1], potential[nodes], to_root[nodes], np.full(len(nodes), -1)
    )
    parent = np.full(len(is_root), -1)
    for piece in slices(len(nodes), max(PAIRS_PER_PIECE // len(xy), 1)):
        _join_nodes(waiting, piece.start, piece.stop, rate, parent)
    return parent


@entry
def _join_nodes(waiting: _Waiting, start: int, stop: int, rate: float, parent: Ints) -> None:
    for joined in range(start, stop):
        last = len(waiting.node) - 1 - joined
        best = waiting.weight[: last + 1].argmin()
        node = waiting.node[best]
        x = waiting.x[best]
        y = waiting.y[best]
        potential = waiting.potential[best]
        parent[node] = waiting.parent[best]

        waiting.node[best] = waiting.node[last]
        waiting.x[best] = waiting.x[last]
        waiting.y[best] = waiting.y[last]
        waiting.potential[best] = waiting.potential[last]
        waiting.weight[best] = waiting.weight[last]
        waiting.parent[best] = waiting.parent[last]
        for i in range(last):
            length = np.sqrt((waiting.x[i] - x) ** 2 + (waiting.y[i] - y) ** 2)
            weight = rate * length - abs(waiting.potential[i] - potential)
            if weight < waiting.weight[i]:
                waiting.weight[i] = weight
                waiting.parent[i] = node

"""Textbook algorithms on a problem's routes. Routes may be free, and may run in parallel."""

import heapq

import numpy as np

from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.base.compiling import allocating, inlined
from feederforge_services.sites.forests.model import KVA, LOADS, Problem, over


@inlined
def find(group: Ints, node: int) -> int:
    while group[node] != node:
        group[node] = node = group[group[node]]
    return node


@allocating
def spanning(ends: Ints, is_root: Flags, preferred: Ints) -> Ints:
    """Kruskal: take each route in this order unless it closes a loop or joins two substations."""
    group = np.where(is_root, is_root.argmax(), np.arange(len(is_root)))
    taken, count = np.empty(len(is_root), np.int64), 0
    for route in preferred:
        a, b = find(group, ends[route, 0]), find(group, ends[route, 1])
        if a != b:
            group[a], taken[count] = b, route
            count += 1
    return taken[:count]


@allocating
def shortest_paths(problem: Problem, weight: Floats, sources: Ints) -> tuple[Floats, Ints]:
    """Dijkstra: each node's distance from these substations, and its last route there."""
    distance, last = np.full(len(problem.is_root), np.inf), np.full(len(problem.is_root), -1)
    distance[sources] = 0
    heap = [(0.0, source) for source in sources]
    while heap:
        reached, node = heapq.heappop(heap)
        if reached > distance[node]:
            continue
        for arc in problem.arcs[problem.arc_starts[node] : problem.arc_starts[node + 1]]:
            other, further = problem.ends[arc >> 1, 1 - (arc & 1)], reached + weight[arc >> 1]
            if further < distance[other] and not problem.is_root[other]:
                distance[other], last[other] = further, arc >> 1
                heapq.heappush(heap, (further, other))
    return distance, last


@allocating
def savings(problem: Problem, gates: Ints, home: Ints, capacity: float) -> Ints:
    """Esau and Williams (1966): from a feeder for each load, make the best merger until none fits.

    `gates` is each load's route to its substation, and -1 for other nodes.
    """
    ends, weight, size = problem.ends, problem.weight, len(gates)
    group, gate, load = np.arange(size), gates.copy(), problem.demand[:, KVA].copy()
    used, lines = np.zeros(len(ends), np.bool_), np.zeros(size, np.int64)
    heap = [(0.0, 0)][:0]
    for node in np.flatnonzero(gates >= 0):
        used[gates[node]], lines[node] = True, 1
        for arc in problem.arcs[problem.arc_starts[node] : problem.arc_starts[node + 1]]:
            other = ends[arc >> 1, 1 - (arc & 1)]
            if gates[other] >= 0 and home[other] == home[node]:
                heap.append((weight[arc >> 1] - weight[gates[node]], arc))
    heapq.heapify(heap)
    while heap and heap[0][0] < 0:
        promised, arc = heapq.heappop(heap)
        route, node, other = arc >> 1, ends[arc >> 1, arc & 1], ends[arc >> 1, 1 - (arc & 1)]
        a, b = find(group, node), find(group, other)
        if a == b or over(load[a] + load[b], capacity):
            continue
        change = weight[route] - weight[gate[a]]
        if change > promised:
            heapq.heappush(heap, (change, arc))
            continue
        head = ends[gate[a], 1] if problem.is_root[ends[gate[a], 0]] else ends[gate[a], 0]
        fits = lines[other] < problem.max_lines[other]
        fits &= lines[node] - (head == node) < problem.max_lines[node]
        for i in range(problem.crossing_starts[route], problem.crossing_starts[route + 1]):
            fits &= not used[problem.crossings[i]] or problem.crossings[i] == gate[a]
        if fits:
            used[gate[a]], used[route], group[a] = False, True, b
            load[b] += load[a]
            lines[head] -= 1
            lines[node] += 1
            lines[other] += 1
    return np.flatnonzero(used)


@allocating
def straight_tree(
    xy: Floats, is_root: Flags, to_root: Floats, potential: Floats, rate: float
) -> Ints:
    """Prim on every straight route, in linear memory. Return each node's parent; -1 for a root.

    A route weighs `rate` times its length, less the difference in potential between its ends.
    """
    left = np.flatnonzero(~is_root)
    x, y, level, key = xy[left, 0], xy[left, 1], potential[left], to_root[left]
    above, parent = np.full(len(left), -1), np.full(len(is_root), -1)
    for count in range(len(left) - 1, -1, -1):
        i = key[: count + 1].argmin()
        node, own_x, own_y, own_level = left[i], x[i], y[i], level[i]
        parent[node] = above[i]
        left[i], x[i], y[i], level[i] = left[count], x[count], y[count], level[count]
        key[i], above[i] = key[count], above[count]
        for j in range(count):
            length = np.sqrt((x[j] - own_x) ** 2 + (y[j] - own_y) ** 2)
            weight = rate * length - abs(level[j] - own_level)
            if weight < key[j]:
                key[j], above[j] = weight, node
    return parent


@allocating
def dual_ascent(problem: Problem, steps: int) -> float:
    """Wong (1984): a bound on the weight of a tree that reaches every load, junctions allowed.

    It is valid wherever it stops, so it looks at no more than `steps` arcs.
    """
    ends, size = problem.ends, len(problem.is_root)
    rest = np.repeat(problem.weight, 2)  # of the way in along each arc
    seen, inside, stamp, bound = np.zeros(size, np.int64), np.empty(size, np.int64), 0, 0.0
    active = problem.demand[:, LOADS] > 0
    heap = [(0, node) for node in np.flatnonzero(active)]
    while heap and steps > 0:
        load = heapq.heappop(heap)[1]
        stamp += 1
        inside[0], seen[load], count, done = load, stamp, 1, 0
        while done < count and active[load]:
            node, done = inside[done], done + 1
            for arc in problem.arcs[problem.arc_starts[node] : problem.arc_starts[node + 1]]:
                other, steps = ends[arc >> 1, 1 - (arc & 1)], steps - 1
                if rest[arc] == 0 and seen[other] != stamp:
                    active[load] &= not (problem.is_root[other] or active[other])
                    inside[count], seen[other] = other, stamp
                    count += 1
        if active[load]:
            cut = [
                arc
                for node in inside[:count]
                for arc in problem.arcs[problem.arc_starts[node] : problem.arc_starts[node + 1]]
                if seen[ends[arc >> 1, 1 - (arc & 1)]] != stamp
            ]
            least = min([rest[arc] for arc in cut])
            for arc in cut:
                rest[arc] -= least
            bound += least
            heapq.heappush(heap, (len(cut), load))
    return bound

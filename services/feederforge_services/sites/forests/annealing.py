"""Simulated annealing on a forest, one patch of the map at a time.

A move adds a route and drops a line on the loop that it closes. Limits are soft while a patch is
annealed, and the forest is then wound back to the best state on the way, so it never gets worse.
"""

import numpy as np

from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.compiling import allocating, inlined, step
from feederforge_services.sites.forests import model
from feederforge_services.sites.forests.model import COST, KVA, LOADS, Forest, Problem, over, price

NEAR_ARCS = 10
SMALL_FEEDER = 30  # loads
STAGES = 40


@inlined
def _draw(seed: Ints) -> float:
    """Uniform on (0, 1], by a 64-bit linear congruence: numpy's is several times slower."""
    seed[0] = seed[0] * 6364136223846793005 + 1442695040888963407
    return (((seed[0] >> 32) & 0xFFFFFFFF) + 1) / 4294967296.0


@inlined
def _pick(seed: Ints, count: int) -> int:
    return int((1 - _draw(seed)) * count)


@inlined
def _far_end(problem: Problem, arc: int) -> int:
    return problem.ends[arc >> 1, 1 - (arc & 1)]


@inlined
def _climb(forest: Forest, side: int, node: int) -> int:
    """List the way from a node to its substation, and return how many nodes it has."""
    count = 0
    while node >= 0:
        forest.paths[side, count] = node
        node, count = forest.parent[node], count + 1
    return count


@inlined
def _trace(forest: Forest, a: int, b: int) -> tuple[int, int, int]:
    """The lengths of both ends' ways up, and how many nodes those share."""
    first, second, shared = _climb(forest, 0, a), _climb(forest, 1, b), 0
    paths = forest.paths
    while shared < min(first, second) and (
        paths[0, first - 1 - shared] == paths[1, second - 1 - shared]
    ):
        shared += 1
    return first, second, shared


@inlined
def _estimate(
    problem: Problem, forest: Forest, route: int, cut: int, lengths: tuple[int, int, int],
    penalty: Floats,
) -> tuple[float, float]:  # fmt: skip
    """A move's change in cost, without and with the penalties on capacity. It is not made."""
    first, second, shared = lengths
    paths, flow, top = forest.paths, forest.flow, forest.paths[0, cut]
    change = price(problem, route, flow, top, 1, top, 0)
    change -= price(problem, forest.route[top], flow, top, 1, top, 0)
    # Without conductors or junctions, the other lines cost the same whatever they carry.
    if penalty[COST]:
        for side in range(2):
            for i in range(lengths[side] - max(shared, 1)):
                node = paths[side, i]
                if node != top:
                    own, moved = (1, 1) if side else (1, -1) if i > cut else (-1, 1)
                    change += price(problem, forest.route[node], flow, node, own, top, moved)
                    change -= price(problem, forest.route[node], flow, node, 1, top, 0)
    cost = change
    for side in range(2 * (shared < 2)):
        kva, length = flow[top, KVA] * (2 * side - 1), second if side else first
        load = flow[paths[side, length - 2], KVA] if length > 1 else 0.0
        limit = problem.feeder_capacity
        change += penalty[model.FEEDERS] * (over(load + kva, limit) - over(load, limit))
        if shared == 0:
            root = paths[side, length - 1]
            load, limit = flow[root, KVA], problem.capacity[root]
            change += penalty[model.STATIONS] * (over(load + kva, limit) - over(load, limit))
    return cost, change


@step
def _move(
    problem: Problem, forest: Forest, route: int, cut: int, lengths: tuple[int, int, int]
) -> None:
    """Drop the line above paths[0, cut], and feed paths[0, 0] from paths[1, 0] by the route."""
    first, second, shared = lengths
    paths, flow, top = forest.paths, forest.flow, forest.paths[0, cut]
    # Above the loop nothing changes, but a feeder's voltage drops are kept at its first node.
    head = paths[0, first - 2] if shared >= 2 and problem.max_drop < np.inf else -1
    for sign in (-1, 1):
        for side in range(2):
            for i in range((second if side else first) - shared):
                model.account(problem, forest, paths[side, i], sign)
        if head >= 0:
            model.account(problem, forest, head, sign)
        if sign > 0:
            return
        model.use(problem, forest, forest.route[top], False)
        for kind in range(4):
            moved = flow[top, kind]
            for i in range(second - shared):
                flow[paths[1, i], kind] += moved
            for i in range(cut + 1, first - shared):
                flow[paths[0, i], kind] -= moved
            for i in range(cut, 0, -1):
                flow[paths[0, i], kind] = moved - flow[paths[0, i - 1], kind]
            flow[paths[0, 0], kind] = moved
        for i in range(cut, 0, -1):
            model.hang(forest, paths[0, i], paths[0, i - 1], forest.route[paths[0, i - 1]])
        model.hang(forest, paths[0, 0], paths[1, 0], route)


@inlined
def _undo(problem: Problem, forest: Forest, journal: Ints, entry: int) -> None:
    route, top, end = journal[entry, 0], journal[entry, 1], journal[entry, 2]
    lengths = _trace(forest, top, problem.ends[route, 0] + problem.ends[route, 1] - top)
    cut = 0
    while forest.paths[0, cut] != end:
        cut += 1
    _move(problem, forest, route, cut, lengths)


@inlined
def _idle_way(problem: Problem, forest: Forest, side: int) -> tuple[int, float]:
    """How many junctions at the start of a path carry nothing, and the weight of their routes."""
    count, weight = 0, 0.0
    while True:
        node = forest.paths[side, count]
        if forest.flow[node, LOADS] > 0 or problem.is_root[node]:
            return count, weight
        count, weight = count + 1, weight + problem.weight[forest.route[node]]


@inlined
def _penalties(forest: Forest, penalty: Floats, start: int) -> float:
    total = 0.0
    for kind in range(start, model.TALLIES):
        total += penalty[kind] * forest.tally[kind]
    return total


@inlined
def _choose_arc(problem: Problem, node: int, seed: Ints) -> int:
    start, to_roots = problem.arc_starts[node], problem.root_arcs[node]
    others, draw = problem.arc_starts[node + 1] - start - to_roots, _draw(seed)
    if to_roots and (draw < 0.1 or not others):
        return problem.arcs[start + _pick(seed, to_roots if draw < 0.03 or not others else 1)]
    reach = others if draw > 0.9 else min(others, NEAR_ARCS * (2 if draw > 0.7 else 1))
    return problem.arcs[start + to_roots + _pick(seed, reach)]


@inlined
def _merit(forest: Forest, penalty: Floats) -> float:
    return forest.tally[COST] + _penalties(forest, penalty, 1)


@inlined
def _make(
    problem: Problem, forest: Forest, route: int, cut: int, lengths: tuple[int, int, int],
    journal: Ints, entry: int,
) -> None:  # fmt: skip
    top = forest.paths[0, cut]
    journal[entry, 0], journal[entry, 1] = forest.route[top], top
    journal[entry, 2] = forest.paths[0, 0]
    _move(problem, forest, route, cut, lengths)


@inlined
def _relieve(
    problem: Problem, forest: Forest, head: int, arrival: int, slack: float,
    penalty: Floats, journal: Ints, entry: int,
) -> bool:  # fmt: skip
    """Make the best move that takes an overloaded feeder's excess away, if it is within slack."""
    excess = forest.flow[head, KVA] - problem.feeder_capacity
    members, count, done = forest.paths[2], 1, 0
    forest.mark[-1] += 1
    members[0] = head
    while done < count:
        forest.mark[members[done]] = forest.mark[-1]
        child, done = forest.family[members[done], 0], done + 1
        while child >= 0:
            members[count] = child
            count += forest.flow[child, LOADS] > 0
            child = forest.family[child, 1]
    best_arc, best_cut = -1, 0
    for i in range(1, count):
        a, top, cut = members[i], members[i], 0
        while forest.flow[top, KVA] < excess * (1 - model.ROUNDING) and top != head:
            top, cut = forest.parent[top], cut + 1
        if top == head or forest.route[top] == arrival:
            continue
        start = problem.arc_starts[a] + problem.root_arcs[a]
        relief = penalty[model.FEEDERS] * excess + problem.weight[forest.route[top]]
        for j in range(start, min(start + NEAR_ARCS, problem.arc_starts[a + 1])):
            route, b = problem.arcs[j] >> 1, _far_end(problem, problem.arcs[j])
            if not penalty[COST] and problem.weight[route] - relief > slack:
                break
            if forest.mark[b] != forest.mark[-1] and forest.route[b] != route:
                lengths = _trace(forest, a, b)
                if lengths[2] >= 2:  # an unused junction of this very feeder
                    continue
                change = _estimate(problem, forest, route, cut, lengths, penalty)[1]
                if change < slack:
                    slack, best_arc, best_cut = change, problem.arcs[j], cut
    if best_arc >= 0:
        lengths = _trace(forest, _far_end(problem, best_arc ^ 1), _far_end(problem, best_arc))
        _make(problem, forest, best_arc >> 1, best_cut, lengths, journal, entry)
    return best_arc >= 0


@inlined
def _try(
    problem: Problem, forest: Forest, a: int, slack: float, rate: float,
    penalty: Floats, journal: Ints, entry: int, seed: Ints,
) -> int:  # fmt: skip
    """Propose a move at a node, and keep it if it worsens things by less than the slack.

    A move that overloads a small feeder may be followed by one that relieves it. Return how many
    were kept.
    """
    arc = _choose_arc(problem, a, seed)
    route, b = arc >> 1, _far_end(problem, arc)
    if forest.route[a] == route or forest.route[b] == route:
        return 0
    lengths = _trace(forest, a, b)
    choices, head = lengths[0] - max(lengths[2], 1), -1
    if choices == 0:
        return 0
    idle, way = _idle_way(problem, forest, 0)
    if idle and (idle >= choices or _draw(seed) < 0.5):
        # An unused junction keeps a short way to the lines in use, for a later move to take.
        cut = 0
        if (problem.weight[route] + _idle_way(problem, forest, 1)[1] - way) * rate > slack:
            return 0
    else:
        cut = idle + int((choices - idle) * (1 - _draw(seed)) ** 2)
        cost, change = _estimate(problem, forest, route, cut, lengths, penalty)
        if change - _penalties(forest, penalty, model.LINES) > slack:
            if cost > slack or lengths[2] >= 2 or lengths[1] < 2 or cut == choices - 1:
                return 0
            head = forest.paths[1, lengths[1] - 2]
            kva = forest.flow[head, KVA] + forest.flow[forest.paths[0, cut], KVA]
            if forest.flow[head, LOADS] > SMALL_FEEDER or not over(kva, problem.feeder_capacity):
                return 0
    most, made = _merit(forest, penalty) + slack, 1
    _make(problem, forest, route, cut, lengths, journal, entry)
    if head >= 0:
        rest = most - _merit(forest, penalty)
        made += _relieve(problem, forest, head, route, rest, penalty, journal, entry + 1)
    if _merit(forest, penalty) <= most:
        return made
    for back in range(made - 1, -1, -1):
        _undo(problem, forest, journal, entry + back)
    return 0


@inlined
def _patch(problem: Problem, forest: Forest, centre: int, nodes: Ints) -> int:
    """Fill `nodes` with those around the centre, and return how many there are."""
    forest.mark[-1] += 1
    nodes[0], forest.mark[centre], count, done = centre, forest.mark[-1], 1, 0
    while done < count < len(nodes):
        start = problem.arc_starts[nodes[done]] + problem.root_arcs[nodes[done]]
        for i in range(start, min(start + NEAR_ARCS, problem.arc_starts[nodes[done] + 1])):
            other = _far_end(problem, problem.arcs[i])
            if forest.mark[other] != forest.mark[-1] and count < len(nodes):
                nodes[count], forest.mark[other] = other, forest.mark[-1]
                count += 1
        done += 1
    return count


@allocating
def anneal(
    problem: Problem, forest: Forest, centres: Ints, size: int, moves: int,
    heats: Floats, penalties: Floats, rate: float, kva_unit: float, seed: Ints,
) -> Ints:  # fmt: skip
    """Anneal a patch around each centre, or all nodes if `size` covers them.

    Each patch has a row of `heats` (first and last temperature) and of `penalties` (the last
    price of each limit; for COST, whether a line's cost depends on its flow). `rate` turns a
    weight into a cost. With all nodes, return forest.route as it was after each stage.
    """
    free = np.flatnonzero(~problem.is_root)
    nodes = free if size >= len(free) else np.empty(size, np.int64)
    journal, penalty = np.empty((2 * moves + 2, 3), np.int64), np.empty(model.TALLIES)
    stages = np.empty((STAGES * (size >= len(free)), len(forest.route)), np.int64)
    for number in range(len(centres)):
        count = len(free) if size >= len(free) else _patch(problem, forest, centres[number], nodes)
        least, cheapest = model.violation(problem, forest, kva_unit), forest.tally[COST]
        entries = 0
        for stage in range(STAGES):
            share = stage / (STAGES - 1)
            heat = heats[number, 0] ** (1 - share) * heats[number, 1] ** share
            for kind in range(model.TALLIES):
                penalty[kind] = penalties[number, kind] * 0.3 ** (1 - share)
            for _ in range(moves // STAGES):
                slack, node = -heat * np.log(_draw(seed)), nodes[_pick(seed, count)]
                made = _try(problem, forest, node, slack, rate, penalty, journal, entries, seed)
                if made:
                    entries += made
                    broken = model.violation(problem, forest, kva_unit)
                    if broken < least - model.ROUNDING / 10 or (
                        broken <= least + model.ROUNDING / 10 and forest.tally[COST] <= cheapest
                    ):
                        least, cheapest, entries = broken, forest.tally[COST], 0
            for node in range(len(forest.route) * (len(stages) > 0)):
                stages[stage, node] = forest.route[node]
        for entry in range(entries - 1, -1, -1):
            _undo(problem, forest, journal, entry)
    return stages

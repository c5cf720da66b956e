"""Normally open ties, such that closing one feeds every load again after the loss of any line.

A tie backs the lines on its loop, from either end up to where the load is too much. Ties are
chosen greedily by cost for each newly backed line, upsizing included, on lossless flows.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.base.compiling import allocating, inlined
from feederforge_services.sites.forests import model
from feederforge_services.sites.forests.model import KVA, LOADS, Forest, ForestProblem

NEAR_ARCS = 8
UNBACKED_FACTOR = 10.0  # on the cost, for a line that nothing can back


class Emergency(NamedTuple):
    relief: float  # what a kVA in an outage counts for, against a conductor's normal rating
    max_drop: float


class Backing(NamedTuple):
    cost: float  # of all lines and ties
    tie: Ints  # per node: the route that backs the line above it, or -1
    need: Floats  # per route: the most that it carries in an outage


def candidates(problem: ForestProblem) -> Ints:
    """Each node's routes to substations and to its nearest others."""
    near = problem.ends.ravel()[problem.arcs]
    rank = np.arange(len(near)) - problem.arc_starts[near] - problem.root_arcs[near]
    few = len(problem.is_root) <= 30
    return np.unique(problem.arcs[few | (rank < NEAR_ARCS)] >> 1)


@inlined
def _line(
    problem: ForestProblem, route: int, kva: float, loads: float, need: float
) -> tuple[float, int]:
    if loads == 0 and need == 0:
        return 0.0, 0
    return model.cheapest_conductor(problem, route, kva, 0.0, need)


@inlined
def _transfer(
    problem: ForestProblem, forest: Forest, emergency: Emergency, need: Floats,
    tie: int, lengths: Ints, side: int, cut: int, commit: bool,
) -> float:  # fmt: skip
    """What it costs more to feed paths[side, cut] through the tie. Infinite if it cannot be."""
    flow, rates, other = forest.flow, problem.rates, 1 - side
    moved, shared = flow[forest.paths[side, cut], KVA], lengths[2]
    root = forest.paths[other, lengths[other] - 1]
    if shared == 0 and model.excess(
        (flow[root, KVA] + moved) * emergency.relief, problem.capacity[root]
    ):
        return np.inf
    more, way, drop, least_drop = 0.0, 0.0, 0.0, 0.0
    for i in range(-1, cut + lengths[other] - 1):
        route, kva, loads, during = tie, 0.0, 0.0, moved
        if i >= 0:
            node = forest.paths[side, i] if i < cut else forest.paths[other, i - cut]
            route, kva, loads = forest.route[node], flow[node, KVA], flow[node, LOADS]
            during = moved - kva if i < cut else kva + moved * (i - cut < lengths[other] - shared)
        wanted = max(during * emergency.relief, need[route], 1e-9)
        if wanted > rates[-1, model.MAX_KVA]:
            return np.inf
        cost, k = _line(problem, route, kva, loads, wanted)
        more += cost - _line(problem, route, kva, loads, need[route])[0]
        way += cost
        drop += problem.length[route] * during * rates[k, model.DROP]
        least_drop += problem.length[route] * during * rates[-1, model.DROP]
        if commit:
            need[route] = wanted
    if least_drop > emergency.max_drop:
        return np.inf
    return more + 0.3 * way * max(drop / emergency.max_drop - 1, 0)  # a guess at the upsizing


@inlined
def _trace(problem: ForestProblem, forest: Forest, tie: int, lengths: Ints) -> None:
    for side in range(2):
        node, lengths[side] = problem.ends[tie, side], 0
        while node >= 0:
            forest.paths[side, lengths[side]], node = node, forest.parent[node]
            lengths[side] += 1
    lengths[2] = 0
    while lengths[2] < min(lengths[0], lengths[1]) and (
        forest.paths[0, lengths[0] - 1 - lengths[2]] == forest.paths[1, lengths[1] - 1 - lengths[2]]
    ):
        lengths[2] += 1


@inlined
def _reach(
    problem: ForestProblem, forest: Forest, emergency: Emergency, need: Floats, bare: Flags,
    tie: int, lengths: Ints, side: int,
) -> tuple[float, int, int]:  # fmt: skip
    """The cost of backing a side as far up as can be, how many lines that newly backs, and where."""
    for cut in range(lengths[side] - max(lengths[2], 1) - 1, -1, -1):
        if bare[forest.paths[side, cut]]:
            cost = _transfer(problem, forest, emergency, need, tie, lengths, side, cut, False)
            if cost < np.inf:
                count = 0
                for i in range(cut + 1):
                    count += bare[forest.paths[side, i]]
                return cost, count, cut
    return 0.0, 0, -1


@allocating
def _greedy(
    problem: ForestProblem, forest: Forest, emergency: Emergency, offered: Ints, first: int
) -> Backing:
    """The `first` of the offered ties are used up before any other."""
    forest = Forest(*forest[:9], np.empty_like(forest.paths))
    bare = (forest.flow[:, LOADS] > 0) & ~problem.is_root
    backed_by, need = np.full(len(bare), -1), np.zeros(len(problem.ends))
    lines, lengths, built = (
        forest.lines.copy(),
        np.zeros(3, np.int64),
        np.zeros(len(need), np.bool_),
    )
    # Each tie's last ratio. Ratios mostly rise as lines get backed, so only the least is renewed.
    ratios, total = np.full(len(offered), -1.0), 0.0
    handicap = np.where(np.arange(len(offered)) < first, 1e-9, 1.0)
    while bare.any() and len(offered) and ratios.min() < np.inf:
        for number in np.argsort(ratios):
            tie = offered[number]
            a, b = problem.ends[tie, 0], problem.ends[tie, 1]
            full = lines[a] >= problem.max_lines[a] or lines[b] >= problem.max_lines[b]
            promised, ratios[number] = ratios[number], np.inf
            if promised == np.inf:
                break
            if forest.route[a] == tie or forest.route[b] == tie or (full and not built[tie]):
                continue
            _trace(problem, forest, tie, lengths)
            one, gain, _ = _reach(problem, forest, emergency, need, bare, tie, lengths, 0)
            two, more, _ = _reach(problem, forest, emergency, need, bare, tie, lengths, 1)
            if gain + more:
                twice = (
                    (gain * more > 0) * (not built[tie]) * _line(problem, tie, 0.0, 0.0, 1e-9)[0]
                )
                ratios[number] = (one + two - twice) / (gain + more) * handicap[number]
                if promised >= 0 and ratios[number] <= promised * (1 + 1e-9):
                    break
        number = ratios.argmin()
        if ratios[number] == np.inf:
            break
        tie, ratios[number] = offered[number], np.inf
        _trace(problem, forest, tie, lengths)
        for side in range(2):
            cost, gain, cut = _reach(problem, forest, emergency, need, bare, tie, lengths, side)
            if gain:
                _transfer(problem, forest, emergency, need, tie, lengths, side, cut, True)
                total, built[tie] = total + cost, True
                for node in forest.paths[side, : cut + 1]:
                    if bare[node]:
                        backed_by[node], bare[node] = tie, False
        lines[problem.ends[tie, 0]] += built[tie]
        lines[problem.ends[tie, 1]] += built[tie]
    for node in np.flatnonzero(bare):  # a standby on the line's own route is the last resort
        route, kva = forest.route[node], forest.flow[node, KVA]
        total += UNBACKED_FACTOR * _line(problem, route, kva, 1.0, kva)[0]
    return Backing(total + forest.tally[model.COST], backed_by, need)


def back(problem: ForestProblem, forest: Forest, emergency: Emergency, offered: Ints) -> Backing:
    return _greedy(problem, forest, emergency, offered, 0)


def refined(
    problem: ForestProblem,
    forest: Forest,
    emergency: Emergency,
    offered: Ints,
    carry_on: Callable[[], bool],
) -> Backing:
    """After the greedy choice, drop each tie in turn, and back its lines anew if that is cheaper."""
    best = back(problem, forest, emergency, offered)
    for tie in np.unique(best.tie[best.tie >= 0]).tolist():
        if not carry_on():
            break
        kept = np.setdiff1d(best.tie, [-1, tie])
        others = np.setdiff1d(offered, best.tie)
        tried = _greedy(problem, forest, emergency, np.append(kept, others), len(kept))
        best = min(best, tried, key=lambda backing: backing.cost)
    return best

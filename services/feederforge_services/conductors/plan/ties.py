"""Normally open ties, such that closing one feeds every load again after the loss of any line.

A tie backs the lines on its loop, from either end up to where the load is too much. Ties are
chosen greedily by their cost for each newly backed line, upsizing included, on lossless flows.
A line that no tie can back gets a standby on its own route.

A side of a tie is the way from one of its ends to a substation. A cut is a place on a side: the
line above that node is lost.
"""

import heapq
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.compiling import allocating, inlined, step
from feederforge_services.sites.forests import model
from feederforge_services.sites.forests.model import KVA, LOADS, Forest, ForestProblem

NEAR_ARCS = 8
ALL_ROUTES_UP_TO = 30  # nodes
STANDBY_FACTOR = 10.0  # on a standby's cost, so that a search avoids it
UPSIZING_SHARE = 0.3  # a guess at what a way costs more, if its drop is twice the limit
LEAST_KVA = 1e-9  # marks a route as needed, though it carries nothing
WORK_AT_ONCE = 1_500_000  # nodes traced times options, in one compiled call
REFINING_WORK = 3_000_000  # candidate ties, summed over the tries

UNRATED = -1.0
PREFERRED = 1e-9  # a factor on a tie's rating that puts it before all others


class OutageAllowance(NamedTuple):
    """What lossless flows may reach during an outage."""

    kva_weight: float  # what a kVA then counts for, against a normal rating
    max_drop: float


class Backing(NamedTuple):
    """The ties of a forest."""

    cost: float  # of all lines and ties
    tie: Ints  # per node: the route that backs the line above it; -1 for a standby
    side: Ints  # per node: the end of that route that lies beyond it
    need: Floats  # per route: the most that it carries in an outage


class _Selection(NamedTuple):
    """The state of the greedy choice, between compiled calls."""

    offered: Ints  # routes
    handicap: Floats  # per offered route: a factor on its rating
    rating: Floats  # per offered route: its cost for each newly backed line, when last worked out
    fresh: Flags  # per offered route: whether it has been rated since the last tie was built
    unbacked: Flags  # per node
    tie: Ints
    side: Ints
    need: Floats
    lines: Ints  # per node: how many meet there, ties included
    cost: Floats  # one entry: that of the ties and their upsizing
    sides: Ints  # (2, nodes): the sides of the tie in hand
    lengths: Ints  # of the two sides, and of the part that they share


def candidates(problem: ForestProblem) -> Ints:
    """Return the routes that may become ties: each node's to substations and to its nearest others."""
    if len(problem.is_root) <= ALL_ROUTES_UP_TO:
        return np.arange(len(problem.ends))
    node = problem.ends.ravel()[problem.arcs]
    nearness = np.arange(len(node)) - problem.arc_starts[node] - problem.root_arcs[node]
    return np.unique(problem.arcs[nearness < NEAR_ARCS] >> 1)


def choose(
    problem: ForestProblem,
    forest: Forest,
    allowance: OutageAllowance,
    offered: Ints,
    should_continue: Callable[[], bool],
    *,
    preferred: int = 0,
) -> Backing:
    """Choose ties greedily. The first `preferred` of those offered are used up before any other.

    If `should_continue` says no, the lines that are not backed yet get standbys.
    """
    size = len(problem.is_root)
    selection = _Selection(
        offered=offered,
        handicap=np.where(np.arange(len(offered)) < preferred, PREFERRED, 1.0),
        rating=np.full(len(offered), UNRATED),
        fresh=np.zeros(len(offered), bool),
        unbacked=(forest.flow[:, LOADS] > 0) & ~problem.is_root,
        tie=np.full(size, -1),
        side=np.zeros(size, np.int64),
        need=np.zeros(len(problem.ends)),
        lines=forest.lines.copy(),
        cost=np.zeros(1),
        sides=np.empty((2, size), np.int64),
        lengths=np.zeros(3, np.int64),
    )
    work = WORK_AT_ONCE // len(problem.rates)
    while not _select(problem, forest, allowance, selection, work) and should_continue():
        checkpoint()
    cost = _cost_with_standbys(problem, forest, selection) + forest.tally[model.COST]
    return Backing(cost, selection.tie, selection.side, selection.need)


def refine(
    problem: ForestProblem,
    forest: Forest,
    allowance: OutageAllowance,
    offered: Ints,
    best: Backing,
    should_continue: Callable[[], bool],
) -> Backing:
    """Drop each tie in turn, and back its lines anew if that is cheaper."""
    tries = REFINING_WORK // max(len(offered), 1)
    for tie in np.unique(best.tie[best.tie >= 0])[:tries].tolist():
        if not should_continue():
            break
        kept = np.setdiff1d(best.tie, [-1, tie])
        in_order = np.append(kept, np.setdiff1d(offered, best.tie))
        tried = choose(problem, forest, allowance, in_order, should_continue, preferred=len(kept))
        if tried.cost < best.cost:
            best = tried
    return best


@allocating
def _select(
    problem: ForestProblem,
    forest: Forest,
    allowance: OutageAllowance,
    selection: _Selection,
    work: int,
) -> bool:
    """Go on choosing ties for about this much work. Return whether the choice is complete.

    Ratings mostly rise as lines get backed, so they are renewed from the least up, and only until
    one has not risen.
    """
    rating = selection.rating
    fresh = [number for number in np.flatnonzero(selection.fresh)]  # noqa: C416 (numba)
    stale = [(rating[n], n) for n in np.flatnonzero(~selection.fresh & (rating < np.inf))]
    heapq.heapify(stale)
    unbacked = selection.unbacked.sum()
    while unbacked:
        while stale:
            if work <= 0:
                return False
            former, number = heapq.heappop(stale)
            rating[number] = _rate(problem, forest, allowance, selection, number)
            work -= selection.lengths[0] + selection.lengths[1] + 1
            selection.fresh[number] = True
            fresh.append(number)
            if former >= 0 and rating[number] <= former * (1 + 1e-9):
                break
        for number in fresh:
            selection.fresh[number] = False
            if rating[number] < np.inf:
                heapq.heappush(stale, (rating[number], number))
        fresh.clear()
        if not stale:
            break
        number = heapq.heappop(stale)[1]
        rating[number] = np.inf
        unbacked -= _build(problem, forest, allowance, selection, selection.offered[number])
    return True


@step
def _rate(
    problem: ForestProblem,
    forest: Forest,
    allowance: OutageAllowance,
    selection: _Selection,
    number: int,
) -> float:
    """Return an offered tie's cost for each line that it would newly back. Infinite if none."""
    tie = selection.offered[number]
    for node in problem.ends[tie]:
        if forest.route[node] == tie or selection.lines[node] >= problem.max_lines[node]:
            return np.inf
    _trace(problem, forest, selection, tie)
    first_cost, first_count, _ = _reach(problem, forest, allowance, selection, tie, 0)
    second_cost, second_count, _ = _reach(problem, forest, allowance, selection, tie, 1)
    if first_count + second_count == 0:
        return np.inf
    cost = first_cost + second_cost
    if first_count and second_count:  # each side has paid for the tie itself
        cost -= _line_cost(problem, tie, 0.0, 0.0, LEAST_KVA)[0]
    return cost / (first_count + second_count) * selection.handicap[number]


@step
def _build(
    problem: ForestProblem,
    forest: Forest,
    allowance: OutageAllowance,
    selection: _Selection,
    tie: int,
) -> int:
    """Build a tie, if it backs any line. Return how many it newly backs."""
    _trace(problem, forest, selection, tie)
    backed = 0
    for side in range(2):
        cost, count, cut = _reach(problem, forest, allowance, selection, tie, side)
        if not count:
            continue
        _transfer(problem, forest, allowance, selection, tie, side, cut, True)
        selection.cost[0] += cost
        backed += count
        for node in selection.sides[side, : cut + 1]:
            if selection.unbacked[node]:
                selection.unbacked[node] = False
                selection.tie[node] = tie
                selection.side[node] = side
    if backed:
        for node in problem.ends[tie]:
            selection.lines[node] += 1
    return backed


@inlined
def _trace(problem: ForestProblem, forest: Forest, selection: _Selection, tie: int) -> None:
    """Fill in the sides of a tie, and their lengths."""
    sides = selection.sides
    lengths = selection.lengths
    for side in range(2):
        node = problem.ends[tie, side]
        lengths[side] = 0
        while node >= 0:
            sides[side, lengths[side]] = node
            lengths[side] += 1
            node = forest.parent[node]
    shared = 0
    while shared < min(lengths[0], lengths[1]) and (
        sides[0, lengths[0] - 1 - shared] == sides[1, lengths[1] - 1 - shared]
    ):
        shared += 1
    lengths[2] = shared


@step
def _reach(
    problem: ForestProblem,
    forest: Forest,
    allowance: OutageAllowance,
    selection: _Selection,
    tie: int,
    side: int,
) -> tuple[float, int, int]:
    """Return the cost of backing a side as far up as can be, the lines newly backed, and the cut."""
    nodes = selection.sides[side]
    too_high = selection.lengths[side] - max(selection.lengths[2], 1)
    while too_high > 0 and not selection.unbacked[nodes[too_high - 1]]:
        too_high -= 1

    # A higher cut moves more load, so the highest that works is found by halving.
    works = -1
    tried = too_high - 1
    cost = 0.0
    while works < tried:
        cost_there = _transfer(problem, forest, allowance, selection, tie, side, tried, False)
        if cost_there < np.inf:
            works = tried
            cost = cost_there
        else:
            too_high = tried
        tried = (works + too_high) // 2

    cut = works
    while cut >= 0 and not selection.unbacked[nodes[cut]]:
        cut -= 1
    if 0 <= cut < works:
        cost = _transfer(problem, forest, allowance, selection, tie, side, cut, False)
    count = 0
    for node in nodes[: cut + 1]:
        count += selection.unbacked[node]
    return (cost if count else 0.0), count, cut


@step
def _transfer(
    problem: ForestProblem,
    forest: Forest,
    allowance: OutageAllowance,
    selection: _Selection,
    tie: int,
    side: int,
    cut: int,
    commit: bool,
) -> float:
    """Return what it costs more to feed all beyond a cut through the tie. Infinite if it cannot be.

    With `commit`, note what the routes on the way then need to carry.
    """
    flow = forest.flow
    need = selection.need
    own_side = selection.sides[side]
    other_side = selection.sides[1 - side, : selection.lengths[1 - side]]
    shared = selection.lengths[2]
    moved = flow[own_side[cut], KVA]
    substation = other_side[-1]
    load_there = (flow[substation, KVA] + moved) * allowance.kva_weight
    if shared == 0 and model.excess(load_there, problem.capacity[substation]):
        return np.inf

    extra_cost = 0.0
    cost_of_way = 0.0
    drop = 0.0
    least_drop = 0.0
    # The way is the tie, then this side up to the cut, and then the other side.
    for place in range(-1, cut + len(other_side) - 1):
        route = tie
        kva = 0.0
        loads = 0.0
        during_outage = moved
        if place >= 0:
            node = own_side[place] if place < cut else other_side[place - cut]
            route = forest.route[node]
            kva = flow[node, KVA]
            loads = flow[node, LOADS]
            if place < cut:
                during_outage = moved - kva
            elif place - cut < len(other_side) - shared:
                during_outage = moved + kva
            else:
                during_outage = kva
        wanted = max(during_outage * allowance.kva_weight, need[route], LEAST_KVA)
        if wanted > problem.rates[-1, model.MAX_KVA]:
            return np.inf
        cost, option = _line_cost(problem, route, kva, loads, wanted)
        extra_cost += cost - _line_cost(problem, route, kva, loads, need[route])[0]
        cost_of_way += cost
        drop += problem.length[route] * during_outage * problem.rates[option, model.DROP]
        least_drop += problem.length[route] * during_outage * problem.rates[-1, model.DROP]
        if commit:
            need[route] = wanted
    if least_drop > allowance.max_drop:
        return np.inf
    return extra_cost + UPSIZING_SHARE * cost_of_way * max(drop / allowance.max_drop - 1, 0)


@inlined
def _line_cost(
    problem: ForestProblem, route: int, kva: float, loads: float, need: float
) -> tuple[float, int]:
    """Return the cost and the option of a line that can also carry `need`. An idle one is not built."""
    if loads == 0 and need == 0:
        return 0.0, 0
    return model.cheapest_conductor(problem, route, kva, 0.0, need)


@allocating
def _cost_with_standbys(problem: ForestProblem, forest: Forest, selection: _Selection) -> float:
    cost = selection.cost[0]
    for node in np.flatnonzero(selection.unbacked):
        kva = forest.flow[node, KVA]
        cost += STANDBY_FACTOR * _line_cost(problem, forest.route[node], kva, 1.0, kva)[0]
    return cost

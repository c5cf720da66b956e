"""A forest with running totals of its cost and of how far it breaks each limit.

Every node is in the forest, junctions too. A line counts only if a load lies beyond it.
"""

from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.base.compiling import allocating, inlined

KVA, LOADS, VOLTAGE_DROP_PRICE, FEED_IN = range(4)  # what adds up along a tree
INVESTMENT, LOSS, DROP, MAX_KVA, NEW_KVA = range(5)  # a conductor's rates; the last if it is new
COST, FEEDERS, STATIONS, LINES, CROSSINGS, DROPS = range(6)  # the tally
TALLIES = 6
ROUNDING = 1e-9


class Problem(NamedTuple):
    ends: Ints  # (routes, 2)
    weight: Floats  # a route's cost; with rates, its length times its cost factor
    length: Floats
    arc_starts: Ints  # per node
    root_arcs: Ints  # per node: how many of its arcs lead to a substation
    arcs: Ints  # 2 * route + the end at that node; those to substations first, then by weight
    is_root: Flags
    demand: Floats  # (nodes, 4). VOLTAGE_DROP_PRICE is a price on the voltage drop at the node.
    capacity: Floats  # per node; a substation's
    max_lines: Ints
    feeder_capacity: float
    max_drop: float  # of the sum of length times kVA along a path
    crossing_starts: Ints  # per route
    crossings: Ints
    rates: Floats  # (conductors, 5), the strongest last; none if a route's weight is its cost
    kept: Ints  # per route: the conductor that is already there, or -1


class Forest(NamedTuple):
    parent: Ints  # -1 at a substation
    route: Ints  # to the parent
    flow: Floats  # (nodes, 4): the demand at and beyond each
    lines: Ints
    used: Flags  # per route
    family: Ints  # (nodes, 3): first child, next sibling, previous sibling
    drop: Floats  # (nodes, 2): its own, and at a feeder's first node the feeder's excess
    tally: Floats
    mark: Ints
    paths: Ints  # (3, nodes): scratch


def exact(kva: Floats, total: float) -> Floats:
    """Rounded down a hair, to numbers whose sums do not depend on their order."""
    unit = 2.0 ** (np.frexp(total or 1.0)[1] - 48)
    return np.floor(kva / unit) * unit


def make_problem(
    ends: Ints, weight: Floats, length: Floats, is_root: Flags, is_load: Flags, kva: Floats
) -> Problem:
    """Without limits. `_replace` adds them."""
    size, near, far = len(kva), ends.ravel(), ends[:, ::-1].ravel()
    arcs = np.lexsort((np.repeat(weight, 2), ~is_root[far], near))
    demand = np.zeros((size, 4))
    demand[:, KVA], demand[:, LOADS] = exact(kva * is_load, kva.sum()), is_load
    return Problem(
        ends=np.ascontiguousarray(ends, np.int64),
        weight=weight,
        length=length,
        arc_starts=np.searchsorted(near[arcs], np.arange(size + 1)),
        root_arcs=np.bincount(near[is_root[far]], minlength=size),
        arcs=arcs,
        is_root=is_root,
        demand=demand,
        capacity=np.full(size, np.inf),
        max_lines=np.full(size, 2**40),
        feeder_capacity=np.inf,
        max_drop=np.inf,
        crossing_starts=np.zeros(len(ends) + 1, np.int64),
        crossings=np.empty(0, np.int64),
        rates=np.empty((0, 5)),
        kept=np.full(len(ends), -1),
    )


@inlined
def cheapest(
    problem: Problem, route: int, kva: float, pressure: float, feed_in: float
) -> tuple[float, int]:
    """The least cost of a line that carries this, and its conductor."""
    rates, least, chosen = problem.rates, np.inf, 0
    need, length = max(kva, feed_in), problem.length[route]
    for k in range(len(rates)):
        drop = length * kva * rates[k, DROP]  # which by itself raises the current
        cost = length * kva * kva * rates[k, LOSS] * (1 + drop) + drop * pressure
        new = k != problem.kept[route]
        cost += new * problem.weight[route] * rates[k, INVESTMENT]
        fits = (need <= rates[k, MAX_KVA]) & (new * kva <= rates[k, NEW_KVA])
        if cost < least and (fits or k == len(rates) - 1):
            least, chosen = cost, k
    return least, chosen


@inlined
def price(problem: Problem, route: int, flow: Floats, a: int, i: int, b: int, j: int) -> float:
    """What a route costs if it carries i times a's flow plus j times b's."""
    if i * flow[a, LOADS] + j * flow[b, LOADS] == 0:
        return 0.0
    if len(problem.rates) == 0:
        return problem.weight[route]
    return cheapest(
        problem,
        route,
        i * flow[a, KVA] + j * flow[b, KVA],
        i * flow[a, VOLTAGE_DROP_PRICE] + j * flow[b, VOLTAGE_DROP_PRICE],
        i * flow[a, FEED_IN] + j * flow[b, FEED_IN],
    )[0]


@inlined
def over(value: float, limit: float) -> float:
    return value - limit if value > limit * (1 + ROUNDING) else 0.0


@inlined
def use(problem: Problem, forest: Forest, route: int, wanted: bool) -> None:
    if forest.used[route] == wanted:
        return
    forest.used[route], sign = wanted, 2 * wanted - 1
    for end in range(2):
        node = problem.ends[route, end]
        forest.lines[node] += sign
        forest.tally[LINES] += sign * (forest.lines[node] + (not wanted) > problem.max_lines[node])
    for i in range(problem.crossing_starts[route], problem.crossing_starts[route + 1]):
        forest.tally[CROSSINGS] += sign * forest.used[problem.crossings[i]]


@inlined
def account(problem: Problem, forest: Forest, node: int, sign: int) -> None:
    """Add a node's line and limits to the tally, or take them off."""
    tally, kva = forest.tally, forest.flow[node, KVA]
    if problem.is_root[node]:
        tally[STATIONS] += sign * over(kva, problem.capacity[node])
        return
    route = forest.route[node]
    tally[COST] += sign * price(problem, route, forest.flow, node, 1, node, 0)
    if sign > 0:
        use(problem, forest, route, forest.flow[node, LOADS] > 0)
    if problem.is_root[forest.parent[node]]:
        tally[FEEDERS] += sign * over(kva, problem.feeder_capacity)
        if problem.max_drop < np.inf:
            if sign > 0:
                forest.drop[node, 1] = _excess_drop(problem, forest, node)
            tally[DROPS] += sign * forest.drop[node, 1]


@inlined
def _excess_drop(problem: Problem, forest: Forest, head: int) -> float:
    queue, count, done, excess = forest.paths[2], 1, 0, 0.0
    queue[0] = head
    while done < count:
        node, done = queue[done], done + 1
        own = problem.length[forest.route[node]] * forest.flow[node, KVA]
        forest.drop[node, 0] = forest.drop[forest.parent[node], 0] + own
        excess += over(forest.drop[node, 0], problem.max_drop)
        child = forest.family[node, 0]
        while child >= 0:
            queue[count] = child
            count += forest.flow[child, LOADS] > 0
            child = forest.family[child, 1]
    return excess


@inlined
def hang(forest: Forest, node: int, parent: int, route: int) -> None:
    family, former = forest.family, forest.parent[node]
    after, before = family[node, 1], family[node, 2]
    if before >= 0:
        family[before, 1] = after
    elif former >= 0:
        family[former, 0] = after
    if after >= 0:
        family[after, 2] = before
    first = family[parent, 0]
    family[node, 1], family[node, 2], family[parent, 0] = first, -1, node
    if first >= 0:
        family[first, 2] = node
    forest.parent[node], forest.route[node] = parent, route


@allocating
def grow(problem: Problem, routes: Ints) -> Forest:
    """The forest of these routes, which must span the nodes. paths[0] lists them, parents first."""
    size = len(problem.is_root)
    forest = Forest(
        np.full(size, -1),
        np.full(size, -1),
        problem.demand.copy(),
        np.zeros(size, np.int64),
        np.zeros(len(problem.ends), np.bool_),
        np.full((size, 3), -1),
        np.zeros((size, 2)),
        np.zeros(TALLIES),
        np.zeros(size + 1, np.int64),
        np.zeros((3, size + 1), np.int64),
    )
    first, following = np.full(size, -1), np.empty(2 * len(routes), np.int64)
    for i in range(2 * len(routes)):
        node = problem.ends[routes[i >> 1], i & 1]
        following[i], first[node] = first[node], i
    order, count = forest.paths[0], 0
    for node in range(size):
        order[count] = node
        count += problem.is_root[node]
    for done in range(size):
        if done == count:
            raise ValueError("The routes do not reach every node.")
        i = first[order[done]]
        while i >= 0:
            child = problem.ends[routes[i >> 1], 1 - (i & 1)]
            if forest.parent[child] < 0 and not problem.is_root[child]:
                hang(forest, child, order[done], routes[i >> 1])
                order[count] = child
                count += 1
            i = following[i]
    for done in range(size - 1, -1, -1):
        node = order[done]
        account(problem, forest, node, 1)
        if forest.parent[node] >= 0:
            for kind in range(4):
                forest.flow[forest.parent[node], kind] += forest.flow[node, kind]
    return forest


@inlined
def violation(problem: Problem, forest: Forest, kva_unit: float) -> float:
    """0 within limits. A line too many, a crossing, and kva_unit too much each count as 1."""
    tally = forest.tally
    drops = tally[DROPS] / max(problem.max_drop, 1e-12)
    total = (tally[FEEDERS] + tally[STATIONS]) / kva_unit + tally[LINES] + tally[CROSSINGS] + drops
    return total if total > ROUNDING / 10 else 0.0


def mean_kva(problem: Problem) -> float:
    return float(problem.demand[:, KVA].sum() / max(problem.demand[:, LOADS].sum(), 1)) or 1.0


@allocating
def violation_and_cost(problem: Problem, forest: Forest, kva_unit: float) -> tuple[float, float]:
    """Its violation and its cost. Of two forests, the one with the lesser pair is better."""
    return violation(problem, forest, kva_unit), forest.tally[COST]


def routes_of(forest: Forest) -> Ints:
    return forest.route[forest.route >= 0]


def fed_nodes(forest: Forest) -> Ints:
    """The far ends of a newly grown forest's lines, parents first."""
    order = forest.paths[0, :-1]
    return order[(forest.parent[order] >= 0) & (forest.flow[order, LOADS] > 0)]

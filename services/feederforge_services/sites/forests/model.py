"""A forest with running totals of its cost and of how far it breaks each limit.

Every node is in the forest, junctions too. A line counts only if a load lies beyond it.
An arc is a route seen from one of its ends: 2 * route + that end. So `arc >> 1` is its route, and
`arc ^ 1` is the same route seen from the other end.
"""

from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.base.compiling import allocating, entry, inlined
from feederforge_services.base.pacing import slices, stable_argsort

# The columns of a demand and of a flow. Each adds up along a tree.
KVA, LOADS, VOLTAGE_DROP_PRICE, FEED_IN = range(4)
FLOW_COLUMNS = 4
# The columns of a conductor's rates. NEW_KVA is the most that it may carry if it is newly laid.
INVESTMENT, LOSS, DROP, MAX_KVA, NEW_KVA = range(5)
RATE_COLUMNS = 5
# The entries of a tally: the cost, and then the excess over each kind of limit.
COST, FEEDERS, STATIONS, LINES, CROSSINGS, DROPS = range(6)
TALLIES = 6
# The columns of Forest.family, and of Forest.drop.
FIRST_CHILD, NEXT_SIBLING, PREVIOUS_SIBLING = range(3)
NODE_DROP, FEEDER_EXCESS = range(2)

QUEUE = 2  # the row of Forest.paths that is free while the other two hold a loop
ROUNDING = 1e-9
NO_LIMIT = 2**40  # on a number of lines
ARCS_PER_PIECE = 1_000_000


class ForestProblem(NamedTuple):
    """The routes that a forest may use, what they cost, and the limits that it must keep."""

    ends: Ints  # (routes, 2)
    weight: Floats  # a route's cost; with rates, its length times its cost factor
    length: Floats  # km
    arc_starts: Ints  # per node: where its part of `arcs` starts
    root_arcs: Ints  # per node: how many of its arcs lead to a substation
    arcs: Ints  # by node; those to substations first, and then by weight
    is_root: Flags  # per node: whether it is a substation
    demand: Floats  # (nodes, FLOW_COLUMNS)
    capacity: Floats  # per node; only a substation's counts
    max_lines: Ints  # per node
    feeder_capacity: float
    max_drop: float  # of the sum of length times kVA along a path
    crossing_starts: Ints  # per route: where its part of `crossings` starts
    crossings: Ints  # by route: the routes that it crosses
    rates: Floats  # (conductors, RATE_COLUMNS), the strongest last; none if weights are costs
    kept: Ints  # per route: the conductor that is already there, or -1


class Forest(NamedTuple):
    """One tree for each substation. Arrays are per node unless they say otherwise."""

    parent: Ints  # -1 at a substation
    route: Ints  # to the parent
    flow: Floats  # (nodes, FLOW_COLUMNS): the demand at and beyond each
    lines: Ints  # how many meet there
    used: Flags  # per route: whether it has a line
    family: Ints  # (nodes, 3)
    drop: Floats  # (nodes, 2). A feeder's excess is kept at its first node.
    tally: Floats  # (TALLIES,)
    mark: Ints  # scratch; the last entry is the stamp in use
    paths: Ints  # (3, nodes + 1): scratch


class Flow(NamedTuple):
    """What one line carries."""

    kva: float
    loads: float
    drop_price: float
    feed_in: float


class ForestRank(NamedTuple):
    """How good a forest is. The lesser of two is better."""

    violation: float
    cost: float


# Problems


def exactly_summable(values: Floats, total: float) -> Floats:
    """Round values down a hair, to numbers whose sums do not depend on their order."""
    unit = 2.0 ** (np.frexp(total or 1.0)[1] - 48)
    return np.floor(values / unit) * unit


def make_problem(
    ends: Ints, weight: Floats, length: Floats, is_root: Flags, is_load: Flags, kva: Floats
) -> ForestProblem:
    """Return a problem without limits. `_replace` adds them."""
    size = len(kva)
    ends = np.ascontiguousarray(ends, np.int64)
    demand = np.zeros((size, FLOW_COLUMNS))
    demand[:, KVA] = exactly_summable(kva * is_load, kva.sum())
    demand[:, LOADS] = is_load

    # Each node has two groups of arcs: those to substations, and the others.
    group = (2 * ends + ~is_root[ends[:, ::-1]]).ravel()
    arcs_by_weight = (2 * stable_argsort(weight)[:, None] + (0, 1)).ravel()
    group_starts, arcs = grouped(arcs_by_weight, group, groups=2 * size)
    return ForestProblem(
        ends=ends,
        weight=weight,
        length=length,
        arc_starts=group_starts[::2].copy(),
        root_arcs=np.diff(group_starts)[::2].copy(),
        arcs=arcs,
        is_root=is_root,
        demand=demand,
        capacity=np.full(size, np.inf),
        max_lines=np.full(size, NO_LIMIT),
        feeder_capacity=np.inf,
        max_drop=np.inf,
        crossing_starts=np.zeros(len(ends) + 1, np.int64),
        crossings=np.empty(0, np.int64),
        rates=np.empty((0, RATE_COLUMNS)),
        kept=np.full(len(ends), -1),
    )


def grouped(items: Ints, group_of: Ints, groups: int) -> tuple[Ints, Ints]:
    """Sort items by their group, in order within each. Return where each starts, and the items."""
    starts = np.append(0, np.cumsum(np.bincount(group_of, minlength=groups)))
    next_place = starts.copy()
    in_groups = np.empty(len(items), np.int64)
    for piece in slices(len(items), ARCS_PER_PIECE):
        _place_in_groups(items[piece], group_of, next_place, in_groups)
    return starts, in_groups


@entry
def _place_in_groups(items: Ints, group_of: Ints, next_place: Ints, in_groups: Ints) -> None:
    for item in items:
        in_groups[next_place[group_of[item]]] = item
        next_place[group_of[item]] += 1


def tiny_problem() -> ForestProblem:
    """Return a substation with one load, on which to compile."""
    is_root = np.array([True, False])
    return make_problem(np.array([[0, 1]]), np.ones(1), np.ones(1), is_root, ~is_root, np.ones(2))


def mean_kva(problem: ForestProblem) -> float:
    """Return the size of a typical load, which is the unit of an excess in kVA."""
    loads = max(problem.demand[:, LOADS].sum(), 1)
    return float(problem.demand[:, KVA].sum() / loads) or 1.0


@inlined
def arc_places(problem: ForestProblem, node: int) -> range:
    """Return where a node's arcs stand in problem.arcs."""
    return range(problem.arc_starts[node], problem.arc_starts[node + 1])


@inlined
def far_end(problem: ForestProblem, arc: int) -> int:
    return problem.ends[arc >> 1, 1 - (arc & 1)]


# The cost of one line


@inlined
def flow_at(forest: Forest, node: int) -> Flow:
    """Return what the line above a node carries."""
    flow = forest.flow
    return Flow(
        flow[node, KVA], flow[node, LOADS], flow[node, VOLTAGE_DROP_PRICE], flow[node, FEED_IN]
    )


@inlined
def plus(a: Flow, b: Flow) -> Flow:
    return Flow(
        a.kva + b.kva, a.loads + b.loads, a.drop_price + b.drop_price, a.feed_in + b.feed_in
    )


@inlined
def minus(a: Flow, b: Flow) -> Flow:
    return Flow(
        a.kva - b.kva, a.loads - b.loads, a.drop_price - b.drop_price, a.feed_in - b.feed_in
    )


@inlined
def cheapest_conductor(
    problem: ForestProblem, route: int, kva: float, drop_price: float, feed_in: float
) -> tuple[float, int]:
    """Return the least cost of a line that carries this, and its conductor.

    The strongest conductor is an option even where it is too weak.
    """
    rates = problem.rates
    length = problem.length[route]
    rating_needed = max(kva, feed_in)
    least = np.inf
    chosen = 0
    for conductor in range(len(rates)):
        drop = length * kva * rates[conductor, DROP]  # which by itself raises the current
        cost = length * kva * kva * rates[conductor, LOSS] * (1 + drop) + drop * drop_price
        fits = rating_needed <= rates[conductor, MAX_KVA]
        if conductor != problem.kept[route]:
            cost += problem.weight[route] * rates[conductor, INVESTMENT]
            fits &= kva <= rates[conductor, NEW_KVA]
        if cost < least and (fits or conductor == len(rates) - 1):
            least = cost
            chosen = conductor
    return least, chosen


@inlined
def line_cost(problem: ForestProblem, route: int, flow: Flow) -> float:
    """Return what a route costs if it carries this flow."""
    if flow.loads == 0:
        return 0.0
    if len(problem.rates) == 0:
        return problem.weight[route]
    return cheapest_conductor(problem, route, flow.kva, flow.drop_price, flow.feed_in)[0]


# The tally


@inlined
def excess(value: float, limit: float) -> float:
    """Return how far a value is above its limit, or 0 if that is only by rounding."""
    return value - limit if value > limit * (1 + ROUNDING) else 0.0


@inlined
def set_used(problem: ForestProblem, forest: Forest, route: int, used: bool) -> None:
    """Put a line on a route or take it off, and tally lines at its ends and crossings."""
    if forest.used[route] == used:
        return
    forest.used[route] = used
    sign = 1 if used else -1
    for end in range(2):
        node = problem.ends[route, end]
        before = forest.lines[node]
        forest.lines[node] += sign
        if max(before, forest.lines[node]) > problem.max_lines[node]:
            forest.tally[LINES] += sign
    crossed = 0
    for i in range(problem.crossing_starts[route], problem.crossing_starts[route + 1]):
        crossed += forest.used[problem.crossings[i]]
    forest.tally[CROSSINGS] += sign * crossed


@inlined
def tally_node(problem: ForestProblem, forest: Forest, node: int, sign: int) -> None:
    """Add a node's line and limits to the tally (sign 1), or take them off (sign -1)."""
    tally = forest.tally
    flow = flow_at(forest, node)
    if problem.is_root[node]:
        tally[STATIONS] += sign * excess(flow.kva, problem.capacity[node])
        return
    route = forest.route[node]
    tally[COST] += sign * line_cost(problem, route, flow)
    if sign > 0:
        set_used(problem, forest, route, flow.loads > 0)
    if problem.is_root[forest.parent[node]]:
        tally[FEEDERS] += sign * excess(flow.kva, problem.feeder_capacity)
        if problem.max_drop < np.inf:
            if sign > 0:
                forest.drop[node, FEEDER_EXCESS] = _update_drops(problem, forest, node)
            tally[DROPS] += sign * forest.drop[node, FEEDER_EXCESS]


@inlined
def _update_drops(problem: ForestProblem, forest: Forest, head: int) -> float:
    """Work out the drops on the feeder that starts at `head`. Return the sum of their excesses."""
    queue = forest.paths[QUEUE]
    queue[0] = head
    queued = 1
    done = 0
    total = 0.0
    while done < queued:
        node = queue[done]
        done += 1
        along_line = problem.length[forest.route[node]] * forest.flow[node, KVA]
        forest.drop[node, NODE_DROP] = forest.drop[forest.parent[node], NODE_DROP] + along_line
        total += excess(forest.drop[node, NODE_DROP], problem.max_drop)
        queued = queue_loaded_children(forest, node, queued)
    return total


@inlined
def queue_loaded_children(forest: Forest, node: int, queued: int) -> int:
    """Append to paths[QUEUE] the children that lead to a load. Return its new length."""
    child = forest.family[node, FIRST_CHILD]
    while child >= 0:
        if forest.flow[child, LOADS] > 0:
            forest.paths[QUEUE, queued] = child
            queued += 1
        child = forest.family[child, NEXT_SIBLING]
    return queued


@inlined
def violation(problem: ForestProblem, forest: Forest, kva_unit: float) -> float:
    """Return how far a forest breaks its limits, or 0.

    A line too many, a crossing, and `kva_unit` too much load each count as 1.
    """
    tally = forest.tally
    drops = tally[DROPS] / max(problem.max_drop, 1e-12)
    total = (tally[FEEDERS] + tally[STATIONS]) / kva_unit + tally[LINES] + tally[CROSSINGS] + drops
    return total if total > ROUNDING / 10 else 0.0


@entry
def violation_and_cost(
    problem: ForestProblem, forest: Forest, kva_unit: float
) -> tuple[float, float]:
    """Return the two figures of a ForestRank. Compiled code can call this too."""
    return violation(problem, forest, kva_unit), forest.tally[COST]


def rank_of(problem: ForestProblem, routes: Ints) -> ForestRank:
    """Return the rank of the forest on these routes."""
    forest = build_forest(problem, routes)
    return ForestRank(*violation_and_cost(problem, forest, mean_kva(problem)))


# Building and reading a forest


@inlined
def set_parent(forest: Forest, node: int, parent: int, route: int) -> None:
    """Move a node under another parent. Flows and the tally are the caller's to mend."""
    family = forest.family
    after = family[node, NEXT_SIBLING]
    before = family[node, PREVIOUS_SIBLING]
    if before >= 0:
        family[before, NEXT_SIBLING] = after
    elif forest.parent[node] >= 0:
        family[forest.parent[node], FIRST_CHILD] = after
    if after >= 0:
        family[after, PREVIOUS_SIBLING] = before

    first = family[parent, FIRST_CHILD]
    family[node, NEXT_SIBLING] = first
    family[node, PREVIOUS_SIBLING] = -1
    family[parent, FIRST_CHILD] = node
    if first >= 0:
        family[first, PREVIOUS_SIBLING] = node
    forest.parent[node] = parent
    forest.route[node] = route


@allocating
def build_forest(problem: ForestProblem, routes: Ints) -> Forest:
    """Return the forest on these routes, which must reach every node.

    Its paths[0] lists the nodes, parents first, until something uses that scratch space.
    """
    size = len(problem.is_root)
    forest = Forest(
        parent=np.full(size, -1),
        route=np.full(size, -1),
        flow=problem.demand.copy(),
        lines=np.zeros(size, np.int64),
        used=np.zeros(len(problem.ends), np.bool_),
        family=np.full((size, 3), -1),
        drop=np.zeros((size, 2)),
        tally=np.zeros(TALLIES),
        mark=np.zeros(size + 1, np.int64),
        paths=np.zeros((3, size + 1), np.int64),
    )
    # A linked list for each node, of the given routes' ends that lie there.
    first_end = np.full(size, -1)
    next_end = np.empty(2 * len(routes), np.int64)
    for end in range(2 * len(routes)):
        node = problem.ends[routes[end >> 1], end & 1]
        next_end[end] = first_end[node]
        first_end[node] = end

    order = forest.paths[0]
    reached = 0
    for node in range(size):
        if problem.is_root[node]:
            order[reached] = node
            reached += 1
    for done in range(size):
        if done == reached:
            raise ValueError("The routes do not reach every node.")
        end = first_end[order[done]]
        while end >= 0:
            route = routes[end >> 1]
            child = problem.ends[route, 1 - (end & 1)]
            if forest.parent[child] < 0 and not problem.is_root[child]:
                set_parent(forest, child, order[done], route)
                order[reached] = child
                reached += 1
            end = next_end[end]

    for place in range(size - 1, -1, -1):
        node = order[place]
        tally_node(problem, forest, node, sign=1)
        if forest.parent[node] >= 0:
            for column in range(FLOW_COLUMNS):
                forest.flow[forest.parent[node], column] += forest.flow[node, column]
    return forest


def routes_of(forest: Forest) -> Ints:
    """Return a forest's routes, those to idle junctions included."""
    return forest.route[forest.route >= 0]


def parents_first(forest: Forest) -> Ints:
    """Return the nodes of a newly built forest: the substations, and then each after its parent."""
    return forest.paths[0, :-1]


def fed_nodes(forest: Forest) -> Ints:
    """Return the far ends of a newly built forest's lines, parents first."""
    order = parents_first(forest)
    return order[(forest.parent[order] >= 0) & (forest.flow[order, LOADS] > 0)]

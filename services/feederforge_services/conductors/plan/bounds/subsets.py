"""A bound from the cheapest forest of the bound model, by dynamic programming over sets of nodes.

The voltage limit is relaxed: each load's drop has a price, and the price of the drop allowed is paid
back. For any prices, a plan within limits then costs no more than it does in truth. The rules that
couple lines, the limits on the lines at a point, the feed-in case and ties are left out, which can
only make the cheapest forest cheaper. It needs every allowed route.

A set of nodes is a number with a bit for each node that is no substation.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.compiling import allocating
from feederforge_services.conductors.features import ConductorFeature
from feederforge_services.conductors.plan import time_shares
from feederforge_services.conductors.plan.drop_prices import cost_and_drops, with_prices
from feederforge_services.conductors.plan.problem import PlanningProblem
from feederforge_services.network.features import NetworkFeature
from feederforge_services.sites.features import SiteFeature
from feederforge_services.sites.forests import model, starts
from feederforge_services.sites.forests.model import KVA, LOADS, VOLTAGE_DROP_PRICE, ForestProblem
from feederforge_services.solving.bound import Bound
from feederforge_services.solving.run import Run

SUBSETS = Bound(
    "the programme over sets of points",
    frozenset(
        {
            SiteFeature.JUNCTIONS,
            SiteFeature.GIVEN_ROUTES,
            SiteFeature.EXISTING_LINES,
            SiteFeature.COST_FACTORS,
            SiteFeature.FORBIDDEN_AREAS,
            SiteFeature.SEVERAL_SUBSTATIONS,
            SiteFeature.SUBSTATION_CAPACITY,
            SiteFeature.LINES_AT_A_POINT,
            NetworkFeature.GENERATION,
            ConductorFeature.GROWTH,
            ConductorFeature.COINCIDENCE,
            ConductorFeature.FEED_IN,
            ConductorFeature.CAPACITANCE,
            ConductorFeature.PARALLEL_CIRCUITS,
            ConductorFeature.MAX_TYPES,
            ConductorFeature.TAPER,
            ConductorFeature.CURRENT_DENSITY,
            ConductorFeature.N_MINUS_1,
        }
    ),
)

MOST_NODES = 13
MOST_SUBSTATIONS = 6
PRICE_STEPS = 80
STEP_DECAY = 0.85  # after a step that does not raise the bound
WORK_AT_ONCE = 30_000_000  # sets times arcs times options, in one compiled call


class _Tables(NamedTuple):
    """Each has a row for each set, and a column for each node from which the set may be fed."""

    cost: Floats  # the least
    cost_by_one_line: Floats  # if a single line leaves that node
    branch: Ints  # the part of the set that hangs on one of the lines, at the least cost
    arc: Ints  # of that single line


def is_small_enough(problem: ForestProblem) -> bool:
    substations = int(np.count_nonzero(problem.is_root))
    return len(problem.is_root) - substations <= MOST_NODES and substations <= MOST_SUBSTATIONS


def prove(problem: PlanningProblem, run: Run) -> list[Ints]:
    """Record the bound for better and better prices. Return the forests that this met."""
    if not run.proofs.allow(SUBSETS):
        return []
    bound_model = problem.bound_model
    max_drop = problem.bound_max_drop
    target = run.objective or math.inf  # a cost that can be reached, which sets the steps
    prices = np.zeros(len(bound_model.is_root))
    found = []
    best = -math.inf
    step_share = 1.0
    for _ in range(PRICE_STEPS):
        priced = with_prices(bound_model, prices)
        prices = priced.demand[:, VOLTAGE_DROP_PRICE].copy()
        cost, routes = cheapest_forest(priced, run)
        value = cost - max_drop * prices.sum()
        run.record_bound(SUBSETS, value)
        if value == math.inf:
            break
        found.append(starts.completed(bound_model, routes))
        if value <= best:
            step_share *= STEP_DECAY
        best = max(best, value)

        slope = (
            cost_and_drops(bound_model, model.build_forest(bound_model, found[-1]), prices)[1]
            - max_drop
        )
        movable = ((slope > 0) | (prices > 0)) & (bound_model.demand[:, LOADS] > 0)
        slope = np.where(movable, slope, 0)
        if not slope.any() or not time_shares.within_share(run, time_shares.EXPLORING):
            break
        gap = min(max(target - value, 0.01 * abs(value)), abs(value))
        prices = np.maximum(prices + step_share * gap * slope / (slope @ slope), 0)
    return found


def cheapest_forest(problem: ForestProblem, run: Run) -> tuple[float, Ints]:
    """Return the least cost of feeding every load, and its routes. Infinite if it cannot be done."""
    free = np.flatnonzero(~problem.is_root)
    substations = np.flatnonzero(problem.is_root)
    bit = np.zeros(len(problem.is_root), np.int64)
    bit[free] = 1 << np.arange(len(free))
    sets = 2 ** len(free)
    demand = ((np.arange(sets)[:, None] & bit) > 0) @ problem.demand

    shape = (sets, len(bit))
    tables = _Tables(
        cost=np.full(shape, np.inf),
        cost_by_one_line=np.full(shape, np.inf),
        branch=np.zeros(shape, np.int64),
        arc=np.zeros(shape, np.int64),
    )
    tables.cost[0] = 0
    at_once = max(WORK_AT_ONCE // (2 * len(problem.ends) * len(problem.rates)), 1)
    for first in range(1, sets, at_once):
        run.raise_if_stopped()
        _fill(problem, bit, demand, tables, first, min(first + at_once, sets))

    within_capacity = demand[:, KVA] <= problem.capacity[substations, None] * (1 + model.ROUNDING)
    by_substation = np.where(within_capacity, tables.cost[:, substations].T, np.inf)
    least, taken = _share_out(np.ascontiguousarray(by_substation))
    least[demand[:, LOADS] < demand[-1, LOADS]] = np.inf  # a set may leave out only junctions
    if least.min() == math.inf:
        return math.inf, np.empty(0, np.int64)

    rest = int(least.argmin())
    shares = []
    for number in reversed(range(len(substations))):
        shares.append((taken[number, rest], substations[number]))
        rest ^= taken[number, rest]
    return float(least.min()), _routes(problem, bit, tables, shares)


def _routes(
    problem: ForestProblem, bit: Ints, tables: _Tables, shares: list[tuple[int, int]]
) -> Ints:
    """Return the routes by which each of these sets is fed from its node at the least cost."""
    routes = []
    due = deque(shares)
    while due:
        nodes, above = due.popleft()
        if nodes:
            branch = tables.branch[nodes, above]
            arc = tables.arc[branch, above]
            below = problem.ends.ravel()[arc ^ 1]
            routes.append(arc >> 1)
            due.append((nodes ^ branch, above))
            due.append((branch ^ bit[below], below))
    return np.array(routes, np.int64)


@allocating
def _fill(
    problem: ForestProblem, bit: Ints, demand: Floats, tables: _Tables, first: int, stop: int
) -> None:
    """Fill in the rows of these sets, from those of the sets before them."""
    ends = problem.ends.ravel()
    for nodes in range(first, stop):
        kva = demand[nodes, KVA]
        price = demand[nodes, VOLTAGE_DROP_PRICE]
        if not model.excess(kva, problem.feeder_capacity):
            for arc in range(len(ends)):
                above = ends[arc]
                below = ends[arc ^ 1]
                if nodes & bit[below] and not nodes & bit[above]:
                    cost = model.cheapest_conductor(problem, arc >> 1, kva, price, 0.0)[0]
                    cost += tables.cost[nodes ^ bit[below], below]
                    if cost < tables.cost_by_one_line[nodes, above]:
                        tables.cost_by_one_line[nodes, above] = cost
                        tables.arc[nodes, above] = arc

        # Try every branch that holds the set's lowest node, with the rest fed in the best way.
        others = nodes & (nodes - 1)
        rest = others
        while True:
            for above in range(len(bit)):
                cost = tables.cost_by_one_line[nodes ^ rest, above] + tables.cost[rest, above]
                if cost < tables.cost[nodes, above]:
                    tables.cost[nodes, above] = cost
                    tables.branch[nodes, above] = nodes ^ rest
            if rest == 0:
                break
            rest = (rest - 1) & others


@allocating
def _share_out(costs: Floats) -> tuple[Floats, Ints]:
    """Return the least cost of each set, given each substation's cost for each set.

    Also return, for each substation and set, its part if it and those before it feed that set.
    """
    least = costs[0].copy()
    taken = np.zeros(costs.shape, np.int64)
    taken[0] = np.arange(costs.shape[1])
    for substation in range(1, len(costs)):
        for nodes in range(len(least) - 1, 0, -1):
            part = nodes
            while part:
                cost = costs[substation, part] + least[nodes ^ part]
                if cost < least[nodes]:
                    least[nodes] = cost
                    taken[substation, nodes] = part
                part = (part - 1) & nodes
    return least, taken

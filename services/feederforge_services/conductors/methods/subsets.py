"""The cheapest forest on lossless flows, by dynamic programming over sets of nodes.

With prices on the voltage drops, its cost less their allowance is a bound on the AC cost.
"""

import numpy as np

from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.compiling import allocating
from feederforge_services.sites.forests.model import (
    KVA,
    LOADS,
    VOLTAGE_DROP_PRICE,
    ForestProblem,
    cheapest_conductor,
    excess,
)

MOST_NODES, MOST_SUBSTATIONS = 13, 6


def fits(problem: ForestProblem) -> bool:
    return (~problem.is_root).sum() <= MOST_NODES and problem.is_root.sum() <= MOST_SUBSTATIONS


@allocating
def _tables(problem: ForestProblem, bit: Ints, sums: Floats) -> tuple[Floats, Ints, Ints]:
    """For each set and each node outside it, the least cost of feeding the set from there.

    Also the part of the set that hangs on one line, and that line's arc.
    """
    shape = len(sums), len(bit)
    fed, one_line = np.full(shape, np.inf), np.full(shape, np.inf)
    part, arcs = np.zeros(shape, np.int64), np.zeros(shape, np.int64)
    fed[0] = 0
    ends = problem.ends.ravel()
    for nodes in range(1, len(sums)):
        kva = sums[nodes, KVA]
        for arc in range(len(ends) * (not excess(kva, problem.feeder_capacity))):
            above, below = ends[arc], ends[arc ^ 1]
            if nodes & bit[below] and not nodes & bit[above]:
                cost = cheapest_conductor(
                    problem, arc >> 1, kva, sums[nodes, VOLTAGE_DROP_PRICE], 0.0
                )[0]
                cost += fed[nodes ^ bit[below], below]
                if cost < one_line[nodes, above]:
                    one_line[nodes, above], arcs[nodes, above] = cost, arc
        lowest = nodes & -nodes
        rest = nodes ^ lowest
        while True:
            for above in range(len(bit)):
                cost = one_line[nodes ^ rest, above] + fed[rest, above]
                if cost < fed[nodes, above]:
                    fed[nodes, above], part[nodes, above] = cost, nodes ^ rest
            if rest == 0:
                break
            rest = (rest - 1) & (nodes ^ lowest)
    return fed, part, arcs


@allocating
def _share_out(costs: Floats) -> tuple[Floats, Ints]:
    """From each substation's cost for each set, the least for each set, and who takes what."""
    least, taken = costs[0].copy(), np.zeros(costs.shape, np.int64)
    taken[0] = np.arange(costs.shape[1])
    for root in range(1, len(costs)):
        for nodes in range(len(least) - 1, 0, -1):
            own = nodes
            while own:
                cost = costs[root, own] + least[nodes ^ own]
                if cost < least[nodes]:
                    least[nodes], taken[root, nodes] = cost, own
                own = (own - 1) & nodes
    return least, taken


def optimum(problem: ForestProblem) -> tuple[float, Ints]:
    """The least cost, and its routes. The number of lines at a point is not limited."""
    free, roots = np.flatnonzero(~problem.is_root), np.flatnonzero(problem.is_root)
    bit = np.zeros(len(problem.is_root), np.int64)
    bit[free] = 1 << np.arange(len(free))
    sums = ((np.arange(2 ** len(free))[:, None] & bit) > 0) @ problem.demand
    fed, part, arcs = _tables(problem, bit, sums)
    within = sums[:, KVA] <= problem.capacity[roots, None] * (1 + 1e-9)
    least, taken = _share_out(np.ascontiguousarray(np.where(within, fed[:, roots].T, np.inf)))
    least[sums[:, LOADS] < sums[-1, LOADS]] = np.inf
    left, cost, routes, due = int(least.argmin()), float(least.min()), [], []
    for number in reversed(range(len(roots) * bool(np.isfinite(cost)))):
        due.append((taken[number, left], roots[number]))
        left ^= taken[number, left]
    for nodes, above in due:
        if nodes:
            own = part[nodes, above]
            below = problem.ends.ravel()[arcs[own, above] ^ 1]
            routes.append(arcs[own, above] >> 1)
            due += [(nodes ^ own, above), (own ^ bit[below], below)]
    return cost, np.array(routes, np.int64)

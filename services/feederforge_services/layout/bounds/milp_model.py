"""A layout as a program: a variable for each line and direction, cuts, flows and crossings."""

import math
from typing import NamedTuple

import numpy as np

from feederforge_services.base import highs
from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.base.compiling import allocating
from feederforge_services.sites.forests import model
from feederforge_services.sites.forests.model import KVA, LOADS, ForestProblem

LEAST_SHORTFALL = 0.02  # lines; a cut that the relaxation misses by less is not worth its row


class Cut(NamedTuple):
    """A set of nodes with a load and no substation, and how many lines must enter it."""

    inside: Flags
    lines_needed: float


class LayoutProgram:
    """`built` has a variable for each of the arcs. An arc's line leaves its own end, the tail."""

    def __init__(
        self, problem: ForestProblem, arcs: Ints, cost_unit: float, program: highs.Program
    ) -> None:
        self.problem = problem
        self.arcs = arcs
        self.program = program
        self.tail = problem.ends.ravel()[arcs]
        self.head = problem.ends.ravel()[arcs ^ 1]
        self.cost = highs.scaled_costs(problem.weight[arcs >> 1], cost_unit)
        self.built = program.variables(self.cost)
        self.cut_coefficients = 0
        self._is_load = problem.demand[:, LOADS] > 0

        size = len(problem.is_root)
        entering = (self.head, self.built, 1)
        program.rows(size, entering, low=self._is_load, high=1)
        max_lines = np.where(problem.max_lines < len(arcs), problem.max_lines, math.inf)
        program.rows(size, entering, (self.tail, self.built, 1), high=max_lines)
        # A junction that is fed feeds something: in a layout, every line leads to a load.
        is_junction = ~self._is_load & ~problem.is_root
        most_ending = np.where(is_junction, 0, math.inf)
        program.rows(size, entering, (self.tail, self.built, -1), high=most_ending)

    def add_cuts(self, cuts: list[Cut]) -> None:
        terms = []
        limits = []
        for row, (inside, lines_needed) in enumerate(cuts):
            if self._is_load[inside].all() and inside.mean() < 0.5:
                # Each load is entered once, so it is shorter to count the lines within the set.
                terms.append((row, self.built[inside[self.head] & inside[self.tail]], 1))
                limits.append(inside.sum() - lines_needed)
            else:
                terms.append((row, self.built[inside[self.head] & ~inside[self.tail]], -1))
                limits.append(-lines_needed)
            self.cut_coefficients += len(terms[-1][1])
        if cuts:
            self.program.rows(len(cuts), *terms, high=limits)

    def missed_cuts(self, values: Floats) -> list[Cut]:
        """Return cuts that a solution of the relaxation does not keep."""
        problem = self.problem
        share = np.zeros((len(problem.is_root), len(problem.is_root)))
        np.add.at(share, (self.tail, self.head), values)
        capacity = min(problem.feeder_capacity, problem.capacity[problem.is_root].max())
        sets, lines_needed = starved_sets(
            share, problem.demand, problem.is_root, capacity or math.inf
        )
        return [Cut(sets[seed], lines_needed[seed]) for seed in np.flatnonzero(lines_needed)]

    def add_flows(self) -> None:
        """Make every solution a forest within the capacities and the lossless drops."""
        problem = self.problem
        kva = problem.demand[:, KVA]
        unit = model.mean_kva(problem)
        if not kva[self._is_load].all():  # a load of 0 kVA must be connected too
            self._add_flow(self._is_load.astype(float), math.inf)
        flow = self._add_flow(kva / unit, problem.feeder_capacity / unit)
        from_root = problem.is_root[self.tail]
        self.program.rows(len(kva), (self.tail, flow, from_root), high=problem.capacity / unit)
        if 0 < problem.max_drop < math.inf:
            self._add_drops(flow, unit)

    def _add_flow(self, demand: Floats, capacity: float) -> Ints:
        program = self.program
        rows = np.arange(len(self.arcs))
        flow = program.variables(np.zeros(len(rows)), high=math.inf, integer=False)
        supply = np.where(self.problem.is_root, math.inf, 0)
        program.rows(
            len(demand),
            (self.head, flow, 1),
            (self.tail, flow, -1),
            low=demand - supply,
            high=demand + supply,
        )
        room = min(capacity * (1 + model.ROUNDING), demand.sum()) - demand[self.tail]
        program.rows(len(rows), (rows, flow, 1), (rows, self.built, -room), high=0)
        program.rows(len(rows), (rows, flow, 1), (rows, self.built, -demand[self.head]), low=0)
        return flow

    def _add_drops(self, flow: Ints, kva_unit: float) -> None:
        """Give each node a drop, as a share of the limit, which grows along every line built."""
        problem = self.problem
        free = ~problem.is_root
        drop = self.program.variables(np.zeros(len(free)), high=free, integer=False)
        rows = np.arange(len(flow))
        self.program.rows(
            len(flow),
            (rows, drop[self.tail], 1),
            (rows, drop[self.head], -1),
            (rows, flow, problem.length[self.arcs >> 1] * kva_unit / problem.max_drop),
            (rows, self.built, 1),
            high=1,
        )

    def add_crossings(self) -> None:
        """Allow one line at most on any two routes that cross."""
        problem = self.problem
        variables = np.full((len(problem.ends), 2), -1)  # per route and direction
        variables.ravel()[self.arcs] = self.built
        in_program = variables.max(axis=1) >= 0
        route = np.repeat(np.arange(len(problem.ends)), np.diff(problem.crossing_starts))
        pairs = np.column_stack([route, problem.crossings])
        pairs = pairs[(route < problem.crossings) & in_program[pairs].all(axis=1)]
        rivals = variables[pairs].reshape(-1, 4)
        rows = np.arange(len(rivals))[:, None]
        self.program.rows(len(rivals), (rows, rivals, rivals >= 0), high=1)

    def limit_cost(self, most: float) -> None:
        self.program.rows(1, (0, self.built, self.cost), high=most)

    def forbid_together(self, chosen: Flags) -> None:
        """Rule out every solution that builds all these arcs."""
        self.program.rows(1, (0, self.built[chosen], 1), high=chosen.sum() - 1)


@allocating
def starved_sets(
    share: Floats, demand: Floats, is_root: Flags, capacity: float
) -> tuple[Flags, Floats]:
    """Grow from each load the set that the least share of lines enters.

    Return each at the stage where it lacked the most lines, and how many it needs; or 0.
    """
    size = len(is_root)
    sets = np.zeros((size, size), np.bool_)
    lines_needed = np.zeros(size)
    for seed in range(size):
        if demand[seed, LOADS] == 0:
            continue
        change = share.sum(axis=0)  # in the share that enters, if a node is added
        taken = is_root.copy()
        node = seed
        entering = 0.0
        kva = 0.0
        worst_shortfall = LEAST_SHORTFALL
        for _ in range(size - is_root.sum()):
            taken[node] = True
            entering += change[node]
            kva += demand[node, KVA]
            needed = max(np.ceil(kva / capacity / (1 + 2 * model.ROUNDING)), 1)
            if needed - entering > worst_shortfall:
                worst_shortfall = needed - entering
                sets[seed] = taken & ~is_root
                lines_needed[seed] = needed
            added = node
            least_score = np.inf
            for other in range(size):
                change[other] -= share[added, other] + share[other, added]
                score = change[other] - 0.5 * demand[other, KVA] / capacity
                if not taken[other] and score < least_score:
                    node = other
                    least_score = score
    return sets, lines_needed

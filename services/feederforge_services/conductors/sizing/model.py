"""Sizing with the currents held fixed: costs separate by line, and voltages are linear.

A case is one state of the switches with one load case. A level is a voltage, or its square.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.base.compiling import allocating
from feederforge_services.conductors.sizing.choices import picked
from feederforge_services.network.supply_tree import SupplyTree

ROWS_AT_ONCE = 60
LEVEL_TOLERANCE = 1e-7


class VoltagePaths(NamedTuple):
    """How voltages come about. Each array has a row for each case and a column for each bus."""

    order: Ints  # the fed buses, parents first, and then -1
    parent: Ints  # -1 at a source
    line: Ints  # to the parent; -1 if that edge has no options
    p: Floats  # how far the levels beyond that line fall for a unit of its resistance
    q: Floats  # likewise for its reactance
    level: Floats
    low: Floats  # the limits on the level; NaN where there is none
    high: Floats

    @classmethod
    def joined(cls, parts: Iterable["VoltagePaths"]) -> "VoltagePaths":
        """Return the cases of all the parts together."""
        stacked = (np.vstack(arrays) for arrays in zip(*parts, strict=True))
        return cls(*map(np.ascontiguousarray, stacked))

    @staticmethod
    def order_of(tree: SupplyTree) -> Ints:
        """Return one row of `order`."""
        return np.append(tree.order, np.full(len(tree.parent) - len(tree.order), -1))


class VoltageRow(NamedTuple):
    """One voltage limit: over these lines, the chosen options' shares add up to at most `room`."""

    lines: Ints
    share: Floats  # for each of the lines and each option
    room: float


@allocating
def _levels(paths: VoltagePaths, more_r: Floats, more_x: Floats) -> Floats:
    """Return the levels once each line has this much more resistance and reactance."""
    fall = np.zeros(paths.level.shape)
    for case in range(len(fall)):
        for bus in paths.order[case]:
            if bus < 0 or paths.parent[case, bus] < 0:
                continue
            fall[case, bus] = fall[case, paths.parent[case, bus]]
            line = paths.line[case, bus]
            if line >= 0:
                fall[case, bus] += more_r[line] * paths.p[case, bus]
                fall[case, bus] += more_x[line] * paths.q[case, bus]
    return paths.level - fall


@allocating
def sum_beyond(paths: VoltagePaths, values: Floats) -> Floats:
    """Return the sum of the values at and beyond each bus."""
    sums = values.copy()
    for case in range(len(values)):
        for bus in paths.order[case][::-1]:
            if bus >= 0 and paths.parent[case, bus] >= 0:
                sums[case, paths.parent[case, bus]] += sums[case, bus]
    return sums


@allocating
def least_beyond(paths: VoltagePaths, values: Floats) -> Floats:
    """Return the least of the values at and beyond each bus."""
    least = values.copy()
    for case in range(len(values)):
        for bus in paths.order[case][::-1]:
            if bus >= 0 and paths.parent[case, bus] >= 0:
                parent = paths.parent[case, bus]
                least[case, parent] = min(least[case, parent], least[case, bus])
    return least


@dataclass(frozen=True)
class FixedCurrentModel:
    """Tables have a row for each line and a column for each option."""

    cost: Floats  # a year
    constant: float  # the cost that no option changes
    overload: Floats  # per unit, in normal operation; 0 if the option carries the current
    outage_overload: Floats
    paths: VoltagePaths
    more_r: Floats  # each option's resistance, less that at which the paths' levels hold
    more_x: Floats

    @property
    def carries(self) -> Flags:
        """Whether each option carries its line's current in every case."""
        return (self.overload == 0) & (self.outage_overload == 0)

    def with_limits(self, low: Floats, high: Floats) -> Self:
        return replace(self, paths=self.paths._replace(low=low, high=high))

    def levels(self, chosen: Ints) -> Floats:
        return _levels(self.paths, picked(self.more_r, chosen), picked(self.more_x, chosen))

    def levels_of_mixture(self, shares: Floats) -> Floats:
        """Return the levels if each line is made of its options in these shares."""
        more_r = (self.more_r * shares).sum(axis=1)
        more_x = (self.more_x * shares).sum(axis=1)
        return _levels(self.paths, more_r, more_x)

    def excess(self, levels: Floats) -> Floats:
        """Return how far each level is outside its limits."""
        outside = np.fmax(self.paths.low - levels, levels - self.paths.high)
        return np.where(outside > LEVEL_TOLERANCE, outside, 0.0)

    def broken_rows(self, levels: Floats) -> list[VoltageRow]:
        """Return the worst broken limits, leaving out a bus if one that it feeds is worse."""
        paths = self.paths
        excess = self.excess(levels)
        cases, buses = np.nonzero(excess)
        broken_by = excess[cases, buses]
        parents = paths.parent[cases, buses]
        fed = parents >= 0
        worst_child = np.zeros(excess.shape)
        np.maximum.at(worst_child, (cases[fed], parents[fed]), broken_by[fed])
        ends = np.flatnonzero(broken_by > worst_child[cases, buses])
        worst = ends[np.argsort(-broken_by[ends], kind="stable")[:ROWS_AT_ONCE]]
        return [
            self.row(case, bus, lower_limit=levels[case, bus] < paths.low[case, bus])
            for case, bus in zip(cases[worst], buses[worst], strict=True)
        ]

    def row(self, case: int, bus: int, *, lower_limit: bool) -> VoltageRow:
        """Return a bus's lower or upper limit in one case."""
        paths = self.paths
        way = [bus]
        while paths.parent[case, way[-1]] >= 0:
            way.append(paths.parent[case, way[-1]])
        buses = np.array(way)[paths.line[case, way] >= 0]
        lines = paths.line[case, buses]
        fall = self.more_r[lines] * paths.p[case, buses, None]
        fall += self.more_x[lines] * paths.q[case, buses, None]
        if lower_limit:
            return VoltageRow(lines, fall, paths.level[case, bus] - paths.low[case, bus])
        return VoltageRow(lines, -fall, paths.high[case, bus] - paths.level[case, bus])

    def excess_slopes(self, levels: Floats) -> Floats:
        """Return what each option of each line adds to the summed excess, near these levels."""
        paths = self.paths
        side = np.where(levels < paths.low, 1.0, -1.0)
        weight = sum_beyond(paths, np.where(self.excess(levels) > 0, side, 0.0))
        sized = paths.line >= 0
        by_r = np.bincount(paths.line[sized], (weight * paths.p)[sized], len(self.cost))
        by_x = np.bincount(paths.line[sized], (weight * paths.q)[sized], len(self.cost))
        return self.more_r * by_r[:, None] + self.more_x * by_x[:, None]

    def breaks_voltage_alone(self, options: Ints) -> Flags:
        """Return whether a voltage beyond each line is outside its limits if only that line changes."""
        paths = self.paths
        room_below = least_beyond(paths, np.nan_to_num(paths.level - paths.low, nan=np.inf))
        room_above = least_beyond(paths, np.nan_to_num(paths.high - paths.level, nan=np.inf))
        fall = picked(self.more_r, options)[paths.line] * paths.p
        fall += picked(self.more_x, options)[paths.line] * paths.q
        broken = np.maximum(fall - room_below, -fall - room_above) > LEVEL_TOLERANCE
        breaks = np.zeros(len(options), bool)
        breaks[paths.line[broken & (paths.line >= 0)]] = True
        return breaks


def compile_all() -> None:
    whole = np.zeros((0, 0), np.int64)
    real = np.zeros((0, 0))
    paths = VoltagePaths(whole, whole, whole, real, real, real, real, real)
    _levels(paths, np.zeros(0), np.zeros(0))
    sum_beyond(paths, real)
    least_beyond(paths, real)

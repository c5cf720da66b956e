"""Sizing with the currents held fixed: costs separate by line, and voltages are linear."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.base.compiling import allocating

ROWS_AT_ONCE = 60

Row = tuple[Ints, Floats, float]  # lines, a coefficient for each option, and the limit of the sum


@dataclass(frozen=True)
class Choices:
    """A row for each line and a column for each option. The last option keeps the line."""

    investment: Floats  # a year
    offered: Flags
    r: Floats  # per unit
    x: Floats
    area: Floats  # per option
    kind: Ints  # per option: its type
    above: Ints  # the line that feeds each, where sizes must taper; otherwise -1
    max_types: int

    @property
    def keep(self) -> int:
        return self.offered.shape[1] - 1

    def pick(self, table: Floats, chosen: Ints) -> Floats:
        return table[np.arange(len(table)), chosen]

    def tapers(self, chosen: Ints) -> Flags:
        upper = chosen[:, self.above]
        exempt = (self.above < 0) | (chosen == self.keep) | (upper == self.keep)
        return np.asarray((exempt | (self.area[chosen] <= self.area[upper])).all(axis=1))

    def few_types(self, chosen: Ints) -> Flags:
        bought = np.zeros((len(chosen), self.kind.max() + 2), bool)
        bought[np.arange(len(chosen))[:, None], self.kind[chosen]] = True
        return bought[:, :-1].sum(axis=1) <= self.max_types

    def allowed(self, chosen: Ints) -> Flags:
        """Whether each row of options keeps the rules."""
        return (
            self.pick(self.offered, chosen).all(axis=1)
            & self.tapers(chosen)
            & self.few_types(chosen)
        )


class Paths(NamedTuple):
    """A row for each case, which is a state and a snapshot, and a column for each bus."""

    order: Ints  # parents first, and then -1
    parent: Ints  # -1 at a source
    line: Ints  # to the parent; -1 if that edge has no choice
    p: Floats  # how far the level beyond it falls for a unit of its resistance
    q: Floats  # likewise for reactance
    level: Floats  # a voltage, or its square
    low: Floats
    high: Floats


@allocating
def _levels(paths: Paths, more_r: Floats, more_x: Floats) -> Floats:
    fall = np.zeros(paths.level.shape)
    for case in range(len(fall)):
        for bus in paths.order[case]:
            if bus >= 0 and paths.parent[case, bus] >= 0:
                fall[case, bus], line = fall[case, paths.parent[case, bus]], paths.line[case, bus]
                if line >= 0:
                    fall[case, bus] += more_r[line] * paths.p[case, bus]
                    fall[case, bus] += more_x[line] * paths.q[case, bus]
    return paths.level - fall


@dataclass(frozen=True)
class Model:
    cost: Floats  # a year, for each line and option
    constant: float
    carries: Flags  # for each line and option, in normal operation
    carries_outages: Flags
    paths: Paths
    more_r: Floats  # each option's resistance, less that at which the levels hold
    more_x: Floats

    def broken_rows(self, chosen: Ints) -> list[Row]:
        lines = np.arange(len(chosen))
        return self.rows_broken_by(self.more_r[lines, chosen], self.more_x[lines, chosen])

    def rows_broken_by(self, more_r: Floats, more_x: Floats) -> list[Row]:
        """The worst broken voltage limits, leaving out a bus if one beyond it is worse."""
        paths, level = self.paths, _levels(self.paths, more_r, more_x)
        excess = np.nan_to_num(np.maximum(paths.low - level, level - paths.high), nan=-1)
        case, bus = np.nonzero(excess > 1e-7)
        beyond = np.zeros(excess.shape)
        fed = paths.parent[case, bus] >= 0
        np.maximum.at(beyond, (case[fed], paths.parent[case, bus][fed]), excess[case, bus][fed])
        ends = np.flatnonzero(excess[case, bus] > beyond[case, bus])
        worst = ends[np.argsort(-excess[case, bus][ends], kind="stable")[:ROWS_AT_ONCE]]
        return [
            self.row(case[i], bus[i], level[case[i], bus[i]] < paths.low[case[i], bus[i]])
            for i in worst
        ]

    def row(self, case: int, bus: int, lower: bool = True) -> Row:
        paths, way = self.paths, [bus]
        while paths.parent[case, way[-1]] >= 0:
            way.append(paths.parent[case, way[-1]])
        buses = np.array(way)[paths.line[case, way] >= 0]
        lines = paths.line[case, buses]
        fall = self.more_r[lines] * paths.p[case, buses, None]
        fall += self.more_x[lines] * paths.q[case, buses, None]
        if lower:
            return lines, fall, paths.level[case, bus] - paths.low[case, bus]
        return lines, -fall, paths.high[case, bus] - paths.level[case, bus]


def compile_all() -> None:
    whole, real = np.zeros((0, 0), np.int64), np.zeros((0, 0))
    _levels(Paths(whole, whole, whole, real, real, real, real, real), np.zeros(0), np.zeros(0))

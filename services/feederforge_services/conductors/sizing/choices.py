"""The options of each line, and the rules as a search applies them.

A choice is an array with an option for each line. Several choices are the rows of a table.
"""

from dataclasses import dataclass

import numpy as np

from feederforge_services.base.arrays import Flags, Floats, Ints


def picked(table: np.ndarray, chosen: Ints) -> np.ndarray:
    """Return each line's entry for its chosen option, for one choice or for several."""
    return table[np.arange(len(table)), chosen]


@dataclass(frozen=True)
class Choices:
    """Tables with a row for each line and a column for each option. The last option keeps the line."""

    investment: Floats  # a year
    offered: Flags  # false if the current density rules it out, or if there is no line to keep
    r: Floats  # per unit
    x: Floats
    area: Floats  # for each option
    type_of: Ints  # for each option; -1 for keeping
    feeding_line: Ints  # for each line, where sizes must taper; otherwise -1
    max_types: int

    @property
    def line_count(self) -> int:
        return len(self.offered)

    @property
    def keep(self) -> int:
        """The option that leaves a line as it is."""
        return self.offered.shape[1] - 1

    @property
    def strongest(self) -> int:
        """The new option that may carry the most."""
        return self.keep - 1

    @property
    def type_count(self) -> int:
        return int(self.type_of.max()) + 1

    def allowed(self, rows: Ints) -> Flags:
        """Return whether each choice keeps all the rules."""
        offered = picked(self.offered, rows).all(axis=1)
        return offered & ~self.outgrows_feeding_line(rows).any(axis=1) & self.few_types(rows)

    def outgrows_feeding_line(self, rows: Ints) -> Flags:
        """Return, for each choice and line, whether the line breaks the taper rule."""
        if (self.feeding_line < 0).all():
            return np.zeros(rows.shape, bool)
        above = rows[:, self.feeding_line]
        ruled = (self.feeding_line >= 0) & (rows != self.keep) & (above != self.keep)
        return ruled & (self.area[rows] > self.area[above])

    def few_types(self, rows: Ints) -> Flags:
        """Return whether each choice buys no more types than it may."""
        if self.max_types >= self.type_count:
            return np.ones(len(rows), bool)
        bought = np.zeros((len(rows), self.type_count + 1), bool)  # the last column is for keeping
        bought[np.arange(len(rows))[:, None], self.type_of[rows]] = True
        return bought[:, :-1].sum(axis=1) <= self.max_types

    def strongest_choice(self) -> Ints:
        """Return the strongest option for all lines, but keep those that are better as they are."""
        chosen = np.full(self.line_count, self.strongest)
        if self.max_types >= self.type_count and (self.feeding_line < 0).all():
            less_resistance = self.r[:, self.keep] < self.r[:, self.strongest]
            better_kept = less_resistance | ~self.offered[:, self.strongest]
            chosen[self.offered[:, self.keep] & better_kept] = self.keep
        return chosen

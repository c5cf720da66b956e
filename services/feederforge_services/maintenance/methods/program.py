"""The time-indexed MILP: a variable for each group and start."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import coo_array, csr_array

from feederforge_services.base import highs
from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.maintenance.methods.calendar import APART, Calendar, Groups


class Timetable:
    """Its objective, times `unit`, is the cost. With `limits`, it has the crews and `apart` rules."""

    def __init__(
        self, calendar: Calendar, groups: Groups, carry_on: Callable[[float], bool],
        unit: float = 0.0, limits: bool = True,
    ) -> None:  # fmt: skip
        self.calendar, self.groups, self.days = calendar, groups, len(calendar.available)
        self.group, self.start = np.nonzero(np.isfinite(groups.cost))
        cost = groups.cost[self.group, self.start]
        self.unit = unit or float(abs(cost).mean() / 100 if cost.any() else 1)
        self.program = highs.Program(lambda bound: carry_on(bound * self.unit))
        self.taken = self.program.variables(cost / self.unit)
        self.program.rows(len(groups.cost), (self.group, self.taken, 1), low=1, high=1)

        begins = np.searchsorted(self.group, np.arange(len(groups.cost) + 1))
        rows, columns = [], []
        for job, own in enumerate(groups.of_job.tolist()):
            variables = np.arange(begins[own], begins[own + 1])
            days = (
                self.start[variables, None] + groups.offset[job] + np.arange(calendar.duration[job])
            )
            rows.append((job * self.days + days).ravel())
            columns.append(np.repeat(variables, calendar.duration[job]))
        row, shape = np.concatenate(rows), (len(rows) * self.days, len(self.taken))
        self._work = csr_array((np.ones(len(row)), (row, np.concatenate(columns))), shape)
        self.possible = np.diff(self._work.indptr).reshape(-1, self.days) > 0  # (jobs, days)
        if limits:
            self._add_limits()

    def work(self, rows: Ints, jobs: Ints, days: Ints, weights: Floats | float = 1.0) -> highs.Term:
        """In each of these rows, a weight if that job is in work on that day."""
        rows, cells, weights = (
            a.ravel() for a in np.broadcast_arrays(rows, jobs * self.days + days, weights)
        )
        chosen = csr_array((weights, (rows, cells)), (rows.max(initial=0) + 1, self._work.shape[0]))
        matrix = coo_array(chosen @ self._work)
        return matrix.row, self.taken[matrix.col], matrix.data

    def _add_limits(self) -> None:
        calendar, (jobs, days) = self.calendar, np.nonzero(self.possible)
        self.program.rows(
            self.days, self.work(days, jobs, days, calendar.crews[jobs]), high=calendar.available
        )
        rows, members, when, count = [], [], [], 0
        for clique in cliques(calendar.rules[calendar.rules[:, 0] == APART, 1:]):
            shared = np.flatnonzero(self.possible[clique].sum(axis=0) > 1)
            rows.append(np.repeat(count + np.arange(len(shared)), len(clique)))
            members.append(np.tile(clique, len(shared)))
            when.append(np.repeat(shared, len(clique)))
            count += len(shared)
        if count:
            self.program.rows(count, self.work(*map(np.concatenate, (rows, members, when))), high=1)

    def starts(self, values: Floats) -> Ints:
        return self.groups.starts(self.start[values[self.taken] > 0.5])

    def values(self, starts: Ints) -> tuple[Ints, Floats]:
        """A schedule, for a solve to start from."""
        own = np.zeros(len(self.groups.cost), np.int64)
        own[self.groups.of_job] = starts - self.groups.offset
        return self.taken, own[self.group] == self.start


def cliques(pairs: Ints) -> list[list[int]]:
    """Sets of jobs that are all apart from each other, which together cover every pair."""
    rivals: dict[int, set[int]] = {}
    for a, b in pairs.tolist():
        rivals.setdefault(a, set()).add(b)
        rivals.setdefault(b, set()).add(a)
    found, covered = [], set[tuple[int, int]]()
    for a, b in pairs.tolist():
        if (a, b) not in covered:
            clique, common = [a, b], rivals[a] & rivals[b]
            while common:
                clique.append(min(common))
                common = common & rivals[clique[-1]]
            covered.update((i, j) for i in clique for j in clique)
            found.append(clique)
    return found

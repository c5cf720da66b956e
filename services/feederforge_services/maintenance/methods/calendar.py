"""The scheduling problem as arrays, and its jobs merged into groups. Days count from 0."""

from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.base.compiling import allocating

TOGETHER, APART, THEN = range(3)
COST, OVERLAP, CREWS, WINDOWS, TIES = range(5)  # what `measure` gives


class Calendar(NamedTuple):
    duration: Ints
    crews: Ints
    first: Ints  # start
    last: Ints  # start
    available: Ints  # crews on each day; with 0, no job may be in work
    rules: Ints  # (rules, 3): the kind, and its two jobs
    cost: Floats  # (jobs, days), by start

    def lag(self) -> Ints:
        """For each rule, how much later its second job starts, if it ties them."""
        return self.duration[self.rules[:, 1]] * (self.rules[:, 0] == THEN)

    def only(self, jobs: Ints) -> "Calendar":
        number = np.full(len(self.duration), -1)
        number[jobs] = np.arange(len(jobs))
        rules = np.column_stack([self.rules[:, 0], number[self.rules[:, 1:]]])
        own = {
            name: getattr(self, name)[jobs]
            for name in ("duration", "crews", "first", "last", "cost")
        }
        return self._replace(rules=rules[rules.min(axis=1) >= 0], **own)


class Groups(NamedTuple):
    """Jobs tied by `together` and `then` move as one. A group starts when its first job does."""

    of_job: Ints
    offset: Ints  # per job
    cost: Floats  # (groups, days), by start; infinite where a window or a closed day forbids it
    consistent: bool  # false if the ties contradict each other or an `apart` rule

    def starts(self, own: Ints) -> Ints:
        return np.ascontiguousarray(own[..., self.of_job] + self.offset)


def group(calendar: Calendar, merge: bool = True) -> Groups:
    count, days = calendar.cost.shape
    tied: list[list[tuple[int, int]]] = [[] for _ in range(count)]
    for (kind, a, b), lag in zip(calendar.rules.tolist(), calendar.lag().tolist(), strict=True):
        if kind != APART and merge:
            tied[a].append((b, lag))
            tied[b].append((a, -lag))
    of_job, offset, groups = np.full(count, -1), np.zeros(count, np.int64), 0
    for seed in range(count):
        if of_job[seed] < 0:
            members, of_job[seed], groups = [seed], groups, groups + 1
            for job in members:
                for other, lag in tied[job]:
                    if of_job[other] < 0:
                        of_job[other], offset[other] = of_job[seed], offset[job] + lag
                        members.append(other)
            offset[members] -= offset[members].min()

    cost, closed = np.zeros((groups, days)), np.append(0, np.cumsum(calendar.available == 0))
    for job in range(count):
        start = np.minimum(np.arange(days) + offset[job], days)
        open_ = closed[np.minimum(start + calendar.duration[job], days)] == closed[start]
        allowed = (calendar.first[job] <= start) & (start <= calendar.last[job]) & open_
        cost[of_job[job]] += np.where(
            allowed, calendar.cost[job, np.minimum(start, days - 1)], np.inf
        )
    inside = of_job[calendar.rules[:, 1]] == of_job[calendar.rules[:, 2]]
    return Groups(of_job, offset, cost, not broken_rules(calendar, offset)[inside].any())


def broken_rules(calendar: Calendar, starts: Ints) -> Flags:
    kind, a, b = calendar.rules.T
    ends = starts + calendar.duration
    overlap = (starts[a] < ends[b]) & (starts[b] < ends[a])
    return np.where(kind == APART, overlap, starts[b] - starts[a] != calendar.lag())


def in_work(calendar: Calendar, starts: Ints) -> Flags:
    """(jobs, days)."""
    days = np.arange(len(calendar.available))
    return (starts[:, None] <= days) & (days < (starts + calendar.duration)[:, None])


@allocating
def measure(calendar: Calendar, schedules: Ints) -> Floats:
    """Each schedule's cost, and by how many days and crews it breaks each kind of rule."""
    figures, days = np.zeros((len(schedules), 5)), len(calendar.available)
    used, duration = np.zeros(days, np.int64), calendar.duration
    for row in range(len(schedules)):
        starts, own = schedules[row], figures[row]
        used[:] = 0
        for job in range(len(starts)):
            start = starts[job]
            own[COST] += calendar.cost[job, min(start, days - 1)]
            own[WINDOWS] += max(calendar.first[job] - start, start - calendar.last[job], 0)
            for day in range(start, min(start + duration[job], days)):
                used[day] += max(calendar.crews[job], calendar.available[day] == 0)
        for day in range(days):
            own[CREWS] += max(used[day] - calendar.available[day], 0)
        for i in range(len(calendar.rules)):
            kind, a, b = calendar.rules[i, 0], calendar.rules[i, 1], calendar.rules[i, 2]
            if kind == APART:
                end = min(starts[a] + duration[a], starts[b] + duration[b])
                own[OVERLAP] += max(end - max(starts[a], starts[b]), 0)
            else:
                own[TIES] += abs(starts[b] - starts[a] - duration[a] * (kind == THEN))
    return figures

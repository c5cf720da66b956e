"""Jobs that move as one, and the starts that are open to them."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.compiling import allocating
from feederforge_services.maintenance.calendar import APART, Calendar, broken_rules


class Groups(NamedTuple):
    """Jobs that are tied by `together` and `then`. A group starts when its first job does.

    An option is a start of a group at which each of its jobs keeps its window and meets no closed
    day. Options are listed group by group, and then by day.
    """

    of_job: Ints
    offset: Ints  # per job: the days from its group's start to its own
    contradictory: Flags  # per group: its ties break each other, or an `apart` rule
    option_bounds: Ints  # group g has the options from option_bounds[g] to option_bounds[g + 1]
    option_start: Ints
    option_cost: Floats

    @property
    def size(self) -> int:
        return len(self.contradictory)

    def option_counts(self) -> Ints:
        return np.diff(self.option_bounds)

    def option_group(self) -> Ints:
        return np.repeat(np.arange(self.size), self.option_counts())

    def unplaceable(self) -> Flags:
        """Return which groups break a rule wherever they start."""
        return self.contradictory | (self.option_counts() == 0)

    def least_costs(self) -> Floats:
        """Return the cost of each group's cheapest option. Each must have one."""
        return np.minimum.reduceat(self.option_cost, self.option_bounds[:-1])

    def greatest_costs(self) -> Floats:
        return np.maximum.reduceat(self.option_cost, self.option_bounds[:-1])

    def job_starts(self, group_starts: Ints) -> Ints:
        return group_starts[self.of_job] + self.offset

    def group_starts(self, job_starts: Ints) -> Ints:
        """Return each group's start in a schedule that keeps the ties."""
        starts = np.zeros(self.size, np.int64)
        starts[self.of_job] = job_starts - self.offset
        return starts

    def options_at(self, group_starts: Ints) -> Ints:
        """Return the option with which each group starts on its day. Each must have one."""
        bounds = self.option_bounds.tolist()
        return np.array(
            [
                begin + self.option_start[begin:end].searchsorted(start)
                for (begin, end), start in zip(pairwise(bounds), group_starts, strict=True)
            ]
        )

    def with_options(self, kept: Ints) -> "Groups":
        """Return the same groups with only these options, whose numbers must rise."""
        return self._replace(
            option_bounds=np.searchsorted(kept, self.option_bounds),
            option_start=self.option_start[kept],
            option_cost=self.option_cost[kept],
        )

    def priced(self, start_costs: Floats) -> "Groups":
        """Return the same groups, given the cost of each job (a row) and start."""
        return self._replace(option_cost=_option_costs(self, start_costs))


def tied_groups(calendar: Calendar) -> Groups:
    """Merge the jobs that rules tie to each other. No option costs anything yet."""
    ties: list[list[tuple[int, int]]] = [[] for _ in range(calendar.jobs)]
    is_tie = calendar.rules[:, 0] != APART
    lags = calendar.lags()[is_tie].tolist()
    for (first, second), lag in zip(calendar.rules[is_tie, 1:].tolist(), lags, strict=True):
        ties[first].append((second, lag))
        ties[second].append((first, -lag))
    checkpoint()

    of_job = [-1] * calendar.jobs
    offset = [0] * calendar.jobs
    count = 0
    for root in range(calendar.jobs):
        if of_job[root] >= 0:
            continue
        of_job[root] = count
        members = [root]
        for job in members:
            for other, lag in ties[job]:
                if of_job[other] < 0:
                    of_job[other] = count
                    offset[other] = offset[job] + lag
                    members.append(other)
        earliest = min(offset[job] for job in members)
        for job in members:
            offset[job] -= earliest
        count += 1
    return _with_all_options(calendar, np.array(of_job, np.int64), np.array(offset, np.int64))


def single_jobs(calendar: Calendar) -> Groups:
    """Make each job a group of its own, whatever ties it has."""
    return _with_all_options(calendar, np.arange(calendar.jobs), np.zeros(calendar.jobs, np.int64))


def _with_all_options(calendar: Calendar, of_job: Ints, offset: Ints) -> Groups:
    count = int(of_job.max(initial=-1)) + 1
    first_group, second_group = of_job[calendar.rules[:, 1:]].T
    contradictory = np.zeros(count, bool)
    broken_within = (first_group == second_group) & broken_rules(calendar, offset)
    contradictory[first_group[broken_within]] = True

    allowed = _allowed_starts(calendar, of_job, offset, count)
    checkpoint()
    option_bounds = np.append(0, np.cumsum(np.count_nonzero(allowed, axis=1)))
    option_start = np.broadcast_to(np.arange(calendar.days), allowed.shape)[allowed]
    checkpoint()
    option_cost = np.zeros(len(option_start))
    return Groups(of_job, offset, contradictory, option_bounds, option_start, option_cost)


@allocating
def _allowed_starts(calendar: Calendar, of_job: Ints, offset: Ints, count: int) -> Flags:
    days = len(calendar.available)
    closed_before = np.zeros(days + 1, np.int64)
    for day in range(days):
        closed_before[day + 1] = closed_before[day] + (1 if calendar.available[day] == 0 else 0)
    allowed = np.ones((count, days), np.bool_)
    for job in range(len(of_job)):
        for group_start in range(days):
            start = group_start + offset[job]
            end = start + calendar.duration[job]
            in_window = calendar.first_start[job] <= start <= calendar.last_start[job]
            if not in_window or end > days or closed_before[end] > closed_before[start]:
                allowed[of_job[job], group_start] = False
    return allowed


@allocating
def _option_costs(groups: Groups, start_costs: Floats) -> Floats:
    costs = np.zeros(len(groups.option_start))
    for job in range(len(groups.of_job)):
        group = groups.of_job[job]
        for option in range(groups.option_bounds[group], groups.option_bounds[group + 1]):
            costs[option] += start_costs[job, groups.option_start[option] + groups.offset[job]]
    return costs

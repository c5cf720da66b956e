"""The rules of a schedule as arrays, and by how much a schedule breaks them.

Days count from 0. A schedule is an array of starts, one for each job.
"""

from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.base.compiling import allocating

TOGETHER, APART, THEN = range(3)  # the kinds of rule
OVERLAP, CREWS, WINDOWS, TIES = range(4)  # the columns of `breaches`


class Calendar(NamedTuple):
    """All that decides whether a schedule is allowed."""

    duration: Ints  # per job
    crews: Ints
    first_start: Ints
    last_start: Ints
    available: Ints  # crews on each day; with 0, the day is closed and no job may be in work
    rules: Ints  # (rules, 3): the kind, and its two jobs

    @property
    def jobs(self) -> int:
        return len(self.duration)

    @property
    def days(self) -> int:
        return len(self.available)

    def lags(self) -> Ints:
        """Return how much later each rule's second job starts, if the rule ties the two."""
        return np.where(self.rules[:, 0] == THEN, self.duration[self.rules[:, 1]], 0)

    def apart_pairs(self) -> Ints:
        return self.rules[self.rules[:, 0] == APART, 1:]

    def earliest_schedule(self) -> Ints:
        """Return each job's first start that ends in the period, whatever rules that breaks."""
        return np.minimum(self.first_start, self.days - self.duration)

    def only(self, jobs: Ints) -> "Calendar":
        """Return the calendar of some jobs, with the rules among them."""
        new_number = np.full(self.jobs, -1)
        new_number[jobs] = np.arange(len(jobs))
        rules = np.column_stack([self.rules[:, 0], new_number[self.rules[:, 1:]]])
        return Calendar(
            duration=self.duration[jobs],
            crews=self.crews[jobs],
            first_start=self.first_start[jobs],
            last_start=self.last_start[jobs],
            available=self.available,
            rules=rules[rules.min(axis=1) >= 0],
        )


def ranges(begins: Ints, lengths: Ints) -> tuple[Ints, Ints]:
    """Lay ranges end to end. Return which range each entry belongs to, and its value."""
    owner = np.repeat(np.arange(len(lengths)), lengths)
    shift = begins - (np.cumsum(lengths) - lengths)
    return owner, np.arange(len(owner)) + shift[owner]


def days_in_work(calendar: Calendar, starts: Ints) -> tuple[Ints, Ints]:
    """Return the job and the day of each day's work within the period, job by job."""
    return ranges(starts, np.clip(calendar.days - starts, 0, calendar.duration))


def broken_rules(calendar: Calendar, starts: Ints) -> Flags:
    kind, first, second = calendar.rules.T
    ends = starts + calendar.duration
    overlap = (starts[first] < ends[second]) & (starts[second] < ends[first])
    return np.where(kind == APART, overlap, starts[second] - starts[first] != calendar.lags())


def days_outside_window(calendar: Calendar, jobs: Ints, starts: Ints) -> Ints:
    too_early = calendar.first_start[jobs] - starts
    too_late = starts - calendar.last_start[jobs]
    return np.maximum(too_early, too_late).clip(0)


def missing_crews(calendar: Calendar, starts: Ints) -> Ints:
    """Return how many more crews each day needs. Any work at all needs one."""
    job, day = days_in_work(calendar, starts)
    needed = np.bincount(day, calendar.crews[job], calendar.days).astype(np.int64)
    needed[day] = np.maximum(needed[day], 1)
    return (needed - calendar.available).clip(0)


@allocating
def breaches(calendar: Calendar, schedules: Ints) -> Floats:
    """Return by how many days and crews each schedule breaks each kind of rule."""
    duration = calendar.duration
    available = calendar.available
    days = len(available)
    found = np.zeros((len(schedules), 4))
    used = np.zeros(days, np.int64)
    for row in range(len(schedules)):
        starts = schedules[row]
        used[:] = 0
        for job in range(len(starts)):
            start = starts[job]
            too_early = calendar.first_start[job] - start
            too_late = start - calendar.last_start[job]
            found[row, WINDOWS] += max(too_early, too_late, 0)
            for day in range(start, min(start + duration[job], days)):
                least = 1 if available[day] == 0 else 0  # a closed day bars jobs without crews too
                used[day] += max(calendar.crews[job], least)
        for day in range(days):
            found[row, CREWS] += max(used[day] - available[day], 0)
        for rule in range(len(calendar.rules)):
            kind = calendar.rules[rule, 0]
            first = calendar.rules[rule, 1]
            second = calendar.rules[rule, 2]
            if kind == APART:
                end = min(starts[first] + duration[first], starts[second] + duration[second])
                found[row, OVERLAP] += max(end - max(starts[first], starts[second]), 0)
            else:
                lag = duration[first] if kind == THEN else 0
                found[row, TIES] += abs(starts[second] - starts[first] - lag)
    return found


def total_breach(calendar: Calendar, starts: Ints) -> float:
    """Return how far one schedule is from being allowed."""
    return float(breaches(calendar, starts[None]).sum())


@allocating
def total_costs(start_costs: Floats, schedules: Ints) -> Floats:
    """Return what each schedule costs, given the cost of each job (a row) and start."""
    last_day = start_costs.shape[1] - 1
    totals = np.zeros(len(schedules))
    for row in range(len(schedules)):
        for job in range(schedules.shape[1]):
            totals[row] += start_costs[job, min(schedules[row, job], last_day)]
    return totals

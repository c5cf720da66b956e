"""Finds rules, windows and crew limits that cannot all hold: first the fewest jobs, then theirs."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Ints
from feederforge_services.base.clock import checkpoint
from feederforge_services.maintenance.bounds.crew_days import lacks_crew_days
from feederforge_services.maintenance.calendar import (
    Calendar,
    broken_rules,
    days_in_work,
    days_outside_window,
    missing_crews,
    total_breach,
)
from feederforge_services.maintenance.explanation.allowance import Allowance
from feederforge_services.maintenance.groups import Groups, tied_groups
from feederforge_services.maintenance.methods import annealing
from feederforge_services.maintenance.timetable import ModelTooLarge, Timetable

# Effort is counted in nominal seconds, and not by the clock, so that a request has one answer.
MOST_SECONDS = 20.0
SECONDS_PER_TEST = 5e-4
SECONDS_PER_JOB_OR_RULE = 2e-6
SECONDS_PER_JOB_DAY = 3e-9
SECONDS_PER_OPTION = 2e-7  # for an annealing run, which mostly ends in its first sweeps
SECONDS_PER_MILP = 0.01
SECONDS_PER_ENTRY = 2e-5

LARGEST_MILP = 200_000  # entries
NODE_WORK = 5_000_000  # a test's nodes times its entries


class Conflict(NamedTuple):
    """It is proven that these jobs have no schedule that keeps these rules, windows and days."""

    jobs: Ints
    rules: Ints
    windows: Ints  # the jobs that have them
    days: Ints
    minimal: bool  # whether it is proven too that all of it is needed


def find_conflict(calendar: Calendar, near: Ints, allowance: Allowance) -> Conflict:
    """Explain a calendar that has no schedule. `near` comes close, and shows where to look."""
    tester = _Tester(allowance)
    jobs = np.sort(
        _quickxplain(
            _most_suspect_first(calendar, near),
            lambda some: tester.is_impossible(calendar.only(some)),
            tester.may_go_on,
        )
    )
    limits = _Limits(calendar.only(jobs))
    needed = _quickxplain(
        np.arange(limits.count),
        lambda some: tester.is_impossible(limits.calendar_with(some)),
        tester.may_go_on,
    )
    rules, windows, days = limits.split(needed)
    rules_among_jobs = np.flatnonzero(np.isin(calendar.rules[:, 1:], jobs).all(axis=1))
    return Conflict(jobs, rules_among_jobs[rules], jobs[windows], days, tester.is_sure)


def _most_suspect_first(calendar: Calendar, near: Ints) -> Ints:
    """Order the jobs: those that break something, and then those that start nearest to them."""
    culprits = days_outside_window(calendar, np.arange(calendar.jobs), near) > 0
    job, day = days_in_work(calendar, near)
    culprits[job[missing_crews(calendar, near)[day] > 0]] = True
    culprits[calendar.rules[broken_rules(calendar, near), 1:]] = True
    focus = np.median(near[culprits]) if culprits.any() else 0
    return np.lexsort((abs(near - focus), ~culprits))


def _quickxplain(
    items: Ints, is_impossible: Callable[[Ints], bool], may_go_on: Callable[[], bool]
) -> Ints:
    """Return a least impossible subset of impossible items, preferring the first (Junker, 2004).

    Items are dropped only on proof, so the subset is impossible even if this has to stop early.
    """

    def needed(kept: Ints, rest: Ints, kept_has_grown: bool) -> Ints:
        if len(rest) == 0 or not may_go_on():
            return rest
        if kept_has_grown and is_impossible(kept):
            return rest[:0]
        if len(rest) == 1:
            return rest
        first, second = np.split(rest, [len(rest) // 2])
        of_second = needed(np.append(kept, first), second, kept_has_grown=True)
        of_first = needed(np.append(kept, of_second), first, kept_has_grown=len(of_second) > 0)
        return np.append(of_first, of_second)

    return needed(items[:0], items, kept_has_grown=False)


class _Limits:
    """Numbers a calendar's rules, then its windows, and then the days whose crews can bind."""

    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar
        self._latest_start = calendar.days - calendar.duration
        self._plenty = calendar.crews.sum() + 1
        self._windows = np.flatnonzero(
            (calendar.first_start > 0) | (calendar.last_start < self._latest_start)
        )
        self._days = np.flatnonzero(calendar.available < max(calendar.crews.sum(), 1))
        self.count = len(calendar.rules) + len(self._windows) + len(self._days)

    def split(self, limits: Ints) -> tuple[Ints, Ints, Ints]:
        """Return the rules, the jobs with windows, and the days that these numbers stand for."""
        held = np.zeros(self.count, bool)
        held[limits] = True
        rule_count = len(self._calendar.rules)
        rules, windows, days = np.split(held, [rule_count, rule_count + len(self._windows)])
        return np.flatnonzero(rules), self._windows[windows], self._days[days]

    def calendar_with(self, limits: Ints) -> Calendar:
        """Return the calendar in which only these limits hold."""
        calendar = self._calendar
        rules, windows, days = self.split(limits)
        loose = calendar._replace(
            rules=calendar.rules[rules],
            first_start=np.zeros(calendar.jobs, np.int64),
            last_start=self._latest_start.copy(),
            available=np.full(calendar.days, self._plenty),
        )
        loose.first_start[windows] = calendar.first_start[windows]
        loose.last_start[windows] = calendar.last_start[windows]
        loose.available[days] = calendar.available[days]
        return loose


class _Tester:
    """Decides whether calendars have a schedule, as far as its effort goes."""

    def __init__(self, allowance: Allowance) -> None:
        self._allowance = allowance
        self._nominal_seconds = 0.0
        self.is_sure = True  # whether it has decided every question

    def may_go_on(self) -> bool:
        checkpoint()
        if self._nominal_seconds < MOST_SECONDS and self._allowance.should_continue():
            return True
        self.is_sure = False
        return False

    def is_impossible(self, calendar: Calendar) -> bool:
        """Return true only if it is proven that there is no schedule."""
        if calendar.jobs == 0:
            return False
        self._nominal_seconds += (
            SECONDS_PER_TEST
            + SECONDS_PER_JOB_OR_RULE * (calendar.jobs + len(calendar.rules))
            + SECONDS_PER_JOB_DAY * calendar.jobs * calendar.days
        )
        groups = tied_groups(calendar)
        if groups.unplaceable().any() or lacks_crew_days(calendar):
            return True
        self._nominal_seconds += SECONDS_PER_OPTION * len(groups.option_start)
        sweeps = annealing.sweeps_for(groups, annealing.SHORT_RUN)
        starts = annealing.anneal(
            calendar, groups, sweeps, seed=0, should_continue=self._allowance.should_continue
        )
        if total_breach(calendar, starts) == 0:
            return False
        try:
            return self._is_impossible_by_milp(calendar, groups)
        except ModelTooLarge:
            self.is_sure = False
            return False

    def _is_impossible_by_milp(self, calendar: Calendar, groups: Groups) -> bool:
        timetable = Timetable(
            calendar,
            groups,
            lambda _: self._allowance.should_continue(),
            most_entries=LARGEST_MILP,
        )
        timetable.add_limits()
        self._nominal_seconds += SECONDS_PER_MILP + SECONDS_PER_ENTRY * timetable.entries
        solved = timetable.solve(self._allowance.seconds_left(), NODE_WORK // timetable.entries)
        self.is_sure &= solved.complete
        return solved.bound == math.inf

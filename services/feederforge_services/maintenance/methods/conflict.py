"""Why there is no schedule, and the least that would allow one."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Ints
from feederforge_services.maintenance.methods import annealing
from feederforge_services.maintenance.methods.calendar import (
    APART,
    COST,
    Calendar,
    broken_rules,
    group,
    in_work,
    measure,
)
from feederforge_services.maintenance.methods.program import Timetable

TEST_SECONDS = 5.0


class Conflict(NamedTuple):
    jobs: Ints
    rules: Ints
    windows: Ints  # jobs
    days: Ints
    minimal: bool


class _Tester:
    def __init__(self, seconds: float, carry_on: Callable[[], bool]) -> None:
        self._until, self._carry_on, self.sure = time.monotonic() + seconds, carry_on, True

    def impossible(self, calendar: Calendar) -> bool:
        """True only if that is proven."""
        if not len(calendar.duration):
            return False
        if time.monotonic() > self._until or not self._carry_on():
            self.sure = False
            return False
        calendar = calendar._replace(cost=np.zeros(calendar.cost.shape))
        groups = group(calendar)
        if not groups.consistent or not np.isfinite(groups.cost).any(axis=1).all():
            return True
        starts = annealing.anneal(calendar, groups, annealing.sweeps_for(groups, 3e5), 0)
        if not measure(calendar, starts[None])[0, COST + 1 :].any():
            return False
        program = Timetable(calendar, groups, lambda _: self._carry_on()).program
        solution = program.solve(TEST_SECONDS)
        self.sure &= solution.complete
        return solution.bound == math.inf


def _least(items: list[int], impossible: Callable[[list[int]], bool]) -> list[int]:
    """QuickXplain (Junker, 2004): a minimal impossible subset, preferring the first items."""

    def explain(kept: list[int], check: bool, rest: list[int]) -> list[int]:
        if (check and impossible(kept)) or not rest:
            return []
        if len(rest) == 1:
            return rest
        first, second = rest[: len(rest) // 2], rest[len(rest) // 2 :]
        later = explain(kept + first, True, second)
        return explain(kept + later, bool(later), first) + later

    return explain([], False, items)


def find(calendar: Calendar, near: Ints, seconds: float, carry_on: Callable[[], bool]) -> Conflict:
    """The calendar must have no schedule. `near` is one that comes close, and shows where to look."""
    tester, work = _Tester(seconds, carry_on), in_work(calendar, near)
    trouble = (calendar.crews @ work > calendar.available) | (
        work.any(axis=0) & (calendar.available == 0)
    )
    culprits = (near < calendar.first) | (near > calendar.last) | work[:, trouble].any(axis=1)
    culprits[calendar.rules[broken_rules(calendar, near), 1:]] = True
    focus = np.median(near[culprits]) if culprits.any() else 0
    order = np.lexsort((abs(near - focus), ~culprits)).tolist()
    jobs = np.sort(_least(order, lambda own: tester.impossible(calendar.only(np.array(own, int)))))

    small, rules = (
        calendar.only(jobs),
        np.flatnonzero(np.isin(calendar.rules[:, 1:], jobs).all(axis=1)),
    )
    latest = len(small.available) - small.duration
    windows = np.flatnonzero((small.first > 0) | (small.last < latest))
    plenty = small.crews.sum() + 1
    days = np.flatnonzero(small.available < max(plenty - 1, 1))
    sizes = np.cumsum([len(rules), len(windows), len(days)])

    def split(items: list[int]) -> list[np.ndarray]:
        return np.split(np.isin(np.arange(sizes[-1]), items), sizes[:-1])

    def impossible(items: list[int]) -> bool:
        held_rules, held_windows, held_days = split(items)
        bound = np.isin(np.arange(len(jobs)), windows[held_windows])
        limited = np.isin(np.arange(len(small.available)), days[held_days])
        return tester.impossible(
            small._replace(
                rules=small.rules[held_rules],
                first=small.first * bound,
                last=np.where(bound, small.last, latest),
                available=np.where(limited, small.available, plenty),
            )
        )

    held = split(_least(list(range(sizes[-1])), impossible))
    return Conflict(jobs, rules[held[0]], jobs[windows[held[1]]], days[held[2]], tester.sure)


def relax(
    calendar: Calendar,
    fixed: np.ndarray,
    earliest: int,
    seconds: float,
    carry_on: Callable[[], bool],
) -> tuple[Ints | None, bool]:
    """The schedule that breaks least, and whether that is proven.

    A broken rule, a day outside a window and a missing crew on a day each count as 1. The `fixed`
    jobs stay, and no other starts before `earliest`.
    """
    days, until, best = np.arange(len(calendar.available)), time.monotonic() + seconds, None
    outside = np.maximum(calendar.first[:, None] - days, days - calendar.last[:, None]).clip(0)
    lowest = np.where(fixed, calendar.first, earliest)
    highest = np.where(fixed, calendar.last, len(days) - calendar.duration)
    reach = 2
    while True:  # no start further outside than the best total can help
        wide = calendar._replace(
            first=np.maximum(calendar.first - reach, lowest),
            last=np.minimum(np.maximum(calendar.last + reach, lowest), highest),
            available=np.ones(len(days), np.int64),
            cost=outside.astype(float),
        )
        table = Timetable(
            wide, group(wide, merge=False), lambda _: carry_on(), unit=1.0, limits=False
        )
        _add_elastic_limits(table, calendar)
        solution = table.program.solve(until - time.monotonic(), mip_abs_gap=0.99)
        best = best if solution.values is None else table.starts(solution.values)
        if not solution.complete or solution.values is None or solution.bound <= reach + 1:
            return best, solution.complete
        reach = math.ceil(solution.bound)


def _add_elastic_limits(table: Timetable, calendar: Calendar) -> None:
    program, (jobs, days), every = table.program, np.nonzero(table.possible), np.arange(table.days)
    more = program.variables(np.ones(table.days), math.inf)
    program.rows(
        table.days,
        table.work(days, jobs, days, calendar.crews[jobs]),
        (every, more, -1),
        high=calendar.available,
    )
    idle = np.flatnonzero((calendar.crews[jobs] == 0) & (calendar.available[days] == 0))
    rows = np.arange(len(idle))
    program.rows(
        len(idle), table.work(rows, jobs[idle], days[idle]), (rows, more[days[idle]], -1), high=0
    )

    dropped, (kind, a, b) = program.variables(np.ones(len(calendar.rules))), calendar.rules.T
    rule, day = np.nonzero(table.possible[a] & table.possible[b] & (kind == APART)[:, None])
    rows = np.arange(len(rule))
    program.rows(
        len(rows),
        table.work(rows, a[rule], day),
        table.work(rows, b[rule], day),
        (rows, dropped[rule], -1),
        high=1,
    )
    variable = np.full((len(calendar.duration), 2 * table.days + 1), -1)
    variable[table.group, table.start] = table.taken
    rule, day = np.nonzero((variable[a, : table.days] >= 0) & (kind != APART)[:, None])
    rows, follower = np.arange(len(rule)), variable[b[rule], day + calendar.lag()[rule]]
    program.rows(
        len(rows), (rows, variable[a[rule], day], 1), (rows, follower, -1.0 * (follower >= 0)),
        (rows, dropped[rule], -1), high=0,
    )  # fmt: skip

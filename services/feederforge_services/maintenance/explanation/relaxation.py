"""Finds the schedule that breaks least.

A broken rule, a day outside a window and a missing crew on a day each count as one.
"""

import math
from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Flags, Ints
from feederforge_services.maintenance.calendar import (
    APART,
    Calendar,
    broken_rules,
    days_outside_window,
    missing_crews,
    ranges,
)
from feederforge_services.maintenance.explanation.allowance import Allowance
from feederforge_services.maintenance.groups import single_jobs, tied_groups
from feederforge_services.maintenance.methods import annealing
from feederforge_services.maintenance.timetable import ModelTooLarge, Solved, Timetable

FIRST_REACH = 2  # days by which the first MILP lets a job leave its window
LARGEST_MILP = 150_000  # entries
NODE_WORK = 20_000_000  # a MILP's nodes times its entries


class Relaxation(NamedTuple):
    starts: Ints
    smallest: bool  # whether it is proven that no schedule breaks less


def relaxation_size(calendar: Calendar, starts: Ints) -> int:
    outside = days_outside_window(calendar, np.arange(calendar.jobs), starts)
    rules = broken_rules(calendar, starts)
    return int(rules.sum() + outside.sum() + missing_crews(calendar, starts).sum())


def find_relaxation(
    calendar: Calendar, begun: Flags, today: int, known: Ints | None, allowance: Allowance
) -> Relaxation:
    """Relax a calendar that has no schedule. Begun jobs stay, and no other starts before today.

    `known` is the least violating schedule that the search has met, if any.
    """
    earliest = np.where(begun, calendar.first_start, today)
    latest = np.where(begun, calendar.last_start, calendar.days - calendar.duration)
    found = []
    reach = FIRST_REACH
    while (earliest <= latest).all():  # otherwise, some job no longer fits in the period at all
        try:
            solved = _solve_elastic(calendar, earliest, latest, reach, allowance)
        except ModelTooLarge:
            break
        if solved.starts is None:
            break
        if solved.complete and solved.bound <= reach + 1:  # a start further out costs as much
            return Relaxation(solved.starts, smallest=True)
        found.append(solved.starts)
        if not solved.complete:
            break
        reach = math.ceil(solved.bound)

    if known is not None and (earliest <= known).all() and (known <= latest).all():
        found.append(known)
    found.append(_annealed(calendar, allowance))
    best = min(found, key=lambda starts: relaxation_size(calendar, starts))
    return Relaxation(best, smallest=relaxation_size(calendar, best) == 1)


def _annealed(calendar: Calendar, allowance: Allowance) -> Ints:
    """Schedule the jobs that can be placed at all. The others start as early as they may."""
    starts = calendar.earliest_schedule()
    groups = tied_groups(calendar)
    placeable = np.flatnonzero(~groups.unplaceable()[groups.of_job])
    if len(placeable) == 0:
        return starts
    if len(placeable) < calendar.jobs:
        calendar = calendar.only(placeable)
        groups = tied_groups(calendar)
    sweeps = annealing.sweeps_for(groups, annealing.LONG_RUN)
    starts[placeable] = annealing.anneal(
        calendar, groups, sweeps, seed=0, should_continue=allowance.should_continue
    )
    return starts


def _solve_elastic(
    calendar: Calendar, earliest: Ints, latest: Ints, reach: int, allowance: Allowance
) -> Solved:
    """Solve the MILP in which all may be broken at a price, and windows by up to `reach` days."""
    wide = calendar._replace(
        first_start=np.maximum(calendar.first_start - reach, earliest),
        last_start=np.clip(calendar.last_start + reach, earliest, latest),
        available=np.ones(calendar.days, np.int64),
    )
    if (wide.last_start - wide.first_start + 1) @ wide.duration > LARGEST_MILP:
        raise ModelTooLarge
    jobs = single_jobs(wide)
    outside = days_outside_window(calendar, jobs.option_group(), jobs.option_start)
    timetable = Timetable(
        wide,
        jobs._replace(option_cost=outside.astype(float)),
        lambda _: allowance.should_continue(),
        unit=1.0,
        most_entries=LARGEST_MILP,
    )
    _add_elastic_crews(timetable, calendar)
    dropped = timetable.program.variables(np.ones(len(calendar.rules)))
    is_apart = calendar.rules[:, 0] == APART
    _add_elastic_apart_rules(timetable, calendar.rules[is_apart, 1:], dropped[is_apart])
    _add_elastic_ties(
        timetable, calendar.rules[~is_apart, 1:], calendar.lags()[~is_apart], dropped[~is_apart]
    )
    nodes = NODE_WORK // timetable.entries
    return timetable.solve(allowance.seconds_left(), nodes, mip_abs_gap=0.99)


def _add_elastic_crews(timetable: Timetable, calendar: Calendar) -> None:
    program = timetable.program
    more_crews = program.variables(np.ones(calendar.days), math.inf)
    program.rows(
        calendar.days,
        timetable.crews_used(),
        (np.arange(calendar.days), more_crews, -1),
        high=calendar.available,
    )
    # A closed day has to be opened, with one crew, even for a job that takes none.
    takes_no_crew = calendar.crews[timetable.cell_job] == 0
    cells = np.flatnonzero(takes_no_crew & (calendar.available[timetable.cell_day] == 0))
    rows = np.arange(len(cells))
    opened = more_crews[timetable.cell_day[cells]]
    program.rows(len(rows), timetable.in_work(rows, cells), (rows, opened, -1), high=0)


def _add_elastic_apart_rules(timetable: Timetable, pairs: Ints, dropped: Ints) -> None:
    """On each day, at most one job of a pair is in work, unless their rule is dropped."""
    rule, first_cells = timetable.cells_of(pairs[:, 0])
    second_cells = timetable.find_cells(pairs[rule, 1], timetable.cell_day[first_cells])
    shared = second_cells >= 0
    rows = np.arange(shared.sum())
    timetable.program.rows(
        len(rows),
        timetable.in_work(rows, first_cells[shared]),
        timetable.in_work(rows, second_cells[shared]),
        (rows, dropped[rule[shared]], -1),
        high=1,
    )


def _add_elastic_ties(timetable: Timetable, pairs: Ints, lags: Ints, dropped: Ints) -> None:
    """Each start of a pair's first job takes the second along, unless their rule is dropped."""
    jobs = timetable.groups  # each with an unbroken run of options
    counts = jobs.option_counts()
    if counts[pairs[:, 0]].sum() > LARGEST_MILP:
        raise ModelTooLarge
    rule, option = ranges(jobs.option_bounds[pairs[:, 0]], counts[pairs[:, 0]])
    second = pairs[rule, 1]
    place = jobs.option_start[option] + lags[rule] - timetable.calendar.first_start[second]
    can_follow = (place >= 0) & (place < counts[second])
    follower = (jobs.option_bounds[second] + place)[can_follow]
    rows = np.arange(len(rule))
    timetable.program.rows(
        len(rows),
        (rows, timetable.taken[option], 1),
        (rows[can_follow], timetable.taken[follower], -1),
        (rows, dropped[rule], -1),
        high=0,
    )

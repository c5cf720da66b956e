"""Searching without asking the network about each schedule: every outage is priced alone."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from feederforge_services.base.arrays import Floats
from feederforge_services.base.clock import checkpoint
from feederforge_services.maintenance.methods.task import ScheduleTask
from feederforge_services.maintenance.outages import NEGLIGIBLE_KW, NO_BRANCH, OutageCase, Outages
from feederforge_services.maintenance.sums import sums_over_duration
from feederforge_services.solving.run import Run, StopSearch

LOAD_QUANTILES = (0.2, 0.6, 1.0)  # of the days' load factors: the levels at which outages are tried
SHARE_OF_TIME = 1 / 3  # that pricing the outages may take
UNSAFE_PENALTY = 10  # an outage that breaks the limits counts as this many times the whole load


@contextmanager
def drafting(task: ScheduleTask, run: Run) -> Iterator[ScheduleTask]:
    """Yield a task without a network, and afterwards offer its best schedule to the real one."""
    if task.outages is None:
        yield task
        return
    daily_costs = _daily_costs_alone(task.outages, run)
    start_costs = task.start_costs.copy()
    for job in np.flatnonzero(task.outages.branch != NO_BRANCH):
        checkpoint()
        daily = daily_costs[task.outages.branch[job]]
        start_costs[job] += sums_over_duration(daily[None], task.calendar.duration[[job]])[0]
    draft = ScheduleTask(task.calendar, task.groups, start_costs)
    try:
        yield draft
    except StopSearch:
        _hand_over(draft, task)
        raise
    _hand_over(draft, task)


def _hand_over(draft: ScheduleTask, task: ScheduleTask) -> None:
    if draft.best:
        task.offer(draft.best.answer)


def _daily_costs_alone(outages: Outages, run: Run) -> Floats:
    """Guess what each branch's outage costs on each day, if it is the day's only one."""
    levels = np.unique(np.quantile(outages.load_factor, LOAD_QUANTILES, method="higher"))
    dark_kw = np.zeros((outages.branch_count, len(levels)))
    with suppress(StopSearch):  # a draft is still worth making from the guesses so far
        _fill_dark_kw(dark_kw, levels, outages, run)
    return dark_kw[:, np.searchsorted(levels, outages.load_factor)] * (
        outages.load_factor * outages.price
    )


def _fill_dark_kw(dark_kw: Floats, levels: Floats, outages: Outages, run: Run) -> None:
    """Find each branch's dark load at each level, scaled to a load factor of 1.

    From the highest level down, it goes on only with the outages that lose more than they cut off.
    """
    until = run.seconds + SHARE_OF_TIME * run.search_seconds_left()
    branches = list(range(outages.branch_count))
    for level in reversed(range(len(levels))):
        load_factor = float(levels[level])
        still_limited = []
        for branch in branches:
            if run.seconds > until:
                run.note_cut_short()
                return
            loss = outages.loss(OutageCase(frozenset([branch]), load_factor))
            cut_off_kw = outages.kw_of(loss.unreachable)
            dark_kw[branch, :level] = cut_off_kw
            if loss.within_limits:
                dark_kw[branch, level] = loss.dark_kw / (load_factor or 1)
            else:
                dark_kw[branch, level] = UNSAFE_PENALTY * outages.bus_kw.sum()
            if dark_kw[branch, level] > cut_off_kw + NEGLIGIBLE_KW:
                still_limited.append(branch)
        branches = still_limited

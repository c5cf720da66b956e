"""Searching without asking the network about each schedule: every outage is priced alone."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from feederforge_services.base.arrays import Floats
from feederforge_services.base.clock import checkpoint
from feederforge_services.maintenance.methods.task import ScheduleTask
from feederforge_services.maintenance.outages import NO_BRANCH, Outages
from feederforge_services.maintenance.sums import sums_over_duration
from feederforge_services.solving.run import Run, StopSearch

LOAD_QUANTILES = (0.2, 0.6, 1.0)  # of the days' loads: the levels at which outages are tried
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
    loads = np.unique(np.quantile(outages.daily_kw, LOAD_QUANTILES, method="higher"))
    days = [int(np.argmax(outages.daily_kw == kw)) for kw in loads]
    dark_share = np.zeros((outages.branch_count, len(loads)))
    with suppress(StopSearch):  # a draft is still worth making from the guesses so far
        _fill_dark_share(dark_share, days, outages, run)
    level_of_day = np.searchsorted(loads, outages.daily_kw)
    return dark_share[:, level_of_day] * outages.daily_kw * outages.price


def _fill_dark_share(dark_share: Floats, days: list[int], outages: Outages, run: Run) -> None:
    """Find the share of the load that each branch leaves dark, on a day of each level.

    From the highest level down, it goes on only with the outages that lose more than they cut off.
    """
    until = run.seconds + SHARE_OF_TIME * run.search_seconds_left()
    branches = list(range(outages.branch_count))
    for level, day in reversed(list(enumerate(days))):
        whole_kw = outages.daily_kw[day] or 1
        still_limited = []
        for branch in branches:
            if run.seconds > until:
                run.note_cut_short()
                return
            case = outages.case(frozenset([branch]), day)
            loss = outages.loss(case)
            dark_share[branch, :level] = outages.kw_of(loss.unreachable, case) / whole_kw
            if loss.within_limits:
                dark_share[branch, level] = loss.dark_kw / whole_kw
            else:
                dark_share[branch, level] = UNSAFE_PENALTY
            if not loss.within_limits or outages.beyond_unreachable(case, loss.dark_kw):
                still_limited.append(branch)
        branches = still_limited

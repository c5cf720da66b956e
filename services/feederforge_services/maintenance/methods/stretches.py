"""Improves a large schedule by solving the MILP for one stretch of days at a time."""

import math

import numpy as np

from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.maintenance.calendar import ranges
from feederforge_services.maintenance.groups import Groups
from feederforge_services.maintenance.methods.task import ScheduleTask
from feederforge_services.maintenance.timetable import ModelTooLarge, Timetable
from feederforge_services.solving.run import Run

FIRST_STRETCH_GROUPS = 45
STRETCH_NODES = 50
STRETCH_GAP = 0.01
MOST_PASSES = 6
ENOUGH_GAP = 5e-4  # between the schedule and the bound
POOR_PASS = 0.1  # if a pass closes less of the gap than this, the stretches get longer
MOST_WORK = 10_000_000  # entries of all stretches' models together, without a time limit


def improve_by_stretches(
    task: ScheduleTask,
    run: Run,
    rng: np.random.Generator,
    reduced_costs: Floats | None,
    share_of_time: float,
) -> None:
    """Free the groups that start in one stretch of days, solve for them, and go on to another.

    The task's best schedule must be allowed. Options with a large reduced cost in the linear
    relaxation are left out. With a time limit, this ends once its share of that has passed.
    """
    run.phase = "searching"
    groups = task.groups
    size = FIRST_STRETCH_GROUPS
    work = 0
    for _ in range(MOST_PASSES):
        cost_before = task.best.rank.cost
        gap = math.inf
        middles = np.arange(rng.integers(size // 2), groups.size, size // 2)
        for middle in rng.permutation(middles):
            cost = task.best.rank.cost
            gap = cost - (run.lower_bound or 0)
            if gap <= ENOUGH_GAP * abs(cost) or (work > MOST_WORK and not run.timed):
                return
            run.raise_if_stopped()
            if run.seconds > share_of_time * run.time_limit:
                return
            run.spend(1)
            group_starts = groups.group_starts(task.best.answer)
            first = max(middle - size // 2, 0)
            free = np.argsort(group_starts, kind="stable")[first : first + size]
            _, options = ranges(groups.option_bounds[free], groups.option_counts()[free])
            if reduced_costs is not None:
                options = options[reduced_costs[options] <= gap * size / groups.size]
            try:
                work += _solve_stretch(task, run, _only(groups, options, group_starts))
            except ModelTooLarge:
                return
        if cost_before - task.best.rank.cost < POOR_PASS * gap:
            size += size // 2


def _only(groups: Groups, options: Ints, group_starts: Ints) -> Groups:
    """Return the groups with these options and their present ones.

    Each group's cheapest costs nothing, so that the solver's gap is that of the stretch alone.
    """
    kept = groups.with_options(np.union1d(options, groups.options_at(group_starts)))
    extra_cost = kept.option_cost - kept.least_costs()[kept.option_group()]
    return kept._replace(option_cost=extra_cost)


def _solve_stretch(task: ScheduleTask, run: Run, groups: Groups) -> int:
    """Offer the best schedule with these options. Return the size of the model."""
    timetable = Timetable(task.calendar, groups, lambda _: run.should_continue())
    timetable.add_limits()
    solved = timetable.solve(
        run.seconds_for(math.inf),
        STRETCH_NODES,
        task.best.answer,
        mip_rel_gap=STRETCH_GAP,
        mip_allow_restart=False,
    )
    if solved.starts is not None:
        task.offer(solved.starts)
    if solved.out_of_time:
        run.stop_for_time()
    return timetable.entries

"""What HiGHS proves of the timetable with all options of all groups.

Its solutions are exactly the allowed schedules, at their cost without lost load or less. So its
linear relaxation and its branch and bound give lower bounds, and prove it if there is no schedule.
"""

import numpy as np

from feederforge_services.base.arrays import Ints
from feederforge_services.maintenance.bounds.networks import NETWORKS_THAT_ONLY_ADD_COST
from feederforge_services.maintenance.calendar import Calendar
from feederforge_services.maintenance.features import ScheduleFeature
from feederforge_services.maintenance.groups import Groups
from feederforge_services.maintenance.timetable import NO_LIMIT, Relaxed, Solved, Timetable
from feederforge_services.solving.bound import Bound
from feederforge_services.solving.run import Run

WHOLE_TIMETABLE = Bound(
    "the timetable's MILP",
    holds_for=NETWORKS_THAT_ONLY_ADD_COST
    | {
        ScheduleFeature.TOGETHER,
        ScheduleFeature.APART,
        ScheduleFeature.THEN,
        ScheduleFeature.WINDOWS,
        ScheduleFeature.CLOSED_DAYS,
        ScheduleFeature.LISTED_COSTS,
        ScheduleFeature.WEIGHTS,
        ScheduleFeature.BEGUN_JOBS,
        ScheduleFeature.MOVE_COSTS,
        ScheduleFeature.OUTAGES,
    },
)

# Without a time limit, HiGHS's effort is counted in steps times the model's entries.
SIMPLEX_WORK = 2e10
NODE_WORK = 5e7


class WholeTimetable:
    """Solves the timetable within the run's budget, and records what that proves."""

    def __init__(self, calendar: Calendar, groups: Groups, run: Run) -> None:
        """Raise ModelTooLarge if the plan is too large for this."""
        self._run = run
        self._timetable = Timetable(
            calendar, groups, run.watching(WHOLE_TIMETABLE), known_cost=run.objective
        )
        self._timetable.add_limits()

    def relax(self, share_of_time: float) -> Relaxed:
        """Solve the linear relaxation, in a share of the time that is left."""
        run = self._run
        run.raise_if_stopped()
        seconds = share_of_time * run.seconds_for(np.inf)
        relaxed = self._timetable.relax(seconds, self._steps(SIMPLEX_WORK))
        run.record_bound(WHOLE_TIMETABLE, relaxed.bound)
        return relaxed

    def solve(self, start: Ints | None) -> Solved:
        """Branch and bound, from an allowed schedule if there is one."""
        run = self._run
        run.raise_if_stopped()
        solved = self._timetable.solve(
            run.seconds_for(np.inf), self._steps(NODE_WORK), start, mip_allow_restart=False
        )
        run.record_bound(WHOLE_TIMETABLE, solved.bound)
        return solved

    def _steps(self, work: float) -> int:
        if self._run.timed:
            return NO_LIMIT
        return int(np.clip(work / (self._timetable.entries + 1), 1, NO_LIMIT))

"""A proof that there is no schedule, by counting crews.

A job whose window lies within a span of days does all its work there. If such jobs need more
crew-days than the span has, they cannot all be done. Other rules only take schedules away.
"""

import numpy as np

from feederforge_services.maintenance.bounds.networks import NETWORKS_THAT_ONLY_ADD_COST
from feederforge_services.maintenance.calendar import Calendar
from feederforge_services.maintenance.features import ScheduleFeature
from feederforge_services.solving.bound import Bound

CREW_DAYS = Bound(
    "the count of crew-days",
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


def lacks_crew_days(calendar: Calendar) -> bool:
    """Return whether some span of days has too few crews. Every job must fit in its window."""
    available_before = np.append(0, np.cumsum(calendar.available))
    window_end = calendar.last_start + calendar.duration
    needed = calendar.crews * calendar.duration
    order = np.argsort(-calendar.first_start, kind="stable")
    opens_on_same_day = np.split(order, np.flatnonzero(np.diff(calendar.first_start[order])) + 1)

    needed_by_end = np.zeros(calendar.days + 1, np.int64)  # of the jobs that open in the span
    for jobs in opens_on_same_day:
        first_day = calendar.first_start[jobs[0]]
        np.add.at(needed_by_end, window_end[jobs], needed[jobs])
        available = available_before[first_day:] - available_before[first_day]
        if (np.cumsum(needed_by_end[first_day:]) > available).any():
            return True
    return False

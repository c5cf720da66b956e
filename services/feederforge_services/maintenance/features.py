"""What a request to schedule may have. A bound lists those for which it holds."""

from enum import StrEnum


class ScheduleFeature(StrEnum):
    """A new kind of rule or cost gets a member here, which `Problem.features` detects."""

    TOGETHER = '"together" rules'
    APART = '"apart" rules'
    THEN = '"then" rules'
    WINDOWS = "windows"
    CLOSED_DAYS = "closed days"
    LISTED_COSTS = "listed costs"
    WEIGHTS = "weighted costs"
    BEGUN_JOBS = "days that have passed"
    MOVE_COSTS = "costs for leaving an earlier schedule"
    OUTAGES = "outages in a network"

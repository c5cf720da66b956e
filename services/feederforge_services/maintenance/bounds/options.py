"""What each group's options prove, whatever the other groups do.

Tied jobs have fixed distances, so every allowed schedule takes one option of each group. Its cost
is the sum of those options' costs, and of lost load, which is never negative. So none is cheaper
than all the cheapest options, and there is none if a group has no option or contradicts itself.
"""

import math

from feederforge_services.maintenance.bounds.networks import NETWORKS_THAT_ONLY_ADD_COST
from feederforge_services.maintenance.features import ScheduleFeature
from feederforge_services.maintenance.groups import Groups
from feederforge_services.solving.bound import Bound

CHEAPEST_OPTIONS = Bound(
    "each job's cheapest start",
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


def cheapest_options(groups: Groups) -> float:
    """Return the bound, which is infinite if some group cannot be placed."""
    if groups.unplaceable().any():
        return math.inf
    return float(groups.least_costs().sum())

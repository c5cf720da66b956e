"""A bound on a schedule's cost with its lost load, from what restoration has proven.

It bounds every allowed schedule with any switching within limits on each day, even one that
ignores the loads' priorities. The timetable charges each day two things, and neither is too much:

- The buses that some of its outages cut off from every source. More outages only take more of the
  network away, so those buses are dark on that day too. Each is charged once.
- If restoration has met the day's very outages and load: its lower bound on the dark load, less
  the load that is cut off.

What a restoration merely failed to find is no part of it.
"""

import math
from collections.abc import Iterable

from feederforge_services.base.arrays import Ints
from feederforge_services.maintenance.calendar import Calendar
from feederforge_services.maintenance.features import ScheduleFeature
from feederforge_services.maintenance.groups import Groups
from feederforge_services.maintenance.outage_timetable import OutageTimetable
from feederforge_services.maintenance.outages import (
    Branches,
    Buses,
    OutageCase,
    Outages,
    without_load,
)
from feederforge_services.maintenance.timetable import Solved
from feederforge_services.network.features import NetworkFeature
from feederforge_services.solving.bound import Bound
from feederforge_services.solving.run import Run

PROVEN_LOSSES = Bound(
    "the timetable with proven losses",
    holds_for=frozenset(
        {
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
            NetworkFeature.GENERATION,
            NetworkFeature.STORAGE,
            NetworkFeature.SHUNTS,
            NetworkFeature.CHARGING,
            NetworkFeature.TRANSFORMERS,
            NetworkFeature.IMPEDANCES,
            NetworkFeature.COUPLERS,
            NetworkFeature.ONE_ENDED_SWITCHES,
            NetworkFeature.RATED_SWITCHES,
            NetworkFeature.SEVERAL_SOURCES,
            NetworkFeature.CLOSED_LOOPS,
            NetworkFeature.NEGATIVE_RESISTANCE,
            NetworkFeature.NEGATIVE_REACTANCE,
            NetworkFeature.VOLTAGE_DEPENDENT_LOADS,
            NetworkFeature.SNAPSHOTS,
            NetworkFeature.TAP_CONTROL,
            NetworkFeature.REFERENCE_ONLY,
        }
    ),
)


class ProvenLosses:
    """Gathers what restoration proves, and solves the timetable that charges just that."""

    def __init__(self, calendar: Calendar, groups: Groups, outages: Outages, run: Run) -> None:
        self._calendar = calendar
        self._groups = groups
        self._outages = outages
        self._run = run
        singles = [frozenset([branch]) for branch in range(outages.branch_count)]
        losses = outages.losses([without_load(single) for single in singles])
        self.cut_off: dict[Branches, Buses] = {
            single: loss.unreachable for single, loss in zip(singles, losses, strict=True)
        }
        self.lost_to_limits_kw: dict[OutageCase, float] = {}  # beyond the load that is cut off

    def learn_cut_off(self, case: OutageCase) -> None:
        """Find a least set of outages for each bus that the case cuts off for no known reason."""
        known = (buses for cause, buses in self.cut_off.items() if cause <= case.branches)
        unexplained = self._outages.loss(case).unreachable.difference(*known)
        while unexplained:
            bus = min(unexplained)
            cause = case.branches
            for branch in sorted(case.branches):
                fewer = cause - {branch}
                if fewer and bus in self._outages.cut_off_by(fewer):
                    cause = fewer
            self.cut_off[cause] = self._outages.cut_off_by(cause)
            unexplained -= self.cut_off[cause] | {bus}

    def learn_losses_to_limits(self, cases: Iterable[OutageCase]) -> None:
        """Note how much these cases must lose to the limits."""
        cases = list(cases)
        for case, least_kw in zip(cases, self._outages.least_dark_kw(cases), strict=True):
            if lost_to_limits_kw := self._outages.beyond_unreachable(case, least_kw):
                self.lost_to_limits_kw[case] = lost_to_limits_kw

    def solve(self, seconds: float, nodes: int, start: Ints | None) -> Solved:
        """Solve the timetable with all that is proven so far, and record its bound."""
        timetable = OutageTimetable(
            self._calendar,
            self._groups,
            self._outages,
            self.cut_off,
            self._run.watching(PROVEN_LOSSES),
            known_cost=self._run.objective,
        )
        timetable.charge_exact_sets(self.lost_to_limits_kw)
        seconds = min(seconds, self._run.seconds_for(math.inf))
        solved = timetable.solve(seconds, nodes, start, mip_allow_restart=False)
        self._run.record_bound(PROVEN_LOSSES, solved.bound)
        return solved

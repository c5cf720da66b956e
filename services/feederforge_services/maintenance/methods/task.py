"""What a method is given: the rules, the costs, and a place to hand in schedules."""

import math
from collections.abc import Callable

import numpy as np

from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.maintenance.calendar import Calendar, total_breach, total_costs
from feederforge_services.maintenance.groups import Groups
from feederforge_services.maintenance.outages import Outages
from feederforge_services.solving.incumbent import Incumbent, Rank


class ScheduleTask:
    """A plan to schedule. When a method gets it, each of its groups has an option.

    A schedule is each job's start, in days from 0. `groups.job_starts` makes one from the start
    of each group.
    """

    def __init__(
        self,
        calendar: Calendar,
        groups: Groups,
        start_costs: Floats,
        *,
        earlier: Ints | None = None,
        outages: Outages | None = None,
        on_improvement: Callable[[Ints, Rank], object] | None = None,
    ) -> None:
        self.calendar = calendar
        self.groups = groups.priced(start_costs)
        self.start_costs = start_costs  # (jobs, days), without the load that a network loses
        self.earlier = earlier  # the schedule that is being replanned, if it has every job
        self.outages = outages  # if there is a network
        self.best = Incumbent(on_improvement)

    def offer(self, starts: Ints) -> None:
        """Rank a schedule, and keep it if it is the best so far.

        With a network this asks restoration, and so may raise StopSearch. A rank's violation is
        the number of days on which the network breaks its limits.
        """
        starts = np.array(starts, np.int64)
        if starts.shape != (self.calendar.jobs,) or starts.min() < 0:
            raise ValueError("A schedule needs a start for each job, from day 0 on.")
        broken = total_breach(self.calendar, starts)
        cost = float(total_costs(self.start_costs, starts[None])[0])
        if self.outages is None or broken:
            self.best.offer(starts, Rank(broken_rules=broken, cost=cost))
            return

        # If time runs out before its days are priced, it is still better than no schedule.
        self.best.offer(starts, Rank(violation=math.inf, cost=cost))
        cases = self.outages.cases_by_day(starts, self.calendar.duration)
        losses = self.outages.losses(list(cases.values()))
        cost += float(self.outages.price[list(cases)] @ [loss.dark_kw for loss in losses])
        unsafe_days = sum(not loss.within_limits for loss in losses)
        self.best.offer(starts, Rank(violation=unsafe_days, cost=cost))

    def best_allowed(self) -> Ints | None:
        """Return the best schedule, if it keeps the calendar's rules."""
        return self.best.answer if self.best.rank.broken_rules == 0 else None

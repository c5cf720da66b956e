"""The timetable, with variables for the branches that are out on each day and what that costs."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.clock import checkpoint
from feederforge_services.maintenance.calendar import Calendar
from feederforge_services.maintenance.groups import Groups
from feederforge_services.maintenance.outages import (
    NO_BRANCH,
    Branches,
    Buses,
    OutageCase,
    Outages,
)
from feederforge_services.maintenance.timetable import MOST_ENTRIES, ModelTooLarge, Timetable


class OutageTimetable(Timetable):
    """A timetable within limits, which charges for the buses that known sets of outages cut off.

    What is lost beyond those, to the network's limits, is added by one of the `charge` methods.
    """

    def __init__(
        self,
        calendar: Calendar,
        groups: Groups,
        outages: Outages,
        cut_off: Mapping[Branches, Buses],
        should_continue: Callable[[float], bool],
        known_cost: float | None = None,
    ) -> None:
        if outages.branch_count * calendar.days > MOST_ENTRIES:
            raise ModelTooLarge
        super().__init__(calendar, groups, should_continue, known_cost=known_cost)
        self.add_limits()
        self._outages = outages

        cells = np.flatnonzero(outages.branch[self.cell_job] != NO_BRANCH)
        branch = outages.branch[self.cell_job[cells]]
        day = self.cell_day[cells]
        self._can_be_out = np.zeros((outages.branch_count, calendar.days), bool)
        self._can_be_out[branch, day] = True
        self._is_out = self.program.variables(
            np.zeros(self._can_be_out.shape), high=self._can_be_out, integer=False
        )
        # A branch is out if any of its jobs is in work, and only then.
        rows = np.arange(len(cells))
        self.program.rows(
            len(rows), self.in_work(rows, cells), (rows, self._is_out[branch, day], -1), high=0
        )
        row_of = np.arange(self._is_out.size).reshape(self._is_out.shape)
        self.program.rows(
            row_of.size, self.in_work(row_of[branch, day], cells), (row_of, self._is_out, -1), low=0
        )
        self._charge_cut_off(cut_off)

    def _charge_cut_off(self, cut_off: Mapping[Branches, Buses]) -> None:
        """Charge each bus once on any day on which a set that cuts it off is out."""
        causes_of_bus = defaultdict(list)
        for branches, buses in cut_off.items():
            checkpoint()
            for bus in sorted(buses):
                causes_of_bus[bus].append(branches)
        outages = self._outages
        buses_by_causes = defaultdict(list)
        for bus, causes_of_this_bus in causes_of_bus.items():
            buses_by_causes[tuple(causes_of_this_bus)].append(bus)

        for causes, cut_off_buses in buses_by_causes.items():
            kw = outages.bus_kw[:, cut_off_buses].sum(axis=1)  # in each period
            if not kw.any():
                continue
            daily_cost = kw[outages.period] * outages.load_factor * outages.price
            is_dark = self.program.variables(self.scaled(daily_cost), integer=False)
            for branches in causes:
                days = np.flatnonzero(self._possible_days(branches))
                self._at_least_while_out(is_dark[days], 1.0, branches, days)

    def charge_exact_sets(self, lost_to_limits_kw: Mapping[OutageCase, float]) -> None:
        """Charge for more dark load on the days whose whole case is one of these.

        A case that loses infinitely much is ruled out.
        """
        outages = self._outages
        for case, kw in lost_to_limits_kw.items():
            days = np.flatnonzero(outages.days_like(case) & self._possible_days(case.branches))
            rows = np.arange(len(days))
            self._require_room(outages.branch_count * len(days))
            self.entries += outages.branch_count * len(days)
            # This sum reaches the number of the case's branches only if just those are out.
            sign = np.full((outages.branch_count, 1), -1)
            sign[sorted(case.branches)] = 1
            terms = [(rows, self._is_out[:, days], sign * self._can_be_out[:, days])]
            if kw < math.inf:
                cost = self.scaled(kw * outages.price[days])
                terms.append((rows, self.program.variables(cost, integer=False), -1))
            self.program.rows(len(days), *terms, high=len(case.branches) - 1)

    def charge_larger_sets(self, guesses: list[tuple[OutageCase, Floats]]) -> None:
        """Charge each day the highest of the guesses whose branches and load it has, or exceeds.

        A guess is a case, and its cost on each day.
        """
        charge = self.program.variables(np.ones(self.calendar.days), math.inf, integer=False)
        for case, daily_cost in guesses:
            daily_kw = self._outages.daily_kw
            as_loaded = daily_kw >= daily_kw[self._outages.days_like(case)].min()
            days = np.flatnonzero(as_loaded & self._possible_days(case.branches))
            cost = self.scaled(daily_cost[days])
            self._at_least_while_out(charge[days], cost, case.branches, days)

    def _possible_days(self, branches: Branches) -> np.ndarray:
        return np.asarray(self._can_be_out[sorted(branches)].all(axis=0))

    def _at_least_while_out(
        self, variables: Ints, amount: ArrayLike, branches: Branches, days: Ints
    ) -> None:
        """Hold each variable to at least its amount, if all the branches are out on its day."""
        self._require_room(len(branches) * len(days))
        self.entries += len(branches) * len(days)
        rows = np.arange(len(days))
        self.program.rows(
            len(days),
            (rows, variables, -1),
            (rows, self._is_out[sorted(branches)][:, days], amount),
            high=np.multiply(amount, len(branches) - 1),
        )

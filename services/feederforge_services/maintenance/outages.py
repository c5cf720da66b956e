"""What a network loses on a day, given all the branches that are out on it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.base.clock import checkpoint

NO_BRANCH = -1
NEGLIGIBLE_KW = 1e-6

Branches = frozenset[int]  # numbered among those that jobs take out
Buses = frozenset[int]


class OutageCase(NamedTuple):
    """All that a day's restoration depends on."""

    branches: Branches
    load_factor: float
    period: int  # which snapshots it has; see DayProfiles


def without_load(branches: Branches) -> OutageCase:
    """Return the case that shows which buses some outages cut off."""
    return OutageCase(branches, load_factor=0.0, period=0)


class Loss(NamedTuple):
    """The best restoration that was found for a case. A better one may exist."""

    dark_kw: float
    unreachable: Buses  # that no switching could feed, even without limits
    within_limits: bool


@dataclass(frozen=True)
class Outages:
    """The jobs' branches, and the two questions that a search may ask of restoration.

    Both raise StopSearch when the search's time is up.
    """

    branch: Ints  # per job
    bus_kw: Floats  # (periods, buses), at a load factor of 1
    load_factor: Floats  # per day
    period: Ints  # per day
    price: Floats  # per day, of a kW that is dark
    losses: Callable[[Sequence[OutageCase]], list[Loss]]
    # No state within limits leaves fewer kW dark. Infinite if it is proven that there is no state.
    least_dark_kw: Callable[[Sequence[OutageCase]], list[float]]

    @property
    def branch_count(self) -> int:
        return int(self.branch.max()) + 1

    def case(self, branches: Branches, day: int) -> OutageCase:
        return OutageCase(branches, float(self.load_factor[day]), int(self.period[day]))

    def days_like(self, case: OutageCase) -> Flags:
        """Return which days have a case's load."""
        return np.asarray((self.load_factor == case.load_factor) & (self.period == case.period))

    @cached_property
    def daily_kw(self) -> Floats:
        """Each day's whole load."""
        return self.bus_kw.sum(axis=1)[self.period] * self.load_factor

    def cases_by_day(self, starts: Ints, duration: Ints) -> dict[int, OutageCase]:
        """Return the case of each day on which a schedule has a branch out."""
        ends = starts + duration
        has_branch = self.branch != NO_BRANCH
        cases = {}
        for day in range(len(self.price)):
            checkpoint()
            out = self.branch[has_branch & (starts <= day) & (day < ends)]
            if len(out):
                cases[day] = self.case(frozenset(out.tolist()), day)
        return cases

    def loss(self, case: OutageCase) -> Loss:
        return self.losses([case])[0]

    def cut_off_by(self, branches: Branches) -> Buses:
        """Return the buses that no switching could feed. Without load, restoration is quickest."""
        return self.loss(without_load(branches)).unreachable

    def kw_of(self, buses: Buses, case: OutageCase) -> float:
        """Return the load of some buses in a case."""
        kw = self.bus_kw[case.period, np.array(sorted(buses), np.int64)].sum()
        return float(kw) * case.load_factor

    def beyond_unreachable(self, case: OutageCase, dark_kw: float) -> float:
        """Return the part of a case's dark load that is lost to the limits."""
        kw = dark_kw - self.kw_of(self.loss(case).unreachable, case)
        return kw if kw > NEGLIGIBLE_KW else 0.0

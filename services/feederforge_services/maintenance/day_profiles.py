"""Which of a network's snapshots belong to each day of a plan."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date

import numpy as np

from feederforge.v1.maintenance_pb2 import Day
from feederforge.v1.network_pb2 import Finding, Profiles
from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.errors import InputError, findings, listed
from feederforge_services.base.pacing import paced
from feederforge_services.network.grid import Grid
from feederforge_services.network.profile_messages import profiles_of, snapshots_of
from feederforge_services.network.snapshots import Snapshots

LEAST_SHARE_OF_A_DAY = 0.9  # of the snapshots of the fullest date; one with fewer may lack its peak
SHORTEST_DAY_HOURS = 22.99  # as when summer time begins


class DayProfiles:
    """A period is a set of snapshots that some days have. Without profiles, there is just one."""

    def __init__(self, grid: Grid, profiles: Profiles, days: Sequence[Day]) -> None:
        self.snapshots = snapshots = snapshots_of(grid, profiles)
        self._grid = grid
        self.warnings: list[Finding] = []
        self.period_of_day: Ints = np.zeros(len(days), np.int64)
        self._rows: list[Ints] = [np.arange(len(snapshots))]  # of each period
        if snapshots.times is not None and days[0].date:
            self._match_dates(snapshots.times, days)
        elif snapshots.times is not None:
            message = (
                "The days have no dates, so each day's switching keeps the limits in all of "
                "`outages.profiles`, and dark load counts with its mean over them."
            )
            self.warnings.append(Finding(code="assumed_days", message=message))

    @property
    def longest(self) -> int:
        """The most snapshots that a day has."""
        return max(map(len, self._rows))

    def profiles(self, period: int) -> Profiles | None:
        return profiles_of(self._period(period)) if self.snapshots.given else None

    def bus_kw(self) -> Floats:
        """Return each bus's mean load, with a row for each period."""
        periods = map(self._period, range(len(self._rows)))
        return np.array([period.mean_bus_demand_kw(self._grid) for period in periods])

    def _period(self, period: int) -> Snapshots:
        rows = self._rows[period]
        hours = self.snapshots.hours[rows]
        return self.snapshots.in_rows(rows, hours if hours.any() else np.ones(len(rows)))

    def _match_dates(self, times: np.ndarray, days: Sequence[Day]) -> None:
        rows_of_date = defaultdict(list)
        for row, day in enumerate(paced(times.astype("datetime64[D]").tolist())):
            rows_of_date[day].append(row)
        span = f"{min(rows_of_date)} to {max(rows_of_date)}"
        fullest = max(map(len, rows_of_date.values()))
        for day, rows in list(rows_of_date.items()):
            if len(rows) < LEAST_SHARE_OF_A_DAY * fullest:
                del rows_of_date[day]
        latest = {(day.month, day.day): day for day in sorted(rows_of_date)}
        latest.setdefault((2, 29), latest.get((2, 28)))

        periods: dict[date, int] = {}
        borrowed: list[str] = []
        missing: list[str] = []
        for number, day in enumerate(paced(days)):
            own = date.fromisoformat(day.date)
            taken = own if own in rows_of_date else latest.get((own.month, own.day))
            if taken is not None:
                self.period_of_day[number] = periods.setdefault(taken, len(periods))
            if day.crews and taken != own:  # a closed day has no outage
                (missing if taken is None else borrowed).append(day.date)
        if missing:
            raise InputError(
                f"`outages.profiles` does not cover the whole of {listed(missing)}, nor of that day "
                f"in another year. It runs from {span}."
            )
        self._rows = [np.array(rows_of_date[day]) for day in periods] or self._rows
        self.warnings += findings(
            "assumed_days",
            "`outages.profiles` does not cover {ids}, so the same day of another year is taken. "
            "Its day of the week may differ.",
            borrowed,
        )
        self.warnings += findings(
            "partial_days",
            "`outages.profiles` covers only a part of {ids}. The limits may be broken at its other "
            "hours.",
            (
                str(day)
                for day in periods
                if self.snapshots.hours[rows_of_date[day]].sum() < SHORTEST_DAY_HOURS
            ),
        )

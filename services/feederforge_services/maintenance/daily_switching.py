"""The full, re-checked restoration of each day of a final schedule, and the time that it takes."""

import math
import time

import numpy as np

from feederforge.v1.reconfiguration_pb2 import RestoreResult
from feederforge.v1.solve_pb2 import Budget
from feederforge_services.base.arrays import Ints
from feederforge_services.base.gap import is_closed
from feederforge_services.maintenance.calendar import Calendar
from feederforge_services.maintenance.outages import NO_BRANCH, OutageCase
from feederforge_services.maintenance.restoration_client import (
    CALLS_AT_ONCE,
    QUICK_EVALUATIONS,
    RestorationClient,
    for_each_case,
)
from feederforge_services.network.features import NetworkFeature
from feederforge_services.serving.evaluator_client import reference_seconds
from feederforge_services.serving.recheck import recheck_seconds
from feederforge_services.solving.run import CHECK_MARGIN, REPLY_SECONDS, Run

CALL_SECONDS = 0.05  # nominal, for a restoration besides its search and its re-check
AMPLE_TIME = 20  # with a deadline of this many times the nominal check, the pace is not measured
USUAL_SEARCH_SECONDS = 5.0  # that must be to spare, for a restoration without a budget
LEAST_SEARCH_SECONDS = 0.02
SHARES_OF_SPARE_TIME = 6  # near a deadline, a case may take one such share of what is left

# The cases that leave most in doubt get a longer search too.
LONGER_SEARCHES = 4
LONGER_EVALUATIONS = 100_000
LONGER_BUS_EVALUATIONS = 10_000_000  # so fewer, in a larger network
LONGER_REFERENCE_SECONDS = 5.0  # nominal, where the reference has to solve every plan
# Restoration goes beyond its usual effort only with a time limit. The evaluations end it first.
LONGER_SEARCH_SECONDS = 60.0


class DailySwitching:
    """Restores each day as `restore` would, and the worst for longer, as far as time allows."""

    def __init__(self, client: RestorationClient, calendar: Calendar, run: Run) -> None:
        self._client = client
        self._outages = client.outages
        self._calendar = calendar
        self._run = run
        self._seconds_per_case = CALL_SECONDS + recheck_seconds(client.buses, client.checked_flows)

    def seconds_for_schedule(self, starts: Ints) -> float:
        """Estimate how long `find` needs for a schedule."""
        cases = self._outages.cases_by_day(starts, self._calendar.duration)
        return self._seconds_per_case * len(set(cases.values()))

    def most_seconds(self) -> float:
        """Estimate how long `find` needs for the schedule with the most cases."""
        calendar = self._calendar
        jobs = np.flatnonzero(self._outages.branch != NO_BRANCH)
        first_day = calendar.first_start[jobs].min()
        end_day = (calendar.last_start + calendar.duration)[jobs].max()
        open_days = np.count_nonzero(calendar.available[first_day:end_day])
        sets = 2 * len(jobs)  # the outages change only when a job starts or ends
        loads = len(set(zip(self._outages.load_factor, self._outages.period, strict=True)))
        cases = min(open_days, calendar.duration[jobs].sum(), sets * loads)
        return self._seconds_per_case * int(cases)

    def measure_pace(self) -> None:
        """Raise the estimates if the deadline is near, and the services are slower than nominal."""
        if self._run.clock.seconds_left() > AMPLE_TIME * self.most_seconds():
            return
        # Trial restorations run side by side, as those of `find` do, and so share the cores.
        # Their loads differ a little, since `for_each_case` runs equal cases only once.
        cases = [
            OutageCase(frozenset([0]), load_factor=1 - number / 100, period=0)
            for number in range(CALLS_AT_ONCE)
        ]
        fastest = math.inf
        for _ in range(2):  # one slow call may be chance
            began = time.monotonic()
            for_each_case(lambda case: self._client.restore(case, Budget(max_evaluations=1)), cases)
            fastest = min(fastest, (time.monotonic() - began) / CALLS_AT_ONCE)
            if fastest <= self._seconds_per_case:
                return
        self._seconds_per_case = fastest

    def find(self, starts: Ints) -> dict[int, RestoreResult]:
        """Return the restoration of each day on which a branch is out."""
        cases = self._outages.cases_by_day(starts, self._calendar.duration)
        queue = sorted(dict.fromkeys(cases.values()), key=self._client.unproven_kw, reverse=True)
        cases_left = {case: len(queue) - position for position, case in enumerate(queue)}
        # The check comes on top of a time limit, so it is thorough for only as long again.
        thorough_until = time.monotonic() + max(self._run.time_limit, 1)

        def restore(case: OutageCase) -> RestoreResult:
            budget = self._budget(case, cases_left[case], thorough_until)
            result = self._client.restore(case, budget)
            if result.summary.stop_reason != "finished":
                self._run.note_cut_short()
            return result

        found = dict(zip(queue, for_each_case(restore, queue), strict=True))
        doubtful = [case for case in queue if _is_in_doubt(found[case])][:LONGER_SEARCHES]
        longer = for_each_case(
            lambda case: self._search_longer(case, found[case], thorough_until), doubtful
        )
        found.update(zip(doubtful, longer, strict=True))
        return {day: found[case] for day, case in cases.items()}

    def _budget(self, case: OutageCase, cases_left: int, thorough_until: float) -> Budget:
        """Return no budget at all, unless the deadline is near or a time limit long past."""
        seconds_left = self._run.clock.seconds_left()
        if seconds_left < CHECK_MARGIN * self._seconds_per_case * cases_left + USUAL_SEARCH_SECONDS:
            spare = seconds_left - REPLY_SECONDS - self._seconds_per_case * cases_left
            # Most cases take few evaluations, so one may have more than its share of the time.
            seconds = max(spare / min(cases_left, SHARES_OF_SPARE_TIME), LEAST_SEARCH_SECONDS)
            evaluations = self._client.least_evaluations(case)
            return Budget(max_evaluations=evaluations, time_limit_seconds=seconds)
        if time.monotonic() > thorough_until:
            return Budget(max_evaluations=QUICK_EVALUATIONS)
        return Budget()

    def _search_longer(
        self, case: OutageCase, known: RestoreResult, thorough_until: float
    ) -> RestoreResult:
        """Return the better of a known restoration and that of a longer search."""
        run = self._run
        evaluations = min(LONGER_EVALUATIONS, LONGER_BUS_EVALUATIONS // self._client.buses)
        if NetworkFeature.REFERENCE_ONLY in self._client.features:
            evaluations = int(LONGER_REFERENCE_SECONDS / reference_seconds(self._client.buses))
        if evaluations <= known.summary.evaluations:
            return known
        seconds = min(
            LONGER_SEARCH_SECONDS,
            thorough_until - time.monotonic(),
            run.search_seconds_to_deadline(),
        )
        if seconds < LEAST_SEARCH_SECONDS or run.reason_to_stop() == "shutdown":
            run.note_cut_short()
            return known
        budget = Budget(max_evaluations=evaluations, time_limit_seconds=seconds)
        result = self._client.restore(case, budget)
        if result.summary.stop_reason not in ("finished", "max_evaluations"):
            run.note_cut_short()
        return min(known, result, key=lambda r: (not r.best.within_limits, r.summary.objective))


def was_cut_short(restoration: RestoreResult) -> bool:
    """Return whether the clock ended a restoration that might have left less load dark."""
    by_clock = restoration.summary.stop_reason not in ("finished", "max_evaluations")
    return by_clock and (_is_in_doubt(restoration) or not restoration.best.within_limits)


def _is_in_doubt(restoration: RestoreResult) -> bool:
    """Return whether it keeps the limits, though another might leave less load dark."""
    summary = restoration.summary
    return restoration.best.within_limits and not is_closed(summary.objective, summary.lower_bound)

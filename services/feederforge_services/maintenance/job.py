"""One schedule, from its request to its checked result."""

import functools
import math
from collections.abc import Callable

import numpy as np

from feederforge.v1 import maintenance_pb2 as pb
from feederforge.v1.network_pb2 import Finding
from feederforge.v1.reconfiguration_pb2 import RestoreResult
from feederforge_services.base.arrays import Ints
from feederforge_services.base.errors import InputError, findings, listed
from feederforge_services.maintenance import checker
from feederforge_services.maintenance.bounds.options import CHEAPEST_OPTIONS, cheapest_options
from feederforge_services.maintenance.calendar import Calendar
from feederforge_services.maintenance.daily_switching import DailySwitching, was_cut_short
from feederforge_services.maintenance.day_warnings import warnings_of_days
from feederforge_services.maintenance.explanation.allowance import Allowance
from feederforge_services.maintenance.explanation.conflict import find_conflict
from feederforge_services.maintenance.explanation.relaxation import find_relaxation
from feederforge_services.maintenance.groups import tied_groups
from feederforge_services.maintenance.methods import annealing, swarm
from feederforge_services.maintenance.methods.table import METHODS
from feederforge_services.maintenance.methods.task import ScheduleTask
from feederforge_services.maintenance.problem import (
    NO_START,
    Problem,
    preparation_seconds,
    refuse_too_large,
)
from feederforge_services.maintenance.restoration_client import RestorationClient, wait_until_ready
from feederforge_services.maintenance.result import conflict_findings, priced_schedule
from feederforge_services.maintenance.wording import day_text
from feederforge_services.serving.peers import Peers
from feederforge_services.serving.recheck import NOTHING_FOUND
from feederforge_services.solving.bound import Feature
from feederforge_services.solving.conclusion import ENGINES_DIFFER, conclude, summarise
from feederforge_services.solving.incumbent import Announcer, Rank
from feederforge_services.solving.method import Method
from feederforge_services.solving.run import Run


@functools.cache
def compile_all() -> None:
    """Compile every inner loop, by running it on a plan of one job and one day."""
    one = np.ones(1, np.int64)
    zero = np.zeros(1, np.int64)
    calendar = Calendar(
        duration=one,
        crews=one,
        first_start=zero,
        last_start=zero,
        available=one,
        rules=np.zeros((0, 3), np.int64),
    )
    task = ScheduleTask(calendar, tied_groups(calendar), start_costs=np.zeros((1, 1)))
    task.offer(annealing.anneal(calendar, task.groups, sweeps=1, seed=0))
    settings = swarm.SwarmSettings(population=2, iterations=1)
    swarm.solve_plain(task, Run(), np.random.default_rng(0), settings)


def schedule(
    request: pb.ScheduleRequest,
    peers: Peers,
    run: Run,
    announce: Callable[[pb.ScheduleResult], None],
) -> pb.ScheduleResult:
    """Find a request's schedule, or check the one that it gives."""
    method = METHODS.choose(request.options)
    refuse_too_large(request.works)
    with run.compiling():
        compile_all()
        if request.HasField("outages"):
            wait_until_ready(peers)
    job = _ScheduleJob(request, peers, run, Announcer(announce))
    return job.check_given() if request.check else job.solve(method)


class _ScheduleJob:
    def __init__(
        self,
        request: pb.ScheduleRequest,
        peers: Peers,
        run: Run,
        announce: Announcer[pb.ScheduleResult],
    ) -> None:
        self._request = request
        self._run = run
        self._announce = announce
        self._problem = Problem(request)
        self._restoration_client = None
        self._daily_switching = None
        if request.HasField("outages"):
            self._restoration_client = RestorationClient(request.outages, self._problem, peers, run)
            self._daily_switching = DailySwitching(
                self._restoration_client, self._problem.calendar, run
            )
        self._conflict: list[Finding] | None = None  # once it is proven that there is no schedule
        self._warnings: list[Finding] = []

    def check_given(self) -> pb.ScheduleResult:
        problem = self._problem
        starts = problem.starts_of(self._request.check, "check")
        if missing := problem.index.names(starts == NO_START):
            raise InputError(f"`check`: the schedule has no start for job {listed(missing)}.")
        seconds = checker.check_seconds(problem.works)
        if self._daily_switching:
            seconds += self._daily_switching.seconds_for_schedule(starts)
        self._run.reserve(seconds)
        return self._checked_result(starts)

    def solve(self, method: Method[ScheduleTask]) -> pb.ScheduleResult:
        run = self._run
        problem = self._problem
        features: set[Feature] = {*problem.features()}
        if self._restoration_client:
            features |= self._restoration_client.features
        run.declare(features)
        self._reserve_time()

        starts = self._search(method)
        if run.lower_bound == math.inf:
            starts = self._explain(starts)
        if starts is None:
            starts = problem.calendar.earliest_schedule()
        return self._checked_result(starts)

    def _reserve_time(self) -> None:
        """Keep time for the check of any schedule, or refuse a plan that cannot be done in time."""
        run = self._run
        works = self._problem.works
        seconds = checker.check_seconds(works)
        if self._daily_switching:
            run.reserve(seconds + self._daily_switching.most_seconds())  # may refuse at once
            self._daily_switching.measure_pace()
            seconds += self._daily_switching.most_seconds()
        run.reserve(
            seconds,
            first_answer_seconds=preparation_seconds(works),
            work="making and checking a schedule of this size",
        )

    def _search(self, method: Method[ScheduleTask]) -> Ints | None:
        """Return the best schedule that the method offers, if it offers any."""
        run = self._run
        problem = self._problem
        groups = tied_groups(problem.calendar)
        if cheapest_options(groups) == math.inf:
            run.record_bound(CHEAPEST_OPTIONS, math.inf)
            return None
        task = ScheduleTask(
            problem.calendar,
            groups,
            problem.start_costs(),
            earlier=None if NO_START in problem.earlier else problem.earlier,
            outages=self._restoration_client.outages if self._restoration_client else None,
            on_improvement=self._report,
        )
        with run.searching():
            method.apply(task, run, self._request.options)
        return task.best.answer if task.best else None

    def _report(self, starts: Ints, rank: Rank) -> None:
        if rank.within_limits:
            self._run.improve(rank.cost)
            self._announce(lambda: self._incumbent(starts))

    def _incumbent(self, starts: Ints) -> pb.ScheduleResult:
        """Describe a schedule whose days the search has priced."""
        lost_load_costs = {}
        if self._restoration_client:
            outages = self._restoration_client.outages
            for day, case in outages.cases_by_day(starts, self._problem.calendar.duration).items():
                lost_load_costs[day] = outages.loss(case).dark_kw * outages.price[day]
        return self._priced_schedule(starts, lost_load_costs)

    def _priced_schedule(
        self, starts: Ints, lost_load_costs: dict[int, float]
    ) -> pb.ScheduleResult:
        """Describe a schedule, with the ids of the branches that its jobs give by name."""
        result = priced_schedule(self._problem, starts, lost_load_costs)
        if self._restoration_client:
            for job, ids in zip(result.jobs, self._restoration_client.branch_ids, strict=True):
                if ids != (f"line:{job.branch}",):  # a line's number stays as it was given
                    job.branch = ",".join(ids)
        return result

    def _explain(self, best_found: Ints | None) -> Ints:
        """Find why there is no schedule. Return the one that breaks least."""
        run = self._run
        problem = self._problem
        run.phase = "explaining"
        relaxation = find_relaxation(
            problem.calendar, problem.begun, problem.today, best_found, Allowance(run)
        )
        conflict = find_conflict(problem.calendar, relaxation.starts, Allowance(run))
        self._conflict = conflict_findings(problem, conflict)
        if not conflict.minimal:
            self._warn_unproven("The conflict may not be minimal")
        if not relaxation.smallest:
            self._warn_unproven("A smaller relaxation may exist")
        return relaxation.starts

    def _warn_unproven(self, doubt: str) -> None:
        message = f"{doubt}: the search ended without a proof."
        self._warnings.append(Finding(code="unproven", message=message))

    def _checked_result(self, starts: Ints) -> pb.ScheduleResult:
        run = self._run
        summary = summarise(run, self._request.options)
        run.phase = "checking"
        restorations = self._daily_switching.find(starts) if self._daily_switching else {}
        result = self._priced_result(starts, restorations)

        breaches = checker.check(self._request, result)
        result.broken.extend(breach.as_fault() for breach in breaches)
        for day, restoration in restorations.items():
            if not restoration.best.within_limits:
                result.broken.append(self._unsafe_day(result.days[day], restoration))
        self._warnings += findings(
            "restoration_cut_short",
            "Time ran out in the search for the switching of day {ids}, so far less load may have "
            "to be dark. Pass this schedule to `check`, with more time, before you use it.",
            (str(day + 1) for day, found in restorations.items() if was_cut_short(found)),
        )
        if run.lower_bound != math.inf:  # that is proven by the calendar, without a power flow
            self._warnings += findings(
                ENGINES_DIFFER,
                "pandapower and the sweep give different losses on day {ids}. "
                "So nothing is claimed as proven.",
                (str(day + 1) for day, found in restorations.items() if _is_disputed(found)),
            )
        if self._restoration_client:
            self._warnings += self._restoration_client.warnings + warnings_of_days(restorations)
        if self._conflict is not None:
            result.conflict.extend(self._conflict)
            result.relaxation.extend(breach.as_cure() for breach in breaches)

        conclusion = conclude(
            run.proofs, result.costs.total, within_limits=not result.broken, findings=self._warnings
        )
        conclusion.write(summary, run)
        result.summary.CopyFrom(summary)
        result.warnings.extend([*self._warnings, *self._unused_branches(), *conclusion.warnings])
        return result

    def _priced_result(
        self, starts: Ints, restorations: dict[int, RestoreResult]
    ) -> pb.ScheduleResult:
        if self._restoration_client is None:
            return priced_schedule(self._problem, starts, {})
        price = self._restoration_client.outages.price
        lost_load_costs = {
            day: restoration.unserved_kw * price[day] for day, restoration in restorations.items()
        }
        result = self._priced_schedule(starts, lost_load_costs)
        for day, restoration in restorations.items():
            result.outages.add(
                day=day + 1,
                branches=restoration.faults,
                unserved_kw=restoration.unserved_kw,
                state=restoration.best,
                switching=restoration.switching,
            )
        return result

    def _unsafe_day(self, day: pb.ScheduledDay, restoration: RestoreResult) -> Finding:
        reasons = " ".join(
            warning.message.replace("`limits.", "`outages.limits.").replace(
                "`emergency_limits.", "`outages.limits."
            )
            for warning in restoration.warnings
            if warning.code in ("limits_broken", "not_confirmed")
        )
        reasons = reasons.removeprefix(NOTHING_FOUND)
        when = day_text(self._request.works, day.day)
        message = f"On {when}, no switching was found that keeps the network's limits. {reasons}"
        return Finding(code="network", message=message.strip(), ids=day.jobs)

    def _unused_branches(self) -> list[Finding]:
        if self._restoration_client:
            return []
        return findings(
            "no_network",
            "Job {each} names a branch, which counts only with `outages.network`.",
            self._problem.index.names(self._problem.has_branch),
        )


def _is_disputed(restoration: RestoreResult) -> bool:
    return any(warning.code == ENGINES_DIFFER for warning in restoration.warnings)

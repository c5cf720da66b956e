"""One schedule, from its request to its checked result."""

import math
from collections.abc import Callable

import numpy as np

from feederforge.v1 import maintenance_pb2 as pb
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.errors import InputError, findings, listed
from feederforge_services.maintenance import checker, results
from feederforge_services.maintenance.methods import annealing, auto, conflict, outages, swarm
from feederforge_services.maintenance.methods.calendar import COST, Calendar, group, measure
from feederforge_services.maintenance.network import Restorer
from feederforge_services.maintenance.problem import Problem, over_duration
from feederforge_services.serving import solve
from feederforge_services.serving.peers import Peers
from feederforge_services.solving.run import Run

METHODS = ("auto", "ipso", "pso")
EXPLAINING_SECONDS = 20.0  # for the conflict, and again for the relaxation


def compile_all() -> None:
    one, zero = np.ones(1, np.int64), np.zeros(1, np.int64)
    calendar = Calendar(one, one, zero, zero, one, np.zeros((0, 3), np.int64), np.zeros((1, 1)))
    groups = group(calendar)
    measure(calendar, annealing.anneal(calendar, groups, 1, 0)[None])
    swarm.rounded(calendar, groups, annealing.lists_of(calendar, groups), zero, np.zeros((1, 1)))


def schedule(
    request: pb.ScheduleRequest,
    pool: Peers,
    run: Run,
    announce: Callable[[pb.ScheduleResult], None],
) -> pb.ScheduleResult:
    method = solve.method_of(request.options, METHODS)
    compile_all()
    run.start_clock()
    job = _Job(request, pool, run, solve.Announcer(announce))
    with solve.searching(run):
        if not request.check:
            job.search(method)
    return job.result()


class _Job:
    def __init__(
        self, request: pb.ScheduleRequest, pool: Peers, run: Run, announce: solve.Announcer
    ) -> None:
        self._request, self._run, self._announce = request, run, announce
        self._problem = problem = Problem(request)
        self._calendar = calendar = problem.calendar
        self._restorer = None
        if request.HasField("outages"):
            self._restorer = Restorer(request.outages, problem, pool, run)
        self._standing = (math.inf, math.inf, math.inf)
        self._starts = np.minimum(calendar.first, len(calendar.available) - calendar.duration)
        if request.check:
            self._starts = problem.starts_of(request.check, "check")
            if missing := problem.index.names(self._starts < 0):
                raise InputError(f"check: the schedule has no start for job {listed(missing)}.")

    def search(self, method: str) -> None:
        calendar, run, earlier = self._calendar, self._run, self._problem.earlier
        groups, rng = group(calendar), np.random.default_rng(self._request.options.seed)
        run.phase = "searching"
        if not groups.consistent or not np.isfinite(groups.cost).any(axis=1).all():
            run.raise_bound(math.inf)
            return
        if method == "auto" and (earlier >= 0).all():
            self._offer(earlier)
        if method == "auto" and not self._restorer:
            best = auto.Best(calendar, self._offer)
            if (earlier >= 0).all():
                best.take(earlier)
            auto.solve(calendar, groups, best, run, rng)
            return
        # With a network, each outage is at first priced as if it were the day's only one.
        guess = calendar
        if self._restorer:
            daily = self._restorer.task.alone(
                lambda: run.carry_on() and run.seconds < run.time_limit / 3
            )
            alone = over_duration(daily, calendar.duration)
            guess = calendar._replace(cost=calendar.cost + alone)
        best = auto.Best(guess, (lambda _: None) if self._restorer else self._offer)
        try:
            if method == "auto":
                auto.first_schedule(guess, group(guess), best, run, rng)
            else:
                own = group(guess, merge=method == "ipso")
                params = solve.tuned(swarm.SwarmParams(), self._request.options, "particles")
                if params.particles * len(calendar.duration) > swarm.MOST_STARTS:
                    raise InputError(
                        f"population: particles times jobs may be at most {swarm.MOST_STARTS:,}."
                    )
                swarm.fly(guess, own, best, run, rng, params, plain=method == "pso")
        finally:
            if best.starts is not None:
                self._offer(best.starts)
        if method == "auto" and self._restorer:
            search = outages.Search(calendar, groups, self._restorer.task, run)
            search.solve(None if best.broken else best.starts, self._offer)

    def _lost(self, starts: Ints) -> tuple[Floats, int]:
        """The cost of each day's lost load, and on how many days the network breaks its limits."""
        lost, unsafe = np.zeros(len(self._calendar.available)), 0
        if self._restorer:
            task = self._restorer.task
            cases = self._cases(starts)
            for day, loss in zip(cases, task.assess(list(cases.values())), strict=True):
                lost[day], unsafe = loss.kw * task.price[day], unsafe + (not loss.safe)
        return lost, unsafe

    def _cases(self, starts: Ints) -> dict[int, tuple[outages.Branches, float]]:
        assert self._restorer
        task = self._restorer.task
        daily = enumerate(task.daily_outages(self._calendar, starts))
        return {day: (own, task.load_factor[day]) for day, own in daily if own}

    def _offer(self, starts: Ints) -> None:
        figures = measure(self._calendar, starts[None])[0]
        broken = figures[COST + 1 :].sum()
        lost, unsafe = (np.zeros(0), 0) if broken else self._lost(starts)
        if (own := (broken, unsafe, figures[COST] + lost.sum())) < self._standing:
            self._standing, self._starts = own, starts
            if not (broken or unsafe):
                self._run.improve(own[2])
                self._announce(lambda: results.priced(self._problem, starts, lost))

    def result(self) -> pb.ScheduleResult:
        request, run, problem = self._request, self._run, self._problem
        summary, explanation, warnings = (
            solve.summary(run, request.options),
            list[Finding](),
            list[Finding](),
        )
        if run.lower_bound == math.inf:
            run.phase = "explaining"
            explanation, warnings = self._explain()
        run.phase = "checking"
        result = results.priced(problem, self._starts, self._lost(self._starts)[0])
        broken = checker.check(request, {job.id: job.start_day for job in result.jobs})
        result.broken.extend(finding for finding, _ in broken)
        result.conflict.extend(explanation)
        for finding, cure in broken * (run.lower_bound == math.inf):
            result.relaxation.add(code=finding.code, message=cure, ids=finding.ids)
        if self._restorer:
            self._add_switching(self._restorer, result)
        else:
            message = "Job {ids} names a branch, which counts only with a network (--network)."
            warnings += findings(
                "no_network", message, (job.id for job in result.jobs if job.branch)
            )
        result.warnings.extend(warnings)
        result.summary.CopyFrom(summary)
        solve.conclude(result.summary, run, result.costs.total, not result.broken)
        return result

    def _explain(self) -> tuple[list[Finding], list[Finding]]:
        """The conflict, and warnings. The schedule becomes the one that breaks least."""
        problem, run = self._problem, self._run
        seconds = min(EXPLAINING_SECONDS, max(run.seconds_for(math.inf) / 2, 1))

        def carry_on() -> bool:
            return run.reason_to_stop() in ("", "time_limit")

        nearest, least = conflict.relax(
            self._calendar, problem.started, problem.today, seconds, carry_on
        )
        self._starts = self._starts if nearest is None else nearest
        found = conflict.find(self._calendar, self._starts, seconds, carry_on)
        doubts = {
            "The conflict may not be minimal": found.minimal,
            "A smaller relaxation may exist": least,
        }
        return results.explained(problem, found), [
            Finding(code="unproven", message=f"{text}: time ran out.")
            for text, sure in doubts.items()
            if not sure
        ]

    def _add_switching(self, restorer: Restorer, result: pb.ScheduleResult) -> None:
        cases = self._cases(self._starts)
        for day, own in zip(
            cases, restorer.restore(list(cases.values()), quick=False), strict=True
        ):
            result.outages.add(
                day=day + 1, branches=own.faults, unserved_kw=own.unserved_kw, state=own.best,
                switching=own.switching,
            )  # fmt: skip
            if not own.best.within_limits:
                why = " ".join(
                    w.message for w in own.warnings if w.code in ("limits_broken", "not_confirmed")
                )
                when = checker.day_text(self._request.works, day + 1)
                message = f"On {when}, the network cannot keep its limits. {why}"
                result.broken.add(code="network", message=message, ids=result.days[day].jobs)

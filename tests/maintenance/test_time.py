"""Deadlines, cancellation and repeatability, tested by counting work and with clocks of our own."""

import itertools
import math
from types import SimpleNamespace

import pytest

import feederforge as ff
from feederforge.v1 import maintenance_pb2 as pb
from feederforge.v1.reconfiguration_pb2 import RestoreResult
from feederforge_services.base import clock, highs
from feederforge_services.base.errors import CancelledError, DeadlineError, InputError
from feederforge_services.maintenance import daily_switching, job
from feederforge_services.maintenance.calendar import total_breach
from feederforge_services.maintenance.explanation import conflict
from feederforge_services.maintenance.groups import tied_groups
from feederforge_services.maintenance.methods import annealing
from feederforge_services.maintenance.problem import Problem
from feederforge_services.solving.run import Run
from tests.maintenance.schedule_oracle import Plan, days_of
from tests.support import networks
from tests.support.clocks import StillClock
from tests.support.large.schedule import short_of_crews
from tests.support.outcomes import FEASIBLE, INFEASIBLE, codes
from tests.support.works import busy_works, random_works


def solve(request, run=None, peers=None):
    run = run or Run()
    with run.clock.running():
        return job.schedule(request, peers, run, announce=lambda _: None)


def priced_groups(works):
    problem = Problem(pb.ScheduleRequest(works=works))
    return problem.calendar, tied_groups(problem.calendar).priced(problem.start_costs())


def test_annealing_gives_the_same_schedule_in_pieces_of_any_size(monkeypatch):
    calendar, groups = priced_groups(busy_works(60, 40))
    whole = annealing.anneal(calendar, groups, sweeps=20, seed=1)
    monkeypatch.setattr(annealing, "WORK_PER_PIECE", 1)
    assert list(annealing.anneal(calendar, groups, sweeps=20, seed=1)) == list(whole)


def test_annealing_that_is_cut_short_still_keeps_to_the_crews(monkeypatch):
    calendar, groups = priced_groups(busy_works(200, 100, slack=200))
    monkeypatch.setattr(annealing, "WORK_PER_PIECE", 1)
    assert total_breach(calendar, annealing.anneal(calendar, groups, sweeps=1, seed=0)) > 0
    starts = annealing.anneal(calendar, groups, sweeps=30, seed=0, should_continue=lambda: False)
    assert total_breach(calendar, starts) == 0


def test_annealing_of_long_jobs_ends_on_a_cancel_within_its_first_sweep():
    calendar, groups = priced_groups(busy_works(1000, 3650, slack=7300, durations=(365, 365)))
    with StillClock(checkpoints=1).running(), pytest.raises(CancelledError):
        annealing.anneal(calendar, groups, sweeps=1, seed=0)


def test_long_jobs_get_a_schedule_without_a_model_that_is_too_large(monkeypatch):
    monkeypatch.setattr(highs, "Program", None)
    works = busy_works(100, 3650, slack=7300, durations=(365, 365))
    summary = solve(pb.ScheduleRequest(works=works)).summary
    assert summary.status == FEASIBLE and summary.lower_bound > 0


def seconds_given_to_highs(monkeypatch):
    given = []

    def noting(method):
        def noted(program, seconds=math.inf, *arguments, **options):
            given.append(seconds)
            return method(program, seconds, *arguments, **options)

        return noted

    for name in ("solve", "relax"):
        monkeypatch.setattr(highs.Program, name, noting(getattr(highs.Program, name)))
    return given


@pytest.mark.parametrize("works", [busy_works(90, 60, slack=40), random_works(6, days=6)])
def test_highs_gets_the_time_that_is_left_and_no_limit_of_our_own(monkeypatch, works):
    given = seconds_given_to_highs(monkeypatch)
    solve(pb.ScheduleRequest(works=works))
    assert set(given) == {math.inf}
    given.clear()
    solve(pb.ScheduleRequest(works=works), Run(clock=StillClock(seconds=60)))
    assert given and max(given) < 60


def test_a_large_plan_that_is_short_of_crews_gets_a_small_conflict():
    result = solve(pb.ScheduleRequest(works=short_of_crews(1500, 900)))
    assert result.summary.status == INFEASIBLE
    assert len({id_ for finding in result.conflict for id_ in finding.ids}) == 8


def test_a_conflict_is_true_even_if_its_search_runs_out_of_effort(monkeypatch):
    monkeypatch.setattr(conflict, "MOST_SECONDS", 2 * conflict.SECONDS_PER_TEST)
    plan = Plan(random_works(6, days=6))
    result = solve(pb.ScheduleRequest(works=plan.works))
    assert result.summary.status == INFEASIBLE and "unproven" in codes(result)
    assert plan.is_conflict(result.conflict)


@pytest.mark.parametrize(
    ("jobs", "duration", "complaint"),
    [(7000, 1, "jobs times days may be at most"), (3000, 3650, "durations may add up to at most")],
)
def test_a_plan_beyond_a_stated_limit_is_refused(suite, jobs, duration, complaint):
    works = pb.Works(days=[pb.Day(crews=1)] * 3650)
    works.jobs.extend(pb.Job(id=str(number), duration_days=duration) for number in range(jobs))
    with pytest.raises(ff.InputError, match=complaint):
        suite.schedule(ff.Works(works))


class Restorations:
    """Stands in for the other services. It loses no load, and notes what it is asked."""

    def __init__(self, refuses=lambda request: False):
        self.refuses = refuses
        self.calls = []

    def restore(self, request):
        if request.HasField("load_factor"):  # all but the call that wakes the service
            self.calls.append((request, clock.current().seconds_left()))
            if self.refuses(request):
                raise DeadlineError
        return RestoreResult(faults=request.faults, best={"within_limits": True})


def with_network(jobs, days):
    network = networks.random_feeder(0)
    works = busy_works(jobs, days, branches=[line.id for line in network.lines])
    return pb.ScheduleRequest(works=works, outages={"network": network})


def test_the_time_kept_for_the_check_grows_with_the_days_to_restore():
    kept = []
    for days in (10, 200):
        run = Run(clock=StillClock(seconds=1000), max_evaluations=1)
        solve(with_network(days, days), run, Restorations())
        kept.append(1000 - run.search_seconds_to_deadline())
    assert kept[1] > 3 * kept[0]


def test_more_days_than_can_be_checked_in_time_are_refused_before_any_search():
    peers = Restorations()
    with pytest.raises(InputError, match=r"^deadline: checking"):
        solve(with_network(400, 365), Run(clock=StillClock(seconds=3)), peers)
    assert peers.calls == []


def test_days_that_would_fit_are_refused_if_trial_restorations_prove_slow(monkeypatch):
    request = with_network(4, 10)
    assert solve(request, Run(clock=StillClock(seconds=4)), Restorations()).outages
    minutes = itertools.count(step=60)
    monkeypatch.setattr(daily_switching, "time", SimpleNamespace(monotonic=lambda: next(minutes)))
    with pytest.raises(InputError, match=r"^deadline: making and checking"):
        solve(request, Run(clock=StillClock(seconds=4)), Restorations())


def test_the_searchs_restorations_end_with_its_time_and_the_results_with_the_calls():
    peers = Restorations()
    solve(with_network(4, 10), Run(time_limit=50, clock=StillClock(seconds=1000)), peers)
    assert max(seconds for request, seconds in peers.calls if request.quick) <= 50
    assert {seconds for request, seconds in peers.calls if not request.quick} == {1000}


def test_a_restoration_that_refuses_for_lack_of_time_ends_the_search_with_a_schedule():
    request = with_network(4, 10)
    result = solve(request, Run(time_limit=50), Restorations(refuses=lambda asked: asked.quick))
    assert result.summary.stop_reason == "time_limit" and result.outages
    assert not Plan(request.works).breaches(days_of(result))


def test_a_refusal_in_the_final_check_is_a_missed_deadline_and_not_bad_input():
    with pytest.raises(DeadlineError):
        solve(with_network(4, 10), peers=Restorations(refuses=lambda asked: not asked.quick))


class Hurried(Restorations):
    """Finds its best after 7 evaluations. A final restoration runs out of time, with load dark."""

    def restore(self, request):
        result = super().restore(request)
        if request.quick:
            result.summary.evaluations = 4000
            result.summary.history.add(evaluations=2, objective=50)
            result.summary.history.add(evaluations=7, objective=0)
        else:
            result.unserved_kw = result.summary.objective = 50
            result.summary.stop_reason = "time_limit"
        return result


def test_near_a_deadline_days_repeat_what_the_search_found_and_those_cut_short_are_named():
    peers = Hurried()
    result = solve(with_network(4, 10), Run(clock=StillClock(seconds=4)), peers)
    budgets = [request.options.budget for request, _ in peers.calls if not request.quick]
    assert 7 in {budget.max_evaluations for budget in budgets}
    (warning,) = [each for each in result.warnings if each.code == "restoration_cut_short"]
    assert warning.ids == [str(outage.day) for outage in result.outages] != []

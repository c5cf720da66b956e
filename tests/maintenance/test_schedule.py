"""Schedules without a network: the methods, replanning, checking and explaining."""

import numpy as np
import pytest

import feederforge as ff
from feederforge.v1 import maintenance_pb2 as pb
from feederforge_services.maintenance import checker
from feederforge_services.maintenance.methods.swarm import adaptive_inertia
from tests.maintenance.schedule_oracle import Plan, days_of
from tests.support import networks
from tests.support.outcomes import FEASIBLE, INFEASIBLE, OPTIMAL, codes
from tests.support.works import APART, busy_works, random_works

NOT_FOUND = ff.SolveStatus.SOLVE_STATUS_NOT_FOUND


@pytest.fixture(scope="module")
def month(suite):
    return suite.load_works(networks.EXAMPLES / "month56")


def test_the_month_is_solved_to_its_proven_optimum(suite, month):
    summary = suite.schedule(month).summary
    assert summary.status == OPTIMAL
    assert summary.objective == pytest.approx(42_106.118, abs=1e-3)


def test_the_improved_swarm_comes_near_the_months_optimum(suite, month):
    result = suite.schedule(month, method="ipso")
    assert result.summary.status == FEASIBLE and 42_106 < result.summary.objective < 44_000
    assert not Plan(month.message).breaches(days_of(result))


def test_the_plain_swarm_finds_the_optimum_of_a_small_plan_with_ties(suite):
    plan = Plan(busy_works(jobs=4, days=8, durations=(1, 2)))
    optimum = min(plan.cost(each) for each in plan.schedules() if not plan.breaches(each))
    summary = suite.schedule(ff.Works(plan.works), method="pso", iterations=20).summary
    assert (summary.status, summary.objective) == (FEASIBLE, pytest.approx(optimum))


def test_a_swarm_that_finds_no_schedule_says_what_its_best_breaks(suite, month):
    result = suite.schedule(month, method="pso", population=4, iterations=1)
    breaches = Plan(month.message).breaches(days_of(result))
    assert result.summary.status == NOT_FOUND and len(result.broken) == len(breaches) > 0


def test_inertia_follows_the_paper():
    fitness = np.array([0.0, 1, 3, 4, 17])  # The mean is 5, and the mean of those below it is 2.
    halfway = adaptive_inertia(fitness, progress=0.5, least=0.3, greatest=0.9)
    at_the_end = adaptive_inertia(fitness, progress=1.0, least=0.3, greatest=0.9)
    assert halfway == pytest.approx([0.3, 0.6, 0.6, 0.6, 0.9])
    assert at_the_end[2] == pytest.approx(0.3)


def test_replanning_keeps_begun_jobs_and_charges_for_moves(suite, month):
    earlier = {job.id: job.start_day for job in suite.schedule(month, method="ipso").jobs}
    free = suite.schedule(month, earlier=earlier, today=10)
    charged = suite.schedule(month, earlier=earlier, today=10, cost_per_move=5)
    for job in [*free.jobs, *charged.jobs]:
        if earlier[job.id] < 10:
            assert job.start_day == earlier[job.id]
        else:
            assert job.start_day >= 10
    moves = sum(job.moved_days != 0 for job in charged.jobs)
    assert moves < sum(job.moved_days != 0 for job in free.jobs)
    assert charged.costs.moving == 5 * moves


def test_a_hand_made_schedule_is_checked_and_priced(suite):
    plan = Plan(random_works(3))
    result = suite.schedule(ff.Works(plan.works), check={job.id: 1 for job in plan.works.jobs})
    assert result.costs.total == pytest.approx(plan.cost(days_of(result)))
    broken = {code for code, _ in plan.breaches(days_of(result))}
    assert broken and {finding.code for finding in result.broken} == broken


def test_the_checker_refuses_a_result_that_misstates_its_cost(suite):
    works = random_works(3)
    result = suite.schedule(ff.Works(works))
    assert checker.check(pb.ScheduleRequest(works=works), result) == []
    result.costs.total -= 0.01
    with pytest.raises(RuntimeError, match="The schedule costs"):
        checker.check(pb.ScheduleRequest(works=works), result)


def test_one_prohibitive_cost_does_not_drown_the_others(suite, month):
    works = pb.Works()
    works.CopyFrom(month.message)
    job = works.jobs[0]
    best_start = suite.schedule(month).jobs[0].start_day
    for start in set(range(1, len(works.days))) - {best_start}:
        works.costs.add(job=job.id, start_day=start, cost=1e15)
    summary = suite.schedule(ff.Works(works)).summary
    assert summary.status == OPTIMAL and summary.objective == pytest.approx(42_106.118, rel=1e-4)


def test_jobs_that_are_all_apart_in_too_few_days_conflict_by_their_rules(suite):
    works = pb.Works(days=[pb.Day(crews=9)] * 2)
    for id_ in "abcd":
        works.jobs.add(id=id_, duration_days=1)
    for first, second in ("ab", "bc", "ac", "cd"):
        works.rules.add(kind=APART, first=first, second=second)
    result = suite.schedule(ff.Works(works))
    assert result.summary.status == INFEASIBLE and not codes(result)
    assert ["".join(finding.ids) for finding in result.conflict] == ["ab", "bc", "ac"]
    assert len(result.relaxation) == 1


def test_a_job_that_no_longer_fits_in_the_period_is_named(suite):
    works = pb.Works(jobs=[pb.Job(id="long", duration_days=3)], days=[pb.Day(crews=1)] * 4)
    result = suite.schedule(ff.Works(works), today=3)
    assert result.summary.status == INFEASIBLE
    assert [(finding.code, *finding.ids) for finding in result.conflict] == [("window", "long")]

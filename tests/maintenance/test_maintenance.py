"""Schedules against brute force, with and without a network."""

import functools
import itertools
import math
import shutil

import numpy as np
import pytest

import feederforge as ff
from feederforge.v1 import maintenance_pb2 as pb
from feederforge_services.maintenance.methods.swarm import inertias
from tests.support import networks
from tests.support.outcomes import FEASIBLE, INFEASIBLE, OPTIMAL
from tests.support.works import random_works

TOGETHER, APART, THEN = pb.RULE_KIND_TOGETHER, pb.RULE_KIND_APART, pb.RULE_KIND_THEN


def schedules(works):
    """Every schedule within the period, as each job's days."""
    options = [
        [
            range(start, start + job.duration_days)
            for start in range(1, len(works.days) - job.duration_days + 2)
        ]
        for job in works.jobs
    ]
    return [
        dict(zip((job.id for job in works.jobs), own, strict=True))
        for own in itertools.product(*options)
    ]


def breaches(works, days):
    """How far each rule, window and day is broken."""
    found = {}
    for rule in works.rules:
        a, b = days[rule.first], days[rule.second]
        kept = {TOGETHER: a[0] == b[0], APART: not set(a) & set(b), THEN: b[0] == a[-1] + 1}
        found["rule", rule.origin] = int(not kept[rule.kind])
    for job in works.jobs:
        found["window", job.id] = max(
            job.earliest_start - days[job.id][0], days[job.id][-1] - job.latest_finish, 0
        )
    for number, day in enumerate(works.days, start=1):
        crews = [job.crews for job in works.jobs if number in days[job.id]]
        found["crews", number] = max(max(sum(crews), bool(crews)) - day.crews, 0)
    return {key: amount for key, amount in found.items() if amount}


def cost(works, days, weights=(1, 1, 1)):
    total, listed = 0, {(own.job, own.start_day): own.cost for own in works.costs}
    for job in works.jobs:
        parts = [
            (
                day.price_per_kwh * day.load_factor * job.lost_kwh,
                day.work_factor * job.work_cost,
                job.failure_cost * (1 + job.failure_growth * (t - 1)),
            )
            for t in days[job.id]
            for day in [works.days[t - 1]]
        ]
        total += listed.get(
            (job.id, days[job.id][0]),
            sum(a * b for own in parts for a, b in zip(own, weights, strict=True)),
        )
    return total


def days_of(result):
    return {job.id: range(job.start_day, job.finish_day + 1) for job in result.jobs}


@pytest.mark.parametrize("seed", range(40))
def test_the_schedule_or_its_explanation_equals_brute_force(suite, seed):
    works = random_works(seed, jobs=4 + (seed % 4 == 0), days=6)
    every = [(own, breaches(works, own)) for own in schedules(works)]
    result = suite.schedule(ff.Works(works), weights=ff.CostWeights(outage=2, work=0.5))
    if feasible := [cost(works, own, (2, 0.5, 1)) for own, broken in every if not broken]:
        assert result.summary.status == OPTIMAL and not breaches(works, days_of(result))
        assert result.summary.objective == pytest.approx(min(feasible), rel=1e-4)
        assert sum(day.costs.total for day in result.days) == pytest.approx(
            cost(works, days_of(result), (2, 0.5, 1))
        )
        return
    assert result.summary.status == INFEASIBLE and result.relaxation
    assert sum(breaches(works, days_of(result)).values()) == min(
        sum(own.values()) for _, own in every
    )
    names = {
        "rule": lambda own: own.message.rpartition("(")[2][:-2],
        "window": lambda own: own.ids[0],
        "crews": lambda own: int(own.message.split()[2]),
    }
    conflict = {(own.code, names[own.code](own)) for own in result.conflict}
    assert all(conflict & broken.keys() for _, broken in every)
    involved = {id_ for own in result.conflict for id_ in own.ids}
    for job in works.jobs:  # the conflict is minimal among the jobs that it names
        job.crews *= job.id in involved
    for dropped in conflict:
        assert any(not (conflict - {dropped}) & breaches(works, own).keys() for own, _ in every)


@pytest.mark.parametrize("seed", range(8))
def test_with_a_network_the_schedule_equals_brute_force(suite, seed):
    works = random_works(100 + seed, jobs=4, days=5)
    del works.rules[1:]
    network = ff.Network(networks.random_feeder(seed, buses=7, ties=2, rated=seed % 2, fixed=0.2))
    for number, job in enumerate(works.jobs):
        job.branch, job.lost_kwh, job.earliest_start, job.latest_finish = (
            f"l{(2 * number + seed) % 6}",
            0,
            1,
            5,
        )
    for day in works.days:
        day.crews = 4

    @functools.cache
    def lost_kw(branches, factor):
        own = suite.restore(network, sorted(branches), load_factor=factor)
        return own.unserved_kw if own.best.within_limits else math.inf

    def total(days):
        out = [
            frozenset(job.branch for job in works.jobs if t in days[job.id]) for t in range(1, 6)
        ]
        lost = (
            2 * day.price_per_kwh * lost_kw(own, day.load_factor)
            for own, day in zip(out, works.days, strict=True)
            if own
        )
        return cost(works, days) + sum(lost)

    best = min(
        (total(own) for own in schedules(works) if not breaches(works, own)), default=math.inf
    )
    result = suite.schedule(ff.Works(works), network=network, outage_hours=2)
    if best == math.inf:
        assert result.broken
        return
    assert (result.summary.status, result.summary.objective) == (
        OPTIMAL,
        pytest.approx(best, rel=1e-4),
    )


def two_jobs(first, second):
    """Day 1 is the cheaper for both."""
    jobs = [
        pb.Job(id=id_, duration_days=1, work_cost=10, branch=branch)
        for id_, branch in (("a", first), ("b", second))
    ]
    return ff.Works(
        pb.Works(jobs=jobs, days=[pb.Day(crews=2, work_factor=factor) for factor in (1, 2)])
    )


def test_jobs_that_take_away_each_others_back_up_move_apart(suite, ring):
    works, network = two_jobs("L1", "L3"), suite.load_network(ring)
    assert [job.start_day for job in suite.schedule(works).jobs] == [1, 1]
    assert (
        suite.schedule(works, network=network, check={"a": 1, "b": 1}).outages[0].unserved_kw
        == 700.5
    )
    result = suite.schedule(works, network=network)
    assert {job.start_day for job in result.jobs} == {1, 2} and result.costs.outage == 0
    for day in result.outages:  # the tie closes first, so that nobody notices
        assert [step.id for step in day.switching] == ["L4", *day.branches]
        assert day.state.within_limits and not any(step.unserved_kw for step in day.switching)


def test_jobs_that_share_an_outage_pay_for_it_once(suite, ring):
    table = ring / "branches.csv"
    table.write_text(table.read_text().replace("L4,C,S,0.6,0.45,0\n", ""))
    works = two_jobs("L2", "L3")
    works.message.jobs[1].earliest_start = 2
    for method in ("auto", "ipso"):
        result = suite.schedule(
            works, network=suite.load_network(ring), outage_hours=1, method=method
        )
        assert result.costs.outage == (1200 if method == "auto" else 1200 + 900)


@pytest.fixture(scope="module")
def month(suite):
    return suite.load_works(networks.EXAMPLES / "month56")


def test_the_month_is_solved_to_its_proven_optimum(suite, month):
    summary = suite.schedule(month).summary
    assert (summary.status, summary.objective) == (OPTIMAL, pytest.approx(42_106.118, abs=1e-3))


def test_the_improved_swarm_is_feasible_and_the_plain_one_is_labelled_truthfully(suite, month):
    improved, plain = (suite.schedule(month, method=method) for method in ("ipso", "pso"))
    assert improved.summary.status == FEASIBLE and 42_106 < improved.summary.objective < 44_000
    assert (plain.summary.status == FEASIBLE) == (not breaches(month.message, days_of(plain)))


def test_inertia_follows_the_paper():
    # The mean is 5, and the mean of those below it is 2.
    assert inertias(np.array([0.0, 1, 3, 4, 17]), 0.5, 0.3, 0.9) == pytest.approx(
        [0.3, 0.6, 0.6, 0.6, 0.9]
    )
    assert inertias(np.array([0.0, 1, 3, 4, 17]), 1.0, 0.3, 0.9)[2] == pytest.approx(0.3)


def test_replanning_keeps_begun_jobs_and_charges_for_moves(suite, month):
    earlier = {job.id: job.start_day for job in suite.schedule(month, method="ipso").jobs}
    free, charged = (
        suite.schedule(month, earlier=earlier, today=10, cost_per_move=own) for own in (0, 5)
    )
    for job in [*free.jobs, *charged.jobs]:
        assert job.start_day == earlier[job.id] if earlier[job.id] < 10 else job.start_day >= 10
    moved = [sum(job.moved_days != 0 for job in own.jobs) for own in (free, charged)]
    assert moved[0] > moved[1] and charged.costs.moving == 5 * moved[1]


def test_a_hand_made_schedule_is_checked_and_priced(suite):
    works = random_works(3)
    starts = {job.id: 1 for job in works.jobs}
    result = suite.schedule(ff.Works(works), check=starts)
    assert result.costs.total == pytest.approx(cost(works, days_of(result)))
    assert (
        {own.code for own in result.broken}
        == {code for code, _ in breaches(works, days_of(result))}
        != set()
    )


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(networks.EXAMPLES / "outages", tmp_path / "works")


@pytest.mark.parametrize(
    ("table", "old", "new", "complaint"),
    [
        (
            "rules",
            "apart,Trim trees,Reconductor",
            "then,Test cable,Replace joints",
            r"row \d; .*row \d: .*form a cycle",
        ),
        ("rules", "Trim trees", "Trim hedges", 'rules.csv, row 3: first "Trim hedges" is not in'),
        ("jobs", "Reconductor,4", "Reconductor,13", "jobs.csv, row 4: .* longer than its window"),
        (
            "jobs",
            "2027-03-12",
            "03/12/2027",
            'jobs.csv, row 5: latest_finish is "03/12/2027", which is ambiguous',
        ),
        ("days", "2027-03-02", "2027-03-01", "days.csv, row 3: .* duplicate of row 2"),
    ],
)
def test_a_mistake_is_named_by_its_rows(suite, folder, table, old, new, complaint):
    path = folder / f"{table}.csv"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(ff.InputError, match=complaint):
        suite.load_works(folder)


@pytest.mark.parametrize(
    "form",
    ["{0}/03/2027", "3/{0}/2027", "{0}.3.2027", "2027/3/{0} 00:00:00", "{0} Mar 2027", "{1}"],
)
def test_dates_are_read_in_their_common_forms_and_a_missing_one_is_closed(suite, folder, form):
    expected, path = suite.load_works(folder).message.days, folder / "days.csv"
    text = path.read_text().replace("2027-03-07,0,0.3,0.7,1\n", "")
    for day in range(1, 15):
        text = text.replace(f"2027-03-{day:02}", form.format(day, 46446 + day))
    path.write_text(text)
    read = suite.load_works(folder)
    assert [(own.date, own.crews) for own in read.message.days] == [
        (own.date, own.crews) for own in expected
    ]
    assert list(read.warnings[0].ids) == ["2027-03-07"]

"""A schedule as a result, with its cost by kind, job and day; and a conflict in words."""

from collections.abc import Mapping

import numpy as np

from feederforge.v1 import maintenance_pb2 as pb
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import counted, listed, quoted
from feederforge_services.maintenance.explanation.conflict import Conflict
from feederforge_services.maintenance.problem import NO_START, Problem
from feederforge_services.maintenance.wording import date_of, day_text, rule_text

KINDS_OF_COST = ("outage", "work", "failure", "listed", "moving")
MOST_CREWS = 2**32 - 1  # that the field holds
MOST_IDS_FOR_A_DAY = 200  # in a conflict


def priced_schedule(
    problem: Problem, starts: Ints, lost_load_costs: Mapping[int, float]
) -> pb.ScheduleResult:
    """Describe a schedule, given the cost of the load that the network loses on each day."""
    calendar = problem.calendar
    every_job = np.arange(calendar.jobs)
    ends = starts + calendar.duration
    first_day = np.minimum(starts, calendar.days - 1)
    listed_costs = problem.listed_costs(starts)
    by_formula = np.isnan(listed_costs)
    by_job = {kind: np.zeros(calendar.jobs) for kind in KINDS_OF_COST}
    by_job["listed"] = np.nan_to_num(listed_costs)
    by_job["moving"] = problem.moving_costs(every_job, starts)
    on_first_days = {
        kind: np.bincount(first_day, by_job[kind], calendar.days) for kind in ("listed", "moving")
    }

    result = pb.ScheduleResult()
    for day, given in enumerate(problem.works.days):
        checkpoint()
        jobs = np.flatnonzero((starts <= day) & (day < ends))
        of_day = {kind: costs[day] for kind, costs in on_first_days.items()}
        priced = jobs[by_formula[jobs]]
        for kind, costs in problem.daily_costs(priced, np.array(day)).items():
            by_job[kind][priced] += costs
            of_day[kind] = costs.sum()
        if day in lost_load_costs:
            sharing = jobs[problem.has_branch[jobs]]
            by_job["outage"][sharing] += lost_load_costs[day] / len(sharing)
            of_day["outage"] += lost_load_costs[day]
        result.days.add(
            day=day + 1,
            date=given.date,
            crews_used=min(calendar.crews[jobs].sum(), MOST_CREWS),
            crews=given.crews,
            jobs=problem.index.names(jobs),
            costs=_costs(of_day),
        )
    _add_jobs(result, problem, starts, by_job)
    result.costs.CopyFrom(_costs({kind: costs.sum() for kind, costs in by_job.items()}))
    return result


def _costs(by_kind: Mapping[str, float]) -> pb.Costs:
    return pb.Costs(total=sum(by_kind.values()), **by_kind)


def _add_jobs(
    result: pb.ScheduleResult, problem: Problem, starts: Ints, by_job: Mapping[str, Floats]
) -> None:
    moved_days = np.where(problem.earlier == NO_START, 0, starts - problem.earlier)
    for number, job in enumerate(problem.works.jobs):
        checkpoint()
        start_day = int(starts[number]) + 1
        finish_day = start_day + job.duration_days - 1
        result.jobs.add(
            id=job.id,
            start_day=start_day,
            finish_day=finish_day,
            start_date=date_of(problem.works, start_day),
            finish_date=date_of(problem.works, finish_day),
            crews=problem.calendar.crews[number],
            costs=_costs({kind: costs[number] for kind, costs in by_job.items()}),
            branch=job.branch,
            moved_days=moved_days[number],
        )


def conflict_findings(problem: Problem, conflict: Conflict) -> list[Finding]:
    """Put a conflict's rules, windows and crew limits into words."""
    works = problem.works
    found = []
    for number in problem.rule_numbers[conflict.rules].tolist():
        checkpoint()
        rule = works.rules[number]
        found.append(
            Finding(code="rule", message=f"{rule_text(rule)}.", ids=[rule.first, rule.second])
        )
    found += [_window_finding(problem, job) for job in conflict.windows.tolist()]
    ids = problem.index.names(conflict.jobs)
    for day in conflict.days.tolist():
        crews = works.days[day].crews
        there_are = "there is 1 crew" if crews == 1 else f"there are {crews} crews"
        message = f"On {day_text(works, day + 1)} {there_are}, for {listed(ids)}."
        found.append(Finding(code="crews", message=message, ids=ids[:MOST_IDS_FOR_A_DAY]))
    return found


def _window_finding(problem: Problem, number: int) -> Finding:
    works = problem.works
    job = works.jobs[number]
    first = problem.calendar.first_start[number] + 1
    last = problem.calendar.last_start[number] + job.duration_days
    if problem.begun[number]:
        limit = f"began on day {first}"
    else:
        limit = f"must lie within {day_text(works, first)} to {day_text(works, last)}"
    where = f" ({job.origin})" if job.origin else ""
    message = f"{quoted(job.id)} takes {counted(job.duration_days, 'day')}, and {limit}{where}."
    return Finding(code="window", message=message, ids=[job.id])

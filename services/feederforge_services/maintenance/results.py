"""A schedule as a result, with its cost by kind, job and day."""

import numpy as np

from feederforge.v1 import maintenance_pb2 as pb
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.errors import listed, quoted
from feederforge_services.maintenance.checker import day_text, rule_text
from feederforge_services.maintenance.methods.calendar import in_work
from feederforge_services.maintenance.methods.conflict import Conflict
from feederforge_services.maintenance.problem import Problem


def priced(problem: Problem, starts: Ints, lost: Floats) -> pb.ScheduleResult:
    """`lost` is the cost of each day's lost load, by the network."""
    calendar, works = problem.calendar, problem.works
    work, days = in_work(calendar, starts), len(lost)
    on_first_day = np.minimum(starts, days - 1)[:, None] == np.arange(days)
    own = np.array([problem.listed.get(key, np.nan) for key in enumerate(starts.tolist())])
    parts = {kind: daily * (work & np.isnan(own)[:, None]) for kind, daily in problem.daily.items()}
    sharing = work & np.array([bool(job.branch) for job in works.jobs])[:, None]
    parts["outage"] = parts["outage"] + sharing * lost / np.maximum(sharing.sum(axis=0), 1)
    parts["listed"] = np.nan_to_num(own)[:, None] * on_first_day
    parts["moving"] = problem.moving(starts[:, None]) * on_first_day
    parts["total"] = sum(parts.values())
    by_job, by_day = (
        {kind: own.sum(axis=axis).tolist() for kind, own in parts.items()} for axis in (1, 0)
    )

    def date(day: int) -> str:
        return works.days[day].date if day < days else ""

    result = pb.ScheduleResult(costs=pb.Costs(**{kind: sum(own) for kind, own in by_job.items()}))
    for number, (job, start) in enumerate(zip(works.jobs, starts.tolist(), strict=True)):
        result.jobs.add(
            id=job.id,
            start_day=start + 1,
            finish_day=start + job.duration_days,
            start_date=date(start),
            finish_date=date(start + job.duration_days - 1),
            crews=calendar.crews[number],
            costs=pb.Costs(**{kind: own[number] for kind, own in by_job.items()}),
            branch=job.branch,
            moved_days=start - problem.earlier[number] if problem.earlier[number] >= 0 else 0,
        )
    for day, used in enumerate(np.minimum(calendar.crews @ work, 2**32 - 1).tolist()):
        result.days.add(
            day=day + 1,
            date=date(day),
            crews_used=used,
            crews=works.days[day].crews,
            jobs=problem.index.names(work[:, day]),
            costs=pb.Costs(**{kind: own[day] for kind, own in by_day.items()}),
        )
    return result


def explained(problem: Problem, conflict: Conflict) -> list[Finding]:
    works, calendar, found = problem.works, problem.calendar, []
    for number in problem.rule_numbers[conflict.rules].tolist():
        rule = works.rules[number]
        found.append(
            Finding(code="rule", message=f"{rule_text(rule)}.", ids=[rule.first, rule.second])
        )
    for number in conflict.windows.tolist():
        job = works.jobs[number]
        first, last = calendar.first[number] + 1, calendar.last[number] + job.duration_days
        text = f"must lie within {day_text(works, first)} to {day_text(works, max(last, 1))}"
        text = f"began on day {first}" if problem.started[number] else text
        where = f" ({job.origin})" if job.origin else ""
        message = f"{quoted(job.id)} takes {job.duration_days} days, and {text}{where}."
        found.append(Finding(code="window", message=message, ids=[job.id]))
    ids = problem.index.names(conflict.jobs)
    for day in conflict.days.tolist():
        message = f"On {day_text(works, day + 1)} there are {works.days[day].crews} crews, for {listed(ids)}."
        found.append(Finding(code="crews", message=message, ids=ids))
    return found

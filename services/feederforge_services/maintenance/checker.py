"""The independent check of a result, from its request alone. It shares no code with the search.

Days count from 1 here, as they do in the request.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from feederforge.v1 import maintenance_pb2 as pb
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import counted, listed, quoted
from feederforge_services.base.ids import Index
from feederforge_services.maintenance.wording import day_text, rule_text

COST_TOLERANCE = 1e-9  # relative to the sizes of all the terms

# Nominal costs of building a result, checking it and sending it.
SECONDS_PER_JOB_OR_DAY = 6e-5
SECONDS_PER_RULE_OR_COST = 3e-6
SECONDS_PER_DAY_OF_WORK = 5e-7
SECONDS_PER_JOB_DAY = 3e-9


class Breach(NamedTuple):
    """Something that a schedule breaks."""

    code: str
    ids: list[str]
    fault: str
    cure: str  # the change to the input that would allow it

    def as_fault(self) -> Finding:
        return Finding(code=self.code, message=self.fault, ids=self.ids)

    def as_cure(self) -> Finding:
        return Finding(code=self.code, message=self.cure, ids=self.ids)


def check_seconds(works: pb.Works) -> float:
    """Estimate how long it takes to build and check a result, without a network."""
    jobs = len(works.jobs)
    days = len(works.days)
    return (
        SECONDS_PER_JOB_OR_DAY * (jobs + days)
        + SECONDS_PER_RULE_OR_COST * (len(works.rules) + len(works.costs))
        + SECONDS_PER_DAY_OF_WORK * sum(min(job.duration_days, days) for job in works.jobs)
        + SECONDS_PER_JOB_DAY * jobs * days
    )


def check(request: pb.ScheduleRequest, result: pb.ScheduleResult) -> list[Breach]:
    """Return what a result's schedule breaks. Raise if the result misstates its outages or cost."""
    checker = _Checker(request, result)
    checker.verify_outages()
    checker.verify_cost()
    return [*checker.broken_windows(), *checker.broken_rules(), *checker.missing_crews()]


def _or_default(message: Any, field: str, default: float = 1) -> Any:
    return getattr(message, field) if message.HasField(field) else default


def _branches_named(text: str, index: Index) -> list[str]:
    """Return the ids that a job's branch stands for. An imported line may go by its number alone."""
    for id_ in (text, f"line:{text}"):
        if text and id_ in index.position:
            return [id_]
    return [index.ids[position] for position in index.matches(text)]


class _Checker:
    def __init__(self, request: pb.ScheduleRequest, result: pb.ScheduleResult) -> None:
        self._request = request
        self._result = result
        self._works = works = request.works
        self._today = request.replanning.today or 1
        self._earlier = {start.id: start.start_day for start in request.replanning.earlier}
        self._begun = {id_ for id_, day in self._earlier.items() if day < self._today}
        start_day = {job.id: job.start_day for job in result.jobs}
        self._days = {
            job.id: range(start_day[job.id], start_day[job.id] + job.duration_days)
            for job in works.jobs
        }
        self._first_days = np.array([days[0] for days in self._days.values()])
        self._last_days = np.array([days[-1] for days in self._days.values()])

    def _in_work_on(self, day: int) -> list[int]:
        checkpoint()
        return np.flatnonzero((self._first_days <= day) & (day <= self._last_days)).tolist()

    def broken_windows(self) -> Iterator[Breach]:
        period = len(self._works.days)
        for job in self._works.jobs:
            days = self._days[job.id]
            first = max(job.earliest_start, self._today)
            last = min(job.latest_finish or period, period)
            if job.id in self._begun:
                if days[0] == self._earlier[job.id]:
                    continue
                fault = f"The job {quoted(job.id)} began on day {self._earlier[job.id]}."
                cure = f"Move the begun job {quoted(job.id)}."
            elif days[0] < first:
                when = day_text(self._works, days[0])
                fault = f"The job {quoted(job.id)} starts on {when}, before day {first}."
                cure = f"Let job {quoted(job.id)} start on {when}."
            elif days[-1] > last:
                when = day_text(self._works, days[-1])
                fault = f"The job {quoted(job.id)} ends on {when}, after day {last}."
                cure = f"Let job {quoted(job.id)} finish on {when}."
            else:
                continue
            yield Breach("window", [job.id], fault, cure)

    def broken_rules(self) -> Iterator[Breach]:
        for rule in self._works.rules:
            checkpoint()
            first = self._days[rule.first]
            second = self._days[rule.second]
            is_kept = {
                pb.RULE_KIND_TOGETHER: first[0] == second[0],
                pb.RULE_KIND_APART: first[-1] < second[0] or second[-1] < first[0],
                pb.RULE_KIND_THEN: second[0] == first[-1] + 1,
            }[rule.kind]
            is_past = rule.first in self._begun and rule.second in self._begun
            if not is_kept and not is_past:
                text = rule_text(rule)
                ids = [rule.first, rule.second]
                yield Breach("rule", ids, f"Broken: {text}.", f"Drop the rule that {text}.")

    def missing_crews(self) -> Iterator[Breach]:
        ids = list(self._days)
        crews = [_or_default(job, "crews") for job in self._works.jobs]
        for day in range(self._today, len(self._works.days) + 1):
            jobs = self._in_work_on(day)
            if not jobs:
                continue
            needed = max(sum(crews[job] for job in jobs), 1)  # a closed day takes no work at all
            available = self._works.days[day - 1].crews
            if needed > available:
                when = day_text(self._works, day)
                at_work = [ids[job] for job in jobs]
                yield Breach(
                    "crews",
                    at_work,
                    f"On {when}, the work on {listed(at_work)} takes {counted(needed, 'crew')} of {available}.",
                    f"Have {counted(needed, 'crew')} on {when}, not {available}.",
                )

    def verify_outages(self) -> None:
        """Raise unless each day's switching is for just the branches that its jobs take out."""
        if not self._request.HasField("outages"):
            return
        index = Index.of_branches(self._request.outages.network)
        branches = [_branches_named(job.branch, index) for job in self._works.jobs]
        stated = {entry.day: entry.branches for entry in self._result.outages}
        for day in range(1, len(self._works.days) + 1):
            out = {id_ for job in self._in_work_on(day) for id_ in branches[job]}
            if out != set(stated.get(day, ())):
                raise RuntimeError(f"The switching for day {day} is for other outages.")

    def verify_cost(self) -> None:
        """Raise unless the result's total is what the request's formula gives."""
        terms = np.array([*self._job_costs(), *self._moving_costs(), *self._lost_load_costs()])
        if not abs(terms.sum() - self._result.costs.total) <= COST_TOLERANCE * abs(terms).sum():
            raise RuntimeError(f"The schedule costs {terms.sum()}, not {self._result.costs.total}.")

    def _job_costs(self) -> Iterator[float]:
        works = self._works
        weights = self._request.weights
        listed_costs = {}
        for entry in works.costs:
            checkpoint()
            if entry.start_day == self._days[entry.job][0]:
                listed_costs[entry.job] = entry.cost
        kwh_price = np.array(
            [
                _or_default(day, "price_per_kwh") * _or_default(day, "load_factor")
                for day in works.days
            ]
        )
        work_factor = np.array([_or_default(day, "work_factor") for day in works.days])
        days_passed = np.arange(len(works.days))

        for job in works.jobs:
            checkpoint()
            if job.id in listed_costs:
                yield listed_costs[job.id]
                continue
            days = slice(self._days[job.id][0] - 1, self._days[job.id][-1])
            if not (job.branch and self._request.HasField("outages")):
                yield _or_default(weights, "outage") * job.lost_kwh * kwh_price[days].sum()
            yield _or_default(weights, "work") * job.work_cost * work_factor[days].sum()
            failure_cost = _or_default(weights, "failure") * job.failure_cost
            yield failure_cost * len(days_passed[days])
            yield failure_cost * job.failure_growth * days_passed[days].sum()

    def _moving_costs(self) -> Iterator[float]:
        replanning = self._request.replanning
        for id_, earlier_day in self._earlier.items():
            if moved := abs(self._days[id_][0] - earlier_day):
                yield replanning.cost_per_move + replanning.cost_per_day_moved * moved

    def _lost_load_costs(self) -> Iterator[float]:
        hours = _or_default(self._request.outages, "hours_per_day", 24)
        weight = _or_default(self._request.weights, "outage")
        for entry in self._result.outages:
            price = _or_default(self._works.days[entry.day - 1], "price_per_kwh")
            yield weight * price * hours * entry.unserved_kw

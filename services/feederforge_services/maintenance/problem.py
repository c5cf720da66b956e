"""A request's works as a calendar of arrays, with what each start costs."""

import graphlib
from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from itertools import pairwise

import numpy as np

from feederforge.v1 import maintenance_pb2 as pb
from feederforge_services.base.arrays import Floats, Ints, column, optional
from feederforge_services.base.errors import InputError, quoted
from feederforge_services.base.ids import Index
from feederforge_services.maintenance.methods.calendar import APART, THEN, TOGETHER, Calendar
from feederforge_services.tables.table import FAULTS_SHOWN

MOST_JOB_DAYS = 10_000_000
KINDS = {pb.RULE_KIND_TOGETHER: TOGETHER, pb.RULE_KIND_APART: APART, pb.RULE_KIND_THEN: THEN}


def place(table: str, number: int, entry: pb.Job | pb.Rule) -> str:
    return entry.origin or f"works.{table}[{number}]"


def dates_of(works: pb.Works) -> list[date]:
    try:
        return (
            [date.fromisoformat(day.date) for day in works.days]
            if any(d.date for d in works.days)
            else []
        )
    except ValueError:
        raise InputError("works.days: give every day a date like 2027-03-01, or none.") from None


def refuse_nonsense(works: pb.Works) -> None:
    """Refuse what no calendar could make sense of, naming every row."""
    faults, known, days = [], {job.id for job in works.jobs}, len(works.days)
    for number, job in enumerate(works.jobs):
        first, last = job.earliest_start or 1, min(job.latest_finish or days, days)
        if job.duration_days > last - first + 1:
            faults.append(
                f"{place('jobs', number, job)}: job {quoted(job.id)} has a duration of "
                f"{job.duration_days} days, which is longer than its window, from earliest_start "
                f"{first} to latest_finish {last}."
            )
    before, where = defaultdict(list), {}
    for number, rule in enumerate(works.rules):
        here = place("rules", number, rule)
        faults += [
            f"{here}: there is no job {quoted(i)}."
            for i in (rule.first, rule.second)
            if i not in known
        ]
        if not rule.kind:
            faults.append(f"{here}: the rule has no kind.")
        elif rule.first == rule.second:
            faults.append(f"{here}: first and second are the same job, {quoted(rule.first)}.")
        elif rule.kind == pb.RULE_KIND_THEN:
            before[rule.second].append(rule.first)
            where[rule.first, rule.second] = here
    try:
        graphlib.TopologicalSorter(before).prepare()
    except graphlib.CycleError as error:
        cycle = error.args[1]
        rows = "; ".join(where[pair] for pair in pairwise(cycle))
        faults.append(
            f"{rows}: these `then` rules form a cycle, {' then '.join(map(quoted, cycle))}. Remove one."
        )
    if faults:
        raise InputError("\n".join(faults[:FAULTS_SHOWN]))


class Problem:
    """Days count from 0 here. `daily` has each kind of cost for each job and day in work."""

    def __init__(self, request: pb.ScheduleRequest) -> None:
        works, weights, replanning = request.works, request.weights, request.replanning
        self.works, self.replanning, jobs, days = works, replanning, works.jobs, works.days
        self.index, self.dates = Index("job", (job.id for job in jobs)), dates_of(works)
        if len(jobs) * len(days) > MOST_JOB_DAYS:
            raise InputError(f"works: jobs times days may be at most {MOST_JOB_DAYS:,}.")
        refuse_nonsense(works)
        outage, work, failure = (
            optional([weights], name, 1)[0] for name in ("outage", "work", "failure")
        )
        self.load_factor = optional(days, "load_factor", 1)
        self.price = outage * optional(days, "price_per_kwh", 1)
        by_network = np.array([bool(job.branch) for job in jobs]) & request.HasField("outages")
        growth = 1 + np.outer(column(jobs, "failure_growth"), np.arange(len(days)))
        self.daily = {
            "outage": np.outer(
                column(jobs, "lost_kwh") * ~by_network, self.price * self.load_factor
            ),
            "work": np.outer(work * column(jobs, "work_cost"), optional(days, "work_factor", 1)),
            "failure": failure * column(jobs, "failure_cost")[:, None] * growth,
        }
        duration = column(jobs, "duration_days").astype(np.int64)
        self.listed = self._listed()
        self.earlier = self.starts_of(replanning.earlier, "replanning.earlier")
        self.today = (replanning.today or 1) - 1
        self.started = (self.earlier >= 0) & (self.earlier < self.today)
        if (late := self.started & (self.earlier + duration > len(days))).any():
            raise InputError(
                f"replanning.earlier: job {quoted(self.index.names(late)[0])} ends after the last day."
            )
        self.calendar = self._calendar(duration)

    def starts_of(self, starts: Sequence[pb.Start], field: str) -> Ints:
        """-1 for a job that is left out."""
        own = np.full(len(self.index), -1)
        ids = Index(f"{field}: job", (start.id for start in starts)).ids
        if unknown := [id_ for id_ in ids if id_ not in self.index.position]:
            raise InputError(f"{field}: there is no job {quoted(unknown[0])}.")
        own[self.index.find(ids, field)] = column(starts, "start_day") - 1
        return own

    def _listed(self) -> dict[tuple[int, int], float]:
        listed = {}
        for number, own in enumerate(self.works.costs):
            if own.job not in self.index.position or own.start_day > len(self.works.days):
                raise InputError(f"works.costs[{number}]: its job or its day does not exist.")
            listed[self.index.position[own.job], own.start_day - 1] = own.cost
        return listed

    def moving(self, starts: Ints) -> Floats:
        """The charge for each job (a row) and start."""
        moved = abs(starts - self.earlier[:, None]) * (self.earlier[:, None] >= 0)
        return (
            moved > 0
        ) * self.replanning.cost_per_move + moved * self.replanning.cost_per_day_moved

    def _calendar(self, duration: Ints) -> Calendar:
        works, days = self.works, np.arange(len(self.works.days))
        cost = over_duration(np.sum([*self.daily.values()], axis=0), duration)
        for key, own in self.listed.items():
            cost[key] = own
        first = np.maximum(optional(works.jobs, "earliest_start", 1) - 1, self.today)
        last = np.minimum(optional(works.jobs, "latest_finish", len(days)), len(days)) - duration
        position = self.index.position
        rules = np.array(
            [
                (KINDS[rule.kind], position[rule.first], position[rule.second])
                for rule in works.rules
            ],
            np.int64,
        ).reshape(-1, 3)
        self.rule_numbers = np.flatnonzero(
            ~self.started[rules[:, 1:]].all(axis=1)
        )  # the rest are past
        crews = optional(works.jobs, "crews", 1).astype(np.int64)
        return Calendar(
            duration=duration,
            crews=crews,
            first=np.where(self.started, self.earlier, first).astype(np.int64),
            last=np.where(self.started, self.earlier, last).astype(np.int64),
            available=np.where(
                days < self.today, crews.sum() + 1, column(works.days, "crews")
            ).astype(np.int64),
            rules=rules[self.rule_numbers],
            cost=cost + self.moving(days),
        )


def over_duration(daily: Floats, duration: Ints) -> Floats:
    """For each job and start, the sum over its days in the period."""
    total = np.column_stack([np.zeros(len(daily)), daily.cumsum(axis=1)])
    ends = np.minimum(np.arange(daily.shape[1]) + duration[:, None], daily.shape[1])
    return np.take_along_axis(total, ends, axis=1) - total[:, :-1]

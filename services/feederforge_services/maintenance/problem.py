"""A request's works as a calendar of arrays, with what each start costs. Days count from 0."""

from collections.abc import Sequence

import numpy as np

from feederforge.v1 import maintenance_pb2 as pb
from feederforge_services.base.arrays import Floats, Ints, column, optional
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import InputError, quoted
from feederforge_services.base.ids import Index
from feederforge_services.maintenance.calendar import APART, THEN, TOGETHER, Calendar
from feederforge_services.maintenance.features import ScheduleFeature
from feederforge_services.maintenance.sums import sums_over_duration
from feederforge_services.maintenance.works import dates_of, refuse_nonsense

MOST_JOB_DAYS = 25_000_000  # jobs times days
MOST_DAYS_OF_WORK = 10_000_000  # all jobs' durations together; a result lists each
CELLS_AT_ONCE = 200_000  # jobs times days, while costs are tabled
NO_START = -1
RULE_KINDS = {pb.RULE_KIND_TOGETHER: TOGETHER, pb.RULE_KIND_APART: APART, pb.RULE_KIND_THEN: THEN}

# Nominal costs of reading a request and making a first schedule.
SECONDS_PER_JOB_DAY = 8e-8
SECONDS_PER_MESSAGE = 3e-6


def refuse_too_large(works: pb.Works) -> None:
    if len(works.jobs) * len(works.days) > MOST_JOB_DAYS:
        raise InputError(
            f"`works`: jobs times days may be at most {MOST_JOB_DAYS:,}. Plan a shorter period."
        )
    if days_of_work(works) > MOST_DAYS_OF_WORK:
        raise InputError(
            f"`works.jobs`: their durations may add up to at most {MOST_DAYS_OF_WORK:,} days."
        )


def days_of_work(works: pb.Works) -> int:
    return sum(min(job.duration_days, len(works.days)) for job in works.jobs)


def preparation_seconds(works: pb.Works) -> float:
    """Estimate how long it takes to reach a first schedule."""
    messages = len(works.jobs) + len(works.rules) + len(works.costs)
    return SECONDS_PER_JOB_DAY * len(works.jobs) * len(works.days) + SECONDS_PER_MESSAGE * messages


class Problem:
    """The arrays of one request. Making it refuses what is wrong with the request."""

    def __init__(self, request: pb.ScheduleRequest) -> None:
        self._request = request
        self.works = works = request.works
        self.index = Index("job", (job.id for job in works.jobs))
        dates_of(works)
        refuse_nonsense(works)

        weights = [request.weights]
        self.load_factor = optional(works.days, "load_factor", 1)
        self.price = optional(weights, "outage", 1) * optional(works.days, "price_per_kwh", 1)
        self.has_branch = np.array([bool(job.branch) for job in works.jobs])
        self._lost_kwh = column(works.jobs, "lost_kwh")
        if request.HasField("outages"):
            self._lost_kwh[self.has_branch] = 0  # the network decides what those jobs lose
        self._work_cost = optional(weights, "work", 1) * column(works.jobs, "work_cost")
        self._work_factor = optional(works.days, "work_factor", 1)
        self._failure_cost = optional(weights, "failure", 1) * column(works.jobs, "failure_cost")
        self._failure_growth = column(works.jobs, "failure_growth")
        self._listed_job, self._listed_start, self._listed_cost = self._read_listed_costs()

        self.today = (request.replanning.today or 1) - 1
        self.earlier = self.starts_of(request.replanning.earlier, "replanning.earlier")
        self.begun = (self.earlier != NO_START) & (self.earlier < self.today)
        rules = self._read_rules()
        # A rule between two begun jobs is past. These are the others' places in `works.rules`.
        self.rule_numbers = np.flatnonzero(~self.begun[rules[:, 1:]].all(axis=1))
        self.calendar = self._make_calendar(rules[self.rule_numbers])

    def starts_of(self, starts: Sequence[pb.Start], field: str) -> Ints:
        """Return each job's start, or NO_START if it is left out."""
        ids = Index(f"`{field}` job", (start.id for start in starts)).ids
        if unknown := [id_ for id_ in ids if id_ not in self.index.position]:
            raise InputError(f"`{field}`: there is no job {quoted(unknown[0])}.")
        by_job = np.full(len(self.index), NO_START)
        by_job[self.index.find(ids, field)] = column(starts, "start_day") - 1
        return by_job

    def features(self) -> set[ScheduleFeature]:
        calendar = self.calendar
        replanning = self._request.replanning
        kinds = calendar.rules[:, 0]
        present = {
            ScheduleFeature.TOGETHER: TOGETHER in kinds,
            ScheduleFeature.APART: APART in kinds,
            ScheduleFeature.THEN: THEN in kinds,
            ScheduleFeature.WINDOWS: (
                calendar.last_start - calendar.first_start < calendar.days - calendar.duration
            ).any(),
            ScheduleFeature.CLOSED_DAYS: 0 in calendar.available,
            ScheduleFeature.LISTED_COSTS: len(self._listed_cost) > 0,
            ScheduleFeature.WEIGHTS: self._request.HasField("weights"),
            ScheduleFeature.BEGUN_JOBS: self.today > 0,
            ScheduleFeature.MOVE_COSTS: replanning.cost_per_move or replanning.cost_per_day_moved,
            ScheduleFeature.OUTAGES: self._request.HasField("outages"),
        }
        return {feature for feature in ScheduleFeature if present[feature]}

    # Costs. Jobs and days are arrays that broadcast against each other.

    def daily_costs(self, jobs: Ints, days: Ints) -> dict[str, Floats]:
        """Return what the jobs cost while in work on the days, by the fields of `Costs`."""
        return {
            "outage": self._lost_kwh[jobs] * (self.price * self.load_factor)[days],
            "work": self._work_cost[jobs] * self._work_factor[days],
            "failure": self._failure_cost[jobs] * (1 + self._failure_growth[jobs] * days),
        }

    def moving_costs(self, jobs: Ints, starts: Ints) -> Floats:
        """Return the charge for leaving the earlier schedule."""
        replanning = self._request.replanning
        earlier = self.earlier[jobs]
        charge = replanning.cost_per_move + abs(starts - earlier) * replanning.cost_per_day_moved
        return np.where((earlier != NO_START) & (starts != earlier), charge, 0.0)

    def listed_costs(self, starts: Ints) -> Floats:
        """Return each job's listed cost in a schedule, or NaN where the formula holds."""
        applies = starts[self._listed_job] == self._listed_start
        costs = np.full(len(starts), np.nan)
        costs[self._listed_job[applies]] = self._listed_cost[applies]
        return costs

    def start_costs(self) -> Floats:
        """Return the cost of each job (a row) and start, without the load that a network loses."""
        calendar = self.calendar
        days = np.arange(calendar.days)
        costs = np.empty((calendar.jobs, calendar.days))
        blocks = np.array_split(np.arange(calendar.jobs), costs.size // CELLS_AT_ONCE + 1)
        for jobs in blocks:
            checkpoint()
            daily = np.sum([*self.daily_costs(jobs[:, None], days).values()], axis=0)
            costs[jobs] = sums_over_duration(daily, calendar.duration[jobs])
        costs[self._listed_job, self._listed_start] = self._listed_cost
        if self._request.replanning.earlier:
            for jobs in blocks:
                checkpoint()
                costs[jobs] += self.moving_costs(jobs[:, None], days)
        return costs

    # Reading

    def _read_listed_costs(self) -> tuple[Ints, Ints, Floats]:
        """Return their jobs, starts and costs. Of two for the same start, the later holds."""
        listed = self.works.costs
        days = len(self.works.days)
        jobs = np.empty(len(listed), np.int64)
        starts = np.empty(len(listed), np.int64)
        costs = np.empty(len(listed))
        for number, entry in enumerate(listed):
            checkpoint()
            if entry.job not in self.index.position or entry.start_day > days:
                raise InputError(f"`works.costs[{number}]`: its job or its day does not exist.")
            jobs[number] = self.index.position[entry.job]
            starts[number] = entry.start_day - 1
            costs[number] = entry.cost
        _, from_the_end = np.unique((jobs * days + starts)[::-1], return_index=True)
        last = len(listed) - 1 - from_the_end
        return jobs[last], starts[last], costs[last]

    def _read_rules(self) -> Ints:
        position = self.index.position
        rules = [
            (RULE_KINDS[rule.kind], position[rule.first], position[rule.second])
            for rule in self.works.rules
        ]
        return np.array(rules, np.int64).reshape(-1, 3)

    def _make_calendar(self, rules: Ints) -> Calendar:
        jobs = self.works.jobs
        days = len(self.works.days)
        duration = column(jobs, "duration_days").astype(np.int64)
        if overrunning := self.index.names(self.begun & (self.earlier + duration > days)):
            raise InputError(
                f"`replanning.earlier`: job {quoted(overrunning[0])} ends after the last day."
            )
        first_start = np.maximum(optional(jobs, "earliest_start", 1) - 1, self.today)
        last_start = np.minimum(optional(jobs, "latest_finish", days), days) - duration
        crews = optional(jobs, "crews", 1).astype(np.int64)
        available = column(self.works.days, "crews").astype(np.int64)
        available[: self.today] = crews.sum() + 1  # what is past cannot be broken
        return Calendar(
            duration=duration,
            crews=crews,
            first_start=np.where(self.begun, self.earlier, first_start).astype(np.int64),
            last_start=np.where(self.begun, self.earlier, last_start).astype(np.int64),
            available=available,
            rules=rules,
        )

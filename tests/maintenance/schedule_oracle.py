"""Every schedule of a small plan, with what it breaks and costs by the manual's words."""

import itertools
from dataclasses import dataclass, field

from feederforge.v1 import maintenance_pb2 as pb
from tests.support.works import APART, THEN, TOGETHER


def days_of(result):
    return {job.id: range(job.start_day, job.finish_day + 1) for job in result.jobs}


def limit_named_by(finding):
    """Return a conflict's finding as a key of `Plan.breaches`."""
    if finding.code == "rule":
        return "rule", finding.message.rpartition("(")[2].removesuffix(").")
    if finding.code == "window":
        return "window", finding.ids[0]
    return "crews", int(finding.message.split()[2])


@dataclass
class Plan:
    """A schedule here is each job's days, by id."""

    works: pb.Works
    weights: tuple = (1, 1, 1)
    earlier: dict = field(default_factory=dict)
    today: int = 1
    cost_per_move: float = 0
    cost_per_day_moved: float = 0

    def has_begun(self, id_):
        return self.earlier.get(id_, self.today) < self.today

    def schedules(self):
        """List all that lie within the period."""
        last_day = len(self.works.days)
        choices = [
            [
                range(start, start + job.duration_days)
                for start in range(1, last_day - job.duration_days + 2)
            ]
            for job in self.works.jobs
        ]
        ids = [job.id for job in self.works.jobs]
        return [dict(zip(ids, days, strict=True)) for days in itertools.product(*choices)]

    def leaves_the_past_alone(self, schedule):
        return all(
            days[0] == self.earlier[id_] if self.has_begun(id_) else days[0] >= self.today
            for id_, days in schedule.items()
        )

    def breaches(self, schedule, counted=None):
        """Return how far each rule, window and day is broken, by the `counted` jobs or by all."""
        jobs = [job for job in self.works.jobs if counted is None or job.id in counted]
        found = {}
        for rule in self.works.rules:
            first = schedule[rule.first]
            second = schedule[rule.second]
            is_kept = {
                TOGETHER: first[0] == second[0],
                APART: not set(first) & set(second),
                THEN: second[0] == first[-1] + 1,
            }[rule.kind]
            if not is_kept and not (self.has_begun(rule.first) and self.has_begun(rule.second)):
                found["rule", rule.origin] = 1
        for job in jobs:
            days = schedule[job.id]
            if self.has_begun(job.id):
                found["window", job.id] = abs(days[0] - self.earlier[job.id])
            else:
                too_early = max(job.earliest_start, self.today) - days[0]
                too_late = days[-1] - (job.latest_finish or len(self.works.days))
                found["window", job.id] = max(too_early, too_late)
        for number, day in enumerate(self.works.days, start=1):
            crews = [
                job.crews if job.HasField("crews") else 1
                for job in jobs
                if number in schedule[job.id]
            ]
            if crews and number >= self.today:
                found["crews", number] = max(sum(crews), 1) - day.crews
        return {limit: amount for limit, amount in found.items() if amount > 0}

    def is_conflict(self, findings):
        """Return whether the jobs that they name break one of these limits in every schedule."""
        return all(self._broken_among(findings))

    def needs_all_of(self, findings):
        """Return whether each limit is the only one of them that some schedule breaks."""
        broken = self._broken_among(findings)
        return all({limit_named_by(finding)} in broken for finding in findings)

    def _broken_among(self, findings):
        limits = set(map(limit_named_by, findings))
        jobs = {id_ for finding in findings for id_ in finding.ids}
        return [limits & self.breaches(schedule, jobs).keys() for schedule in self.schedules()]

    def cost(self, schedule, with_network=False):
        """Return the cost without the load that a network loses."""
        listed = {(entry.job, entry.start_day): entry.cost for entry in self.works.costs}
        outage_weight, work_weight, failure_weight = self.weights
        total = 0
        for job in self.works.jobs:
            start = schedule[job.id][0]
            if moved := abs(start - self.earlier.get(job.id, start)):
                total += self.cost_per_move + moved * self.cost_per_day_moved
            if (job.id, start) in listed:
                total += listed[job.id, start]
                continue
            lost_kwh = 0 if with_network and job.branch else job.lost_kwh
            for number in schedule[job.id]:
                day = self.works.days[number - 1]
                total += outage_weight * day.price_per_kwh * day.load_factor * lost_kwh
                total += work_weight * day.work_factor * job.work_cost
                total += failure_weight * job.failure_cost * (1 + job.failure_growth * (number - 1))
        return total

    def outages(self, schedule):
        """Return the branches that are out on each day that has any."""
        by_day = {}
        for job in self.works.jobs:
            if job.branch:
                for day in schedule[job.id]:
                    by_day[day] = by_day.get(day, frozenset()) | {job.branch}
        return by_day

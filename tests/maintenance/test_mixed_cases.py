"""Small plans that mix every feature, against brute force."""

import functools
import math

import numpy as np
import pytest

import feederforge as ff
from tests.maintenance.outage_oracle import Outage
from tests.maintenance.schedule_oracle import Plan, days_of
from tests.support import mixed
from tests.support.operating import in_operation, steps_of
from tests.support.outcomes import FEASIBLE, INFEASIBLE, OPTIMAL, codes
from tests.support.works import random_works


class MixedCase:
    """A request, and the true cost of any schedule for it."""

    def __init__(self, suite, seed):
        self._suite = suite
        self._rng = rng = np.random.default_rng([seed, 1])
        has_network = rng.random() < 0.4
        works = random_works(seed, jobs=rng.integers(3, 5), days=5 if has_network else 6)
        self.plan = Plan(works)
        self.arguments = {"seed": seed}
        self.network = None
        self.profiles = None
        self._outage = functools.cache(self._new_outage)
        self._least_dark_kw = functools.cache(
            lambda out, day: self._outage(out, self._period(day)).least_dark_kw(
                works.days[day - 1].load_factor
            )
        )
        self._vary_works()
        if rng.random() < 0.35:
            self._replan()
        if has_network:
            self._add_network(seed)
        self._choose_method()

    def _vary_works(self):
        rng = self._rng
        works = self.plan.works
        for job in works.jobs:
            for name in ("earliest_start", "latest_finish", "crews"):
                if rng.random() < 0.25:
                    job.ClearField(name)
        for cost in rng.choice([-200, 0, 150, 1e12], rng.integers(3)):
            job = works.jobs[rng.integers(len(works.jobs))]
            works.costs.add(job=job.id, start_day=rng.integers(1, len(works.days)), cost=cost)
        if rng.random() < 0.1:
            works.days[rng.integers(len(works.days))].work_factor = 1e13
        if rng.random() < 0.5:
            self.plan.weights = outage, work, failure = rng.choice([0, 0.5, 1, 2], 3)
            self.arguments["weights"] = ff.CostWeights(outage=outage, work=work, failure=failure)

    def _replan(self):
        rng = self._rng
        plan = self.plan
        last_start = len(plan.works.days) - 1
        plan.earlier = {
            job.id: int(rng.integers(1, last_start + 1))
            for job in plan.works.jobs
            if rng.random() < 0.9
        }
        plan.today = int(rng.integers(1, 4))
        plan.cost_per_move = rng.choice([0, 40])
        plan.cost_per_day_moved = rng.choice([0, 15])
        for name in ("earlier", "today", "cost_per_move", "cost_per_day_moved"):
            self.arguments[name] = getattr(plan, name)

    def _add_network(self, seed):
        rng = self._rng
        self.network = network = mixed.MixedNetwork(rng, stations=4, ties=2).message
        if network.lines and rng.random() < 0.1:
            network.lines[-1].r_ohm = -0.01
        if rng.random() < 0.04:
            network.generators.add(id="held", bus="b3", p_kw=50, voltage_pu=1.0)
        if rng.random() < 0.5:
            for load in network.loads:
                load.ClearField("priority")
        for line in network.lines:
            line.max_a = line.max_a * rng.uniform(0.4, 1) or 1000
        ids = [each.id for each in [*network.lines, *network.transformers, *network.impedances]]
        for job in self.plan.works.jobs[:3]:
            job.branch = rng.choice(ids)
        if not any(unit.HasField("voltage_pu") for unit in network.generators):
            self._add_operation(seed)
        self.limits = ff.Limits(min_voltage_pu=rng.choice([0.9, 0.96]))
        self.hours = rng.choice([0.5, 24])
        self.arguments["network"] = ff.Network(network)
        self.arguments["limits"] = self.limits
        self.arguments["outage_hours"] = self.hours

    def _add_operation(self, seed):
        """May add tap control, and hourly shapes for each of the plan's days, which get dates."""
        days = self.plan.works.days
        self.profiles = in_operation(self.network, seed, counts=[24 * len(days)])
        if self.profiles:
            self.arguments["profiles"] = self.profiles
            for number, day in enumerate(days, start=1):
                day.date = f"2027-01-{number:02}"

    def _choose_method(self):
        rng = self._rng
        draw = rng.random()
        if draw < 0.15:
            self.arguments["method"] = str(rng.choice(["ipso", "pso"]))
            self.arguments["population"] = 8
            self.arguments["iterations"] = 5
        elif draw < 0.25:
            schedule = min(
                rng.choice(self.plan.schedules(), 20), key=lambda s: len(self.plan.breaches(s))
            )
            self.arguments["check"] = {id_: days[0] for id_, days in schedule.items()}
        if rng.random() < 0.2:
            self.arguments["max_evaluations"] = int(2 ** rng.uniform(0, 11))

    def _period(self, day):
        return day if self.profiles else None

    def _new_outage(self, out, day):
        profiles = day and steps_of(self.profiles, slice(24 * (day - 1), 24 * day))
        return Outage(self._suite, self.network, self.limits, out, profiles)

    def price_of_dark_kw(self, day):
        return self.plan.weights[0] * self.plan.works.days[day - 1].price_per_kwh * self.hours

    def least_cost(self, schedule):
        """Return a schedule's cost with the best switching on each day, or infinity."""
        cost = self.plan.cost(schedule, with_network=self.network is not None)
        for day, out in self.plan.outages(schedule).items():
            kw = self._least_dark_kw(out, day)
            if kw == math.inf:
                return math.inf
            cost += kw * self.price_of_dark_kw(day)
        return cost

    def verified_cost(self, result):
        """Return the cost of a result, whose switching must isolate the work and keep the limits."""
        schedule = days_of(result)
        cost = self.plan.cost(schedule, with_network=self.network is not None)
        outages = self.plan.outages(schedule)
        assert {entry.day: set(entry.branches) for entry in result.outages} == outages
        for entry in result.outages:
            outage = self._outage(outages[entry.day], self._period(entry.day))
            state = set(entry.state.open)
            load_factor = self.plan.works.days[entry.day - 1].load_factor
            assert outage.fed(state).isdisjoint(outage.zone_buses)
            assert all(outage.are_safe([state], load_factor))
            cost += outage.dark_kw(state) * load_factor * self.price_of_dark_kw(entry.day)
        return cost


@pytest.mark.parametrize("seed", mixed.seeds(in_ci=55))
def test_mixed_cases_claim_nothing_false(suite, seed, record_property):
    case = MixedCase(suite, seed)
    plan = case.plan
    allowed = [schedule for schedule in plan.schedules() if not plan.breaches(schedule)]
    optimum = min(map(case.least_cost, allowed), default=math.inf)
    result = suite.schedule(ff.Works(plan.works), **case.arguments)
    summary = result.summary
    record_property("status", ff.SolveStatus.Name(summary.status))

    for claim in [summary, *summary.history]:
        if claim.HasField("lower_bound"):
            assert claim.lower_bound <= optimum + 1e-7 * abs(optimum) + 1e-6
    breaches = plan.breaches(days_of(result))
    assert {each.code for each in result.broken} - {"network"} == {code for code, _ in breaches}
    if summary.status in (OPTIMAL, FEASIBLE):
        assert not result.broken
        assert summary.objective == pytest.approx(case.verified_cost(result))
        assert summary.objective == pytest.approx(sum(day.costs.total for day in result.days))
        assert summary.objective >= optimum - 1e-7 * abs(optimum) - 1e-6
    if summary.status == OPTIMAL:
        assert summary.objective == pytest.approx(optimum, rel=1e-4)
    if summary.status == INFEASIBLE:
        assert not allowed and "unproven" not in codes(result)
        assert plan.is_conflict(result.conflict) and plan.needs_all_of(result.conflict)
        assert_relaxation_is_smallest(plan, result)

    is_full_search = not case.arguments.keys() & {"method", "check", "max_evaluations"}
    if is_full_search and not allowed:
        assert summary.status == INFEASIBLE
    if is_full_search and allowed and case.network is None:
        assert summary.status == OPTIMAL


def assert_relaxation_is_smallest(plan, result):
    sizes = [
        sum(plan.breaches(schedule).values())
        for schedule in plan.schedules()
        if plan.leaves_the_past_alone(schedule)
    ]
    assert result.relaxation and plan.leaves_the_past_alone(days_of(result))
    assert sum(plan.breaches(days_of(result)).values()) == min(sizes)

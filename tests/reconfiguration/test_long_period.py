"""Reconfiguration over more snapshots than a search can afford, against brute force on all."""

import copy
import math

import numpy as np
import pytest

import feederforge as ff
from tests.support import mixed, networks
from tests.support.operating import packed, series, with_shapes
from tests.support.outcomes import FEASIBLE, OPTIMAL, codes

STEPS = 3000


class LongCase:
    """A feeder with generation, batteries and hourly shapes, and the figures of all its states."""

    def __init__(self, suite, seed):
        rng = np.random.default_rng(seed)
        self.states = []
        while not 500 < len(self.states) < 1500:
            message = networks.random_feeder(rng, buses=16, ties=4, sources=2, generation=True)
            self.states = [set(state) for state in networks.radial_states(message)]
        for bus in rng.choice([bus.id for bus in message.buses], 2):
            message.storages.add(bus=bus, p_kw=400)
        for number in range(200):  # idle spurs, so that listing every state seems too much work
            message.buses.add(id=f"idle{number}", nominal_kv=10)
            message.lines.add(id=f"idle{number}", from_bus="b0", to_bus=f"idle{number}", r_ohm=1)
        self.profiles = with_shapes(message, rng, STEPS)
        self.network = ff.Network(message)

        # A lower limit between the best that any state keeps, and what the least loss needs.
        free = self._evaluate(suite, networks.WIDE_LIMITS)
        of_least_loss = free.min_voltage_pu[np.nanargmin(free.loss_kw)]
        room = np.nanmax(free.min_voltage_pu) - of_least_loss
        lowest = of_least_loss + rng.choice([-1, 0.5, 0.9, 1.1]) * room - 1e-6
        self.limits = ff.Limits(min_voltage_pu=lowest, max_voltage_pu=1.2)
        self.figures = self._evaluate(suite, self.limits)
        self.optimum = self.figures.loss_kw[self.figures.feasible].min(initial=math.inf)

    def _evaluate(self, suite, limits):
        states = [sorted(state) for state in self.states]
        return suite.evaluate(self.network, states, profiles=self.profiles, limits=limits)

    def hours_outside_limits(self, suite, open_ids):
        by_step = suite.evaluate(
            self.network,
            [list(open_ids)] * STEPS,
            snapshots=np.arange(STEPS),
            profiles=self.profiles,
            limits=self.limits,
        )
        return np.count_nonzero(by_step.violation_pu)


@pytest.mark.parametrize("seed", mixed.seeds(in_ci=2))
def test_mixed_cases_over_a_long_period_have_the_figures_of_every_step(suite, seed):
    case = LongCase(suite, seed)
    result = suite.reconfigure(case.network, profiles=case.profiles, limits=case.limits, seed=seed)
    summary = result.summary
    assert "representative_snapshots" in codes(result)
    for claim in (summary, *summary.history):
        assert claim.lower_bound <= case.optimum

    row = case.states.index(set(result.best.open))
    assert result.best.loss_kw == pytest.approx(case.figures.loss_kw[row])
    assert result.best.min_voltage_pu == pytest.approx(case.figures.min_voltage_pu[row])
    assert result.best.within_limits == case.figures.feasible[row]
    for state in (result.initial, result.best):
        if state.HasField("loss_kw"):
            assert state.hours_outside_limits == case.hours_outside_limits(suite, state.open)
    if case.optimum < math.inf:
        assert summary.status == FEASIBLE
        assert summary.objective == pytest.approx(case.optimum, rel=1e-3)
    else:
        assert summary.status not in (OPTIMAL, FEASIBLE)


@pytest.mark.parametrize("steps", [2, 20_000])
def test_the_least_ens_is_that_at_each_loads_mean_power(suite, steps):
    rng = np.random.default_rng(1)
    message = networks.random_feeder(rng, buses=24, ties=5, sources=2)
    network = ff.Network(message)
    at_means = ff.Network(copy.deepcopy(message))
    profiles = ff.Profiles(series=series(steps))
    for number, load in enumerate(at_means.message.loads):
        factors = rng.uniform(0, 0.05 if number % 4 else 2, steps)
        profiles.shapes.add(loads=[number], p_factors=packed(factors))
        load.p_kw *= factors.mean()
    states = [sorted(state) for state in networks.radial_states(message)]
    ens_kwh = suite.evaluate(at_means, states, reliability=True).ens_kwh
    at_stored_loads = suite.evaluate(network, states, reliability=True).ens_kwh
    assert ens_kwh[at_stored_loads.argmin()] > 1.01 * ens_kwh.min()

    result = suite.reconfigure(
        network, profiles=profiles, objectives=["ens"], limits=networks.WIDE_LIMITS
    )
    assert ("representative_snapshots" in codes(result)) == (steps > 2)
    assert result.best.ens_kwh == pytest.approx(ens_kwh.min())
    now = suite.reliability(network, profiles=profiles)
    assert result.initial.ens_kwh == pytest.approx(now.ens_kwh)


def test_factors_too_large_for_a_mean_are_refused(suite, feeder33):
    profiles = ff.Profiles(snapshots=[{"hours": 1, "load_factor": 1e308}])
    with pytest.raises(ff.InputError, match="profiles: the factors on a load are too large"):
        suite.reliability(feeder33, profiles=profiles)


def test_a_step_that_only_the_answer_fails_in_is_added_to_the_search(suite, feeder33):
    """One hour overloads a tie, but is no extreme of the whole load or of the stored state."""
    message = networks.edited(feeder33)
    free = suite.reconfigure(feeder33)
    tie = next(id_ for id_ in feeder33.open_ids if id_ not in free.best.open)
    line = next(line for line in message.lines if line.id == tie)
    carried = next(branch.current_a for branch in free.check.branches if branch.id == tie)
    line.max_a = 1.05 * carried
    flow = next(branch.p_kw for branch in free.check.branches if branch.id == tie)
    message.loads.add(bus=line.to_bus if flow > 0 else line.from_bus, p_kw=1, profile="pump")

    load = np.random.default_rng(0).uniform(0.8, 1, 2000)
    pump = np.zeros(2000)
    odd_hour = np.argsort(load)[1400]
    pump[odd_hour] = 0.2 * abs(flow)
    profiles = ff.Profiles(series=series(2000, load_factors=load))
    profiles.shapes.add(name="pump", p_factors=packed(pump))
    network = ff.Network(message)
    assert suite.flow(network, free.best.open, profiles=profiles).hours_outside_limits == 1

    result = suite.reconfigure(network, profiles=profiles)
    assert result.summary.status == FEASIBLE and result.best.hours_outside_limits == 0
    assert not suite.flow(network, result.best.open, profiles=profiles).violations
    assert result.best.loss_kw < 0.75 * result.initial.loss_kw


@pytest.mark.parametrize("budget", [{"max_evaluations": 5}, {"method": "qabc", "iterations": 2}])
def test_a_search_that_ends_early_still_gives_the_figures_of_every_step(suite, feeder33, budget):
    message = networks.edited(feeder33)
    profiles = with_shapes(message, np.random.default_rng(1), 1000)
    network = ff.Network(message)
    result = suite.reconfigure(network, profiles=profiles, limits=networks.WIDE_LIMITS, **budget)
    flow = suite.flow(network, result.best.open, profiles=profiles)
    assert result.summary.status == FEASIBLE
    assert result.summary.objective == pytest.approx(flow.loss_kw)
    assert result.best.energy_loss_kwh == pytest.approx(flow.energy_loss_kwh)


def test_a_limit_on_switching_that_leaves_few_states_is_proven_on_every_step(suite, feeder33):
    profiles = ff.Profiles(series=series(288, load_factors=np.linspace(0.3, 0.9, 288)))
    result = suite.reconfigure(feeder33, profiles=profiles, max_switching=2)
    assert result.summary.status == OPTIMAL and "representative_snapshots" not in codes(result)

"""Which moments a sizing keeps: two extremes by default, or those of its profiles."""

from itertools import pairwise

import numpy as np
import pytest

import feederforge as ff
from feederforge.v1 import network_pb2
from tests.conductors.cases import CATALOGUE, one_line
from tests.support.operating import packed, series
from tests.support.outcomes import FEASIBLE, OPTIMAL, codes
from tests.support.plans import economics


def size(suite, network, profiles=None):
    return suite.size(
        ff.Network(network), CATALOGUE, economics(price_per_kwh=1e-4), profiles=profiles
    )


@pytest.mark.parametrize(
    ("load_kw", "generation_kw", "battery_kw", "is_kept"),
    [
        (1600, 1600, 0, True),
        (2000, 1500, 0, False),  # at night
        (1600, 2400, 0, False),  # on a sunny Sunday
        (2000, 0, -1500, False),  # once the battery is empty
        (400, 2000, 1000, False),  # once it is full
    ],
)
def test_a_line_for_1730_kw_is_sized_for_both_extremes(
    suite, load_kw, generation_kw, battery_kw, is_kept
):
    network = one_line(load_kw, max_a=100)
    network.generators.add(bus="end", p_kw=generation_kw)
    network.storages.add(bus="end", p_kw=battery_kw)
    assert not suite.flow(ff.Network(network)).violations
    result = size(suite, network)
    assert result.summary.status == OPTIMAL and result.lines[0].existing == is_kept


@pytest.mark.parametrize(("steps", "status"), [(24, OPTIMAL), (17_520, FEASIBLE)])
@pytest.mark.parametrize("dark_hours", [0, 3])
def test_profiles_replace_the_extremes_and_the_loss_hours(suite, steps, status, dark_hours):
    network = one_line(2000, max_a=100)
    network.generators.add(bus="end", p_kw=1500, profile="river")
    river = np.linspace(0.5, 1, steps)
    river[5 : 5 + dark_hours] = 0
    profiles = ff.Profiles(
        series=series(steps), shapes=[{"name": "river", "p_factors": packed(river)}]
    )
    result = size(suite, network, profiles)
    assert result.summary.status == status and result.lines[0].existing == (not dark_hours)
    assert result.initial_hours_outside_limits == dark_hours
    assert "ignored_values" in codes(result)

    flow = suite.flow(ff.Network(result.network), profiles=profiles)
    assert result.annual_loss_cost == pytest.approx(flow.loss_kw * 8760 * 1e-4)
    assert result.lines[0].loading_percent == pytest.approx(flow.max_loading_percent)


def test_coincidence_scales_a_negative_load_in_the_loss(suite):
    network = ff.Network(one_line(-1000, max_a=100))
    result = suite.size(network, CATALOGUE, economics(price_per_kwh=1e-4, coincidence=0.5))
    halved = suite.flow(ff.Network(one_line(-500, max_a=100)))
    assert result.loss_kw == pytest.approx(halved.loss_kw)


def test_load_cases_without_loss_hours_say_that_losses_are_free(suite):
    cases = ff.Profiles(snapshots=[{"id": "peak", "hours": 1}], design_cases=True)
    network = ff.Network(one_line(1000, max_a=100))
    result = suite.size(network, CATALOGUE, economics(loss_hours=0), profiles=cases)
    assert "free_losses" in codes(result)


def test_a_budget_that_the_first_sample_spends_leaves_a_mended_answer(suite):
    """Every second of 80 feeders is overloaded in an hour of its own."""
    network = one_line(100, max_a=60)
    profiles = ff.Profiles(series=series(300))
    for number in range(80):
        bus = network.buses.add(id=str(number), nominal_kv=10).id
        network.loads.add(bus=bus, p_kw=1000)
        line = network.lines.add()
        line.CopyFrom(network.lines[0])
        line.id = line.to_bus = bus
        factors = np.full(300, 0.1)
        factors[3 * number] = 1.1 + number / 400 if number % 2 else 0.1
        profiles.shapes.add(loads=[number + 1], p_factors=packed(factors))
    result = suite.size(
        ff.Network(network), CATALOGUE, economics(), profiles=profiles, max_evaluations=100
    )
    assert "representative_snapshots" in codes(result) and result.summary.status == FEASIBLE
    assert {line.id for line in result.lines if not line.existing} == set(map(str, range(1, 80, 2)))


def feeders_with_own_peaks(seed, feeders, lines_each):
    """Return long, thin feeders of 1 MW, and 700 hours in which each has one peak."""
    rng = np.random.default_rng(seed)
    network = network_pb2.Network(
        buses=[{"id": "busbar", "nominal_kv": 10}], sources=[{"bus": "busbar", "voltage_pu": 1}]
    )
    profiles = ff.Profiles(series=series(700))
    for feeder in range(feeders):
        buses = ["busbar", *(f"{feeder}.{number}" for number in range(lines_each))]
        for start, end in pairwise(buses):
            km = rng.uniform(0.5, 1.5) * 9 / lines_each
            network.buses.add(id=end, nominal_kv=10)
            line = network.lines.add(id=end, from_bus=start, to_bus=end, length_km=km, max_a=130)
            line.r_ohm, line.x_ohm = 1.1 * km, 0.35 * km
            network.loads.add(bus=end, p_kw=1000 / lines_each, q_kvar=300 / lines_each)
        factors = np.full(700, 0.1)
        factors[rng.integers(700)] = rng.uniform(0.8, 2.2)
        loads = range(feeder * lines_each, (feeder + 1) * lines_each)
        profiles.shapes.add(loads=loads, p_factors=packed(factors))
    return ff.Network(network), profiles


@pytest.mark.parametrize(
    ("seed", "feeders", "lines_each"),
    [
        (2, 30, 2),  # the budget is spent before the sample has all the peaks
        (9, 6, 6),  # the model's choices go round, and each just misses the voltage limit
    ],
)
def test_a_small_budget_sizes_a_long_period_nearly_as_well_as_none(
    suite, seed, feeders, lines_each
):
    network, profiles = feeders_with_own_peaks(seed, feeders, lines_each)
    options = {"profiles": profiles, "limits": ff.Limits(min_voltage_pu=0.95)}
    free = suite.size(network, CATALOGUE, economics(), **options)
    short = suite.size(network, CATALOGUE, economics(), max_evaluations=2, **options)
    assert "representative_snapshots" in codes(short) and short.summary.status == FEASIBLE
    assert short.summary.evaluations == 2
    assert short.annual_cost <= 1.01 * free.annual_cost

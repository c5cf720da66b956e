"""Plans against the Yangling case, brute force, and cases worked out by hand."""

import itertools
import math

import numpy as np
import pytest

import feederforge as ff
from tests.conductors.cases import (
    ANNUITY_FACTOR,
    CATALOGUE,
    COST_PER_KW_LOST,
    plan_yangling,
)
from tests.support import sites
from tests.support.outcomes import FEASIBLE, INFEASIBLE, codes
from tests.support.pandapower_nets import exported, pandapower_loss
from tests.support.plans import economics
from tests.support.sites import CABLES, random_site, site_of
from tests.support.slow import slow_after


@pytest.mark.parametrize(
    ("hours", "vmin", "cost"), [(2000, 0.9, 661_368), (5000, 0.9, 945_199), (2000, 0.98, 707_158)]
)
def test_yangling_reaches_its_reference_cost_close_to_its_bound(suite, hours, vmin, cost):
    result = plan_yangling(suite, hours, limits=ff.Limits(min_voltage_pu=vmin))
    assert result.annual_cost < cost + 1 and result.summary.lower_bound > 0.97 * cost
    loss_kw = pandapower_loss(exported(suite, ff.Network(result.network)))
    assert result.annual_loss_cost == pytest.approx(loss_kw * hours * 0.55, rel=1e-4)
    assert sum(material.cost for material in result.materials) == pytest.approx(result.investment)
    assert ("voltage" in {limit.code for limit in result.binding_limits}) == (vmin == 0.98)


def least_annual_cost(site, cables, min_voltage_pu):
    """Return the least cost within limits, of every forest with every choice of cables."""
    least = math.inf
    for forest in sites.forests(site):
        km = {line: route.length_m / 1e3 for line, (_, route) in forest.items()}
        for chosen in itertools.product(cables, repeat=len(forest)):
            cable_of = dict(zip(forest, chosen, strict=True))
            investment = sum(cable_of[line].cost_per_km * km[line] for line in forest)
            if ANNUITY_FACTOR * investment >= least:
                continue
            loss_kw, voltage, loading = sites.power_flow(site, forest, cable_of)
            if voltage >= min_voltage_pu and loading <= 100:
                least = min(least, ANNUITY_FACTOR * investment + COST_PER_KW_LOST * loss_kw)
    return least


@pytest.mark.parametrize("seed", slow_after(3, range(10)))
def test_a_plan_equals_brute_force(suite, seed):
    site = random_site(
        np.random.default_rng(seed),
        loads=4 - seed % 2,
        substations=2 if seed % 3 == 0 else 1,
        junctions=seed % 2,
        size=6000,
        kva=400,
    )
    limits = ff.Limits(min_voltage_pu=0.975 if seed % 4 > 1 else 0.9)
    optimum = least_annual_cost(site, CABLES[:3], limits.min_voltage_pu)
    result = suite.plan(ff.Site(site), ff.Catalogue(CABLES[:3]), economics(), limits=limits)
    assert result.annual_cost == pytest.approx(optimum, rel=1e-6)
    assert 0 < result.summary.lower_bound <= optimum
    # The summary's bound is cut off at the answer. Those in its history are as they were proven.
    assert 0 < max(progress.lower_bound for progress in result.summary.history) <= optimum


def test_a_load_that_no_conductor_carries_is_named_and_parallel_circuits_carry_it(suite):
    site = site_of((0, 0, 0), (900, 0, 12_000))
    result = suite.plan(site, CATALOGUE, economics())
    assert result.summary.status == INFEASIBLE and "no_conductor" in codes(result)
    result = suite.plan(site, CATALOGUE, economics(), rules=ff.ConductorRules(max_circuits=2))
    assert (result.lines[0].conductor, result.lines[0].circuits) == ("c300", 2)
    assert result.investment == pytest.approx(2 * 0.9 * 95_000) and not result.check.violations


def test_a_voltage_limit_that_cannot_be_met_is_named(suite):
    result = suite.plan(
        site_of((0, 0, 0), (9000, 0, 2000)),
        CATALOGUE,
        economics(),
        limits=ff.Limits(min_voltage_pu=0.99),
    )
    assert result.summary.status == INFEASIBLE and "voltage_limit" in codes(result)


def test_a_plan_keeps_capacities_types_and_taper(suite):
    site = random_site(np.random.default_rng(4), loads=25, substations=2, size=5000)
    site.points[0].capacity_kva = 2000
    result = suite.plan(
        ff.Site(site), CATALOGUE, economics(), rules=ff.ConductorRules(max_types=2, taper=True)
    )
    area = {line.to_id: int(line.conductor[1:]) for line in result.lines}
    assert result.summary.status == FEASIBLE and len(result.materials) == 2
    assert all(area[line.to_id] <= area.get(line.from_id, math.inf) for line in result.lines)
    assert sum(line.load_kva for line in result.lines if line.from_id == "p0") <= 2000


def test_an_existing_line_is_kept_for_free_if_it_will_do(suite):
    site = site_of((0, 0, 0), (1000, 0, 500), routes=[(0, 1)])
    site.message.routes[0].existing = True
    site.message.routes[0].conductor = "c70"
    (line,) = suite.plan(site, CATALOGUE, economics()).lines
    assert (line.conductor, line.existing, line.cost) == ("c70", True, 0)

"""A price that says "never" changes neither the answer nor what is proven about it."""

import numpy as np
import pytest

import feederforge as ff
from feederforge.v1 import maintenance_pb2
from tests.support import networks, sites
from tests.support.outcomes import OPTIMAL
from tests.support.plans import economics

every_price = pytest.mark.parametrize("never", [1e8, 1e10, 1e12])


def preferences(seed, never, jobs=12, days=18):
    """Each job has one free start, a few cheap ones, and no others."""
    rng = np.random.default_rng(seed)
    works = maintenance_pb2.Works(days=[{"crews": 2}] * days)
    for job in map(str, range(jobs)):
        works.jobs.add(id=job, duration_days=rng.integers(1, 4))
        costs = np.full(days, never)
        costs[rng.choice(days - 2, 8, replace=False)] = [0, *rng.integers(1, 10, 7)]
        for day, cost in enumerate(costs, start=1):
            works.costs.add(job=job, start_day=day, cost=cost)
    return ff.Works(works)


@every_price
@pytest.mark.parametrize("seed", range(3))
def test_in_a_schedule(suite, seed, never):
    expected = suite.schedule(preferences(seed, never=1000.0)).summary
    summary = suite.schedule(preferences(seed, never)).summary
    assert summary.status == expected.status == OPTIMAL
    assert summary.objective == expected.objective < 1000


def overloaded_existing_lines(never, points=14):
    """Free lines reach every load, but the feeder capacity calls for new ones."""
    site = sites.random_site(np.random.default_rng(0), loads=points - 1)
    site.also_straight = True
    for number in range(1, points):
        site.routes.add(from_id=f"p{number - 1}", to_id=f"p{number}", existing=True)
    site.routes.add(from_id="p0", to_id=f"p{points - 1}", cost_factor=never)
    return ff.Site(site)


@every_price
def test_in_a_layout(suite, never):
    expected = suite.layout(overloaded_existing_lines(2), feeder_capacity_kva=2000).summary
    summary = suite.layout(overloaded_existing_lines(never), feeder_capacity_kva=2000).summary
    assert summary.status == expected.status == OPTIMAL
    assert summary.objective == pytest.approx(expected.objective)


@every_price
def test_in_a_catalogue(suite, never):
    def size(conductors):
        return suite.size(
            networks.generated(50, ties=0, feeder_buses=25),
            ff.Catalogue(conductors),
            economics(nominal_kv=20),
            limits=ff.Limits(min_voltage_pu=0.97),
            rules=ff.ConductorRules(max_types=2),
        )

    dear = ff.ConductorType(
        id="never", area_mm2=400, max_a=900, r_ohm_per_km=0.08, x_ohm_per_km=0.1, cost_per_km=never
    )
    expected = size(sites.CABLES)
    result = size([*sites.CABLES, dear])
    assert expected.investment > 0 and not expected.check.violations
    assert 0.9 * expected.annual_cost < result.summary.lower_bound <= expected.annual_cost
    assert result.annual_cost == pytest.approx(expected.annual_cost, rel=1e-3)

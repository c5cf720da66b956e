"""Layouts and plans on sites whose generation presses against the highest voltage."""

import numpy as np
import pytest

import feederforge as ff
from feederforge.v1.site_pb2 import Site
from tests.support.outcomes import FEASIBLE, OPTIMAL
from tests.support.plans import economics
from tests.support.sites import CABLES, LOAD, SUBSTATION
from tests.support.slow import slow_after

CABLE = CABLES[1]


def solar_site(seed, loads=14):
    """Every fifth load has a generator, which would do with a line of its own."""
    rng = np.random.default_rng(seed)
    site = Site()
    site.points.add(id="station", kind=SUBSTATION)
    for number, (x, y) in enumerate(rng.uniform(1000, 4000, (loads, 2))):
        generation_kw = 0 if number % 5 else 500
        site.points.add(id=f"p{number}", kind=LOAD, x=x, y=y, kva=50, generation_kw=generation_kw)
    return site


def with_direct_routes(site):
    direct = Site(points=site.points)
    for point in site.points[1:]:
        direct.routes.add(from_id="station", to_id=point.id)
    return ff.Site(direct)


@pytest.mark.parametrize("seed", range(2))
def test_a_layout_shares_feeders_as_far_as_the_rise_allows(suite, seed):
    site = solar_site(seed)
    limits = ff.Limits(max_voltage_pu=1.015)
    electrical = ff.Electrical(nominal_kv=10, conductor=CABLE, limits=limits)
    direct = suite.layout(with_direct_routes(site), electrical=electrical)
    result = suite.layout(ff.Site(site), electrical=electrical)
    assert result.summary.status in (FEASIBLE, OPTIMAL)
    assert result.length_m < 0.3 * direct.length_m


@pytest.mark.parametrize("seed", slow_after(1, range(2)))
def test_a_plan_is_found_where_direct_lines_keep_the_limits(suite, seed):
    site = solar_site(seed)
    given = ff.Catalogue([CABLE]), economics()
    limits = ff.Limits(max_voltage_pu=1.012)
    direct = suite.plan(with_direct_routes(site), *given, limits=limits)
    result = suite.plan(ff.Site(site), *given, limits=limits)
    assert {direct.summary.status, result.summary.status} <= {FEASIBLE, OPTIMAL}
    assert result.annual_cost < direct.annual_cost


def test_a_plan_takes_more_feeders_rather_than_a_prohibitive_conductor(suite):
    prohibitive = ff.ConductorType(
        id="gold", area_mm2=800, max_a=900, r_ohm_per_km=0.02, x_ohm_per_km=0.1, cost_per_km=1e9
    )
    catalogue = ff.Catalogue([CABLE, prohibitive])
    limits = ff.Limits(max_voltage_pu=1.012)
    result = suite.plan(ff.Site(solar_site(0)), catalogue, economics(), limits=limits)
    assert result.summary.status in (FEASIBLE, OPTIMAL)
    assert {line.conductor for line in result.lines} == {CABLE.id}

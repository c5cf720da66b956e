"""Layouts and plans on sites whose generation presses against the highest voltage."""

import numpy as np
import pytest

import feederforge as ff
from feederforge.v1.conductors_pb2 import PlanRequest
from feederforge.v1.site_pb2 import Site
from feederforge_services.conductors.plan import job
from feederforge_services.conductors.plan.methods import routing
from feederforge_services.solving.run import Run
from tests.support.outcomes import FEASIBLE, OPTIMAL
from tests.support.peers import peers_of
from tests.support.plans import economics
from tests.support.sites import CABLES, LOAD, SUBSTATION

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


def dear_conductor(r_ohm_per_km, cost_per_km):
    return ff.ConductorType(
        id=f"dear {r_ohm_per_km}",
        area_mm2=800,
        max_a=900,
        r_ohm_per_km=r_ohm_per_km,
        x_ohm_per_km=0.1,
        cost_per_km=cost_per_km,
    )


@pytest.mark.parametrize(
    ("loads", "lowest_pu", "max_evaluations"),
    [(40, 0.9, 100), (60, 0.985, None)],
    ids=["too small a budget for annealing", "drops bind too"],
)
def test_a_layout_shares_feeders_as_far_as_the_rise_allows(
    suite, loads, lowest_pu, max_evaluations
):
    site = solar_site(4, loads)
    limits = ff.Limits(min_voltage_pu=lowest_pu, max_voltage_pu=1.012)
    electrical = ff.Electrical(nominal_kv=10, conductor=CABLE, limits=limits)
    direct = suite.layout(with_direct_routes(site), electrical=electrical)
    result = suite.layout(ff.Site(site), electrical=electrical, max_evaluations=max_evaluations)
    assert result.summary.status in (FEASIBLE, OPTIMAL)
    assert result.length_m < 0.25 * direct.length_m


def test_a_plan_is_found_where_direct_lines_keep_the_limits(suite):
    site = solar_site(1)
    given = ff.Catalogue([CABLE]), economics()
    limits = ff.Limits(max_voltage_pu=1.012)
    direct = suite.plan(with_direct_routes(site), *given, limits=limits)
    result = suite.plan(ff.Site(site), *given, limits=limits)
    assert {direct.summary.status, result.summary.status} <= {FEASIBLE, OPTIMAL}
    assert result.annual_cost < direct.annual_cost


def test_a_plan_is_found_even_if_annealing_uses_up_the_time(suite, monkeypatch):
    run = Run()
    monkeypatch.setattr(routing, "anneal", lambda *_: run.stop("time_limit"))
    request = PlanRequest(
        site=solar_site(0),
        catalogue=[CABLE],
        economics=economics(),
        limits=ff.Limits(max_voltage_pu=1.012),
    )
    with peers_of(suite) as peers, run.clock.running():
        summary = job.plan(request, peers, run, lambda _: None).summary
    assert (summary.status, summary.stop_reason) == (FEASIBLE, "time_limit")


def test_a_plan_takes_more_feeders_rather_than_any_prohibitive_conductor(suite):
    catalogue = ff.Catalogue([CABLE, dear_conductor(0.02, 1e9), dear_conductor(0.12, 0.9e9)])
    limits = ff.Limits(max_voltage_pu=1.012)
    result = suite.plan(ff.Site(solar_site(0)), catalogue, economics(), limits=limits)
    assert result.summary.status in (FEASIBLE, OPTIMAL)
    assert {line.conductor for line in result.lines} == {CABLE.id}

"""Layouts and plans on sites whose generation presses against the highest voltage."""

from unittest.mock import Mock

import numpy as np
import pytest

import feederforge as ff
from feederforge.v1.conductors_pb2 import PlanRequest
from feederforge.v1.layout_pb2 import LayoutRequest
from feederforge.v1.site_pb2 import Site
from feederforge_services.conductors.plan import job as plan_job
from feederforge_services.conductors.plan import time_shares
from feederforge_services.conductors.sizing import search
from feederforge_services.layout import job as layout_job
from feederforge_services.sites.forests import exploring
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


def electrical(lowest_pu=0.9):
    limits = ff.Limits(min_voltage_pu=lowest_pu, max_voltage_pu=1.012)
    return ff.Electrical(nominal_kv=10, conductor=CABLE, limits=limits)


@pytest.mark.parametrize(
    ("loads", "lowest_pu", "max_evaluations", "share_of_direct"),
    [(40, 0.9, 12_000, 0.25), (60, 0.985, None, 0.143)],
    ids=["too small a budget for annealing", "drops bind too"],
)
def test_a_layout_shares_feeders_as_far_as_the_rise_allows(
    suite, loads, lowest_pu, max_evaluations, share_of_direct
):
    site = solar_site(4, loads)
    given = electrical(lowest_pu)
    direct = suite.layout(with_direct_routes(site), electrical=given)
    result = suite.layout(ff.Site(site), electrical=given, max_evaluations=max_evaluations)
    assert result.summary.status in (FEASIBLE, OPTIMAL)
    assert result.length_m < share_of_direct * direct.length_m


def test_the_search_for_less_rise_keeps_to_a_layouts_budget(suite, monkeypatch):
    exchanged = Mock(wraps=exploring.exchanged)
    layout_job.compile_all()
    monkeypatch.setattr(exploring, "exchanged", exchanged)
    request = LayoutRequest(site=solar_site(4, 40), electrical=electrical())
    run = Run(max_evaluations=60)
    with peers_of(suite) as peers, run.clock.running():
        layout_job.layout(request, peers, run, lambda _: None)
    assert 0 < exchanged.call_count <= 60


def test_a_plan_is_found_where_direct_lines_keep_the_limits(suite):
    site = solar_site(1)
    given = ff.Catalogue([CABLE]), economics()
    limits = ff.Limits(max_voltage_pu=1.012)
    direct = suite.plan(with_direct_routes(site), *given, limits=limits)
    result = suite.plan(ff.Site(site), *given, limits=limits)
    assert {direct.summary.status, result.summary.status} <= {FEASIBLE, OPTIMAL}
    assert result.annual_cost < direct.annual_cost


def test_a_plain_plan_is_found_even_without_time_for_any_annealing_or_milp(suite, monkeypatch):
    run = Run()
    monkeypatch.setattr(time_shares, "within_share", lambda *_: False)
    monkeypatch.setattr(search, "size_by_model", lambda *_: run.stop("time_limit"))
    request = PlanRequest(
        site=solar_site(0),
        catalogue=[CABLE, dear_conductor(0.02, 1e9)],
        economics=economics(),
        limits=ff.Limits(max_voltage_pu=1.012),
    )
    with peers_of(suite) as peers, run.clock.running():
        result = plan_job.plan(request, peers, run, lambda _: None)
    assert (result.summary.status, result.summary.stop_reason) == (FEASIBLE, "time_limit")
    assert {line.conductor for line in result.lines} == {CABLE.id}


def test_a_plan_takes_more_feeders_rather_than_any_prohibitive_conductor(suite):
    catalogue = ff.Catalogue([CABLE, dear_conductor(0.02, 1e9), dear_conductor(0.12, 0.9e9)])
    limits = ff.Limits(max_voltage_pu=1.012)
    result = suite.plan(ff.Site(solar_site(0)), catalogue, economics(), limits=limits)
    assert result.summary.status in (FEASIBLE, OPTIMAL)
    assert {line.conductor for line in result.lines} == {CABLE.id}

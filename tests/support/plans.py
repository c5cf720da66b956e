"""Small requests to plan and to size, in which every feature may meet every other."""

import itertools
import math

import numpy as np

import feederforge as ff
from feederforge.v1 import conductors_pb2 as pb
from feederforge.v1 import site_pb2
from tests.support.mixed import MixedNetwork

SUBSTATION = site_pb2.POINT_KIND_SUBSTATION
LOAD = site_pb2.POINT_KIND_LOAD
JUNCTION = site_pb2.POINT_KIND_JUNCTION


def economics(**changes):
    """Return ordinary economics at 10 kV, with these fields changed."""
    usual = {
        "nominal_kv": 10,
        "years": 20,
        "interest_per_year": 0.05,
        "price_per_kwh": 0.15,
        "loss_hours": 2000,
    }
    return ff.Economics(**usual | changes)


def solve(suite, request, **solving):
    """Send a PlanRequest or a SizeRequest through the SDK."""
    catalogue = ff.Catalogue(list(request.catalogue))
    shared = {"limits": request.limits, "rules": request.rules, **solving}
    if isinstance(request, pb.SizeRequest):
        shared["profiles"] = request.profiles if request.HasField("profiles") else None
        return suite.size(ff.Network(request.network), catalogue, request.economics, **shared)
    return suite.plan(
        ff.Site(request.site),
        catalogue,
        request.economics,
        n_minus_1=request.n_minus_1,
        emergency_limits=request.emergency_limits,
        warm_start=request.warm_start,
        **shared,
    )


def mixed_plan_request(rng):
    """Return a request with up to four points to feed, so that every plan can be listed."""
    request = pb.PlanRequest()
    _draw_shared_fields(rng, request)
    few_options = len(request.catalogue) * (request.rules.max_circuits or 1) <= 3
    _draw_site(rng, request, most_points=4 if few_options else 3)
    if rng.random() < 0.5:
        request.economics.power_factor = rng.choice([0.7, 0.85, 1.0])
    if rng.random() < 0.25:
        request.n_minus_1 = True
        if rng.random() < 0.6:
            request.emergency_limits.min_voltage_pu = rng.uniform(0.85, 0.97)
            request.emergency_limits.max_loading_percent = rng.uniform(90, 140)
    if rng.random() < 0.2:
        ids = rng.permutation([point.id for point in request.site.points])
        for from_id, to_id in itertools.pairwise(ids):
            request.warm_start.add(from_id=from_id, to_id=to_id)
    return request


def mixed_size_request(rng):
    """Return a request with up to about five lines to size, so that every choice can be listed."""
    request = pb.SizeRequest()
    _draw_shared_fields(rng, request)
    few_options = len(request.catalogue) * (request.rules.max_circuits or 1) <= 4
    stations = 5 if few_options else 4
    holds_voltage = rng.random() < 0.02  # then pandapower solves every choice, slowly
    network = request.network
    while not any(_is_switched_in(network, line) for line in network.lines):
        network.CopyFrom(MixedNetwork(rng, stations=2 if holds_voltage else stations).message)
    if holds_voltage:
        network.generators.add(id="held", bus="b1", p_kw=rng.uniform(0, 800), voltage_pu=1.0)
    heavier = rng.choice([1, 1, 2, 3])
    for load in network.loads:
        if load.bus != "low":
            load.p_kw *= heavier
            load.q_kvar *= heavier
    if rng.random() < 0.05:
        network.lines[0].r_ohm *= -0.2  # as in a network equivalent
    if rng.random() < 0.15 and sum(_is_switched_in(network, line) for line in network.lines) > 1:
        network.lines[0].ClearField("length_km")
    if rng.random() < 0.3:
        for line in network.lines:
            line.derating = rng.uniform(0.4, 1)
    return request


def mixed_solving(rng):
    """Return the SDK's keywords for a method and a budget. Most cases get `auto`, in full."""
    solving = {"seed": int(rng.integers(100))}
    if rng.random() < 0.15:
        method = str(rng.choice(["annealing-ga", "ga"]))
        solving |= {"method": method, "population": 20, "iterations": 6}
    if rng.random() < 0.15:
        solving["max_evaluations"] = int(rng.choice([1, 2, 5, 30]))
    return solving


def _is_switched_in(network, line):
    return not any(switch.open for switch in network.switches if switch.branch == line.id)


def _draw_shared_fields(rng, request):
    _draw_catalogue(rng, request)
    _draw_economics(rng, request)
    rules = request.rules
    if len(request.catalogue) == 2 and rng.random() < 0.6:
        rules.max_circuits = 2
    if rng.random() < 0.25:
        rules.max_types = rng.integers(1, 3)
    if rng.random() < 0.25:
        rules.current_density_a_per_mm2 = rng.uniform(0.6, 3)
    rules.taper = rng.random() < 0.3

    limits = request.limits
    if rng.random() < 0.6:
        limits.min_voltage_pu = rng.uniform(0.92, 0.99)
    if rng.random() < 0.3:
        limits.max_voltage_pu = rng.uniform(1.005, 1.06)
    if rng.random() < 0.3:
        limits.max_loading_percent = rng.uniform(50, 130)


def _draw_catalogue(rng, request):
    """Add two or three types. A larger one is not always dearer, or better in every way."""
    charging_nf_per_km = rng.choice([0, 0, 300, 2500])
    for area in rng.choice([25, 50, 95, 150, 300], rng.integers(2, 4), replace=False):
        request.catalogue.add(
            id=f"c{area}",
            area_mm2=area,
            max_a=20 * area**0.55 * rng.uniform(0.8, 1.2),
            r_ohm_per_km=30 / area * rng.uniform(0.6, 1.1),
            x_ohm_per_km=rng.uniform(0.08, 0.4),
            c_nf_per_km=charging_nf_per_km * rng.uniform(0, 1.5),
            cost_per_km=(8000 + 200 * area) * rng.uniform(0.6, 1.4),
        )


def _draw_economics(rng, request):
    request.economics.CopyFrom(
        economics(
            years=rng.choice([5, 20, 40]),
            interest_per_year=rng.choice([0, 0.05, 0.12]),
            loss_hours=rng.choice([0, 500, 2000, 2000, 6000]),
        )
    )
    if rng.random() < 0.45:
        request.economics.growth_per_year = rng.uniform(-0.03, 0.035)
    if rng.random() < 0.3:
        request.economics.coincidence = rng.uniform(0.5, 1)
    if rng.random() < 0.25:
        request.economics.feed_in_load_factor = rng.choice([0, 0.3, 1])


def _draw_site(rng, request, most_points):
    site = request.site
    junctions = int(rng.random() < 0.3)
    loads = rng.integers(1, most_points - junctions + 1)
    kinds = [SUBSTATION] * rng.choice([1, 1, 2]) + [LOAD] * loads + [JUNCTION] * junctions
    side_m = rng.choice([1500, 4000, 8000])
    generates = rng.random() < 0.35
    for number, kind in enumerate(kinds):
        x, y = rng.uniform(0, side_m, 2)
        point = site.points.add(id=f"p{number}", kind=kind, x=x, y=y)
        if kind == LOAD:
            point.kva = 250 * rng.integers(0, 8)
            if generates and rng.random() < 0.6:
                point.generation_kw = rng.uniform(200, 4000)
        if kind == SUBSTATION and rng.random() < 0.25:
            point.capacity_kva = rng.uniform(300, 1600) * loads
        if rng.random() < 0.12:
            point.max_lines = rng.integers(1, 3)
    if rng.random() < 0.55:
        _draw_routes(rng, request)
    bends_few = len(site.points) == 2 and most_points == 4  # the corners are three more points
    if (bends_few or (site.routes and not site.also_straight)) and rng.random() < 0.4:
        _draw_lake(rng, site)


def _draw_routes(rng, request):
    """Add routes at odd lengths and costs. The first load has one, but others may have none."""
    site = request.site
    conductors = [conductor.id for conductor in request.catalogue] + ["unknown"]
    site.also_straight = rng.random() < 0.2 and len(site.points) <= 4
    first_load = next(point for point in site.points if point.kind == LOAD)
    pairs = [pair for pair in itertools.combinations(site.points, 2) if rng.random() < 0.65]
    for first, second in [(site.points[0], first_load), *pairs]:
        route = site.routes.add(from_id=first.id, to_id=second.id)
        if rng.random() < 0.7:
            straight_m = math.dist((first.x, first.y), (second.x, second.y))
            route.length_m = straight_m * rng.uniform(0.8, 1.4)
        if rng.random() < 0.5:
            route.cost_factor = rng.choice([0, 0.6, 0.6, 2, 2])
        if rng.random() < 0.3:
            route.existing = True
            route.conductor = rng.choice(conductors)


def _draw_lake(rng, site):
    """Forbid a triangle between the first substation and the first load. A route there exists."""
    first_load = next(point for point in site.points if point.kind == LOAD)
    ends = np.array([(point.x, point.y) for point in (site.points[0], first_load)])
    radius_m = math.dist(*ends) * rng.uniform(0.1, 0.4)
    ring = site.forbidden_areas.add(id="lake").rings.add()
    for angle in rng.uniform(0, math.tau) + np.arange(3) * math.tau / 3:
        x, y = ends.mean(axis=0) + radius_m * np.array([math.cos(angle), math.sin(angle)])
        ring.corners.add(x=x, y=y)
    if site.routes:
        site.routes[0].existing = True

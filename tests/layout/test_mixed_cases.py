"""Small layouts that mix every feature and option, against brute force."""

import itertools
import math

import numpy as np
import pytest

import feederforge as ff
from feederforge.errors import translated
from feederforge.transport.channels import open_channel
from feederforge.v1 import layout_pb2, layout_pb2_grpc
from feederforge_services.layout import checker, job
from feederforge_services.sites import straight_routes
from feederforge_services.solving.conclusion import FALSE_BOUND
from feederforge_services.solving.run import Run
from tests.layout.oracle import Oracle, cost_of
from tests.support import mixed
from tests.support.outcomes import FEASIBLE, INFEASIBLE, OPTIMAL, codes
from tests.support.sites import CABLES, JUNCTION, LOAD, SUBSTATION, add_area, random_site

SIZE_M = 3000


class MixedLayout:
    """Draws each feature for itself, so that seeds cover their combinations."""

    def __init__(self, rng):
        self.rng = rng
        self.request = layout_pb2.LayoutRequest()
        site = self.request.site
        has_routes = self.chance(0.55)
        site.also_straight = has_routes and self.chance(0.45)
        has_area = self.chance(0.3)
        if has_routes and not site.also_straight:
            self.add_points(loads=rng.integers(3, 6), junctions=rng.integers(0, 3))
        elif has_area:  # whose corners are junctions
            self.add_points(loads=rng.integers(2, 4), junctions=0)
        else:
            junctions = rng.choice([0, 0, 1, 2])
            self.add_points(loads=rng.integers(4, 6) - junctions, junctions=junctions)
        if has_routes:
            self.add_routes(share=0.2 if site.also_straight else 0.5)
        if has_area:
            self.add_area(with_hole=has_routes and not site.also_straight)
        self.add_rules()
        if self.chance(0.45):
            self.add_electrical_limits()
        self.add_options()

    def chance(self, probability):
        return self.rng.random() < probability

    def add_points(self, loads, junctions):
        kinds = [SUBSTATION] * self.rng.integers(1, 3) + [LOAD] * loads + [JUNCTION] * junctions
        points = self.request.site.points
        for number, kind in enumerate(self.rng.permutation(kinds).tolist()):
            x, y = self.rng.uniform(0, SIZE_M, 2)
            if points and self.chance(0.03):
                x, y = points[-1].x, points[-1].y
            kva = self.rng.choice([0, 200, 200, 400, 400, 600, 800]) if kind == LOAD else 0
            points.add(id=f"p{number}", kind=kind, x=x, y=y, kva=kva)

    def add_routes(self, share):
        site = self.request.site
        for (i, a), (j, b) in itertools.combinations(enumerate(site.points), 2):
            in_chain = j == i + 1 and not site.also_straight and self.chance(0.9)
            if self.chance(share) or in_chain or not site.routes:
                self.add_route(a, b)
                if self.chance(0.08):
                    self.add_route(b, a)

    def add_route(self, a, b):
        route = self.request.site.routes.add(from_id=a.id, to_id=b.id, existing=self.chance(0.15))
        if self.chance(0.4):
            route.length_m = math.dist((a.x, a.y), (b.x, b.y)) * self.rng.uniform(0.4, 1.5)
        if self.chance(0.5):
            route.cost_factor = self.rng.choice([0, 0.3, 0.6, 2, 3])
        if self.chance(0.25):
            x, y = self.rng.uniform(0, SIZE_M, 2)
            route.bends.add(x=x, y=y)

    def add_area(self, with_hole):
        centre = self.rng.uniform(0.25, 0.75, 2) * SIZE_M
        angles = self.rng.uniform(0, 2) + np.array([0, 2, 4])
        spokes = np.column_stack([np.cos(angles), np.sin(angles)]) * self.rng.uniform(200, 800)
        rings = [centre + spokes, centre + 0.8 * spokes] if with_hole else [centre + spokes]
        add_area(self.request.site, *rings)

    def add_rules(self):
        request = self.request
        points = request.site.points
        total = sum(point.kva for point in points)
        substations = [point for point in points if point.kind == SUBSTATION]
        if self.chance(0.45):
            request.feeder_capacity_kva = max(round(total * self.rng.uniform(0.35, 0.9), -2), 600)
        if self.chance(0.3):
            for point in substations:
                share = self.rng.uniform(0.9, 1.6) / len(substations)
                point.capacity_kva = round(total * share, -2)
        if self.chance(0.3):
            request.max_degree = self.rng.choice([1, 2, 2, 2])
        if self.chance(0.3):
            request.max_feeders = self.rng.integers(1, 4)
        for point in points:
            if self.chance(0.08):
                point.max_lines = self.rng.choice([0, 1, 1, 2, 2, 3])
        if self.chance(0.3):
            request.cost_per_km = self.rng.choice([0.5, 70_000])
        request.no_crossings = self.chance(0.35)

    def add_electrical_limits(self):
        electrical = self.request.electrical
        electrical.nominal_kv = 10
        electrical.power_factor = self.rng.choice([0.7, 0.9, 1])
        electrical.conductor.CopyFrom(CABLES[0])
        if self.chance(0.35):
            electrical.conductor.c_nf_per_km = self.rng.choice([300, 5000])
            electrical.conductor.x_ohm_per_km = self.rng.choice([0.13, 0.8])
        electrical.limits.min_voltage_pu = self.rng.uniform(0.95, 0.99)
        electrical.limits.max_voltage_pu = self.rng.uniform(1.005, 1.05)
        electrical.limits.max_loading_percent = self.rng.uniform(45, 120)
        if self.chance(0.5):
            for point in self.request.site.points:
                if self.chance(0.5):
                    point.generation_kw = self.rng.choice([200, 600, 1400])

    def add_options(self):
        options = self.request.options
        options.seed = self.rng.integers(1000)
        if self.chance(0.15):
            options.method = "fuzzy-pso"
            options.population = 20
            options.iterations = 15
        if self.chance(0.25):
            options.budget.max_evaluations = self.rng.choice([1, 100, 5000])
        if self.chance(0.2):
            ids = [point.id for point in self.request.site.points] + ["unknown"]
            for a, b in itertools.pairwise(self.rng.permutation(ids).tolist()):
                self.request.warm_start.add(from_id=a, to_id=b)

    def add_other_conductors(self):
        """Make more routes exist, of conductors that are weaker, stronger or not described."""
        electrical = self.request.electrical
        described = electrical.existing_conductors
        described.add(id="thin", area_mm2=10, max_a=45, r_ohm_per_km=3, x_ohm_per_km=0.15)
        described.append(CABLES[2])
        if self.chance(0.25):
            described[self.rng.integers(2)].c_nf_per_km = self.rng.choice([300, 5000])
        names = ["thin", "thin", CABLES[2].id, CABLES[2].id, electrical.conductor.id, "unknown", ""]
        for route in self.request.site.routes:
            route.existing |= self.chance(0.4)
            route.conductor = self.rng.choice(names)


@pytest.fixture(scope="module")
def solve(suite):
    def solve(request):
        wrapped = layout_pb2.LayoutUnaryRequest(request=request)
        with translated(suite.target):
            return layout_pb2_grpc.LayoutServiceStub(channel).LayoutUnary(wrapped).result

    with open_channel(suite.target) as channel:
        yield solve


def solve_on_thinned_routes(request, solve, monkeypatch):
    """Solve as if the site were large."""
    if not request.HasField("electrical"):
        monkeypatch.setattr(straight_routes, "ALL_PAIRS_UP_TO", 0)
        monkeypatch.setattr(straight_routes, "ALL_PAIRS_WITH_CROSSINGS_UP_TO", 0)
        monkeypatch.setattr(straight_routes, "NEIGHBOURS", 1)
        run = Run(max_evaluations=request.options.budget.max_evaluations or math.inf)
        return job.layout(request, None, run, lambda _: None)
    # That takes a server, so the site is made large: by far substations that may feed nothing.
    large = layout_pb2.LayoutRequest()
    large.CopyFrom(request)
    for number in range(200):
        large.site.points.add(id=f"far{number}", kind=SUBSTATION, x=1e5 + number, max_lines=0)
    return solve(large)


@pytest.mark.parametrize("seed", mixed.seeds(in_ci=45))
def test_mixed_cases_claim_nothing_false(solve, seed, monkeypatch, record_property):
    case = MixedLayout(np.random.default_rng(seed))
    request = case.request
    has_straight_routes = request.site.also_straight or not request.site.routes
    thinned = has_straight_routes and case.chance(0.3)
    if request.HasField("electrical") and request.site.routes and case.chance(0.6):
        case.add_other_conductors()
    result = solve_on_thinned_routes(request, solve, monkeypatch) if thinned else solve(request)
    summary = result.summary
    record_property("status", ff.SolveStatus.Name(summary.status))

    oracle = Oracle(request)
    optimum = oracle.optimum()
    assert FALSE_BOUND not in codes(result)
    for progress in [summary, *summary.history]:
        assert progress.lower_bound <= optimum * (1 + 1e-6) + 1e-6
    if summary.status == INFEASIBLE:
        assert optimum == math.inf
    if summary.status in (FEASIBLE, OPTIMAL):
        layout = oracle.layout_of(result)
        assert oracle.allows(layout)
        assert summary.objective == result.cost == pytest.approx(cost_of(layout))
    if summary.status == OPTIMAL:
        assert summary.objective == pytest.approx(optimum, rel=1e-4)

    # `auto` settles so small a site, unless power flows reject layout after layout.
    in_full = not (thinned or request.options.method or request.options.budget.max_evaluations)
    generates = any(point.generation_kw for point in request.site.points)
    if in_full and not (generates or request.electrical.conductor.c_nf_per_km):
        if not request.electrical.existing_conductors:
            assert summary.status in (OPTIMAL, INFEASIBLE)
        elif optimum < math.inf:
            assert summary.status in (OPTIMAL, FEASIBLE)


def test_a_generator_is_put_on_a_feeder_whose_load_keeps_its_voltage_down(solve):
    """Very many layouts are shorter, and all of them leave it on a feeder of its own."""
    request = layout_pb2.LayoutRequest()
    points = request.site.points
    points.add(id="station", kind=SUBSTATION)
    points.add(id="solar", kind=LOAD, y=1000, generation_kw=500)
    for number in range(6):
        points.add(id=f"near{number}", kind=LOAD, x=40 * (number % 2), y=-200 - 30 * number, kva=10)
    points.add(id="works", kind=LOAD, x=2000, kva=1500)
    electrical = request.electrical
    electrical.nominal_kv = 10
    electrical.power_factor = 1
    electrical.conductor.CopyFrom(CABLES[0])
    electrical.limits.min_voltage_pu = 0.9
    electrical.limits.max_voltage_pu = 1.005
    result = solve(request)
    assert result.summary.status in (FEASIBLE, OPTIMAL)
    feeder_of = {line.to_id: line.feeder for line in result.lines}
    assert feeder_of["solar"] == feeder_of["works"]


def test_a_prohibitive_route_to_an_unused_junction_takes_no_proof_away(suite):
    site = random_site(np.random.default_rng(0), loads=9, routes=0.5)
    plain = suite.layout(ff.Site(site), feeder_capacity_kva=1700)
    site.points.add(id="far", kind=JUNCTION)
    site.routes.add(from_id="p1", to_id="far", length_m=1000, cost_factor=1e9)
    result = suite.layout(ff.Site(site), feeder_capacity_kva=1700)
    assert result.summary.status == plain.summary.status == OPTIMAL
    assert result.cost == pytest.approx(plain.cost)


@pytest.mark.parametrize("field", ["r_ohm", "x_ohm", "max_a"])
def test_the_check_notices_a_line_that_lacks_its_conductors_figures(solve, field):
    request = layout_pb2.LayoutRequest(site=random_site(np.random.default_rng(0), loads=2))
    request.electrical.nominal_kv = 10
    request.electrical.conductor.CopyFrom(CABLES[0])
    result = solve(request)
    setattr(result.network.lines[0], field, 1e-3)
    with pytest.raises(RuntimeError, match="another conductor"):
        checker.check_flows(None, request, result, None)

"""Layouts against brute force, and at the edges."""

import itertools
import json
import math
from collections import Counter

import numpy as np
import pyproj
import pytest
import shapely
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import distance_matrix

import feederforge as ff
from feederforge.v1 import site_pb2 as pb
from feederforge_services.layout.methods.swarm import tree_of
from feederforge_services.sites import bounds, checker, route_graph
from tests.support import sites
from tests.support.outcomes import FEASIBLE, INFEASIBLE, OPTIMAL, codes
from tests.support.sites import LOAD, SUBSTATION, random_site, site_of

LIMITS = (
    "feeder",
    "station",
    "degree",
    "feeders",
    "crossings",
    "voltage",
    "junctions",
    "routes",
    "area",
)


def random_case(seed):
    """Each seed has one kind of limit for sure, and some of the others."""
    rng = np.random.default_rng(seed)
    has = {name for name in LIMITS if rng.random() < 0.25} | {LIMITS[seed % len(LIMITS)]}
    junctions = 2 * ("junctions" in has)
    site = random_site(
        rng, 6 - junctions, 1 + ("station" in has), junctions, 0.5 * bool(has & {"routes", "area"})
    )
    total, options = sum(point.kva for point in site.points), {"no_crossings": "crossings" in has}
    if has & {"feeder", "crossings"}:
        options["feeder_capacity_kva"] = max(800, total * 0.45)
    for point in site.points[:2] if "station" in has else ():
        point.capacity_kva = total * 0.6
    if "degree" in has:
        options["max_degree"] = 2
    if "feeders" in has:
        options["max_feeders"] = int(rng.integers(1, 4))
    if "voltage" in has:
        limits = ff.Limits(min_voltage_pu=rng.uniform(0.955, 0.98))
        options["electrical"] = ff.Electrical(
            nominal_kv=10, conductor=sites.CABLES[0], limits=limits
        )
    if "area" in has:
        corners = [pb.Position(x=x, y=y) for x, y in [(1300, 1300), (1700, 1300), (1500, 1700)]]
        site.forbidden_areas.add(rings=[pb.Ring(corners=corners)])
    return site, options


def allowed(site, forest, options):
    kva, kinds = sites.beyond(site, forest), {point.id: point.kind for point in site.points}
    lines = Counter(id_ for own, (parent, _) in forest.items() for id_ in (own, parent))
    most = {LOAD: options.get("max_degree", 99), SUBSTATION: options.get("max_feeders", 99)}
    if (
        any(kva[id_] > options.get("feeder_capacity_kva", math.inf) for id_ in forest)
        or any(p.HasField("capacity_kva") and kva[p.id] > p.capacity_kva for p in site.points)
        or any(count > most.get(kinds[id_], 99) for id_, count in lines.items())
    ):
        return False
    shapes = sites.segments(site, forest)
    pairs = itertools.combinations(shapes, 2) if options["no_crossings"] else ()
    if any(a.crosses(b) and not (r.existing and s.existing) for (a, r), (b, s) in pairs):
        return False
    for area in site.forbidden_areas:
        polygon = shapely.Polygon([(own.x, own.y) for own in area.rings[0].corners])
        if any(shape.intersects(polygon) and not route.existing for shape, route in shapes):
            return False
    if "electrical" in options:
        _, voltage, loading = sites.power_flow(site, forest, dict.fromkeys(forest, sites.CABLES[0]))
        return voltage >= options["electrical"].limits.min_voltage_pu and loading <= 100
    return True


def cost(forest):
    return sum(
        route.length_m * route.cost_factor for _, route in forest.values() if not route.existing
    )


@pytest.mark.parametrize("seed", range(45))
def test_the_layout_equals_brute_force_under_every_limit(suite, seed):
    site, options = random_case(seed)
    best = next(
        (own for own in sorted(sites.forests(site), key=cost) if allowed(site, own, options)), None
    )
    result = suite.layout(ff.Site(site), cost_per_km=1000, **options)
    if best is None:
        assert result.summary.status == INFEASIBLE and result.warnings
        return
    assert result.summary.status == OPTIMAL
    assert result.cost == pytest.approx(cost(best), rel=1e-4)
    assert result.summary.lower_bound <= cost(best) + 1e-6
    swarm = suite.layout(
        ff.Site(site), cost_per_km=1000, method="fuzzy-pso", iterations=60, **options
    )
    assert swarm.summary.status not in (OPTIMAL, FEASIBLE) or swarm.cost >= cost(best) - 1e-6


@pytest.mark.parametrize("seed", range(6))
def test_a_bound_on_thinned_routes_holds_for_all_of_them(suite, seed, monkeypatch):
    site = random_site(np.random.default_rng(seed), 14, 1 + seed % 2, 2 * (seed % 3 == 0))
    optimum = suite.layout(ff.Site(site), feeder_capacity_kva=1400, time_limit=60)
    monkeypatch.setattr(route_graph, "ALL_PAIRS_UP_TO", 0)
    monkeypatch.setattr(route_graph, "NEIGHBOURS", 1)
    thinned = route_graph.RouteGraph(site)
    problem = thinned.problem(thinned.length_m)._replace(feeder_capacity=1400.0)
    assert not thinned.complete and optimum.summary.status == OPTIMAL
    assert (
        0.55 * optimum.cost
        < bounds.capacitated(thinned, problem, 1.0, lambda: True)
        <= optimum.cost + 1e-6
    )


@pytest.mark.parametrize(
    "shape", ["scattered", "collinear", "nearly collinear", "lattice", "coincident"]
)
def test_without_limits_a_large_site_gets_its_exact_shortest_tree(suite, shape):
    rng = np.random.default_rng(0)
    along = rng.uniform(0, 9000, 400)
    xy = {
        "scattered": rng.uniform(0, 9000, (400, 2)),
        "collinear": np.column_stack([along, 2 * along]),
        "nearly collinear": np.column_stack([along + 5e5, along / 3 + 5e6]),
        "lattice": np.indices((20, 20)).reshape(2, -1).T * 50.0,
        "coincident": rng.integers(0, 6, (400, 2)) * 100.0,
    }[shape]
    result = suite.layout(site_of(*((x, y, 0) for x, y in xy)))
    assert (result.summary.status, len(result.lines)) == (OPTIMAL, 399)
    assert result.length_m == pytest.approx(
        minimum_spanning_tree(distance_matrix(xy, xy) + 1).sum() - 399
    )


def test_a_large_site_keeps_all_its_limits_at_once(suite):
    site = random_site(np.random.default_rng(1), 400, 3, size=4000, kva=10)
    for point in site.points[:3]:
        point.capacity_kva = 0.36 * sum(own.kva for own in site.points)
    electrical = ff.Electrical(
        nominal_kv=10, conductor=sites.CABLES[0], limits=ff.Limits(min_voltage_pu=0.96)
    )
    result = suite.layout(
        ff.Site(site), feeder_capacity_kva=900, max_degree=3, no_crossings=True, electrical=electrical,
        max_evaluations=15_000_000,
    )  # fmt: skip
    assert result.summary.status == FEASIBLE and result.check.min_voltage_pu >= 0.96
    assert max(feeder.load_kva for feeder in result.feeders) <= 900
    assert 0.6 * result.cost < result.summary.lower_bound < result.cost


def test_a_single_load_and_two_points_in_one_place_are_connected(suite):
    assert suite.layout(site_of((0, 0, 0), (30, 40, 5))).length_m == 50
    electrical = ff.Electrical(nominal_kv=10, conductor=sites.CABLES[0])
    result = suite.layout(
        site_of((0, 0, 0), (30, 40, 5), (30, 40, 5), (0, 0, 5)), electrical=electrical
    )
    assert (result.summary.status, result.length_m, len(result.check.buses)) == (OPTIMAL, 50, 4)


@pytest.mark.parametrize(
    ("routes", "options", "code", "cause"),
    [
        ([(0, 1)], {}, "unreachable", '"p2"'),
        ([], {"feeder_capacity_kva": 50}, "too_little_capacity", '"p2" is by itself more'),
        (
            [],
            {"feeder_capacity_kva": 70, "max_feeders": 1},
            "too_little_capacity",
            "carry only 70 kVA",
        ),
    ],
)
def test_what_rules_out_every_layout_is_named(suite, routes, options, code, cause):
    result = suite.layout(site_of((0, 0, 0), (10, 0, 40), (20, 0, 60), routes=routes), **options)
    assert result.summary.status == INFEASIBLE
    assert cause in next(own.message for own in result.warnings if own.code == code)


def test_a_line_bends_around_a_forbidden_area(suite):
    site = site_of((0, 0, 0), (100, 0, 1))
    corners = [pb.Position(x=x, y=y) for x, y in [(40, -90), (60, -90), (60, 30), (40, 30)]]
    site.message.forbidden_areas.add(rings=[pb.Ring(corners=corners)])
    result = suite.layout(site)
    assert (result.length_m, result.summary.status) == (50 + 20 + 50, OPTIMAL)
    assert {(own.x, own.y) for own in result.added_junctions} == {(40, 30), (60, 30)}


def test_existing_lines_are_free_beside_straight_routes(suite):
    site = site_of((0, 0, 0), (1000, 0, 1), (1000, 10, 1))
    site.message.routes.add(from_id="p0", to_id="p2", existing=True)
    site.message.also_straight = True
    assert suite.layout(site).new_length_m == 10


def test_the_swarm_finds_a_small_shortest_tree_and_a_warm_start_is_never_lost(suite):
    site = ff.Site(random_site(np.random.default_rng(2), 6))
    lengths = [
        suite.layout(site, method="fuzzy-pso", seed=seed, iterations=200).length_m
        for seed in range(6)
    ]
    assert min(lengths) == pytest.approx(suite.layout(site).length_m)
    site = ff.Site(random_site(np.random.default_rng(2), 30))
    good = suite.layout(site, feeder_capacity_kva=1500, max_evaluations=2_000_000)
    again = suite.layout(site, feeder_capacity_kva=1500, max_evaluations=1, warm_start=good.lines)
    assert again.cost == pytest.approx(good.cost)
    assert suite.layout(site, feeder_capacity_kva=1500, max_evaluations=1).cost > good.cost


def test_every_pruefer_code_gives_another_tree():
    trees = {
        frozenset(map(frozenset, tree_of(np.array(code)).tolist()))
        for code in itertools.product(range(5), repeat=3)
    }
    assert len(trees) == 125 and all(len(frozenset().union(*tree)) == 5 for tree in trees)


def test_degrees_are_projected_to_true_metres(suite, tmp_path):
    (tmp_path / "points.csv").write_text(
        "id,kind,lon,lat\nS,substation,179.99,-41.3\nA,load,-179.97,-41.28\n"
    )
    expected = pyproj.Geod(ellps="WGS84").inv(179.99, -41.3, -179.97, -41.28)[2]
    assert suite.layout(suite.load_site(tmp_path)).length_m == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ("x,y\nS,substation,116.39,39.9\nA,load,116.41,39.92", "look like degrees"),
        ("lon,lat\nS,substation,39.9,116.39\nA,load,39.92,116.41", "swapped"),
        (
            "lon,lat\nS,substation,7.8,48.4\nA,load,7.81,48.41\nB,load,48.42,7.82",
            '"B" is .* swapped',
        ),
        ("lon,lat\nS,substation,412000,5361000", "Metres go in x and y"),
        ("x,y\nA,load,1,2", "no point's kind is substation"),
    ],
)
def test_wrong_coordinates_are_refused(suite, tmp_path, table, complaint):
    (tmp_path / "points.csv").write_text(f"id,kind,{table}\n")
    with pytest.raises(ff.InputError, match=complaint):
        suite.load_site(tmp_path)


def test_streets_are_cut_where_they_meet_and_loads_are_joined_to_them(suite, tmp_path):
    streets = [[[0, 0], [100, 0], [200, 0]], [[100, 0], [100, 50], [160, 130]]]
    features = [
        {"type": "Feature", "geometry": {"type": "MultiLineString", "coordinates": streets}}
    ]
    (tmp_path / "streets.json").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    (tmp_path / "points.csv").write_text("id,kind,x,y\nS,substation,0,0\nA,load,160,137\n")
    result = suite.layout(suite.load_site(tmp_path, tmp_path / "streets.json"))
    assert result.length_m == 100 + 50 + 100 + 7 and "joined_to_routes" in codes(result)
    assert [(bend.x, bend.y) for bend in result.lines[1].bends] == [(100, 50)]


def test_the_checker_finds_what_a_wrong_answer_breaks():
    site = site_of((0, 0, 0), (10, 10, 5), (0, 10, 5), (10, 0, 5), (9, 9, 5)).message
    lines = [
        pb.PlannedLine(id=f"L{b}", feeder="L1", from_id=f"p{a}", to_id=f"p{b}")
        for a, b in [(0, 1), (1, 2), (2, 3)]
    ]
    plane = route_graph.RouteGraph(site).plane
    found = checker.check(site, [], lines, plane, feeder_kva=14, max_degree=1, no_crossings=True)
    assert [list(own.ids) for own in found] == [["p4"], ["L1"], ["p1", "p2"], ["L1", "L3"]]
    with pytest.raises(RuntimeError, match="not radial"):
        checker.check(site, [], lines[::-1], plane)

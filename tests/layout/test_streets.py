"""Streets are cleaned as a GIS would, and how they are drawn changes no length."""

import json
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
import shapely

import feederforge as ff
from tests.support.outcomes import codes
from tests.support.sample_files import feature, geojson_of
from tests.support.table_files import messages


def line(*corners, **properties):
    return feature("LineString", [list(corner) for corner in corners], **properties)


@pytest.fixture
def site_of(suite, tmp_path):
    def load(lines, substations, loads, **options):
        rows = [f"S{n},substation,{x},{y}" for n, (x, y) in enumerate(substations)]
        rows += [f"A{n},load,{x},{y}" for n, (x, y) in enumerate(loads)]
        (tmp_path / "points.csv").write_text("\n".join(["id,kind,x,y", *rows, ""]))
        (tmp_path / "lines.geojson").write_bytes(geojson_of(lines, crs=None))
        return suite.load_site(tmp_path / "points.csv", tmp_path / "lines.geojson", **options)

    return load


HIGH_STREET = line((0, 0), (400, 0))
DETOUR = line((0, 0), (0, 900), (300, 900), (300, 200))  # to where the side streets below end


@pytest.mark.parametrize(
    ("side_street", "length_m"),
    [
        (line((300, 0), (300, 200)), 500),
        (line((300, 0.3), (300, 200)), 500),
        (line((300, -0.3), (300, 200)), 500),
        (line((300, -50), (300, 200)), 500),
        (line((300, -50), (300, 0), (300, 200)), 500),
        (line((400.001, 0), (400, 200), (300, 200)), 700),
        (line((300, 2), (300, 200)), 1900),
        (line((300, -50), (300, 200), bridge="yes"), 1900),
        (line((300, -50), (300, 200), layer=-1), 1900),
        (line((300, -50), (300, 200), Layer="ROAD_MINOR"), 500),
        (line((300, -50), (300, 200), bridge="no", layer=0), 500),
    ],
)
def test_streets_meet_at_near_ends_and_crossings(suite, site_of, side_street, length_m):
    result = suite.layout(site_of([HIGH_STREET, DETOUR, side_street], [(0, 0)], [(300, 200)]))
    assert result.length_m == pytest.approx(length_m, abs=0.002)
    assert ("joined_lines" in codes(result)) == (length_m < 1900)


def test_the_user_says_how_near_an_end_must_be(suite, site_of):
    lines = [HIGH_STREET, DETOUR, line((300, 2), (300, 200))]
    site = site_of(lines, [(0, 0)], [(300, 200)], snap_m=3)
    assert suite.layout(site).length_m == pytest.approx(500)


def test_a_curve_of_very_short_pieces_keeps_its_length(suite, site_of):
    pieces = [line((step / 10, 0), ((step + 1) / 10, 0)) for step in range(300)]
    site = site_of([*pieces, line((30, 0), (30, 50))], [(-20, 0)], [(30, 50)])
    assert suite.layout(site).length_m == pytest.approx(100, abs=0.5)


def test_a_point_joins_the_nearest_place_on_a_street(suite, site_of):
    result = suite.layout(site_of([HIGH_STREET], [(0, 0)], [(220, 10), (220, -30), (100, 0.2)]))
    assert result.length_m == pytest.approx(220 + 10 + 30, abs=0.001)
    assert '"A1", has 30 m' in messages(result.warnings, "joined_to_routes")


@pytest.mark.parametrize(
    ("fragment", "length_m"),
    [(line((190, 45), (210, 45)), 240), (line((200, 40), (200, 2000)), 240)],
)
def test_a_point_beside_a_stray_fragment_joins_the_connected_streets(
    suite, site_of, fragment, length_m
):
    result = suite.layout(site_of([HIGH_STREET, fragment], [(0, 0)], [(200, 40), (20, 0)]))
    assert result.length_m == pytest.approx(length_m)
    assert '"A0"' in messages(result.warnings, "stray_lines")


def test_a_substation_on_a_fragment_with_a_load_still_feeds_the_town(suite, site_of):
    yard = line((0, 20), (10, 20))
    loads = [(10, 20), (300, 0), (400, 0)]
    assert suite.layout(site_of([HIGH_STREET, yard], [(0, 20)], loads)).length_m == 10 + 20 + 390


def test_two_villages_keep_their_own_streets(suite, site_of):
    lines = [HIGH_STREET, line((5000, 0), (5000, 100), (5100, 100))]
    result = suite.layout(site_of(lines, [(0, 0), (5000, 0)], [(400, 0), (5100, 100)]))
    assert result.length_m == 600 and not result.warnings


def test_a_line_that_exists_is_kept_though_it_meets_no_other(suite, site_of):
    lines = [line((0, 0), (100, 0), existing=1), line((150, 0), (900, 0), existing=1)]
    site = site_of(lines, [(0, 0)], [(100, 0), (900, 0)], also_straight=True)
    assert suite.layout(site).new_length_m == pytest.approx(50)


WAY = [[0, 0], [100, 0], [600, 0], [600, 100], [600, 200]]


@pytest.mark.parametrize(
    "parts",
    [
        [WAY],
        [WAY[::-1]],
        [WAY[:3], WAY[2:]],
        [WAY[3:], WAY[:2][::-1], WAY[1:4][::-1]],
    ],
)
def test_a_route_has_one_length_however_it_is_drawn(suite, site_of, parts):
    route = feature("MultiLineString", parts, from_id="S0", to_id="A0")
    result = suite.layout(site_of([route], [WAY[0]], [WAY[-1]]))
    assert result.length_m == 800 and not result.warnings
    assert [[bend.x, bend.y] for bend in result.lines[0].bends] == WAY[1:-1]


def test_a_route_that_stops_short_is_bridged_and_named(suite, site_of):
    result = suite.layout(site_of([line(*WAY[1:], from_id="S0", to_id="A0")], [WAY[0]], [WAY[-1]]))
    assert result.length_m == 800 and "gaps_in_routes" in codes(result)


def test_streets_that_name_the_maps_own_nodes_are_still_streets(suite, site_of):
    street = line((0, 0), (400, 0), **{"from": 8812, "to": 8813})
    result = suite.layout(site_of([street], [(0, 0)], [(300, 0)]))
    assert result.length_m == 300 and '"from", "to"' in messages(result.warnings, "ignored_columns")


def shortest_way_m(lines, station, farm):
    """Node the lines with shapely, join both points, and find the way with networkx."""
    streets = shapely.MultiLineString(lines)
    links = [shapely.shortest_line(shapely.Point(point), streets) for point in (station, farm)]
    overshooting = [
        np.array([a, b + (b - a) * 1e-7]) for a, b in map(shapely.get_coordinates, links)
    ]
    graph = nx.Graph()
    for part in shapely.node(shapely.MultiLineString([*lines, *overshooting])).geoms:
        for a, b in pairwise(part.coords):
            graph.add_edge(a, b, weight=np.hypot(a[0] - b[0], a[1] - b[1]))
    return nx.shortest_path_length(graph, station, farm, "weight")


@pytest.mark.parametrize("seed", range(12))
def test_the_way_through_random_streets_is_shapelys_however_they_are_drawn(suite, site_of, seed):
    rng = np.random.default_rng(seed)
    lines = []
    for across in range(8):  # from edge to edge, so that they all meet
        corners = np.column_stack([np.linspace(0, 1000, 5), rng.uniform(50, 950, 5)])
        lines.append(corners[:, ::-1] if across % 2 else corners)
    station, farm = map(tuple, rng.uniform(100, 900, (2, 2)).tolist())
    expected = shortest_way_m(lines, station, farm)

    halves = [half for corners in lines for half in (corners[:3], corners[2:][::-1])]
    redrawn = [halves[at].tolist() for at in rng.permutation(len(halves))]
    for drawn in ([corners.tolist() for corners in lines], redrawn):
        site = site_of([feature("MultiLineString", drawn)], [station], [farm], snap_m=0)
        assert suite.layout(site).length_m == pytest.approx(expected, abs=1e-3)


POINTS = [
    feature("Point", [0, 0], id="S", kind="substation"),
    feature("Point", [0.01, 0], id="A", kind="load"),
]


@pytest.mark.parametrize("start", ["", "\x1e"])
def test_one_feature_to_a_line_is_read(suite, tmp_path, start):
    path = tmp_path / "points.geojsonl"
    path.write_text("".join(f"{start}{json.dumps(each)}\n" for each in POINTS))
    assert [point.id for point in suite.load_site(path).message.points] == ["S", "A"]
    path.write_text(path.read_text()[:-9])
    with pytest.raises(ff.InputError, match=r"line 2, .* truncated"):
        suite.load_site(path)


def test_a_feature_without_geometry_is_a_straight_route_or_is_named(suite, tmp_path):
    undrawn = [
        {"type": "Feature", "geometry": None, "properties": properties}
        for properties in ({"id": "B", "kind": "load"}, {"from_id": "S", "to_id": "A"})
    ]
    (tmp_path / "site.json").write_bytes(geojson_of(POINTS + undrawn))
    site = suite.load_site(tmp_path / "site.json")
    assert [(route.from_id, route.to_id) for route in site.message.routes] == [("S", "A")]
    assert '"B" has no geometry' in messages(site.warnings, "no_geometry")


def test_features_that_their_file_is_not_read_for_are_named(site_of):
    pond = feature("Polygon", [[[100, -5], [120, -5], [110, 5], [100, -5]]])
    shapes = {
        "type": "GeometryCollection",
        "geometries": [pond["geometry"], HIGH_STREET["geometry"]],
    }
    site = site_of([{"type": "Feature", "geometry": shapes}], [(0, 0)], [(400, 0)])
    assert len(site.message.routes) == 1
    assert "1 polygon" in messages(site.warnings, "ignored_features")


def test_a_narrow_gap_that_is_left_open_is_named(site_of):
    site = site_of([HIGH_STREET, DETOUR, line((300, 2), (300, 200))], [(0, 0)], [(300, 200)])
    assert "2.0 m, at 300, 2." in messages(site.warnings, "near_misses")


@pytest.mark.parametrize(
    ("cuts", "properties", "length_m"),
    [((-0.2, -0.9), {}, 500), ((0, -0.8), {}, 500), ((0.3,), {"bridge": "yes"}, 1900)],
)
def test_where_a_street_is_cut_into_parts_changes_nothing(
    suite, site_of, cuts, properties, length_m
):
    parts = [[[300, a], [300, b]] for a, b in pairwise([200, *cuts, -50])]
    lines = [HIGH_STREET, DETOUR, feature("MultiLineString", parts, **properties)]
    result = suite.layout(site_of(lines, [(0, 0)], [(300, 200)]))
    assert result.length_m == pytest.approx(length_m)
    assert ("unjoined_crossings" in codes(result)) == (length_m == 1900)


def test_long_lines_far_away_are_not_the_main_network(suite, site_of):
    far = [line((20_000, 50 * n), (29_000, 50 * n)) for n in range(12)]
    site = site_of([HIGH_STREET, line((190, 45), (210, 45)), *far], [(0, 0)], [(200, 40)])
    assert suite.layout(site).length_m == 240


def test_a_point_joins_where_no_forbidden_area_is_in_the_way(suite, site_of, tmp_path):
    shed = feature("Polygon", [[[290, 10], [310, 10], [310, 20], [290, 20], [290, 10]]])
    (tmp_path / "shed.geojson").write_bytes(geojson_of([shed], crs=None))
    street = line((0, 0), (260, 0), (400, 0))
    site = site_of([street], [(0, 0)], [(300, 30)], forbidden_areas=tmp_path / "shed.geojson")
    assert suite.layout(site).length_m == 260 + 50


@pytest.mark.parametrize("ends", [("S0", "A0"), ("A0", "S0")])
def test_a_route_ends_at_its_points_though_it_is_drawn_further(suite, site_of, ends):
    route = line((-200, 0), *WAY[1:], (600, 400), from_id=ends[0], to_id=ends[1])
    assert suite.layout(site_of([route], [WAY[0]], [WAY[-1]])).length_m == 800

"""Each file is in its own coordinate system, and lengths are true metres."""

import json

import numpy as np
import pyproj
import pytest

import feederforge as ff
from tests.support.command import run
from tests.support.outcomes import codes
from tests.support.sample_files import feature, geojson_of

STATION = (11.0, 54.0)
FARM = (11.02, 54.0)
POND = [(11.008, 53.998), (11.012, 53.998), (11.012, 54.001), (11.008, 54.001), (11.008, 53.998)]
ROAD = [STATION, (11.0, 54.004), (11.02, 54.004), FARM]


def ground_m(places):
    return pyproj.Geod(ellps="WGS84").line_length(*zip(*places, strict=True))


ROUND_THE_POND_M = ground_m([STATION, POND[3], POND[2], FARM])


def in_system(code, places):
    transformer = pyproj.Transformer.from_crs(4326, code or 4326, always_xy=True)
    return np.column_stack(transformer.transform(*zip(*places, strict=True))).tolist()


def write(path, code, features, named=True):
    crs = {"type": "name", "properties": {"name": f"urn:ogc:def:crs:EPSG::{code}"}}
    path.write_bytes(geojson_of(features, **({"crs": crs} if code and named else {})))
    return path


def points_in(folder, code, **options):
    station, farm = in_system(code, [STATION, FARM])
    features = [
        feature("Point", station, id="S", kind="substation"),
        feature("Point", farm, id="A", kind="load"),
    ]
    return write(folder / "points.geojson", code, features, **options)


def pond_in(folder, code):
    return write(folder / "pond.geojson", code, [feature("Polygon", [in_system(code, POND)])])


def road_in(folder, code, **options):
    features = [feature("LineString", in_system(code, ROAD))]
    return write(folder / "road.geojson", code, features, **options)


def table_in(folder, code, header="x,y", factor=1):
    (x, y), (farm_x, farm_y) = np.array(in_system(code, [STATION, FARM])) * factor
    path = folder / "points.csv"
    path.write_text(f"id,kind,{header}\nS,substation,{x},{y}\nA,load,{farm_x},{farm_y}\n")
    return path


@pytest.mark.parametrize(
    ("points_code", "other_code"),
    [(25832, 25833), (3395, None), (None, 3857), (3034, 32632), (3035, 4258)],
)
def test_each_file_is_transformed_from_its_own_system(suite, tmp_path, points_code, other_code):
    points = points_in(tmp_path, points_code)
    round_the_pond = suite.layout(suite.load_site(points, None, pond_in(tmp_path, other_code)))
    along_the_road = suite.layout(suite.load_site(points, road_in(tmp_path, other_code)))
    assert round_the_pond.length_m == pytest.approx(ROUND_THE_POND_M, rel=5e-5)
    assert along_the_road.length_m == pytest.approx(ground_m(ROAD), rel=5e-5)


@pytest.mark.parametrize("header", ["x,y", "X (ft),Y (ft)"])
def test_a_system_in_feet_gives_metres(suite, tmp_path, header):
    to_degrees = pyproj.Transformer.from_crs(2263, 4269, always_xy=True)
    places = [(1_000_000, 200_000), (1_003_000, 204_000)]
    (tmp_path / "points.csv").write_text(
        f"id,kind,{header}\nS,substation,1000000,200000\nA,load,1003000,204000\n"
    )
    site = suite.load_site(tmp_path, crs="EPSG:2263")
    assert site.message.points[1].x == pytest.approx(1_003_000, abs=1e-6)
    expected = ground_m([to_degrees.transform(*place) for place in places])
    assert suite.layout(site).length_m == pytest.approx(expected, rel=1e-6)


def test_the_output_keeps_the_system_of_the_points(suite, tmp_path):
    arguments = [points_in(tmp_path, 3395), "--forbidden", pond_in(tmp_path, 25833)]
    run("layout", *arguments, "--out", tmp_path / "out", "--server", suite.target, check=True)
    written = json.loads((tmp_path / "out/lines.geojson").read_text())
    assert written["crs"]["properties"]["name"] == "urn:ogc:def:crs:EPSG::3395"
    lines = [each["geometry"] for each in written["features"] if "from_id" in each["properties"]]
    course = [corner for line in lines for corner in line["coordinates"][1:]]
    assert np.allclose(course, in_system(3395, [POND[3], POND[2], FARM]), rtol=0, atol=0.05)
    again = suite.layout(suite.load_site(tmp_path / "out/lines.geojson"))
    assert again.length_m == pytest.approx(ROUND_THE_POND_M, rel=5e-5)


def test_a_table_in_metres_is_taken_to_be_in_the_system_of_its_map(suite, tmp_path):
    result = suite.layout(suite.load_site(table_in(tmp_path, 3857), road_in(tmp_path, 3857)))
    assert result.length_m == pytest.approx(ground_m(ROAD), rel=1e-5)
    assert "assumed_crs" in codes(result)


@pytest.mark.parametrize("metres_in", ["points", "road"])
def test_metres_beside_degrees_need_their_system_given(suite, tmp_path, metres_in):
    if metres_in == "points":
        files = table_in(tmp_path, 25832), road_in(tmp_path, None)
    else:
        files = table_in(tmp_path, None, "Lng,Lat"), road_in(tmp_path, 25832, named=False)
    with pytest.raises(ff.InputError, match=rf"{metres_in}\.\w+ names no reference system"):
        suite.load_site(*files)
    result = suite.layout(suite.load_site(*files, crs="25832"))
    assert result.length_m == pytest.approx(ground_m(ROAD), rel=1e-5)


def test_areas_that_are_nowhere_near_the_points_are_named(suite, tmp_path):
    pond = pond_in(tmp_path, 25832)
    pond.write_text(pond.read_text().replace("25832", "25833"))
    assert "far_from_points" in codes(suite.load_site(points_in(tmp_path, 25832), None, pond))


@pytest.mark.parametrize(
    ("crs", "complaint"),
    [
        ("EPSG:99999999", "is not a reference system"),
        ("+proj=utm +zone=32", "is not a reference system"),
        ("EPSG:4978", "neither in degrees nor a map projection"),
    ],
)
def test_what_is_no_system_of_a_map_is_refused(suite, tmp_path, crs, complaint):
    with pytest.raises(ff.InputError, match=complaint):
        suite.load_site(table_in(tmp_path, 25832), crs=crs)


def test_metres_in_a_header_stay_metres_in_a_system_of_feet(suite, tmp_path):
    (tmp_path / "points.csv").write_text(
        "id,kind,X (m),Y (m)\nS,substation,300000,60000\nA,load,301000,60000\n"
    )
    site = suite.load_site(tmp_path, crs="EPSG:2263")
    assert suite.layout(site).length_m == pytest.approx(1000, rel=1e-4)


def test_points_far_outside_their_system_are_named(suite, tmp_path):
    northing_first = table_in(tmp_path, 25832, header="y,x")
    assert "outside_crs" in codes(suite.load_site(northing_first, crs="EPSG:25832"))
    assert not codes(suite.load_site(table_in(tmp_path, 25832), crs="EPSG:25832"))


def test_a_map_in_large_numbers_that_names_no_system_is_said_to_be_metres(suite, tmp_path):
    assert "assumed_crs" in codes(suite.load_site(points_in(tmp_path, 25832, named=False)))


def test_a_local_grid_beside_degrees_is_refused(suite, tmp_path):
    (tmp_path / "points.csv").write_text("id,kind,x,y\nS,substation,0,0\nA,load,300,90\n")
    with pytest.raises(ff.InputError, match="names no reference system"):
        suite.load_site(tmp_path, None, pond_in(tmp_path, None))


@pytest.mark.parametrize(
    "crs", ["EPSG:25832+5783", "urn:ogc:def:crs,crs:EPSG::25832,crs:EPSG::5783"]
)
def test_a_system_with_heights_counts_without_them(suite, tmp_path, crs):
    assert suite.load_site(table_in(tmp_path, 25832), crs=crs).message.crs == "EPSG:25832"

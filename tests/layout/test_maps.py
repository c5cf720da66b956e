"""Reading coordinates and streets."""

import json

import pyproj
import pytest

import feederforge as ff
from tests.support.outcomes import codes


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

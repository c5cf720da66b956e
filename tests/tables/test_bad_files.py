"""Files that are wrong, or hostile, get one clear line."""

import json

import pandapower as pp
import pytest

import feederforge as ff
from feederforge.v1.files_pb2 import File
from feederforge_services.base.errors import InputError
from feederforge_services.evaluator.formats import matlab, matlab_expressions
from feederforge_services.tables import archives, geojson
from tests.support.damage import zipped
from tests.support.networks import matpower_case
from tests.support.pandapower_nets import small_net
from tests.support.sample_files import MATPOWER_CASE, feature, geojson_of, site_map


def refusal(suite, source):
    """Return the one line with which a network is refused."""
    with pytest.raises(ff.InputError) as caught:
        suite.load_network(source)
    assert "\n" not in str(caught.value)
    return str(caught.value)


def pandapower_with_bus_table(content):
    return json.dumps({"bus": {"_class": "DataFrame", "_object": json.dumps(content)}}).encode()


@pytest.mark.parametrize(
    ("name", "content", "complaint"),
    [
        ("net.json", b"", "is empty"),
        ("net.json", pp.to_json(small_net()).encode()[:3000], "truncated"),
        ("net.json", b'{"colour": "red"}', "not a pandapower"),
        ("net.json", b"[" * 100_000, "nested too deeply"),
        ("net.json", b"\x89PNG\r\n\x1a\n\0\0\0", "not a text file"),
        ("net.m", matpower_case("case33bw").read_bytes()[:2500], "line"),
        ("net.txt", b"Dear planner,", "not a network"),
        ("net.zip", zipped({"eq.xml": "<a/>"})[:40], "damaged"),
        ("net.zip", zipped({"eq.xml": b" " * 5_000_000}), "would expand"),
        ("net.xml", b'<!DOCTYPE a [<!ENTITY b "c">]><a>iec.ch/TC57 &b;</a>', "entities"),
        ("net.xml", b"<a>iec.ch/TC57", "CGMES"),
        ("net.xlsx", zipped({"[Content_Types].xml": "<a>"}), "not a readable workbook"),
        ("net.json", pandapower_with_bus_table([]), "table bus: the table is damaged"),
        (
            "net.json",
            pandapower_with_bus_table({"columns": ["vn_kv"], "index": [7], "data": [[]]}),
            'table bus, index "7": the row does not have 1 cells',
        ),
        ("net.json", b'{"node": [{"id": 1}, 5]}', "node, entry 2: it must be an object"),
        ("net.m", b"mpc.bus = [1 2];\nmpc.bus(2, 1) = 0;", "line 2: the statement"),
        ("net.m", b"mpc.bus = [1 2];\nx = [1 2] + [1 2 3];", "line 2: the statement"),
        ("net.m", b"mpc.bus = [1 2];\nx = 1" + b"+1" * 2000, "line 2: the statement"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_named(suite, tmp_path, name, content, complaint):
    (tmp_path / name).write_bytes(content)
    message = refusal(suite, tmp_path / name)
    assert name in message and complaint in message


def test_a_missing_file_is_named(suite, tmp_path):
    assert "gone.json: there is no such file" in refusal(suite, tmp_path / "gone.json")


@pytest.mark.parametrize(
    ("table", "old", "new", "complaint"),
    [
        ("branches", "L3,B,C", "L3,B,Z", 'branches.csv, row 4: to_bus "Z" is not in'),
        ("branches", "L3", "L1", 'branches.csv, row 4: branch "L1" is a duplicate of row 2'),
        ("branches", "0.7", "NaN", "branches.csv, row 3: r_ohm"),
        ("branches", "0.7", "-0.7", "branches.csv, row 3: r_ohm"),
        ("branches", "r_ohm", "resistance", "the column r_ohm is missing"),
        ("branches", ",0.45,0\n", "", "truncated"),
        ("buses", "0,0,1", "0,0,0", "has no source"),
        ("buses", "400.5", "lots", 'buses.csv, row 3: p_kw is "lots"'),
    ],
)
def test_a_bad_cell_is_named_by_file_row_and_field(suite, ring, table, old, new, complaint):
    path = ring / f"{table}.csv"
    path.write_text(path.read_text().replace(old, new))
    assert complaint in refusal(suite, ring)


@pytest.mark.parametrize(
    ("table", "column", "value"),
    [("line", "r_ohm_per_km", float("nan")), ("line", "to_bus", 99), ("load", "bus", 99)],
)
def test_a_bad_pandapower_cell_is_named(suite, table, column, value):
    net = small_net()
    net[table].loc[1, column] = value
    message = refusal(suite, net)
    assert f"table {table}" in message and column in message


def test_a_class_named_in_a_pandapower_file_is_never_constructed(suite, tmp_path):
    marker = tmp_path / "constructed"
    call = {"_module": "os", "_class": "mkdir", "_object": str(marker)}
    document = json.loads(pp.to_json(small_net()))
    buses = json.loads(document["_object"]["bus"]["_object"])
    buses["data"][0][buses["columns"].index("name")] = call
    document["_object"]["bus"]["_object"] = json.dumps(buses)
    document["_object"] |= {"extra": call, "name": call}
    (tmp_path / "net.json").write_text(json.dumps(document))
    network = suite.load_network(tmp_path / "net.json")
    assert suite.flow(network, engine="pandapower").loss_kw > 0
    assert suite.export(network).files and not marker.exists()


@pytest.mark.parametrize(
    ("bad_feature", "complaint"),
    [
        (feature("Circle", [0, 0]), 'its geometry\'s type is "Circle"'),
        (feature("Point", [0, "north"]), "the position .*north.* is not two numbers"),
        (feature("LineString", [[0, 0]]), "its geometry needs a list of at least 2 positions"),
        (feature("MultiPolygon", [5]), "its polygon has no outline"),
        (feature("Point", [0, 0]) | {"properties": [1]}, "its properties must be"),
    ],
)
def test_a_bad_feature_is_named_with_what_is_wrong(bad_feature, complaint):
    content = geojson_of([feature("Point", [0, 0]), bad_feature])
    with pytest.raises(InputError, match=f"map.geojson, feature 2: {complaint}"):
        geojson.read("map.geojson", content.decode())


def test_an_archive_with_too_many_files_is_refused_by_the_limit(monkeypatch):
    monkeypatch.setattr(archives, "MAX_MEMBERS", 2)
    with pytest.raises(InputError, match="more than 2 files"):
        archives.unpack(File(name="net.zip", content=zipped({"a": "", "b": "", "c": ""})))


def bug(*_):
    raise KeyError("a fault of ours")


def test_a_fault_in_reading_a_map_is_not_taken_for_bad_input(monkeypatch):
    monkeypatch.setattr(geojson, "_position", bug)
    with pytest.raises(KeyError):
        geojson.read("map.geojson", site_map().decode())


def test_a_fault_in_running_a_matpower_case_is_not_taken_for_bad_input(monkeypatch):
    monkeypatch.setitem(matlab_expressions.FUNCTIONS, "sin", bug)
    with pytest.raises(KeyError):
        matlab.run("case.m", MATPOWER_CASE)

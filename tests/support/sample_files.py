"""A small valid file in each format that is read."""

import csv
import io
import json

import openpyxl

from tests.support import networks

MATPOWER_CASE = """function mpc = small
mpc.baseMVA = 10;
mpc.bus = [
  1 3 0   0  0 0 1 1 0 20 1 1.1 0.9
  2 1 500 90 0 1 1 1 0 20 1 1.1 0.9
  3 2 200 40 0 0 1 1 0 30/3 1 1.1 0.9
];
mpc.gen = [1 0 0 10 -10 1 100 1 10 0; 3 0.1 0 1 -1 1 100 1 1 0];
mpc.branch = [
  1 2 2 1 0.001 5 0 0 0    0 1 -360 360
  2 3 1 3 0.001 5 0 0 1.02 0 1 -360 360
];
[F_BUS, T_BUS, BR_R, BR_X] = idx_brch;
Zbase = mpc.bus(1, BASE_KV)^2 / mpc.baseMVA;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) ./ Zbase;
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
mpc.bus(2, QD) = -mpc.bus(2, PD) * sin(acos(0.9));
"""


def example(path):
    return (networks.EXAMPLES / path).read_bytes()


def workbook_of(**tables):
    """Return a workbook with a sheet for each CSV file's content."""
    book = openpyxl.Workbook()
    for name, table in tables.items():
        sheet = book.create_sheet(name)
        for row in csv.reader(table.decode().splitlines()):
            sheet.append(row)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def feature(shape, coordinates, **properties):
    geometry = {"type": shape, "coordinates": coordinates}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def geojson_of(features, **members):
    return json.dumps({"type": "FeatureCollection", "features": features, **members}).encode()


def site_map():
    """Return GeoJSON in metres with points, streets and a forbidden area."""
    pond = [[300, 100], [400, 100], [400, 200], [300, 100]]
    return geojson_of(
        [
            feature("Point", [0, 0], id="S", kind="substation", capacity_kva=900),
            feature("MultiPoint", [[500, 20]], id="A", kind="load", kva=100, max_lines=2),
            feature("LineString", [[0, 0], [250, 0], [400, 5], [500, 0]], existing=1),
            feature("MultiLineString", [[[250, 0], [250, 300]]], cost_factor=2),
            feature("Polygon", [pond], id="pond"),
        ],
        crs={"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::25832"}},
    )


def power_grid_model_document(three_windings=False):
    """Return a 110 kV source that feeds a 20 kV ring, with each kind of component."""
    closed = {"from_status": 1, "to_status": 1}
    cable = {"r1": 0.8, "x1": 0.5, "c1": 6e-7, "tan1": 0.01, "i_n": 300} | closed
    tap = {"tap_side": 0, "tap_pos": 2, "tap_min": -9, "tap_max": 9, "tap_nom": 0, "tap_size": 1500}
    no_load = {"i0": 0.001, "p0": 14e3}
    transformer = {"id": 11, "from_node": 1, "to_node": 2, "u1": 110e3, "u2": 20.5e3, "sn": 25e6}
    transformer |= {"uk": 0.12, "pk": 1e5, "winding_from": 1, "winding_to": 2, "clock": 5}
    data = {
        "node": [{"id": 1, "u_rated": 110e3}] + [{"id": n, "u_rated": 20e3} for n in (2, 3, 4, 5)],
        "source": [{"id": 10, "node": 1, "status": 1, "u_ref": 1.02, "sk": 2e9}],
        "transformer": [transformer | no_load | tap | closed],
        "line": [
            {"id": 12, "from_node": 2, "to_node": 3} | cable,
            {"id": 13, "from_node": 3, "to_node": 4} | cable,
            {"id": 14, "from_node": 4, "to_node": 2} | cable | {"to_status": 0},
        ],
        "link": [{"id": 15, "from_node": 4, "to_node": 5} | closed],
        "sym_load": [
            {"id": 20, "node": 3, "status": 1, "type": 0, "p_specified": 3e6, "q_specified": 1e6},
            {"id": 21, "node": 5, "status": 1, "type": 1, "p_specified": 2e6, "q_specified": 5e5},
        ],
        "sym_gen": [
            {"id": 22, "node": 2, "status": 1, "type": 0, "p_specified": 1e6, "q_specified": 0}
        ],
        "shunt": [{"id": 23, "node": 3, "status": 1, "g1": 0, "b1": 1e-3}],
    }
    if three_windings:
        data["node"] += [{"id": 6, "u_rated": 20e3}, {"id": 7, "u_rated": 10e3}]
        unit = {"id": 16, "node_1": 1, "node_2": 6, "node_3": 7, "clock_12": 0, "clock_13": 5}
        unit |= {"u1": 110e3, "u2": 20e3, "u3": 10e3, "sn_1": 40e6, "sn_2": 25e6, "sn_3": 15e6}
        unit |= {"uk_12": 0.1, "uk_13": 0.11, "uk_23": 0.08, "uk_12_max": 0.12}
        unit |= {"pk_12": 9e4, "pk_13": 8e4, "pk_23": 7e4}
        unit |= {"status_1": 1, "status_2": 1, "status_3": 0}
        data["three_winding_transformer"] = [unit | no_load | tap]
        per_phase = {"p_specified": [1e5, 2e5, 3e5], "q_specified": [0, 1e4, 0]}
        data["asym_load"] = [{"id": 24, "node": 6, "status": 1, "type": 2} | per_phase]
    return {"version": "1.0", "type": "input", "is_batch": False, "attributes": {}, "data": data}

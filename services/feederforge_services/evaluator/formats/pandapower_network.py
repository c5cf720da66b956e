"""Builds a Network from pandapower's tables. Its ids are "table:index"."""

import math
from typing import Any

import numpy as np

from feederforge.v1 import network_pb2 as pb
from feederforge_services.base.errors import InputError, findings, listed, quoted
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.engines.pandapower.frames import ELEMENT_TABLES, Frames
from feederforge_services.evaluator.formats import pandapower_injections, pandapower_transformers
from feederforge_services.evaluator.formats.elements import WINDINGS
from feederforge_services.evaluator.formats.pandapower_tables import (
    PandapowerTables,
    in_service,
    optional_limit,
)
from feederforge_services.tables import json_text
from feederforge_services.tables.table import Table, add_rows, cell_text

REFERENCE_ONLY_TABLES = ("xward", "dcline", "svc", "ssc")  # only pandapower solves them
REFUSED_TABLES = (
    "tcsc",
    "vsc",
    "vsc_stacked",
    "vsc_bipolar",
    "b2b_vsc",
    "bi_vsc",
    "line_dc",
    "load_dc",
    "source_dc",
)
DEVICES = {
    "cb": pb.DEVICE_BREAKER,
    "fuse": pb.DEVICE_FUSE,
    "ls": pb.DEVICE_SWITCH,
    "lbs": pb.DEVICE_SWITCH,
    "ds": pb.DEVICE_DISCONNECTOR,
}
SWITCHED_TABLES = {"l": "line", "t": "trafo", "t3": "trafo3w", "b": "bus"}  # by a switch's et
COUPLER_R_OVER_X = 2
NO_POSITION = (math.nan, math.nan)


def read(file_name: str, frames: Frames) -> tuple[pb.Network, list[pb.Finding]]:
    """Return the network, and warnings about what it leaves out."""
    tables = PandapowerTables(file_name, frames)
    refused = [id_ for name in REFUSED_TABLES for id_ in tables.ids_in_service(name)]
    if refused:
        raise InputError(
            f"{file_name}: {listed(refused)} cannot be modelled. Take it out of service."
        )
    if not len(frames["bus"]):
        raise InputError(f"{file_name}, table bus: the table has no rows.")

    network = pb.Network(name=cell_text(frames.name), frequency_hz=frames.f_hz)
    _read_buses(network, tables)
    _read_lines(network, tables)
    warnings = pandapower_transformers.read(network, tables)
    _read_impedances(network, tables)
    if len(frames["switch"]):
        _read_switches(network, tables)
    else:
        _switch_every_line(network)
    warnings += pandapower_injections.read(network, tables)
    network.origin.reference_only.extend(_reference_only(tables))
    return network, warnings + _warnings_of_what_is_not_run(frames)


def _reference_only(tables: PandapowerTables) -> list[str]:
    """Return what the file holds that only pandapower can solve."""
    ids = pandapower_transformers.reference_only(tables)
    impedances = tables["impedance"]
    differs_by_direction = impedances.numbers("rft_pu") != impedances.numbers("rtf_pu")
    differs_by_direction |= impedances.numbers("xft_pu") != impedances.numbers("xtf_pu")
    ids += tables.ids_where("impedance", differs_by_direction & in_service(impedances))
    ids += tables.ids_where("shunt", tables["shunt"].flags("step_dependency_table", default=False))
    for name in REFERENCE_ONLY_TABLES:
        ids += tables.ids_in_service(name)
    return ids + [f"user_pf_options:{name}" for name in tables.frames.options]


def _warnings_of_what_is_not_run(frames: Frames) -> list[pb.Finding]:
    """Return warnings for controllers and other objects, and for the user's own power tables."""
    objects = []
    unknown_tables = []
    for name, frame in frames.tables.items():
        for index, cell in paced(zip(frame.index, frame.columns.get("object", ()), strict=False)):
            if cell is not None:
                objects.append(cell_text(f"{name}:{index}"))
        if len(frame) and name not in ELEMENT_TABLES and {"bus", "p_mw"} <= frame.columns.keys():
            unknown_tables.append(cell_text(name))
    return findings(
        "objects_not_run",
        "{each} is not run, so taps and set points are frozen as stored. It is kept in network.json.",
        objects,
    ) + findings(
        "ignored_tables",
        "The table {each} is no pandapower element, and is ignored.",
        unknown_tables,
    )


def _read_buses(network: pb.Network, tables: PandapowerTables) -> None:
    table = tables["bus"]
    positions = np.array(_bus_positions(table, tables["bus_geodata"]))
    add_rows(
        network.buses,
        id=tables.ids("bus"),
        name=table.texts("name"),
        nominal_kv=table.numbers("vn_kv", sign="positive"),
        out_of_service=~in_service(table),
        min_voltage_pu=optional_limit(table, "min_vm_pu"),
        max_voltage_pu=optional_limit(table, "max_vm_pu", below=2),
        x=positions[:, 0],
        y=positions[:, 1],
    )


def _bus_positions(buses: Table, geodata: Table) -> list[tuple[float, float]]:
    """Return each bus's x and y: from version 2's table of them, or from version 3's column."""
    stored = zip(geodata.numbers("x", np.nan), geodata.numbers("y", np.nan), strict=True)
    by_index = dict(paced(zip(geodata.texts("index"), stored, strict=True)))
    return [
        by_index.get(index) or _point_position(geo)
        for index, geo in paced(zip(buses.texts("index"), buses.cells("geo"), strict=True))
    ]


def _point_position(geo: Any) -> tuple[float, float]:
    """Return the x and y of a GeoJSON point, which may be stored as text."""
    point = json_text.parse_or(geo, default=None) if isinstance(geo, str) else geo
    coordinates = point.get("coordinates") if isinstance(point, dict) else None
    if not isinstance(coordinates, list) or len(coordinates) < 2:
        return NO_POSITION
    x = json_text.as_number(coordinates[0])
    y = json_text.as_number(coordinates[1])
    return (x, y) if math.isfinite(x + y) else NO_POSITION


def _read_lines(network: pb.Network, tables: PandapowerTables) -> None:
    table = tables["line"]
    length_km = table.numbers("length_km", sign="not negative")
    circuits = table.numbers("parallel", 1, "positive")
    b_us_per_km = table.numbers("c_nf_per_km") * 2e-3 * math.pi * tables.frames.f_hz
    derating = table.numbers("df", 1, "positive")
    add_rows(
        network.lines,
        id=tables.ids("line"),
        name=table.texts("name"),
        from_bus=tables.buses("line", "from_bus"),
        to_bus=tables.buses("line", "to_bus"),
        r_ohm=table.numbers("r_ohm_per_km") * length_km / circuits,
        x_ohm=table.numbers("x_ohm_per_km") * length_km / circuits,
        g_us=table.numbers("g_us_per_km", 0) * length_km * circuits,
        b_us=b_us_per_km * length_km * circuits,
        max_a=optional_limit(table, "max_i_ka") * 1e3 * derating * circuits,
        max_loading_percent=optional_limit(table, "max_loading_percent"),
        length_km=length_km,
        derating=np.where(derating == 1, np.nan, derating),
        out_of_service=~in_service(table),
    )


def _read_impedances(network: pb.Network, tables: PandapowerTables) -> None:
    table = tables["impedance"]
    add_rows(
        network.impedances,
        id=tables.ids("impedance"),
        name=table.texts("name"),
        from_bus=tables.buses("impedance", "from_bus"),
        to_bus=tables.buses("impedance", "to_bus"),
        base_kva=table.numbers("sn_mva", sign="positive") * 1e3,
        r_pu=table.numbers("rft_pu"),
        x_pu=table.numbers("xft_pu"),
        from_g_pu=table.numbers("gf_pu", 0),
        from_b_pu=table.numbers("bf_pu", 0),
        to_g_pu=table.numbers("gt_pu", 0),
        to_b_pu=table.numbers("bt_pu", 0),
        out_of_service=~in_service(table),
    )


def _switch_every_line(network: pb.Network) -> None:
    """Give each line a switch. A line that is out of service is taken for an open tie."""
    for line in paced(network.lines):
        network.switches.add(id=line.id, branch=line.id, open=line.out_of_service)
        line.out_of_service = False


def _read_switches(network: pb.Network, tables: PandapowerTables) -> None:
    table = tables["switch"]
    element_tables = table.choices("et", SWITCHED_TABLES)
    elements = table.texts("element", required=True)
    ohms = np.maximum(table.numbers("z_ohm", 0), 0)
    add_rows(
        network.switches,
        id=tables.ids("switch"),
        name=table.texts("name"),
        bus=tables.buses("switch"),
        open=~table.flags("closed"),
        locked=table.flags("locked", default=False),
        device=[DEVICES.get(kind.lower()) for kind in paced(table.texts("type"))],
        remote=table.flags("remote", default=False),
        max_a=optional_limit(table, "in_ka") * 1e3,
    )

    buses = {bus.id for bus in paced(network.buses)}
    ends = {line.id: (line.from_bus, line.to_bus) for line in paced(network.lines)}
    ends |= {unit.id: (unit.hv_bus, unit.lv_bus) for unit in paced(network.transformers)}
    z_over_x = math.sqrt(COUPLER_R_OVER_X**2 + 1)
    for row, switch in enumerate(paced(network.switches)):
        element = f"{element_tables[row]}:{elements[row]}"
        if element_tables[row] == "bus" and element in buses:
            switch.other_bus = element
            switch.r_ohm = ohms[row] * COUPLER_R_OVER_X / z_over_x
            switch.x_ohm = ohms[row] / z_over_x
            continue
        itself_or_legs = [element, *(f"{element}:{winding}" for winding in WINDINGS)]
        branches = [id_ for id_ in itself_or_legs if id_ in ends]
        if not branches:
            table.fail(
                row, f"element {quoted(elements[row])} is not in the {element_tables[row]} table."
            )
        switch.branch = next((id_ for id_ in branches if switch.bus in ends[id_]), "")
        if not switch.branch:
            table.fail(row, f"bus {quoted(switch.bus)} is not an end of {quoted(element)}.")

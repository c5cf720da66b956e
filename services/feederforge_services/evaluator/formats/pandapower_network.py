"""Builds a Network from pandapower's tables. Its ids are "table:index"."""

import math
from typing import Any

import numpy as np

from feederforge.v1 import network_pb2 as pb
from feederforge_services.base.errors import InputError, findings, listed, quoted
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.engines.pandapower.frames import (
    ELEMENT_TABLES,
    REFUSED_TABLES,
    Frames,
)
from feederforge_services.evaluator.formats import (
    pandapower_additions,
    pandapower_controllers,
    pandapower_faults,
    pandapower_injections,
    pandapower_reference,
    pandapower_tap_changers,
    pandapower_transformers,
    pandapower_unread,
    tap_changers,
)
from feederforge_services.evaluator.formats.elements import WINDINGS
from feederforge_services.evaluator.formats.pandapower_tables import (
    PandapowerTables,
    in_service,
    optional_limit,
)
from feederforge_services.evaluator.formats.reader_findings import naming_each
from feederforge_services.tables import json_text
from feederforge_services.tables.table import Table, add_rows, cell_text

DEVICES = {
    "cb": pb.DEVICE_BREAKER,
    "recloser": pb.DEVICE_RECLOSER,
    "fuse": pb.DEVICE_FUSE,
    "ls": pb.DEVICE_SWITCH,
    "lbs": pb.DEVICE_SWITCH,
    "ds": pb.DEVICE_DISCONNECTOR,
}
SWITCHED_TABLES = {"l": "line", "t": "trafo", "t3": "trafo3w", "b": "bus"}  # by a switch's et
NO_POSITION = (math.nan, math.nan)


def read(
    file_name: str, frames: Frames, controls: pb.Controls = tap_changers.OFF
) -> tuple[pb.Network, list[pb.Finding]]:
    """Return the network, and warnings about what it leaves out."""
    for name in (*ELEMENT_TABLES, *REFUSED_TABLES):
        if name in frames.other_entries:
            raise InputError(
                f"{file_name}, table {name}: it is not stored as a plain DataFrame. Make it one."
            )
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
    with_shifts = tables.option("calculate_voltage_angles")
    if not with_shifts and pandapower_reference.shifts_differ(tables):
        with_shifts = True  # so that no order of switching closes a loop between unequal shifts
    warnings = pandapower_transformers.read(network, tables, with_shifts=with_shifts)
    warnings += _read_tap_control(network, tables, controls)
    _read_impedances(network, tables)
    if len(frames["switch"]):
        warnings += _read_switches(network, tables)
    else:
        warnings += _switch_every_line(network)
    warnings += pandapower_injections.read(network, tables, with_shifts=with_shifts)
    pandapower_additions.read(network, tables)
    pandapower_faults.read(network, tables)
    network.origin.reference_only.extend(pandapower_reference.reference_only(tables))
    return network, warnings + pandapower_unread.warnings(network, tables, controls)


def _read_tap_control(
    network: pb.Network, tables: PandapowerTables, controls: pb.Controls
) -> list[pb.Finding]:
    """Add the tap changers and their controllers. Return which taps are ignored, or do not move."""
    transformers = pandapower_tap_changers.read(network, tables)
    controllers = tables.frames[pandapower_controllers.TABLE]
    not_run = pandapower_controllers.read(controllers, transformers)
    held = set()
    if controls.HasField("tap_set_point_pu"):
        held = {id_ for id_, each in paced(transformers.items()) if each.unit}
    warnings = pandapower_transformers.warnings_of_idle_taps(tables, held)
    if tap_changers.are_on(controls):
        warnings += not_run
    fixed = (id_ for id_, each in paced(transformers.items()) if each.has_steps and not each.unit)
    return warnings + tap_changers.uncontrollable(controls, fixed)


def _read_buses(network: pb.Network, tables: PandapowerTables) -> None:
    table = tables["bus"]
    positions = np.array(_bus_positions(table, tables["bus_geodata"]))
    add_rows(
        network.buses,
        id=tables.ids("bus"),
        **tables.labels("bus"),
        nominal_kv=table.numbers("vn_kv", sign="positive"),
        out_of_service=~in_service(table),
        min_voltage_pu=optional_limit(table, "min_vm_pu"),
        max_voltage_pu=optional_limit(table, "max_vm_pu", below=2),
        x=positions[:, 0],
        y=positions[:, 1],
        station=_stations(table),
    )


def _stations(buses: Table) -> list[str]:
    """Return each bus's station: from our own column, or else from SimBench's."""
    names = zip(buses.texts("station"), buses.texts("substation"), strict=True)
    return [station or substation for station, substation in paced(names)]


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
        **tables.labels("line"),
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
        **tables.labels("impedance"),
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


def _switch_every_line(network: pb.Network) -> list[pb.Finding]:
    """Give each line a switch. A line that is out of service is taken for an open tie."""
    ties = [line.id for line in paced(network.lines) if line.out_of_service]
    for line in paced(network.lines):
        network.switches.add(id=line.id, branch=line.id, open=line.out_of_service)
        line.out_of_service = False
    return findings(
        "lines_taken_as_ties",
        "The file has no switches, so {each}, which is out of service, is taken for an open tie "
        "that may be closed. Lock in a side table any that may not.",
        ties,
    )


def _read_switches(network: pb.Network, tables: PandapowerTables) -> list[pb.Finding]:
    """Add the switches, and return warnings."""
    table = tables["switch"]
    element_tables = table.choices("et", SWITCHED_TABLES)
    elements = table.texts("element", required=True)
    ohms = np.maximum(table.numbers("z_ohm", 0), 0)
    kinds = table.texts("type")
    add_rows(
        network.switches,
        id=tables.ids("switch"),
        **tables.labels("switch"),
        bus=tables.buses("switch"),
        open=~table.flags("closed"),
        locked=table.flags("locked", default=False),
        device=[DEVICES.get(kind.lower()) for kind in paced(kinds)],
        remote=table.flags("remote", default=False),
        max_a=optional_limit(table, "in_ka") * 1e3,
    )

    buses = {bus.id for bus in paced(network.buses)}
    ends = {line.id: (line.from_bus, line.to_bus) for line in paced(network.lines)}
    ends |= {unit.id: (unit.hv_bus, unit.lv_bus) for unit in paced(network.transformers)}
    r_over_x = tables.option("switch_rx_ratio")
    z_over_x = math.sqrt(r_over_x**2 + 1)
    for row, switch in enumerate(paced(network.switches)):
        element = f"{element_tables[row]}:{elements[row]}"
        if element_tables[row] == "bus" and element in buses:
            switch.other_bus = element
            switch.r_ohm = ohms[row] * r_over_x / z_over_x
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
    return naming_each(
        "unknown_switch_types",
        "A switch of type {names} is taken to switch under load, and not to trip. The known types "
        "are CB, recloser, fuse, LS, LBS and DS.",
        (kind for kind in paced(kinds) if kind and kind.lower() not in DEVICES),
    )

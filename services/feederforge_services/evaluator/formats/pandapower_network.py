"""A Network from pandapower's tables. Its ids are "table:index"."""

import contextlib
import json
import math
from typing import Any

import numpy as np

from feederforge.v1 import network_pb2 as pb
from feederforge_services.base.errors import InputError, findings, listed, quoted
from feederforge_services.evaluator.formats import pandapower_injections, pandapower_transformers
from feederforge_services.evaluator.formats.pandapower_tables import Tables, above_zero
from feederforge_services.evaluator.reference.frames import ELEMENT_TABLES, Frames
from feederforge_services.tables.table import add_rows, cell_text

REFERENCE_ONLY = ("xward", "dcline", "svc", "ssc")
REFUSED = (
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


def read(file: str, frames: Frames) -> tuple[pb.Network, list[pb.Finding]]:
    tables = Tables(file, frames)
    refused = [id_ for name in REFUSED for id_ in tables.in_service(name)]
    if refused:
        raise InputError(f"{file}: {listed(refused)} cannot be modelled. Take it out of service.")
    if not len(frames["bus"]):
        raise InputError(f"{file}, table bus: the table has no rows.")
    network = pb.Network(name=cell_text(frames.name), frequency_hz=frames.f_hz)
    _read_buses(network, tables)
    _read_lines(network, tables)
    warnings, reference_only = pandapower_transformers.read(network, tables)
    reference_only += _read_impedances(network, tables)
    _read_switches(network, tables)
    warnings += pandapower_injections.read(network, tables)

    shunts = np.array(tables.ids("shunt"), object)
    reference_only += list(shunts[tables["shunt"].flags("step_dependency_table", False)])
    reference_only += [id_ for name in REFERENCE_ONLY for id_ in tables.in_service(name)]
    reference_only += [f"user_pf_options:{name}" for name in frames.options]
    network.origin.reference_only.extend(reference_only)
    return network, warnings + _not_run(frames)


def _not_run(frames: Frames) -> list[pb.Finding]:
    objects = [
        f"{name}:{index}"
        for name, frame in frames.tables.items()
        for index, cell in zip(frame.index, frame.columns.get("object", ()), strict=False)
        if cell is not None
    ]
    custom = [
        name
        for name, frame in frames.tables.items()
        if len(frame) and name not in ELEMENT_TABLES and {"bus", "p_mw"} <= frame.columns.keys()
    ]
    return findings(
        "objects_not_run",
        "{ids} is not run, so taps and set points are frozen as stored. It is kept in network.json.",
        map(cell_text, objects),
    ) + findings(
        "ignored_tables",
        "The table {ids} is no pandapower element, and is ignored.",
        map(cell_text, custom),
    )


def _position(geo: Any) -> tuple[float, float]:
    with contextlib.suppress(TypeError, ValueError, KeyError, RecursionError, OverflowError):
        x, y = map(float, (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2])
        if math.isfinite(x + y):
            return x, y
    return math.nan, math.nan


def _read_buses(network: pb.Network, tables: Tables) -> None:
    table, old = tables["bus"], tables["bus_geodata"]
    stored = zip(old.numbers("x", np.nan), old.numbers("y", np.nan), strict=True)
    known = dict(zip(old.texts("index"), stored, strict=True))
    positions = np.array(
        [
            known.get(i) or _position(geo)
            for i, geo in zip(table.texts("index"), table.cells("geo"), strict=True)
        ]
    )
    add_rows(
        network.buses,
        id=tables.ids("bus"),
        name=table.texts("name"),
        nominal_kv=table.numbers("vn_kv", sign="positive"),
        out_of_service=~table.flags("in_service", True),
        min_voltage_pu=above_zero(table, "min_vm_pu"),
        max_voltage_pu=above_zero(table, "max_vm_pu", below=2),
        x=positions[:, 0],
        y=positions[:, 1],
    )


def _read_lines(network: pb.Network, tables: Tables) -> None:
    table = tables["line"]
    length, parallel = (
        table.numbers("length_km", sign="not negative"),
        table.numbers("parallel", 1, "positive"),
    )
    add_rows(
        network.lines,
        id=tables.ids("line"),
        name=table.texts("name"),
        from_bus=tables.buses("line", "from_bus"),
        to_bus=tables.buses("line", "to_bus"),
        r_ohm=table.numbers("r_ohm_per_km") * length / parallel,
        x_ohm=table.numbers("x_ohm_per_km") * length / parallel,
        g_us=table.numbers("g_us_per_km", 0) * length * parallel,
        b_us=table.numbers("c_nf_per_km") * 2e-3 * math.pi * tables.frames.f_hz * length * parallel,
        max_a=above_zero(table, "max_i_ka") * 1e3 * table.numbers("df", 1, "positive") * parallel,
        max_loading_percent=above_zero(table, "max_loading_percent"),
        length_km=length,
        out_of_service=~table.flags("in_service", True),
    )


def _read_impedances(network: pb.Network, tables: Tables) -> list[str]:
    """Return those that differ by direction."""
    table, ids = tables["impedance"], tables.ids("impedance")
    r, x, active = table.numbers("rft_pu"), table.numbers("xft_pu"), table.flags("in_service", True)
    add_rows(
        network.impedances,
        id=ids,
        name=table.texts("name"),
        from_bus=tables.buses("impedance", "from_bus"),
        to_bus=tables.buses("impedance", "to_bus"),
        base_kva=table.numbers("sn_mva", sign="positive") * 1e3,
        r_pu=r,
        x_pu=x,
        out_of_service=~active,
        **{
            f"{end}_{part}_pu": table.numbers(f"{part}{end[0]}_pu", 0)
            for end in ("from", "to")
            for part in "gb"
        },
    )
    one_way = (r != table.numbers("rtf_pu")) | (x != table.numbers("xtf_pu"))
    return list(np.array(ids, object)[one_way & active])


def _read_switches(network: pb.Network, tables: Tables) -> None:
    table = tables["switch"]
    if not len(table):
        for line in network.lines:
            network.switches.add(id=line.id, branch=line.id, open=line.out_of_service)
            line.out_of_service = False
        return
    ends = {line.id: (line.from_bus, line.to_bus) for line in network.lines}
    ends |= {unit.id: (unit.hv_bus, unit.lv_bus) for unit in network.transformers}
    buses = {bus.id for bus in network.buses}
    kinds = table.choices("et", {"l": "line", "t": "trafo", "t3": "trafo3w", "b": "bus"})
    elements, closed = table.texts("element", required=True), table.flags("closed").tolist()
    names, types, ohms = (
        table.texts("name"),
        table.texts("type"),
        np.maximum(table.numbers("z_ohm", 0), 0),
    )
    locked, remote = table.flags("locked", False).tolist(), table.flags("remote", False).tolist()
    for row, (id_, bus) in enumerate(
        zip(tables.ids("switch"), tables.buses("switch"), strict=True)
    ):
        switch = network.switches.add(
            id=id_, name=names[row], bus=bus, open=not closed[row], locked=locked[row],
            device=DEVICES.get(types[row].lower(), pb.DEVICE_UNSPECIFIED), remote=remote[row],
        )  # fmt: skip
        target = f"{kinds[row]}:{elements[row]}"
        if kinds[row] == "bus" and target in buses:
            switch.other_bus = target
            switch.r_ohm, switch.x_ohm = ohms[row] * 2 / 5**0.5, ohms[row] / 5**0.5  # R/X is 2
            continue
        branches = [target + leg for leg in ("", ":hv", ":mv", ":lv") if target + leg in ends]
        if not branches:
            table.fail(row, f"element {quoted(elements[row])} is not in the {kinds[row]} table.")
        switch.branch = next((branch for branch in branches if bus in ends[branch]), "")
        if not switch.branch:
            table.fail(row, f"bus {quoted(bus)} is not an end of {quoted(target)}.")

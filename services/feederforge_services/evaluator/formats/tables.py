"""The bus and branch tables, in and out."""

from typing import Any

import numpy as np

from feederforge.transport.csv_text import csv_bytes
from feederforge.v1 import network_pb2 as pb
from feederforge.v1.files_pb2 import File
from feederforge_services.base.arrays import Flags
from feederforge_services.base.errors import InputError, findings
from feederforge_services.evaluator.reliability_data import end_devices
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid
from feederforge_services.network.per_unit import BASE_KVA
from feederforge_services.tables.table import Table, add_rows, unused_columns

BUS_COLUMNS = ("bus", "kv", "p_kw", "q_kvar", "is_source")
BRANCH_COLUMNS = ("branch", "from_bus", "to_bus", "r_ohm", "x_ohm", "closed")
DEVICES = {
    "": pb.DEVICE_UNSPECIFIED,
    "none": pb.DEVICE_NONE,
    "breaker": pb.DEVICE_BREAKER,
    "fuse": pb.DEVICE_FUSE,
    "switch": pb.DEVICE_SWITCH,
    "disconnector": pb.DEVICE_DISCONNECTOR,
}
FAILURE_COLUMNS = {
    "failure_rate": "failures_per_year",
    "repair_hours": "repair_hours",
    "switching_hours": "switching_hours",
}


def read(buses: Table, branches: Table) -> tuple[pb.Network, list[pb.Finding]]:
    network = pb.Network()
    bus_ids = _read_buses(network, buses)
    if "bus" not in buses:
        buses.finish()
    _read_branches(network, branches, set(bus_ids), buses.where)
    buses.finish(branches)
    return network, [*unused_columns(buses), *unused_columns(branches)]


def _read_buses(network: pb.Network, table: Table) -> list[str]:
    ids = table.ids("bus")
    if not ids:
        raise InputError(f"{table.where}: the table has no rows.")
    add_rows(
        network.buses,
        id=ids,
        nominal_kv=table.numbers("kv", sign="positive"),
        x=table.numbers("x", np.nan),
        y=table.numbers("y", np.nan),
        min_voltage_pu=table.numbers("min_voltage_pu", np.nan, "not negative"),
        max_voltage_pu=table.numbers("max_voltage_pu", np.nan, "positive"),
    )
    add_rows(
        network.loads,
        id=ids,
        bus=ids,
        p_kw=table.numbers("p_kw"),
        q_kvar=table.numbers("q_kvar"),
        customers=table.numbers("customers", np.nan, "not negative"),
        priority=table.numbers("priority", np.nan, "not negative"),
    )
    is_source, voltage = table.flags("is_source"), table.numbers("voltage_pu", 1)
    if not is_source.any():
        raise InputError(f"{table.where}: no bus has is_source 1, so the network has no source.")
    for row in np.flatnonzero(is_source).tolist():
        if voltage[row] <= 0:
            table.complain(row, f"voltage_pu is {voltage[row]:g}. At a source it must be above 0.")
        network.sources.add(id=ids[row], bus=ids[row], voltage_pu=voltage[row])
    return ids


def _read_branches(network: pb.Network, table: Table, buses: set[str], home: str) -> None:
    ids = table.ids("branch")
    if not ids and len(buses) > 1:
        raise InputError(f"{table.where}: the table has no rows.")
    closed, switchable = table.flags("closed"), table.flags("switchable", True)
    add_rows(
        network.lines,
        id=ids,
        from_bus=table.references("from_bus", buses, home),
        to_bus=table.references("to_bus", buses, home),
        r_ohm=table.numbers("r_ohm", sign="not negative"),
        x_ohm=table.numbers("x_ohm"),
        max_a=np.where((rating := table.numbers("max_a", 0, "not negative")) > 0, rating, np.nan),
        max_loading_percent=table.numbers("max_loading_percent", np.nan, "positive"),
        length_km=table.numbers("length_km", np.nan, "not negative"),
        out_of_service=~closed & ~switchable,
    )
    remote = table.flags("remote", False)
    devices: dict[str, Any] = {
        end: table.choices(end, DEVICES) for end in ("from_device", "to_device")
    }
    failures: dict[str, Any] = {
        field: table.numbers(name, np.nan, "not negative")
        for name, field in FAILURE_COLUMNS.items()
    }
    for row, line in enumerate(network.lines):
        if line.from_bus == line.to_bus != "":
            table.complain(row, "from_bus and to_bus are the same bus.")
        for field, values in [*devices.items(), *failures.items()]:
            if values[row] > 0 or (field in failures and values[row] == 0):
                setattr(line.reliability, field, values[row])
        if switchable[row]:
            network.switches.add(
                id=line.id, branch=line.id, open=not closed[row], remote=bool(remote[row])
            )


def write(
    network: pb.Network, grid: Grid, open_switches: Flags
) -> tuple[list[File], list[pb.Finding]]:
    files = [
        File(name="buses.csv", content=_csv(_bus_rows(network, grid), BUS_COLUMNS)),
        File(
            name="branches.csv",
            content=_csv(_branch_rows(network, grid, open_switches), BRANCH_COLUMNS),
        ),
    ]
    buses, circuits, edge_ids = grid.buses, grid.edges.circuits, np.array(grid.edge_ids, object)
    lost = {
        "the charging or iron loss of": edge_ids[(circuits.y != 0).any(axis=1)],
        "the tap or phase shift of": edge_ids[abs(circuits.ratio - 1) > 1e-12],
        "the voltage dependence of the load or shunt at": buses.index.names(
            buses.shares.any(axis=1) | (buses.shunt != 0)
        ),
        "the voltage control of": [g.id for g in network.generators if g.HasField("voltage_pu")],
        "": network.origin.reference_only,
    }
    return files, [
        warning
        for what, ids in lost.items()
        for warning in findings("not_exported", f"The tables cannot hold {what} {{ids}}.", ids)
    ]


def _csv(rows: list[dict[str, Any]], required: tuple[str, ...]) -> bytes:
    used = (name for row in rows for name, value in row.items() if value is not None)
    header = list(dict.fromkeys([*required, *used]))
    return csv_bytes(header, ([row.get(name) for name in header] for row in rows))


def _given(message: Any, field: str) -> Any:
    return getattr(message, field) if message.HasField(field) else None


def _bus_rows(network: pb.Network, grid: Grid) -> list[dict[str, Any]]:
    buses = grid.buses
    power = np.round((buses.load - buses.generation + buses.storage + buses.shunt) * BASE_KVA, 9)
    rows: list[dict[str, Any]] = [
        {"bus": bus.id, "kv": bus.nominal_kv, "p_kw": drawn.real, "q_kvar": drawn.imag}
        | {"is_source": bool(voltage), "voltage_pu": round(abs(voltage), 12) or None}
        | {name: _given(bus, name) for name in ("x", "y", "min_voltage_pu", "max_voltage_pu")}
        for bus, drawn, voltage in zip(
            network.buses, power.tolist(), buses.source_voltage.tolist(), strict=True
        )
    ]
    for load in network.loads:
        row = rows[buses.index.position[load.bus]]
        if load.HasField("customers") and not load.out_of_service:
            row["customers"] = row.get("customers", 0) + load.customers
        if load.HasField("priority"):
            row["priority"] = max(row.get("priority", 0), load.priority)
    return rows


def _branch_rows(network: pb.Network, grid: Grid, open_switches: Flags) -> list[dict[str, Any]]:
    edges, bus_ids = grid.edges, grid.buses.index.ids
    closed = topology.closed_edges(grid, open_switches)
    switchable = np.isin(np.arange(len(edges)), grid.switches.edge[~grid.switches.locked])
    switchable &= ~edges.dead_end.any(axis=1)
    remote = np.isin(np.arange(len(edges)), grid.switches.edge[grid.switches.remote])
    ohms = edges.circuits.z * grid.buses.kv[edges.ends[:, 0]] ** 2
    device_names = {device: name or None for name, device in DEVICES.items()}
    devices = end_devices(network, grid)
    branches: list[Any] = [*network.lines, *network.transformers, *network.impedances]
    rows = []
    for edge, id_ in enumerate(grid.edge_ids):
        max_a = edges.circuits.max_a[edge, 0]
        row = {
            "branch": id_,
            "from_bus": bus_ids[edges.ends[edge, 0]],
            "to_bus": bus_ids[edges.ends[edge, 1]],
            "r_ohm": float(f"{ohms[edge].real:.15g}"),
            "x_ohm": float(f"{ohms[edge].imag:.15g}"),
            "closed": bool(closed[edge]),
            "switchable": bool(switchable[edge]),
            "remote": bool(remote[edge]) or None,
            "max_a": float(max_a) if np.isfinite(max_a) else None,
            "from_device": device_names[devices[edge, 0]],
            "to_device": device_names[devices[edge, 1]],
        }
        if edge < len(branches):
            data = branches[edge].reliability
            row |= {name: _given(data, field) for name, field in FAILURE_COLUMNS.items()}
        if edge < edges.line_count:
            row["length_km"] = _given(branches[edge], "length_km")
        if edges.counts_loss[edge]:
            row["max_loading_percent"] = _given(branches[edge], "max_loading_percent")
        rows.append(row)
    return rows

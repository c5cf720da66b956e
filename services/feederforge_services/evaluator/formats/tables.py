"""Reads a network from its bus and branch tables."""

import numpy as np

from feederforge.v1 import network_pb2 as pb
from feederforge_services.base.errors import InputError
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.table_columns import (
    DEVICE_COLUMNS,
    DEVICES,
    FAILURE_COLUMNS,
)
from feederforge_services.evaluator.formats.table_export import write as write
from feederforge_services.tables.table import Table, add_rows, rows_where, unused_columns


def read(buses: Table, branches: Table) -> tuple[pb.Network, list[pb.Finding]]:
    """Return the network, and warnings. The faults of both tables are raised together."""
    network = pb.Network()
    bus_ids = _read_buses(network, buses)
    if "bus" not in buses:  # every branch would be at fault too
        buses.finish()
    _read_branches(network, branches, set(bus_ids), buses.where)
    _read_reliability(network, branches)
    buses.finish(branches)
    return network, unused_columns(buses) + unused_columns(branches)


def _read_buses(network: pb.Network, table: Table) -> list[str]:
    """Add the buses with their loads and sources, and return their ids."""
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
    is_source = table.flags("is_source")
    voltages = table.numbers("voltage_pu", 1)
    if not is_source.any():
        raise InputError(f"{table.where}: no bus has is_source 1, so the network has no source.")
    for row in rows_where(is_source):
        if voltages[row] <= 0:
            table.complain(row, f"voltage_pu is {voltages[row]:g}. At a source it must be above 0.")
        network.sources.add(id=ids[row], bus=ids[row], voltage_pu=voltages[row])
    return ids


def _read_branches(network: pb.Network, table: Table, buses: set[str], bus_table: str) -> None:
    """Add each branch as a line, with a switch of the same id if it is switchable."""
    ids = table.ids("branch")
    if not ids and len(buses) > 1:
        raise InputError(f"{table.where}: the table has no rows.")
    closed = table.flags("closed")
    switchable = table.flags("switchable", default=True)
    remote = table.flags("remote", default=False)
    rating = table.numbers("max_a", 0, "not negative")
    add_rows(
        network.lines,
        id=ids,
        from_bus=table.references("from_bus", buses, bus_table),
        to_bus=table.references("to_bus", buses, bus_table),
        r_ohm=table.numbers("r_ohm", sign="not negative"),
        x_ohm=table.numbers("x_ohm"),
        max_a=np.where(rating > 0, rating, np.nan),
        max_loading_percent=table.numbers("max_loading_percent", np.nan, "positive"),
        length_km=table.numbers("length_km", np.nan, "not negative"),
        out_of_service=~closed & ~switchable,
    )
    for row, line in enumerate(paced(network.lines)):
        if line.from_bus and line.from_bus == line.to_bus:
            table.complain(row, "from_bus and to_bus are the same bus.")
        if switchable[row]:
            network.switches.add(
                id=line.id, branch=line.id, open=not closed[row], remote=bool(remote[row])
            )


def _read_reliability(network: pb.Network, table: Table) -> None:
    """Give the lines the devices and failure data that the branch table has for them."""
    for column in DEVICE_COLUMNS:
        devices = table.choices(column, DEVICES)
        for row in rows_where(np.array(devices) != pb.DEVICE_UNSPECIFIED):
            setattr(network.lines[row].reliability, column, devices[row])
    for column, field in FAILURE_COLUMNS.items():
        values = table.numbers(column, np.nan, "not negative")
        for row in rows_where(~np.isnan(values)):
            setattr(network.lines[row].reliability, field, values[row])

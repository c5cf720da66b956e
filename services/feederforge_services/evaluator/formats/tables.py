"""Reads a network from its bus and branch tables."""

from typing import Any

import numpy as np

from feederforge.transport.fault_columns import FAULTED, HELD, LEFT_OPEN, OPEN_WHEN_NORMAL
from feederforge.v1 import network_pb2 as pb
from feederforge_services.base.arrays import Flags, Floats
from feederforge_services.base.errors import InputError, findings
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats import profile_names
from feederforge_services.evaluator.formats import table_columns as words
from feederforge_services.evaluator.formats.standing import Standing
from feederforge_services.evaluator.formats.table_export import write as write
from feederforge_services.tables.headers import Certainty
from feederforge_services.tables.table import BOOLEANS, Sign, Table, add_rows, rows_where


def read(buses: Table, branches: Table) -> tuple[pb.Network, list[pb.Finding]]:
    """Return the network, and warnings. The faults of both tables are raised together."""
    network = pb.Network()
    _read_buses(network, buses)
    _add_where_given(network.generators, network, buses, "generation", "not negative")
    _add_where_given(network.storages, network, buses, "storage", "any")
    warnings = _read_sources(network, buses) + _read_profile_names(network, buses)
    if "bus" not in buses:  # every branch would be at fault too
        buses.finish()
    length_km = branches.numbers("length_km", np.nan, "not negative")
    _read_branches(network, branches, length_km, buses.where)
    _read_reliability(network, branches, length_km)
    warnings += _read_operating_data(network, buses, branches)
    buses.finish(branches)
    return network, warnings


def _read_buses(network: pb.Network, table: Table) -> None:
    """Add the buses with their loads."""
    ids = table.ids("bus")
    if not ids:
        raise InputError(f"{table.where}: the table has no rows.")
    add_rows(
        network.buses,
        id=ids,
        name=table.texts("name"),
        station=table.texts("station"),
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


def _add_where_given(target: Any, network: pb.Network, table: Table, kind: str, sign: Sign) -> None:
    """Add a generator or a battery, with its bus's id, for each row that gives it a power."""
    p_kw = table.numbers(f"{kind}_kw", 0, sign)
    q_kvar = table.numbers(f"{kind}_kvar", 0)
    for row in rows_where((p_kw != 0) | (q_kvar != 0)):
        bus = network.buses[row].id
        target.add(id=bus, bus=bus, p_kw=p_kw[row], q_kvar=q_kvar[row])


def _read_profile_names(network: pb.Network, table: Table) -> list[pb.Finding]:
    """Give the elements at each bus the shapes that its row names, and return warnings."""
    names = profile_names.ProfileNames(network, table)
    for column in profile_names.COLUMNS:
        for row, name in enumerate(paced(table.texts(column))):
            if name:
                names.give_at_bus(network.buses[row].id, column, name, row)
    return names.finish()


def _read_sources(network: pb.Network, table: Table) -> list[pb.Finding]:
    """Add the sources, and return a warning if other buses have a voltage too."""
    is_source = _is_source(table)
    voltages = table.numbers("voltage_pu", 1)
    if not is_source.any():
        table.finish()
        raise InputError(f"{table.where}: no bus has is_source 1, so the network has no source.")
    buses = network.buses
    is_lost = table.flags(HELD, default=False)
    for row in rows_where(is_lost & ~is_source):
        table.complain(row, f"{table.called(HELD)} marks a lost source, but this is no source.")
    for row in rows_where(is_source):
        if voltages[row] <= 0:
            table.complain(row, f"voltage_pu is {voltages[row]:g}. At a source it must be above 0.")
        network.sources.add(
            id=buses[row].id,
            bus=buses[row].id,
            voltage_pu=voltages[row],
            out_of_service=bool(is_lost[row]),
        )
    return findings(
        "ignored_values",
        f"{table.where}: {{each}} is not a source, so its voltage_pu is not used.",
        (buses[row].id for row in rows_where(~is_source & (voltages != 1) & (voltages != 0))),
    )


def _is_source(table: Table) -> Flags:
    """Return which buses are sources. A bus type must be in words: tools number them differently."""
    table.cells("is_source", required=True)
    match = table.headers.matches.get("is_source")
    if match and match.certainty == Certainty.LAST_RESORT:
        return table.flags("is_source", words=words.BUS_TYPES)
    return table.flags("is_source", default=False, words=BOOLEANS | words.BUS_TYPES)


def _read_branches(network: pb.Network, table: Table, length_km: Floats, bus_table: str) -> None:
    """Add each branch as a line, with a switch of the same id if it is switchable."""
    kv = {bus.id: bus.nominal_kv for bus in paced(network.buses)}
    ids = table.ids("branch")
    if not ids and len(kv) > 1:
        raise InputError(f"{table.where}: the table has no rows.")
    closed = _closed(table)
    switchable = table.flags("switchable", default=True)
    remote = table.flags("remote", default=False)
    from_buses = table.references("from_bus", kv, bus_table)
    to_buses = table.references("to_bus", kv, bus_table)
    ends = zip(from_buses, to_buses, strict=True)
    rating = _rating_a(table, np.array([min(kv.get(a, 1), kv.get(b, 1)) for a, b in paced(ends)]))
    add_rows(
        network.lines,
        id=ids,
        name=table.texts("name"),
        from_bus=from_buses,
        to_bus=to_buses,
        r_ohm=table.numbers_or_per_km("r_ohm", length_km, sign="not negative"),
        x_ohm=table.numbers_or_per_km("x_ohm", length_km),
        max_a=np.where(rating > 0, rating, np.nan),
        max_loading_percent=table.numbers("max_loading_percent", np.nan, "positive"),
        length_km=length_km,
        out_of_service=~closed & ~switchable,
    )
    for row, line in enumerate(paced(network.lines)):
        if line.from_bus and line.from_bus == line.to_bus:
            table.complain(row, "from_bus and to_bus are the same bus.")
        if switchable[row]:
            network.switches.add(
                id=line.id,
                name=line.name,
                branch=line.id,
                open=not closed[row],
                remote=bool(remote[row]),
            )


def _closed(table: Table) -> Flags:
    if table.has_instead("closed", "open"):
        return ~words.open_flags(table, "open")
    return table.flags("closed", words=words.CLOSED_WORDS)


def _rating_a(table: Table, kv: Floats) -> Floats:
    """Return each branch's rated current, which is 0 if it has none. `kv` is its lower voltage."""
    if table.has_instead("max_a", "max_kva"):
        kva = table.numbers("max_kva", 0, "not negative")
        return kva / (np.sqrt(3) * np.maximum(kv, 1e-9))  # a wrong kv is refused with its table
    return table.numbers("max_a", 0, "not negative")


def _read_reliability(network: pb.Network, table: Table, length_km: Floats) -> None:
    """Give the lines the devices and failure data that the branch table has for them."""
    for column in words.DEVICE_COLUMNS:
        devices = table.choices(column, words.DEVICE_WORDS)
        for row in rows_where(np.array(devices) != pb.DEVICE_UNSPECIFIED):
            setattr(network.lines[row].reliability, column, devices[row])
    for column, field in words.FAILURE_COLUMNS.items():
        values = table.numbers_or_per_km(column, length_km, np.nan, "not negative")
        for row in rows_where(~np.isnan(values)):
            setattr(network.lines[row].reliability, field, values[row])


def _curtailed_generation(network: pb.Network, buses: Table) -> list[pb.CurtailedUnit]:
    limits_kw = buses.numbers(words.CURTAILED_TO_KW, np.nan, "not negative")
    with_generation = {generator.bus for generator in paced(network.generators)}
    curtailed = []
    for row in rows_where(limits_kw >= 0):
        bus = network.buses[row].id
        if bus not in with_generation:
            buses.complain(
                row, f"{buses.called(words.CURTAILED_TO_KW)} is given, but it has no generation_kw."
            )
        curtailed.append(
            pb.CurtailedUnit(kind=pb.ELEMENT_KIND_GENERATOR, id=bus, p_kw=limits_kw[row])
        )
    return curtailed


def _read_operating_data(network: pb.Network, buses: Table, branches: Table) -> list[pb.Finding]:
    """Add the standing faults, the normal state, tags and short-circuit ratings. Return warnings."""

    def branches_where(selected: Flags) -> set[str]:
        return {network.lines[row].id for row in rows_where(selected)}

    is_held = branches.flags(HELD, default=False)
    standing = Standing(
        branches=branches_where(branches.flags(FAULTED, default=False)),
        buses={network.buses[row].id for row in rows_where(buses.flags(FAULTED, default=False))},
        held_switches=branches_where(is_held),
        left_open=branches_where(branches.flags(LEFT_OPEN, default=False)),
        lost_sources={source.id for source in network.sources if source.out_of_service},
        curtailed=_curtailed_generation(network, buses),
    )
    is_open_when_normal = words.open_flags(branches, OPEN_WHEN_NORMAL)
    if any(branches.texts(OPEN_WHEN_NORMAL)):
        standing.open_when_normal = branches_where(is_open_when_normal)
    standing.store(network)

    tags = [words.tag_in(text) for text in paced(branches.texts(words.SAFETY_TAG))]
    ratings = branches.numbers("max_fault_ka", 0, "not negative")
    switches = {switch.id: switch for switch in paced(network.switches)}
    without_switch = []
    for row in rows_where(
        is_held | is_open_when_normal | (np.array(tags, object) != "") | (ratings > 0)
    ):
        line = network.lines[row]
        if line.id in switches:
            switches[line.id].tag = tags[row]
            if ratings[row] > 0:
                switches[line.id].max_fault_ka = ratings[row]
        elif is_held[row] or tags[row] or ratings[row] or not line.out_of_service:
            without_switch.append(line.id)
    return findings(
        "ignored_values",
        f"{branches.where}: {{each}} is not switchable, so its {HELD}, {OPEN_WHEN_NORMAL}, "
        f"{words.SAFETY_TAG} and max_fault_ka are not used.",
        without_switch,
    )

"""Reads MATPOWER cases, format version 2."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from feederforge.v1.network_pb2 import Finding, Network
from feederforge_services.base.errors import InputError, findings
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats import matlab
from feederforge_services.tables.table import LARGEST, Table, add_rows, rows_where

# Values of BUS_TYPE.
VOLTAGE_CONTROLLED = 2
REFERENCE = 3
ISOLATED = 4

ASSUMED_KV = 10.0  # if no bus has a base voltage


class _Branch(NamedTuple):
    """A row of mpc.branch, in per unit."""

    id: str
    from_bus: str
    to_bus: str
    r: float
    x: float
    charging: float
    shift_degree: float
    in_service: bool
    tap: float
    rating_kva: float  # 0 if it is unrated


def read(file_name: str, text: str) -> tuple[Network, list[Finding]]:
    """Return the network, and warnings. Buses keep their numbers, and branches go by row."""
    case = matlab.run(file_name, text)
    for needed in ("baseMVA", *matlab.COLUMNS):
        if needed not in case.values:
            raise InputError(
                f"{file_name}: it does not set mpc.{needed}. The file may be truncated."
            )
    base_mva = case.values["baseMVA"]
    if not (np.ndim(base_mva) == 0 and 1 / LARGEST <= base_mva <= LARGEST):
        raise InputError(f"{file_name}: mpc.baseMVA must be a number above 0.")
    if np.size(case.values.get("dcline", ())):
        raise InputError(f"{file_name}: mpc.dcline holds DC lines, which cannot be modelled.")

    network = Network()
    buses = _table(file_name, case, "bus")
    warnings = _read_buses(network, buses)
    _read_generators(network, buses, _table(file_name, case, "gen"))
    warnings += _read_branches(network, _table(file_name, case, "branch"), base_mva * 1000)
    return network, warnings


def _table(file_name: str, case: matlab.Case, matrix: str) -> Table:
    named = zip(matlab.COLUMNS[matrix], case.values[matrix].T, strict=False)
    columns = {name: list(paced(values.tolist())) for name, values in named}
    return Table(file_name, columns, case.lines[matrix], row_word="line")


def _read_buses(network: Network, table: Table) -> list[Finding]:
    """Add the buses with their loads and shunts."""
    ids = table.ids("BUS_I")
    kv = table.numbers("BASE_KV", sign="not negative")
    bus_type = table.numbers("BUS_TYPE")
    lowest = table.numbers("VMIN", 0)
    highest = table.numbers("VMAX", 0)
    is_set_point = (bus_type == REFERENCE) & (lowest == highest)  # and so no limit
    for row in rows_where((kv > 0) & (kv < 1 / LARGEST)):
        table.fail(row, f"BASE_KV is {kv[row]:g}, which is too small.")
    add_rows(
        network.buses,
        id=ids,
        nominal_kv=np.where(kv > 0, kv, kv.max(initial=0) or ASSUMED_KV),
        out_of_service=bus_type == ISOLATED,
        min_voltage_pu=np.where((lowest > 0) & ~is_set_point, lowest, np.nan),
        max_voltage_pu=np.where((highest > 0) & ~is_set_point, highest, np.nan),
    )
    add_rows(
        network.loads,
        id=ids,
        bus=ids,
        p_kw=table.numbers("PD") * 1e3,
        q_kvar=table.numbers("QD") * 1e3,
    )
    shunt_kw = table.numbers("GS") * 1e3
    shunt_kvar = -table.numbers("BS") * 1e3
    for row in rows_where((shunt_kw != 0) | (shunt_kvar != 0)):
        network.shunts.add(id=ids[row], bus=ids[row], p_kw=shunt_kw[row], q_kvar=shunt_kvar[row])
    return findings(
        "assumed_voltage",
        "Bus {each} has a base voltage of 0, so one is assumed. Only figures in amperes depend on it.",
        (ids[row] for row in rows_where(kv == 0)),
    )


def _read_generators(network: Network, buses: Table, table: Table) -> None:
    """Add the generators, and a source at each reference bus."""
    bus_ids = buses.texts("BUS_I")
    bus_types = buses.numbers("BUS_TYPE")
    type_of = dict(paced(zip(bus_ids, bus_types, strict=True)))
    generator_buses = table.references("GEN_BUS", type_of, "mpc.bus")
    p_kw = table.numbers("PG") * 1e3
    q_kvar = table.numbers("QG") * 1e3
    set_points = table.numbers("VG")

    held_voltage: dict[str, float] = {}  # by the first generator in service at a bus
    for row in rows_where(table.numbers("GEN_STATUS") > 0):
        bus = generator_buses[row]
        if type_of[bus] in (VOLTAGE_CONTROLLED, REFERENCE):
            if set_points[row] <= 0:
                table.fail(row, f"VG is {set_points[row]:g}. It must be above 0.")
            held_voltage.setdefault(bus, set_points[row])
        if type_of[bus] != REFERENCE:
            network.generators.add(
                id=str(row + 1),
                bus=bus,
                p_kw=p_kw[row],
                q_kvar=q_kvar[row],
                voltage_pu=held_voltage.get(bus),
            )

    stored_voltages = buses.numbers("VM")
    angles = buses.numbers("VA")
    for row in rows_where(bus_types == REFERENCE):
        bus = bus_ids[row]
        voltage = held_voltage.get(bus, stored_voltages[row] or 1)
        network.sources.add(id=bus, bus=bus, voltage_pu=voltage, angle_degree=angles[row])
    if not network.sources:
        raise InputError(f"{buses.where}: no bus has BUS_TYPE 3, so the network has no source.")


def _read_branches(network: Network, table: Table, base_kva: float) -> list[Finding]:
    """Add each branch as a line or a transformer, with a switch of the same id."""
    kv = {bus.id: bus.nominal_kv for bus in paced(network.buses)}
    not_switched = []
    for branch in paced(_branches(table, kv)):
        is_line = (
            branch.tap == 1 and not branch.shift_degree and kv[branch.from_bus] == kv[branch.to_bus]
        )
        if is_line:
            _add_line(network, branch, kv[branch.from_bus], base_kva)
        else:
            _add_transformer(network, branch, kv, base_kva)
        if is_line or not branch.charging:
            network.switches.add(id=branch.id, branch=branch.id, open=not branch.in_service)
        else:
            _add_charging_as_shunts(network, branch, base_kva)
            not_switched.append(branch.id)
    message = "Transformer {each} has line charging, so it is not switched."
    return findings("not_switchable", message, not_switched)


def _branches(table: Table, buses: dict[str, float]) -> list[_Branch]:
    columns: dict[str, Sequence[Any]] = {
        "from_bus": table.references("F_BUS", buses, "mpc.bus"),
        "to_bus": table.references("T_BUS", buses, "mpc.bus"),
        "r": table.numbers("BR_R").tolist(),
        "x": table.numbers("BR_X").tolist(),
        "charging": table.numbers("BR_B").tolist(),
        "shift_degree": table.numbers("SHIFT").tolist(),
        "in_service": (table.numbers("BR_STATUS") != 0).tolist(),
        "tap": [tap or 1.0 for tap in table.numbers("TAP", sign="not negative")],
        "rating_kva": (table.numbers("RATE_A", sign="not negative") * 1e3).tolist(),
    }
    return [
        _Branch(id=str(row + 1), **{name: values[row] for name, values in columns.items()})
        for row in paced(range(len(table)))
    ]


def _add_line(network: Network, branch: _Branch, kv: float, base_kva: float) -> None:
    base_ohm = kv**2 * 1e3 / base_kva
    network.lines.add(
        id=branch.id,
        from_bus=branch.from_bus,
        to_bus=branch.to_bus,
        r_ohm=branch.r * base_ohm,
        x_ohm=branch.x * base_ohm,
        b_us=branch.charging / base_ohm * 1e6,
        max_a=branch.rating_kva / kv / math.sqrt(3) or None,
    )


def _add_transformer(
    network: Network, branch: _Branch, kv: dict[str, float], base_kva: float
) -> None:
    network.transformers.add(
        id=branch.id,
        hv_bus=branch.from_bus,
        lv_bus=branch.to_bus,
        rated_kva=base_kva,
        hv_kv=kv[branch.from_bus],
        lv_kv=kv[branch.to_bus],
        r_percent=branch.r * 100,
        x_percent=branch.x * 100,
        hv_tap_pu=branch.tap,
        shift_degree=branch.shift_degree,
        max_kva=branch.rating_kva,
        out_of_service=bool(branch.charging) and not branch.in_service,  # it has no switch then
    )


def _add_charging_as_shunts(network: Network, branch: _Branch, base_kva: float) -> None:
    """Put a transformer's line charging on its buses, since a Transformer has none."""
    for bus, share in ((branch.from_bus, 0.5 / branch.tap**2), (branch.to_bus, 0.5)):
        network.shunts.add(
            id=f"{branch.id}@{bus}",
            bus=bus,
            q_kvar=-branch.charging * share * base_kva,
            out_of_service=not branch.in_service,
        )

"""Builds a Network from a MATPOWER case. Buses keep their numbers, and branches go by row."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from feederforge.v1.network_pb2 import Finding, Network
from feederforge_services.base.errors import InputError, findings
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats import matlab, matpower_generators, matpower_unread
from feederforge_services.evaluator.formats.matpower_case import (
    BUS_TYPES,
    COLUMNS,
    ISOLATED,
    REFERENCE,
    Case,
)
from feederforge_services.tables.table import LARGEST, Table, add_rows, cell_text, rows_where

ASSUMED_KV = 10.0  # if no bus has a base voltage
LIMIT_COLUMNS = ("VMAX", "VMIN", "QMAX", "QMIN", "PMAX", "PMIN", "RATE_A", "RATE_B", "RATE_C")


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
    is_dropped: bool  # as MATPOWER drops one that ends at an isolated bus, charging and all
    tap: float
    rating_kva: float  # 0 if it is unrated


def read(file_name: str, text: str) -> tuple[Network, list[Finding]]:
    """Return the network in a case's source, and warnings."""
    return read_case(file_name, matlab.run(file_name, text))


def read_case(file_name: str, case: Case) -> tuple[Network, list[Finding]]:
    """Return a case's network, and warnings."""
    matpower_unread.refuse_other_power(file_name, case)
    for needed in ("baseMVA", *COLUMNS):
        if needed not in case.values:
            raise InputError(
                f"{file_name}: it does not set mpc.{needed}. The file may be truncated."
            )
    base_mva = _positive_number(file_name, case, "baseMVA")
    tables = {matrix: _table(file_name, case, matrix) for matrix in COLUMNS}
    buses = tables["bus"]

    network = Network()
    if np.size(case.values.get("freq", ())):
        network.frequency_hz = _positive_number(file_name, case, "freq")
    has_names = len(case.bus_names) == len(buses)
    warnings = _read_buses(network, buses, case.bus_names if has_names else [""] * len(buses))
    warnings += matpower_generators.read(network, buses, tables["gen"])
    warnings += _read_branches(network, tables["branch"], base_mva * 1000)
    return network, warnings + matpower_unread.warnings(case, tables, network)


def _positive_number(file_name: str, case: Case, field: str) -> float:
    values = np.ravel(case.values[field])
    if len(values) != 1 or not 1 / LARGEST <= values[0] <= LARGEST:
        raise InputError(f"{file_name}: mpc.{field} must be a number above 0.")
    return float(values[0])


def _table(file_name: str, case: Case, matrix: str) -> Table:
    """Return a matrix with its columns named. A limit that is infinite is empty, or 0 if a rating."""
    columns = {}
    for name, values in zip(COLUMNS[matrix], case.values[matrix].T, strict=False):
        if name in LIMIT_COLUMNS:
            values = np.where(np.isinf(values), 0 if name.startswith("RATE") else np.nan, values)
        columns[name] = list(paced(values.tolist()))
    if matrix in case.row_lines:
        return Table(file_name, columns, case.row_lines[matrix], row_word="line")
    return Table(f"{file_name}, mpc.{matrix}", columns, range(1, len(case.values[matrix]) + 1))


def _read_buses(network: Network, table: Table, names: list[str]) -> list[Finding]:
    """Add the buses with their loads and shunts."""
    ids = table.ids("BUS_I")
    kv = table.numbers("BASE_KV", sign="not negative")
    bus_type = table.numbers("BUS_TYPE")
    lowest = table.numbers("VMIN", 0)
    highest = table.numbers("VMAX", 0)
    is_set_point = (bus_type == REFERENCE) & (lowest == highest)  # and so no limit
    for row in rows_where((kv > 0) & (kv < 1 / LARGEST)):
        table.fail(row, f"BASE_KV is {kv[row]:g}, which is too small.")
    for row in rows_where(~np.isin(bus_type, BUS_TYPES)):
        table.fail(row, f"BUS_TYPE is {bus_type[row]:g}. Use 1, 2, 3 or 4.")
    assumed_kv = kv.max(initial=0) or ASSUMED_KV
    add_rows(
        network.buses,
        id=ids,
        name=[cell_text(name) for name in paced(names)],
        nominal_kv=np.where(kv > 0, kv, assumed_kv),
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
        f"Bus {{each}} has a base voltage of 0, so {assumed_kv:g} kV is assumed. Only figures in "
        "amperes and ohms depend on it.",
        (ids[row] for row in rows_where(kv == 0)),
    )


def _read_branches(network: Network, table: Table, base_kva: float) -> list[Finding]:
    """Add each branch as a line or a transformer, with a switch of the same id."""
    kv = {bus.id: bus.nominal_kv for bus in paced(network.buses)}
    isolated = {bus.id for bus in paced(network.buses) if bus.out_of_service}
    not_switched = []
    for branch in paced(_branches(table, kv, isolated)):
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


def _branches(table: Table, buses: dict[str, float], isolated: set[str]) -> list[_Branch]:
    from_buses = table.references("F_BUS", buses, "mpc.bus")
    to_buses = table.references("T_BUS", buses, "mpc.bus")
    both_ends = paced(zip(from_buses, to_buses, strict=True))
    columns: dict[str, Sequence[Any]] = {
        "from_bus": from_buses,
        "to_bus": to_buses,
        "is_dropped": [not isolated.isdisjoint(ends) for ends in both_ends],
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
        out_of_service=branch.is_dropped,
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
            out_of_service=branch.is_dropped or not branch.in_service,
        )

"""MATPOWER cases, format version 2."""

import math

import numpy as np

from feederforge.v1.network_pb2 import Finding, Network
from feederforge_services.base.errors import InputError, findings
from feederforge_services.evaluator.formats import matlab
from feederforge_services.tables.table import Table, add_rows

VOLTAGE_CONTROLLED, REFERENCE, ISOLATED = 2, 3, 4


def read(name: str, text: str) -> tuple[Network, list[Finding]]:
    case = matlab.run(name, text)
    for needed in ("baseMVA", *matlab.COLUMNS):
        if needed not in case.values:
            raise InputError(f"{name}: it does not set mpc.{needed}. The file may be truncated.")
    base_mva = case.values["baseMVA"]
    if not (np.ndim(base_mva) == 0 and 0 < base_mva < math.inf):
        raise InputError(f"{name}: mpc.baseMVA must be a number above 0.")
    if np.size(case.values.get("dcline", ())):
        raise InputError(f"{name}: mpc.dcline holds DC lines, which cannot be modelled.")
    bus, gen, branch = (
        Table(
            name,
            dict(zip(columns, case.values[key].T.tolist(), strict=False)),
            case.lines[key],
            "line",
        )
        for key, columns in matlab.COLUMNS.items()
    )
    network = Network()
    warnings = _read_buses(network, bus)
    _read_generators(network, bus, gen)
    return network, warnings + _read_branches(network, branch, base_mva * 1000)


def _read_buses(network: Network, table: Table) -> list[Finding]:
    ids, kv = table.ids("BUS_I"), table.numbers("BASE_KV", sign="not negative")
    kind, low, high = table.numbers("BUS_TYPE"), table.numbers("VMIN", 0), table.numbers("VMAX", 0)
    set_point = (kind == REFERENCE) & (low == high)  # not a limit
    add_rows(
        network.buses,
        id=ids,
        nominal_kv=np.where(kv > 0, kv, kv.max(initial=0) or 10.0),
        out_of_service=kind == ISOLATED,
        min_voltage_pu=np.where((low > 0) & ~set_point, low, np.nan),
        max_voltage_pu=np.where((high > 0) & ~set_point, high, np.nan),
    )
    add_rows(
        network.loads,
        id=ids,
        bus=ids,
        p_kw=table.numbers("PD") * 1e3,
        q_kvar=table.numbers("QD") * 1e3,
    )
    for id_, g, b in zip(ids, table.numbers("GS"), table.numbers("BS"), strict=True):
        if g or b:
            network.shunts.add(id=id_, bus=id_, p_kw=g * 1e3, q_kvar=-b * 1e3)
    return findings(
        "assumed_voltage",
        "Bus {ids} has a base voltage of 0, so one is assumed. Only figures in amperes depend on it.",
        (id_ for id_, own in zip(ids, kv, strict=True) if not own),
    )


def _read_generators(network: Network, buses: Table, table: Table) -> None:
    kind = dict(zip(buses.texts("BUS_I"), buses.numbers("BUS_TYPE"), strict=True))
    at = table.references("GEN_BUS", kind, "mpc.bus")
    p, q, voltage, status = (table.numbers(name) for name in ("PG", "QG", "VG", "GEN_STATUS"))
    held: dict[str, float] = {}
    for row in np.flatnonzero(status > 0).tolist():
        bus = at[row]
        if kind[bus] in (VOLTAGE_CONTROLLED, REFERENCE):
            if voltage[row] <= 0:
                table.fail(row, f"VG is {voltage[row]:g}. It must be above 0.")
            held.setdefault(bus, voltage[row])
        if kind[bus] != REFERENCE:
            network.generators.add(
                id=str(row + 1),
                bus=bus,
                p_kw=p[row] * 1e3,
                q_kvar=q[row] * 1e3,
                voltage_pu=held.get(bus),
            )
    for bus, stored, angle in zip(kind, buses.numbers("VM"), buses.numbers("VA"), strict=True):
        if kind[bus] == REFERENCE:
            network.sources.add(
                id=bus, bus=bus, voltage_pu=held.get(bus, stored or 1), angle_degree=angle
            )
    if not network.sources:
        raise InputError(f"{buses.where}: no bus has BUS_TYPE 3, so the network has no source.")


def _read_branches(network: Network, table: Table, base_kva: float) -> list[Finding]:
    kv = {bus.id: bus.nominal_kv for bus in network.buses}
    columns = [table.references(end, kv, "mpc.bus") for end in ("F_BUS", "T_BUS")]
    columns += [
        table.numbers(name).tolist() for name in ("BR_R", "BR_X", "BR_B", "SHIFT", "BR_STATUS")
    ]
    taps = table.numbers("TAP", sign="not negative")
    ratings = table.numbers("RATE_A", sign="not negative") * 1e3
    fixed = []
    for row, (a, b, *figures) in enumerate(zip(*columns, strict=True)):
        r, x, charging, shift, status = map(float, figures)
        id_, tap, rating = str(row + 1), taps[row] or 1.0, ratings[row]
        if tap == 1 and not shift and kv[a] == kv[b]:
            ohms = kv[a] ** 2 * 1e3 / base_kva
            network.lines.add(
                id=id_, from_bus=a, to_bus=b, r_ohm=r * ohms, x_ohm=x * ohms, b_us=charging / ohms * 1e6,
                max_a=rating / kv[a] / math.sqrt(3) or None,
            )  # fmt: skip
        else:
            network.transformers.add(
                id=id_, hv_bus=a, lv_bus=b, rated_kva=base_kva, hv_kv=kv[a], lv_kv=kv[b],
                r_percent=r * 100, x_percent=x * 100, hv_tap_pu=tap, shift_degree=shift, max_kva=rating,
                out_of_service=bool(charging and not status),
            )  # fmt: skip
            if charging:  # a transformer has none, so it goes on the buses
                fixed.append(id_)
                for bus, share in ((a, 0.5 / tap**2), (b, 0.5)):
                    kvar = -charging * share * base_kva
                    network.shunts.add(
                        id=f"{id_}@{bus}", bus=bus, q_kvar=kvar, out_of_service=not status
                    )
                continue
        network.switches.add(id=id_, branch=id_, open=not status)
    return findings(
        "not_switchable", "Transformer {ids} has line charging, so it is not switched.", fixed
    )

"""Reads pandapower's sources, loads, generators and shunts."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from feederforge.v1.network_pb2 import Finding, Generator, Network, Source
from feederforge_services.base.arrays import Floats
from feederforge_services.base.errors import InputError, findings
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.pandapower_tables import (
    PandapowerTables,
    in_service,
    phase_angles,
    signed_limit,
)
from feederforge_services.evaluator.formats.reader_findings import balanced_model
from feederforge_services.tables.table import Table, add_rows, rows_where

# A load's voltage dependence. pandapower's columns and the Load's fields have the same names.
SHARES = ("const_z_p_percent", "const_i_p_percent", "const_z_q_percent", "const_i_q_percent")
PHASES = ("_a", "_b", "_c")


class _Power(NamedTuple):
    p_mw: Floats
    q_mvar: Floats


def read(network: Network, tables: PandapowerTables, *, with_shifts: bool) -> list[Finding]:
    """Add all that draws or feeds power, and return warnings. Without shifts, sources are at 0°."""

    def add(target: Any, name: str, power: _Power, **other_fields: Any) -> None:
        add_rows(
            target,
            id=tables.ids(name),
            **tables.labels(name),
            bus=tables.buses(name),
            p_kw=power.p_mw * 1e3,
            q_kvar=power.q_mvar * 1e3,
            out_of_service=~in_service(tables[name]),
            **other_fields,
        )

    loads = tables["load"]
    shares = {share: loads.numbers(share, 0) for share in SHARES}
    add(
        network.loads,
        "load",
        _scaled_power(loads),
        profile=loads.texts("profile"),
        customers=loads.numbers("customers", np.nan, "not negative"),
        priority=loads.numbers("priority", np.nan, "not negative"),
        **(shares if tables.option("voltage_depend_loads") else {}),
    )
    add(network.loads, "motor", _motor_power(tables["motor"]))
    add(network.loads, "asymmetric_load", _scaled_power(tables["asymmetric_load"], PHASES))
    add(
        network.generators,
        "sgen",
        _static_generator_power(tables),
        profile=tables["sgen"].texts("profile"),
    )
    add(network.generators, "asymmetric_sgen", _scaled_power(tables["asymmetric_sgen"], PHASES))
    batteries = tables["storage"]
    add(network.storages, "storage", _scaled_power(batteries), profile=batteries.texts("profile"))
    add(network.shunts, "shunt", _shunt_power(network, tables))
    for name in ("ward", "xward"):  # each is a constant power and a constant impedance
        table = tables[name]
        constant_power = _Power(table.numbers("ps_mw"), table.numbers("qs_mvar"))
        add(network.storages, name, constant_power, fixed=[True] * len(table))
        add(network.shunts, name, _Power(table.numbers("pz_mw"), table.numbers("qz_mvar")))
    _read_external_grids(network, tables, with_shifts)
    _read_voltage_controlled_generators(network, tables)
    if all(source.out_of_service for source in network.sources):
        raise InputError(
            f"{tables['ext_grid'].where}: no ext_grid is in service, so the network has no source."
        )

    warnings = _share_voltage_dependence(network, plain_load_count=len(loads))
    return warnings + balanced_model(
        tables.ids_in_service("asymmetric_load") + tables.ids_in_service("asymmetric_sgen")
    )


def _scaled_power(table: Table, phases: tuple[str, ...] = ("",)) -> _Power:
    """Return the power times its scaling, summed over the phases if it is given by phase."""
    scaling = _scaling(table)
    p_mw = np.sum([table.numbers(f"p{phase}_mw") for phase in phases], axis=0)
    q_mvar = np.sum([table.numbers(f"q{phase}_mvar") for phase in phases], axis=0)
    return _Power(p_mw * scaling, q_mvar * scaling)


def _scaling(table: Table) -> Floats:
    return table.numbers("scaling", default=None if "scaling" in table else 1)


def _static_generator_power(tables: PandapowerTables) -> _Power:
    table = tables["sgen"]
    p_mw = _set_point(table, "p_mw", within_limits=tables.option("enforce_p_lims"))
    q_mvar = _set_point(table, "q_mvar", within_limits=tables.option("enforce_q_lims"))
    scaling = _scaling(table)
    return _Power(p_mw * scaling, q_mvar * scaling)


def _set_point(table: Table, column: str, *, within_limits: bool) -> Floats:
    """Return a power before its scaling, which is where pandapower holds it to its limits."""
    power = table.numbers(column)
    if not within_limits:
        return power
    lowest = signed_limit(table, f"min_{column}")
    highest = signed_limit(table, f"max_{column}")
    for row in rows_where(lowest > highest):
        table.fail(row, f"min_{column} is above max_{column}.")
    return np.fmin(np.fmax(power, lowest), highest)


def _motor_power(table: Table) -> _Power:
    p_mw = table.numbers("pn_mech_mw") * table.numbers("loading_percent", 100)
    p_mw *= table.numbers("scaling", 1)
    p_mw /= table.numbers("efficiency_percent", 100, "positive")
    power_factor = np.minimum(table.numbers("cos_phi", sign="positive"), 1)
    return _Power(p_mw, abs(p_mw) * np.tan(np.arccos(power_factor)))


def _shunt_power(network: Network, tables: PandapowerTables) -> _Power:
    """Return what each shunt draws at its present step and its bus's nominal voltage."""
    table = tables["shunt"]
    kv = {bus.id: bus.nominal_kv for bus in paced(network.buses)}
    bus_kv = np.array([kv[bus] for bus in tables.buses("shunt")])
    voltage_ratio = np.nan_to_num(bus_kv / table.numbers("vn_kv", np.nan, "positive"), nan=1)
    factor = table.numbers("step", 1) * voltage_ratio**2
    return _Power(table.numbers("p_mw") * factor, table.numbers("q_mvar") * factor)


def _read_external_grids(network: Network, tables: PandapowerTables, with_shifts: bool) -> None:
    table = tables["ext_grid"]
    add_rows(
        network.sources,
        id=tables.ids("ext_grid"),
        **tables.labels("ext_grid"),
        bus=tables.buses("ext_grid"),
        voltage_pu=table.numbers("vm_pu", sign="positive"),
        angle_degree=phase_angles(table, "va_degree", with_shifts),
        out_of_service=~in_service(table),
    )


def _read_voltage_controlled_generators(network: Network, tables: PandapowerTables) -> None:
    """Add the table gen. A generator that is a slack becomes a source."""
    table = tables["gen"]
    p_mw = _set_point(table, "p_mw", within_limits=tables.option("enforce_p_lims"))
    p_kw = p_mw * table.numbers("scaling", 1) * 1e3
    voltages = table.numbers("vm_pu", sign="positive")
    active = in_service(table)
    is_slack = table.flags("slack", default=False)
    ids = tables.ids("gen")
    labels = tables.labels("gen")
    profiles = table.texts("profile")
    for row, bus in enumerate(paced(tables.buses("gen"))):
        element: Source | Generator
        if is_slack[row]:
            element = network.sources.add()
        else:
            element = network.generators.add(p_kw=p_kw[row], profile=profiles[row])
        element.id = ids[row]
        element.name = labels["name"][row]
        element.mrid = labels["mrid"][row]
        element.bus = bus
        element.voltage_pu = voltages[row]
        element.out_of_service = not active[row]


def _share_voltage_dependence(network: Network, plain_load_count: int) -> list[Finding]:
    """Give motors and per-phase loads their bus's mean shares, as pandapower does in effect."""
    shares_at = defaultdict(list)
    for load in paced(network.loads[:plain_load_count]):
        if not load.out_of_service:
            shares_at[load.bus].append([getattr(load, share) for share in SHARES])
    dependent = {
        bus: np.array(shares) for bus, shares in paced(shares_at.items()) if any(map(any, shares))
    }
    other_loads = network.loads[plain_load_count:]
    for load in paced(other_loads):
        if load.bus in dependent:
            for share, mean in zip(SHARES, dependent[load.bus].mean(axis=0), strict=True):
                setattr(load, share, mean)

    other_elements: list[Any] = [*other_loads, *network.generators, *network.storages]
    with_other_power = {element.bus for element in paced(other_elements)}
    averaged = [
        bus
        for bus, shares in paced(dependent.items())
        if bus in with_other_power or np.ptp(shares, axis=0).any()
    ]
    couplers = [switch for switch in paced(network.switches) if not switch.branch]
    coupled = {bus for switch in paced(couplers) for bus in (switch.bus, switch.other_bus)}
    return findings(
        "averaged_load_shares",
        "As in pandapower, the voltage-dependent shares at {ids} are averaged by count, and apply "
        "to the bus's net power.",
        averaged,
    ) + findings(
        "coupled_load_shares",
        "The voltage-dependent load at {ids} is on a coupled busbar. The sweep keeps each bus's own "
        "shares, but pandapower applies one bus's to all that are coupled, so the two may differ.",
        (bus for bus in dependent if bus in coupled),
    )

"""pandapower's sources, loads, generators and shunts."""

from collections import defaultdict
from typing import Any

import numpy as np

from feederforge.v1.network_pb2 import Finding, Network
from feederforge_services.base.arrays import Floats
from feederforge_services.base.errors import InputError, findings
from feederforge_services.evaluator.formats.pandapower_tables import Tables
from feederforge_services.tables.table import Table, add_rows

SHARES = tuple(f"const_{part}_percent" for part in ("z_p", "i_p", "z_q", "i_q"))


def read(network: Network, tables: Tables) -> list[Finding]:
    def add(target: object, name: str, p_mw: Floats, q_mvar: Floats, **more: Floats) -> None:
        add_rows(
            target,
            id=tables.ids(name),
            bus=tables.buses(name),
            p_kw=p_mw * 1e3,
            q_kvar=q_mvar * 1e3,
            out_of_service=~tables[name].flags("in_service", True),
            **more,
        )

    loads = tables["load"]
    add(
        network.loads, "load", *_scaled(loads),
        customers=loads.numbers("customers", np.nan, "not negative"),
        priority=loads.numbers("priority", np.nan, "not negative"),
        **{share: loads.numbers(share, 0) for share in SHARES},
    )  # fmt: skip
    add(network.loads, "motor", *_motor_power(tables["motor"]))
    add(network.loads, "asymmetric_load", *_scaled(tables["asymmetric_load"], ("_a", "_b", "_c")))
    add(network.generators, "sgen", *_scaled(tables["sgen"]))
    add(
        network.generators,
        "asymmetric_sgen",
        *_scaled(tables["asymmetric_sgen"], ("_a", "_b", "_c")),
    )
    add(network.storages, "storage", *_scaled(tables["storage"]))
    add(network.shunts, "shunt", *_shunt_power(network, tables))
    for name in ("ward", "xward"):
        table = tables[name]
        add(network.storages, name, table.numbers("ps_mw"), table.numbers("qs_mvar"))
        add(network.shunts, name, table.numbers("pz_mw"), table.numbers("qz_mvar"))
    _read_sources(network, tables)
    return _share_voltage_dependence(network, len(loads)) + findings(
        "balanced_model",
        "The model is balanced: the per-phase power of {ids} is summed over its phases.",
        tables.in_service("asymmetric_load") + tables.in_service("asymmetric_sgen"),
    )


def _scaled(table: Table, phases: tuple[str, ...] = ("",)) -> tuple[Floats, Floats]:
    scaling = table.numbers("scaling", None if "scaling" in table else 1)
    p, q = (
        np.sum([table.numbers(pattern.format(phase)) for phase in phases], axis=0) * scaling
        for pattern in ("p{}_mw", "q{}_mvar")
    )
    return p, q


def _motor_power(table: Table) -> tuple[Floats, Floats]:
    p = (
        table.numbers("pn_mech_mw")
        * table.numbers("loading_percent", 100)
        * table.numbers("scaling", 1)
    )
    p /= table.numbers("efficiency_percent", 100, "positive")
    return p, abs(p) * np.tan(np.arccos(np.minimum(table.numbers("cos_phi", sign="positive"), 1)))


def _shunt_power(network: Network, tables: Tables) -> tuple[Floats, Floats]:
    table, kv = tables["shunt"], {bus.id: bus.nominal_kv for bus in network.buses}
    ratio = np.array([kv[bus] for bus in tables.buses("shunt")]) / table.numbers(
        "vn_kv", np.nan, "positive"
    )
    factor = table.numbers("step", 1) * np.nan_to_num(ratio, nan=1) ** 2
    return table.numbers("p_mw") * factor, table.numbers("q_mvar") * factor


def _read_sources(network: Network, tables: Tables) -> None:
    grids, gens = tables["ext_grid"], tables["gen"]
    add_rows(
        network.sources,
        id=tables.ids("ext_grid"),
        bus=tables.buses("ext_grid"),
        voltage_pu=grids.numbers("vm_pu", sign="positive"),
        angle_degree=grids.numbers("va_degree", 0),
        out_of_service=~grids.flags("in_service", True),
    )
    power = gens.numbers("p_mw") * gens.numbers("scaling", 1) * 1e3
    voltage, active = gens.numbers("vm_pu", sign="positive"), gens.flags("in_service", True)
    slack = gens.flags("slack", False)
    for row, (id_, bus) in enumerate(zip(tables.ids("gen"), tables.buses("gen"), strict=True)):
        if slack[row]:
            network.sources.add(
                id=id_, bus=bus, voltage_pu=voltage[row], out_of_service=not active[row]
            )
        else:
            network.generators.add(
                id=id_,
                bus=bus,
                p_kw=power[row],
                voltage_pu=voltage[row],
                out_of_service=not active[row],
            )
    if all(source.out_of_service for source in network.sources):
        raise InputError(f"{grids.where}: no ext_grid is in service, so the network has no source.")


def _share_voltage_dependence(network: Network, plain_loads: int) -> list[Finding]:
    """Give motors and per-phase loads their bus's mean shares, as pandapower does in effect."""
    shares_at = defaultdict(list)
    for load in network.loads[:plain_loads]:
        if not load.out_of_service:
            shares_at[load.bus].append([getattr(load, share) for share in SHARES])
    dependent = {bus: np.array(shares) for bus, shares in shares_at.items() if np.any(shares)}
    for load in network.loads[plain_loads:]:
        if load.bus in dependent:
            for share, mean in zip(SHARES, dependent[load.bus].mean(axis=0), strict=True):
                setattr(load, share, mean)
    elements: list[Any] = [*network.loads[plain_loads:], *network.generators, *network.storages]
    others = {element.bus for element in elements}
    coupled = {bus for s in network.switches if not s.branch for bus in (s.bus, s.other_bus)}
    return findings(
        "averaged_load_shares",
        "As in pandapower, the voltage-dependent shares at {ids} are averaged by count, and apply "
        "to the bus's net power.",
        (bus for bus, shares in dependent.items() if bus in others or np.ptp(shares, axis=0).any()),
    ) + findings(
        "coupled_load_shares",
        "The voltage-dependent load at {ids} is on a coupled busbar. The sweep keeps each bus's own "
        "shares, but pandapower applies one bus's to all that are coupled, so the two may differ.",
        (bus for bus in dependent if bus in coupled),
    )

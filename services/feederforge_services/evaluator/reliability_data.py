"""A network's reliability data as arrays, with defaults where it has none."""

from typing import Any

import numpy as np

from feederforge.v1 import network_pb2 as pb
from feederforge_services.base.arrays import Floats, Ints, column, flags, optional
from feederforge_services.base.errors import findings
from feederforge_services.evaluator.kernel.layout import ISOLATES, NO_DEVICE, PROTECTS, Faults
from feederforge_services.network.grid import Grid

# The 11 kV overhead lines and replaceable transformers of the RBTS (Allan et al., 1991).
DEFAULTS = pb.ReliabilityDefaults(
    line_failures_per_km_year=0.065,
    line_repair_hours=5,
    transformer_failures_per_year=0.015,
    transformer_repair_hours=10,
    switching_hours=1,
    customers_per_load=1,
)


def _branches(network: pb.Network) -> list[Any]:
    return [*network.lines, *network.transformers, *network.impedances]


def end_devices(network: pb.Network, grid: Grid) -> Ints:
    """The Device at each end of each edge. All are unspecified if the network names none."""
    data, switches = [branch.reliability for branch in _branches(network)], grid.switches
    stated = np.zeros((len(grid.edges), 2), np.int64)
    stated[: len(data)] = np.column_stack([column(data, "from_device"), column(data, "to_device")])
    if not stated.any() and not switches.device.any():
        return stated
    placed = (
        (switches.device > 0) | ~switches.cuts.all(axis=1) | grid.edges.is_coupler[switches.edge]
    )
    kinds = np.where(switches.device > 0, switches.device, pb.DEVICE_SWITCH)
    devices = np.zeros_like(stated)
    for kind in (pb.DEVICE_DISCONNECTOR, pb.DEVICE_SWITCH, pb.DEVICE_FUSE, pb.DEVICE_BREAKER):
        switch, end = np.nonzero(switches.cuts & (placed & (kinds == kind))[:, None])
        devices[switches.edge[switch], end] = kind  # the most capable at an end comes last
    return np.where(stated > 0, stated, devices)


def _roles(network: pb.Network, grid: Grid) -> tuple[Ints, list[pb.Finding]]:
    devices, ends = end_devices(network, grid), grid.edges.ends
    if devices.any():
        protects = np.isin(devices, (pb.DEVICE_BREAKER, pb.DEVICE_FUSE))
        return np.where(
            protects, PROTECTS, np.where(devices > pb.DEVICE_NONE, ISOLATES, NO_DEVICE)
        ), []
    roles = np.full(ends.shape, NO_DEVICE)
    roles[grid.switches.edge] = ISOLATES
    busbars = grid.buses.is_source.copy()
    busbars[ends[(busbars & grid.buses.internal)[ends].any(axis=1)]] = True  # behind its impedance
    roles[busbars[ends]] = PROTECTS
    message = (
        "The network names no devices. Each switchable branch is assumed to have a switch at both "
        "ends, and each branch that leaves a source a breaker there."
    )
    return roles, [pb.Finding(code="assumed_devices", message=message)]


def _rates(
    network: pb.Network, grid: Grid, defaults: pb.ReliabilityDefaults
) -> tuple[Floats, list[pb.Finding]]:
    edges, data = grid.edges, [branch.reliability for branch in _branches(network)]
    ids, count = edges.branches, len(data)
    rate, repair, switching = (
        optional(data, field) for field in ("failures_per_year", "repair_hours", "switching_hours")
    )
    is_line, is_transformer = np.arange(count) < edges.line_count, edges.is_transformer[:count]
    length = edges.length_km[:count]
    assumed = findings(
        "assumed_length",
        "Assumed a length of 1 km for {ids}.",
        ids.names(is_line & np.isnan(rate) & np.isnan(length)),
    )
    rate[np.isnan(rate) & ~is_line & ~is_transformer] = 0  # an impedance is no piece of equipment
    for values, among, field, scale in [
        (rate, is_line, "line_failures_per_km_year", np.nan_to_num(length, nan=1)),
        (rate, is_transformer, "transformer_failures_per_year", 1),
        (repair, ~is_transformer, "line_repair_hours", 1),
        (repair, is_transformer, "transformer_repair_hours", 1),
        (switching, True, "switching_hours", 1),
    ]:
        missing, value = np.isnan(values) & among, getattr(defaults, field)
        message = f"Assumed {value:g} {field.replace('_', ' ')} for {{ids}}."
        assumed += findings(f"assumed_{field}", message, ids.names(missing & (rate != 0)))
        np.copyto(values, value * scale, where=missing)
    rates = np.zeros((len(edges), 3))
    rates[:count] = np.column_stack([rate, rate * switching, rate * (repair - switching)])
    return rates, assumed


def faults_of(
    network: pb.Network, grid: Grid, given: pb.ReliabilityDefaults
) -> tuple[Faults, list[pb.Finding]]:
    """The kernel's reliability data, and what was assumed."""
    defaults = pb.ReliabilityDefaults()
    defaults.MergeFrom(DEFAULTS)
    defaults.MergeFrom(given)
    roles, assumed_devices = _roles(network, grid)
    rates, assumed_rates = _rates(network, grid, defaults)

    loads, buses = network.loads, grid.buses
    customers, active = optional(loads, "customers"), ~flags(loads, "out_of_service")
    missing = np.isnan(customers) & active & (column(loads, "p_kw") > 0)
    customers = np.where(missing, defaults.customers_per_load, np.nan_to_num(customers)) * active
    weights = np.zeros((len(buses.index) + 1, 2))
    np.add.at(weights[:, 0], buses.index.follow(loads, "loads", "bus"), customers)
    weights[:-1, 1] = buses.demand_kw

    reshapes = np.asarray(~roles.any(axis=1))
    reshapes[grid.switches.edge[grid.switches.locked]] = True
    faults = Faults(True, rates, roles.astype(np.uint8, order="C"), weights, reshapes)
    return faults, assumed_devices + assumed_rates + findings(
        "assumed_customers_per_load",
        f"Assumed {defaults.customers_per_load:g} customers per load for {{ids}}.",
        (load.id or load.bus for load, lacks in zip(loads, missing, strict=True) if lacks),
    )

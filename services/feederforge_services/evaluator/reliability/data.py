"""A network's reliability data as arrays, with defaults where it has none."""

import numpy as np

from feederforge.v1 import network_pb2 as pb
from feederforge_services.base.arrays import Flags, Floats, Ints, column, flags, optional
from feederforge_services.base.errors import findings
from feederforge_services.evaluator.reliability.zones import (
    CUSTOMER_COUNT,
    FAILURES,
    ISOLATES,
    KW,
    NO_DEVICE,
    PROTECTS,
    REPAIR,
    SWITCHING,
    FaultData,
)
from feederforge_services.network.devices import PROTECTIVE, branch_data, end_devices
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

NO_FAULTS = FaultData(
    wanted=False,
    rates=np.empty((0, 3)),
    devices=np.empty((0, 2), np.uint8),
    weights=np.empty((0, 2)),
    source_customers=0.0,
    reshapes_zones=np.empty(0, bool),
)

ASSUMED_DEVICES = pb.Finding(
    code="assumed_devices",
    message="The network names no devices. Each switchable branch is assumed to have a switch at "
    "both ends, and each branch that leaves a source a breaker there.",
)


def read_faults(
    network: pb.Network, grid: Grid, given: pb.ReliabilityDefaults, load_kw: Floats
) -> tuple[FaultData, list[pb.Finding]]:
    """Return a network's reliability data, and what was assumed. ENS counts each bus's `load_kw`."""
    defaults = pb.ReliabilityDefaults()
    defaults.MergeFrom(DEFAULTS)
    defaults.MergeFrom(given)
    roles, assumed_devices = _device_roles(network, grid)
    rates, assumed_rates = _rates(network, grid, defaults)
    weights, assumed_customers = _weights(network, grid, defaults.customers_per_load, load_kw)

    reshapes_zones = np.asarray((roles == NO_DEVICE).all(axis=1))
    reshapes_zones[grid.switches.edge[grid.switches.locked]] = True
    faults = FaultData(
        wanted=True,
        rates=rates,
        devices=roles.astype(np.uint8, order="C"),
        weights=weights,
        source_customers=float(weights[np.flatnonzero(grid.buses.is_source), CUSTOMER_COUNT].sum()),
        reshapes_zones=reshapes_zones,
    )
    return faults, assumed_devices + assumed_rates + assumed_customers


def unprotected_buses(grid: Grid, faults: FaultData) -> Flags:
    """Return the buses that a fault on one of their own branches takes out."""
    unprotected = np.zeros(len(grid.buses.index), bool)
    if faults.wanted:
        unprotected[grid.edges.ends[(faults.devices < PROTECTS) & ~grid.edges.dead_end]] = True
    return unprotected


def _device_roles(network: pb.Network, grid: Grid) -> tuple[Ints, list[pb.Finding]]:
    """Return what the device at each end of each edge does, and what was assumed."""
    devices = end_devices(network, grid)
    ends = grid.edges.ends
    roles = np.full(ends.shape, NO_DEVICE)
    if devices.any():
        roles[devices > pb.DEVICE_NONE] = ISOLATES
        roles[np.isin(devices, PROTECTIVE)] = PROTECTS
        return roles, []

    roles[grid.switches.edge] = ISOLATES
    is_busbar = grid.buses.is_source.copy()
    is_source_impedance = (is_busbar & grid.buses.internal)[ends].any(axis=1)
    is_busbar[ends[is_source_impedance]] = True
    roles[is_busbar[ends]] = PROTECTS
    return roles, [ASSUMED_DEVICES]


def _rates(
    network: pb.Network, grid: Grid, defaults: pb.ReliabilityDefaults
) -> tuple[Floats, list[pb.Finding]]:
    """Return FaultData.rates, and what was assumed."""
    edges = grid.edges
    branches = branch_data(network)
    count = len(branches)
    failures = optional(branches, "failures_per_year")
    repair_hours = optional(branches, "repair_hours")
    switching_hours = optional(branches, "switching_hours")
    is_line = np.arange(count) < edges.line_count
    is_transformer = edges.is_transformer[:count]
    length_km = edges.length_km[:count]

    assumed = findings(
        "assumed_length",
        "Assumed a length of 1 km for {ids}.",
        edges.branches.names(is_line & np.isnan(failures) & np.isnan(length_km)),
    )
    # An impedance element is no piece of equipment.
    failures[np.isnan(failures) & ~is_line & ~is_transformer] = 0

    def assume(field: str, values: Floats, among: Flags, scale: Floats | float = 1.0) -> None:
        missing = np.isnan(values) & among
        default = getattr(defaults, field)
        message = f"Assumed {default:g} {field.replace('_', ' ')} for {{ids}}."
        concerned = edges.branches.names(missing & (failures != 0))
        assumed.extend(findings(f"assumed_{field}", message, concerned))
        np.copyto(values, default * scale, where=missing)

    assume("line_failures_per_km_year", failures, is_line, scale=np.nan_to_num(length_km, nan=1))
    assume("transformer_failures_per_year", failures, is_transformer)
    assume("line_repair_hours", repair_hours, ~is_transformer)
    assume("transformer_repair_hours", repair_hours, is_transformer)
    assume("switching_hours", switching_hours, np.ones(count, bool))

    rates = np.zeros((len(edges), 3))
    rates[:count, FAILURES] = failures
    rates[:count, SWITCHING] = failures * switching_hours
    rates[:count, REPAIR] = failures * (repair_hours - switching_hours)
    return rates, assumed


def _weights(
    network: pb.Network, grid: Grid, customers_per_load: float, load_kw: Floats
) -> tuple[Floats, list[pb.Finding]]:
    """Return each bus's customers and kW, and what was assumed."""
    loads = network.loads
    customers = optional(loads, "customers")
    in_service = ~flags(loads, "out_of_service")
    missing = np.isnan(customers) & in_service & (column(loads, "p_kw") > 0)
    customers[missing] = customers_per_load
    customers[np.isnan(customers) | ~in_service] = 0

    weights = np.zeros((len(grid.buses.index) + 1, 2))
    np.add.at(weights[:, CUSTOMER_COUNT], grid.buses.index.follow(loads, "loads", "bus"), customers)
    weights[:-1, KW] = load_kw
    assumed = findings(
        "assumed_customers_per_load",
        f"Assumed {customers_per_load:g} customers per load for {{ids}}.",
        (load.id or load.bus for load, lacks in zip(loads, missing, strict=True) if lacks),
    )
    return weights, assumed

"""A network's reliability data as arrays, with defaults where it has none."""

from dataclasses import dataclass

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
NO_REMOTE_SWITCHES = pb.Finding(
    code="no_remote_switches",
    message="A time for remote switching is given, but no switch is both remote and unlocked. "
    "Mark the remote switches in the network's data.",
)


@dataclass(frozen=True)
class FaultRates:
    """How often each edge fails in a year, and how long its faults keep loads waiting."""

    permanent: Floats
    temporary: Floats
    switching_hours: Floats
    repair_hours: Floats


@dataclass(frozen=True)
class ReliabilityData:
    """A network's reliability data, with the gaps filled."""

    devices: Ints  # (edges, 2): the Device at each end
    rates: FaultRates
    weights: Floats  # (buses + 1, 2): customers and kW
    remote_switching_hours: float | None  # none if remote switches are no faster
    live_ties_fail: bool
    assumed: list[pb.Finding]


def read_data(
    network: pb.Network, grid: Grid, given: pb.ReliabilityDefaults, load_kw: Floats
) -> ReliabilityData:
    """Return a network's reliability data. ENS counts each bus's `load_kw`."""
    defaults = pb.ReliabilityDefaults()
    defaults.MergeFrom(DEFAULTS)
    defaults.MergeFrom(given)
    devices, assumed_devices = _devices(network, grid)
    rates, assumed_rates = _rates(network, grid, defaults)
    weights, assumed_customers = _weights(network, grid, defaults.customers_per_load, load_kw)
    assumed = assumed_devices + assumed_rates + assumed_customers
    remote_hours = None
    if given.HasField("remote_switching_hours"):
        remote_hours = given.remote_switching_hours
        if not (grid.switches.remote & ~grid.switches.locked).any():
            assumed.append(NO_REMOTE_SWITCHES)
    return ReliabilityData(devices, rates, weights, remote_hours, given.live_ties_fail, assumed)


def for_kernel(grid: Grid, data: ReliabilityData) -> FaultData:
    """Return the data of the base model, as the kernel takes them."""
    roles = np.full(data.devices.shape, NO_DEVICE, np.uint8)
    roles[data.devices > pb.DEVICE_NONE] = ISOLATES
    roles[np.isin(data.devices, PROTECTIVE)] = PROTECTS

    failures = data.rates.permanent
    rates = np.empty((len(failures), 3))
    rates[:, FAILURES] = failures
    rates[:, SWITCHING] = failures * data.rates.switching_hours
    rates[:, REPAIR] = failures * (data.rates.repair_hours - data.rates.switching_hours)

    reshapes_zones = np.asarray((roles == NO_DEVICE).all(axis=1))
    reshapes_zones[grid.switches.edge[grid.switches.locked]] = True
    at_sources = data.weights[np.flatnonzero(grid.buses.is_source)]
    return FaultData(
        wanted=True,
        rates=rates,
        devices=roles,
        weights=data.weights,
        source_customers=float(at_sources[:, CUSTOMER_COUNT].sum()),
        reshapes_zones=reshapes_zones,
    )


def unprotected_buses(grid: Grid, faults: FaultData) -> Flags:
    """Return the buses that a fault on one of their own branches takes out."""
    unprotected = np.zeros(len(grid.buses.index), bool)
    if faults.wanted:
        unprotected[grid.edges.ends[(faults.devices < PROTECTS) & ~grid.edges.dead_end]] = True
    return unprotected


def _devices(network: pb.Network, grid: Grid) -> tuple[Ints, list[pb.Finding]]:
    """Return the Device at each end of each edge, and what was assumed."""
    devices = end_devices(network, grid)
    if devices.any():
        return devices, []

    ends = grid.edges.ends
    devices[grid.switches.edge] = pb.DEVICE_SWITCH
    is_busbar = grid.buses.is_source.copy()
    is_source_impedance = (is_busbar & grid.buses.internal)[ends].any(axis=1)
    is_busbar[ends[is_source_impedance]] = True
    devices[is_busbar[ends]] = pb.DEVICE_BREAKER
    return devices, [ASSUMED_DEVICES]


def _rates(
    network: pb.Network, grid: Grid, defaults: pb.ReliabilityDefaults
) -> tuple[FaultRates, list[pb.Finding]]:
    """Return each edge's rates and hours, and what was assumed."""
    edges = grid.edges
    branches = branch_data(network)
    count = len(branches)
    failures = optional(branches, "failures_per_year")
    repair_hours = optional(branches, "repair_hours")
    switching_hours = optional(branches, "switching_hours")
    temporary = optional(branches, "temporary_failures_per_year")
    temporary_per_km_year = defaults.temporary_failures_per_km_year
    is_line = np.arange(count) < edges.line_count
    is_transformer = edges.is_transformer[:count]
    length_km = np.nan_to_num(edges.length_km[:count], nan=1)

    takes_temporary_rate = is_line & np.isnan(temporary) & bool(temporary_per_km_year)
    needs_length = (is_line & np.isnan(failures)) | takes_temporary_rate
    assumed = findings(
        "assumed_length",
        "Assumed a length of 1 km for {ids}.",
        edges.branches.names(needs_length & np.isnan(edges.length_km[:count])),
    )
    if temporary_per_km_year:
        assumed += findings(
            "assumed_temporary_failures_per_km_year",
            f"Assumed {temporary_per_km_year:g} temporary failures per km year for {{ids}}.",
            edges.branches.names(takes_temporary_rate),
        )
        np.copyto(temporary, temporary_per_km_year * length_km, where=takes_temporary_rate)
    temporary[np.isnan(temporary)] = 0
    # An impedance element is no piece of equipment.
    failures[np.isnan(failures) & ~is_line & ~is_transformer] = 0

    def assume(field: str, values: Floats, among: Flags, scale: Floats | float = 1.0) -> None:
        missing = np.isnan(values) & among
        default = getattr(defaults, field)
        message = f"Assumed {default:g} {field.replace('_', ' ')} for {{ids}}."
        matters = failures != 0
        if field == "switching_hours":
            matters |= temporary != 0
        concerned = edges.branches.names(missing & matters)
        assumed.extend(findings(f"assumed_{field}", message, concerned))
        np.copyto(values, default * scale, where=missing)

    assume("line_failures_per_km_year", failures, is_line, scale=length_km)
    assume("transformer_failures_per_year", failures, is_transformer)
    assume("line_repair_hours", repair_hours, ~is_transformer)
    assume("transformer_repair_hours", repair_hours, is_transformer)
    assume("switching_hours", switching_hours, np.ones(count, bool))

    for_couplers = (0, len(edges) - count)  # which never fail
    rates = FaultRates(
        permanent=np.pad(failures, for_couplers),
        temporary=np.pad(temporary, for_couplers),
        switching_hours=np.pad(switching_hours, for_couplers),
        repair_hours=np.pad(repair_hours, for_couplers),
    )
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

"""What a network has beyond plain lines and loads. A bound lists those for which it holds."""

from enum import StrEnum

import numpy as np

from feederforge.v1.network_pb2 import Network
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid
from feederforge_services.network.snapshots import Snapshots


class NetworkFeature(StrEnum):
    """A new kind of element, control or operating case gets a member here."""

    GENERATION = "generation"  # or any load that is negative, in P or in Q
    STORAGE = "storage"
    SHUNTS = "capacitors or reactors"
    CHARGING = "line charging or magnetising current"
    TRANSFORMERS = "transformers"
    IMPEDANCES = "impedance elements"
    COUPLERS = "bus couplers"
    ONE_ENDED_SWITCHES = "switches that open one end of a branch"
    RATED_SWITCHES = "switches with a rating"
    SEVERAL_SOURCES = "several sources"
    CLOSED_LOOPS = "loops that are closed as stored"
    NEGATIVE_RESISTANCE = "a negative resistance or conductance"
    NEGATIVE_REACTANCE = "series capacitors"
    VOLTAGE_DEPENDENT_LOADS = "loads that depend on the voltage"
    SNAPSHOTS = "several snapshots"
    TAP_CONTROL = "tap control"
    REFERENCE_ONLY = "elements that only the reference engine models"


def reference_only_elements(network: Network) -> list[str]:
    """Name the elements that a Grid leaves out, so that no figure from its arrays is exact."""
    voltage_controlled = [
        f"generator {generator.id or generator.bus}"
        for generator in network.generators
        if generator.HasField("voltage_pu") and not generator.out_of_service
    ]
    return [*network.origin.reference_only, *voltage_controlled, *impedances_by_direction(network)]


def impedances_by_direction(network: Network) -> list[str]:
    """Name the impedances that are another when seen from their second bus."""
    return [
        impedance.id
        for impedance in network.impedances
        if impedance.HasField("reverse_r_pu") or impedance.HasField("reverse_x_pu")
    ]


def features_of(
    network: Network, grid: Grid, snapshots: Snapshots | None = None
) -> set[NetworkFeature]:
    """Return the features that a network has, in any of its operating cases."""
    buses = grid.buses
    edges = grid.edges
    pi_models = edges.pi_models
    negative_load = (buses.load.real < 0).any() or (buses.load.imag < 0).any()
    if snapshots is not None:
        negative_load |= (snapshots.loads.table < 0).any()
    closed = topology.closed_edges(grid, grid.switches.open)
    present = {
        NetworkFeature.GENERATION: buses.generation.any() or negative_load,
        NetworkFeature.STORAGE: buses.storage.any(),
        NetworkFeature.SHUNTS: buses.shunt.any(),
        NetworkFeature.CHARGING: pi_models.y.any(),
        NetworkFeature.TRANSFORMERS: edges.transformer_count > 0,
        NetworkFeature.IMPEDANCES: len(network.impedances) > 0,
        NetworkFeature.COUPLERS: edges.is_coupler.any(),
        NetworkFeature.ONE_ENDED_SWITCHES: not grid.switches.cuts.all(),
        NetworkFeature.RATED_SWITCHES: len(grid.rated_switches) > 0,
        NetworkFeature.SEVERAL_SOURCES: np.count_nonzero(buses.is_source) > 1,
        NetworkFeature.CLOSED_LOOPS: topology.looped_edges(grid, closed).any(),
        NetworkFeature.NEGATIVE_RESISTANCE: (pi_models.z.real < 0).any()
        or (pi_models.y.real < 0).any(),
        NetworkFeature.NEGATIVE_REACTANCE: (pi_models.z.imag < 0).any(),
        NetworkFeature.VOLTAGE_DEPENDENT_LOADS: buses.shares.any(),
        NetworkFeature.SNAPSHOTS: snapshots is not None and len(snapshots) > 1,
        NetworkFeature.TAP_CONTROL: len(grid.taps) > 0,
        NetworkFeature.REFERENCE_ONLY: bool(reference_only_elements(network)),
    }
    return {feature for feature in NetworkFeature if present[feature]}

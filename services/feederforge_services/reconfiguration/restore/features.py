"""What a request asks of a restoration beyond one plain fault. A bound lists those that it allows."""

from enum import StrEnum

import numpy as np

from feederforge.v1.network_pb2 import Network
from feederforge.v1.reconfiguration_pb2 import RestoreRequest
from feederforge_services.base.arrays import optional
from feederforge_services.network.features import features_of
from feederforge_services.network.grid import Grid
from feederforge_services.network.snapshots import Snapshots
from feederforge_services.solving.bound import Feature


class RestoreFeature(StrEnum):
    """A new rule or option of the job gets a member here."""

    SEVERAL_FAULTS = "several faults at once"
    PLANNED = "planned outages"
    PRIORITIES = "load priorities"
    LOAD_FACTOR = "a load factor"
    EMERGENCY_LIMITS = "emergency limits"
    HELD_SWITCHES = "locked switches"
    REMOTE_ONLY = "remote switching only"
    MAX_OPERATIONS = "a limit on operations"
    STANDING_FAULTS = "standing faults"
    COLD_LOAD = "cold load"
    RIDE_THROUGH = "generation that rides through"
    STRICT_LIMITS = "strict limits"
    UNKNOWN_ELEMENTS = "elements that only pandapower reads from the network's file"


def features_of_request(
    request: RestoreRequest, network: Network, grid: Grid, snapshots: Snapshots
) -> set[Feature]:
    """Return the features of a request and of its network."""
    present = {
        RestoreFeature.SEVERAL_FAULTS: len(request.faults) > 1,
        RestoreFeature.PLANNED: request.planned,
        RestoreFeature.PRIORITIES: np.isfinite(optional(grid.loads.messages, "priority")).any(),
        RestoreFeature.LOAD_FACTOR: request.HasField("load_factor"),
        RestoreFeature.EMERGENCY_LIMITS: request.emergency_limits.ListFields(),
        RestoreFeature.HELD_SWITCHES: request.rules.locked or grid.switches.locked.any(),
        RestoreFeature.REMOTE_ONLY: request.rules.remote_only,
        RestoreFeature.MAX_OPERATIONS: request.rules.HasField("max_operations"),
        RestoreFeature.STANDING_FAULTS: grid.faulted,
        RestoreFeature.COLD_LOAD: request.HasField("cold_load_factor"),
        RestoreFeature.RIDE_THROUGH: request.generation_rides_through,
        RestoreFeature.STRICT_LIMITS: request.strict_limits,
        RestoreFeature.UNKNOWN_ELEMENTS: network.origin.reference_only,
    }
    asked = {feature for feature in RestoreFeature if present[feature]}
    return {*asked, *features_of(network, grid, snapshots)}

"""Which model of faults a network's reliability indices need, and what that costs."""

from feederforge.v1.network_pb2 import Network, ReliabilityDefaults
from feederforge_services.network.devices import branch_data

# Nominal, for the indices of one state beyond the base model.
SECONDS_PER_STATE = 1.5e-3
SECONDS_PER_BUS = 1e-5


def goes_beyond_base_model(network: Network, given: ReliabilityDefaults) -> bool:
    """Return whether remote switches act sooner, or live ties or temporary faults count."""
    return (
        given.HasField("remote_switching_hours")
        or given.live_ties_fail
        or given.temporary_failures_per_km_year > 0
        or any(data.temporary_failures_per_year for data in branch_data(network))
    )


def seconds_for_indices(network: Network, given: ReliabilityDefaults) -> float:
    """Return the nominal cost of one state's indices. The base model's come with its power flow."""
    if not goes_beyond_base_model(network, given):
        return 0.0
    return SECONDS_PER_STATE + len(network.buses) * SECONDS_PER_BUS

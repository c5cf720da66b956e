"""The load that no switching can reach.

With every tie closed, all is fed that any plan can feed, so whatever is dark even then stays dark.
The argument rests on the connections alone, and on no power flow. A narrowed area still has every
tie at a dark bus, and so reaches as far.
"""

from feederforge_services.network.features import NetworkFeature
from feederforge_services.reconfiguration.restore.area import SOURCES, Area
from feederforge_services.reconfiguration.restore.features import RestoreFeature
from feederforge_services.solving.bound import Bound

OUT_OF_REACH = Bound(
    "the load that no switching reaches",
    holds_for=frozenset(
        {
            NetworkFeature.GENERATION,
            NetworkFeature.STORAGE,
            NetworkFeature.SHUNTS,
            NetworkFeature.CHARGING,
            NetworkFeature.TRANSFORMERS,
            NetworkFeature.IMPEDANCES,
            NetworkFeature.COUPLERS,
            NetworkFeature.ONE_ENDED_SWITCHES,
            NetworkFeature.RATED_SWITCHES,
            NetworkFeature.SEVERAL_SOURCES,
            NetworkFeature.CLOSED_LOOPS,
            NetworkFeature.NEGATIVE_RESISTANCE,
            NetworkFeature.NEGATIVE_REACTANCE,
            NetworkFeature.VOLTAGE_DEPENDENT_LOADS,
            NetworkFeature.SNAPSHOTS,
            NetworkFeature.TAP_CONTROL,
            NetworkFeature.REFERENCE_ONLY,
            RestoreFeature.SEVERAL_FAULTS,
            RestoreFeature.PLANNED,
            RestoreFeature.PRIORITIES,
            RestoreFeature.LOAD_FACTOR,
            RestoreFeature.EMERGENCY_LIMITS,
            RestoreFeature.HELD_SWITCHES,
            RestoreFeature.REMOTE_ONLY,
            RestoreFeature.MAX_OPERATIONS,
            RestoreFeature.STANDING_FAULTS,
            RestoreFeature.COLD_LOAD,
            RestoreFeature.RIDE_THROUGH,
            RestoreFeature.STRICT_LIMITS,
            RestoreFeature.UNKNOWN_ELEMENTS,
        }
    ),
)


def reachable_blocks(area: Area) -> list[int]:
    """Return the blocks that some plan feeds, if limits and the count of operations are ignored."""
    ties = frozenset(number for number, link in enumerate(area.links) if not link.closed)
    return list(area.tree_from(SOURCES, ties))


def reachable_weight(area: Area) -> int:
    """Return the most that any plan can bring back."""
    return sum(area.weight[block] for block in reachable_blocks(area))


def least_operations(ties: Area) -> int:
    """Return how many operations it takes at least to feed all the load within reach.

    The area has no closed link, so its blocks are the dark islands. Each that has load needs a tie of
    its own, which is an operation unless it is a tripped device.
    """
    at_tripped_device = {block for link in ties.reclosings for block in ties.links[link].blocks}
    return sum(
        ties.weight[block] > 0 and block not in at_tripped_device
        for block in reachable_blocks(ties)
    )

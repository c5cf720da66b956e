"""What a restoration's result gives the network to carry, until that is back to normal."""

from feederforge.v1 import reconfiguration_pb2 as pb
from feederforge.v1.network_pb2 import StandingFaults
from feederforge_services.base.arrays import Flags, Floats
from feederforge_services.base.errors import findings
from feederforge_services.network import topology
from feederforge_services.reconfiguration.restore.outage import Outage
from feederforge_services.reconfiguration.restore.restorer import Restorer
from feederforge_services.reconfiguration.restore.situation import Situation

STILL_HELD = (
    "{each} is still held, though another switch now isolates the fault. Clear its hold if it may "
    "be closed."
)


def add_standing_faults(
    result: pb.RestoreResult, restorer: Restorer, outage: Outage, state: Flags, shares: Floats
) -> None:
    """Set `standing_faults` and `normal_state` for an answer, unless nothing is left of the outage."""
    situation = outage.situation
    switches = restorer.grid.switches.index
    earlier = restorer.switchgear.network.standing_faults
    around_faults = topology.switches_around(restorer.grid, state, situation.places)
    standing = StandingFaults(
        curtailed=restorer.generation.as_limits(shares, earlier.curtailed),
        left_open=switches.names(_left_open(restorer, situation, state) & ~around_faults),
    )
    if situation.faults:
        standing.branches.extend(fault.id for fault in situation.faults if not fault.at_bus)
        standing.buses.extend(fault.id for fault in situation.faults if fault.at_bus)
        standing.lost_sources.extend([*earlier.lost_sources, *outage.lost_sources])
        still_open = [id_ for id_ in earlier.held_switches if state[switches.matches(id_)].all()]
        standing.held_switches.extend(dict.fromkeys([*still_open, *switches.names(around_faults)]))
        needless = (id_ for id_ in still_open if not around_faults[switches.matches(id_)].any())
        result.warnings.extend(findings("still_held", STILL_HELD, needless))

    if standing.ListFields():
        result.standing_faults.CopyFrom(standing)
    if standing.ListFields() or (state != situation.normal).any():
        result.normal_state.open.extend(switches.names(situation.normal))
        result.normal_state.SetInParent()


def _left_open(restorer: Restorer, situation: Situation, state: Flags) -> Flags:
    """Return the protective devices that stay open after a trip, or by this order or an earlier one."""
    switches = restorer.grid.switches
    earlier = restorer.request.network.standing_faults
    known_open = [*situation.tripped, *switches.left_open_in(earlier), *switches.held_in(earlier)]
    return restorer.situations.protection.left_open(state, situation.normal, known_open)

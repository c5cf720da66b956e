"""Clears repaired faults from a network, and finds the state that it can return to."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feederforge.v1.network_pb2 import Network, StandingFaults
from feederforge.v1.reconfiguration_pb2 import SwitchingRules
from feederforge_services.base.arrays import Flags
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import InputError, listed, quoted
from feederforge_services.base.ids import source_id
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid
from feederforge_services.network.zones import Places
from feederforge_services.reconfiguration.checker import held_switches
from feederforge_services.reconfiguration.restore.faults import (
    find_faults,
    places_of,
    standing_faults,
)
from feederforge_services.reconfiguration.switchgear import Switchgear


class Repaired(NamedTuple):
    network: Network
    returned_sources: list[str]


def with_sources_back(network: Network, sources: Sequence[str]) -> Network:
    """Return a copy in which these lost sources are in service."""
    copy = Network()
    copy.CopyFrom(network)
    for source in copy.sources:
        if source_id(source) in sources:
            source.out_of_service = False
    return copy


def clear_faults(network: Network, texts: Sequence[str]) -> Repaired:
    """Return a copy without these faults. The switches and sources that only they held are free."""
    lost = network.standing_faults.lost_sources
    grid = Grid.of(with_sources_back(network, lost))
    standing = standing_faults(grid)
    repaired = find_faults(grid, texts, "repaired")
    if not_standing := [fault.id for fault in repaired if fault not in standing]:
        known = listed([fault.id for fault in standing]) or "none"
        raise InputError(
            f"`repaired`: no fault stands at {listed(not_standing)}. The network has {known}."
        )
    if not network.HasField("normal_state"):
        raise InputError(
            "`repaired`: the network does not say which state is normal. Use the one that a "
            "restoration wrote, or set `network.normal_state`."
        )

    remaining = [fault for fault in standing if fault not in repaired]
    places = places_of(grid, remaining)
    returned = _returning_sources(network, grid, places)
    cleared = with_sources_back(network, returned)
    cleared.standing_faults.CopyFrom(
        StandingFaults(
            branches=[fault.id for fault in remaining if not fault.at_bus],
            buses=[fault.id for fault in remaining if fault.at_bus],
            held_switches=_still_held(network, grid, places_of(grid, repaired), places),
            left_open=network.standing_faults.left_open,
            lost_sources=[source for source in lost if source not in returned],
            curtailed=network.standing_faults.curtailed,
        )
    )
    return Repaired(cleared, returned)


def _all_open(grid: Grid) -> Flags:
    """Return the state in which each place is cut out at its nearest switches."""
    return grid.switches.open | ~grid.switches.locked


def _returning_sources(network: Network, grid: Grid, remaining: Places) -> list[str]:
    """Name the lost sources that are joined to none of the remaining faults."""
    joined = topology.zones_of(grid, grid.switches.open).around(remaining).buses
    inseparable = topology.zones_of(grid, _all_open(grid)).around(remaining).buses
    returning = []
    for source in network.sources:
        bus = grid.buses.index.position[source.bus]
        if source_id(source) not in network.standing_faults.lost_sources or inseparable[bus]:
            continue
        if joined[bus]:
            raise InputError(
                f"`repaired`: source {quoted(source_id(source))} is still joined to a fault that "
                "stands. Open a switch between them first."
            )
        returning.append(source_id(source))
    return returning


def _still_held(network: Network, grid: Grid, repaired: Places, remaining: Places) -> list[str]:
    """Name the held switches that the remaining faults need."""
    state = grid.switches.open
    out = np.isin(
        grid.buses.index.ids, [each.bus for each in network.sources if each.out_of_service]
    )
    dead = remaining & ~topology.live_places(grid.without_sources(out), state)
    is_needed = topology.switches_around(grid, state, dead)
    # If a repaired place is joined to a fault that remains, a switch between them takes over.
    at_repair = topology.switches_around(grid, _all_open(grid), repaired)
    is_needed &= ~at_repair | topology.switches_around(grid, _all_open(grid), remaining)
    held = grid.switches.held_in(network.standing_faults)
    return grid.switches.index.names(held[is_needed[held]])


def operations_made(network: Network) -> int:
    """Count the switches that are off their normal state, but for those that are held or locked."""
    grid = Grid.of(with_sources_back(network, network.standing_faults.lost_sources))
    normal = grid.open_when_normal(network)
    return int(np.count_nonzero((grid.switches.open != normal) & ~grid.switches.locked))


def with_curtailment_ended(network: Network, rules: SwitchingRules) -> Network:
    """Return the network without its curtailment, if no fault or rule keeps it from its normal state."""
    if not network.standing_faults.curtailed:
        return network
    grid = Grid.of(network)
    normal = grid.open_when_normal(network)
    if grid.faulted or (held_switches(grid, rules) & (grid.switches.open != normal)).any():
        return network
    copy = Network()
    copy.CopyFrom(network)
    copy.standing_faults.ClearField("curtailed")
    return copy


def nearest_to_normal(switchgear: Switchgear, normal: Flags) -> Flags:
    """Return the normal state, but for the switches that may not be operated.

    An open edge stays open if it would close a loop through a tie that has to stay closed.
    """
    grid = switchgear.grid
    given = grid.switches.open
    goal = np.where(switchgear.operable, normal, given)
    stuck_closed = topology.closed_edges(grid, goal) & ~topology.closed_edges(grid, normal)
    if not stuck_closed.any():
        return goal

    def ties_on_loops(state: Flags) -> int:
        return int(
            topology.looped_edges(grid, topology.closed_edges(grid, state))[stuck_closed].sum()
        )

    state = goal | given
    for edge in np.unique(grid.switches.edge[given & ~goal]).tolist():
        checkpoint()
        closed = np.where(grid.switches.edge == edge, goal, state)
        if ties_on_loops(closed) == ties_on_loops(state):
            state = closed
    return state

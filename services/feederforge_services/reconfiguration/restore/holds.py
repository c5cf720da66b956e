"""Which switches a restoration must leave open, so that work behind a tag stays dead."""

from dataclasses import replace

import numpy as np

from feederforge.v1.network_pb2 import Finding, Network
from feederforge_services.base.errors import quoted
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid
from feederforge_services.network.zones import Places


def with_work_held(network: Network, grid: Grid, faults: Places) -> tuple[Grid, list[Finding]]:
    """Return the grid with the switches locked that bound a dead section behind a tag, and warnings.

    A section at one of these faults is dead for that reason, and is free. So are the switches that
    only standing faults held, since a restoration cuts those out by itself.
    """
    switches = grid.switches
    locked = switches.locked & ~switches.only_keeps_dead
    warnings = []
    tagged = switches.open & switches.tagged
    if tagged.any():
        zones = topology.zones_of(grid, switches.open)
        at_faults = zones.around(faults)
        at_faults.buses[grid.edges.ends[at_faults.edges]] = True
        free = zones.around(at_faults | topology.source_places(grid))
        work = zones.around(switches.beside(grid.edges, grid.buses, tagged)) & ~free
        bounding = switches.open & switches.at(work.border(grid.edges.ends))
        if (bounding & ~locked).any():
            warnings = [
                _held_for(network, switch) for switch in np.flatnonzero(tagged & bounding).tolist()
            ]
        locked |= bounding
    return replace(grid, switches=replace(switches, locked=locked)), warnings


def _held_for(network: Network, switch: int) -> Finding:
    tagged = network.switches[switch]
    message = (
        f"Switch {quoted(tagged.name or tagged.id)} is open under the tag {quoted(tagged.tag)}, so "
        "its dead side stays dead."
    )
    return Finding(code="dead_behind_tag", message=message, ids=[tagged.id])

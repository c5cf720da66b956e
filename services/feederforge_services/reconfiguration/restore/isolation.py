"""The zone that a fault takes with it, and the switches that cut it out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from feederforge_services.base.arrays import Flags
from feederforge_services.base.clock import checkpoint
from feederforge_services.network import topology
from feederforge_services.reconfiguration.restore.faults import Fault
from feederforge_services.reconfiguration.switchgear import Switchgear


@dataclass(frozen=True)
class Isolation:
    buses: Flags  # inside the zone
    edges: Flags  # inside it or at its border; nothing more is switched on them
    switches: list[int]  # to open


class Isolator:
    """Finds the nearest switches around faults. Any that is not locked will do, as the zone is dead."""

    def __init__(self, switchgear: Switchgear) -> None:
        self._switchgear = switchgear
        self._grid = grid = switchgear.grid
        self._cut_as_stored = topology.cut_counts(grid, grid.switches.open) > 0

        can_be_cut = topology.cut_counts(grid, grid.switches.open | ~switchgear.locked) > 0
        edge, end = np.nonzero(~can_be_cut)
        buses = len(grid.buses.index)
        joints = np.column_stack([buses + edge, grid.edges.ends[edge, end]])
        zones = topology.components(buses + len(grid.edges), joints)
        self._zone_of_bus = zones[:buses]
        self._zone_of_edge = zones[buses:]

    def zone_of(self, fault: Fault) -> int:
        """Return the number of the zone that a faulted element is in."""
        zones = self._zone_of_bus if fault.at_bus else self._zone_of_edge
        return int(zones[fault.position])

    def isolate(self, faults: Sequence[Fault]) -> Isolation:
        """Return what cuts these branches and buses out together."""
        zones = [self.zone_of(fault) for fault in faults]
        buses = np.isin(self._zone_of_bus, zones)
        edges = np.isin(self._zone_of_edge, zones)
        ends_in_zone = buses[self._grid.edges.ends]
        switches: list[int] = []
        # A branch in the zone is parted from each bus outside it.
        for edge in np.flatnonzero(edges & ~ends_in_zone.all(axis=1)).tolist():
            switches += self._cut(edge, ~ends_in_zone[edge])
        # One that only leads to the zone need only be open somewhere.
        leads_to_zone = ~edges & (ends_in_zone.sum(axis=1) == 1)
        for edge in np.flatnonzero(leads_to_zone & ~self._cut_as_stored.any(axis=1)).tolist():
            switches += self._cut(edge, ends_in_zone[edge])
        return Isolation(buses, edges | ends_in_zone.any(axis=1), sorted(switches))

    def _cut(self, edge: int, ends: Flags) -> list[int]:
        """Return the switches to open so that these ends of an edge are cut."""
        checkpoint()
        cuts = self._grid.switches.cuts
        uncut = ends & ~self._cut_as_stored[edge]
        opened = []
        for switch in self._switchgear.on_edge.get(edge, ()):
            if not self._switchgear.locked[switch] and (cuts[switch] & uncut).any():
                opened.append(switch)
                uncut &= ~cuts[switch]
        return opened

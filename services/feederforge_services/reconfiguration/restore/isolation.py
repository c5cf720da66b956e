"""The zone that a fault takes with it, and the switches that cut it out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from feederforge_services.base.arrays import Flags
from feederforge_services.base.clock import checkpoint
from feederforge_services.network import topology
from feederforge_services.network.zones import Places
from feederforge_services.reconfiguration.switchgear import Switchgear


@dataclass(frozen=True)
class Isolation:
    """Faults that are cut out. This is where a search starts."""

    buses: Flags  # inside the zone
    edges: Flags  # inside it or at its border; nothing more is switched on them
    switches: list[int]  # that keep it out, and were closed before the faults
    open_switches: Flags
    reclosable: list[int]  # the tripped devices that are open there, and that a plan may close


class Isolator:
    """Finds the nearest switches around faults. Any that is not locked will do, as the zone is dead."""

    def __init__(self, switchgear: Switchgear) -> None:
        self._switchgear = switchgear
        self._grid = grid = switchgear.grid
        self._cut_as_stored = topology.cut_counts(grid, grid.switches.open) > 0
        self.zones = topology.zones_of(grid, grid.switches.open | ~switchgear.locked)
        self._source_buses = np.zeros(len(grid.buses.index), bool)  # in service or not
        for source in switchgear.network.sources:
            self._source_buses[grid.buses.index.position[source.bus]] = True

    def isolate(self, faults: Places, tripped: Sequence[int] = ()) -> Isolation:
        """Return what cuts these branches and buses out together.

        `tripped` are devices that are closed in the switchgear's state, and have opened since.
        """
        zone = self.zones.around(faults)
        ends_in_zone = zone.buses[self._grid.edges.ends]
        switches: list[int] = []
        # A branch in the zone is parted from each bus outside it.
        for edge in np.flatnonzero(zone.edges & ~ends_in_zone.all(axis=1)).tolist():
            switches += self._cut(edge, ~ends_in_zone[edge], tripped)
        # One that only leads to the zone need only be open somewhere.
        leads_to_zone = ~zone.edges & (ends_in_zone.sum(axis=1) == 1)
        for edge in np.flatnonzero(leads_to_zone & ~self._cut_as_stored.any(axis=1)).tolist():
            switches += self._cut(edge, ends_in_zone[edge], tripped)
        switches = sorted({*switches, *self._parting_sources(zone, tripped)})

        state = self._grid.switches.open.copy()
        state[switches] = True
        reclosable = self._reclosable(state, tripped, zone)
        state[reclosable] = True
        edges = zone.edges | ends_in_zone.any(axis=1)
        return Isolation(zone.buses, edges, switches, state, reclosable)

    def _parting_sources(self, zone: Places, tripped: Sequence[int]) -> list[int]:
        """Return the switches between a source in the zone and its other faults.

        With those open, the source can come back before they are all repaired.
        """
        lost = self._source_buses & zone.buses
        if not lost.any():
            return []
        ends = self._grid.edges.ends
        ends_in_zone = zone.buses[ends]
        is_inner_edge = zone.edges | ends_in_zone.all(axis=1)
        at_sources = self.zones.around(Places(lost, np.zeros_like(zone.edges)))
        to_cut = at_sources.border(ends) & ends_in_zone & is_inner_edge[:, None]
        edges = np.flatnonzero(to_cut.any(axis=1)).tolist()
        return [switch for edge in edges for switch in self._cut(edge, to_cut[edge], tripped)]

    def _cut(self, edge: int, ends: Flags, tripped: Sequence[int]) -> list[int]:
        """Return the switches to open so that these ends of an edge are cut."""
        checkpoint()
        cuts = self._grid.switches.cuts
        uncut = ends & ~self._cut_as_stored[edge]
        opened = []
        on_edge = self._switchgear.on_edge.get(edge, ())
        for switch in sorted(on_edge, key=lambda each: each not in tripped):
            if not self._switchgear.locked[switch] and (cuts[switch] & uncut).any():
                opened.append(switch)
                uncut &= ~cuts[switch]
        return opened

    def _reclosable(self, isolated: Flags, tripped: Sequence[int], zone: Places) -> list[int]:
        """Return the tripped devices that are the only way to some buses.

        The others are simply closed again: those on a loop, and those that feed an open line.
        """
        grid = self._grid
        feeding = topology.closed_edges(grid, isolated) & ~zone.buses[grid.edges.ends].any(axis=1)
        if len(tripped) > 1:
            feeding &= ~topology.looped_edges(grid, feeding)
        return [device for device in tripped if feeding[grid.switches.edge[device]]]

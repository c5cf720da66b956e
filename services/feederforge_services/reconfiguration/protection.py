"""Which devices trip on a fault.

Only switches count, since only they can be steps of an order. Those that trip are the breakers,
reclosers and fuses. Behind them, the first load-breaking switch on each way out of a source is taken
for a breaker, so that a network which names no devices has one at the head of each feeder.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from feederforge.v1.network_pb2 import DEVICE_UNSPECIFIED
from feederforge_services.base.arrays import Flags
from feederforge_services.network import topology
from feederforge_services.network.devices import PROTECTIVE
from feederforge_services.network.zones import Places, Zones
from feederforge_services.reconfiguration.switchgear import Switchgear


class Protection:
    """The protective switches of a network."""

    def __init__(self, switchgear: Switchgear) -> None:
        self._switchgear = switchgear
        self._grid = grid = switchgear.grid
        switches = grid.switches
        self.is_stated: Flags = np.isin(switchgear.kind, PROTECTIVE)
        by_its_branch = np.isin(switchgear.stated_devices[switches.edge], PROTECTIVE)
        has_own_kind = (switches.device != DEVICE_UNSPECIFIED)[:, None]
        # For each switch, the ends of its edge at which it would see a fault's current.
        self._guards = switches.cuts & self.is_stated[:, None] & (has_own_kind | by_its_branch)

        could_trip = self.is_stated | (switchgear.breaks_load & ~switchgear.locked)
        at_sources = topology.live_places(grid, switches.open | could_trip)
        ways_out = at_sources.border(grid.edges.ends)[switches.edge]
        self._guards |= switches.cuts & ways_out & could_trip[:, None]
        self.trips: Flags = np.asarray(self._guards.any(axis=1))
        self._guarded_ends = np.zeros((len(grid.edges), 2), bool)
        np.logical_or.at(self._guarded_ends, switches.edge, self._guards)
        self._zones_in = lru_cache(maxsize=1)(self._find_zones)

    def left_open(self, answer: Flags, normal: Flags, known_open: Sequence[int]) -> Flags:
        """Return the protective devices that are off normal in an answer, for a known reason.

        Those are the ones that are closed as stored, and those in `known_open`.
        """
        is_explained = ~self._grid.switches.open
        is_explained[list(known_open)] = True
        return self.trips & is_explained & answer & ~normal

    def zones(self, open_switches: Flags) -> Zones:
        """Return the zones that protective and open switches bound."""
        return self._zones_in(open_switches.tobytes())

    def _find_zones(self, state: bytes) -> Zones:
        grid = self._grid
        is_cut = topology.cut_counts(grid, np.frombuffer(state, bool)) > 0
        return Zones.of(len(grid.buses.index), grid.edges.ends, is_cut | self._guarded_ends)

    def trip(self, open_switches: Flags, faults: Places) -> list[int]:
        """Return the closed switches that open on these faults: the nearest toward each source."""
        grid = self._grid
        ends = grid.edges.ends
        faulted = self.zones(open_switches).around(faults)
        is_cut = topology.cut_counts(grid, open_switches) > 0
        border = faulted.border(ends) & ~is_cut
        other_sources = topology.source_places(grid) & ~faulted
        live = Zones.of(len(grid.buses.index), ends, is_cut | border).around(other_sources)
        infeeds = border & (live.edges[:, None] | live.buses[ends])
        tripped = set()
        for edge, end in np.argwhere(infeeds).tolist():
            guards = [each for each in self._switchgear.on_edge[edge] if self._guards[each, end]]
            tripped.add(max(guards, key=lambda switch: bool(self.is_stated[switch])))
        return sorted(tripped)

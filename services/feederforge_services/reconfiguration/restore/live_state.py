"""Reads a state in which the protection has opened already: what has tripped, and what is normal."""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import NoReturn

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from feederforge.v1.network_pb2 import DEVICE_UNSPECIFIED
from feederforge_services.base.arrays import Flags
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import InputError, listed, quoted
from feederforge_services.network import topology
from feederforge_services.network.supply_tree import SupplyTree
from feederforge_services.network.zones import Places, Zones
from feederforge_services.reconfiguration.protection import Protection
from feederforge_services.reconfiguration.restore.faults import Fault, places_of
from feederforge_services.reconfiguration.restore.isolation import Isolator
from feederforge_services.reconfiguration.switchgear import Switchgear


class LiveState:
    """A network's stored state, in which some faults are dead."""

    def __init__(self, switchgear: Switchgear, protection: Protection, isolator: Isolator) -> None:
        self._switchgear = switchgear
        self._protection = protection
        self._isolator = isolator
        self._grid = grid = switchgear.grid
        self._open = grid.switches.open
        self._zones = topology.zones_of(grid, self._open)
        self.energised = self._zones.around(topology.source_places(grid))
        standing = switchgear.network.standing_faults
        # The devices that may have tripped: none that an earlier order has left open.
        self._suspects = protection.trips.copy()
        self._suspects[grid.switches.held_in(standing)] = False
        self._suspects[grid.switches.left_open_in(standing)] = False

    def _closed(self, switches: Sequence[int] | Flags) -> Flags:
        state = self._open.copy()
        state[switches] = False
        return state

    def _at(self, places: Places) -> Flags:
        """Return the switches on the edges in these places, or at their buses."""
        near = places.edges | places.buses[self._grid.edges.ends].any(axis=1)
        return near[self._grid.switches.edge]

    # What has tripped

    def likely_tripped(
        self, fault: Fault, dead_faults: Places, normal: Flags | None
    ) -> tuple[list[int], bool]:
        """Return the devices that have cut one of the dead faults off, and whether that is certain."""
        grid = self._grid
        devices = self._could_feed(fault, self._suspects)
        if normal is not None and (off_normal := [each for each in devices if not normal[each]]):
            return self._nearest_to_a_source(off_normal, fault)
        among = self._suspects if normal is None else self._suspects & ~normal
        for series in self._in_series(fault, among):
            if normal is not None or not devices:
                return series, normal is not None
            if self._explains_more(series, dead_faults):
                return series, False
        # An open point may have been closed for an earlier fault, unless it is locked.
        if normal is not None:
            devices = [each for each in devices if not self._switchgear.locked[each]]
        interrupting = [each for each in devices if self._keeps_buses_dark(each)]
        if interrupting:
            devices, is_certain = self._nearest_to_a_source(interrupting, fault)
            return devices, is_certain and normal is None
        # Nobody has lost supply, so it ran in parallel, unless it was open all along.
        is_transformer = not fault.at_bus and bool(grid.edges.is_transformer[fault.position])
        in_parallel = [
            each for each in devices if is_transformer or self._protection.is_stated[each]
        ]
        return ([], True) if normal is not None else (in_parallel, is_transformer)

    def _nearest_to_a_source(self, devices: list[int], fault: Fault) -> tuple[list[int], bool]:
        """Return the device that is likeliest to have fed a fault, and whether that is certain.

        All count around a branch alone, or around a transformer with its bays.
        """
        grid = self._grid
        region = self._zones.around(places_of(grid, [fault]))
        is_transformer = not fault.at_bus and grid.edges.is_transformer[fault.position]
        has_load = self._switchgear.has_power[region.buses].any()
        if len(devices) == 1 or not region.buses.any() or (is_transformer and not has_load):
            return devices, True
        supply = SupplyTree.of(grid, self._open)

        def steps_from_source(device: int) -> int:
            ends = grid.edges.ends[grid.switches.edge[device]]
            return max(len(supply.way_to_source(bus)) for bus in ends.tolist())

        return [min(devices, key=steps_from_source)], False

    def _could_feed(self, fault: Fault, among: Flags) -> list[int]:
        """Return those of these open switches that would each bring voltage to a dead fault."""
        place = places_of(self._grid, [fault])
        found = []
        for switch in np.flatnonzero(
            among & self._open & self._at(self._zones.around(place))
        ).tolist():
            checkpoint()
            if topology.live_places(self._grid, self._closed([switch])) & place:
                found.append(switch)
        return found

    def _in_series(self, fault: Fault, among: Flags) -> Iterator[list[int]]:
        """Yield each run of these open switches that parts a fault from a source, shortest first."""
        grid = self._grid
        place = places_of(grid, [fault])
        untried = among & self._open
        runs: deque[list[int]] = deque([[]])
        while runs:
            checkpoint()
            run = runs.popleft()
            zones = topology.zones_of(grid, self._closed(run)) if run else self._zones
            region = zones.around(place)
            if not region & self.energised:
                at_border = untried & grid.switches.at(region.border(grid.edges.ends))
                untried &= ~at_border
                runs.extend([*run, switch] for switch in np.flatnonzero(at_border).tolist())
            elif len(run) > 1:
                yield run

    def _explains_more(self, series: list[int], dead_faults: Places) -> bool:
        """Return whether devices in series have load between them that is dark for no other reason."""
        grid = self._grid
        between = topology.fed_buses(grid, self._closed(series[1:])) & ~self.energised.buses
        at_faults = self._zones.around(dead_faults).buses
        return bool(self._switchgear.has_power[between].any() and not at_faults[between].any())

    def _keeps_buses_dark(self, device: int) -> bool:
        fed = topology.fed_buses(self._grid, self._closed([device]))
        return bool((fed != self.energised.buses).any())

    def check_tripped(self, tripped: Sequence[int], faults: Sequence[Fault]) -> None:
        """Refuse a device that is said to have tripped, but is closed or protects no fault."""
        ids = self._grid.switches.index.ids
        if closed := [ids[device] for device in tripped if not self._open[device]]:
            raise InputError(
                f"`tripped`: {listed(closed)} is closed in the network. Give the network as it is "
                "now, or leave `tripped` out to have the trip worked out."
            )
        places = places_of(self._grid, faults)
        dead = [fault for fault in faults if not places_of(self._grid, [fault]) & self.energised]
        for device in tripped:
            if not dead:
                self._refuse(device, faults, "a source still reaches that with it open")
            if not self._could_have_tripped(device, dead):
                self._refuse(device, faults, "it is no breaker, recloser or fuse")
            others = self._open & self._protection.trips
            others[list(tripped)] = True
            others[device] = False
            if not self._lies_before(device, places & ~self.energised, others):
                self._refuse(device, faults, "it does not lie between a source and that")

    def _refuse(self, device: int, faults: Sequence[Fault], reason: str) -> NoReturn:
        raise InputError(
            f"`tripped`: {quoted(self._grid.switches.index.ids[device])} does not protect the fault "
            f"at {listed([fault.id for fault in faults])}: {reason}."
        )

    def _could_have_tripped(self, device: int, dead: Sequence[Fault]) -> bool:
        """A switch of no stated kind could, where no protective one explains a dead fault."""
        if self._protection.trips[device]:
            return True
        is_unstated = self._switchgear.kind[device] == DEVICE_UNSPECIFIED
        return is_unstated and not all(
            self._could_feed(each, self._protection.trips) for each in dead
        )

    def _lies_before(self, device: int, faults: Places, others: Flags) -> bool:
        """Return whether a device has the dead faults on one side, and a source on the other.

        The `others` that may have tripped, and the switches that isolate the faults, may be in between.
        """
        grid = self._grid
        ends = grid.edges.ends
        between = self._at(self._isolator.zones.around(faults))
        between |= others
        between[device] = False
        is_cut = topology.cut_counts(grid, self._closed(between)) > 0
        size = len(grid.buses.index)
        dead_side = Zones.of(size, ends, is_cut | self.energised.border(ends)).around(faults)

        is_cut = topology.cut_counts(grid, self._closed(others)) > 0
        is_cut |= self._zones.around(faults).border(ends)
        live_side = Zones.of(size, ends, is_cut).around(topology.source_places(grid))
        return bool(self._at(dead_side)[device] and self._at(live_side)[device])

    # What is normal

    def borders_dark_buses(self, faults: Places) -> bool:
        """Return whether these dead faults are next to a bus in service that has no supply."""
        grid = self._grid
        region = self._zones.around(faults)
        near = region.buses.copy()
        near[grid.edges.ends[region.edges | region.buses[grid.edges.ends].any(axis=1)]] = True
        return bool((near & grid.buses.live & ~self.energised.buses).any())

    def feeding_all(self, before: Flags, faults: Places) -> Flags:
        """Return a state with just enough closed to feed every bus that switching can reach.

        Switches at the faults are closed first, and then protective ones.
        """
        grid = self._grid
        switchgear = self._switchgear.in_state(before)
        closed = topology.closed_edges(grid, before)
        island = topology.components(len(grid.buses.index), topology.rooted_ends(grid)[closed])
        fed_island = int(island[grid.buses.is_source.argmax()])
        island[grid.buses.is_source] = fed_island
        sides = island[grid.edges.ends]

        preference = np.zeros(len(grid.edges), int)
        preference[grid.switches.edge[before & self._protection.trips]] = -1
        preference[grid.switches.edge[self._at(self._isolator.zones.around(faults))]] = -2
        ties = np.flatnonzero(~closed & (sides[:, 0] != sides[:, 1]))
        joined = DisjointSet([fed_island, *sides[ties].ravel().tolist()])
        chosen = []
        for tie in ties[np.argsort(preference[ties], kind="stable")].tolist():
            is_free = not switchgear.locked[switchgear.stored_open(tie)].any()
            if (
                is_free
                and not grid.edges.dead_end[tie].any()
                and joined.merge(*sides[tie].tolist())
            ):
                chosen.append(tie)
        needed = [tie for tie in chosen if joined.connected(int(sides[tie, 0]), fed_island)]
        return before & ~np.isin(grid.switches.edge, needed)

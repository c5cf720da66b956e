"""What a fault takes with it, and what is left to switch."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from feederforge.v1.network_pb2 import Network
from feederforge_services.base.arrays import Flags, Floats, Ints, column, flags, optional
from feederforge_services.base.errors import InputError, listed, quoted
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid
from feederforge_services.reconfiguration.methods.restoration import Area
from feederforge_services.reconfiguration.switchgear import Switchgear


def weighted_load(network: Network, grid: Grid) -> Floats:
    """Each bus's kW times their priority."""
    loads, buses = network.loads, grid.buses
    weights = (
        np.maximum(column(loads, "p_kw"), 0)
        * optional(loads, "priority", 1)
        * ~flags(loads, "out_of_service")
    )
    return (
        np.bincount(buses.index.follow(loads, "loads", "bus"), weights, len(buses.index))
        * buses.live
    )


def locate(grid: Grid, ids: Sequence[str]) -> list[int]:
    """Faults as vertices: buses, and then edges."""
    buses, branches = grid.buses.index, grid.edges.branches
    unknown = [id_ for id_ in ids if id_ not in branches.position and id_ not in buses.position]
    if unknown:
        example = f" Its ids look like {quoted((branches.ids or buses.ids)[0])}."
        raise InputError(f"faults: the network has no branch or bus {listed(unknown)}.{example}")
    return [
        len(buses) + branches.position[i] if i in branches.position else buses.position[i]
        for i in ids
    ]


@dataclass(frozen=True)
class Isolation:
    buses: Flags  # inside the zone
    edges: Flags  # inside it, or at its border: they stay open
    switches: list[int]  # to open


class Isolator:
    """Finds the nearest switches around faults. Any that is not locked will do: the zone is dead."""

    def __init__(self, gear: Switchgear, locked: Flags) -> None:
        self._gear, self._locked, grid = gear, locked, gear.grid
        self._cut = topology.cut_counts(grid, grid.switches.open) > 0
        parts = self._cut.copy()
        switch, end = np.nonzero(grid.switches.cuts & ~locked[:, None])
        parts[grid.switches.edge[switch], end] = True
        edge, end = np.nonzero(~parts)
        size = len(grid.buses.index)
        self.zone = topology.components(
            size + len(parts), np.column_stack([size + edge, grid.edges.ends[edge, end]])
        )

    def isolate(self, faults: list[int]) -> Isolation:
        gear, grid = self._gear, self._gear.grid
        buses, edges = np.split(np.isin(self.zone, self.zone[faults]), [len(grid.buses.index)])
        at_zone, state = buses[grid.edges.ends], grid.switches.open.copy()
        touched = edges | at_zone.any(axis=1)
        for edge in np.flatnonzero(touched).tolist():
            inside = edges[edge] or at_zone[edge].all()
            own = [switch for switch in gear.on_edge.get(edge, ()) if not self._locked[switch]]
            cut = self._cut[edge].copy()
            # A branch in the zone is parted from the healthy buses. A healthy one need only be open.
            for end in np.flatnonzero(~at_zone[edge] if inside else at_zone[edge]):
                if not (cut[end] if inside else cut.any()):
                    switch = next(switch for switch in own if grid.switches.cuts[switch, end])
                    state[switch] = True
                    cut |= grid.switches.cuts[switch]
        return Isolation(buses, touched, np.flatnonzero(state != grid.switches.open).tolist())


@dataclass(frozen=True)
class Outage:
    area: Area
    isolated: Flags  # the open switches once the fault is isolated
    toggles: list[list[int]]  # for each of the area's edges, the switches that change it
    block: Ints  # per bus; -1 if it is out of reach
    healthy: Flags  # per bus
    kept: Flags  # per grid edge

    @classmethod
    def of(
        cls,
        gear: Switchgear,
        isolation: Isolation,
        fed_before: Flags,
        weights: Floats,
        max_operations: int,
    ) -> "Outage":
        """The gear's grid has no source inside the zone."""
        grid, size = gear.grid, len(fed_before)
        isolated = grid.switches.open.copy()
        isolated[isolation.switches] = True
        healthy, usable = topology.fed_buses(grid, isolated), fed_before & ~isolation.buses
        ends, closed = topology.rooted_ends(grid), topology.closed_edges(grid, isolated)
        inside = usable[grid.edges.ends].all(axis=1) & ~isolation.edges
        # Only the parts that hold a dark bus matter, since ideal sources shield the others.
        apart = grid.buses.is_source[grid.edges.ends]
        part = topology.components(size, grid.edges.ends[inside & ~apart.any(axis=1)])
        relevant = inside & np.isin(part[grid.edges.ends], part[usable & ~healthy]).any(axis=1)
        looped = closed & inside
        looped[looped] = topology.on_loops(size, ends[looped])  # stored loops stay as they are

        changes = {}
        for edge in np.flatnonzero(relevant & ~looped).tolist():
            if closed[edge]:
                openers = gear.openers(edge, dead=not healthy[grid.edges.ends[edge, 0]])
                changes[edge] = sorted(
                    openers, key=lambda s: healthy[ends[edge, 0]] and not gear.breaks_load[s]
                )[:1]
            elif gear.can_close(edge):
                changes[edge] = gear.stored_open(edge)
        edges = [edge for edge, own in changes.items() if own]
        kept = closed & inside
        kept[edges] = False
        label = topology.components(size, ends[kept])
        root = label[grid.buses.is_source.argmax()]
        label[grid.buses.is_source] = root
        label = np.where(label == root, -1, label)
        block = np.full(size, -1)
        block[usable] = np.unique(label[usable], return_inverse=True)[1]
        count = block.max() + 1
        area = Area(
            ends=[(a, b) for a, b in block[grid.edges.ends[edges]].tolist()],
            closed=closed[edges].tolist(),
            operations=[len(changes[edge]) for edge in edges],
            manual=[int((~grid.switches.remote[changes[edge]]).sum()) for edge in edges],
            weight=np.bincount(block[usable], (weights * ~healthy)[usable], count).tolist(),
            healthy=(np.bincount(block[usable], healthy[usable], count) > 0).tolist(),
            max_operations=max_operations,
        )
        return cls(area, isolated, [changes[edge] for edge in edges], block, healthy, kept)

    def toggled(self, plan: frozenset[int]) -> list[int]:
        return [switch for edge in plan for switch in self.toggles[edge]]

    def state(self, plan: frozenset[int]) -> Flags:
        state = self.isolated.copy()
        state[self.toggled(plan)] ^= True
        return state

"""One state of a network as a graph whose links are the places where devices sit.

The vertices are the edges, then the buses, and last the supply behind all sources. A link joins an
edge to the bus at one of its ends, or a source's bus to the supply.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from feederforge.v1 import network_pb2 as pb
from feederforge_services.base.arrays import Flags, Ints
from feederforge_services.evaluator.reliability.zone_tree import ZoneTree
from feederforge_services.network import topology
from feederforge_services.network.devices import PROTECTIVE
from feederforge_services.network.grid import Grid


@dataclass(frozen=True)
class DeviceGraph:
    """The arrays have an entry for each link."""

    size: int  # the number of vertices
    edges: slice  # their vertices
    buses: slice
    links: Ints  # (links, 2) vertices
    device: Ints  # a source trips as a breaker does, and is closed again by hand
    closed: Flags
    closes_by_hand: Flags  # it is open, and its whole edge can be closed
    closes_remotely: Flags  # likewise, by remote switches alone
    opens_remotely: Flags  # it is closed, and its device is a remote switch

    @classmethod
    def of(cls, grid: Grid, open_switches: Flags, devices: Ints) -> Self:
        """Build the graph. `devices` has the Device at each end of each edge."""
        switches = grid.switches
        edge_count = len(grid.edges)
        supply = edge_count + len(grid.buses.index)
        sources = edge_count + np.flatnonzero(grid.buses.is_source)
        at_ends = np.column_stack(
            [np.repeat(np.arange(edge_count), 2), edge_count + grid.edges.ends.ravel()]
        )
        at_sources = np.column_stack([sources, np.full_like(sources, supply)])

        def by_link(by_end: np.ndarray, of_sources: int) -> np.ndarray:
            return np.append(by_end, np.full(len(sources), of_sources, by_end.dtype))

        is_open = topology.cut_counts(grid, open_switches) > 0
        is_remote = switches.remote & ~switches.locked
        closes_by_hand = topology.closed_edges(grid, open_switches & switches.locked)
        closes_remotely = topology.closed_edges(grid, open_switches & ~is_remote)
        has_remote_switch = np.zeros_like(is_open)
        np.logical_or.at(has_remote_switch, switches.edge[is_remote], switches.cuts[is_remote])
        opens_remotely = has_remote_switch & ~is_open & (devices > pb.DEVICE_NONE)
        return cls(
            size=supply + 1,
            edges=slice(0, edge_count),
            buses=slice(edge_count, supply),
            links=np.concatenate([at_ends, at_sources]),
            device=by_link(devices, pb.DEVICE_BREAKER),
            closed=by_link(~is_open, True),
            closes_by_hand=by_link(is_open & closes_by_hand[:, None], False),
            closes_remotely=by_link(is_open & closes_remotely[:, None], False),
            opens_remotely=by_link(opens_remotely, False),
        )

    @property
    def resets_remotely(self) -> Flags:
        """Which links can be closed from the control room, once they have tripped."""
        is_remote_breaker = (self.device == pb.DEVICE_BREAKER) & self.opens_remotely
        return np.asarray(is_remote_breaker | (self.closed & (self.device == pb.DEVICE_RECLOSER)))

    def protection_zones(self) -> ZoneTree:
        """Return the zones that tell whom a fault interrupts."""
        return self._zones(self.closed, np.isin(self.device, PROTECTIVE))

    def breaker_zones(self) -> ZoneTree:
        """Return the zones that tell whom a fault interrupts if no fuse blows."""
        is_breaker = np.isin(self.device, (pb.DEVICE_BREAKER, pb.DEVICE_RECLOSER))
        return self._zones(self.closed, is_breaker)

    def isolation_zones(self) -> ZoneTree:
        """Return the zones that tell whom no switching can feed until a fault is repaired."""
        is_boundary = (self.device > pb.DEVICE_NONE) | ~self.closed
        return self._zones(self.closed | self.closes_by_hand, is_boundary)

    def _zones(self, conducts: Flags, is_boundary: Flags) -> ZoneTree:
        return ZoneTree(self.size, self.links[conducts], is_boundary[conducts])

"""Zones: the buses and branches that are joined, if some ends of branches are cut.

A branch counts as a place of its own here, since one that is open at one end is still joined to the
bus at its other.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from feederforge_services.base.arrays import Flags, Ints


@dataclass(frozen=True)
class Places:
    """Some buses and edges."""

    buses: Flags
    edges: Flags

    def __bool__(self) -> bool:
        return bool(self.buses.any() or self.edges.any())

    def __or__(self, other: "Places") -> "Places":
        return Places(self.buses | other.buses, self.edges | other.edges)

    def __and__(self, other: "Places") -> "Places":
        return Places(self.buses & other.buses, self.edges & other.edges)

    def __invert__(self) -> "Places":
        return Places(~self.buses, ~self.edges)

    def border(self, ends: Ints) -> Flags:
        """Return the ends of edges that have one of these places on one side only."""
        return np.asarray(self.edges[:, None] != self.buses[ends])

    def touching(self, ends: Ints) -> Flags:
        """Return the ends of edges that have one of these places on either side, or on both."""
        return np.asarray(self.edges[:, None] | self.buses[ends])


@dataclass(frozen=True)
class Zones:
    """Numbers the buses and the edges, so that those which are joined share a number."""

    of_bus: Ints
    of_edge: Ints

    @classmethod
    def of(cls, bus_count: int, ends: Ints, is_cut: Flags) -> Self:
        """`is_cut` says, for each end of each edge, whether it is parted from its bus."""
        edge, end = np.nonzero(~is_cut)
        size = bus_count + len(ends)
        joints = coo_array((np.ones(len(edge)), (bus_count + edge, ends[edge, end])), (size, size))
        numbers = connected_components(joints, directed=False)[1]
        return cls(numbers[:bus_count], numbers[bus_count:])

    def around(self, places: Places) -> Places:
        """Return all that is in a zone with one of these places."""
        chosen = np.zeros(len(self.of_bus) + len(self.of_edge), bool)
        chosen[self.of_bus[places.buses]] = True
        chosen[self.of_edge[places.edges]] = True
        return Places(chosen[self.of_bus], chosen[self.of_edge])

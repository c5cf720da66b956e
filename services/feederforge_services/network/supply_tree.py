"""The way from each bus to its source, in one state of the switches."""

from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order

from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid


class SupplyTree:
    """Each bus's parent and the edge to it. In a mesh, those of one shortest way to a source.

    The arrays have an entry for each bus, which is -1 at a source and where the bus is unfed.
    """

    def __init__(self, ends: Ints, closed: Flags, is_source: Flags) -> None:
        """`ends` has the two buses of each edge, and `closed` says which edges conduct."""
        size, edges = len(is_source), np.flatnonzero(closed)
        sources = np.flatnonzero(is_source)
        behind_sources = size  # one more vertex, from which the walk starts
        first = np.append(ends[edges, 0], sources)
        second = np.append(ends[edges, 1], np.full(len(sources), behind_sources))
        graph = coo_array((np.ones(len(first)), (first, second)), (size + 1, size + 1))
        order, parent = breadth_first_order(graph, behind_sources, directed=False)

        self.order: Ints = order[1:].astype(np.int64)  # the fed buses, each after its parent
        self.fed: Flags = parent[:size] >= 0
        self.parent: Ints = np.where(self.fed & ~is_source, parent[:size], -1).astype(np.int64)
        self.edge: Ints = np.full(size, -1)
        self.direction: Floats = np.zeros(size)  # 1 if the bus is at its edge's to end, else -1
        for end, direction in enumerate((-1, 1)):
            feeding = edges[self.parent[ends[edges, end]] == ends[edges, 1 - end]]
            self.edge[ends[feeding, end]] = feeding
            self.direction[ends[feeding, end]] = direction

    @classmethod
    def of(cls, grid: Grid, open_switches: Flags) -> Self:
        closed = topology.closed_edges(grid, open_switches)
        return cls(grid.edges.ends, closed, grid.buses.is_source)

    def sum_beyond(self, values: np.ndarray) -> np.ndarray:
        """Return, for each bus, the sum over it and all that it feeds."""
        sums, parent = [*values.tolist(), 0], self._parents  # the last entry stands for bus -1
        for bus in reversed(self.order.tolist()):
            sums[parent[bus]] += sums[bus]
        return np.array(sums[:-1])

    def sum_from_source(self, values: np.ndarray) -> np.ndarray:
        """Return, for each bus, the sum over it and all that feed it."""
        sums, parent = [*values.tolist(), 0], self._parents
        for bus in self.order.tolist():
            sums[bus] += sums[parent[bus]]
        return np.array(sums[:-1])

    def way_to_source(self, bus: int) -> list[int]:
        """Return the buses from a fed bus to its source, both included."""
        way = [bus]
        while (parent := self._parents[way[-1]]) >= 0:
            way.append(parent)
        return way

    def loop_between(self, first: int, second: int) -> list[int]:
        """Return the edges of the loop that a tie between two fed buses would close, sorted.

        A path between two sources counts as a loop.
        """
        apart = set(self.way_to_source(first)) ^ set(self.way_to_source(second))
        return sorted(edge for edge in self.edge[list(apart)].tolist() if edge >= 0)

    @cached_property
    def _parents(self) -> list[int]:
        return self.parent.tolist()

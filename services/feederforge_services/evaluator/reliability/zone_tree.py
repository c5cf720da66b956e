"""Which vertices of a graph lose supply when a zone is taken out, for every zone at once.

A zone lies beyond another if every way from it to the supply leads through that one. This orders
the zones as a tree, even where the graph has loops, and one depth-first walk finds the tree.
"""

from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.base.pacing import paced
from feederforge_services.network import topology


class ZoneTree:
    """A graph's zones, each with all that lies beyond it. The last vertex is the supply.

    Zones are numbered so that those beyond one follow it without a gap. Zone 0 is the supply's.
    All vertices that the supply does not reach share the last number, and nothing cuts them off.
    """

    def __init__(self, size: int, links: Ints, is_boundary: Flags) -> None:
        """`links` are pairs of vertices. Those of the supply must be boundaries."""
        label = topology.components(size, links[~is_boundary])
        count = int(label.max()) + 1
        walk = _walk(count, label[links[is_boundary]], root=int(label[-1]))
        before = _zones_before(walk)
        number, stop = _numbers(walk.order, before)

        self._unreached = len(walk.order)
        self._before = [0] * self._unreached  # the nearest zone that each lies beyond
        for zone in paced(walk.order):
            self._before[number[zone]] = number[before[zone]]
        self.zone: Ints = np.array(number)[label]  # of each vertex
        self.stop: Ints = np.array(stop)[label]  # the first zone that is not beyond the vertex's
        self.reached: Flags = self.zone < self._unreached

    def cuts_off(self, faults: Ints | int, vertices: Ints) -> Flags:
        """Return, pair by pair, whether a vertex is in a fault's zone or beyond it."""
        zone = self.zone[vertices]
        return np.asarray((self.zone[faults] <= zone) & (zone < self.stop[faults]))

    def sum_beyond(self, values: Floats) -> Floats:
        """Return, for each vertex, the sum over the vertices that its fault cuts off."""
        sums = self._sum_by_zone(values)
        for zone in paced(range(self._unreached - 1, 0, -1)):
            sums[self._before[zone]] += sums[zone]
        return np.array(sums)[self.zone]

    def sum_before(self, values: Floats) -> Floats:
        """Return, for each vertex, the sum over the vertices whose faults cut it off."""
        sums = self._sum_by_zone(values)
        for zone in paced(range(1, self._unreached)):
            sums[zone] += sums[self._before[zone]]
        return np.array(sums)[self.zone]

    def has_infeed(self, links: Ints) -> Flags:
        """Return, for each vertex, whether one of these links feeds its zone.

        A link does if its other end keeps its supply without the zone.
        """
        has_one = np.zeros(self._unreached + 1, bool)
        for near, far in (links.T, links.T[::-1]):
            feeds = self.reached[far] & ~self.cuts_off(near, far)
            has_one[self.zone[near[feeds]]] = True
        return has_one[self.zone]

    def _sum_by_zone(self, values: Floats) -> list[float]:
        sums = np.bincount(self.zone, values * self.reached, self._unreached + 1)
        return list(sums.tolist())


class _Walk(NamedTuple):
    """A depth-first walk."""

    order: list[int]  # the zones, as it reached them
    parent: list[int]  # the zone that it came from
    arrival: list[int]  # the zone's place in the order, or -1
    reach: list[int]  # the earliest arrival that the zone's subtree links to


def _walk(count: int, links: Ints, root: int) -> _Walk:
    """Walk the graph of zones from its root."""
    near = links.ravel()
    by_zone = np.argsort(near, kind="stable")
    neighbours = links[:, ::-1].ravel()[by_zone].tolist()
    bounds = np.searchsorted(near[by_zone], np.arange(count + 1)).tolist()
    next_neighbour = bounds[:-1]

    order = [root]
    parent = [root] * count
    arrival = [-1] * count
    arrival[root] = 0
    reach = [0] * count
    here = root
    for _ in paced(range(len(neighbours) + count)):  # a step tries a neighbour, or leaves a zone
        if next_neighbour[here] < bounds[here + 1]:
            there = neighbours[next_neighbour[here]]
            next_neighbour[here] += 1
            if arrival[there] < 0:
                arrival[there] = reach[there] = len(order)
                order.append(there)
                parent[there] = here
                here = there
            else:
                reach[here] = min(reach[here], arrival[there])
        elif here == root:
            break
        else:
            reach[parent[here]] = min(reach[parent[here]], reach[here])
            here = parent[here]
    return _Walk(order, parent, arrival, reach)


def _zones_before(walk: _Walk) -> list[int]:
    """Return, for each zone, the nearest one on all its ways to the root."""
    before = list(walk.parent)
    for zone in paced(walk.order):
        parent = walk.parent[zone]
        if walk.reach[zone] < walk.arrival[parent]:  # a loop leads round the parent
            before[zone] = before[parent]
    return before


def _numbers(order: list[int], before: list[int]) -> tuple[list[int], list[int]]:
    """Return each zone's number, and the number after the last of the zones beyond it."""
    size = [1] * len(before)
    for zone in paced(order[:0:-1]):
        size[before[zone]] += size[zone]
    number = [len(order)] * len(before)
    stop = [len(order)] * len(before)
    number[order[0]] = 0
    stop[order[0]] = 1
    for zone in paced(order[1:]):
        number[zone] = stop[before[zone]]
        stop[zone] = number[zone] + 1
        stop[before[zone]] += size[zone]
    return number, stop

"""Finds the load that remote switches alone bring back after each fault.

All faults in a protection zone trip the same devices, and so darken the same area. Each such area
is studied once, as a graph of its own in which all that is still fed counts as the supply.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from feederforge_services.base import clock
from feederforge_services.base.arrays import Flags, Ints
from feederforge_services.evaluator.reliability.device_graph import DeviceGraph
from feederforge_services.evaluator.reliability.zone_tree import ZoneTree
from feederforge_services.network import topology


class DarkArea(NamedTuple):
    """What the faults of one protection zone interrupt.

    Remote switching brings back the vertices that `zones` reaches and the fault does not cut off.
    """

    vertices: Ints  # of the whole graph, in rising order. They are the first vertices of `zones`.
    faults: Ints  # positions in `vertices`
    zones: ZoneTree  # bounded by remote switches


def dark_areas(graph: DeviceGraph, protection: ZoneTree, fails: Flags) -> Iterator[DarkArea]:
    """Yield the area of each protection zone that can fail, if it has a remote switch."""
    links = _RemoteLinks(graph, protection)
    by_zone = np.argsort(protection.zone, kind="stable")
    sorted_zones = protection.zone[by_zone]

    remote_ends = np.bincount(graph.links[graph.opens_remotely].ravel(), minlength=graph.size)
    candidates = np.flatnonzero(fails & (protection.sum_beyond(remote_ends) > 0))
    _, one_of_each_zone = np.unique(protection.zone[candidates], return_index=True)
    for fault in candidates[one_of_each_zone].tolist():
        clock.checkpoint()
        zone = protection.zone[fault]
        first, last = np.searchsorted(sorted_zones, [zone, protection.stop[fault]])
        vertices = np.sort(by_zone[first:last])
        faults = np.flatnonzero(fails[vertices] & (protection.zone[vertices] == zone))
        yield DarkArea(vertices, faults, links.zones_after(fault, vertices))


class _RemoteLinks:
    """The links that conduct or can be closed remotely, each as seen from its fed ends.

    A transfer may lead through what has no supply in this state, such as a tie that is open at both
    ends. Each connected piece of that is an island.
    """

    def __init__(self, graph: DeviceGraph, protection: ZoneTree) -> None:
        self._protection = protection
        fed = protection.reached
        usable = np.flatnonzero(graph.closed | graph.closes_remotely)
        ends = graph.links[usable]
        self._island = topology.components(graph.size, ends[~fed[ends].any(axis=1)])

        near = ends.ravel()
        far = ends[:, ::-1].ravel()
        self._island_links = np.bincount(self._island[far[fed[near]]], minlength=graph.size)
        by_zone = np.argsort(protection.zone[near], kind="stable")
        link = np.repeat(usable, 2)[by_zone]
        self._near = near[by_zone]
        self._far = far[by_zone]
        self._near_zone = protection.zone[self._near]
        self._is_boundary = (graph.opens_remotely | graph.closes_remotely)[link]
        self._can_feed = (graph.resets_remotely | graph.closes_remotely)[link]

    def zones_after(self, fault: int, vertices: Ints) -> ZoneTree:
        """Return the zones of the area that a fault darkens, which has these vertices."""
        protection = self._protection
        zones = [protection.zone[fault], protection.stop[fault]]
        rows = slice(*np.searchsorted(self._near_zone, zones))
        near = np.searchsorted(vertices, self._near[rows])
        far = self._far[rows]
        stays_inside = protection.cuts_off(fault, far)
        to_island = ~protection.reached[far]
        to_supply = ~stays_inside & ~to_island & self._can_feed[rows]

        islands, island, links_from_area = np.unique(
            self._island[far[to_island]], return_inverse=True, return_counts=True
        )
        has_other_feed = self._island_links[islands] > links_from_area
        next_to_supply = np.append(near[to_supply], len(vertices) + np.flatnonzero(has_other_feed))
        supply = len(vertices) + len(islands)

        inner = np.column_stack([near[stays_inside], np.searchsorted(vertices, far[stays_inside])])
        links = np.concatenate(
            [
                inner,
                np.column_stack([near[to_island], len(vertices) + island]),
                np.column_stack([next_to_supply, np.full_like(next_to_supply, supply)]),
            ]
        )
        is_boundary = np.ones(len(links), bool)
        is_boundary[: len(inner)] = self._is_boundary[rows][stays_inside]
        return ZoneTree(supply + 1, links, is_boundary)

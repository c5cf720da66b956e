"""The straight routes that a search may use: all of them on a small site, and else the likely ones."""

from dataclasses import dataclass

import numpy as np

from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.network.topology import components
from feederforge_services.sites import neighbours
from feederforge_services.sites.forbidden_areas import Corners, ForbiddenAreas

ALL_PAIRS_UP_TO = 200  # nodes; beyond this, straight routes are thinned
ALL_PAIRS_WITH_CROSSINGS_UP_TO = 60
NEIGHBOURS = 14
FEWER_NEIGHBOURS_ABOVE = 30_000  # nodes
NEAREST_SUBSTATIONS = 10
MOST_LONG_ROUTES = 400_000  # of each kind: to substations, or out of a place that is shut in
MOST_WIDENINGS = 30
# How many corners stand in for detailed outlines. The next is tried if a load finds no way.
OUTLINE_CORNERS = (300, 3000, 20_000)


@dataclass(frozen=True)
class StraightRoutes:
    """Routes between nodes, which are the site's points and then `corners`."""

    corners: Floats
    pairs: Ints
    complete: bool  # whether they are all that the site allows
    cut_off: Flags  # per point: proven to have no way to a substation. Only if not complete.


def reached_nodes(size: int, ends: Ints, is_root: Flags) -> Flags:
    """Return the nodes that these routes join to a substation. `is_root` is per point."""
    label = components(size, ends)
    return np.isin(label, label[np.flatnonzero(is_root)])


@dataclass(frozen=True)
class StraightRouteFinder:
    """Chooses the straight routes of one site. Its arrays are per point."""

    xy: Floats
    is_root: Flags
    is_load: Flags
    given: Ints  # the ends of the given routes that are allowed
    areas: ForbiddenAreas
    limited: bool  # whether the search has limits, and so needs more than a shortest tree
    no_crossings: bool

    def find(self) -> StraightRoutes:
        """Return the routes. A load that they miss may have a way, unless it is `cut_off`."""
        for about in OUTLINE_CORNERS:
            routes = self._routes(self.areas.corners(about))
            if not self.areas.simplified:
                break
            reached = self._reached(len(self.xy) + len(routes.corners), routes.pairs)
            if not self._missed(reached, routes.cut_off).any():
                break
        return routes

    def _routes(self, corners: Corners) -> StraightRoutes:
        xy = np.concatenate([self.xy, corners.xy])
        cut_off = np.zeros(len(self.xy), bool)
        few = len(xy) <= (ALL_PAIRS_WITH_CROSSINGS_UP_TO if self.no_crossings else ALL_PAIRS_UP_TO)
        if few:
            pairs = np.column_stack(np.triu_indices(len(xy), 1))
        else:
            pairs = self._likely_pairs(xy, corners.sides + len(self.xy))
        pairs = self.areas.clear_pairs(xy, pairs)
        complete = few and not self.areas.simplified
        if self.areas and not complete:
            reached = self._reached(len(xy), pairs, with_given=False)
            if self._missed(reached, cut_off).any():
                cut_off = self._cut_off()
                pairs = self._with_views_of_corners(xy, pairs, self._missed(reached, cut_off))
                pairs = self._widened(xy, pairs, cut_off)
        return StraightRoutes(corners.xy, pairs, complete, cut_off)

    def _likely_pairs(self, xy: Floats, sides: Ints) -> Ints:
        """Return a triangulation, and each node's routes to its nearest substations and nodes."""
        nodes = np.arange(len(xy))
        substations = 1
        if self.limited and not self.no_crossings:
            substations = min(max(MOST_LONG_ROUTES // len(xy), 1), NEAREST_SUBSTATIONS)
        parts = [
            neighbours.triangulation(xy),
            neighbours.nearest(xy, nodes, np.flatnonzero(self.is_root), substations),
        ]
        if self.limited or len(sides):
            fewer = self.no_crossings or len(xy) > FEWER_NEIGHBOURS_ABOVE
            count = NEIGHBOURS // 2 if fewer else NEIGHBOURS
            parts += [sides, neighbours.nearest(xy, nodes, nodes, count + 1)]
        return neighbours.unique_pairs(np.concatenate(parts), len(xy))

    def _with_views_of_corners(self, xy: Floats, pairs: Ints, shut_in: Flags) -> Ints:
        """Add the routes from loads that are shut in to every corner that they can see."""
        corners = np.arange(len(self.xy), len(xy))
        loads = np.flatnonzero(shut_in)[: max(MOST_LONG_ROUTES // max(len(corners), 1), 1)]
        views = np.stack(np.meshgrid(loads, corners), axis=2).reshape(-1, 2)
        return self._with_clear(xy, pairs, views)

    def _widened(self, xy: Floats, pairs: Ints, cut_off: Flags) -> Ints:
        """Add routes between reached nodes and others, while that helps toward a missed load."""
        reached = self._reached(len(xy), pairs)
        for _ in range(MOST_WIDENINGS):
            if not self._missed(reached, cut_off).any():
                break
            fewer, more = sorted([np.flatnonzero(reached), np.flatnonzero(~reached)], key=len)
            across = neighbours.nearest(xy, fewer, more, max(MOST_LONG_ROUTES // len(fewer), 1))
            pairs = self._with_clear(xy, pairs, across)
            before = reached.sum()
            reached = self._reached(len(xy), pairs)
            if reached.sum() == before:
                break
        return pairs

    def _with_clear(self, xy: Floats, pairs: Ints, more: Ints) -> Ints:
        both = np.concatenate([pairs, self.areas.clear_pairs(xy, more)])
        return neighbours.unique_pairs(both, len(xy))

    def _cut_off(self) -> Flags:
        """Return the points whose enclosure has no substation, nor a given route toward one."""
        enclosure = self.areas.enclosures(self.xy)
        group = components(enclosure.max() + 1, enclosure[self.given])[enclosure]
        return ~np.isin(group, group[self.is_root])

    def _reached(self, size: int, pairs: Ints, with_given: bool = True) -> Flags:
        ends = np.concatenate([self.given, pairs]) if with_given else pairs
        return reached_nodes(size, ends, self.is_root)

    def _missed(self, reached: Flags, cut_off: Flags) -> Flags:
        """Return the loads that are not reached, although they may have a way."""
        return np.asarray(self.is_load & ~reached[: len(self.xy)] & ~cut_off)

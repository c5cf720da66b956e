"""Finds where streets meet, as a GIS does: at shared corners, at near ends, and at crossings."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import InputError
from feederforge_services.base.pacing import paced, slices
from feederforge_services.network.topology import components
from feederforge_services.sites.geometry import Plane
from feederforge_services.sites.map_systems import stacked

SAME_PLACE_METRES = 1e-4
QUERIED_PER_PIECE = 256
MOST_CROSSINGS = 500_000


class Street(NamedTuple):
    """A line on a map, and what the routes along it inherit."""

    corners: Floats  # (corners, 2)
    cost_factor: float
    existing: bool
    conductor: str
    level: str | None  # it meets the streets of this level that it crosses; with None, none


class StreetMap:
    """Streets, and the pairs of places at which they meet.

    The corners of all streets are numbered in one sequence, and a segment goes by its first corner.
    A place is a number on that scale: 7.25 is a quarter of the way from corner 7 to corner 8.
    """

    def __init__(self, streets: Sequence[Street], plane: Plane, snap_m: float) -> None:
        self._plane = plane
        self._snap_m = max(snap_m, SAME_PLACE_METRES)
        self.corners = stacked([street.corners for street in paced(streets)])
        self._xy = plane.metres(self.corners)
        counts = np.fromiter((len(street.corners) for street in paced(streets)), np.int64)
        self.street_of_corner = np.repeat(np.arange(len(streets)), counts)
        last = np.cumsum(counts) - 1
        self.ends = np.column_stack([last - counts + 1, last])  # corners, for each street

        self.segments = np.setdiff1d(np.arange(len(self.corners)), last)
        self._step_m = np.append(np.hypot(*np.diff(self._xy, axis=0).T), 0)  # to the next corner
        self._step_m[last] = 0
        self._along_m = np.cumsum(self._step_m) - self._step_m
        self.length_m = np.bincount(self.street_of_corner, self._step_m)
        self._shapes = self._segment_shapes()
        self._tree = shapely.STRtree(self._shapes)

        self._spot, shared = _shared_corners(self.corners)
        self._level = _level_numbers(streets)[self.street_of_corner]  # for each corner
        crossings = self._crossings()
        first, second = self._level[crossings.astype(np.int64)].T
        is_level = (first == second) & (first >= 0)
        self.repairs = np.concatenate([self._near_ends(), crossings[is_level]])  # no shared corners
        self.meetings = np.concatenate([shared, self.repairs])
        self.passes = crossings[~is_level & (crossings % 1 > 0).all(axis=1)]  # over or under

    def street_at(self, places: Floats) -> Ints:
        return self.street_of_corner[places.astype(np.int64)]

    def along_m(self, places: Floats) -> Floats:
        """Return a measure whose differences along one street are metres."""
        corner = places.astype(np.int64)
        return self._along_m[corner] + (places - corner) * self._step_m[corner]

    def coordinates(self, places: Floats) -> Floats:
        """Return places in the site's coordinates. A corner keeps the very ones that it has."""
        coordinates = self.corners[places.astype(np.int64)]
        between = places % 1 > 0
        coordinates[between] = self._plane.coordinates(self.metres(places[between]))
        return coordinates

    def networks(self) -> Ints:
        """Return a label for each street, shared by those that are connected."""
        return components(len(self.ends), self.street_at(self.meetings))

    def nearest(self, xy: Floats, among: Flags | None = None) -> tuple[Floats, Floats]:
        """Return the nearest place to each point on these streets, and its distance in metres."""
        segments = self.segments
        tree = self._tree
        if among is not None and not among.all():
            chosen = among[self.street_of_corner[segments]]
            segments = segments[chosen]
            tree = shapely.STRtree(self._shapes[chosen])
        nearest = np.empty(len(xy))
        for piece in slices(len(xy), QUERIED_PER_PIECE):
            point, found = tree.query_nearest(shapely.points(xy[piece]))
            places = self._feet(xy[piece][point], segments[found])
            order = np.lexsort((*self.metres(places).T, point))  # a tie goes by where, not by order
            nearest[piece] = places[order[np.unique(point[order], return_index=True)[1]]]
        return nearest, np.hypot(*(self.metres(nearest) - xy).T)

    def places_by_distance(self, point: Floats, among: Flags) -> Floats:
        """Return these streets' corners, and a point's foot on each segment, the nearest first."""
        segments = self.segments[among[self.street_of_corner[self.segments]]]
        places = np.unique(np.concatenate([self._feet(point, segments), segments, segments + 1]))
        return places[np.argsort(np.hypot(*(self.metres(places) - point).T), kind="stable")]

    def near_misses(self, within_m: float) -> tuple[Floats, Floats]:
        """Return the dead ends of streets that stop this near another, and each one's gap.

        A street that is itself no longer than that may well be a stub of the other.
        """
        long_ends = self.ends[self.length_m > 2 * within_m]
        dead_ends = np.setdiff1d(long_ends, self.meetings).astype(np.int64)
        gaps_m = np.full(len(dead_ends), np.inf)
        for piece in slices(len(dead_ends), QUERIED_PER_PIECE):
            points = shapely.points(self._xy[dead_ends[piece]])
            point, found = self._tree.query(points, "dwithin", within_m)
            own = self.street_of_corner[dead_ends[piece][point]]
            misses = own != self.street_of_corner[self.segments[found]]
            apart_m = shapely.distance(points[point[misses]], self._shapes[found[misses]])
            np.minimum.at(gaps_m, piece.start + point[misses], apart_m)
        is_near = np.isfinite(gaps_m)
        return dead_ends[is_near].astype(float), gaps_m[is_near]

    def _segment_shapes(self) -> np.ndarray:
        """Return each segment from its western end, so that its direction changes no distance."""
        pairs = np.stack([self._xy[self.segments], self._xy[self.segments + 1]], axis=1)
        east, north = (pairs[:, 1] - pairs[:, 0]).T
        backward = (east < 0) | ((east == 0) & (north < 0))
        pairs[backward] = pairs[backward, ::-1]
        return np.concatenate([shapely.linestrings(pairs[at]) for at in slices(len(pairs), 50_000)])

    def metres(self, places: Floats) -> Floats:
        """Return places on the plane."""
        corner = places.astype(np.int64)
        following = np.minimum(corner + 1, len(self._xy) - 1)
        share = (places - corner)[:, None]
        return self._xy[corner] + share * (self._xy[following] - self._xy[corner])

    def _feet(self, xy: Floats, segments: Ints, snap_m: float = SAME_PLACE_METRES) -> Floats:
        """Return the place on each segment that is nearest to its point."""
        start = self._xy[segments]
        toward = ((xy - start) * (self._xy[segments + 1] - start)).sum(axis=1)
        share = toward / np.maximum(self._step_m[segments] ** 2, 1e-300)
        return self._places(segments, np.clip(share, 0, 1), snap_m)

    def _places(self, segments: Ints, share: Floats, snap_m: float) -> Floats:
        """Return the places at these shares of segments, or a corner if one is this near."""
        near_corner = np.minimum(share, 1 - share) * self._step_m[segments] <= snap_m
        return segments + np.where(near_corner, share.round(), share)

    def _near_ends(self) -> Floats:
        """Return each end that stops on or near another street, with the nearest place there."""
        runs_on = np.bincount(self._spot)[self._spot] > 1  # for each corner
        is_end = np.isin(np.arange(len(self.corners)), self.ends)
        ends = self._ends_that_may_snap(runs_on)
        meetings = [np.empty((0, 2))]
        for piece in slices(len(ends), QUERIED_PER_PIECE):
            points = shapely.points(self._xy[ends[piece]])
            point, found = self._tree.query(points, "dwithin", self._snap_m)
            end = ends[piece][point]
            places = self._feet(self._xy[end], self.segments[found], self._snap_m)
            street = self.street_at(places)
            way_m = abs(self.along_m(places) - self._along_m[end])
            is_own_end = (street == self.street_of_corner[end]) & (way_m <= 3 * self._snap_m)

            # Where one piece of a bridge runs on into the next, it passes over the street below.
            corner = places.astype(np.int64)
            is_apart = (self._level[end] != self._level[corner]) | (self._level[end] < 0)
            passes = runs_on[end] & is_apart & ~(is_end[corner] & (places == corner))

            gap_m = np.hypot(*(self.metres(places) - self._xy[end]).T)
            order = np.lexsort((gap_m, street, end))
            order = order[~(is_own_end | passes)[order]]
            pairs = end[order] * len(self.ends) + street[order]
            nearest = order[np.unique(pairs, return_index=True)[1]]
            meetings.append(np.column_stack([end[nearest], places[nearest]]))

        found_ends, places = np.concatenate(meetings).T
        spots = self._spot[places.astype(np.int64)]
        is_shared = (places % 1 == 0) & (spots == self._spot[found_ends.astype(np.int64)])
        return np.column_stack([found_ends, places])[~is_shared]

    def _ends_that_may_snap(self, runs_on: Flags) -> Ints:
        """Return an end for each spot, but not within a chain of streets that are each very short.

        Such a chain would shrink to a point.
        """
        ends = self.ends.ravel()
        spot = self._spot[ends]
        is_short = np.repeat(self.length_m <= 2 * self._snap_m, 2)
        ends = ends[~(np.isin(spot, spot[is_short]) & runs_on[ends])]
        ends = ends[np.argsort(self._level[ends] < 0, kind="stable")]  # one on the ground is first
        return ends[np.unique(self._spot[ends], return_index=True)[1]]

    def _crossings(self) -> Floats:
        """Return both places of each crossing that is no shared corner."""
        meetings = [np.empty((0, 2))]
        for piece in slices(len(self.segments), QUERIED_PER_PIECE):
            queried, found = self._tree.query(self._shapes[piece])
            first = self.segments[piece][queried]
            second = self.segments[found]
            once = first + 1 < second  # and not a segment with the next
            meetings.append(self._crossing_places(first[once], second[once]))
            if sum(map(len, meetings)) > MOST_CROSSINGS:
                raise InputError(f"its lines cross each other over {MOST_CROSSINGS:,} times.")
        return np.unique(np.concatenate(meetings), axis=0)

    def _crossing_places(self, first: Ints, second: Ints) -> Floats:
        """Return both places where each pair of segments meets, for the pairs that newly do."""
        first_way = self._xy[first + 1] - self._xy[first]
        second_way = self._xy[second + 1] - self._xy[second]
        between = self._xy[second] - self._xy[first]
        with np.errstate(all="ignore"):  # parallel ones meet nowhere
            shares = np.column_stack([_cross(between, second_way), _cross(between, first_way)])
            shares /= _cross(first_way, second_way)[:, None]
        meet = ((shares >= -1e-9) & (shares <= 1 + 1e-9)).all(axis=1)
        segments = np.column_stack([first, second])[meet]
        places = self._places(segments, np.clip(shares[meet], 0, 1), SAME_PLACE_METRES)
        checkpoint()

        spots = self._spot[places.astype(np.int64)]
        is_shared = (places % 1 == 0).all(axis=1) & (spots[:, 0] == spots[:, 1])
        return places[~is_shared]


def _cross(first: Floats, second: Floats) -> Floats:
    return first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]


def _shared_corners(corners: Floats) -> tuple[Ints, Floats]:
    """Return a number for each corner's spot, and pairs of corners that are at the same one."""
    _, first, spot = np.unique(corners @ (1, 1j), return_index=True, return_inverse=True)
    later = np.flatnonzero(first[spot] != np.arange(len(corners)))
    return spot, np.column_stack([first[spot[later]], later]).astype(float)


def _level_numbers(streets: Sequence[Street]) -> Ints:
    numbers: dict[str | None, int] = {None: -1}
    levels = (numbers.setdefault(street.level, len(numbers)) for street in paced(streets))
    return np.fromiter(levels, np.int64)

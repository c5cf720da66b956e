"""The areas that no new line may enter, and the corners at which lines bend round them.

Every line is tested against the true outlines. Only the corners on offer are fewer where an
outline is very detailed: they are then those of a simpler outline, a little outside the true one.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import shapely

from feederforge.v1.site_pb2 import Area
from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import InputError
from feederforge_services.base.pacing import slices
from feederforge_services.network.topology import components
from feederforge_services.sites.geometry import Plane

TOUCH_METRES = 0.001  # a line this far inside an area only touches it
NEAR_METRES = 10 * TOUCH_METRES  # more than a touch at the sharpest corner

MOST_CORNERS = 250_000
ALL_CORNERS_UP_TO = 2000  # of all areas together
PLAIN_RING = 32  # corners; such a ring is never simplified
TILE_CORNERS = 2000
TESTS_PER_PIECE = 500_000  # if every shape is near every tile


class Corners(NamedTuple):
    """Places at which lines may bend."""

    xy: Floats
    sides: Ints  # the pairs of them that follow each other on an outline


def count_corners(areas: Sequence[Area]) -> int:
    return sum(len(ring.corners) for area in areas for ring in area.rings)


class ForbiddenAreas:
    """A site's forbidden areas on its plane, merged where they overlap."""

    def __init__(self, areas: Sequence[Area], plane: Plane) -> None:
        corners = count_corners(areas)
        if corners > MOST_CORNERS:
            raise InputError(
                f"`site.forbidden_areas` may have at most {MOST_CORNERS:,} corners in all, and "
                f"these have {corners:,}. Simplify their outlines."
            )
        self._is_detailed = corners > ALL_CORNERS_UP_TO
        shapes = np.array([_valid_shape(area, plane) for area in areas], object)
        merged = _merge_touching(shapes) if self._is_detailed else shapely.union_all(shapes)
        self._polygons = _polygons_in(merged)
        self._rings = shapely.get_rings(self._polygons)

        interiors = [_interior(tile) for polygon in self._polygons for tile in _tiles(polygon)]
        self._interiors = np.array(interiors, object)
        shapely.prepare(self._interiors)
        self._tree = shapely.STRtree(self._interiors)

    def __bool__(self) -> bool:
        """Whether there is any area."""
        return len(self._polygons) > 0

    def entered(self, shapes: np.ndarray) -> Flags:
        """Return whether each shape enters an area."""
        enters = np.zeros(len(shapes), bool)
        for piece in slices(len(shapes), TESTS_PER_PIECE // (len(self._interiors) + 100) + 1):
            shape, tile = self._tree.query(shapes[piece]) + np.array([[piece.start], [0]])
            enters[shape[shapely.intersects(self._interiors[tile], shapes[shape])]] = True
        return enters

    def clear_pairs(self, xy: Floats, pairs: Ints) -> Ints:
        """Return the pairs of places between which a straight line enters no area."""
        if not self:
            return pairs
        clear = np.empty(len(pairs), bool)
        for piece in slices(len(pairs), 50_000):
            clear[piece] = ~self.entered(shapely.linestrings(xy[pairs[piece]]))
        return pairs[clear]

    @property
    def simplified(self) -> bool:
        """Whether `corners` stands in for some of the true corners."""
        return bool(self._rings_to_simplify().any())

    def corners(self, about: int) -> Corners:
        """Return where lines may bend. Detailed outlines get `about` so many corners together."""
        if not self.simplified:
            return _corners_of(self._rings)
        detailed = self._rings_to_simplify()
        simpler = _outlines_beside(self._rings[detailed], about)
        xy, sides = _corners_of(np.concatenate([self._rings[~detailed], simpler]))
        outside = ~self.entered(shapely.points(xy))
        return Corners(xy[outside], (np.cumsum(outside) - 1)[sides[outside[sides].all(axis=1)]])

    def enclosures(self, xy: Floats) -> Ints:
        """Label places, such that no new line can lead from one label to another.

        0 is the open land. A hole in an area has a label if its wall is whole, and each place
        inside an area has one to itself. Places with one label need not be able to meet.
        """
        points = shapely.points(xy)
        places = shapely.STRtree(points)
        label = np.zeros(len(xy), np.int64)
        holes = sorted(self._walled_holes(), key=shapely.area, reverse=True)
        for number, hole in enumerate(holes, start=1):  # the innermost is written last
            checkpoint()
            label[places.query(hole, "dwithin", distance=NEAR_METRES)] = number
        inside = self.entered(points)
        label[inside] = len(holes) + 1 + np.arange(inside.sum())
        return label

    def _walled_holes(self) -> Iterator[shapely.Polygon]:
        """Yield the holes that no other ring of their area comes near."""
        for polygon in self._polygons:
            rings = shapely.get_rings(polygon)
            tree = shapely.STRtree(rings)
            for ring in rings[1:]:
                checkpoint()
                if len(tree.query(ring, "dwithin", distance=3 * NEAR_METRES)) == 1:
                    yield shapely.Polygon(ring)

    def _rings_to_simplify(self) -> Flags:
        if not self._is_detailed:
            return np.zeros(len(self._rings), bool)
        return np.asarray(shapely.get_num_coordinates(self._rings) - 1 > PLAIN_RING)


def _valid_shape(area: Area, plane: Plane) -> shapely.Geometry:
    checkpoint()
    outline, *holes = (plane.of_positions(ring.corners) for ring in area.rings)
    return shapely.make_valid(shapely.Polygon(outline, holes))


def _merge_touching(shapes: np.ndarray) -> np.ndarray:
    """Merge each group of shapes whose boxes touch, a few at a time."""
    tree = shapely.STRtree(shapes)
    group = np.arange(len(shapes))
    for piece in slices(len(shapes), 200):
        touching = tree.query(shapes[piece]).T + np.array([piece.start, 0])
        group = components(len(shapes), group[touching])[group]
    merged = []
    for number in np.unique(group):
        members = shapes[group == number]
        while len(members) > 1:
            fewer = [shapely.union_all(members[piece]) for piece in slices(len(members), 8)]
            members = np.array(fewer, object)
        merged.append(members[0])
    return np.array(merged, object)


def _polygons_in(shapes: shapely.Geometry | np.ndarray) -> np.ndarray:
    parts = shapely.get_parts(shapely.get_parts(shapes))
    return parts[shapely.area(parts) > 0]


def _tiles(polygon: shapely.Polygon) -> Iterator[shapely.Polygon]:
    """Cut a polygon into parts with few corners each. They overlap by more than a touch."""
    checkpoint()
    box = np.reshape(polygon.bounds, (2, 2))
    extent = box[1] - box[0]
    if shapely.get_num_coordinates(polygon) <= TILE_CORNERS or extent.max() < 1:
        yield polygon
        return
    axis = extent.argmax()
    middle = box[:, axis].mean()
    for edge, overlap in enumerate((-5 * NEAR_METRES, 5 * NEAR_METRES)):
        half = box + np.array([[-1], [1]])
        half[edge, axis] = middle + overlap
        for part in _polygons_in(shapely.intersection(polygon, shapely.box(*half.ravel()))):
            yield from _tiles(part)


def _interior(polygon: shapely.Polygon) -> shapely.Geometry:
    return shapely.buffer(polygon, -TOUCH_METRES, join_style="mitre")


def _corners_of(rings: np.ndarray) -> Corners:
    places = [np.empty((0, 2))]
    sides = [np.empty((0, 2), np.int64)]
    count = 0
    for ring in rings:
        places.append(shapely.get_coordinates(ring)[:-1])
        numbers = count + np.arange(len(places[-1]))
        sides.append(np.column_stack([numbers, np.roll(numbers, 1)]))
        count += len(numbers)
    return Corners(np.concatenate(places), np.concatenate(sides))


def _outlines_beside(rings: np.ndarray, about: int) -> np.ndarray:
    """Return rings with about so many corners that run on each side of these, clear of them."""
    stretches = [_stretches(ring) for ring in rings]
    everything = np.concatenate(stretches)
    allowed = about + 4 * len(everything)
    tolerance = shapely.length(rings).max() / 100
    while tolerance > NEAR_METRES:
        finer = _simplified(everything, tolerance / 2)
        if shapely.get_num_coordinates(finer).sum() > allowed:
            break
        tolerance /= 2

    bands = []
    for of_ring in stretches:
        line = shapely.LineString(shapely.get_coordinates(_simplified(of_ring, tolerance)))
        bands.append(shapely.buffer(line, 1.1 * tolerance, cap_style="square", join_style="mitre"))
    return np.asarray(shapely.get_rings(shapely.get_parts(bands)))


def _stretches(ring: shapely.LinearRing) -> np.ndarray:
    """Cut a ring into open lines that are quick to simplify."""
    xy = shapely.get_coordinates(ring)
    pieces = slices(len(xy) - 1, min(TILE_CORNERS, len(xy) // 2))
    return np.array([shapely.LineString(xy[each.start : each.stop + 1]) for each in pieces], object)


def _simplified(lines: np.ndarray, tolerance: float) -> np.ndarray:
    return np.concatenate(
        [
            shapely.simplify(lines[piece], tolerance, preserve_topology=False)
            for piece in slices(len(lines), 10)
        ]
    )

"""The independent check that new lines keep out of the forbidden areas, from the request's rings.

A line is cut wherever it meets an outline. Each stretch then lies inside an area, outside it or
along its edge, and a few places on the stretch tell which.
"""

from collections.abc import Sequence

import numpy as np
import shapely

from feederforge.v1.site_pb2 import Area
from feederforge_services.base.arrays import Floats
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.pacing import ITEMS_PER_CHECKPOINT, Pace, slices
from feederforge_services.sites.geometry import Plane

DEPTH_METRES = 0.01  # a line that is no further inside only touches, even at the sharpest corner
SHARES_OF_A_STRETCH = np.array([0.25, 0.5, 0.75])
SAFE_SEGMENTS = 20  # for a piece, if each is near every area
SQUARE = DEPTH_METRES * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])


def any_enters(segments: np.ndarray, areas: Sequence[Area], plane: Plane) -> bool:
    """Return whether any straight segment enters an area, or runs between two that adjoin."""
    polygons = _polygons(areas, plane)
    touching = _touching(segments, polygons)
    if not len(touching):
        return False
    sides = _sides(polygons)
    for segment in touching:
        checkpoint()
        if _any_is_deep_inside(_places_on_stretches(segment, sides), polygons):
            return True
    return False


def _polygons(areas: Sequence[Area], plane: Plane) -> shapely.STRtree:
    polygons = []
    for area in areas:
        checkpoint()
        outline, *holes = (plane.of_positions(ring.corners) for ring in area.rings)
        valid = shapely.make_valid(shapely.Polygon(outline, holes))
        polygons += [part for part in shapely.get_parts(shapely.get_parts(valid)) if part.area > 0]
    shapely.prepare(polygons)
    return shapely.STRtree(polygons)


def _touching(segments: np.ndarray, polygons: shapely.STRtree) -> np.ndarray:
    """Return the segments that have any place in common with a polygon."""
    touches = np.zeros(len(segments), bool)
    for piece in Pace(SAFE_SEGMENTS).slices(len(segments)):
        segment, polygon = polygons.query(segments[piece])
        segment += piece.start
        meets = shapely.intersects(polygons.geometries[polygon], segments[segment])
        touches[segment[meets]] = True
    return segments[touches]


def _sides(polygons: shapely.STRtree) -> shapely.STRtree:
    xy, ring = shapely.get_coordinates(shapely.get_rings(polygons.geometries), return_index=True)
    ends = np.stack([xy[:-1], xy[1:]], axis=1)[ring[:-1] == ring[1:]]
    pieces = slices(len(ends), ITEMS_PER_CHECKPOINT)
    return shapely.STRtree(np.concatenate([shapely.linestrings(ends[piece]) for piece in pieces]))


def _places_on_stretches(segment: shapely.LineString, sides: shapely.STRtree) -> Floats:
    start, end = shapely.get_coordinates(segment)
    met = sides.geometries[sides.query(segment, predicate="intersects")]
    meetings = shapely.get_coordinates(shapely.intersection(segment, met))
    length = np.hypot(*(end - start))
    cuts = np.unique([0, *np.hypot(*(meetings - start).T), length])
    along = (cuts[:-1, None] + np.diff(cuts)[:, None] * SHARES_OF_A_STRETCH).reshape(-1, 1)
    return np.asarray(start + along / length * (end - start))


def _any_is_deep_inside(places: Floats, polygons: shapely.STRtree) -> bool:
    """Return whether the polygons together cover a small square round any of the places."""
    squares = places[:, None] + SQUARE
    corners = shapely.points(squares.reshape(-1, 2))
    corner, polygon = polygons.query(corners)
    covered = np.zeros(len(corners), bool)
    covered[corner[shapely.intersects(polygons.geometries[polygon], corners[corner])]] = True
    # A narrow gap may still pass between the covered corners of a square.
    for square in shapely.polygons(squares[covered.reshape(-1, len(SQUARE)).all(axis=1)]):
        checkpoint()
        if shapely.union_all(polygons.geometries[polygons.query(square)]).covers(square):
            return True
    return False

"""The course of a route that is drawn on a map and names its two ends."""

import numpy as np
import shapely

from feederforge_services.base.arrays import Floats
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import InputError
from feederforge_services.base.pacing import paced
from feederforge_services.sites.geometry import Plane

MOST_PIECES = 5000  # of one route, that do not touch


def course(parts: list[Floats], ends: Floats, plane: Plane, snap_m: float) -> tuple[Floats, float]:
    """Return a route's bends from its first end to its second, and the widest gap in metres.

    Its parts may be drawn in any order and direction. A gap, between two of them or to an end, is
    bridged by a straight line, and what runs on beyond an end is left off.
    """
    ends_xy = plane.metres(ends)
    corners, widest_gap_m = parts[0], 0.0
    if len(parts) > 1:
        start, finish = sorted(ends_xy.tolist())  # whichever end the route calls its first
        corners, widest_gap_m = _chained(_pieces(parts), np.array([start, finish]), plane)

    xy = plane.metres(corners)
    along_m = np.append(0, np.cumsum(np.hypot(*np.diff(xy, axis=0).T)))
    from_m, to_m = (_foot_m(xy, along_m, end, snap_m) for end in ends_xy)
    feet = np.column_stack([np.interp([from_m, to_m], along_m, axis) for axis in xy.T])
    gaps_m = np.hypot(*(feet - ends_xy).T)

    between = corners[(along_m > min(from_m, to_m)) & (along_m < max(from_m, to_m))]
    first, last = (
        plane.coordinates(feet[[end]]) if gaps_m[end] > snap_m else corners[:0] for end in (0, 1)
    )
    bends = np.concatenate([first, between if from_m <= to_m else between[::-1], last])
    return bends, max(widest_gap_m, *gaps_m)


def _foot_m(xy: Floats, along_m: Floats, point: Floats, snap_m: float) -> float:
    """Return how far along a line a point is: at a tip if it is on one, or else where nearest."""
    to_tips_m = np.hypot(*(xy[[0, -1]] - point).T)
    if to_tips_m.min() <= snap_m:
        return float(along_m[[0, -1]][to_tips_m.argmin()])
    return float(shapely.line_locate_point(shapely.LineString(xy), shapely.Point(point)))


def _pieces(parts: list[Floats]) -> list[Floats]:
    """Join the parts that touch, and put what is left in an order that owes nothing to the file's."""
    distinct = {shapely.LineString(part).normalize() for part in paced(parts)}
    merged = shapely.line_merge(shapely.MultiLineString(list(distinct))).normalize()
    pieces = [shapely.get_coordinates(piece) for piece in paced(shapely.get_parts(merged))]
    if len(pieces) > MOST_PIECES:
        raise InputError(f"it is in over {MOST_PIECES:,} pieces that do not touch.")
    return pieces or parts[:1]  # a line without length merges to nothing


def _chained(pieces: list[Floats], ends_xy: Floats, plane: Plane) -> tuple[Floats, float]:
    """Return the pieces end to end, each time the nearest next, and the widest gap between two."""
    here, finish = ends_xy
    tips = plane.metres(np.array([piece[tip] for piece in paced(pieces) for tip in (0, -1)]))
    other_tip = np.arange(len(tips)) ^ 1
    still_to_go_m = np.hypot(*(tips[other_tip] - finish).T)
    is_left = np.ones(len(tips), bool)
    chain: list[Floats] = []
    gaps_m = []
    for _ in pieces:
        checkpoint()
        distances_m = np.where(is_left, np.hypot(*(tips - here).T), np.inf)
        nearest = np.flatnonzero(distances_m == distances_m.min())
        tip = nearest[still_to_go_m[nearest].argmax()]  # a loop comes before the way on
        piece = pieces[tip // 2][:: -1 if tip % 2 else 1]
        chain.append(piece[1:] if chain and distances_m[tip] == 0 else piece)
        gaps_m.append(distances_m[tip])
        is_left[[tip, other_tip[tip]]] = False
        here = tips[other_tip[tip]]
    return np.concatenate(chain), max(gaps_m[1:], default=0.0)

"""Which routes cross each other."""

import numpy as np
import shapely

from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.base.errors import InputError
from feederforge_services.base.pacing import slices
from feederforge_services.sites.neighbours import unique_pairs

MOST_SEGMENTS = 1_000_000
MOST_CROSSINGS = 30_000_000
PAIRS_PER_PIECE = 1_000_000  # if every segment's box meets every other's


def crossing_pairs(segments: Floats, route_of: Ints) -> Ints:
    """Return the pairs of routes whose segments, (count, 2, 2), cross at a point inside both."""
    if len(segments) > MOST_SEGMENTS:
        raise InputError(
            f"`no_crossings` takes at most {MOST_SEGMENTS:,} straight pieces of routes, and this "
            f"site has {len(segments):,}."
        )
    shapes = np.empty(len(segments), object)
    for piece in slices(len(segments), 100_000):
        shapes[piece] = shapely.linestrings(segments[piece])
    tree = shapely.STRtree(shapes)
    found = [np.empty((0, 2), np.int64)]
    count = 0
    for piece in slices(len(shapes), max(PAIRS_PER_PIECE // max(len(shapes), 1), 50)):
        near = tree.query(shapes[piece]).T + np.array([piece.start, 0])
        near = near[route_of[near[:, 0]] < route_of[near[:, 1]]]
        near = near[_straddles(segments[near[:, 0]], segments[near[:, 1]])]
        near = near[_straddles(segments[near[:, 1]], segments[near[:, 0]])]
        found.append(route_of[near])
        count += len(near)
        if count > MOST_CROSSINGS:
            raise InputError(
                f"`no_crossings` takes at most {MOST_CROSSINGS:,} pairs of routes that cross."
            )
    return unique_pairs(np.concatenate(found), int(route_of.max(initial=0)) + 1)


def _straddles(lines: Floats, segments: Floats) -> Flags:
    """Return whether each segment's ends lie on different sides of its line."""
    return np.asarray(_side(lines, segments[:, 0]) * _side(lines, segments[:, 1]) < 0)


def _side(lines: Floats, points: Floats) -> Floats:
    """Return 1 for a point on its line's left, -1 on its right, and 0 on the line."""
    along = lines[:, 1] - lines[:, 0]
    across = points - lines[:, 0]
    area = along[:, 0] * across[:, 1] - along[:, 1] * across[:, 0]
    return np.where(abs(area) > 1e-9 * (along**2).sum(axis=1), np.sign(area), 0)

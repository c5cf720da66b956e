"""The shortest tree on places in the plane (Borůvka), exact however they lie.

In each round, every group of joined places takes its shortest line to another group. A k-d tree
finds that line, and passes over the boxes that are too far away or hold only the group itself.
"""

from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.compiling import entry, inlined
from feederforge_services.base.pacing import Pace
from feederforge_services.network.topology import components
from feederforge_services.sites.forests.graph_algorithms import PAIRS_PER_PIECE, spanning

LEAF_PLACES = 8  # at least, and fewer than twice as many
MIXED = -1  # the group of a box that holds several


class _Boxes(NamedTuple):
    """A k-d tree. Box 1 holds all places, and box b is halved into 2b and 2b + 1."""

    place: Ints  # leaf by leaf; some stand twice, so that all leaves are equally full
    x: Floats  # in that order
    y: Floats
    bounds: Floats  # per box: the least x and y, and the greatest


class _Exits(NamedTuple):
    """Each group's shortest line to another, of those found so far."""

    squared_length: Floats
    ends: Ints


def compile_all() -> None:
    shortest_tree(np.eye(2))


def shortest_tree(xy: Floats) -> Ints:
    """Return the pairs of places that a shortest spanning tree joins."""
    boxes = _boxes(xy)
    pace = Pace(PAIRS_PER_PIECE // len(xy))
    stack = np.empty(64, np.int64)
    group = np.arange(len(xy))
    groups = len(xy)
    pairs = [np.empty((0, 2), np.int64)]
    while groups > 1:
        exits = _Exits(np.full(groups, np.inf), np.zeros((groups, 2), np.int64))
        in_order = group[boxes.place]
        of_box = _groups_of_boxes(in_order, len(boxes.bounds) // 2)
        for piece in pace.slices(len(in_order)):
            _find_exits(boxes, in_order, of_box, piece.start, piece.stop, stack, exits)
        # Exits close a loop only if they are equally long, so any one of it may be left out.
        between = group[exits.ends]
        taken = spanning(between, np.arange(groups) == 0, np.arange(groups))
        pairs.append(exits.ends[taken])
        checkpoint()
        group = components(groups, between)[group]
        groups -= len(taken)
    return np.concatenate(pairs)


def _boxes(xy: Floats) -> _Boxes:
    """Halve the places across their longer side, level by level."""
    levels = max((len(xy) // LEAF_PLACES).bit_length(), 1)
    leaves = 2 ** (levels - 1)
    place = np.arange(len(xy) + -len(xy) % leaves) % len(xy)
    x, y = xy[place, 0], xy[place, 1]
    bounds = np.zeros((2 * leaves, 4))
    for level in range(levels):
        checkpoint()
        count = 2**level
        xs, ys = x.reshape(count, -1), y.reshape(count, -1)
        west, south, east, north = xs.min(axis=1), ys.min(axis=1), xs.max(axis=1), ys.max(axis=1)
        bounds[count : 2 * count] = np.column_stack([west, south, east, north])
        if count < leaves:
            along = np.where((east - west > north - south)[:, None], xs, ys)
            size = along.shape[1]
            order = np.argpartition(along, size // 2) + size * np.arange(count)[:, None]
            place, x, y = (values[order.ravel()] for values in (place, x, y))
    return _Boxes(place, x, y, bounds)


def _groups_of_boxes(group: Ints, leaves: int) -> Ints:
    of_box = np.full(2 * leaves, MIXED)
    count = leaves
    while count:
        parts = group.reshape(count, -1)
        group = np.where((parts == parts[:, :1]).all(axis=1), parts[:, 0], MIXED)
        of_box[count : 2 * count] = group
        count //= 2
    return of_box


@inlined
def _squared_distance(bounds: Floats, box: int, x: float, y: float) -> float:
    across = max(bounds[box, 0] - x, x - bounds[box, 2], 0.0)
    up = max(bounds[box, 1] - y, y - bounds[box, 3], 0.0)
    return across * across + up * up


@entry
def _find_exits(
    boxes: _Boxes, group: Ints, of_box: Ints, start: int, stop: int, stack: Ints, exits: _Exits
) -> None:
    """Shorten the groups' exits by the lines from these places, which count in the leaves' order."""
    bounds = boxes.bounds
    leaves = len(bounds) // 2
    leaf_size = len(group) // leaves
    for here in range(start, stop):
        own = group[here]
        x = boxes.x[here]
        y = boxes.y[here]
        least = exits.squared_length[own]
        # Its own leaf comes first, and then the other half of each box that holds it.
        leaf = leaves + here // leaf_size
        waiting = 0
        while leaf >> waiting > 1:
            waiting += 1
        for level in range(waiting):
            stack[waiting - 1 - level] = (leaf >> level) ^ 1
        stack[waiting] = leaf
        waiting += 1
        while waiting:
            waiting -= 1
            box = stack[waiting]
            if of_box[box] == own or _squared_distance(bounds, box, x, y) >= least:
                continue
            if box < leaves:
                first = _squared_distance(bounds, 2 * box, x, y)
                second = _squared_distance(bounds, 2 * box + 1, x, y)
                nearer = 2 * box + (second < first)
                stack[waiting] = nearer ^ 1
                stack[waiting + 1] = nearer
                waiting += 2
                continue
            for other in range((box - leaves) * leaf_size, (box - leaves + 1) * leaf_size):
                squared_length = (boxes.x[other] - x) ** 2 + (boxes.y[other] - y) ** 2
                if squared_length < least and group[other] != own:
                    least = squared_length
                    exits.ends[own, 0] = boxes.place[here]
                    exits.ends[own, 1] = boxes.place[other]
        exits.squared_length[own] = least

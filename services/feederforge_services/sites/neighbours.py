"""Pairs of places that lie near each other, as candidates for straight routes."""

import numpy as np
from scipy.spatial import Delaunay, KDTree, QhullError

from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.pacing import Pace, slices
from feederforge_services.sites.forests.shortest_tree import shortest_tree

WHOLE_UP_TO = 60_000  # places; more are triangulated tile by tile
TILE_PLACES = 20_000
UNSHAKEN_UP_TO = 1000  # places
PAIRS_PER_PIECE = 200_000
DISTANCES_PER_PIECE = 20_000_000  # if a k-d tree can rule out no place


def distances(xy: Floats, pairs: Ints) -> Floats:
    """Return the straight distance between the places of each pair."""
    length = np.empty(len(pairs))
    for piece in slices(len(pairs), PAIRS_PER_PIECE):
        length[piece] = np.hypot(*(xy[pairs[piece, 0]] - xy[pairs[piece, 1]]).T)
    return length


def pair_keys(pairs: Ints, size: int) -> Ints:
    """Return a number for each pair of numbers below `size`, the same in either order."""
    a, b = pairs.T
    return np.minimum(a, b).astype(np.int64) * size + np.maximum(a, b)


def unique_pairs(pairs: Ints, size: int) -> Ints:
    """Return each pair of two different numbers once, the lesser first, in order."""
    keys = pair_keys(pairs, size)[pairs[:, 0] != pairs[:, 1]]
    checkpoint()
    keys.sort()
    checkpoint()
    return np.column_stack(np.divmod(keys[np.diff(keys, prepend=-1) > 0], size))


def nearest(xy: Floats, places: Ints, among: Ints, count: int) -> Ints:
    """Pair each of these places with its nearest few of `among`."""
    count = min(count, len(among))
    among = among[_first_at_each_place(xy[among], count)]
    tree = KDTree(xy[among])
    found = np.empty((len(places), count), np.int64)
    for piece in Pace(DISTANCES_PER_PIECE // (len(among) + 100 * count)).slices(len(places)):
        found[piece] = among[tree.query(xy[places[piece]], count)[1].reshape(-1, count)]
    return np.column_stack([np.repeat(places, count), found.ravel()])


def _first_at_each_place(xy: Floats, count: int) -> Flags:
    """Keep no more than so many that coincide. A k-d tree would search those one by one."""
    places = xy[:, 0] + 1j * xy[:, 1]
    order = np.argsort(places, kind="stable")
    checkpoint()
    kept = np.ones(len(xy), bool)
    kept[order[count:]] = places[order[count:]] != places[order[:-count]]
    return kept


def triangulation(xy: Floats) -> Ints:
    """Return the pairs of a Delaunay triangulation, and those of a shortest spanning tree.

    An exact triangulation would hold that tree. Qhull's does not, where places lie close together
    for the size of the site.
    """
    distinct, first, twin = np.unique(
        xy[:, 0] + 1j * xy[:, 1], return_index=True, return_inverse=True
    )
    checkpoint()
    places = np.column_stack([distinct.real, distinct.imag])
    between = np.concatenate([_delaunay_pairs(places - places.mean(axis=0)), shortest_tree(places)])
    coincident = np.column_stack([first[twin], np.arange(len(xy))])
    return np.concatenate([first[between], coincident])


def _delaunay_pairs(places: Floats) -> Ints:
    """Triangulate distinct places. Many are cut into tiles, so that no one call takes long.

    A place is settled by its tile if the circles through all its triangles lie inside the tile.
    The other places are triangulated together, which gives the pairs that join two tiles.
    """
    if len(places) <= WHOLE_UP_TO:
        return _triangulate(places)[0]
    pairs = []
    tile_of = np.empty(len(places), np.int64)
    settled = np.zeros(len(places), bool)
    for number, members in enumerate(_tiles(places, np.arange(len(places)))):
        checkpoint()
        tile = places[members] - places[members].mean(axis=0)
        in_tile, mesh = _triangulate(tile)
        pairs.append(members[unique_pairs(in_tile, len(tile))])
        tile_of[members] = number
        if mesh is not None:
            settled[members] = _settled(tile, mesh)

    rest = np.flatnonzero(~settled)
    if len(rest) > len(places) / 2:  # they lie along a curve, and the shortest tree joins the tiles
        return np.concatenate(pairs)
    joining = rest[_delaunay_pairs(places[rest])]
    return np.concatenate([*pairs, joining[tile_of[joining[:, 0]] != tile_of[joining[:, 1]]]])


def _tiles(places: Floats, members: Ints) -> list[Ints]:
    """Halve a set of places across its longer side, until the parts are small."""
    if len(members) <= TILE_PLACES:
        return [members]
    checkpoint()
    x, y = places[members].T
    order = np.argpartition(x if np.ptp(x) > np.ptp(y) else y, len(members) // 2)
    lower, upper = np.split(members[order], [len(members) // 2])
    return _tiles(places, lower) + _tiles(places, upper)


def _triangulate(places: Floats) -> tuple[Ints, Delaunay | None]:
    """Return the pairs, and the mesh unless the places are all but collinear.

    Qhull's time grows with the square of the places on one line or circle. So many places are
    shaken first, by as little as takes them off it.
    """
    along = np.argsort(places[:, np.ptp(places, axis=0).argmax()], kind="stable")
    chain = np.column_stack([along[:-1], along[1:]])
    try:
        mesh = Delaunay(places, qhull_options="QJ Qbb" if len(places) > UNSHAKEN_UP_TO else None)
    except QhullError:
        return chain, None
    corners = mesh.simplices
    left_out = mesh.coplanar[:, ::2]  # each with the nearest place that is in the mesh
    pairs = np.concatenate([corners[:, :2], corners[:, 1:], corners[:, ::2], left_out])
    if not len(left_out) and corners.max() < len(places):
        return pairs, mesh
    return np.concatenate([pairs[pairs.max(axis=1) < len(places)], chain]), None


def _settled(tile: Floats, mesh: Delaunay) -> Flags:
    """Return the places whose triangles no place outside the tile's box can change."""
    a, b, c = (tile[:, 0] + 1j * tile[:, 1])[mesh.simplices].T
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = (c - a) / (b - a)
        centre = a + (b - a) * (ratio - abs(ratio) ** 2) / (2j * ratio.imag)
        radius = abs(centre - a)[:, None] * (1 + 1e-6)
        xy = np.column_stack([centre.real, centre.imag])
        inside = ((xy - radius > tile.min(axis=0)) & (xy + radius < tile.max(axis=0))).all(axis=1)
    settled = np.ones(len(tile), bool)
    settled[mesh.simplices[~inside]] = False
    settled[mesh.convex_hull] = False
    return settled

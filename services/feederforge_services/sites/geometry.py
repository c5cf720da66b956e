"""Plane geometry for sites: projection, candidate routes, forbidden areas and crossings."""

from collections.abc import Callable, Sequence

import numpy as np
import shapely
from scipy.spatial import Delaunay, KDTree, QhullError

from feederforge.v1.site_pb2 import Area
from feederforge_services.base.arrays import Flags, Floats, Ints, column
from feederforge_services.base.errors import InputError, quoted

WIDEST_METRES = 1_000_000  # from the centre; lengths there are 0.4 % too long
TOUCH_METRES = 0.001  # a line this far inside an area only touches it
MOST_CROSSINGS = 30_000_000


class Plane:
    """Metres for a site's coordinates. Degrees are projected about the points' middle."""

    def __init__(self, coordinates: Floats, geographic: bool, ids: Sequence[str]) -> None:
        self._projection = None
        if not geographic:
            return
        import pyproj

        _check_degrees(coordinates, lambda row: f"point {quoted(ids[row])}")
        turned = (coordinates[:, 0] - coordinates[0, 0] + 180) % 360 - 180  # over the date line
        lon, lat = coordinates[0, 0] + np.median(turned), np.median(coordinates[:, 1])
        self._projection = pyproj.Proj(proj="aeqd", lon_0=lon, lat_0=lat, ellps="WGS84")
        far = np.hypot(*self.metres(coordinates).T)
        if not far.max() < WIDEST_METRES:
            raise InputError(
                f"point {quoted(ids[far.argmax()])} is {far.max() / 1000:,.0f} km from the others. "
                "Are its longitude and latitude swapped?"
            )

    def metres(self, coordinates: Floats) -> Floats:
        if self._projection is None:
            return coordinates
        _check_degrees(coordinates, lambda _: "a route or an area")
        return np.column_stack(self._projection(*coordinates.T.tolist()))

    def of_positions(self, positions: Sequence[object]) -> Floats:
        return self.metres(np.column_stack([column(positions, "x"), column(positions, "y")]))

    def coordinates(self, metres: Floats) -> Floats:
        if self._projection is None:
            return metres
        x, y = metres.T.tolist()
        return np.column_stack(self._projection(x, y, inverse=True))


def _check_degrees(coordinates: Floats, name: Callable[[int], str]) -> None:
    beyond = abs(coordinates) > (180, 90)
    if beyond.any():
        row = int(beyond.any(axis=1).argmax())
        lon, lat = coordinates[row]
        hint = (
            "Are they swapped?" if abs(lon) <= 90 and abs(lat) <= 180 else "Metres go in x and y."
        )
        raise InputError(f"{name(row)} has longitude {lon:g} and latitude {lat:g}. {hint}")


def looks_like_degrees(xy: Floats) -> bool:
    """Fractional, within the globe's range, and huddled far from the origin."""
    extent = np.ptp(xy, axis=0).max()
    in_range = abs(xy).max() <= 180 and abs(xy).max(axis=0).min() <= 90
    huddled = 0 < extent < 2 and abs(xy).min(axis=0).max() > max(3 * extent, 1)
    return bool(in_range and huddled and (xy % 0.5).any())


def unique_pairs(pairs: Ints, size: int) -> Ints:
    keys = np.unique(pairs.min(axis=1).astype(np.int64) * size + pairs.max(axis=1))
    pairs = np.column_stack(np.divmod(keys, size))
    return pairs[pairs[:, 0] != pairs[:, 1]]


def triangulation(xy: Floats) -> Ints:
    """Pairs that hold a shortest spanning tree, also of coincident or collinear points."""
    places, first, place = np.unique(xy, axis=0, return_index=True, return_inverse=True)
    places = places - places.mean(axis=0)
    along = np.argsort(places[:, np.ptp(places, axis=0).argmax()], kind="stable")
    try:
        mesh = Delaunay(places)
        corners = mesh.simplices
        pairs = [corners[:, :2], corners[:, 1:], corners[:, ::2], mesh.coplanar[:, ::2]]
        if len(mesh.coplanar) or corners.max() >= len(places):  # all but collinear
            pairs.append(np.column_stack([along[:-1], along[1:]]))
    except QhullError:
        pairs = [np.column_stack([along[:-1], along[1:]])]
    between = np.concatenate(pairs)
    between = between[(between < len(places)).all(axis=1)]
    return np.concatenate([first[between], np.column_stack([first[place], np.arange(len(xy))])])


def nearest(xy: Floats, among: Ints, count: int) -> Ints:
    """Each point paired with its nearest few of `among`."""
    ranks = range(1, min(count, len(among)) + 1)
    found = among[KDTree(xy[among]).query(xy, list(ranks))[1]]
    return np.column_stack([np.repeat(np.arange(len(xy)), len(ranks)), found.ravel()])


class ForbiddenAreas:
    def __init__(self, areas: Sequence[Area], plane: Plane) -> None:
        outlines = ([plane.of_positions(ring.corners) for ring in area.rings] for area in areas)
        valid = [shapely.make_valid(shapely.Polygon(own[0], own[1:])) for own in outlines]
        parts = shapely.get_parts(shapely.get_parts(shapely.union_all(valid)))
        self._polygons = parts[shapely.area(parts) > 0]
        self._inner = shapely.buffer(self._polygons, -TOUCH_METRES, join_style="mitre")

    def corners(self) -> tuple[Floats, Ints]:
        """Their places, and the pairs of them that are sides."""
        rings = [shapely.get_coordinates(ring)[:-1] for ring in shapely.get_rings(self._polygons)]
        numbers = np.split(np.arange(sum(map(len, rings))), np.cumsum([len(r) for r in rings]))
        sides = [np.column_stack([own, np.roll(own, 1)]) for own in numbers]
        return np.concatenate([np.empty((0, 2)), *rings]), np.concatenate(sides)

    def entered(self, shapes: np.ndarray) -> Flags:
        hit = np.zeros(len(shapes), bool)
        hit[shapely.STRtree(shapes).query(self._inner, predicate="intersects")[1]] = True
        return hit


def crossing_pairs(segments: Floats, owner: Ints) -> Ints:
    """The pairs of owners whose (segments, 2, 2) cross at a point inside both."""

    def side(own: Floats, point: Floats) -> Floats:
        along, across = own[:, 1] - own[:, 0], point - own[:, 0]
        area = along[:, 0] * across[:, 1] - along[:, 1] * across[:, 0]
        return np.sign(area) * (abs(area) > 1e-9 * (along**2).sum(axis=1))

    shapes, found = shapely.linestrings(segments), [np.empty((0, 2), np.int64)]
    tree, chunk = shapely.STRtree(shapes), max(2_000_000 // max(len(shapes), 1), 1)
    for start in range(0, len(shapes), chunk):
        i, j = tree.query(shapes[start : start + chunk])
        later = owner[i + start] < owner[j]
        i, j = i[later] + start, j[later]
        for _ in range(2):
            a, b = segments[i], segments[j]
            straddles = side(a, b[:, 0]) * side(a, b[:, 1]) < 0
            i, j = j[straddles], i[straddles]
        found.append(np.column_stack([owner[i], owner[j]]))
        if sum(map(len, found)) > MOST_CROSSINGS:
            raise InputError(f"no_crossings: more than {MOST_CROSSINGS:,} pairs of routes cross.")
    return unique_pairs(np.concatenate(found), int(owner.max(initial=0)) + 1)

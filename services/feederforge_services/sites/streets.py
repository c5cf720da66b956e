"""Turns streets into routes: cuts them where they meet, and joins the site's points to them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from feederforge.v1 import site_pb2 as pb
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.arrays import Floats
from feederforge_services.base.errors import findings
from feederforge_services.base.pacing import batches, paced
from feederforge_services.sites.geometry import Plane
from feederforge_services.tables.table import add_rows

SNAP_METRES = 0.5  # a street's corner this close to a point is at it

Corner = tuple[float, ...]  # x and y, as the file has them


class Street(NamedTuple):
    """A line on a map, and what the routes along it inherit."""

    corners: Floats  # (corners, 2)
    cost_factor: float
    existing: bool
    conductor: str


def add_streets(site: pb.Site, plane: Plane, streets: Sequence[Street]) -> list[Finding]:
    """Add the junctions and routes that the streets give, and return warnings."""
    point_ids = [point.id for point in paced(site.points)]
    visits = _count_visits(streets)
    nearest, gaps = _nearest_corners(site, plane, list(visits))

    stops: dict[Corner, str] = {}  # the id of the point at each corner where routes end
    for id_, corner, gap in paced(zip(point_ids, nearest, gaps, strict=True)):
        if gap <= SNAP_METRES:
            stops[corner] = id_
    meeting_places = [corner for corner, times in paced(visits.items()) if times > 1]
    junction_ids = _junction_ids(taken=set(point_ids))
    for corner in paced(meeting_places + nearest):
        if corner not in stops:
            stops[corner] = next(junction_ids)
            site.points.add(id=stops[corner], kind=pb.POINT_KIND_JUNCTION, x=corner[0], y=corner[1])

    for street in streets:
        _add_routes_along(site, street, stops)

    off_street = []
    for id_, corner in paced(zip(point_ids, nearest, strict=True)):
        if stops[corner] != id_:
            site.routes.add(from_id=id_, to_id=stops[corner])
            off_street.append(id_)
    return findings(
        "joined_to_routes",
        "{each} is not at a corner of any line, so a straight route joins it to the nearest.",
        off_street,
    )


def _corners(street: Street) -> Iterator[Corner]:
    return (tuple(corner.tolist()) for corner in paced(street.corners))


def _count_visits(streets: Sequence[Street]) -> Counter[Corner]:
    """Count how often streets pass each corner. An end counts twice, so routes end there too."""
    visits: Counter[Corner] = Counter()
    for street in streets:
        corners = list(_corners(street))
        visits.update(paced([*corners, corners[0], corners[-1]]))
    return visits


def _nearest_corners(
    site: pb.Site, plane: Plane, corners: list[Corner]
) -> tuple[list[Corner], list[float]]:
    """Return the corner that is nearest to each point, and its distance in metres."""
    projected = [plane.metres(np.array(batch)) for batch in batches(corners)]
    tree = KDTree(np.concatenate(projected))
    nearest: list[Corner] = []
    gaps: list[float] = []
    for points in batches(site.points):
        distances, positions = tree.query(plane.of_positions(points))
        nearest += [corners[position] for position in positions]
        gaps += distances.tolist()
    return nearest, gaps


def _junction_ids(taken: set[str]) -> Iterator[str]:
    return (f"J{number}" for number in count(1) if f"J{number}" not in taken)


def _add_routes_along(site: pb.Site, street: Street, stops: dict[Corner, str]) -> None:
    """Add a route from each stop on a street to the next."""
    cuts = [
        (position, stops[corner])
        for position, corner in enumerate(_corners(street))
        if corner in stops
    ]
    for (start, from_id), (end, to_id) in paced(pairwise(cuts)):
        if from_id == to_id:
            continue
        route = site.routes.add(
            from_id=from_id,
            to_id=to_id,
            cost_factor=street.cost_factor,
            existing=street.existing,
            conductor=street.conductor,
        )
        bends = street.corners[start + 1 : end]
        add_rows(route.bends, x=bends[:, 0], y=bends[:, 1])

"""The independent check of planned lines against their site. It shares no code with the search."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import shapely

from feederforge.v1 import site_pb2 as pb
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.errors import findings
from feederforge_services.sites.geometry import ForbiddenAreas, Plane

SLACK = 1 + 1e-8


def check(
    site: pb.Site,
    added: Iterable[pb.Point],
    lines: Sequence[pb.PlannedLine],
    plane: Plane,
    *,
    load_factor: float = 1.0,
    feeder_kva: float = math.inf,
    max_degree: float = math.inf,
    max_feeders: float = math.inf,
    no_crossings: bool = False,
) -> list[Finding]:
    """The limits that the lines break. Lines that are no radial network at all are a fault here."""
    points = {point.id: point for point in [*site.points, *added]}
    closed = [line for line in lines if not line.normally_open]
    roots = [id_ for id_, point in points.items() if point.kind == pb.POINT_KIND_SUBSTATION]
    fed = set(roots)
    for line in closed:
        if line.from_id not in fed or line.to_id in fed:
            raise RuntimeError("The answer is not radial.")
        fed.add(line.to_id)
    if site.routes and not site.also_straight:
        allowed = {frozenset((route.from_id, route.to_id)) for route in site.routes}
        if any(frozenset((line.from_id, line.to_id)) not in allowed for line in lines):
            raise RuntimeError("The answer uses a route that is not allowed.")

    loads = {id_: p.kva * load_factor for id_, p in points.items() if p.kind == pb.POINT_KIND_LOAD}
    beyond = defaultdict(float, loads)
    for line in reversed(closed):
        beyond[line.from_id] += beyond[line.to_id]
    count = Counter(id_ for line in lines for id_ in (line.from_id, line.to_id))
    general = {pb.POINT_KIND_LOAD: max_degree, pb.POINT_KIND_SUBSTATION: max_feeders}

    def most_lines(point: pb.Point) -> float:
        return point.max_lines if point.HasField("max_lines") else general.get(point.kind, math.inf)

    broken = {
        "Load {ids} is not connected.": [id_ for id_ in loads if id_ not in fed],
        "Substation {ids} feeds more than its capacity.": [
            id_
            for id_ in roots
            if points[id_].HasField("capacity_kva")
            and beyond[id_] > points[id_].capacity_kva * SLACK
        ],
        "Feeder {ids} carries more than its capacity.": [
            line.id
            for line in closed
            if line.id == line.feeder and beyond[line.to_id] > feeder_kva * SLACK
        ],
        "Point {ids} has too many lines.": [i for i in count if count[i] > most_lines(points[i])],
    }
    if lines and (no_crossings or site.forbidden_areas):
        ways = [[points[own.from_id], *own.bends, points[own.to_id]] for own in lines]
        shapes = shapely.linestrings(
            plane.of_positions([place for way in ways for place in way]),
            indices=np.repeat(np.arange(len(ways)), list(map(len, ways))),
        )
        new = np.array([not line.existing for line in lines])
        if (ForbiddenAreas(site.forbidden_areas, plane).entered(shapes) & new).any():
            raise RuntimeError("The answer enters a forbidden area.")
        if no_crossings:
            broken["Line {ids} crosses another."] = [lines[i].id for i in _crossing(shapes, new)]
    return [own for text, ids in broken.items() for own in findings("limits_broken", text, ids)]


def _crossing(shapes: np.ndarray, new: np.ndarray) -> list[int]:
    """New lines that cross another, farther than a millimetre from any corner of the two."""
    i, j = shapely.STRtree(shapes).query(shapes, predicate="crosses")
    corners = shapely.extract_unique_points(shapes)
    meeting = shapely.intersection(shapes[i], shapes[j])
    clear = shapely.distance(meeting, shapely.union(corners[i], corners[j])) > 1e-3
    return sorted(set(i[clear & new[i]].tolist()))

"""The independent check of planned lines against their site.

It works from the request and the answer. With the search it shares only the map: the projection,
and the outlines of the forbidden areas.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import shapely

from feederforge.v1 import site_pb2 as pb
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.errors import findings
from feederforge_services.base.pacing import ITEMS_PER_CHECKPOINT, paced, slices
from feederforge_services.sites.forbidden_areas import ForbiddenAreas, count_corners
from feederforge_services.sites.geometry import Plane

SLACK = 1 + 1e-8
TOUCH_METRES = 0.001  # lines that meet this near an end or a bend only touch

# Nominal costs of building an answer's lines, checking them and sending them.
SECONDS_PER_POINT = 2.5e-5
SECONDS_PER_ROUTE = 2e-6
SECONDS_PER_CORNER = 1e-5

Points = dict[str, pb.Point]


def check_seconds(site: pb.Site) -> float:
    """Estimate how long it takes to build an answer's lines and check them."""
    return (
        len(site.points) * SECONDS_PER_POINT
        + len(site.routes) * SECONDS_PER_ROUTE
        + count_corners(site.forbidden_areas) * SECONDS_PER_CORNER
    )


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
    """Return the limits that the lines break.

    Lines that are not radial, or run where none may, are a fault of ours and raise.
    """
    points = {point.id: point for point in paced(site.points)}
    points.update((point.id, point) for point in added)
    closed = [line for line in paced(lines) if not line.normally_open]
    on_existing_route = _check_routes(site, lines)

    broken = _supply_findings(points, closed, load_factor, feeder_kva)
    crowded = _with_too_many_lines(points, lines, max_degree, max_feeders)
    broken += findings("limits_broken", "Point {ids} has too many lines.", crowded)
    if lines and (no_crossings or site.forbidden_areas):
        segments, line_of = _segments(points, lines, plane)
        is_new = ~np.array(on_existing_route)[line_of]
        if ForbiddenAreas(site.forbidden_areas, plane).entered(segments[is_new]).any():
            raise RuntimeError("The answer enters a forbidden area.")
        if no_crossings:
            crossing = [
                lines[number].id for number in _new_lines_that_cross(segments, line_of, lines)
            ]
            broken += findings("limits_broken", "Line {ids} crosses another.", crossing)
    return broken


def routes_along(site: pb.Site, lines: Sequence[pb.PlannedLine]) -> list[list[pb.Route]]:
    """Return for each line the site's routes that have its ends and its bends."""
    between = defaultdict(list)
    for route in paced(site.routes):
        between[route.from_id, route.to_id].append(route)
    found = []
    for line in paced(lines if site.routes else ()):
        bends = list(line.bends)
        forward = between.get((line.from_id, line.to_id), ())
        backward = between.get((line.to_id, line.from_id), ())
        found.append(
            [route for route in forward if list(route.bends) == bends]
            + [route for route in backward if list(route.bends) == bends[::-1]]
        )
    return found or [[]] * len(lines)


def _check_routes(site: pb.Site, lines: Sequence[pb.PlannedLine]) -> list[bool]:
    """Raise unless each line is on an allowed route. Return whether each is on an existing one."""
    straight_allowed = site.also_straight or not site.routes
    on_existing_route = []
    for line, routes in paced(zip(lines, routes_along(site, lines), strict=True)):
        if not routes and (line.bends or not straight_allowed):
            raise RuntimeError("The answer uses a route that is not allowed.")
        on_existing_route.append(any(route.existing for route in routes))
        if line.existing and not on_existing_route[-1]:
            raise RuntimeError("The answer takes a new line for an existing one.")
    return on_existing_route


def _supply_findings(
    points: Points, closed: list[pb.PlannedLine], load_factor: float, feeder_kva: float
) -> list[Finding]:
    """Return the loads that are not fed, and the substations and feeders that carry too much."""
    substations = {}
    loads = {}
    for id_, point in paced(points.items()):
        if point.kind == pb.POINT_KIND_SUBSTATION:
            substations[id_] = point.capacity_kva if point.HasField("capacity_kva") else math.inf
        elif point.kind == pb.POINT_KIND_LOAD:
            loads[id_] = point.kva * load_factor

    fed = set(substations)
    for line in paced(closed):
        if line.from_id not in fed or line.to_id in fed:
            raise RuntimeError("The answer is not radial.")
        fed.add(line.to_id)
    kva_beyond = defaultdict(float, loads)
    for line in paced(reversed(closed)):
        kva_beyond[line.from_id] += kva_beyond[line.to_id]

    unfed = [id_ for id_ in paced(loads) if id_ not in fed]
    full_substations = [id_ for id_, most in substations.items() if kva_beyond[id_] > most * SLACK]
    full_feeders = [
        line.id
        for line in paced(closed)
        if line.from_id in substations and kva_beyond[line.to_id] > feeder_kva * SLACK
    ]
    return [
        *findings("limits_broken", "Load {ids} is not connected.", unfed),
        *findings(
            "limits_broken", "Substation {ids} feeds more than its capacity.", full_substations
        ),
        *findings("limits_broken", "Feeder {ids} carries more than its capacity.", full_feeders),
    ]


def _with_too_many_lines(
    points: Points, lines: Sequence[pb.PlannedLine], max_degree: float, max_feeders: float
) -> list[str]:
    by_kind = {pb.POINT_KIND_LOAD: max_degree, pb.POINT_KIND_SUBSTATION: max_feeders}
    counts = Counter(id_ for line in paced(lines) for id_ in (line.from_id, line.to_id))
    crowded = []
    for id_, count in paced(counts.items()):
        point = points[id_]
        most = point.max_lines if point.HasField("max_lines") else by_kind.get(point.kind, math.inf)
        if count > most:
            crowded.append(id_)
    return crowded


def _segments(
    points: Points, lines: Sequence[pb.PlannedLine], plane: Plane
) -> tuple[np.ndarray, Ints]:
    """Return the straight pieces of the lines as shapes, and the number of each one's line."""
    segments = []
    numbers = []
    for piece in slices(len(lines), ITEMS_PER_CHECKPOINT):
        ways = [[points[line.from_id], *line.bends, points[line.to_id]] for line in lines[piece]]
        xy: Floats = plane.of_positions([place for way in ways for place in way])
        number = np.repeat(np.arange(piece.start, piece.stop), [len(way) for way in ways])
        first = np.flatnonzero(number[:-1] == number[1:])
        segments.append(shapely.linestrings(np.stack([xy[first], xy[first + 1]], axis=1)))
        numbers.append(number[first])
    return np.concatenate(segments), np.concatenate(numbers)


def _new_lines_that_cross(
    segments: np.ndarray, line_of: Ints, lines: Sequence[pb.PlannedLine]
) -> list[int]:
    tree = shapely.STRtree(segments)
    crossing: set[int] = set()
    for piece in slices(len(segments), 100):
        first, second = tree.query(segments[piece], predicate="crosses")
        first += piece.start
        meeting = shapely.intersection(segments[first], segments[second])
        from_an_end = np.minimum(
            shapely.distance(meeting, shapely.boundary(segments[first])),
            shapely.distance(meeting, shapely.boundary(segments[second])),
        )
        crosses = (from_an_end > TOUCH_METRES) & (line_of[first] != line_of[second])
        crossing.update(line_of[first[crosses]].tolist())
    return [number for number in sorted(crossing) if not lines[number].existing]

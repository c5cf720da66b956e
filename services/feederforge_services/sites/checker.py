"""The independent check of planned lines against their site.

It works from the request and the answer. With the search it shares only the map's projection.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import shapely

from feederforge.v1 import site_pb2 as pb
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.errors import findings, quoted
from feederforge_services.base.pacing import ITEMS_PER_CHECKPOINT, paced, slices
from feederforge_services.sites import area_checker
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
    corners = sum(len(ring.corners) for area in site.forbidden_areas for ring in area.rings)
    return (
        len(site.points) * SECONDS_PER_POINT
        + len(site.routes) * SECONDS_PER_ROUTE
        + corners * SECONDS_PER_CORNER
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
    may_replace: bool = False,
) -> list[Finding]:
    """Return the limits that the lines break.

    Lines that are not radial, or run where none may, are a fault of ours and raise. With
    `may_replace`, a new line may take the place of an existing one, and one that is kept must have
    its route's conductor.
    """
    points = {point.id: point for point in paced(site.points)}
    points.update((point.id, point) for point in added)
    closed = [line for line in paced(lines) if not line.normally_open]
    on_existing_route = _check_routes(site, points, lines, plane, may_replace)

    broken = _supply_findings(points, closed, load_factor, feeder_kva)
    crowded = _with_too_many_lines(points, lines, max_degree, max_feeders)
    broken += findings("limits_broken", "Point {each} has too many lines.", crowded)
    if lines and (no_crossings or site.forbidden_areas):
        segments, line_of = _segments(points, lines, plane)
        is_new = ~np.array(on_existing_route)[line_of]
        if area_checker.any_enters(segments[is_new], site.forbidden_areas, plane):
            raise RuntimeError("The answer enters a forbidden area.")
        if no_crossings:
            crossing = [
                lines[number].id for number in _new_lines_that_cross(segments, line_of, lines)
            ]
            broken += findings("limits_broken", "Line {each} crosses another.", crossing)
    return broken


def _check_routes(
    site: pb.Site, points: Points, lines: Sequence[pb.PlannedLine], plane: Plane, may_replace: bool
) -> list[bool]:
    """Raise unless each line is on an allowed route, with that route's length and cost factor.

    Return whether each is on an existing one.
    """
    between = defaultdict(list)
    for number, route in paced(enumerate(site.routes)):
        between[route.from_id, route.to_id].append((number, route))
    straight_allowed = site.also_straight or not site.routes
    straight = pb.Route()
    kept: set[int] = set()  # the existing routes that have their line already
    on_existing_route = []
    for line, metres in paced(zip(lines, _measured(points, lines, plane), strict=True)):
        bends = list(line.bends)
        forward = between.get((line.from_id, line.to_id), ())
        backward = between.get((line.to_id, line.from_id), ())
        along = [(number, route) for number, route in forward if list(route.bends) == bends]
        along += [(number, route) for number, route in backward if list(route.bends) == bends[::-1]]
        if straight_allowed and not bends:
            along.append((-1, straight))
        if not along:
            raise RuntimeError("The answer uses a route that is not allowed.")

        fitting = {
            number: route
            for number, route in along
            if not (line.existing and number in kept)
            and _has_figures_of(line, route, metres)
            and _agrees_on_what_exists(line, route, may_replace)
        }
        if not fitting:
            raise RuntimeError(f"The answer's line {quoted(line.id)} matches no route of the site.")
        if line.existing:
            kept.add(min(fitting))
        on_existing_route.append(any(route.existing for _, route in along))
    return on_existing_route


def _has_figures_of(line: pb.PlannedLine, route: pb.Route, measured_m: float) -> bool:
    length_m = route.length_m if route.HasField("length_m") else measured_m
    cost_factor = route.cost_factor if route.HasField("cost_factor") else 1
    same_length = math.isclose(line.length_m, length_m, rel_tol=1e-8, abs_tol=1e-4)
    return same_length and line.cost_factor == cost_factor


def _agrees_on_what_exists(line: pb.PlannedLine, route: pb.Route, may_replace: bool) -> bool:
    if not may_replace:
        return line.existing == route.existing
    was_there = route.existing and route.conductor == line.conductor and line.circuits == 1
    return was_there or not line.existing


def _measured(points: Points, lines: Sequence[pb.PlannedLine], plane: Plane) -> list[float]:
    """Return each line's length through its bends."""
    metres: list[float] = []
    for ends, line_of in _straight_pieces(points, lines, plane):
        lengths = np.hypot(*(ends[:, 1] - ends[:, 0]).T)
        metres += np.bincount(line_of - line_of[0], lengths).tolist()
    return metres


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
        *findings("limits_broken", "Load {each} is not connected.", unfed),
        *findings(
            "limits_broken", "Substation {each} feeds more than its capacity.", full_substations
        ),
        *findings("limits_broken", "Feeder {each} carries more than its capacity.", full_feeders),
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
    for ends, line_of in _straight_pieces(points, lines, plane):
        segments.append(shapely.linestrings(ends))
        numbers.append(line_of)
    return np.concatenate(segments), np.concatenate(numbers)


def _straight_pieces(
    points: Points, lines: Sequence[pb.PlannedLine], plane: Plane
) -> Iterator[tuple[Floats, Ints]]:
    """Yield, for some lines at a time, the ends of their straight pieces and each one's line."""
    for piece in slices(len(lines), ITEMS_PER_CHECKPOINT):
        ways = [[points[line.from_id], *line.bends, points[line.to_id]] for line in lines[piece]]
        xy = plane.of_positions([place for way in ways for place in way])
        number = np.repeat(np.arange(piece.start, piece.stop), [len(way) for way in ways])
        first = np.flatnonzero(number[:-1] == number[1:])
        yield np.stack([xy[first], xy[first + 1]], axis=1), number[first]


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

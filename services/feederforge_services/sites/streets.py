"""Turns streets into routes: joins the site's points to them, and cuts them where anything meets."""

import math
from collections.abc import Iterator, Sequence
from itertools import count

import numpy as np

from feederforge.v1 import site_pb2 as pb
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import counted, findings, quoted
from feederforge_services.base.pacing import paced
from feederforge_services.network.topology import components
from feederforge_services.sites import street_joins
from feederforge_services.sites.geometry import Plane
from feederforge_services.sites.street_map import SAME_PLACE_METRES, Street, StreetMap
from feederforge_services.tables.table import add_rows

NEAR_MISS_METRES = 5


def add_streets(
    site: pb.Site, plane: Plane, streets: Sequence[Street], snap_m: float
) -> list[Finding]:
    """Add the junctions and routes that the streets give, and return warnings."""
    ids = [point.id for point in paced(site.points)]
    street_map = StreetMap(streets, plane, snap_m)
    joins = street_joins.find(site, plane, streets, street_map, snap_m)
    stops = _Stops(street_map, joins.place)
    stops_of_joins = stops.at(joins.place).tolist()

    stop_ids: dict[int, str] = {}
    for join in paced(np.argsort(joins.gap_m, kind="stable").tolist()):
        if joins.gap_m[join] <= snap_m:
            stop_ids.setdefault(stops_of_joins[join], ids[joins.point[join]])
    _add_junctions(site, stops, stop_ids)
    _add_routes_between_stops(site, streets, street_map, stops, stop_ids)

    off_street = {}  # how far, by id
    for point, stop, gap_m in paced(zip(joins.point, stops_of_joins, joins.gap_m, strict=True)):
        if stop_ids[stop] != ids[point]:
            site.routes.add(from_id=ids[point], to_id=stop_ids[stop])
            off_street[ids[point]] = gap_m
    stray_warnings = findings(
        "stray_lines",
        "The line nearest to {each} is a fragment that meets no other, so the point joins the "
        "connected ones.",
        (ids[point] for point in paced(joins.strayed)),
    )
    warnings = _meeting_warnings(street_map, stops, snap_m)
    return warnings + stray_warnings + _join_warnings(off_street)


class _Stops:
    """The places where routes end, in order along the streets. Those that meet are one stop."""

    def __init__(self, street_map: StreetMap, joined_places: Floats) -> None:
        ends = street_map.ends.ravel()
        self.places = np.unique(np.concatenate([ends, street_map.meetings.ravel(), joined_places]))
        self.street = street_map.street_at(self.places)
        has_next = self.street[:-1] == self.street[1:]
        self.with_next = np.flatnonzero(has_next)  # the places from which a street goes on

        coincides = np.diff(street_map.along_m(self.places)) <= SAME_PLACE_METRES
        before = np.flatnonzero(has_next & coincides)
        meeting = np.searchsorted(self.places, street_map.meetings)
        pairs = np.concatenate([meeting, np.column_stack([before, before + 1])])
        self.stop = components(len(self.places), pairs)
        checkpoint()

        # A stop lies on a street that runs through it, if any does, and else furthest west.
        coordinates = street_map.coordinates(self.places)
        order = np.lexsort((*coordinates.T[::-1], np.isin(self.places, ends), self.stop))
        self.coordinates = coordinates[order[np.unique(self.stop[order], return_index=True)[1]]]

    def at(self, places: Floats) -> Ints:
        return self.stop[np.searchsorted(self.places, places)]


def _add_junctions(site: pb.Site, stops: _Stops, stop_ids: dict[int, str]) -> None:
    """Add a junction at each stop that is not one of the site's points, and note its id."""
    junction_ids = _junction_ids(taken={point.id for point in paced(site.points)})
    for stop, (x, y) in enumerate(paced(stops.coordinates.tolist())):
        if stop not in stop_ids:
            stop_ids[stop] = next(junction_ids)
            site.points.add(id=stop_ids[stop], kind=pb.POINT_KIND_JUNCTION, x=x, y=y)


def _junction_ids(taken: set[str]) -> Iterator[str]:
    return (f"J{number}" for number in count(1) if f"J{number}" not in taken)


def _add_routes_between_stops(
    site: pb.Site,
    streets: Sequence[Street],
    street_map: StreetMap,
    stops: _Stops,
    stop_ids: dict[int, str],
) -> None:
    """Add a route from each stop on a street to the next."""
    for at in paced(stops.with_next.tolist()):
        from_id = stop_ids[stops.stop[at]]
        to_id = stop_ids[stops.stop[at + 1]]
        if from_id == to_id:
            continue
        street = streets[stops.street[at]]
        route = site.routes.add(
            from_id=from_id,
            to_id=to_id,
            cost_factor=street.cost_factor,
            existing=street.existing,
            conductor=street.conductor,
        )
        bends = street_map.corners[int(stops.places[at]) + 1 : math.ceil(stops.places[at + 1])]
        if len(bends):
            add_rows(route.bends, x=bends[:, 0], y=bends[:, 1])


def _meeting_warnings(street_map: StreetMap, stops: _Stops, snap_m: float) -> list[Finding]:
    """Say where streets were joined without a shared corner, and where they were not."""
    warnings = []
    if joined := len(np.unique(stops.at(street_map.repairs[:, 0]))):
        message = (
            f"Lines are joined at {counted(joined, 'place')} without a shared corner, where they "
            f"cross or end within {snap_m:g} m."
        )
        warnings.append(Finding(code="joined_lines", message=message))
    if len(street_map.passes):
        message = (
            f"Lines are not joined at {counted(len(street_map.passes), 'crossing')}, because one is "
            "a bridge or a tunnel, is on another layer, or exists already."
        )
        warnings.append(Finding(code="unjoined_crossings", message=message))
    ends, gaps_m = street_map.near_misses(NEAR_MISS_METRES)
    if len(ends):
        ((x, y),) = street_map.coordinates(ends[[gaps_m.argmin()]])
        message = (
            f"Lines stop within {NEAR_MISS_METRES} m of another at {counted(len(ends), 'dead end')}, "
            f"and are not joined. The narrowest gap has {gaps_m.min():.1f} m, at {x:.9g}, {y:.9g}. "
            "If they meet, raise `snap_m`."
        )
        warnings.append(Finding(code="near_misses", message=message))
    return warnings


def _join_warnings(gaps_m: dict[str, float]) -> list[Finding]:
    if not gaps_m:
        return []
    farthest = sorted(gaps_m, key=gaps_m.__getitem__, reverse=True)
    message = (
        f"Straight routes join {counted(len(gaps_m), 'point')} to the nearest place on a line. "
        f"The longest, from {quoted(farthest[0])}, has {gaps_m[farthest[0]]:,.0f} m."
    )
    return [Finding(code="joined_to_routes", message=message, ids=gaps_m)]

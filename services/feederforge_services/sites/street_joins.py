"""Finds where each of a site's points joins the streets."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from feederforge.v1 import site_pb2 as pb
from feederforge_services.base.arrays import Flags, Floats, Ints, column
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.pacing import paced
from feederforge_services.sites.forbidden_areas import ForbiddenAreas
from feederforge_services.sites.geometry import Plane
from feederforge_services.sites.street_map import Street, StreetMap

# The main network of streets is sought among so many of the longest, and so many of those that
# are nearest to most points. It is judged by a sample of the points.
NETWORKS_COMPARED = 10
POINTS_COMPARED = 200
PLACES_TRIED = 500  # for a point whose nearest lies behind a forbidden area


class Joins(NamedTuple):
    """Where points join the streets. A point may do so twice."""

    point: Ints
    place: Floats
    gap_m: Floats
    strayed: Ints  # the points whose nearest street is a stray fragment


def find(
    site: pb.Site, plane: Plane, streets: Sequence[Street], street_map: StreetMap, snap_m: float
) -> Joins:
    """Join each point to the nearest place on a connected street that no forbidden area hides.

    A point beside a stray fragment joins that too if it is on it, or if it is a line that exists.
    """
    xy = plane.of_positions(site.points)
    place, gap_m = street_map.nearest(xy)
    street = street_map.street_at(place)
    connected = _connected_streets(street_map, xy, column(site.points, "kind"), street)
    strayed = np.flatnonzero(~connected[street])

    exists = np.fromiter((each.existing for each in paced(streets)), bool)
    stays = np.flatnonzero(connected[street] | exists[street] | (gap_m <= snap_m))
    other_place, other_gap_m = street_map.nearest(xy[strayed], among=connected)
    joins = Joins(
        point=np.append(stays, strayed),
        place=np.append(place[stays], other_place),
        gap_m=np.append(gap_m[stays], other_gap_m),
        strayed=strayed,
    )
    if site.forbidden_areas:
        areas = ForbiddenAreas(site.forbidden_areas, plane)
        _move_out_of_areas(joins, xy[joins.point], street_map, connected, areas)
    return joins


def _move_out_of_areas(
    joins: Joins, xy: Floats, street_map: StreetMap, connected: Flags, areas: ForbiddenAreas
) -> None:
    """Move each join that enters an area to the nearest place from which it does not, if any."""
    ways = shapely.linestrings(np.stack([xy, street_map.metres(joins.place)], axis=1))
    for join in np.flatnonzero(areas.entered(ways) & ~areas.entered(shapely.points(xy))):
        checkpoint()
        places = street_map.places_by_distance(xy[join], connected)[:PLACES_TRIED]
        ends = street_map.metres(places)
        others = shapely.linestrings(np.stack(np.broadcast_arrays(xy[join], ends), axis=1))
        clear = np.flatnonzero(~areas.entered(others))
        if len(clear):
            joins.place[join] = places[clear[0]]
            joins.gap_m[join] = others[clear[0]].length


def _connected_streets(street_map: StreetMap, xy: Floats, kind: Floats, nearest: Ints) -> Flags:
    """Return the streets of the main network, and of any other with a substation and a load."""
    network = street_map.networks()
    if network[nearest].min() == network[nearest].max():
        return np.asarray(network == network[nearest[0]])

    def distances_m(label: int, points: Floats) -> Floats:
        return street_map.nearest(points, among=network == label)[1]

    longest = np.argsort(-np.bincount(network, street_map.length_m), kind="stable")
    sample = xy[:: max(len(xy) // POINTS_COMPARED, 1)]
    busiest = np.argsort(-np.bincount(network[nearest]), kind="stable")
    candidates = dict.fromkeys([*longest[:NETWORKS_COMPARED], *busiest[:NETWORKS_COMPARED]])
    main = min(candidates, key=lambda label: distances_m(label, sample).sum())

    # If the main network would be left with loads but no substation, the nearest one gives up its own.
    is_substation = kind == pb.POINT_KIND_SUBSTATION
    of_substations = network[nearest[is_substation]]
    of_loads = network[nearest[kind == pb.POINT_KIND_LOAD]]
    others = set(np.intersect1d(of_substations, of_loads).tolist()) - {main}
    substations_for_main = set(of_substations.tolist()) - others
    if not substations_for_main and set(of_loads.tolist()) - others:
        others.remove(of_substations[distances_m(main, xy[is_substation]).argmin()])
    return np.isin(network, [main, *others])

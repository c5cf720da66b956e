"""A Site message as arrays: its reachable points, and the routes that a search may use."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
import shapely

from feederforge.v1 import site_pb2 as pb
from feederforge_services.base.arrays import Flags, Floats, Ints, column, flags, optional
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import InputError, listed, quoted
from feederforge_services.base.ids import Index
from feederforge_services.base.pacing import ITEMS_PER_CHECKPOINT, paced, slices
from feederforge_services.sites import neighbours
from feederforge_services.sites.crossings import crossing_pairs
from feederforge_services.sites.forbidden_areas import ForbiddenAreas, count_corners
from feederforge_services.sites.forests import model
from feederforge_services.sites.forests.model import NO_LIMIT
from feederforge_services.sites.geometry import Plane
from feederforge_services.sites.straight_routes import (
    StraightRouteFinder,
    StraightRoutes,
    reached_nodes,
)

# Nominal costs of building a route graph and its first forest.
SECONDS_PER_POINT = 2e-5
SECONDS_PER_POINT_NEAR_AREAS = 4e-5
SECONDS_PER_ROUTE = 5e-6
SECONDS_PER_CORNER = 1e-5


def preparation_seconds(site: pb.Site) -> float:
    """Estimate how long it takes to build a site's route graph and a first forest."""
    per_point = SECONDS_PER_POINT_NEAR_AREAS if site.forbidden_areas else SECONDS_PER_POINT
    return (
        len(site.points) * per_point
        + len(site.routes) * SECONDS_PER_ROUTE
        + count_corners(site.forbidden_areas) * SECONDS_PER_CORNER
    )


class RouteGraph:
    """Nodes are the points that a substation can reach, and then corners of forbidden areas.

    Edges are the given routes that are allowed, and then straight ones. `limited` asks for the
    edges that a search under limits needs; without it, those of a shortest tree are enough.
    """

    def __init__(self, site: pb.Site, limited: bool = True, no_crossings: bool = False) -> None:
        self.site = site
        index = Index("point", paced(point.id for point in site.points))
        kind = _kinds(site, index)
        is_root = kind == pb.POINT_KIND_SUBSTATION
        is_load = kind == pb.POINT_KIND_LOAD
        coordinates = np.column_stack([column(site.points, "x"), column(site.points, "y")])
        self.plane = Plane(coordinates, site.geographic, index.ids, site.crs)
        xy = self.plane.metres(coordinates)
        areas = ForbiddenAreas(site.forbidden_areas, self.plane)
        self._given = _GivenRoutes(site, index, xy, self.plane)
        allowed = self._given.allowed(areas)
        given = self._given.ends[allowed]

        if site.also_straight or not site.routes:
            finder = StraightRouteFinder(xy, is_root, is_load, given, areas, limited, no_crossings)
            straight = finder.find()
        else:
            straight = StraightRoutes(xy[:0], given[:0], True, np.zeros(len(xy), bool))
        ends = np.concatenate([given, straight.pairs])
        reached = reached_nodes(len(xy) + len(straight.corners), ends, is_root)
        missed = ~reached[: len(xy)]
        in_doubt = np.zeros(len(xy), bool) if straight.complete else missed & ~straight.cut_off
        if (in_doubt & is_load).any():
            raise InputError(
                "`site.forbidden_areas`: on a site of this size only the likely routes are tried, "
                f"and none leads to {listed(index.names(in_doubt & is_load))}. If there is a way, "
                "add junctions along it."
            )

        self.complete = straight.complete  # whether the edges are all the allowed routes
        self.has_all_given_routes = not in_doubt[given].any()  # of those that could be used
        self.simplified_outlines = not straight.complete and areas.simplified
        self.unreachable = index.names(is_load & missed)  # the loads that provably have no way

        # Per node. `point` is its place among the site's points, and beyond them for a corner.
        self.point = np.flatnonzero(reached)
        self.xy = np.concatenate([xy, straight.corners])[reached]
        self.is_root = self._per_node(is_root, False)
        self.is_load = self._per_node(is_load, False)
        ids = index.ids + _corner_ids(index.ids, len(straight.corners))
        self.ids = [ids[point] for point in paced(self.point.tolist())]
        self.kva = np.where(self.is_load, self.of_points("kva"), 0)
        self.capacity = np.where(self.is_root, self.of_points("capacity_kva", np.inf), np.inf)

        # Per edge. `route` is its place among the site's routes, or -1 if it is a straight one.
        node_of = np.cumsum(reached) - 1
        inside = reached[ends[:, 0]]
        ends = node_of[ends]
        useful = inside & ~(self.is_root[ends[:, 0]] & self.is_root[ends[:, 1]])
        checkpoint()
        self.ends = ends[useful]
        self.route = np.append(np.flatnonzero(allowed), np.full(len(straight.pairs), -1))[useful]
        self.existing = np.append(self._given.existing, False)[self.route]
        self.cost_factor = np.append(optional(site.routes, "cost_factor", 1), 1)[self.route]
        self.length_m = neighbours.distances(self.xy, self.ends)
        self.length_m[self.route >= 0] = self._given.lengths()[self.route[self.route >= 0]]

    def of_points(self, field: str, default: float | None = None) -> Floats:
        """Return a field of the points, per node. `default` stands where it is not set."""
        if default is None:
            return self._per_node(column(self.site.points, field), 0)
        return self._per_node(optional(self.site.points, field, default), default)

    def _per_node(self, per_point: np.ndarray, at_corners: float) -> np.ndarray:
        return np.append(per_point, at_corners)[np.minimum(self.point, len(per_point))]

    def names(self, nodes: Flags | Ints) -> list[str]:
        """Return the ids of these nodes."""
        return [self.ids[node] for node in np.arange(len(self.ids))[nodes].tolist()]

    @cached_property
    def coordinates(self) -> Floats:
        """The nodes' places in the site's coordinates."""
        coordinates = np.column_stack([self.of_points("x"), self.of_points("y")])
        is_corner = self.point >= len(self.site.points)
        coordinates[is_corner] = self.plane.coordinates(self.xy[is_corner])
        return coordinates

    def problem(
        self, weight: Floats, max_degree: int = NO_LIMIT, max_feeders: int = NO_LIMIT
    ) -> model.ForestProblem:
        """Return the problem on this graph, with the limits that the points have."""
        by_kind = np.select([self.is_root, self.is_load], [max_feeders, max_degree], NO_LIMIT)
        by_point = self.of_points("max_lines", -1)
        unlimited = model.make_problem(
            self.ends, weight, self.length_m / 1000, self.is_root, self.is_load, self.kva
        )
        max_lines = np.where(by_point < 0, by_kind, by_point).astype(np.int64)
        return unlimited._replace(capacity=self.capacity, max_lines=max_lines)

    def crossings(self) -> tuple[Ints, Ints]:
        """Return where each edge's list starts, and the lists of the edges that each crosses.

        Two existing lines may cross: that cannot be helped.
        """
        straight = np.flatnonzero(self.route < 0)
        edge_of_route = np.full(len(self.site.routes), -1)
        edge_of_route[self.route[self.route >= 0]] = np.flatnonzero(self.route >= 0)
        segments, route = self._given.segments
        edge = edge_of_route[route]
        pairs = crossing_pairs(
            np.concatenate([self.xy[self.ends[straight]], segments[edge >= 0]]),
            np.append(straight, edge[edge >= 0]),
        )
        crossing = pairs[~self.existing[pairs].all(axis=1)].ravel()
        starts, order = model.grouped(np.arange(len(crossing)), crossing, len(self.ends))
        return starts, crossing[order ^ 1]

    def routes_between(self, lines: Iterable[pb.PlannedLine]) -> Ints:
        """Return the edges that join the same points as any of these closed lines.

        Existing ones come first, and then the shortest.
        """
        node = {id_: node for node, id_ in enumerate(paced(self.ids))}
        pairs = [
            (node[line.from_id], node[line.to_id])
            for line in paced(lines)
            if line.from_id in node and line.to_id in node and not line.normally_open
        ]
        wanted = neighbours.pair_keys(np.array(pairs, np.int64).reshape(-1, 2), len(node))
        found = np.flatnonzero(np.isin(neighbours.pair_keys(self.ends, len(node)), wanted))
        new_length = np.where(self.existing[found], 0, self.length_m[found])
        return found[np.argsort(new_length, kind="stable")]


class _GivenRoutes:
    """The routes that a site lists, as arrays."""

    def __init__(self, site: pb.Site, index: Index, xy: Floats, plane: Plane) -> None:
        self._routes = site.routes
        self._xy = xy
        self._plane = plane
        self.existing = flags(site.routes, "existing")
        self.ends = np.empty((len(site.routes), 2), np.int64)
        for piece in slices(len(site.routes), ITEMS_PER_CHECKPOINT):
            for end, field in enumerate(("from_id", "to_id")):
                ids = [getattr(route, field) for route in site.routes[piece]]
                self.ends[piece, end] = index.find(ids, f"site.routes.{field}")

    @cached_property
    def segments(self) -> tuple[Floats, Ints]:
        """The straight pieces of all routes, as (count, 2, 2), and the route of each."""
        bends = np.fromiter((len(route.bends) for route in paced(self._routes)), int)
        route = np.repeat(np.arange(len(bends)), bends + 1)
        segments = self._xy[self.ends[route]]
        before_bend = np.flatnonzero(route[:-1] == route[1:])
        positions = list(paced(bend for each in self._routes for bend in each.bends))
        segments[before_bend, 1] = self._plane.of_positions(positions)
        segments[before_bend + 1, 0] = segments[before_bend, 1]
        return segments, route

    def allowed(self, areas: ForbiddenAreas) -> Flags:
        """Return the routes that join two points, and exist already or keep out of the areas."""
        allowed = self.ends[:, 0] != self.ends[:, 1]
        if areas:
            segments, route = self.segments
            for piece in slices(len(route), ITEMS_PER_CHECKPOINT):
                entering = route[piece][areas.entered(shapely.linestrings(segments[piece]))]
                allowed[entering[~self.existing[entering]]] = False
        return allowed

    def lengths(self) -> Floats:
        """Return each route's length as stated, or else as measured through its bends."""
        stated = optional(self._routes, "length_m")
        if not np.isnan(stated).any():
            return stated
        segments, route = self.segments
        measured = np.bincount(route, np.hypot(*(segments[:, 0] - segments[:, 1]).T))
        return np.where(np.isnan(stated), measured, stated)


def _kinds(site: pb.Site, index: Index) -> Floats:
    kind = column(site.points, "kind")
    if not kind.all():
        raise InputError(f"`site.points`: {quoted(index.ids[kind.argmin()])} has no kind.")
    if pb.POINT_KIND_SUBSTATION not in kind:
        raise InputError("`site.points`: none is a substation, so nothing feeds the loads.")
    return kind


def _corner_ids(point_ids: list[str], count: int) -> list[str]:
    """Return ids for the corners, with a prefix that no point's id has."""
    prefix = "corner:"
    while count and any(id_.startswith(prefix) for id_ in paced(point_ids)):
        prefix = "_" + prefix
    return [f"{prefix}{number + 1}" for number in range(count)]

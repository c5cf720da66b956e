"""A Site message as arrays: its reachable points, and the routes that a search may use."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
import shapely

from feederforge.v1 import site_pb2 as pb
from feederforge_services.base.arrays import Flags, Floats, Ints, column, flags, optional
from feederforge_services.base.errors import InputError, quoted
from feederforge_services.base.ids import Index
from feederforge_services.network.topology import components
from feederforge_services.sites import geometry
from feederforge_services.sites.forests import model

ALL_PAIRS_UP_TO = 200  # points; beyond this, straight routes are thinned
ALL_PAIRS_WITH_CROSSINGS_UP_TO = 60
NEIGHBOURS = 14
MOST_SUBSTATION_LINKS = 400_000
NO_LIMIT = 2**40


class RouteGraph:
    """Nodes are the points that a substation can reach, and then corners of forbidden areas.

    `complete` says whether `ends` holds every allowed route. `limited` asks for the routes that a
    search under limits needs; without it, those of a shortest tree are enough.
    """

    def __init__(self, site: pb.Site, limited: bool = True, no_crossings: bool = False) -> None:
        self.site, points = site, site.points
        index = Index("point", (point.id for point in points))
        kind = column(points, "kind")
        if not kind.all():
            raise InputError(f"site.points: {quoted(index.ids[kind.argmin()])} has no kind.")
        if pb.POINT_KIND_SUBSTATION not in kind:
            raise InputError("site.points: none is a substation, so nothing feeds the loads.")
        coordinates = np.column_stack([column(points, "x"), column(points, "y")])
        self.plane = geometry.Plane(coordinates, site.geographic, index.ids)
        self.xy, self.straight = (
            self.plane.metres(coordinates),
            site.also_straight or not site.routes,
        )
        self._obstacles = geometry.ForbiddenAreas(site.forbidden_areas, self.plane)
        corners, sides = self._obstacles.corners() if self.straight else (self.xy[:0], None)
        self.xy = np.concatenate([self.xy, corners])
        kind = np.append(kind, np.full(len(corners), pb.POINT_KIND_JUNCTION))
        self.is_root, self.is_load = kind == pb.POINT_KIND_SUBSTATION, kind == pb.POINT_KIND_LOAD
        most = ALL_PAIRS_WITH_CROSSINGS_UP_TO if no_crossings else ALL_PAIRS_UP_TO
        self.complete = not self.straight or len(kind) <= most

        given, allowed = self._given_routes(index)
        pairs = np.empty((0, 2), np.int64)
        if sides is not None:
            pairs = self._straight_routes(sides + len(points), limited, no_crossings)
        ends = np.concatenate([given[allowed], pairs])
        route = np.append(np.flatnonzero(allowed), np.full(len(pairs), -1))
        reached = self._reached(ends)
        self.unreachable = index.names((self.is_load & ~reached)[: len(points)])
        useful = reached[ends[:, 0]] & ~self.is_root[ends].all(axis=1)
        self.point, self.route = np.flatnonzero(reached), route[useful]
        self.ends = (np.cumsum(reached) - 1)[ends[useful]]
        self.xy, self.is_root, self.is_load = (
            own[reached] for own in (self.xy, self.is_root, self.is_load)
        )
        prefix = "corner:"
        while len(corners) and any(id_.startswith(prefix) for id_ in index.ids):
            prefix = "_" + prefix
        ids = index.ids + [f"{prefix}{number + 1}" for number in range(len(corners))]
        self.ids = [ids[point] for point in self.point.tolist()]
        self.kva = self.of_points("kva") * self.is_load
        self.capacity = np.where(self.is_root, self.of_points("capacity_kva", np.inf), np.inf)
        self.existing = np.append(flags(site.routes, "existing"), False)[self.route]
        self.cost_factor = np.append(optional(site.routes, "cost_factor", 1), 1)[self.route]
        self.length_m = self._lengths()

    def of_points(self, field: str, default: float | None = None) -> Floats:
        points = self.site.points
        values = column(points, field) if default is None else optional(points, field, default)
        return np.append(values, default or 0)[np.minimum(self.point, len(points))]

    def _given_routes(self, index: Index) -> tuple[Ints, Flags]:
        routes = self.site.routes
        ends = np.column_stack(
            [
                index.find([getattr(route, end) for route in routes], f"site.routes.{end}")
                for end in ("from_id", "to_id")
            ]
        )
        allowed = ends[:, 0] != ends[:, 1]
        if self.site.forbidden_areas and routes:
            ways = [self._way(own, pair) for own, pair in zip(routes, ends, strict=True)]
            entered = self._obstacles.entered(np.array([*map(shapely.LineString, ways)]))
            allowed &= ~entered | flags(routes, "existing")
        return ends, allowed

    def _way(self, route: pb.Route, ends: Ints) -> Floats:
        if not route.bends:
            return self.xy[ends]
        return np.vstack([self.xy[ends[0]], self.plane.of_positions(route.bends), self.xy[ends[1]]])

    def _straight_routes(self, sides: Ints, limited: bool, no_crossings: bool) -> Ints:
        size, roots = len(self.xy), np.flatnonzero(self.is_root)
        if self.complete:
            return self._clear(np.column_stack(np.triu_indices(size, 1)))
        links = 1 if no_crossings or not limited else max(MOST_SUBSTATION_LINKS // size, 1)
        parts = [geometry.triangulation(self.xy), geometry.nearest(self.xy, roots, min(links, 10))]
        if limited or len(sides):
            count = NEIGHBOURS // 2 if no_crossings or size > 30_000 else NEIGHBOURS
            parts += [sides, geometry.nearest(self.xy, np.arange(size), count + 1)]
        pairs = self._clear(geometry.unique_pairs(np.concatenate(parts), size))
        shut_in = np.flatnonzero(self.is_load & ~self._reached(pairs))
        if len(sides) and len(shut_in):  # whatever can be reached at all can see a corner
            corners = np.arange(len(self.site.points), size)
            shut_in = shut_in[: max(MOST_SUBSTATION_LINKS // len(corners), 1)]
            views = np.stack(np.meshgrid(shut_in, corners), axis=2).reshape(-1, 2)
            pairs = geometry.unique_pairs(np.concatenate([pairs, self._clear(views)]), size)
        return pairs

    def _clear(self, pairs: Ints) -> Ints:
        if not self.site.forbidden_areas or not len(pairs):
            return pairs
        return pairs[~self._obstacles.entered(shapely.linestrings(self.xy[pairs]))]

    def _reached(self, ends: Ints) -> Flags:
        label = components(len(self.xy), ends)
        return np.isin(label, label[self.is_root])

    def _lengths(self) -> Floats:
        length = np.hypot(*(self.xy[self.ends[:, 0]] - self.xy[self.ends[:, 1]]).T)
        for edge in np.flatnonzero(self.route >= 0).tolist():
            route = self.site.routes[self.route[edge]]
            if route.HasField("length_m"):
                length[edge] = route.length_m
            elif route.bends:
                length[edge] = np.hypot(*np.diff(self.way(edge), axis=0).T).sum()
        return length

    def way(self, edge: int) -> Floats:
        own = self.site.routes[self.route[edge]] if self.route[edge] >= 0 else pb.Route()
        return self._way(own, self.ends[edge])

    def problem(
        self, weight: Floats, max_degree: int = NO_LIMIT, max_feeders: int = NO_LIMIT
    ) -> model.Problem:
        """With the points' own limits, and lengths in km."""
        general = np.where(self.is_root, max_feeders, np.where(self.is_load, max_degree, NO_LIMIT))
        own = self.of_points("max_lines", -1)
        return model.make_problem(
            self.ends, weight, self.length_m / 1000, self.is_root, self.is_load, self.kva
        )._replace(
            capacity=self.capacity, max_lines=np.where(own < 0, general, own).astype(np.int64)
        )

    def crossings(self) -> tuple[Ints, Ints]:
        """For each route, where its list starts, and the routes that it crosses.

        Two existing lines may cross: that cannot be helped.
        """
        segments, owner = [self.xy[self.ends[self.route < 0]]], [np.flatnonzero(self.route < 0)]
        for edge in np.flatnonzero(self.route >= 0).tolist():
            way = self.way(edge)
            segments.append(np.stack([way[:-1], way[1:]], axis=1))
            owner.append(np.full(len(way) - 1, edge))
        pairs = geometry.crossing_pairs(np.concatenate(segments), np.concatenate(owner))
        pairs = pairs[~self.existing[pairs].all(axis=1)]
        order = np.argsort(pairs.ravel(), kind="stable")
        starts = np.searchsorted(pairs.ravel()[order], np.arange(len(self.ends) + 1))
        return starts, pairs[:, ::-1].ravel()[order]

    @cached_property
    def coordinates(self) -> Floats:
        """In the site's own terms."""
        own = np.column_stack([self.of_points("x"), self.of_points("y")])
        added = self.point >= len(self.site.points)
        if added.any():
            own[added] = self.plane.coordinates(self.xy[added])
        return own

    def routes_between(self, lines: Iterable[pb.PlannedLine]) -> Ints:
        """The routes that join the same points as any of these closed lines."""
        node, size = {id_: node for node, id_ in enumerate(self.ids)}, len(self.ids)
        pairs = [
            sorted((node[line.from_id], node[line.to_id]))
            for line in lines
            if line.from_id in node and line.to_id in node and not line.normally_open
        ]
        keys = self.ends.min(axis=1) * size + self.ends.max(axis=1)
        found = np.flatnonzero(np.isin(keys, [a * size + b for a, b in pairs]))
        return found[np.argsort((self.length_m * ~self.existing)[found], kind="stable")]

"""A site from its points, routes and forbidden areas, as tables or GeoJSON."""

from collections import Counter
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from feederforge.v1 import site_pb2 as pb
from feederforge.v1.files_pb2 import File
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.arrays import Floats, column
from feederforge_services.base.errors import InputError, findings
from feederforge_services.sites import geometry
from feederforge_services.tables import geojson, sheets
from feederforge_services.tables.table import Table, add_rows, unused_columns

POINT_COLUMNS = ("id", "kind", "x", "y", "lon", "lat")
ROUTE_COLUMNS = ("from_id", "to_id")
KINDS = {
    "substation": pb.POINT_KIND_SUBSTATION,
    "load": pb.POINT_KIND_LOAD,
    "junction": pb.POINT_KIND_JUNCTION,
}
SNAP_METRES = 0.5  # a line's corner this close to a point is at it


def read_site(request: pb.ImportSiteRequest) -> tuple[pb.Site, list[Finding]]:
    reader = _Reader(request.points)
    if request.HasField("routes"):
        reader.read_routes(request.routes)
    if request.HasField("forbidden_areas"):
        features = geojson.read(request.forbidden_areas)
        if not features.layers["Polygon"].shapes:
            raise InputError(f"{request.forbidden_areas.name}: it has no polygons.")
        reader.add_areas(request.forbidden_areas.name, features)
    reader.finish(own_routes=not request.HasField("routes"))
    return reader.site, reader.warnings


class _Reader:
    def __init__(self, file: File) -> None:
        self.site, self._file = pb.Site(), file
        self.warnings: list[Finding] = []
        self._features = geojson.read(file) if geojson.is_geojson(file) else None
        if self._features:
            layer, self.site.geographic = self._features.layers["Point"], self._features.geographic
            table, self._coordinates = layer.table(file.name), np.reshape(layer.shapes, (-1, 2))
            if self._coordinates.size and abs(self._coordinates).max() > 360:
                self.site.geographic = False  # metres, though the file does not say so
        else:
            table = sheets.tables_in(file, POINT_COLUMNS, "points")[0]
            axes = next(
                (own for own in [("lon", "lat"), ("longitude", "latitude")] if own[0] in table),
                ("x", "y"),
            )
            self.site.geographic = axes != ("x", "y")
            self._coordinates = np.column_stack([table.numbers(axis) for axis in axes])
        self._add_points(table)
        if self._features:
            self.add_areas(file.name, self._features)

    def _add_points(self, table: Table) -> None:
        if not len(table):
            raise InputError(f"{table.where}: it has no points.")
        ids, kinds = table.ids("id"), table.choices("kind", KINDS)
        add_rows(
            self.site.points,
            id=ids,
            kind=kinds,
            x=self._coordinates[:, 0],
            y=self._coordinates[:, 1],
            kva=table.numbers("kva", 0, "not negative"),
            capacity_kva=table.numbers("capacity_kva", np.nan, "not negative"),
            generation_kw=table.numbers("generation_kw", 0, "not negative"),
            max_lines=table.counts("max_lines", optional=True),
        )
        table.finish()
        if pb.POINT_KIND_SUBSTATION not in kinds:
            raise InputError(f"{table.where}: no point's kind is substation.")
        try:
            self._plane = geometry.Plane(self._coordinates, self.site.geographic, ids)
        except InputError as error:
            raise InputError(f"{table.where}: {error}") from None
        self.warnings += unused_columns(table) + findings(
            "ignored_load",
            f"{table.where}: {{ids}} has a kva but is not a load, so that is ignored. A "
            "substation's size goes in capacity_kva.",
            (own.id for own in self.site.points if own.kva and own.kind != pb.POINT_KIND_LOAD),
        )

    def read_routes(self, file: File) -> None:
        if geojson.is_geojson(file):
            self._add_lines(file.name, geojson.read(file).layers["LineString"])
        else:
            self._add_routes(sheets.tables_in(file, ROUTE_COLUMNS, "routes")[0])
        if not self.site.routes:
            raise InputError(f"{file.name}: it has no routes.")

    def finish(self, own_routes: bool) -> None:
        """With `own_routes`, the points' file may hold the routes too."""
        site, name = self.site, self._file.name
        if own_routes and self._features:
            self._add_lines(name, self._features.layers["LineString"])
        elif (
            own_routes and sheets.is_archive(self._file) and "routes" in sheets.workbook(self._file)
        ):
            self._add_routes(sheets.tables_in(self._file, ROUTE_COLUMNS, "routes")[0])
        measured = site.routes and all(route.HasField("length_m") for route in site.routes)
        if not site.geographic and not measured and geometry.looks_like_degrees(self._coordinates):
            raise InputError(
                f"{name}: x and y look like degrees, but must be metres. If they are degrees, "
                "name the columns lon and lat."
            )

    def _add_routes(self, table: Table) -> None:
        known, first = {point.id for point in self.site.points}, len(self.site.routes)
        add_rows(
            self.site.routes,
            **{end: table.references(end, known, self._file.name) for end in ROUTE_COLUMNS},
            length_m=table.numbers("length_m", np.nan, "not negative"),
            cost_factor=table.numbers("cost_factor", np.nan, "not negative"),
            existing=table.flags("existing", False),
            conductor=table.texts("conductor"),
        )
        for row, route in enumerate(self.site.routes[first:]):
            if route.from_id == route.to_id != "":
                table.complain(row, "from_id and to_id are the same point.")
        table.finish()
        self.warnings += unused_columns(table)

    def _add_lines(self, name: str, layer: geojson.Layer) -> None:
        """Lines that name their ends stay whole. Others are cut at points and shared corners."""
        table, first = layer.table(name), len(self.site.routes)
        self._check_system(name, layer.shapes)
        if layer.shapes and all(table.texts("from_id")):
            self._add_routes(table)
            for route, shape in zip(self.site.routes[first:], layer.shapes, strict=True):
                add_rows(route.bends, x=shape[1:-1, 0], y=shape[1:-1, 1])
            return
        factors = table.numbers("cost_factor", 1, "not negative")
        existing, conductors = table.flags("existing", False), table.texts("conductor")
        table.finish()
        stops = self._stops(layer.shapes)
        for row, shape in enumerate(layer.shapes):
            cuts = [(i, stops[own]) for i, own in enumerate(map(tuple, shape)) if own in stops]
            for (i, a), (j, b) in pairwise(cuts):
                if a != b:
                    route = self.site.routes.add(
                        from_id=a, to_id=b, cost_factor=factors[row], existing=bool(existing[row]),
                        conductor=conductors[row],
                    )  # fmt: skip
                    add_rows(route.bends, x=shape[i + 1 : j, 0], y=shape[i + 1 : j, 1])
        if layer.shapes:
            self._add_spurs(stops)

    def _stops(self, shapes: list[Floats]) -> dict[tuple[float, ...], str]:
        """The id at each corner where routes end. A point off the lines gets the nearest corner."""
        if not shapes:
            return {}
        visits = Counter(tuple(own) for shape in shapes for own in [*shape, shape[0], shape[-1]])
        corners, points = list(visits), list(self.site.points)
        tree = KDTree(self._plane.metres(np.array(corners)))
        gaps, nearest = tree.query(self._plane.metres(self._coordinates))
        self._nearest = [corners[corner] for corner in nearest]
        stops = {
            corner: point.id
            for point, corner, gap in zip(points, self._nearest, gaps, strict=True)
            if gap <= SNAP_METRES
        }
        taken, number = {point.id for point in points}, 0
        for corner in [*(own for own in corners if visits[own] > 1), *self._nearest]:
            while corner not in stops:
                number += 1
                if (id_ := f"J{number}") not in taken:
                    stops[corner] = id_
                    self.site.points.add(
                        id=id_, kind=pb.POINT_KIND_JUNCTION, x=corner[0], y=corner[1]
                    )
        return stops

    def _add_spurs(self, stops: dict[tuple[float, ...], str]) -> None:
        ends = zip(self.site.points, map(stops.__getitem__, self._nearest), strict=False)
        spurs = [pb.Route(from_id=own.id, to_id=stop) for own, stop in ends if own.id != stop]
        self.site.routes.extend(spurs)
        self.warnings += findings(
            "joined_to_routes",
            "{ids} is not at a corner of any line, so a straight route joins it to the nearest.",
            (spur.from_id for spur in spurs),
        )

    def add_areas(self, name: str, features: geojson.Features) -> None:
        layer = features.layers["Polygon"]
        self._check_system(name, [rings[0] for rings in layer.shapes])
        for id_, rings in zip(layer.table(name).texts("id"), layer.shapes, strict=True):
            area = self.site.forbidden_areas.add(id=id_)
            for ring in rings:
                add_rows(area.rings.add().corners, x=ring[:, 0], y=ring[:, 1])

    def _check_system(self, name: str, shapes: list[Floats]) -> None:
        if not shapes:
            return
        corners, points = np.concatenate(shapes), self.site.points
        if self.site.geographic:
            differs = abs(corners).max() > 360
        else:
            differs = geometry.looks_like_degrees(corners) and abs(column(points, "x")).max() > 360
        if differs:
            raise InputError(f"{name}: it must have the same coordinates as {self._file.name}.")

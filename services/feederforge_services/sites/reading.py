"""Reads a site from its points, routes and forbidden areas, as tables or GeoJSON."""

from typing import NamedTuple

import numpy as np

from feederforge.v1 import site_pb2 as pb
from feederforge.v1.files_pb2 import File
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.arrays import Floats
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import InputError, findings
from feederforge_services.base.pacing import batches, paced
from feederforge_services.sites import geometry
from feederforge_services.sites.streets import Street, add_streets
from feederforge_services.tables import geojson, sheets
from feederforge_services.tables.table import Table, add_rows, unused_columns

POINT_COLUMNS = ("id", "kind", "x", "y", "lon", "lat")
ROUTE_COLUMNS = ("from_id", "to_id")
AXES_IN_DEGREES = (("lon", "lat"), ("longitude", "latitude"))
KINDS = {
    "substation": pb.POINT_KIND_SUBSTATION,
    "load": pb.POINT_KIND_LOAD,
    "junction": pb.POINT_KIND_JUNCTION,
}
MAX_DEGREES = 360  # a larger coordinate can only be metres


def read_site(request: pb.ImportSiteRequest) -> tuple[pb.Site, list[Finding]]:
    """Return the site, and warnings. Without a file of routes, the points' file may hold them."""
    points = _read_points(request.points)
    builder = _SiteBuilder(request.points.name, points)
    if points.features:
        builder.add_areas(request.points.name, points.features.layers["Polygon"])

    if request.HasField("routes"):
        builder.add_routes_file(request.routes)
    elif points.features:
        builder.add_lines(request.points.name, points.features.layers["LineString"])
    elif sheets.is_archive(request.points) and "routes" in sheets.workbook(request.points):
        builder.add_routes(sheets.tables_in(request.points, ROUTE_COLUMNS, sheet="routes")[0])

    if request.HasField("forbidden_areas"):
        polygons = geojson.read(request.forbidden_areas).layers["Polygon"]
        if not polygons.shapes:
            raise InputError(f"{request.forbidden_areas.name}: it has no polygons.")
        builder.add_areas(request.forbidden_areas.name, polygons)

    builder.refuse_degrees_as_metres()
    return builder.site, builder.warnings


class _Points(NamedTuple):
    """What the file of points holds."""

    table: Table
    coordinates: Floats  # (points, 2)
    geographic: bool
    features: geojson.Features | None  # if it is GeoJSON, which may have lines and polygons too


def _read_points(file: File) -> _Points:
    if geojson.is_geojson(file):
        features = geojson.read(file)
        layer = features.layers["Point"]
        coordinates = _stacked(layer.shapes)
        in_metres = abs(coordinates).max(initial=0) > MAX_DEGREES  # whatever the file says
        geographic = features.geographic and not in_metres
        return _Points(layer.table(file.name), coordinates, geographic, features)

    table = sheets.tables_in(file, POINT_COLUMNS, sheet="points")[0]
    axes = next((axes for axes in AXES_IN_DEGREES if axes[0] in table), ("x", "y"))
    coordinates = np.column_stack([table.numbers(axis) for axis in axes])
    return _Points(table, coordinates, geographic=axes in AXES_IN_DEGREES, features=None)


def _stacked(shapes: list[Floats]) -> Floats:
    """Return the positions of all these points or lines as (positions, 2)."""
    return np.vstack([np.empty((0, 2)), *map(np.vstack, batches(shapes))])


class _SiteBuilder:
    """A site that has its points, and takes routes and areas. It gathers their warnings."""

    def __init__(self, points_file: str, points: _Points) -> None:
        self.site = pb.Site(geographic=points.geographic)
        self.warnings: list[Finding] = []
        self._points_file = points_file
        self._coordinates = points.coordinates
        self._point_ids = self._add_points(points.table)
        try:
            self._plane = geometry.Plane(points.coordinates, points.geographic, self._point_ids)
        except InputError as error:
            raise InputError(f"{points.table.where}: {error}") from None

    def _add_points(self, table: Table) -> list[str]:
        """Add the points, and return their ids."""
        if not len(table):
            raise InputError(f"{table.where}: it has no points.")
        ids = table.ids("id")
        kinds = table.choices("kind", KINDS)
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
        self.warnings += unused_columns(table)
        self.warnings += findings(
            "ignored_load",
            f"{table.where}: {{each}} has a kva but is not a load, so that is ignored. A "
            "substation's size goes in capacity_kva.",
            (
                point.id
                for point in paced(self.site.points)
                if point.kva and point.kind != pb.POINT_KIND_LOAD
            ),
        )
        return ids

    def add_routes_file(self, file: File) -> None:
        """Add the routes in a table or on a map. There must be some."""
        if geojson.is_geojson(file):
            self.add_lines(file.name, geojson.read(file).layers["LineString"])
        else:
            self.add_routes(sheets.tables_in(file, ROUTE_COLUMNS, sheet="routes")[0])
        if not self.site.routes:
            raise InputError(f"{file.name}: it has no routes.")

    def add_routes(self, table: Table) -> None:
        """Add a route for each row of a table."""
        known = set(self._point_ids)
        from_ids = table.references("from_id", known, self._points_file)
        to_ids = table.references("to_id", known, self._points_file)
        add_rows(
            self.site.routes,
            from_id=from_ids,
            to_id=to_ids,
            length_m=table.numbers("length_m", np.nan, "not negative"),
            cost_factor=table.numbers("cost_factor", np.nan, "not negative"),
            existing=table.flags("existing", default=False),
            conductor=table.texts("conductor"),
        )
        for row, (from_id, to_id) in enumerate(paced(zip(from_ids, to_ids, strict=True))):
            if from_id and from_id == to_id:
                table.complain(row, "from_id and to_id are the same point.")
        table.finish()
        self.warnings += unused_columns(table)

    def add_lines(self, file_name: str, layer: geojson.Layer) -> None:
        """Add a map's lines: as whole routes if they all name their ends, or else as streets."""
        if not layer.shapes:
            return
        table = layer.table(file_name)
        self._require_same_system(file_name, layer.shapes)
        if all(table.texts("from_id")):
            self.add_routes(table)
            for route, corners in paced(zip(self.site.routes, layer.shapes, strict=True)):
                add_rows(route.bends, x=corners[1:-1, 0], y=corners[1:-1, 1])
            return
        columns = zip(
            layer.shapes,
            table.numbers("cost_factor", 1, "not negative").tolist(),
            table.flags("existing", default=False).tolist(),
            table.texts("conductor"),
            strict=True,
        )
        table.finish()
        streets = [Street(*row) for row in paced(columns)]
        try:
            self.warnings += add_streets(self.site, self._plane, streets)
        except InputError as error:
            raise InputError(f"{file_name}: {error}") from None

    def add_areas(self, file_name: str, layer: geojson.Layer) -> None:
        """Add a map's polygons as forbidden areas."""
        if not layer.shapes:
            return
        self._require_same_system(file_name, [rings[0] for rings in layer.shapes])
        for id_, rings in zip(layer.table(file_name).texts("id"), layer.shapes, strict=True):
            checkpoint()
            area = self.site.forbidden_areas.add(id=id_)
            for ring in rings:
                add_rows(area.rings.add().corners, x=ring[:, 0], y=ring[:, 1])

    def refuse_degrees_as_metres(self) -> None:
        """Refuse x and y that look like degrees, unless every route states its length."""
        routes = self.site.routes
        lengths_given = bool(routes) and all(route.HasField("length_m") for route in paced(routes))
        if self.site.geographic or lengths_given:
            return
        if geometry.looks_like_degrees(self._coordinates):
            raise InputError(
                f"{self._points_file}: x and y look like degrees, but must be metres. If they are "
                "degrees, name the columns lon and lat."
            )

    def _require_same_system(self, file_name: str, shapes: list[Floats]) -> None:
        """Refuse shapes in metres for points in degrees, and the other way round."""
        corners = _stacked(shapes)
        if self.site.geographic:
            differs = abs(corners).max() > MAX_DEGREES
        else:
            points_are_metres = abs(self._coordinates[:, 0]).max() > MAX_DEGREES
            differs = points_are_metres and geometry.looks_like_degrees(corners)
        if differs:
            raise InputError(
                f"{file_name}: it must have the same coordinates as {self._points_file}."
            )

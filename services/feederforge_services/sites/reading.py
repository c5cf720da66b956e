"""Reads a site from its points, routes and forbidden areas, as tables or GeoJSON."""

import math

import numpy as np

from feederforge.v1 import site_pb2 as pb
from feederforge.v1.files_pb2 import File
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.errors import InputError, counted, findings
from feederforge_services.base.pacing import paced
from feederforge_services.sites import map_systems
from feederforge_services.sites import table_columns as columns
from feederforge_services.sites.building import SiteBuilder
from feederforge_services.sites.map_systems import Coordinates
from feederforge_services.tables import geojson, reference_systems
from feederforge_services.tables.archives import is_archive
from feederforge_services.tables.geojson import NO_GEOMETRY, Layer, Map
from feederforge_services.tables.headers import Certainty
from feederforge_services.tables.reader import TableReader
from feederforge_services.tables.schema import Schema, key
from feederforge_services.tables.table import Table, cell_text

DEFAULT_SNAP_METRES = 0.5
NOUNS = {"Point": "point", "LineString": "line", "Polygon": "polygon"}


def read_site(request: pb.ImportSiteRequest) -> tuple[pb.Site, list[Finding]]:
    """Return the site, and warnings. Without a file of routes, the points' file may hold them."""
    reader = TableReader(request.table_options)
    with reader.explaining_errors():
        files = _SiteFiles(request, reader)
        builder = files.builder_with_points()
        files.add_areas(builder)
        files.add_routes(builder)
        builder.refuse_degrees_as_metres()
    return builder.site, builder.warnings + files.unread_features() + reader.findings()


class _SiteFiles:
    """A request's files. It keeps track of the maps' layers that are read."""

    def __init__(self, request: pb.ImportSiteRequest, reader: TableReader) -> None:
        self._request = request
        self._reader = reader
        self._given_crs = request.crs and reference_systems.code_of("`crs`", request.crs)
        self._maps: list[tuple[File, Map]] = []
        self._points_map = self._map_in(request.points)
        self._routes_map = self._map_in(request.routes) if request.HasField("routes") else None
        self._areas_map = None
        if request.HasField("forbidden_areas"):
            self._areas_map = self._map_in(request.forbidden_areas)

    def _map_in(self, file: File) -> Map | None:
        """Return the map in a file, or None if it holds tables."""
        for known, map_ in self._maps:
            if known == file:
                return map_
        if is_archive(file) or not geojson.is_geojson(text := self._reader.text(file)):
            return None
        self._maps.append((file, geojson.read(file.name, text)))
        return self._maps[-1][1]

    def _table_of(self, map_: Map, layer: Layer, schema: Schema) -> Table:
        layer.was_read = True
        return self._reader.features_table(map_.name, layer.cells(map_.name), schema)

    def builder_with_points(self) -> SiteBuilder:
        """Start a site in the system of its points, and bring the other maps into that."""
        if self._points_map:
            table, points = self._points_on_map(self._points_map)
        else:
            table, points = self._points_in_table()
        if not len(table):
            raise InputError(f"{table.where}: it has no points.")
        others = [map_ for _, map_ in self._maps if map_ is not self._points_map]
        of_others = [Coordinates.of_map(map_) for map_ in others]
        if not self._points_map and not points.in_degrees:
            system, _ = map_systems.system_of_site(points, of_others, self._given_crs)
            points = points._replace(places=points.places / _units_m(system, table, others))
        system, warnings = map_systems.system_of_site(points, of_others, self._given_crs)
        for map_, own in zip(others, of_others, strict=True):
            map_systems.bring_into(system, points, map_, own, self._given_crs)

        request = self._request
        snap_m = request.snap_m if request.HasField("snap_m") else DEFAULT_SNAP_METRES
        builder = SiteBuilder(table, points, system, snap_m)
        builder.warnings += warnings
        return builder

    def _points_on_map(self, map_: Map) -> tuple[Table, Coordinates]:
        layer = map_.layers["Point"]
        table = self._table_of(map_, layer, columns.MAP_POINTS)
        for row, parts in enumerate(paced(layer.parts)):
            if len(parts) > 1:
                table.fail(row, f"it has {len(parts)} points. Give each a feature of its own.")
        places = map_systems.stacked([parts[0] for parts in paced(layer.parts)])
        return table, Coordinates.of_map(map_)._replace(places=places)

    def _points_in_table(self) -> tuple[Table, Coordinates]:
        file = self._request.points
        table = self._reader.table(file, columns.POINTS)
        in_degrees = _is_in_degrees(table)
        axes = ("lon", "lat") if in_degrees else ("x", "y")
        places = np.column_stack([table.numbers(axis) for axis in axes])
        if table.missing or table.faults:  # the others are worth listing with these
            table.ids("id")
            table.choices("kind", columns.KINDS)
            table.finish()
        return table, Coordinates(file.name, places, in_degrees=in_degrees)

    def add_routes(self, builder: SiteBuilder) -> None:
        request = self._request
        if request.HasField("routes"):
            if self._routes_map:
                self._add_lines(builder, self._routes_map)
            else:
                builder.add_routes(self._reader.table(request.routes, columns.ROUTES))
            if not builder.site.routes:
                raise InputError(f"{request.routes.name}: it has no routes.")
        elif self._points_map:
            self._add_lines(builder, self._points_map)
        elif is_archive(request.points):
            table = self._reader.optional_sheet(request.points, columns.ROUTES)
            if table is not None:
                builder.add_routes(table)

    def _add_lines(self, builder: SiteBuilder, map_: Map) -> None:
        """Add a map's lines, and its features that have no geometry but name two ends."""
        lines = map_.layers["LineString"]
        undrawn = map_.layers[NO_GEOMETRY]
        straight = Layer()
        map_.layers[NO_GEOMETRY] = Layer()
        for number, properties in paced(zip(undrawn.numbers, undrawn.properties, strict=True)):
            is_route = builder.joins_two_points(properties.values()) and any(
                key(name).startswith("from") for name in properties
            )
            (straight if is_route else map_.layers[NO_GEOMETRY]).add(number, [], properties)
        if lines:
            builder.add_lines(self._table_of(map_, lines, columns.MAP_LINES), lines.parts)
        if straight:
            builder.add_routes(self._table_of(map_, straight, columns.MAP_LINES))

    def add_areas(self, builder: SiteBuilder) -> None:
        has_polygons = self._areas_map and self._areas_map.layers["Polygon"]
        if self._request.HasField("forbidden_areas") and not has_polygons:
            name = self._request.forbidden_areas.name
            raise InputError(f"{name}: it has no polygons. Give them as GeoJSON.")
        for _, map_ in self._maps:
            layer = map_.layers["Polygon"]
            if layer and (map_ is self._points_map or map_ is self._areas_map):
                builder.add_areas(self._table_of(map_, layer, columns.MAP_AREAS), layer.parts)

    def unread_features(self) -> list[Finding]:
        """Name the features of a kind that their file is not read for, or without a geometry."""
        found = []
        for _, map_ in self._maps:
            for kind, noun in NOUNS.items():
                layer = map_.layers[kind]
                if layer and not layer.was_read:
                    message = f"{map_.name}: not read from this file: {counted(len(layer), noun)}."
                    found.append(Finding(code="ignored_features", message=message, ids=_ids(layer)))
            found += findings(
                "no_geometry",
                f"{map_.name}: {{each}} has no geometry, and is left out.",
                _ids(map_.layers[NO_GEOMETRY]),
            )
        return found


def _ids(layer: Layer) -> list[str]:
    """Return what each of a layer's features is called: its id, or else its number."""
    return [
        cell_text(properties.get("id")) or f"feature {number}"
        for number, properties in paced(zip(layer.numbers, layer.properties, strict=True))
    ]


def _is_in_degrees(table: Table) -> bool:
    """Return whether to take a table's degrees. If it has x and y too, the surer header wins."""
    if "lon" not in table or "x" not in table:
        return "lon" in table
    lon = table.headers.matches["lon"]
    certainty = Certainty.EXACT_NAME if lon.header.lower() == "longitude" else lon.certainty
    return certainty >= table.headers.matches["x"].certainty


def _units_m(system: str, table: Table, maps: list[Map]) -> list[float]:
    """Return what to divide a table's x and y by, once read in metres, to be in the site's system."""
    axes = [table.headers.matches[axis] for axis in ("x", "y")]
    if not system or reference_systems.is_geographic(system):
        if maps and any(axis.factor != 1 for axis in axes):
            raise InputError(
                f"{table.where}: x and y are not in metres, and {maps[0].name} names no projected "
                "system that would show its own unit. Give their system in `crs`."
            )
        return [1, 1]
    unit_m = reference_systems.metres_per_unit(system)
    return [
        unit_m if axis.unit and not math.isclose(axis.factor, unit_m, rel_tol=1e-5) else axis.factor
        for axis in axes
    ]

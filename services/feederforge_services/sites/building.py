"""Builds a Site from tables of points and routes, and from shapes in the points' system."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from feederforge.v1 import site_pb2 as pb
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.arrays import Floats
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import InputError, findings
from feederforge_services.base.pacing import paced
from feederforge_services.sites import drawn_routes, geometry
from feederforge_services.sites.map_systems import Coordinates, stacked
from feederforge_services.sites.street_map import Street
from feederforge_services.sites.streets import add_streets
from feederforge_services.sites.table_columns import KINDS
from feederforge_services.tables.reference_systems import WGS84, is_geographic
from feederforge_services.tables.table import BOOLEANS, Table, add_rows, cell_text

FAR_METRES = 50_000  # areas that are all this far from the points are most likely misplaced
LAYERS = {"", *map(str, range(-9, 10))}


class SiteBuilder:
    """A site that has its points, and takes routes and areas. It gathers their warnings."""

    def __init__(self, table: Table, points: Coordinates, system: str, snap_m: float) -> None:
        self.site = pb.Site(
            geographic=bool(system) and is_geographic(system),
            crs="" if system == WGS84 else system,
        )
        self.warnings: list[Finding] = []
        self._points = points
        self._snap_m = snap_m
        ids = self._add_points(table)
        self._row_of_point = {id_: row for row, id_ in enumerate(paced(ids))}
        try:
            self._plane = geometry.Plane(points.places, self.site.geographic, ids, self.site.crs)
        except InputError as error:
            raise InputError(f"{table.where}: {error}") from None

    def _add_points(self, table: Table) -> list[str]:
        """Add the points, and return their ids."""
        ids = table.ids("id")
        kinds = table.choices("kind", KINDS)
        add_rows(
            self.site.points,
            id=ids,
            kind=kinds,
            x=self._points.places[:, 0],
            y=self._points.places[:, 1],
            kva=table.numbers("kva", 0, "not negative"),
            capacity_kva=table.numbers("capacity_kva", np.nan, "not negative"),
            generation_kw=table.numbers("generation_kw", 0, "not negative"),
            max_lines=table.counts("max_lines", optional=True),
        )
        table.finish()
        if pb.POINT_KIND_SUBSTATION not in kinds:
            raise InputError(f"{table.where}: no point's kind is substation.")
        self._name_unused_values(table.where)
        return ids

    def _name_unused_values(self, where: str) -> None:
        def others_with(field: str, kind: int) -> Iterable[str]:
            points = paced(self.site.points)
            return (point.id for point in points if getattr(point, field) and point.kind != kind)

        self.warnings += findings(
            "ignored_load",
            f"{where}: {{each}} has a kva but is not a load, so that is ignored. A substation's "
            "size goes in capacity_kva.",
            others_with("kva", pb.POINT_KIND_LOAD),
        )
        self.warnings += findings(
            "ignored_values",
            f"{where}: {{each}} is not a load, so its generation_kw is not used.",
            others_with("generation_kw", pb.POINT_KIND_LOAD),
        )
        self.warnings += findings(
            "ignored_values",
            f"{where}: {{each}} is not a substation, so its capacity_kva is not used. A load's "
            "size goes in kva.",
            others_with("capacity_kva", pb.POINT_KIND_SUBSTATION),
        )

    def joins_two_points(self, cells: Iterable[Any]) -> bool:
        """Return whether two of these cells hold the ids of points."""
        return len(self._row_of_point.keys() & map(cell_text, paced(cells))) >= 2

    def add_routes(self, table: Table) -> None:
        """Add a route for each row of a table."""
        from_ids = table.references("from_id", self._row_of_point, self._points.file)
        to_ids = table.references("to_id", self._row_of_point, self._points.file)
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

    def add_lines(self, table: Table, parts: list[list[Floats]]) -> None:
        """Add a map's lines: as whole routes if they all name their ends, or else as streets."""
        if self._all_name_their_ends(table):
            self.add_routes(table)
            self._add_bends(table, parts)
        else:
            self._add_streets(table, parts)
            if any(
                cell_text(cell) in self._row_of_point
                for cell in paced(table.columns.get("from_id", ()))
            ):
                message = f"{table.where}: only some lines name their ends, so all are streets."
                self.warnings.append(Finding(code="lines_as_streets", message=message))

    def _all_name_their_ends(self, lines: Table) -> bool:
        """Return whether all lines name their ends. A street's "from" may be the map's own node."""
        ids = [cell_text(cell) for cell in paced(lines.columns.get("from_id", [None]))]
        if lines.headers.renamed("from_id") and not lines.headers.is_chosen("from_id"):
            return all(id_ in self._row_of_point for id_ in paced(ids))
        return all(ids)

    def _add_bends(self, table: Table, parts: list[list[Floats]]) -> None:
        with_gaps = []
        for row, route in enumerate(self.site.routes):
            rows = [self._row_of_point[id_] for id_ in (route.from_id, route.to_id)]
            try:
                bends, gap_m = drawn_routes.course(
                    parts[row], self._points.places[rows], self._plane, self._snap_m
                )
            except InputError as error:
                table.fail(row, str(error))
            add_rows(route.bends, x=bends[:, 0], y=bends[:, 1])
            if gap_m > self._snap_m:
                with_gaps.append(f"feature {table.rows[row]}")
        self.warnings += findings(
            "gaps_in_routes",
            f"{table.where}: {{each}} does not run unbroken from its from_id to its to_id. The gaps "
            "are bridged straight.",
            with_gaps,
        )

    def _add_streets(self, table: Table, parts: list[list[Floats]]) -> None:
        existing = table.flags("existing", default=False).tolist()
        rows = zip(
            parts,
            table.numbers("cost_factor", 1, "not negative").tolist(),
            existing,
            table.texts("conductor"),
            _levels(table, existing),
            strict=True,
        )
        table.finish()
        streets = [
            Street(corners, cost_factor, exists, conductor, level)
            for shapes, cost_factor, exists, conductor, level in paced(rows)
            for corners in paced(shapes)
        ]
        try:
            self.warnings += add_streets(self.site, self._plane, streets, self._snap_m)
        except InputError as error:
            raise InputError(f"{table.where}: {error}") from None

    def add_areas(self, table: Table, parts: list[list[list[Floats]]]) -> None:
        """Add a map's polygons as forbidden areas."""
        for id_, polygons in zip(table.texts("id"), parts, strict=True):
            for rings in polygons:
                checkpoint()
                area = self.site.forbidden_areas.add(id=id_)
                for ring in rings:
                    add_rows(area.rings.add().corners, x=ring[:, 0], y=ring[:, 1])

        outlines = stacked([rings[0] for polygons in paced(parts) for rings in polygons])
        try:
            apart_m = geometry.gap_between(
                self._plane.metres(outlines), self._plane.metres(self._points.places)
            )
        except InputError as error:
            raise InputError(f"{table.where}: {error}") from None
        if apart_m > FAR_METRES:
            message = (
                f"{table.where}: its areas are {apart_m / 1000:,.0f} km from the points, so they "
                "forbid nothing. Check the reference systems of both."
            )
            self.warnings.append(Finding(code="far_from_points", message=message))

    def refuse_degrees_as_metres(self) -> None:
        """Refuse x and y that look like degrees, unless every route states its length."""
        routes = self.site.routes
        lengths_given = bool(routes) and all(route.HasField("length_m") for route in paced(routes))
        if self.site.geographic or lengths_given:
            return
        if geometry.looks_like_degrees(self._points.places):
            raise InputError(
                f"{self._points.file}: x and y look like degrees, but must be metres. If they are "
                "degrees, name the columns lon and lat."
            )


def _levels(table: Table, existing: list[bool]) -> list[str | None]:
    """Return each street's level. A bridge, a tunnel and a line that exists meet nothing they cross.

    A layer counts only as OpenStreetMap's small whole number, and not as a drawing's named one.
    """
    given = {cell_text(cell) for cell in paced(table.columns.get("layer", ()))}
    layers = table.texts("layer") if given <= LAYERS else [""] * len(table)
    cells = zip(table.texts("bridge"), table.texts("tunnel"), layers, existing, strict=True)
    levels = []
    for bridge, tunnel, layer, exists in paced(cells):
        is_apart = any(word and BOOLEANS.get(word.lower(), True) for word in (bridge, tunnel))
        levels.append(None if is_apart or exists else layer or "0")
    return levels

"""Points, lines and polygons from GeoJSON, with their properties as cells of a table."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from feederforge_services.base.arrays import Floats
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import InputError, quoted
from feederforge_services.base.pacing import paced
from feederforge_services.tables import json_text, reference_systems
from feederforge_services.tables.sheets import Cells, refuse_too_many_cells
from feederforge_services.tables.table import LARGEST, cell_text

KINDS = ("Point", "LineString", "Polygon")
NO_GEOMETRY = "None"  # the layer of the features that have none
RECORD_SEPARATOR = "\x1e"  # may stand before each feature of a sequence


@dataclass
class Layer:
    """The features of one kind. Each has a list of parts, since its geometry may be multiple.

    A part of a point is its x and y, a line's is (corners, 2), and a polygon's a list of rings.
    """

    parts: list[list[Any]] = field(default_factory=list)
    properties: list[dict[str, Any]] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)  # of the features in the file, from 1
    was_read: bool = False

    def __len__(self) -> int:
        return len(self.numbers)

    def add(self, number: int, parts: list[Any], properties: dict[str, Any]) -> None:
        self.parts.append(parts)
        self.properties.append(properties)
        self.numbers.append(number)

    def cells(self, where: str) -> Cells:
        """Return the properties, with a row for each feature.

        Letter case makes a new column only where one feature has both spellings.
        """
        headers: dict[str, str] = {}
        columns: dict[str, list[Any]] = {}
        for row, properties in enumerate(self.properties):
            checkpoint()
            for header, value in paced(properties.items()):
                name = header.lower()
                if (
                    name in columns
                    and value is not None
                    and columns[name][row] not in (None, value)
                ):
                    name = f"{header}, again"
                if name not in columns:
                    refuse_too_many_cells(where, (len(columns) + 1) * len(self))
                    headers[name] = cell_text(header)
                    columns[name] = [None] * len(self)
                if value is not None:
                    columns[name][row] = value
        return Cells(list(headers.values()), list(columns.values()), self.numbers)


@dataclass
class Map:
    """What a GeoJSON file holds."""

    name: str
    crs: str  # the code of the system that it names, if it does
    is_plane: bool  # its crs is null, which says that it is in none
    layers: dict[str, Layer]  # by kind


def is_geojson(text: str) -> bool:
    """Return whether a file's text is JSON, and so not a CSV table."""
    return text[:1000].lstrip().startswith(("{", "[{"))  # a record separator counts as a space


def read(name: str, text: str) -> Map:
    """Read a collection of features, one feature or bare geometry, or one of them on each line."""
    documents = _documents(name, text)
    layers = {kind: Layer() for kind in (*KINDS, NO_GEOMETRY)}
    features = (feature for document in documents for feature in _features(name, document))
    for number, feature in enumerate(features, start=1):
        checkpoint()
        where = f"{name}, feature {number}"
        parts_by_kind = _parts(where, feature)
        for kind, parts in (parts_by_kind or {NO_GEOMETRY: []}).items():
            layers[kind].add(number, parts, _properties(where, feature, kind))

    stated = [document["crs"] for document in paced(documents) if "crs" in document]
    if any(crs != stated[0] for crs in paced(stated)):
        raise InputError(f"{name}: its features name different reference systems.")
    is_plane = bool(stated) and stated[0] is None
    crs = _code(name, stated[0]) if stated and not is_plane else ""
    return Map(name, crs, is_plane, layers)


def _documents(name: str, text: str) -> list[dict[str, Any]]:
    """Return a file's one document, or those that it has on separate lines."""
    text = text.replace(RECORD_SEPARATOR, "")
    first_line, _, rest = text.strip().partition("\n")
    if rest and isinstance(json_text.parse_or(first_line, None), dict):
        lines = enumerate(text.split("\n"), start=1)
        documents = [
            json_text.parse(name, line, first_line=number)
            for number, line in paced(lines)
            if line.strip()
        ]
    else:
        document = json_text.parse(name, text)
        documents = document if isinstance(document, list) else [document]
    if not all(isinstance(document, dict) and "type" in document for document in paced(documents)):
        raise InputError(f"{name}: this is not GeoJSON.")
    return documents


def _features(name: str, document: dict[str, Any]) -> Iterator[Any]:
    features = document.get("features", [document])
    if not isinstance(features, list):
        raise InputError(f"{name}: this is not GeoJSON.")
    yield from features


def _code(name: str, crs: Any) -> str:
    """Return the code in a `crs` member. The standard of 2008 had it, and GIS programs still do."""
    stated = crs.get("properties") if isinstance(crs, dict) else crs
    if isinstance(stated, dict):
        stated = stated.get("name", stated.get("code"))
    return reference_systems.code_of(f"{name}, crs", cell_text(stated))


def _parts(where: str, feature: Any) -> dict[str, list[Any]]:
    """Return the parts of a feature's geometry by their kind. An empty geometry has none."""
    if not isinstance(feature, dict):
        raise InputError(f"{where}: it is not a feature.")
    is_feature = feature.get("type") == "Feature" or "geometry" in feature
    geometries = [feature.get("geometry") if is_feature else feature]
    parts: dict[str, list[Any]] = {}
    while geometries:
        checkpoint()
        geometry = geometries.pop()
        if geometry is None:
            continue
        type_name = str(geometry.get("type", "")) if isinstance(geometry, dict) else ""
        if type_name == "GeometryCollection" and isinstance(geometry.get("geometries"), list):
            geometries += reversed(geometry["geometries"])
            continue
        kind = type_name.removeprefix("Multi")
        if kind not in KINDS:
            raise InputError(
                f"{where}: its geometry's type is {quoted(type_name)}. Use a point, line or polygon."
            )
        coordinates = geometry.get("coordinates")
        if not isinstance(coordinates, list):
            raise InputError(f"{where}: its geometry has no list of coordinates.")
        for part in paced([coordinates] if type_name == kind else coordinates):
            if part != []:
                parts.setdefault(kind, []).append(_shape(where, kind, part))
    return parts


def _properties(where: str, feature: dict[str, Any], kind: str) -> dict[str, Any]:
    """Return a feature's properties. Its own id is one of them, but for a line, which needs none."""
    given = feature.get("properties") or {}
    if not isinstance(given, dict):
        raise InputError(f"{where}: its properties must be names with values.")
    has_own_id = any(name.lower() == "id" for name in paced(given))
    if kind == "LineString" or has_own_id or feature.get("id") is None:
        return given
    return {"id": feature["id"]} | given


def _shape(where: str, kind: str, coordinates: Any) -> Any:
    if kind == "Point":
        return np.array(_position(where, coordinates))
    if kind == "LineString":
        return _positions(where, coordinates, fewest=2)
    if not isinstance(coordinates, list):
        raise InputError(f"{where}: its polygon has no outline.")
    return [_positions(where, ring, fewest=3) for ring in paced(coordinates)]


def _positions(where: str, coordinates: Any, fewest: int) -> Floats:
    if not isinstance(coordinates, list) or len(coordinates) < fewest:
        raise InputError(f"{where}: its geometry needs a list of at least {fewest} positions.")
    return np.array([_position(where, position) for position in paced(coordinates)])


def _position(where: str, position: Any) -> tuple[float, float]:
    """Return x and y, without the height."""
    if isinstance(position, list) and len(position) >= 2:
        x = json_text.as_number(position[0])
        y = json_text.as_number(position[1])
        if abs(x) <= LARGEST and abs(y) <= LARGEST:
            return x, y
    raise InputError(
        f"{where}: the position {quoted(position)} is not two numbers of at most {LARGEST:g}."
    )

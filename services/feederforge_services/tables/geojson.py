"""Points, lines and polygons from GeoJSON, with their properties as tables."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from feederforge.v1.files_pb2 import File
from feederforge_services.base.arrays import Floats
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import InputError, quoted
from feederforge_services.base.pacing import paced
from feederforge_services.tables import json_text, reference_systems
from feederforge_services.tables.archives import is_archive
from feederforge_services.tables.encodings import decode
from feederforge_services.tables.headers import column_name
from feederforge_services.tables.table import LARGEST, Table

KINDS = ("Point", "LineString", "Polygon")


@dataclass
class Layer:
    """The features of one kind. Each part of a multiple geometry is a feature.

    A point's shape is its x and y, a line's is (corners, 2), and a polygon's is a list of rings.
    """

    shapes: list[Any] = field(default_factory=list)
    properties: list[dict[str, Any]] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)  # of the features in the file, from 1

    def table(self, where: str) -> Table:
        """Return the properties as a table, with a row for each shape."""
        names = dict.fromkeys(name for given in paced(self.properties) for name in given)
        columns = {name: [given.get(name) for given in paced(self.properties)] for name in names}
        return Table(where, columns, self.numbers, row_word="feature", faults=[])


@dataclass
class Features:
    """What a GeoJSON file holds."""

    geographic: bool  # its coordinates are degrees
    layers: dict[str, Layer]  # by kind


def is_geojson(file: File) -> bool:
    """Return whether a file is JSON, and so neither a CSV file nor a workbook."""
    return not is_archive(file) and decode(file).lstrip().startswith("{")


def read(file: File) -> Features:
    """Read a collection of features, one feature, or a bare geometry."""
    document = json_text.parse(file.name, decode(file))
    features = document.get("features", [document]) if isinstance(document, dict) else None
    if not isinstance(features, list) or "type" not in document:
        raise InputError(f"{file.name}: this is not GeoJSON.")
    layers = {kind: Layer() for kind in KINDS}
    for number, feature in enumerate(features, start=1):
        checkpoint()
        where = f"{file.name}, feature {number}"
        kind, parts = _geometry(where, feature)
        properties = _properties(where, feature)
        for part in paced(parts):
            layers[kind].shapes.append(_shape(where, kind, part))
            layers[kind].properties.append(properties)
            layers[kind].numbers.append(number)
    return Features(reference_systems.is_geographic(file.name, document), layers)


def _geometry(where: str, feature: Any) -> tuple[str, list[Any]]:
    """Return a feature's kind, and the coordinates of each of its parts."""
    geometry = feature.get("geometry", feature) if isinstance(feature, dict) else None
    if not isinstance(geometry, dict):
        raise InputError(f"{where}: it has no geometry.")
    type_name = str(geometry.get("type", ""))
    kind = type_name.removeprefix("Multi")
    if kind not in KINDS:
        raise InputError(
            f"{where}: its geometry's type is {quoted(type_name)}. Use a point, line or polygon."
        )
    coordinates = geometry.get("coordinates")
    if not isinstance(coordinates, list):
        raise InputError(f"{where}: its geometry has no list of coordinates.")
    return kind, [coordinates] if type_name == kind else coordinates


def _properties(where: str, feature: dict[str, Any]) -> dict[str, Any]:
    """Return a feature's properties by column name. Its id is one of them."""
    given = feature.get("properties") or {}
    if not isinstance(given, dict):
        raise InputError(f"{where}: its properties must be names with values.")
    with_id = {"id": feature.get("id")} | given
    return {column_name(name): value for name, value in with_id.items()}


def _shape(where: str, kind: str, coordinates: Any) -> Any:
    if kind == "Point":
        return np.array(_position(where, coordinates))
    if kind == "LineString":
        return _positions(where, coordinates, fewest=2)
    if not isinstance(coordinates, list) or not coordinates:
        raise InputError(f"{where}: its polygon has no outline.")
    return [_positions(where, ring, fewest=3) for ring in coordinates]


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

"""Points, lines and polygons from GeoJSON, with their properties as tables."""

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from feederforge.v1.files_pb2 import File
from feederforge_services.base.arrays import Floats
from feederforge_services.base.errors import InputError, quoted
from feederforge_services.tables import sheets
from feederforge_services.tables.table import LARGEST, Table

KINDS = ("Point", "LineString", "Polygon")


@dataclass
class Layer:
    """The features of one kind. Each part of a multiple geometry is a feature."""

    shapes: list[Any] = field(default_factory=list)
    properties: list[dict[str, Any]] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)

    def table(self, where: str) -> Table:
        names = dict.fromkeys(name for own in self.properties for name in own)
        columns = {name: [own.get(name) for own in self.properties] for name in names}
        return Table(where, columns, self.numbers, "feature", faults=[])


@dataclass
class Features:
    geographic: bool  # as the standard says, unless the file names another reference system
    layers: dict[str, Layer]


def is_geojson(file: File) -> bool:
    return not sheets.is_archive(file) and sheets.decode(file).lstrip().startswith("{")


def read(file: File) -> Features:
    try:
        document = json.loads(sheets.decode(file))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file.name}: the JSON is damaged or truncated ({error}).") from None
    features = document.get("features", [document]) if isinstance(document, dict) else None
    if not isinstance(features, list) or "type" not in document:
        raise InputError(f"{file.name}: this is not GeoJSON.")
    layers = {kind: Layer() for kind in KINDS}
    for number, feature in enumerate(features, start=1):
        try:
            _add(layers, number, feature)
        except (TypeError, KeyError, ValueError, AttributeError, IndexError, OverflowError):
            raise InputError(
                f"{file.name}, feature {number}: its geometry is not a whole point, line or polygon."
            ) from None
    return Features(_is_geographic(file.name, document), layers)


def _add(layers: dict[str, Layer], number: int, feature: Any) -> None:
    geometry = feature.get("geometry", feature)
    kind, parts = geometry["type"], [geometry["coordinates"]]
    if kind.startswith("Multi"):
        kind, parts = kind.removeprefix("Multi"), parts[0]
    given = {"id": feature.get("id")} | (feature.get("properties") or {})
    properties = {sheets.column_name(name): value for name, value in given.items()}
    for part in parts:
        if kind == "Polygon":
            shape: Any = [_positions(part[0], 3), *(_positions(hole, 3) for hole in part[1:])]
        else:
            shape = _positions([part], 1)[0] if kind == "Point" else _positions(part, 2)
        layers[kind].shapes.append(shape)
        layers[kind].properties.append(properties)
        layers[kind].numbers.append(number)


def _positions(given: Any, fewest: int) -> Floats:
    positions = np.array([(own[0], own[1]) for own in given], float)
    if positions.ndim != 2 or len(positions) < fewest or not abs(positions).max() <= LARGEST:
        raise ValueError
    return positions


def _is_geographic(name: str, document: dict[str, Any]) -> bool:
    """GeoJSON before 2016, and GIS programs still, may name a system. Null is a plain plane."""
    if document.get("crs") is None:
        return "crs" not in document
    import pyproj

    try:
        code = document["crs"]["properties"]["name"].replace("::", ":").split(":")
        system = pyproj.CRS.from_authority(code[-3] if "." in code[-2] else code[-2], code[-1])
    except (
        TypeError,
        KeyError,
        IndexError,
        AttributeError,
        ValueError,
        pyproj.exceptions.CRSError,
    ):
        raise InputError(f"{name}: its crs is not one like EPSG:25832.") from None
    if not system.is_geographic and (
        system.axis_info[0].unit_name != "metre" or "Pseudo-Mercator" in system.name
    ):
        raise InputError(
            f"{name}: {quoted(system.name)} does not measure true metres. Save it in WGS 84."
        )
    return bool(system.is_geographic)

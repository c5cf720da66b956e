"""Planned lines and their points as GeoJSON, which the commands read back as a site."""

import json
from typing import Any

from google.protobuf.json_format import MessageToDict

from feederforge.report.scene import Scene
from feederforge.v1.site_pb2 import PointKind


def _feature(shape: str, coordinates: Any, properties: dict[str, Any]) -> dict[str, Any]:
    return {
        "type": "Feature",
        "geometry": {"type": shape, "coordinates": coordinates},
        "properties": properties,
    }


def _properties(message: Any, without: tuple[str, ...]) -> dict[str, Any]:
    fields = MessageToDict(
        message, always_print_fields_with_no_presence=True, preserving_proto_field_name=True
    )
    return {name: value for name, value in fields.items() if name not in without}


def of(result: Any, scene: Scene) -> bytes:
    """Write a result's lines, its loads and substations, and the junctions that its lines use."""
    features = [
        _feature("LineString", way, _properties(line, without=("bends",)))
        for line, way in zip(result.lines, scene.ways(result), strict=True)
    ]
    used = {id_ for line in result.lines for id_ in (line.from_id, line.to_id)}
    for point in scene.points(result).values():
        kind = PointKind.Name(point.kind).removeprefix("POINT_KIND_").lower()
        if point.id in used or kind != "junction":
            properties = _properties(point, without=("x", "y")) | {"kind": kind}
            features.append(_feature("Point", (point.x, point.y), properties))
    document: dict[str, Any] = {"type": "FeatureCollection"}
    if scene.site and scene.site.crs:
        name = "urn:ogc:def:crs:" + scene.site.crs.replace(":", "::")
        document["crs"] = {"type": "name", "properties": {"name": name}}
    elif not (scene.site and scene.site.geographic):
        document["crs"] = None  # says that these are no longitudes and latitudes
    return json.dumps(document | {"features": features}, ensure_ascii=False).encode()

"""Planned lines and their points as GeoJSON, which the commands read back as a site."""

import json
from typing import Any

from google.protobuf.json_format import MessageToDict

from feederforge.report.scene import Scene
from feederforge.v1.site_pb2 import PointKind


def _feature(
    shape: str, coordinates: Any, message: Any, *left_out: str, **more: str
) -> dict[str, Any]:
    own = MessageToDict(message, True, preserving_proto_field_name=True)
    properties = {name: value for name, value in own.items() if name not in left_out} | more
    return {
        "type": "Feature",
        "geometry": {"type": shape, "coordinates": coordinates},
        "properties": properties,
    }


def of(result: Any, scene: Scene) -> bytes:
    features = [
        _feature("LineString", way, line, "bends")
        for line, way in zip(result.lines, scene.ways(result), strict=True)
    ]
    used = {id_ for line in result.lines for id_ in (line.from_id, line.to_id)}
    for point in scene.points(result).values():
        kind = PointKind.Name(point.kind).removeprefix("POINT_KIND_").lower()
        if point.id in used or kind != "junction":
            features.append(_feature("Point", (point.x, point.y), point, "x", "y", kind=kind))
    document: dict[str, Any] = {"type": "FeatureCollection"}
    if not (scene.site and scene.site.geographic):
        document["crs"] = None  # says that these are no longitudes and latitudes
    return json.dumps(document | {"features": features}, ensure_ascii=False).encode()

"""Works out each file's coordinate system, and brings its shapes into that of the site's points."""

from typing import NamedTuple

import numpy as np

from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.arrays import Floats
from feederforge_services.base.errors import InputError
from feederforge_services.base.pacing import batches, paced
from feederforge_services.sites.geometry import gap_between, looks_like_degrees
from feederforge_services.tables import geojson, reference_systems
from feederforge_services.tables.reference_systems import WGS84, Transformation, is_geographic

PLANE = ""  # in place of a code: metres in no known system
MAX_DEGREES = 360  # a larger coordinate cannot be a degree
NEAR_DEGREES = 1
OUTSIDE_DEGREES = 8  # countries stretch a zone to this far beyond its edge


class Coordinates(NamedTuple):
    """All the places in a file, and what it says of their system."""

    file: str
    places: Floats  # (places, 2)
    crs: str = ""  # the code that it names
    in_degrees: bool = False  # it says so by its columns, or is GeoJSON without a crs
    is_doubtful: bool = False  # it says degrees, but its numbers are too large for that

    @classmethod
    def of_map(cls, map_: geojson.Map) -> "Coordinates":
        places = stacked([shape for layer in map_.layers for shape in _shapes(map_, layer)])
        says_degrees = is_geographic(map_.crs) if map_.crs else not map_.is_plane
        if says_degrees and abs(places).max(initial=0) > MAX_DEGREES:  # whatever the file says
            return cls(map_.name, places, is_doubtful=True)
        return cls(map_.name, places, map_.crs, says_degrees)


def stacked(shapes: list[Floats]) -> Floats:
    """Return the positions of all these points or lines as (positions, 2)."""
    return np.vstack([np.empty((0, 2)), *map(np.vstack, batches(shapes))])


def system_of_site(
    points: Coordinates, others: list[Coordinates], given: str
) -> tuple[str, list[Finding]]:
    """Return the points' system, and warnings about what is assumed.

    `given` is the user's code for the files that name none.
    """
    files = [points, *others]
    warnings = []
    if given and not any(_own_system(file, given) == given for file in files):
        message = f"`crs` is not used: every file is in a system other than {given}."
        warnings.append(Finding(code="ignored_options", message=message))
    if code := _own_system(points, given):
        return code, warnings + _if_far_outside(code, points)

    if projected := [other for other in others if other.crs and not other.in_degrees]:
        code = projected[0].crs
        taken = f"to be in {code}, as {projected[0].file} is"
        warnings += _if_far_outside(code, points)
    elif points.is_doubtful:
        taken = "to be in metres on a plane"
    else:
        return PLANE, warnings
    message = (
        f"{points.file} names no reference system that fits its numbers, and is taken {taken}. "
        "If it is not, set `crs`."
    )
    return code, [*warnings, Finding(code="assumed_crs", message=message, ids=[points.file])]


def _if_far_outside(code: str, points: Coordinates) -> list[Finding]:
    """Return a warning if a projected system puts the points far from the land that it is for."""
    area = reference_systems.system(code).area_of_use if not is_geographic(code) else None
    if area is None:
        return []
    to_degrees = Transformation(*map(reference_systems.system, (code, WGS84)))
    ((lon, lat),) = to_degrees(np.median(points.places, axis=0)[None])
    if not np.isfinite(lon + lat):
        return []  # a place that is not on the globe is refused later
    width = (area.east - area.west) % 360 or 360
    is_within = (lon - area.west + OUTSIDE_DEGREES) % 360 <= width + 2 * OUTSIDE_DEGREES
    is_within &= area.south - OUTSIDE_DEGREES <= lat <= area.north + OUTSIDE_DEGREES
    if is_within:
        return []
    message = (
        f"{points.file}: in {code} its points lie at longitude {lon:.0f} and latitude {lat:.0f}, far "
        "outside the land that this system is for, so lengths may be wrong. Check the system, and "
        "that x is the easting."
    )
    return [Finding(code="outside_crs", message=message, ids=[points.file])]


def bring_into(
    site_system: str, points: Coordinates, map_: geojson.Map, own: Coordinates, given: str
) -> None:
    """Transform a map's shapes, in place, into the site's system. `own` are its coordinates."""
    code = _own_system(own, given)
    if not code or not site_system:
        _require_alike(site_system, points, own)
    elif code != site_system:
        try:
            transform = Transformation(*map(reference_systems.system, (code, site_system)))
        except InputError as error:
            raise InputError(f"{map_.name}: {error}") from None
        places = transform(own.places)
        if not np.isfinite(places).all():
            x, y = own.places[np.isfinite(places).all(axis=1).argmin()]
            raise InputError(
                f"{map_.name}: its place {x:.10g}, {y:.10g} in {code} has no match in "
                f"{site_system}, the system of {points.file}. Check its crs."
            )
        _replace_places(map_, places)


def _own_system(coordinates: Coordinates, given: str) -> str:
    if coordinates.crs:
        return coordinates.crs
    if given and is_geographic(given) == coordinates.in_degrees:
        return given
    if given and is_geographic(given) and abs(coordinates.places).max(initial=0) <= MAX_DEGREES:
        return given
    return WGS84 if coordinates.in_degrees else PLANE


def _require_alike(site_system: str, points: Coordinates, other: Coordinates) -> None:
    """Refuse metres beside degrees, where the system of the metres is not known."""
    if not len(other.places):
        return
    if site_system and is_geographic(site_system):  # the other must be degrees all the same
        is_in_range = abs(other.places).max() <= MAX_DEGREES
        differs = not is_in_range or gap_between(other.places, points.places) > NEAR_DEGREES
    elif other.crs:  # which is in degrees, or the points would have taken it
        differs = True
    else:  # without a crs, small numbers may be the metres of a local grid
        differs = looks_like_degrees(other.places) and not looks_like_degrees(points.places)
    unknown = other.file if site_system else points.file
    if differs:
        raise InputError(
            f"{other.file}: it does not have the same coordinates as {points.file}, and {unknown} "
            "names no reference system. Give that system in `crs`."
        )


def _shapes(map_: geojson.Map, kind: str) -> list[Floats]:
    """Return the arrays that hold a layer's places."""
    parts = [part for parts in paced(map_.layers[kind].parts) for part in parts]
    return [ring for rings in paced(parts) for ring in rings] if kind == "Polygon" else parts


def _replace_places(map_: geojson.Map, places: Floats) -> None:
    start = 0
    for kind in map_.layers:
        for shape in paced(_shapes(map_, kind)):
            end = start + shape.size // 2
            shape[:] = places[start:end].reshape(shape.shape)
            start = end

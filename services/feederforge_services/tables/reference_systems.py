"""Coordinate reference systems by their codes, such as "EPSG:25832", and changes between them."""

import math
import re
from functools import lru_cache
from typing import Any

import numpy as np

from feederforge_services.base.arrays import Floats
from feederforge_services.base.errors import InputError, quoted
from feederforge_services.base.pacing import slices

WGS84 = "EPSG:4326"
TRANSFORMED_PER_PIECE = 50_000

# As in "EPSG:25832", "urn:ogc:def:crs:OGC:1.3:CRS84" or "http://www.opengis.net/def/crs/EPSG/0/4326".
# A definition in full is not taken, since it may name files for PROJ to open.
_AUTHORITY_AND_CODE = re.compile(
    r"(?:.{0,80}[:/])??([A-Za-z_]{2,12})[:/#](?:[\d.]{0,12}[:/])?(\w{1,20})", re.ASCII
)
_FIRST_OF_COMPOUND = re.compile(r"urn:ogc:def:crs,crs:([^,]+),|(\w+:\d+)\+\d")


def code_of(where: str, name: str) -> str:
    """Return the usual code of a system of degrees or of a map projection, or refuse its name."""
    import pyproj

    if compound := _FIRST_OF_COMPOUND.match(name):  # the second is that of the heights
        name = compound[1] or compound[2]
    found = _AUTHORITY_AND_CODE.fullmatch(f"EPSG:{name}" if name.isdecimal() else name)
    code = f"{found[1]}:{found[2]}".upper() if found else ""
    try:
        known = system(code) if code else None
    except pyproj.exceptions.CRSError:
        known = None
    if known is None:
        raise InputError(f"{where}: {quoted(name)} is not a reference system like EPSG:25832.")
    in_degrees = known.is_geographic and known.axis_info[0].unit_name.startswith("degree")
    if not (in_degrees or known.is_projected):
        raise InputError(
            f"{where}: {quoted(known.name)} is neither in degrees nor a map projection. "
            "Save the data in WGS 84."
        )
    return WGS84 if code in ("OGC:CRS84", "EPSG:4979") else code


@lru_cache(64)
def system(code: str) -> Any:
    """Return pyproj's system for a code, without its heights."""
    import pyproj

    return pyproj.CRS.from_authority(*code.split(":")).to_2d()


def is_geographic(code: str) -> bool:
    """Return whether a system's coordinates are longitudes and latitudes."""
    return code == WGS84 or bool(system(code).is_geographic)


def metres_per_unit(code: str) -> float:
    """Return the length of a projected system's unit, such as a foot."""
    return float(system(code).axis_info[0].unit_conversion_factor)


class Transformation:
    """Takes coordinates, east or longitude first, from one of pyproj's systems to another."""

    def __init__(self, source: Any, target: Any) -> None:
        import pyproj

        try:
            self._transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
        except pyproj.exceptions.ProjError:
            raise InputError(
                f"no way is known from {quoted(source.name)} to {quoted(target.name)}."
            ) from None

    def __call__(self, coordinates: Floats, inverse: bool = False) -> Floats:
        """Return the same places in the other system. One that it cannot have is infinite."""
        direction = "INVERSE" if inverse else "FORWARD"
        transformed = np.empty((len(coordinates), 2))
        for piece in slices(len(coordinates), TRANSFORMED_PER_PIECE):
            x, y = coordinates[piece].T.tolist()
            transformed[piece] = np.column_stack(
                self._transformer.transform(x, y, direction=direction)
            )
        return transformed


class Unprojection:
    """Takes a projected system's coordinates to degrees on its own ellipsoid, and back."""

    def __init__(self, code: str) -> None:
        projected = system(code)
        geodetic = projected.geodetic_crs
        self.ellipsoid = projected.ellipsoid
        self._transformation = Transformation(projected, geodetic)
        self._degrees_per_unit = math.degrees(geodetic.axis_info[0].unit_conversion_factor)

    def degrees(self, coordinates: Floats) -> Floats:
        return self._transformation(coordinates) * self._degrees_per_unit

    def coordinates(self, degrees: Floats) -> Floats:
        return self._transformation(degrees / self._degrees_per_unit, inverse=True)

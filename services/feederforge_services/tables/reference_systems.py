"""The coordinate reference system that a GeoJSON file names."""

from typing import Any

from feederforge_services.base.errors import InputError, quoted


def is_geographic(where: str, document: dict[str, Any]) -> bool:
    """Return whether the coordinates are degrees. Otherwise they are metres.

    The standard says degrees. Files from before 2016, and those of GIS programs still, may name
    another system in `crs`, where null is a plain plane.
    """
    if "crs" not in document:
        return True
    if document["crs"] is None:
        return False
    system = _named_system(document["crs"])
    if system is None:
        raise InputError(f"{where}: its crs is not one like EPSG:25832.")
    if system.is_geographic:
        return True
    in_metres = bool(system.axis_info) and system.axis_info[0].unit_name == "metre"
    if not in_metres or "Pseudo-Mercator" in system.name:
        raise InputError(
            f"{where}: {quoted(system.name)} does not measure true metres. Save it in WGS 84."
        )
    return False


def _named_system(crs: Any) -> Any:
    """Return pyproj's system for a name like "urn:ogc:def:crs:EPSG::25832", or else None."""
    import pyproj

    properties = crs.get("properties") if isinstance(crs, dict) else None
    name = properties.get("name") if isinstance(properties, dict) else None
    if not isinstance(name, str) or not name.isascii():
        return None
    *prefixes, code = name.replace("::", ":").split(":")
    if prefixes and "." in prefixes[-1]:  # a version, as in OGC:1.3:CRS84
        prefixes.pop()
    if not prefixes:
        return None
    try:
        return pyproj.CRS.from_authority(prefixes[-1], code)
    except pyproj.exceptions.CRSError:
        return None

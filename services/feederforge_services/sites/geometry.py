"""A site's coordinates as metres on a plane."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from feederforge_services.base.arrays import Floats, column
from feederforge_services.base.errors import InputError, quoted
from feederforge_services.base.pacing import slices
from feederforge_services.tables import reference_systems

WIDEST_METRES = 1_000_000  # from the centre; lengths there are 0.4 % too long
PROJECTED_PER_PIECE = 50_000


class Plane:
    """True metres for a site's coordinates.

    Degrees are projected about the points' middle. So are those of a projected system, since its
    own metres may be far from true. Coordinates in no known system are metres already.
    """

    def __init__(
        self, coordinates: Floats, geographic: bool, ids: Sequence[str], crs: str = ""
    ) -> None:
        self._projection = None
        self._unprojection = None
        self._crs = crs and reference_systems.code_of("`site.crs`", crs)
        if self._crs and reference_systems.is_geographic(self._crs) != geographic:
            raise InputError(f"`site.geographic` does not agree with `site.crs`, {self._crs}.")
        if not (geographic or self._crs):
            return
        import pyproj

        ellipsoid: dict[str, Any] = {"ellps": "WGS84"}
        if not geographic:
            self._unprojection = reference_systems.Unprojection(self._crs)
            own = self._unprojection.ellipsoid
            ellipsoid = {"a": own.semi_major_metre, "b": own.semi_minor_metre}
        degrees = self._degrees(coordinates, lambda row: f"point {quoted(ids[row])}")
        first_lon = degrees[0, 0]
        east_of_first = (degrees[:, 0] - first_lon + 180) % 360 - 180  # over the date line
        self._projection = pyproj.Proj(
            proj="aeqd",
            lon_0=first_lon + np.median(east_of_first),
            lat_0=np.median(degrees[:, 1]),
            **ellipsoid,
        )
        from_middle = np.hypot(*self.metres(coordinates).T)
        if not from_middle.max() < WIDEST_METRES:
            axes = "longitude and latitude" if geographic else "x and y"
            raise InputError(
                f"point {quoted(ids[from_middle.argmax()])} is {from_middle.max() / 1000:,.0f} km "
                f"from the others. Are its {axes} swapped?"
            )

    def metres(self, coordinates: Floats) -> Floats:
        """Return places, given in the site's coordinates, on the plane."""
        if self._projection is None:
            return coordinates
        degrees = self._degrees(coordinates, lambda _: "a route or an area")
        return self._project(degrees, inverse=False)

    def _degrees(self, coordinates: Floats, name_of_row: Callable[[int], str]) -> Floats:
        """Return places as longitude and latitude, or refuse one that is not on the globe."""
        if self._unprojection is None:
            _check_degrees(coordinates, name_of_row)
            return coordinates
        degrees = self._unprojection.degrees(coordinates)
        on_the_globe = (abs(degrees) <= (360, 90)).all(axis=1)
        if not on_the_globe.all():
            row = int(on_the_globe.argmin())
            x, y = coordinates[row]
            raise InputError(f"{name_of_row(row)} is at {x:.10g}, {y:.10g}, outside {self._crs}.")
        return degrees

    def of_positions(self, positions: Sequence[object]) -> Floats:
        """Return the places of messages that have an x and a y, on the plane."""
        return self.metres(np.column_stack([column(positions, "x"), column(positions, "y")]))

    def coordinates(self, metres: Floats) -> Floats:
        """Return places on the plane in the site's coordinates."""
        places = self._project(metres, inverse=True)
        return self._unprojection.coordinates(places) if self._unprojection else places

    def _project(self, places: Floats, inverse: bool) -> Floats:
        if self._projection is None:
            return places
        projected = np.empty((len(places), 2))
        for piece in slices(len(places), PROJECTED_PER_PIECE):
            x, y = places[piece].T.tolist()
            projected[piece] = np.column_stack(self._projection(x, y, inverse=inverse))
        return projected


def _check_degrees(coordinates: Floats, name_of_row: Callable[[int], str]) -> None:
    off_the_globe = (abs(coordinates) > (180, 90)).any(axis=1)
    if not off_the_globe.any():
        return
    row = int(off_the_globe.argmax())
    lon, lat = coordinates[row]
    hint = "Are they swapped?" if abs(lon) <= 90 and abs(lat) <= 180 else "Metres go in x and y."
    raise InputError(f"{name_of_row(row)} has longitude {lon:g} and latitude {lat:g}. {hint}")


def looks_like_degrees(xy: Floats) -> bool:
    """Return whether places are fractional, on the globe, and huddled far from the origin."""
    extent = np.ptp(xy, axis=0).max()
    in_range = abs(xy).max() <= 180 and abs(xy).max(axis=0).min() <= 90
    huddled = 0 < extent < 2 and abs(xy).min(axis=0).max() > max(3 * extent, 1)
    return bool(in_range and huddled and (xy % 0.5).any())


def gap_between(first: Floats, second: Floats) -> float:
    """Return the distance between the boxes around two sets of places."""
    ahead = first.min(axis=0) - second.max(axis=0)
    behind = second.min(axis=0) - first.max(axis=0)
    return float(np.hypot(*np.maximum(np.maximum(ahead, behind), 0)))

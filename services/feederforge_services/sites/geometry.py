"""A site's coordinates as metres on a plane."""

from collections.abc import Callable, Sequence

import numpy as np

from feederforge_services.base.arrays import Floats, column
from feederforge_services.base.errors import InputError, quoted
from feederforge_services.base.pacing import slices

WIDEST_METRES = 1_000_000  # from the centre; lengths there are 0.4 % too long
PROJECTED_PER_PIECE = 50_000


class Plane:
    """Metres for a site's coordinates. Degrees are projected about the points' middle."""

    def __init__(self, coordinates: Floats, geographic: bool, ids: Sequence[str]) -> None:
        self._projection = None
        if not geographic:
            return
        import pyproj

        _check_degrees(coordinates, lambda row: f"point {quoted(ids[row])}")
        first_lon = coordinates[0, 0]
        east_of_first = (coordinates[:, 0] - first_lon + 180) % 360 - 180  # over the date line
        self._projection = pyproj.Proj(
            proj="aeqd",
            lon_0=first_lon + np.median(east_of_first),
            lat_0=np.median(coordinates[:, 1]),
            ellps="WGS84",
        )
        from_middle = np.hypot(*self.metres(coordinates).T)
        if not from_middle.max() < WIDEST_METRES:
            raise InputError(
                f"point {quoted(ids[from_middle.argmax()])} is {from_middle.max() / 1000:,.0f} km "
                "from the others. Are its longitude and latitude swapped?"
            )

    def metres(self, coordinates: Floats) -> Floats:
        """Return places, given in the site's coordinates, on the plane."""
        if self._projection is not None:
            _check_degrees(coordinates, lambda _: "a route or an area")
        return self._project(coordinates, inverse=False)

    def of_positions(self, positions: Sequence[object]) -> Floats:
        """Return the places of messages that have an x and a y, on the plane."""
        return self.metres(np.column_stack([column(positions, "x"), column(positions, "y")]))

    def coordinates(self, metres: Floats) -> Floats:
        """Return places on the plane in the site's coordinates."""
        return self._project(metres, inverse=True)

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

"""Text on a map, placed so that labels keep clear of each other."""

import math
import textwrap
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from feederforge.report.charts.parts import BLACK, inert
from feederforge.report.scene import Place

Label = tuple[Place, str]

MOST_LABELS = 16  # more would hide the map
_CHARACTERS_IN_A_LINE = 20
_MOST_LINES = 3

# In pixels. The browser scales the map, so these only estimate where a label will be.
_WIDTH = 500
_HEIGHT = 440
_CHARACTER_WIDTH = 6.5
_LINE_HEIGHT = 15
_PADDING = 8
_DISTANCES = (10, 30, 50, 70, 95, 120, 150)
_DIRECTIONS = ((0, -1), (0, 1), (1, -1), (-1, 1), (-1, -1), (1, 1), (1, 0), (-1, 0))
_PLACES_AVOIDED = 400  # of a larger network, a sample stands for the rest


class _Box(NamedTuple):
    """A rectangle in pixels, by its centre."""

    x: float
    y: float
    width: float
    height: float

    def overlaps(self, other: "_Box") -> bool:
        return (
            abs(self.x - other.x) < (self.width + other.width) / 2
            and abs(self.y - other.y) < (self.height + other.height) / 2
        )

    def leaves_the_map(self) -> bool:
        return (
            abs(self.x - _WIDTH / 2) > (_WIDTH - self.width) / 2
            or abs(self.y - _HEIGHT / 2) > (_HEIGHT - self.height) / 2
        )


class _Pixels:
    """Estimates where a place is drawn. `aspect` is the y axis's scale over the x axis's, or 0."""

    def __init__(self, places: Collection[Place], aspect: float) -> None:
        xs = [x for x, _ in places]
        ys = [y for _, y in places]
        self._centre = (min(xs) + max(xs)) / 2, (min(ys) + max(ys)) / 2
        self._x_scale = 0.9 * _WIDTH / (max(xs) - min(xs) or 1e-9)
        self._y_scale = 0.9 * _HEIGHT / (max(ys) - min(ys) or 1e-9)
        if aspect:
            self._x_scale = min(self._x_scale, self._y_scale / aspect)
            self._y_scale = self._x_scale * aspect

    def marker_at(self, place: Place) -> _Box:
        x = _WIDTH / 2 + (place[0] - self._centre[0]) * self._x_scale
        y = _HEIGHT / 2 - (place[1] - self._centre[1]) * self._y_scale
        return _Box(x, y, 10, 10)


def add_labels(figure: dict[str, Any], labels: Sequence[Label], places: Collection[Place]) -> None:
    """Write the first labels onto a map of these places, each with a line to its own."""
    labels = labels[:MOST_LABELS]
    if not labels:
        return
    pixels = _Pixels(places, figure["layout"]["yaxis"].get("scaleratio", 0))
    sample = list(places)[:: math.ceil(len(places) / _PLACES_AVOIDED)]
    drawing = [pixels.marker_at(place) for place in sample]
    taken = [pixels.marker_at(place) for place, _ in labels]
    annotations = []
    for place, text in labels:
        lines = textwrap.wrap(text, _CHARACTERS_IN_A_LINE, max_lines=_MOST_LINES, placeholder="…")
        marker = pixels.marker_at(place)
        box = _clearest_box(marker, lines or [""], taken, drawing)
        taken.append(box)
        annotations.append(_annotation(place, lines, box.x - marker.x, box.y - marker.y))
    figure["layout"]["annotations"] = annotations


def _clearest_box(marker: _Box, lines: list[str], taken: list[_Box], drawing: list[_Box]) -> _Box:
    """Find a place near a marker that hides no other label, and little of the drawing."""

    def nuisance(box: _Box) -> float:
        clashes = sum(map(box.overlaps, taken)) + box.leaves_the_map()
        distance = math.dist((box.x, box.y), (marker.x, marker.y))
        return 1000 * clashes + 40 * min(sum(map(box.overlaps, drawing)), 10) + distance

    width = max(map(len, lines)) * _CHARACTER_WIDTH + _PADDING
    height = len(lines) * _LINE_HEIGHT + _PADDING
    boxes = [
        _Box(
            marker.x + right * (width / 2 + distance),
            marker.y + down * (height / 2 + distance),
            width,
            height,
        )
        for distance in _DISTANCES
        for right, down in _DIRECTIONS
    ]
    return min(boxes, key=nuisance)


def _annotation(place: Place, lines: list[str], right: float, down: float) -> dict[str, Any]:
    return {
        "x": place[0],
        "y": place[1],
        "ax": right,
        "ay": down,
        "text": "<br>".join(map(inert, lines)),
        "font": {"size": 11},
        "bgcolor": "rgba(255,255,255,0.85)",
        "bordercolor": "#999999",
        "arrowcolor": BLACK,
        "arrowwidth": 0.8,
        "arrowhead": 0,
        "standoff": 4,
    }

"""The pieces that charts are made of."""

import html
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from feederforge.report.scene import Place
from feederforge.v1.solve_pb2 import Summary

Trace = dict[str, Any]

# Okabe and Ito's palette, which people with any common colour blindness can tell apart.
BLUE = "#0072B2"
RED = "#D55E00"
GREEN = "#009E73"
PINK = "#CC79A7"
ORANGE = "#E69F00"
SKY = "#56B4E9"
BLACK = "#000000"
COLOURS = (BLUE, RED, GREEN, PINK, ORANGE, SKY, BLACK)  # for lines
YELLOW = "#F0E442"  # too pale for a line, so it highlights one
GREY = "#777777"
MOST_MARKERS = 20_000  # a browser crawls with more


@dataclass(frozen=True)
class Chart:
    title: str
    caption: str
    figure: dict[str, Any]
    half: bool = False  # of the page's width
    late: bool = False  # at the end of the page, with the search's statistics


def inert(text: str) -> str:
    """Escape a label, since Plotly reads a few HTML tags in it."""
    return html.escape(text, quote=False)


def figure(
    traces: Iterable[Trace], x: str = "", y: str = "", height: int = 380, **layout: Any
) -> dict[str, Any]:
    """Return a Plotly figure of the traces that are not empty. `x` and `y` title the axes."""
    axis = {"zeroline": False, "gridcolor": "#e4e4e4", "automargin": True, "exponentformat": "none"}
    base = {
        "height": height,
        "margin": {"l": 10, "r": 10, "t": 30, "b": 10},
        "font": {"family": "system-ui, sans-serif", "size": 13, "color": "#1a1a1a"},
        "legend": {"orientation": "h", "y": 1.0, "yanchor": "bottom", "font": {"size": 12}},
        "hovermode": "closest",
        "showlegend": True,
        "xaxis": axis | {"title": {"text": x}} | layout.pop("xaxis", {}),
        "yaxis": axis | {"title": {"text": y, "standoff": 12}} | layout.pop("yaxis", {}),
    }
    return {"data": [trace for trace in traces if trace["x"]], "layout": base | layout}


def map_figure(
    traces: Iterable[Trace], to_scale: bool, latitude: float = 0.0, height: int = 520
) -> dict[str, Any]:
    """Return a figure without axes. At a latitude, x and y are taken for degrees."""
    y_axis: dict[str, Any] = {"visible": False}
    if to_scale:
        degree_of_longitude = max(math.cos(math.radians(latitude)), 0.05)
        y_axis |= {"scaleanchor": "x", "scaleratio": 1 / degree_of_longitude}
    below = {"orientation": "h", "y": 0, "yanchor": "top", "font": {"size": 11}}
    margin = {"l": 10, "r": 10, "t": 10, "b": 70}
    return figure(
        traces, height=height, xaxis={"visible": False}, yaxis=y_axis, legend=below, margin=margin
    )


def strokes(
    name: str, ways: Iterable[Sequence[Place]], colour: str, width: float = 1.5, dash: str = "solid"
) -> Trace:
    """Draw many lines as one trace, which keeps a large network quick."""
    places = [place for way in ways for place in [*way, (None, None)]]  # None lifts the pen
    return {
        "name": inert(name),
        "x": [x for x, _ in places],
        "y": [y for _, y in places],
        "mode": "lines",
        "line": {"color": colour, "width": width, "dash": dash},
        "hoverinfo": "skip",
        "showlegend": bool(name),
    }


def dots(name: str, labelled: Iterable[tuple[Place, str]], **marker: Any) -> Trace:
    """Draw a marker at each place, with its label on hover; or none, if there are too many."""
    markers = list(labelled)
    if len(markers) > MOST_MARKERS:
        markers = []
    return {
        "name": name,
        "x": [x for (x, _), _ in markers],
        "y": [y for (_, y), _ in markers],
        "text": [inert(label) for _, label in markers],
        "mode": "markers",
        "marker": marker,
        "hoverinfo": "text",
        "showlegend": bool(name),
    }


def middle(way: Sequence[Place]) -> Place:
    """Return a way's middle corner, or the centre of its middle stretch."""
    x1, y1 = way[(len(way) - 1) // 2]
    x2, y2 = way[len(way) // 2]
    return (x1 + x2) / 2, (y1 + y2) / 2


def convergence(summary: Summary) -> list[Chart]:
    """Chart how the best answer and the bound moved, if the search recorded that."""
    if not summary.history or not summary.HasField("objective"):
        return []
    best = _history_trace(summary, "objective", "Best answer", BLUE, "solid")
    bound = _history_trace(summary, "lower_bound", "Proven bound", RED, "dash")
    caption = "No answer within limits can be better than the bound." if bound["x"] else ""
    drawn = figure([best, bound], "Seconds", "Objective", height=300)
    return [Chart("Convergence", caption, drawn, late=True)]


def _history_trace(summary: Summary, field: str, name: str, colour: str, dash: str) -> Trace:
    moments: list[Any] = [*summary.history, summary]
    steps = [
        (moment.seconds, getattr(moment, field)) for moment in moments if moment.HasField(field)
    ]
    trace = strokes(name, [steps] if steps else [], colour, width=2, dash=dash)
    trace["line"]["shape"] = "hv"
    return trace | {"mode": "lines+markers", "hoverinfo": "x+y"}

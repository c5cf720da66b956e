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
COLOURS = BLUE, RED, GREEN, PINK, ORANGE, SKY, BLACK = (
    "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000",
)  # fmt: skip
GREY = "#777777"
MOST_MARKERS = 20_000


@dataclass(frozen=True)
class Chart:
    title: str
    caption: str
    figure: dict[str, Any]
    half: bool = False  # of the page's width
    late: bool = False  # after the tables


def inert(text: str) -> str:
    """Plotly reads a few HTML tags in its labels."""
    return html.escape(text, quote=False)


def figure(
    traces: Iterable[Trace], x: str = "", y: str = "", height: int = 380, **layout: Any
) -> dict[str, Any]:
    axis = {"zeroline": False, "gridcolor": "#e4e4e4", "automargin": True, "exponentformat": "none"}
    base = {
        "height": height,
        "margin": {"l": 10, "r": 10, "t": 30, "b": 10},
        "font": {"family": "system-ui, sans-serif", "size": 13, "color": "#1a1a1a"},
        "legend": {"orientation": "h", "y": 1.0, "yanchor": "bottom"},
        "hovermode": "closest",
        "showlegend": True,
        "xaxis": axis | {"title": {"text": x}} | layout.pop("xaxis", {}),
        "yaxis": axis | {"title": {"text": y, "standoff": 12}} | layout.pop("yaxis", {}),
    }
    return {"data": [trace for trace in traces if trace["x"]], "layout": base | layout}


def map_figure(
    traces: Iterable[Trace], to_scale: bool, latitude: float = 0.0, height: int = 520
) -> dict[str, Any]:
    scale = {"scaleanchor": "x", "scaleratio": 1 / max(math.cos(math.radians(latitude)), 0.05)}
    return figure(
        traces,
        height=height,
        xaxis={"visible": False},
        yaxis={"visible": False} | (scale if to_scale else {}),
    )


def strokes(
    name: str, ways: Iterable[Sequence[Place]], colour: str, width: float = 1.5, dash: str = "solid"
) -> Trace:
    """Many lines as one trace, which keeps a large network quick."""
    places = [place for way in ways for place in [*way, (None, None)]]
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
    own = list(labelled)
    own = own if len(own) <= MOST_MARKERS else []
    return {
        "name": name,
        "x": [place[0] for place, _ in own],
        "y": [place[1] for place, _ in own],
        "text": [inert(label) for _, label in own],
        "mode": "markers",
        "marker": marker,
        "hoverinfo": "text",
        "showlegend": bool(name),
    }


def middle(way: Sequence[Place]) -> Place:
    (a, b), (c, d) = way[(len(way) - 1) // 2], way[len(way) // 2]
    return (a + c) / 2, (b + d) / 2


def convergence(summary: Summary) -> list[Chart]:
    traces, moments = [], list[Any]([*summary.history, summary])
    for name, field, colour, dash in [
        ("Best answer", "objective", BLUE, "solid"),
        ("Proven bound", "lower_bound", RED, "dash"),
    ]:
        steps = [(own.seconds, getattr(own, field)) for own in moments if own.HasField(field)]
        trace = strokes(name, [steps] if steps else [], colour, 2, dash)
        trace["line"]["shape"] = "hv"
        traces.append(trace | {"mode": "lines+markers", "hoverinfo": "x+y"})
    if not summary.history or not summary.HasField("objective"):
        return []
    caption = "No answer can be better than the bound."
    return [Chart("Convergence", caption, figure(traces, "Seconds", "Objective", 300), late=True)]

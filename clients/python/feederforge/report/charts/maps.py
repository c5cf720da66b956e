"""Maps of a network's switching states, coloured by feeder."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from feederforge.report.charts.labels import Label, add_labels
from feederforge.report.charts.parts import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    RED,
    SKY,
    YELLOW,
    Trace,
    dots,
    map_figure,
    middle,
    strokes,
)
from feederforge.report.feeders import Feeders, colour_numbers
from feederforge.report.scene import Link, Place, Scene, far_end
from feederforge.report.views.parts import violation_text
from feederforge.v1.evaluator_pb2 import LIMIT_KIND_MAX_LOADING_PERCENT, RunFlowResponse

FEEDER_COLOURS = (BLUE, RED, GREEN, PINK, ORANGE, SKY, "#332288", "#882255", "#999933", "#8C510A")
MOST_VIOLATIONS = 60  # that are marked, worst first
_UNFED = "#BBBBBB"
_LEGEND_CHARACTERS = 24


def way_of(scene: Scene, link: Link) -> list[Place]:
    return [scene.places[link.a], scene.places[link.b]]


def link_middles(scene: Scene) -> dict[str, Place]:
    return {link.id: middle(way_of(scene, link)) for link in scene.links}


def switch_places(scene: Scene) -> dict[str, Place]:
    """Return where each switch is drawn: in the middle of its branch."""
    return {switch: middle(way_of(scene, link)) for link in scene.links for switch in link.switches}


def _fed_another_way(scene: Scene, before: Collection[str], after: Collection[str]) -> set[str]:
    """Return the buses whose supply passes a link that was open, even within their own feeder."""
    moved = set()
    for bus, link in scene.feeding(after).items():
        if link and (not link.is_closed(before) or far_end(link, bus) in moved):
            moved.add(bus)
    return moved


class StateMaps:
    """Draws a network in some states. A feeder has the same colour in all of them."""

    def __init__(self, scene: Scene, *open_sets: Collection[str]) -> None:
        self._scene = scene
        self._open_sets = [set(open_set) for open_set in open_sets]
        feeders = Feeders(scene, switched=self._open_sets[0] ^ self._open_sets[-1])
        self._feeders = [feeders.of_buses(open_set) for open_set in self._open_sets]
        self._colours = colour_numbers(scene.links, self._feeders, len(FEEDER_COLOURS))
        self._moved = _fed_another_way(scene, self._open_sets[0], self._open_sets[-1])

    def draw(
        self,
        state: int = 0,
        buses: Trace | None = None,
        marks: Sequence[Trace] = (),
        labels: Sequence[Label] = (),
    ) -> dict[str, Any]:
        """Draw one of the states. Buses go over its lines, and marks over everything."""
        traces = [
            *self._lines(state),
            *([buses] if buses else []),
            *state_markers(self._scene, self._open_sets[state]),
            *marks,
        ]
        return network_map(self._scene, traces, labels)

    def plain_buses(self, state: int, flow: RunFlowResponse | None) -> Trace:
        """Draw each fed bus in its feeder's colour, with any voltage on hover."""
        scene = self._scene
        voltages = {bus.id: f": {bus.voltage_pu:.4f} pu" for bus in flow.buses} if flow else {}
        feeder_of = self._feeders[state]
        return dots(
            "",
            (
                (scene.places[bus], scene.names.bus(bus) + voltages.get(bus, ""))
                for bus in feeder_of
            ),
            color=[self._colour(feeder) for feeder in feeder_of.values()],
            size=_bus_size(len(feeder_of)) - 1,
            line={"width": 0},
        )

    def _colour(self, feeder: str) -> str:
        return FEEDER_COLOURS[self._colours[feeder]] if feeder else GREY

    def _lines(self, state: int) -> list[Trace]:
        feeder_of = self._feeders[state]
        open_ways = []
        unfed_ways = []
        moved_ways = []
        ways_by_feeder: dict[str, list[list[Place]]] = defaultdict(list)
        for link in self._scene.links:
            way = way_of(self._scene, link)
            if not link.is_closed(self._open_sets[state]):
                open_ways.append(way)
            elif link.a not in feeder_of or link.b not in feeder_of:
                unfed_ways.append(way)
            else:
                ways_by_feeder[feeder_of[link.b] or feeder_of[link.a]].append(way)
                if link.a in self._moved or link.b in self._moved:
                    moved_ways.append(way)
        return [
            strokes("Fed another way", moved_ways, YELLOW, width=11) | {"opacity": 0.6},
            strokes("", unfed_ways, _UNFED),
            strokes("", ways_by_feeder.pop("", []), GREY, width=2),
            *self._feeder_traces(ways_by_feeder),
            strokes("", open_ways, BLACK, width=1, dash="dot"),
        ]

    def _feeder_traces(self, ways_by_feeder: Mapping[str, list[list[Place]]]) -> list[Trace]:
        """Draw a trace for each colour. The legend names the feeders if no two share one."""
        has_legend = len(set(self._colours.values())) == len(self._colours)
        ways_by_colour: dict[int, list[list[Place]]] = defaultdict(list)
        names = {}
        for feeder, number in self._colours.items():
            ways_by_colour[number] += ways_by_feeder.get(feeder, [])
            name = self._scene.names.branches.get(feeder, "")
            names[number] = name if 0 < len(name) <= _LEGEND_CHARACTERS else f"Feeder {feeder}"
        width = 2.5 if len(self._scene.links) < 1000 else 1.5
        return [
            strokes(names[number] if has_legend else "", ways, FEEDER_COLOURS[number], width)
            for number, ways in ways_by_colour.items()
        ]


def network_map(scene: Scene, traces: list[Trace], labels: Sequence[Label] = ()) -> dict[str, Any]:
    """Put traces and labels on a map without axes."""
    ys = [y for _, y in scene.places.values()]
    looks_like_degrees = max(map(abs, ys)) < 90 and max(ys) - min(ys) < 1
    latitude = ys[0] if looks_like_degrees else 0
    drawn = map_figure(traces, to_scale=scene.has_coordinates, latitude=latitude, height=560)
    add_labels(drawn, labels, scene.places.values())
    return drawn


def state_markers(scene: Scene, open_set: Collection[str]) -> list[Trace]:
    """Mark the open points and the sources."""
    assert scene.network
    open_points = []
    for link in scene.links:
        if not link.is_closed(open_set):
            names = [scene.names.switch(switch) for switch in link.switches if switch in open_set]
            open_points.append((middle(way_of(scene, link)), ", ".join(names) or link.id))
    sources = [(scene.places[source.bus], source.bus) for source in scene.network.sources]
    return [
        dots("Open", open_points, color=BLACK, symbol="x", size=9 if len(open_points) < 40 else 6),
        dots("Source", sources, color=BLACK, symbol="square", size=10),
    ]


def _bus_size(buses: int) -> int:
    if buses < 100:
        return 8
    return 5 if buses < 1000 else 3


def shaded_buses(scene: Scene, values: Mapping[str, float], unit: str) -> Trace:
    """Draw each bus in the shade of its value."""
    names = scene.names
    return dots(
        "",
        ((scene.places[bus], f"{names.bus(bus)}: {values[bus]:.4f} {unit}") for bus in values),
        color=list(values.values()),
        colorscale="Cividis",
        size=_bus_size(len(values)),
        colorbar={"title": {"text": unit}, "thickness": 10, "len": 0.7},
    )


def unfed_marks(scene: Scene, buses: Iterable[str]) -> Trace:
    labelled = ((scene.places[bus], scene.names.bus(bus)) for bus in buses)
    return dots("Without supply", labelled, color=BLACK, symbol="circle-open", size=10)


def violation_marks(scene: Scene, flow: RunFlowResponse | None) -> Trace:
    """Mark the buses, branches and switches that are outside their limits in any snapshot."""
    branches = link_middles(scene)
    switches = switch_places(scene)
    labelled = []
    for violation in flow.violations[:MOST_VIOLATIONS] if flow else ():
        places = scene.places
        if violation.kind == LIMIT_KIND_MAX_LOADING_PERCENT:
            places = switches if violation.on_switch else branches
        labelled.append((places[violation.id], violation_text(violation, scene.names)))
    size = 15 if len(labelled) < 30 else 9
    name = "Outside limits"
    if flow and len(flow.violations) > MOST_VIOLATIONS:
        name = f"The worst {MOST_VIOLATIONS} outside limits"
    return dots(name, labelled, color=BLACK, symbol="triangle-up-open", size=size)


def switch_labels(scene: Scene, verb: str, ids: Collection[str]) -> list[Label]:
    """Label switches with what to do and their name, and with their id if the name is shared."""
    places = switch_places(scene)
    names = scene.names
    uses = Counter(names.switches.values())
    labels = []
    for id_ in places:
        if id_ in ids:
            name = names.switches.get(id_, id_)
            labels.append((places[id_], f"{verb} {names.switch(id_) if uses[name] > 1 else name}"))
    return labels

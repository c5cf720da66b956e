"""Charts of an existing network: its states, voltages and trade-offs."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from feederforge.report.charts.parts import (
    BLACK,
    BLUE,
    GREY,
    RED,
    YELLOW,
    Chart,
    Trace,
    dots,
    figure,
    map_figure,
    middle,
    strokes,
)
from feederforge.report.scene import Link, Place, Scene, far_end
from feederforge.report.views.parts import heading_of, id_text
from feederforge.v1 import evaluator_pb2, reconfiguration_pb2

HOVER = "Point at a bus or an open switch for its name. Drag to zoom."

_OPEN_IDS_ON_HOVER = 8
_FIGURE_OF_OBJECTIVE = {
    reconfiguration_pb2.OBJECTIVE_LOSS: "loss_kw",
    reconfiguration_pb2.OBJECTIVE_SAIFI: "saifi",
    reconfiguration_pb2.OBJECTIVE_SAIDI: "saidi",
    reconfiguration_pb2.OBJECTIVE_ENS: "ens_kwh",
    reconfiguration_pb2.OBJECTIVE_SWITCHING: "switch_operations",
}


class _StateTraces(NamedTuple):
    """A switching state as it is drawn. The buses go over its lines, and under its markers."""

    lines: list[Trace]
    markers: list[Trace]


def _way(scene: Scene, link: Link) -> list[Place]:
    return [scene.places[link.a], scene.places[link.b]]


def _link_middles(scene: Scene) -> dict[str, Place]:
    return {link.id: middle(_way(scene, link)) for link in scene.links}


def _state_traces(
    scene: Scene, open_set: Collection[str], changed: Collection[str] = ()
) -> _StateTraces:
    """Draw the network with these switches open, and highlight those in `changed`."""
    assert scene.network
    closed_ways = []
    open_ways = []
    switched_ways = []
    open_points = []
    for link in scene.links:
        way = _way(scene, link)
        if link.is_closed(open_set):
            closed_ways.append(way)
        else:
            open_ways.append(way)
            open_switches = [switch for switch in link.switches if switch in open_set]
            open_points.append((middle(way), ", ".join(open_switches) or link.id))
        if any(switch in changed for switch in link.switches):
            switched_ways.append(way)
    sources = [(scene.places[source.bus], source.bus) for source in scene.network.sources]
    cross_size = 9 if len(open_points) < 40 else 6
    return _StateTraces(
        lines=[
            strokes("Switched", switched_ways, YELLOW, width=10),
            strokes("", closed_ways, GREY),
            strokes("", open_ways, RED, width=1.2, dash="dot"),
        ],
        markers=[
            dots("Open", open_points, color=RED, symbol="x", size=cross_size),
            dots("Source", sources, color=BLACK, symbol="square", size=10),
        ],
    )


def _bus_size(buses: int) -> int:
    if buses < 100:
        return 8
    return 5 if buses < 1000 else 3


def _shaded_buses(
    scene: Scene, values: Mapping[str, float], unit: str, scale: Collection[float]
) -> Trace:
    """Draw each bus in the shade of its value. The shades span the values in `scale`."""
    return dots(
        "",
        ((scene.places[bus], f"{bus}: {value:.4f} {unit}") for bus, value in values.items()),
        color=list(values.values()),
        colorscale="Cividis",
        cmin=min(scale, default=0),
        cmax=max(scale, default=1),
        size=_bus_size(len(values)),
        colorbar={"title": {"text": unit}, "thickness": 10, "len": 0.7},
    )


def _network_map(
    scene: Scene, state: _StateTraces, buses: Trace | None = None, marks: Sequence[Trace] = ()
) -> dict[str, Any]:
    ys = [y for _, y in scene.places.values()]
    looks_like_degrees = max(map(abs, ys)) < 90 and max(ys) - min(ys) < 1
    traces = [*state.lines, *([buses] if buses else []), *state.markers, *marks]
    latitude = ys[0] if looks_like_degrees else 0
    return map_figure(traces, to_scale=scene.has_coordinates, latitude=latitude)


def _voltages(flow: evaluator_pb2.RunFlowResponse | None) -> dict[str, float]:
    return {bus.id: bus.voltage_pu for bus in flow.buses} if flow else {}


def _unfed_marks(scene: Scene, buses: Iterable[str]) -> Trace:
    labelled = ((scene.places[bus], bus) for bus in buses)
    return dots("Without supply", labelled, color=BLACK, symbol="circle-open", size=9)


def voltage_profile(
    scene: Scene, *flows: tuple[str, evaluator_pb2.RunFlowResponse | None]
) -> list[Chart]:
    """Chart each named flow's voltages along the feeders. All but the last are drawn faintly."""
    by_km = any(link.km for link in scene.links)
    traces = []
    for number, (name, flow) in enumerate(flows, start=1):
        if flow and flow.buses:
            traces += _profile_traces(scene, name, flow, by_km, faint=number < len(flows))
    if not traces:
        return []
    along = "km from the source" if by_km else "Branches from the source"
    return [Chart("Voltage profile", "", figure(traces, along, "Voltage, pu"))]


def _profile_traces(
    scene: Scene, name: str, flow: evaluator_pb2.RunFlowResponse, by_km: bool, faint: bool
) -> list[Trace]:
    voltage = _voltages(flow)
    distance: dict[str, float] = {}
    ways = []
    for bus, link in scene.feeding(set(flow.open)).items():
        if link is None:
            distance[bus] = 0
            continue
        parent = far_end(link, bus)
        distance[bus] = distance[parent] + (link.km if by_km else 1)
        if bus in voltage and parent in voltage:
            ways.append([(distance[parent], voltage[parent]), (distance[bus], voltage[bus])])
    if faint:
        return [strokes(name, ways, GREY, width=1, dash="dot")]
    buses = [
        ((distance[bus], pu), f"{bus}: {pu:.4f} pu")
        for bus, pu in voltage.items()
        if bus in distance
    ]
    size = 4 if len(distance) < 500 else 2
    return [strokes(name, ways, BLUE), dots("", buses, color=BLUE, size=size)]


def of_flow(flow: evaluator_pb2.RunFlowResponse, scene: Scene) -> list[Chart]:
    voltage = _voltages(flow)
    drawn = _network_map(
        scene,
        _state_traces(scene, set(flow.open)),
        buses=_shaded_buses(scene, voltage, "pu", scale=voltage.values()),
        marks=[_unfed_marks(scene, flow.unfed_buses)],
    )
    return [Chart("Network", HOVER, drawn), *voltage_profile(scene, ("", flow))]


def of_reliability(result: evaluator_pb2.RunReliabilityResponse, scene: Scene) -> list[Chart]:
    hours = {point.id: point.outage_hours_per_year for point in result.load_points}
    drawn = _network_map(
        scene,
        _state_traces(scene, set(result.open)),
        buses=_shaded_buses(scene, hours, "h a year", scale=hours.values()),
    )
    return [Chart("Hours without supply", HOVER, drawn)]


def of_check(result: evaluator_pb2.CheckNetworkResponse, scene: Scene) -> list[Chart]:
    places = _link_middles(scene) | scene.places
    concerned = [
        (places[id_], f"{id_}: {finding.code}")
        for finding in result.findings
        for id_ in finding.ids
        if id_ in places
    ]
    findings = dots("Finding", concerned, color=BLUE, symbol="diamond", size=10)
    drawn = _network_map(scene, _state_traces(scene, scene.stored_open), marks=[findings])
    return [Chart("Network", HOVER, drawn)]


def _before_and_after(
    result: Any, scene: Scene, marks_before: Sequence[Trace] = (), marks_after: Sequence[Trace] = ()
) -> list[Chart]:
    open_after = set(result.best.open)
    changed = open_after ^ scene.stored_open
    voltage_before = _voltages(scene.before)
    voltage_after = _voltages(result.check)
    scale = [*voltage_before.values(), *voltage_after.values()]
    before = _network_map(
        scene,
        _state_traces(scene, scene.stored_open, changed),
        buses=_shaded_buses(scene, voltage_before, "pu", scale),
        marks=marks_before,
    )
    after = _network_map(
        scene,
        _state_traces(scene, open_after, changed),
        buses=_shaded_buses(scene, voltage_after, "pu", scale),
        marks=marks_after,
    )
    return [
        Chart("Now", HOVER, before, half=True),
        Chart("Recommended", "Highlighted switches change their state.", after, half=True),
        *voltage_profile(scene, ("Now", scene.before), ("Recommended", result.check)),
    ]


def of_reconfiguration(result: reconfiguration_pb2.ReconfigureResult, scene: Scene) -> list[Chart]:
    if not result.HasField("best"):
        stored = _network_map(scene, _state_traces(scene, scene.stored_open))
        return [Chart("Network", HOVER, stored)]
    charts = _before_and_after(result, scene)
    if len(result.front) > 1:
        # The page's script has the first of these move the open switches on the second.
        charts += [_front_chart(result, scene), _topology_chart(result, scene)]
    return charts


def _front_point(state: reconfiguration_pb2.Configuration, figures: list[str]) -> tuple[Place, str]:
    """Return a state's place by its first two figures, and its label."""
    values = ", ".join(f"{heading_of(name)} {getattr(state, name):.5g}" for name in figures)
    label = f"{values}. Open: {id_text(state.open[:_OPEN_IDS_ON_HOVER])}"
    if len(state.open) > _OPEN_IDS_ON_HOVER:
        label += " ..."
    return (getattr(state, figures[0]), getattr(state, figures[1])), label


def _front_chart(result: reconfiguration_pb2.ReconfigureResult, scene: Scene) -> Chart:
    """Chart the front by its first two objectives, and shade it by any third."""
    figures = [_FIGURE_OF_OBJECTIVE[objective] for objective in result.objectives]
    shade: dict[str, Any] = {"color": BLUE}
    if len(figures) > 2:
        shade = {
            "color": [getattr(state, figures[2]) for state in result.front],
            "colorscale": "Cividis",
            "colorbar": {"title": {"text": heading_of(figures[2])}, "thickness": 10},
        }
    front = [_front_point(state, figures) for state in result.front]
    best = [_front_point(result.best, figures)]
    stored = [_front_point(result.initial, figures)] if result.initial.HasField("loss_kw") else []
    traces = [
        dots("On the front", front, size=11, line={"width": 1, "color": BLACK}, **shade),
        dots("Recommended", best, color=RED, symbol="star-open", size=22) | {"hoverinfo": "skip"},
        dots("Now", stored, color=BLACK, symbol="cross", size=11),
    ]
    drawn = figure(traces, heading_of(figures[0]), heading_of(figures[1]), height=520)

    ever_open = {switch for state in result.front for switch in state.open}
    drawn["topologies"] = {
        "open": [list(state.open) for state in result.front],
        "places": [
            (switch, middle(_way(scene, link)))
            for link in scene.links
            for switch in link.switches
            if switch in ever_open
        ],
    }
    caption = "Point at a state to see its open switches on the map."
    return Chart("Pareto front", caption, drawn, half=True)


def _topology_chart(result: reconfiguration_pb2.ReconfigureResult, scene: Scene) -> Chart:
    every_link = strokes("", (_way(scene, link) for link in scene.links), GREY)
    markers = _state_traces(scene, set(result.best.open)).markers
    drawn = _network_map(scene, _StateTraces([every_link], markers))
    return Chart("Its topology", f"Open: {id_text(result.best.open)}", drawn, half=True)


def of_restoration(result: reconfiguration_pb2.RestoreResult, scene: Scene) -> list[Chart]:
    places = scene.places | _link_middles(scene)  # an id that names both means the branch
    faulted = [(places[id_], id_) for id_ in result.faults]
    faults = dots("Fault", faulted, color=BLUE, symbol="star", size=18)
    dark = _unfed_marks(scene, result.dark_buses)
    return _before_and_after(result, scene, marks_before=[faults], marks_after=[faults, dark])

"""Charts of an existing network: its states, voltages and trade-offs."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from feederforge.report.charts.parts import (
    BLACK,
    BLUE,
    GREY,
    RED,
    Chart,
    Trace,
    dots,
    figure,
    map_figure,
    middle,
    strokes,
)
from feederforge.report.scene import Link, Place, Scene, far_end
from feederforge.report.views.parts import FIGURES, id_text
from feederforge.v1 import evaluator_pb2, reconfiguration_pb2

HOVER = "Point at a bus or an open switch for its name. Drag to zoom."


def _way(scene: Scene, link: Link) -> list[Place]:
    return [scene.places[link.a], scene.places[link.b]]


def _state(scene: Scene, open_set: Collection[str], changed: Collection[str] = ()) -> list[Trace]:
    assert scene.network
    opened = [link for link in scene.links if not link.is_closed(open_set)]
    moved = [link for link in scene.links if any(own in changed for own in link.switches)]
    marks = [
        (middle(_way(scene, link)), ", ".join(s for s in link.switches if s in open_set) or link.id)
        for link in opened
    ]
    sources = [(scene.places[own.bus], own.bus) for own in scene.network.sources]
    return [
        strokes("Switched", (_way(scene, link) for link in moved), "#F0E442", 10),
        strokes("", (_way(scene, link) for link in scene.links if link.is_closed(open_set)), GREY),
        strokes("", (_way(scene, link) for link in opened), RED, 1.2, "dot"),
        dots("Open", marks, color=RED, symbol="x", size=9 if len(marks) < 40 else 6),
        dots("Source", sources, color=BLACK, symbol="square", size=10),
    ]


def _shaded(scene: Scene, values: Mapping[str, float], unit: str, span: Iterable[float]) -> Trace:
    bounds = list(span)
    return dots(
        "",
        ((scene.places[bus], f"{bus}: {value:.4f} {unit}") for bus, value in values.items()),
        color=list(values.values()),
        colorscale="Cividis",
        cmin=min(bounds, default=0),
        cmax=max(bounds, default=1),
        size=8 if len(values) < 100 else 5 if len(values) < 1000 else 3,
        colorbar={"title": {"text": unit}, "thickness": 10, "len": 0.7},
    )


def _map(scene: Scene, traces: list[Trace], shade: Trace | None = None) -> dict[str, Any]:
    ys = [y for _, y in scene.places.values()]
    in_degrees = max(map(abs, ys)) < 90 and max(ys) - min(ys) < 1
    ordered = [*traces[:3], *filter(None, [shade]), *traces[3:]]
    return map_figure(ordered, scene.has_coordinates, ys[0] if in_degrees else 0)


def _voltages(flow: evaluator_pb2.RunFlowResponse | None) -> dict[str, float]:
    return {bus.id: bus.voltage_pu for bus in flow.buses} if flow else {}


def _unfed(scene: Scene, buses: Iterable[str]) -> Trace:
    return dots(
        "Without supply",
        ((scene.places[bus], bus) for bus in buses),
        color=BLACK,
        symbol="circle-open",
        size=9,
    )


def voltage_profile(
    scene: Scene, *flows: tuple[str, evaluator_pb2.RunFlowResponse | None]
) -> list[Chart]:
    """The last flow is the one that counts."""
    traces, by_km = [], any(link.km for link in scene.links)
    for name, flow in flows:
        if not flow or not flow.buses:
            continue
        voltage, far, ways = _voltages(flow), dict[str, float](), []
        for bus, link in scene.feeding(set(flow.open)).items():
            parent = far_end(link, bus) if link else bus
            far[bus] = far[parent] + (link.km if by_km else 1) if link else 0
            if link and bus in voltage and parent in voltage:
                ways.append([(far[parent], voltage[parent]), (far[bus], voltage[bus])])
        last = flow is flows[-1][1]
        traces.append(
            strokes(
                name, ways, BLUE if last else GREY, 1.5 if last else 1, "solid" if last else "dot"
            )
        )
        labels = (
            ((far[bus], own), f"{bus}: {own:.4f} pu") for bus, own in voltage.items() if bus in far
        )
        traces += [dots("", labels, color=BLUE, size=4 if len(far) < 500 else 2)] * last
    along = "km from the source" if by_km else "Branches from the source"
    return [Chart("Voltage profile", "", figure(traces, along, "Voltage, pu"))] if traces else []


def of_flow(flow: evaluator_pb2.RunFlowResponse, scene: Scene) -> list[Chart]:
    voltage = _voltages(flow)
    traces = [*_state(scene, set(flow.open)), _unfed(scene, flow.unfed_buses)]
    own = _map(scene, traces, _shaded(scene, voltage, "pu", voltage.values()))
    return [Chart("Network", HOVER, own), *voltage_profile(scene, ("", flow))]


def of_reliability(result: evaluator_pb2.RunReliabilityResponse, scene: Scene) -> list[Chart]:
    hours = {point.id: point.outage_hours_per_year for point in result.load_points}
    own = _map(
        scene, _state(scene, set(result.open)), _shaded(scene, hours, "h a year", hours.values())
    )
    return [Chart("Hours without supply", HOVER, own)]


def of_check(result: evaluator_pb2.CheckNetworkResponse, scene: Scene) -> list[Chart]:
    places = {link.id: middle(_way(scene, link)) for link in scene.links} | scene.places
    marks = [
        (places[i], f"{i}: {own.code}") for own in result.findings for i in own.ids if i in places
    ]
    traces = [
        *_state(scene, scene.stored_open),
        dots("Finding", marks, color=BLUE, symbol="diamond", size=10),
    ]
    return [Chart("Network", HOVER, _map(scene, traces))]


def _before_and_after(result: Any, scene: Scene, marks: list[Trace]) -> list[Chart]:
    after, changed = set(result.best.open), set(result.best.open) ^ scene.stored_open
    now, then = _voltages(scene.before), _voltages(result.check)
    span = [*now.values(), *then.values()]
    first = _map(
        scene,
        _state(scene, scene.stored_open, changed) + marks[:1],
        _shaded(scene, now, "pu", span),
    )
    second = _map(scene, _state(scene, after, changed) + marks, _shaded(scene, then, "pu", span))
    return [
        Chart("Now", HOVER, first, half=True),
        Chart("Recommended", "Highlighted switches change their state.", second, half=True),
        *voltage_profile(scene, ("Now", scene.before), ("Recommended", result.check)),
    ]


def of_reconfiguration(result: reconfiguration_pb2.ReconfigureResult, scene: Scene) -> list[Chart]:
    if not result.HasField("best"):
        return [Chart("Network", HOVER, _map(scene, _state(scene, scene.stored_open)))]
    return _before_and_after(result, scene, []) + (
        _front(result, scene) if len(result.front) > 1 else []
    )


def _front(result: reconfiguration_pb2.ReconfigureResult, scene: Scene) -> list[Chart]:
    """Choosing a point moves the open switches on the map beside it."""
    names = [
        reconfiguration_pb2.Objective.Name(own).removeprefix("OBJECTIVE_")
        for own in result.objectives
    ]
    fields = {"LOSS": "loss_kw", "ENS": "ens_kwh", "SWITCHING": "switch_operations"}
    x, y, *more = (fields.get(name, name.lower()) for name in names)

    def point(state: Any) -> tuple[Place, str]:
        figures = ", ".join(f"{FIGURES[own][0]} {getattr(state, own):.5g}" for own in (x, y, *more))
        return (
            getattr(state, x),
            getattr(state, y),
        ), f"{figures}. Open: {id_text(state.open[:8])}" + " ..." * (len(state.open) > 8)

    shade: dict[str, Any] = {"color": BLUE}
    if more:
        bar = {"title": {"text": FIGURES[more[0]][0]}, "thickness": 10}
        shade = {
            "color": [getattr(s, more[0]) for s in result.front],
            "colorscale": "Cividis",
            "colorbar": bar,
        }
    front = dots(
        "On the front",
        map(point, result.front),
        size=11,
        line={"width": 1, "color": BLACK},
        **shade,
    )
    marks = [
        dots("Recommended", [point(result.best)], color=RED, symbol="star-open", size=22)
        | {"hoverinfo": "skip"},
        dots(
            "Now",
            [point(result.initial)] * result.initial.HasField("loss_kw"),
            color=BLACK,
            symbol="cross",
            size=11,
        ),
    ]
    varying = {id_ for state in result.front for id_ in state.open}
    links = {
        own: _way(scene, link) for link in scene.links for own in link.switches if own in varying
    }
    topology = _map(
        scene,
        [
            strokes("", (_way(scene, link) for link in scene.links), GREY),
            *_state(scene, set(result.best.open))[3:],
        ],
    )
    own = figure([front, *marks], FIGURES[x][0], FIGURES[y][0], 520)
    own["topologies"] = {
        "open": [list(state.open) for state in result.front],
        "places": list({id_: middle(way) for id_, way in links.items()}.items()),
    }
    return [
        Chart(
            "Pareto front", "Point at a state to see its open switches on the map.", own, half=True
        ),
        Chart("Its topology", f"Open: {id_text(result.best.open)}", topology, half=True),
    ]


def of_restoration(result: reconfiguration_pb2.RestoreResult, scene: Scene) -> list[Chart]:
    places = scene.places | {link.id: middle(_way(scene, link)) for link in scene.links}
    faults = dots(
        "Fault", ((places[id_], id_) for id_ in result.faults), color=BLUE, symbol="star", size=18
    )
    return _before_and_after(result, scene, [faults, _unfed(scene, result.dark_buses)])

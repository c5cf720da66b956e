"""Charts of a reconfiguration's choices: where to stop, and which state of the front to take."""

from typing import Any

from feederforge.report.charts.maps import network_map, state_markers, switch_places, way_of
from feederforge.report.charts.parts import (
    BLACK,
    BLUE,
    GREY,
    RED,
    SKY,
    Chart,
    dots,
    figure,
    strokes,
)
from feederforge.report.scene import Place, Scene
from feederforge.report.views.parts import answer_heading, has_failed, heading_of, id_text
from feederforge.v1 import reconfiguration_pb2

_OPEN_IDS_ON_HOVER = 8
_FIGURE_OF_OBJECTIVE = {
    reconfiguration_pb2.OBJECTIVE_LOSS: "loss_kw",
    reconfiguration_pb2.OBJECTIVE_SAIFI: "saifi",
    reconfiguration_pb2.OBJECTIVE_SAIDI: "saidi",
    reconfiguration_pb2.OBJECTIVE_ENS: "ens_kwh",
    reconfiguration_pb2.OBJECTIVE_SWITCHING: "switch_operations",
}


def transfers_chart(result: reconfiguration_pb2.ReconfigureResult) -> list[Chart]:
    """Chart each transfer's saving and the running total, if there are enough to choose from."""
    transfers = [each for each in result.transfers if each.HasField("annual_saving_mwh")]
    if len(transfers) < 3 or has_failed(result.summary):
        return []
    bars = {
        "type": "bar",
        "name": "This transfer",
        "x": [each.number for each in transfers],
        "y": [each.annual_saving_mwh for each in transfers],
        "marker": {"color": SKY},
    }
    totals = [each for each in transfers if each.HasField("cumulative_saving_mwh")]
    way = [(each.number, each.cumulative_saving_mwh) for each in totals]
    so_far = strokes("So far", [way], BLACK) | {"mode": "lines+markers", "hoverinfo": "y"}
    unsafe = [
        (place, f"Transfer {each.number}")
        for each, place in zip(totals, way, strict=True)
        if not each.within_limits or each.leaves_loop
    ]
    label = "Outside limits"
    if any(each.leaves_loop for each in totals):
        label += ", or a loop is closed"
    marks = dots(label, unsafe, color=RED, symbol="triangle-up-open", size=16)
    x_axis = {"dtick": len(transfers) // 25 + 1}
    drawn = figure([bars, so_far, marks], "Transfer", "MWh a year", height=260, xaxis=x_axis)
    return [Chart("Saving by transfer", "Each figure holds if those before it are made.", drawn)]


def front_charts(result: reconfiguration_pb2.ReconfigureResult, scene: Scene) -> list[Chart]:
    """Chart any front. The page's script has the first chart move the open points on the second."""
    if len(result.front) < 2:
        return []
    return [_front_chart(result, scene), _topology_chart(result, scene)]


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
        dots(answer_heading(result.summary), best, color=RED, symbol="star-open", size=22)
        | {"hoverinfo": "skip"},
        dots("Now", stored, color=BLACK, symbol="cross", size=11),
    ]
    drawn = figure(traces, heading_of(figures[0]), heading_of(figures[1]), height=520)

    ever_open = {switch for state in result.front for switch in state.open}
    drawn["topologies"] = {
        "open": [list(state.open) for state in result.front],
        "places": [
            (switch, place) for switch, place in switch_places(scene).items() if switch in ever_open
        ],
    }
    caption = "Point at a state to see its open switches on the map."
    return Chart("Pareto front", caption, drawn, half=True)


def _topology_chart(result: reconfiguration_pb2.ReconfigureResult, scene: Scene) -> Chart:
    every_link = strokes("", (way_of(scene, link) for link in scene.links), GREY)
    drawn = network_map(scene, [every_link, *state_markers(scene, set(result.best.open))])
    return Chart("Its topology", f"Open: {id_text(result.best.open)}", drawn, half=True)

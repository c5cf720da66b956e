"""The charts of each job that works on an existing network."""

from collections.abc import Sequence
from typing import Any

from feederforge.report.charts import trade_offs
from feederforge.report.charts.labels import MOST_LABELS, Label
from feederforge.report.charts.maps import (
    StateMaps,
    link_middles,
    shaded_buses,
    switch_labels,
    unfed_marks,
    violation_marks,
)
from feederforge.report.charts.parts import BLACK, RED, Chart, Trace, dots
from feederforge.report.charts.stresses import against_limits, moment_caption
from feederforge.report.charts.stresses import voltage_profile as voltage_profile
from feederforge.report.scene import Scene
from feederforge.report.views.parts import answer_heading
from feederforge.v1 import evaluator_pb2, reconfiguration_pb2

HOVER = "Each colour is a feeder. Point at a bus or an open switch for its name. Drag to zoom."


def of_flow(flow: evaluator_pb2.RunFlowResponse, scene: Scene) -> list[Chart]:
    flow = scene.after or flow
    voltages = {bus.id: bus.voltage_pu for bus in flow.buses}
    drawn = StateMaps(scene, flow.open).draw(
        buses=shaded_buses(scene, voltages, "pu"),
        marks=[unfed_marks(scene, flow.unfed_buses), violation_marks(scene, flow)],
        labels=_switched_labels(scene, set(flow.open)),
    )
    caption = f"{moment_caption(scene, flow, both=False)} {HOVER}" if voltages else HOVER
    return [Chart("Network", caption, drawn), *against_limits(scene, ("", flow))]


def _switched_labels(scene: Scene, open_set: set[str]) -> list[Label]:
    """Name the switches that are not as stored."""
    return [
        *switch_labels(scene, "Opened:", open_set - scene.stored_open),
        *switch_labels(scene, "Closed:", scene.stored_open - open_set),
    ]


def of_reliability(result: evaluator_pb2.RunReliabilityResponse, scene: Scene) -> list[Chart]:
    hours = {point.id: point.outage_hours_per_year for point in result.load_points}
    drawn = StateMaps(scene, result.open).draw(
        buses=shaded_buses(scene, hours, "h a year"),
        labels=_switched_labels(scene, set(result.open)),
    )
    return [Chart("Hours without supply", HOVER, drawn)]


def of_check(result: evaluator_pb2.CheckNetworkResponse, scene: Scene) -> list[Chart]:
    places = link_middles(scene) | scene.places
    concerned = [
        (places[id_], f"{id_}: {finding.code}")
        for finding in result.findings
        for id_ in finding.ids
        if id_ in places
    ]
    findings = dots("Finding", concerned, color=BLACK, symbol="diamond-open", size=11)
    maps = StateMaps(scene, scene.stored_open)
    drawn = maps.draw(buses=maps.plain_buses(0, None), marks=[findings])
    return [Chart("Network", HOVER, drawn)]


def _before_and_after(
    result: Any,
    scene: Scene,
    titles: tuple[str, str],
    marks_before: Sequence[Trace] = (),
    marks_after: Sequence[Trace] = (),
) -> list[Chart]:
    """Map and chart both states. Each map names its own open switches that the other lacks."""
    flow_after = scene.after or result.check
    open_after = set(result.best.open)
    to_close = switch_labels(scene, "Close", scene.stored_open - open_after)
    to_open = switch_labels(scene, "Open", open_after - scene.stored_open)
    maps = StateMaps(scene, scene.stored_open, open_after)
    before = maps.draw(
        0,
        buses=maps.plain_buses(0, scene.before),
        marks=[*marks_before, violation_marks(scene, scene.before)],
        labels=to_close,
    )
    after = maps.draw(
        1,
        buses=maps.plain_buses(1, flow_after),
        marks=[*marks_after, violation_marks(scene, flow_after)],
        labels=to_open,
    )
    caption = "A feeder keeps its colour, and is named after its first line."
    if max(len(to_close), len(to_open)) > MOST_LABELS:
        caption += " The switching order names the switches that the maps have no room for."
    return [
        Chart(titles[0], HOVER, before, half=True),
        Chart(titles[1], caption, after, half=True),
        *against_limits(scene, (titles[0], scene.before), (titles[1], flow_after)),
    ]


def of_reconfiguration(result: reconfiguration_pb2.ReconfigureResult, scene: Scene) -> list[Chart]:
    if not result.HasField("best"):
        return [Chart("Network", HOVER, StateMaps(scene, scene.stored_open).draw())]
    return [
        *_before_and_after(result, scene, ("Now", answer_heading(result.summary))),
        *trade_offs.transfers_chart(result),
        *trade_offs.front_charts(result, scene),
    ]


def of_restoration(result: reconfiguration_pb2.RestoreResult, scene: Scene) -> list[Chart]:
    if not result.HasField("best"):
        return [Chart("Network", HOVER, StateMaps(scene, scene.stored_open).draw())]
    places = scene.places | link_middles(scene)  # an id that names both means the branch
    faulted = [(places[id_], id_) for id_ in result.faults]
    name = "Out of service" if scene.settings.planned_outage else "Fault"
    faults = dots(name, faulted, color=RED, symbol="star-open", size=22, line={"width": 2})
    dark = unfed_marks(scene, result.dark_buses)
    after = "After the worst fault" if result.audit else answer_heading(result.summary)
    before = "Now" if scene.before and scene.before.unfed_buses else "Before the outage"
    return _before_and_after(result, scene, (before, after), [faults], [faults, dark])

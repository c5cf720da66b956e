"""Charts of voltages and loadings against their limits."""

from collections.abc import Collection, Sequence
from typing import Any

from feederforge.report import limits
from feederforge.report.charts.labels import Label
from feederforge.report.charts.maps import MOST_VIOLATIONS
from feederforge.report.charts.parts import (
    BLACK,
    BLUE,
    GREY,
    RED,
    Chart,
    Trace,
    dots,
    figure,
    inert,
    strokes,
)
from feederforge.report.moments import moment_text
from feederforge.report.scene import Scene, far_end
from feederforge.report.views.parts import violation_text
from feederforge.transport.limits import during_outage
from feederforge.v1.evaluator_pb2 import LIMIT_KIND_MAX_LOADING_PERCENT, RunFlowResponse

NamedFlow = tuple[str, RunFlowResponse | None]

_BRANCHES_CHARTED = 10
_NAME_CHARACTERS = 22
_WIDEST_LIMIT_PU = 0.5  # a limit further from 1 pu is as good as none, and would flatten the chart
_PLANNING_CASES = {"": "peak load", "losses": "the load at which the losses are priced"}


def _solved(flows: Collection[NamedFlow]) -> list[tuple[str, RunFlowResponse]]:
    return [(name, flow) for name, flow in flows if flow and flow.buses]


def _limits_at(field: str, scene: Scene) -> dict[str, float]:
    assert scene.network
    # A plan's emergency limits are for outages that its charts do not show.
    emergency = None if scene.site else scene.settings.emergency_limits
    given = during_outage(scene.settings.limits, emergency)
    return limits.in_force(field, given, scene.network)


def moment_caption(scene: Scene, flow: RunFlowResponse, both: bool) -> str:
    """Say which moment a chart shows."""
    moment = scene.moment or moment_text(flow.snapshot)
    if not scene.moment and (scene.site or scene.settings.economics):
        moment = _PLANNING_CASES.get(flow.snapshot, f'the load case "{flow.snapshot}"')
    return f"{'Both at' if both else 'At'} {moment}."


def voltage_profile(scene: Scene, *flows: NamedFlow) -> list[Chart]:
    """Chart each named flow's voltages along the feeders. All but the last are drawn faintly."""
    solved = _solved(flows)
    if not solved:
        return []
    by_km = any(link.km for link in scene.links)
    traces = []
    for name, flow in solved:
        traces += _profile_traces(scene, name, flow, by_km, faint=flow is not flows[-1][1])
    _, last = solved[-1]
    longest = max((x for trace in traces for x in trace["x"] if x is not None), default=0)
    along = "km from the source" if by_km else "Branches from the source"
    drawn = figure(traces, along, "Voltage, pu", height=420)
    _add_voltage_limits(drawn, scene, longest or 1)
    return [Chart("Voltage profile", moment_caption(scene, last, both=len(solved) > 1), drawn)]


def _profile_traces(
    scene: Scene, name: str, flow: RunFlowResponse, by_km: bool, faint: bool
) -> list[Trace]:
    voltage = {bus.id: bus.voltage_pu for bus in flow.buses}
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
    broken = [
        ((distance[each.id], each.value), violation_text(each, scene.names))
        for each in flow.violations[:MOST_VIOLATIONS]
        if each.kind != LIMIT_KIND_MAX_LOADING_PERCENT and each.id in distance
    ]
    worst = _worst_marks(name, flow, broken, faint)
    if faint:
        return [strokes(name, ways, GREY, width=1.2, dash="dot"), worst]
    buses = [
        ((distance[bus], pu), f"{scene.names.bus(bus)}: {pu:.4f} pu")
        for bus, pu in voltage.items()
        if bus in distance
    ]
    size = 4 if len(distance) < 500 else 2
    return [strokes(name, ways, BLUE), dots("", buses, color=BLUE, size=size), worst]


def _worst_marks(name: str, flow: RunFlowResponse, broken: Sequence[Label], faint: bool) -> Trace:
    """Mark broken limits at their worst, if that may be in another snapshot than the one drawn."""
    return dots(
        f"{name}, at its worst" if name else "Worst in any snapshot",
        broken if flow.snapshot_count > 1 else [],
        color=GREY if faint else RED,
        symbol="triangle-down-open" if faint else "triangle-up",
        size=9,
    )


def _add_voltage_limits(drawn: dict[str, Any], scene: Scene, length: float) -> None:
    """Draw the limits of the buses along lines. Where those differ, draw the two extremes."""
    assert scene.network
    along_lines = {bus for line in scene.network.lines for bus in (line.from_bus, line.to_bus)}
    along_lines -= {source.bus for source in scene.network.sources}
    labels = []
    for field, anchor in (("min_voltage_pu", "top"), ("max_voltage_pu", "bottom")):
        at_bus = _limits_at(field, scene)
        values = [at_bus[bus] for bus in along_lines & at_bus.keys()] or list(at_bus.values())
        extremes = {min(values), max(values)} if values else set()
        for value in sorted(extremes):
            if abs(value - 1) > _WIDEST_LIMIT_PU:
                continue
            drawn["data"].append(strokes("", [[(0, value), (length, value)]], BLACK, dash="dash"))
            text = f"Limit {value:g} pu{' at some buses' if len(extremes) > 1 else ''}"
            place = {"x": 0, "y": value, "xanchor": "left", "yanchor": anchor}
            labels.append({"text": text, "showarrow": False} | place)
    drawn["layout"]["annotations"] = labels


def loading_chart(scene: Scene, *flows: NamedFlow) -> list[Chart]:
    """Chart the most loaded branches of each named flow, if any is rated."""
    solved = _solved(flows)
    if not solved:
        return []
    _, last = solved[-1]
    loadings = [{each.id: each.loading_percent for each in flow.branches} for _, flow in solved]
    overloads = [_overloads(flow) for _, flow in solved]
    limit = _limits_at("max_loading_percent", scene)
    highest = {id_: max(each.get(id_, 0) for each in loadings + overloads) for id_ in limit}
    ids = sorted(filter(highest.get, highest), key=lambda id_: -highest[id_])[:_BRANCHES_CHARTED]
    if not ids:
        return []

    traces = []
    for (name, flow), loading, worst in zip(solved, loadings, overloads, strict=True):
        faint = flow is not flows[-1][1]
        traces.append(_loading_bars(name, [loading.get(id_, 0) for id_ in ids], faint))
        broken = [((worst[id_], row), id_) for row, id_ in enumerate(ids) if id_ in worst]
        traces.append(_worst_marks(name, flow, broken, faint))
    steps = [(limit[id_], row + edge) for row, id_ in enumerate(ids) for edge in (-0.5, 0.5)]
    differ = len({limit[id_] for id_ in ids}) > 1
    name = "Limit" if differ else f"Limit {limit[ids[0]]:g} %"
    traces.append(strokes(name, [steps], BLACK, dash="dash"))
    x_axis = {"range": [0, 1.05 * max(highest[ids[0]], *(limit[id_] for id_ in ids))]}
    drawn = figure(traces, "Loading, %", height=420, xaxis=x_axis, yaxis=_branch_axis(scene, ids))
    caption = moment_caption(scene, last, both=len(solved) > 1)
    return [Chart("Most loaded branches", caption, drawn)]


def _overloads(flow: RunFlowResponse) -> dict[str, float]:
    """Return the highest loading in any snapshot of each branch that breaks its limit."""
    return {
        each.id: each.value
        for each in flow.violations
        if each.kind == LIMIT_KIND_MAX_LOADING_PERCENT and not each.on_switch
    }


def _loading_bars(name: str, percents: list[float], faint: bool) -> Trace:
    pale = {"color": "#e4e4e4", "line": {"color": GREY, "width": 1}}
    return {
        "type": "bar",
        "orientation": "h",
        "name": name,
        "showlegend": bool(name),
        "x": percents,
        "y": list(range(len(percents))),
        "marker": pale if faint else {"color": BLUE},
        "hovertemplate": "%{x:.1f} %<extra></extra>",
    }


def _branch_axis(scene: Scene, ids: list[str]) -> dict[str, Any]:
    names = [scene.names.branches.get(id_, id_) for id_ in ids]
    if len(set(names)) < len(names) or max(map(len, names)) > _NAME_CHARACTERS:
        names = ids
    return {
        "tickvals": list(range(len(ids))),
        "ticktext": [inert(name[:_NAME_CHARACTERS]) for name in names],
        "range": [len(ids) - 0.5, -0.5],  # the most loaded is at the top
        "showgrid": False,
        "ticks": "outside",
    }


def against_limits(scene: Scene, *flows: NamedFlow) -> list[Chart]:
    """Chart voltages and loadings, side by side if there are both."""
    charts = [*voltage_profile(scene, *flows), *loading_chart(scene, *flows)]
    return [Chart(each.title, each.caption, each.figure, half=len(charts) > 1) for each in charts]

"""Charts of layouts, conductor plans and schedules."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from feederforge.report.charts.labels import Label, add_labels
from feederforge.report.charts.maps import StateMaps, link_middles, violation_marks
from feederforge.report.charts.parts import (
    BLACK,
    BLUE,
    COLOURS,
    GREY,
    RED,
    SKY,
    Chart,
    Trace,
    dots,
    figure,
    inert,
    map_figure,
    middle,
    strokes,
)
from feederforge.report.charts.stresses import against_limits
from feederforge.report.scene import Place, Scene
from feederforge.report.views.parts import answer_heading, has_failed
from feederforge.report.views.planning import conductor_text, is_sizing
from feederforge.v1 import site_pb2
from feederforge.v1.conductors_pb2 import PlanResult
from feederforge.v1.layout_pb2 import LayoutResult
from feederforge.v1.maintenance_pb2 import ScheduledJob, ScheduleResult

DASHES = ("solid", "dash", "dashdot")
NAMED_FEEDERS = len(COLOURS) * len(DASHES)  # with more, the legend cannot tell them apart
_NAMED_JOBS = 80  # with more, their names do not fit beside the bars


def _site_map(
    result: Any, scene: Scene, line_traces: list[Trace], labels: Sequence[Label] = ()
) -> dict[str, Any]:
    """Draw planned lines over the forbidden areas, and under the loads and substations."""
    site = scene.site or site_pb2.Site()
    outlines = []
    for area in site.forbidden_areas:
        corners = [(corner.x, corner.y) for corner in area.rings[0].corners]
        outlines.append([*corners, corners[0]])
    line_labels = [
        (middle(way), _line_label(line))
        for line, way in zip(result.lines, scene.ways(result), strict=True)
    ]
    loads = []
    substations = []
    for point in scene.points(result).values():
        if point.kind == site_pb2.POINT_KIND_LOAD:
            loads.append(((point.x, point.y), f"{point.id}: {point.kva:g} kVA"))
        elif point.kind == site_pb2.POINT_KIND_SUBSTATION:
            substations.append(((point.x, point.y), point.id))
    if not scene.site and scene.network:
        substations = [(scene.places[source.bus], source.bus) for source in scene.network.sources]
    filled = {"fill": "toself", "fillcolor": "#dddddd"}
    drawn = map_figure(
        [
            strokes("Forbidden", outlines, GREY, width=1) | filled,
            *line_traces,
            dots("", line_labels, opacity=0, size=6),
            dots("Load", loads, color=BLACK, size=6 if len(loads) < 300 else 2.5),
            dots("Substation", substations, color=BLACK, symbol="square", size=12),
            *([violation_marks(scene, result.check)] if result.check.violations else []),
        ],
        to_scale=bool(scene.site) or scene.has_coordinates,
        latitude=site.points[0].y if site.geographic else 0,
        height=560,
    )
    add_labels(drawn, labels, [place for place, _ in line_labels])
    return drawn


def _line_label(line: site_pb2.PlannedLine) -> str:
    return (
        f"{line.id}: {line.from_id} to {line.to_id}, {line.length_m:.0f} m {conductor_text(line)}"
    )


def _stresses(result: Any, scene: Scene) -> list[Chart]:
    """Chart the answer against its limits, and beside the network as it is if that was solved."""
    if not scene.network:
        return []
    if scene.after and scene.after.buses:
        flows = ("Now", scene.before), (answer_heading(result.summary), scene.after)
        return against_limits(scene, *flows)
    return against_limits(scene, ("", result.check))


def _map_title(result: Any) -> str:
    return "Map of the nearest miss" if has_failed(result.summary) else "Map"


def of_layout(result: LayoutResult, scene: Scene) -> list[Chart]:
    caption = "By feeder. Point at a load or the middle of a line for its figures. Drag to zoom."
    drawn = _site_map(result, scene, _feeder_traces(result, scene))
    return [Chart(_map_title(result), caption, drawn), *_stresses(result, scene)]


def _feeder_traces(result: LayoutResult | PlanResult, scene: Scene) -> list[Trace]:
    """Draw planned lines in their feeder's style."""
    feeders = list(dict.fromkeys(line.feeder for line in result.lines if not line.normally_open))
    number_of = {feeder: number for number, feeder in enumerate(feeders)}
    has_legend = len(number_of) <= NAMED_FEEDERS
    styles = NAMED_FEEDERS if has_legend else len(COLOURS)
    ways_by_style: dict[int, list[list[Place]]] = defaultdict(list)
    existing = []
    ties = []
    for line, way in zip(result.lines, scene.ways(result), strict=True):
        if line.normally_open:
            ties.append(way)
        else:
            ways_by_style[number_of[line.feeder] % styles].append(way)
        if line.existing:
            existing.append(way)
    traces = [strokes("Existing", existing, "#cccccc", width=8)]
    for style, ways in ways_by_style.items():
        colour = COLOURS[style % len(COLOURS)]
        if has_legend:  # each feeder has a style of its own
            name = f"Feeder {feeders[style]}"
            traces.append(strokes(name, ways, colour, width=2.5, dash=DASHES[style % len(DASHES)]))
        else:
            traces.append(strokes("", ways, colour, width=1.2))
    return [*traces, strokes("Tie", ties, BLACK, width=1, dash="dot")]


def of_plan(result: PlanResult, scene: Scene) -> list[Chart]:
    if is_sizing(result):
        maps = StateMaps(scene, scene.stored_open)
        marks = [violation_marks(scene, scene.before)]
        by_feeder = maps.draw(buses=maps.plain_buses(0, scene.before), marks=marks)
        feeders = Chart("Now", "Each colour is a feeder.", by_feeder, half=True)
    else:
        by_feeder = _site_map(result, scene, _feeder_traces(result, scene))
        feeders = Chart("Feeders", "Each colour is a feeder.", by_feeder, half=True)
    return [feeders, _conductor_map(result, scene), *_stresses(result, scene)]


def _conductor_map(result: PlanResult, scene: Scene) -> Chart:
    """Draw new lines by their conductor, and name those that replace old ones."""
    assert scene.network
    labels = []
    kept = []
    ways_by_conductor: dict[str, list[list[Place]]] = defaultdict(list)
    rating_a: dict[str, float] = {}
    for planned, line, way in zip(
        result.lines, scene.network.lines, scene.ways(result), strict=True
    ):
        if planned.existing:
            kept.append(way)
        else:
            name = conductor_text(planned)
            ways_by_conductor[name].append(way)
            rating_a[name] = line.max_a
            labels.append((middle(way), line.name or line.id))
    ratings = sorted(set(rating_a.values()))
    traces = [strokes("Kept", kept, GREY, width=1)]
    for name in sorted(rating_a, key=lambda name: rating_a[name]):
        rank = ratings.index(rating_a[name])
        colour = COLOURS[rank % len(COLOURS)]
        width = 1.5 + 6 * rank / max(len(ratings) - 1, 3)
        dash = "dot" if name.endswith("(tie)") else "solid"
        traces.append(strokes(name, ways_by_conductor[name], colour, width, dash))
    caption = "A wider line is a larger conductor. Point at the middle of one for its figures."
    if is_sizing(result):
        drawn = _site_map(result, scene, traces, labels)
        return Chart(answer_heading(result.summary), caption, drawn, half=True)
    return Chart(_map_title(result), caption, _site_map(result, scene, traces), half=True)


def of_schedule(result: ScheduleResult, _: Scene) -> list[Chart]:
    return [_jobs_chart(result), _crews_chart(result)]


def outage_map(result: ScheduleResult, scene: Scene) -> list[Chart]:
    """Show where the jobs take branches out of service, if there is a network."""
    places = link_middles(scene) if scene.network else {}
    labels = [
        (places[job.branch], f"{job.branch}: {job.id}")
        for job in result.jobs
        if job.branch in places
    ]
    if not labels:
        return []
    maps = StateMaps(scene, scene.stored_open)
    marks = [dots("Taken out", labels, color=BLACK, symbol="diamond", size=10)]
    drawn = maps.draw(buses=maps.plain_buses(0, None), marks=marks, labels=labels)
    return [Chart("Where the work is", "Each colour is a feeder, as stored.", drawn)]


def _day_layout(result: ScheduleResult) -> dict[str, Any]:
    """Return the layout that both charts share, so that their days line up."""
    days = result.days
    axis = {"range": [0.5, len(days) + 0.5], "automargin": False}
    if days[0].date:
        ticks = days[:: math.ceil(len(days) / 7)]
        axis |= {"tickvals": [day.day for day in ticks], "ticktext": [day.date for day in ticks]}
    return {"margin": {"l": 150, "r": 30, "t": 30, "b": 45}, "xaxis": axis, "barmode": "overlay"}


def _jobs_chart(result: ScheduleResult) -> Chart:
    jobs = sorted(result.jobs, key=lambda job: (job.start_day, job.finish_day))
    breaking_ids = {id_ for finding in result.broken for id_ in finding.ids}
    keeping = {row: job for row, job in enumerate(jobs) if job.id not in breaking_ids}
    breaking = {row: job for row, job in enumerate(jobs) if job.id in breaking_ids}
    bars = [
        _job_bars("Job", keeping, BLUE, pattern=""),
        _job_bars("Breaks a rule", breaking, RED, pattern="/"),
    ]
    names = [inert(job.id[:20]) for job in jobs] if len(jobs) <= _NAMED_JOBS else []
    rows = {
        "tickvals": list(range(len(names))),
        "ticktext": names,
        "range": [len(jobs) - 0.5, -0.5],  # the first job is at the top
        "automargin": False,
        "tickfont": {"size": 11},
    }
    height = min(120 + 14 * len(jobs), 950)
    drawn = figure(bars, "Day", height=height, yaxis=rows, **_day_layout(result))
    return Chart("Jobs by day", "", drawn)


def _job_bars(name: str, by_row: dict[int, ScheduledJob], colour: str, pattern: str) -> Trace:
    jobs = by_row.values()
    labels = [
        f"{job.id}: days {job.start_day} to {job.finish_day}, cost {job.costs.total:,.0f}"
        for job in jobs
    ]
    return {
        "type": "bar",
        "orientation": "h",
        "name": name,
        "y": list(by_row),
        "base": [job.start_day - 0.5 for job in jobs],
        "x": [job.finish_day - job.start_day + 1 for job in jobs],
        "hovertext": [inert(label) for label in labels],
        "hoverinfo": "text",
        "marker": {"color": colour, "pattern": {"shape": pattern}},
    }


def _crews_chart(result: ScheduleResult) -> Chart:
    numbers = [day.day for day in result.days]
    in_work = {
        "type": "bar",
        "name": "In work",
        "x": numbers,
        "y": [day.crews_used for day in result.days],
        "marker": {"color": SKY},
    }
    available = {
        "name": "Available",
        "x": numbers,
        "y": [day.crews for day in result.days],
        "mode": "lines",
        "line": {"shape": "hvh", "color": BLACK},
    }
    drawn = figure([in_work, available], "Day", "Crews", height=240, **_day_layout(result))
    return Chart("Crews", "", drawn)

"""Charts of layouts, conductor plans and schedules."""

from collections import defaultdict
from typing import Any

from feederforge.report.charts.networks import voltage_profile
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
from feederforge.report.scene import Place, Scene
from feederforge.report.views.planning import conductor_text
from feederforge.v1 import site_pb2
from feederforge.v1.conductors_pb2 import PlanResult
from feederforge.v1.layout_pb2 import LayoutResult
from feederforge.v1.maintenance_pb2 import ScheduledJob, ScheduleResult

DASHES = ("solid", "dash", "dashdot")
NAMED_FEEDERS = len(COLOURS) * len(DASHES)  # with more, the legend cannot tell them apart
_NAMED_JOBS = 80  # with more, their names do not fit beside the bars


def _site_map(result: Any, scene: Scene, line_traces: list[Trace]) -> dict[str, Any]:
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
    return map_figure(
        [
            strokes("Forbidden", outlines, GREY, width=1) | filled,
            *line_traces,
            dots("", line_labels, opacity=0, size=6),
            dots("Load", loads, color=BLACK, size=6 if len(loads) < 300 else 2.5),
            dots("Substation", substations, color=BLACK, symbol="square", size=12),
        ],
        to_scale=bool(scene.site) or scene.has_coordinates,
        latitude=site.points[0].y if site.geographic else 0,
        height=640,
    )


def _line_label(line: site_pb2.PlannedLine) -> str:
    return (
        f"{line.id}: {line.from_id} to {line.to_id}, {line.length_m:.0f} m {conductor_text(line)}"
    )


def _checked_voltages(result: Any, scene: Scene) -> list[Chart]:
    return voltage_profile(scene, ("", result.check)) if scene.network else []


def of_layout(result: LayoutResult, scene: Scene) -> list[Chart]:
    number_of = {feeder.id: number for number, feeder in enumerate(result.feeders)}
    has_legend = len(number_of) <= NAMED_FEEDERS
    styles = NAMED_FEEDERS if has_legend else len(COLOURS)
    ways_by_style: dict[int, list[list[Place]]] = defaultdict(list)
    existing = []
    for line, way in zip(result.lines, scene.ways(result), strict=True):
        ways_by_style[number_of[line.feeder] % styles].append(way)
        if line.existing:
            existing.append(way)
    traces = [strokes("Existing", existing, "#cccccc", width=8)]
    for style, ways in ways_by_style.items():
        colour = COLOURS[style % len(COLOURS)]
        if has_legend:  # each feeder has a style of its own
            name = f"Feeder {result.feeders[style].id}"
            traces.append(strokes(name, ways, colour, width=2.5, dash=DASHES[style % len(DASHES)]))
        else:
            traces.append(strokes("", ways, colour, width=1.2))
    caption = "By feeder. Point at a load or the middle of a line for its figures. Drag to zoom."
    drawn = _site_map(result, scene, traces)
    return [Chart("Map", caption, drawn), *_checked_voltages(result, scene)]


def of_plan(result: PlanResult, scene: Scene) -> list[Chart]:
    assert scene.network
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
    ratings = sorted(set(rating_a.values()))
    traces = [strokes("Kept", kept, GREY, width=1)]
    for name in sorted(rating_a, key=lambda name: rating_a[name]):
        rank = ratings.index(rating_a[name])
        colour = COLOURS[rank % len(COLOURS)]
        width = 1.5 + 6 * rank / max(len(ratings) - 1, 3)
        dash = "dot" if name.endswith("(tie)") else "solid"
        traces.append(strokes(name, ways_by_conductor[name], colour, width, dash))
    caption = "A wider line is a larger conductor. Point at the middle of one for its figures."
    drawn = _site_map(result, scene, traces)
    return [Chart("Map", caption, drawn), *_checked_voltages(result, scene)]


def of_schedule(result: ScheduleResult, _: Scene) -> list[Chart]:
    return [_jobs_chart(result), _crews_chart(result)]


def _day_layout(result: ScheduleResult) -> dict[str, Any]:
    """Return the layout that both charts share, so that their days line up."""
    days = result.days
    axis = {"range": [0.5, len(days) + 0.5], "automargin": False}
    if days[0].date:
        ticks = days[:: max(len(days) // 8, 1)]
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

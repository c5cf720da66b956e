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
from feederforge.v1.maintenance_pb2 import ScheduleResult

DASHES = ("solid", "dash", "dashdot")
NAMED_FEEDERS = len(COLOURS) * len(DASHES)


def _map(result: Any, scene: Scene, traces: list[Trace]) -> dict[str, Any]:
    site, points = scene.site or site_pb2.Site(), scene.points(result).values()
    outlines = [
        [(p.x, p.y) for p in [*own.rings[0].corners, own.rings[0].corners[0]]]
        for own in site.forbidden_areas
    ]
    labels = (
        (
            middle(way),
            f"{line.id}: {line.from_id} to {line.to_id}, {line.length_m:.0f} m {conductor_text(line)}",
        )
        for line, way in zip(result.lines, scene.ways(result), strict=True)
    )
    loads = [
        ((p.x, p.y), f"{p.id}: {p.kva:g} kVA") for p in points if p.kind == site_pb2.POINT_KIND_LOAD
    ]
    sources = [((p.x, p.y), p.id) for p in points if p.kind == site_pb2.POINT_KIND_SUBSTATION]
    if not scene.site and scene.network:
        sources = [(scene.places[own.bus], own.bus) for own in scene.network.sources]
    return map_figure(
        [
            strokes("Forbidden", outlines, GREY, 1) | {"fill": "toself", "fillcolor": "#dddddd"},
            *traces,
            dots("", labels, opacity=0, size=6),
            dots("Load", loads, color=BLACK, size=6 if len(loads) < 300 else 2.5),
            dots("Substation", sources, color=BLACK, symbol="square", size=12),
        ],
        to_scale=bool(scene.site) or scene.has_coordinates,
        latitude=site.points[0].y if site.geographic else 0,
        height=640,
    )


def _profile(result: Any, scene: Scene) -> list[Chart]:
    return voltage_profile(scene, ("", result.check)) if scene.network else []


def of_layout(result: LayoutResult, scene: Scene) -> list[Chart]:
    number = {feeder.id: position for position, feeder in enumerate(result.feeders)}
    named, groups, kept = (
        len(number) <= NAMED_FEEDERS,
        defaultdict[int, list[list[Place]]](list),
        [],
    )
    for line, way in zip(result.lines, scene.ways(result), strict=True):
        groups[number[line.feeder] % (NAMED_FEEDERS if named else len(COLOURS))].append(way)
        kept += [way] * line.existing
    traces = [strokes("Existing", kept, "#cccccc", 8)] + [
        strokes(
            f"Feeder {result.feeders[i].id}" * named, ways, COLOURS[i % len(COLOURS)],
            2.5 if named else 1.2, DASHES[i % len(DASHES) * named],
        )
        for i, ways in groups.items()
    ]  # fmt: skip
    caption = "By feeder. Point at a load or the middle of a line for its figures. Drag to zoom."
    return [Chart("Map", caption, _map(result, scene, traces)), *_profile(result, scene)]


def of_plan(result: PlanResult, scene: Scene) -> list[Chart]:
    assert scene.network
    groups, rating = defaultdict[str, list[list[Place]]](list), {}
    for line, own, way in zip(result.lines, scene.network.lines, scene.ways(result), strict=True):
        name = "Kept" if line.existing else conductor_text(line)
        groups[name].append(way)
        rating[name] = own.max_a
    sizes = sorted({rating[name] for name in groups if name != "Kept"})
    traces = [strokes("Kept", groups.pop("Kept", []), GREY, 1)]
    for name in sorted(groups, key=rating.__getitem__):
        rank = sizes.index(rating[name])
        width, dash = (
            1.5 + 6 * rank / max(len(sizes) - 1, 3),
            "dot" if name.endswith("(tie)") else "solid",
        )
        traces.append(strokes(name, groups[name], COLOURS[rank % len(COLOURS)], width, dash))
    caption = "A wider line is a larger conductor. Point at the middle of one for its figures."
    return [Chart("Map", caption, _map(result, scene, traces)), *_profile(result, scene)]


def of_schedule(result: ScheduleResult, _: Scene) -> list[Chart]:
    jobs, days = sorted(result.jobs, key=lambda job: (job.start_day, job.finish_day)), result.days
    marked = {id_ for own in result.broken for id_ in own.ids}
    span = {"range": [0.5, len(days) + 0.5], "automargin": False}
    if days[0].date:
        ticks = days[:: max(len(days) // 8, 1)]
        span |= {"tickvals": [own.day for own in ticks], "ticktext": [own.date for own in ticks]}
    bars = [
        {
            "type": "bar",
            "orientation": "h",
            "name": name,
            "y": [row for row, _ in own],
            "base": [job.start_day - 0.5 for _, job in own],
            "x": [job.finish_day - job.start_day + 1 for _, job in own],
            "hovertext": [
                inert(
                    f"{job.id}: days {job.start_day} to {job.finish_day}, cost {job.costs.total:,.0f}"
                )
                for _, job in own
            ],
            "hoverinfo": "text",
            "marker": {"color": colour, "pattern": {"shape": pattern}},
        }
        for name, colour, pattern, broken in [
            ("Job", BLUE, "", False),
            ("Breaks a rule", RED, "/", True),
        ]
        for own in [[(row, job) for row, job in enumerate(jobs) if (job.id in marked) == broken]]
    ]
    names = jobs if len(jobs) <= 80 else []
    rows = {"tickvals": list(range(len(names))), "ticktext": [inert(job.id[:20]) for job in names]}
    rows |= {"range": [len(jobs) - 0.5, -0.5], "automargin": False, "tickfont": {"size": 11}}
    shared = {"margin": {"l": 150, "r": 30, "t": 30, "b": 45}, "xaxis": span, "barmode": "overlay"}
    numbers = [day.day for day in days]
    crews = [
        {
            "type": "bar",
            "name": "In work",
            "x": numbers,
            "y": [day.crews_used for day in days],
            "marker": {"color": SKY},
        },
        {
            "name": "Available",
            "x": numbers,
            "y": [day.crews for day in days],
            "mode": "lines",
            "line": {"shape": "hvh", "color": BLACK},
        },
    ]
    return [
        Chart(
            "Jobs by day",
            "",
            figure(bars, "Day", "", min(120 + 14 * len(jobs), 950), yaxis=rows, **shared),
        ),
        Chart("Crews", "", figure(crews, "Day", "Crews", 240, **shared)),
    ]

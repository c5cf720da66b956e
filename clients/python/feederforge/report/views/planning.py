"""Views of layouts, conductor plans and schedules."""

from collections.abc import Sequence

from feederforge.report.names import NO_NAMES, Names
from feederforge.report.scene import Scene
from feederforge.report.views.parts import (
    Column,
    Content,
    Section,
    action_text,
    answer_heading,
    check_sections,
    figure_text,
    has_failed,
    has_warning,
    heading_of,
    hours_number,
    id_text,
    leading,
    money_text,
    named,
    names_in,
    optional_text,
    section,
)
from feederforge.v1.conductors_pb2 import PlanResult
from feederforge.v1.layout_pb2 import LayoutResult
from feederforge.v1.maintenance_pb2 import DaySwitching, ScheduleResult
from feederforge.v1.network_pb2 import Finding
from feederforge.v1.site_pb2 import PlannedLine

_LINES_IN_A_TERMINAL = 40
_ENDS: list[Column] = [
    ("From", lambda line: line.from_id),
    ("To", lambda line: line.to_id),
]


def conductor_text(line: PlannedLine) -> str:
    """Name a line's conductor, as in "2 x NA2XS2Y 95 (tie)"."""
    words = [f"{line.circuits} x {line.conductor}" if line.circuits > 1 else line.conductor]
    if line.existing:
        words.append("(kept)")
    if line.normally_open:
        words.append("(tie)")
    return " ".join(filter(None, words))


def _findings(title: str, findings: Sequence[Finding]) -> list[Section]:
    columns: list[Column] = [
        ("Kind", lambda finding: finding.code.replace("_", " ")),
        ("What", lambda finding: finding.message),
    ]
    return section(title, findings, columns)


def _within_limits_column(warnings: Sequence[Finding]) -> Column:
    heading = "Within known limits" if has_warning(warnings, "unrated") else "Within limits"
    return heading, lambda case: "yes" if case.within_limits else "no"


def of_layout(result: LayoutResult, scene: Scene | None = None) -> Content:
    length = f"Length: {result.length_m:,.2f} m"
    if result.new_length_m != result.length_m:
        length += f", of which {result.new_length_m:,.2f} m new"
    lines = "1 line" if len(result.lines) == 1 else f"{len(result.lines)} lines"
    feeders = "1 feeder" if len(result.feeders) == 1 else f"{len(result.feeders)} feeders"
    summary = [
        f"{length}, in {lines} on {feeders}",
        f"Cost: {result.cost:,.2f}",
    ]
    feeder_columns: list[Column] = [
        named("Feeder"),
        ("Substation", lambda feeder: feeder.substation),
        "loads",
        "load_kva",
        "length_m",
    ]
    line_columns: list[Column] = [
        named("Line"),
        *_ENDS,
        ("Feeder", lambda line: line.feeder),
        "length_m",
        "load_kva",
        "cost",
    ]
    is_long = len(result.lines) > _LINES_IN_A_TERMINAL
    return summary, [
        *section("Feeders", result.feeders, feeder_columns),
        *section("Lines", result.lines, line_columns, detail=is_long),
        *check_sections(result, NO_NAMES),
    ]


def is_sizing(result: PlanResult) -> bool:
    """Return whether a result is that of `size`, whose lines name no substation."""
    if result.HasField("initial_annual_cost"):
        return True
    return bool(result.lines) and not any(line.substation for line in result.lines)


def of_plan(result: PlanResult, scene: Scene | None = None) -> Content:
    names = names_in(scene)
    new_lines = [line for line in result.lines if not line.existing]
    line_columns: list[Column] = [
        ("Line", lambda line: names.branch(line.id)),
        *_ENDS,
        ("Conductor", conductor_text),
        "length_m",
        "loading_percent",
        "cost",
    ]
    material_columns: list[Column] = [
        ("Conductor", lambda material: material.conductor),
        "lines",
        "length_m",
        "cost",
    ]
    sensitivity_columns: list[Column] = [
        ("If", lambda change: change.parameter),
        "factor",
        "annual_cost",
        _within_limits_column(result.warnings),
    ]
    outage_columns: list[Column] = [
        ("Lost", lambda outage: outage.line),
        ("Close", lambda outage: outage.close),
        "min_voltage_pu",
        "max_loading_percent",
        _within_limits_column(result.warnings),
    ]
    title = "New lines of the nearest miss" if has_failed(result.summary) else "Lines to build"
    return _plan_summary(result, new_lines), [
        *([_before_and_after(result, scene or Scene())] if is_sizing(result) else []),
        *section(title, new_lines, line_columns),
        *section("Bill of materials", result.materials, material_columns),
        *_findings("Binding limits", result.binding_limits),
        *section("Sensitivity", result.sensitivities, sensitivity_columns),
        *section("Outages", result.contingencies, outage_columns),
        *check_sections(result, names),
    ]


def _before_and_after(result: PlanResult, scene: Scene) -> Section:
    """Compare a sized network with the one as it is."""
    losses_now = optional_text(result, "initial_annual_cost", money_text)
    is_priced = result.HasField("loss_kw")
    rows = [
        ["Investment", "0", money_text(result.investment)],
        ["Its annuity", "0", money_text(result.annual_investment)],
        ["Losses a year", losses_now, money_text(result.annual_loss_cost) if is_priced else "-"],
        ["Cost a year", losses_now, money_text(result.annual_cost) if is_priced else "-"],
    ]
    if result.HasField("hours_outside_limits"):
        hours_now = optional_text(result, "initial_hours_outside_limits", hours_number)
        rows.append(["Hours outside limits", hours_now, hours_number(result.hours_outside_limits)])
    if scene.before and scene.after:
        scope = "in the heaviest year" if scene.inputs.profiles else "at the moment charted"
        for figure in ("min_voltage_pu", "max_voltage_pu", "max_loading_percent"):
            figures = [figure_text(scene.before, figure), figure_text(scene.after, figure)]
            rows.append([f"{heading_of(figure)}, {scope}", *figures])
    header = ["", "Now", answer_heading(result.summary)]
    return Section("Before and after", header, [False, True, True], rows, leading=True)


def _plan_summary(result: PlanResult, new_lines: list[PlannedLine]) -> list[str]:
    cost = (
        f"Annual cost: {result.annual_cost:,.0f}, of which investment "
        f"{result.annual_investment:,.0f} and losses {result.annual_loss_cost:,.0f}"
    )
    to_build = (
        f"To build: {len(new_lines)} of {len(result.lines)} lines, for {result.investment:,.0f}"
    )
    if ties := sum(line.normally_open for line in new_lines):
        to_build += f"; {ties} are normally open ties"
    summary = [cost, to_build] if result.HasField("loss_kw") else [to_build]
    if result.HasField("initial_annual_cost"):
        summary.append(
            f"With nothing changed, the losses cost {result.initial_annual_cost:,.0f} a year."
        )
    return summary


def of_schedule(result: ScheduleResult, scene: Scene | None = None) -> Content:
    names = names_in(scene)
    job_columns: list[Column] = [named("Job"), "start_day", "finish_day"]
    day_columns: list[Column] = ["day"]
    if result.days[0].date:
        job_columns += [("From", lambda job: job.start_date), ("To", lambda job: job.finish_date)]
        day_columns.append(("Date", lambda day: day.date))
    job_columns += ["crews", "costs.total"]
    if any(job.moved_days for job in result.jobs):
        job_columns.append("moved_days")
    day_columns += ["crews_used", "crews", "costs.total", ("Jobs", lambda day: id_text(day.jobs))]
    outage_columns: list[Column] = [
        "day",
        ("Out", lambda day: id_text([names.branch(id_) for id_ in day.branches])),
        "unserved_kw",
        "state.min_voltage_pu",
        "state.max_voltage_pu",
        "state.max_loading_percent",
        ("Switching, with remarks", lambda day: _switching_text(day, names)),
    ]
    if result.days[0].date:
        outage_columns.insert(1, ("Date", lambda day: result.days[day.day - 1].date))

    sections = _findings("These cannot all hold", result.conflict)
    if result.relaxation:
        change = "A change" if has_warning(result.warnings, "unproven") else "The smallest change"
        sections += _findings(f"{change} that allows the schedule below", result.relaxation)
    else:
        sections += _findings("Broken", result.broken)
    sections = leading(sections)
    sections += section("Jobs", sorted(result.jobs, key=lambda job: job.start_day), job_columns)
    sections += section("Outages", result.outages, outage_columns)
    sections += section("Days", result.days, day_columns, detail=True)
    return [_cost_line(result)], sections


def _cost_line(result: ScheduleResult) -> str:
    line = f"Cost: {result.costs.total:,.2f}"
    kinds = [
        f"{field.name} {value:,.2f}"
        for field, value in result.costs.ListFields()
        if field.name != "total"
    ]
    return f"{line} ({', '.join(kinds)})" if kinds else line


def was_searched(result: ScheduleResult) -> bool:
    """Return whether a schedule was searched for, and not only checked."""
    summary = result.summary
    return bool(
        summary.evaluations
        or summary.HasField("lower_bound")
        or summary.stop_reason != "finished"
        or result.conflict
    )


def _switching_text(day: DaySwitching, names: Names) -> str:
    texts = []
    for step in day.switching:
        remarks = " ".join(flag.message for flag in step.flags)
        texts.append(f"{action_text(step)} {names.switch(step.id)}" + (remarks and f" ({remarks})"))
    return ", ".join(texts)

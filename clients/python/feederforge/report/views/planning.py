"""Views of layouts, conductor plans and schedules."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from feederforge.report.views.parts import (
    Column,
    Content,
    Section,
    flow_sections,
    id_text,
    named,
    section,
    status_lines,
)
from feederforge.v1.conductors_pb2 import PlanResult
from feederforge.v1.layout_pb2 import LayoutResult
from feederforge.v1.maintenance_pb2 import ScheduleResult
from feederforge.v1.network_pb2 import Finding
from feederforge.v1.reconfiguration_pb2 import SWITCH_ACTION_OPEN
from feederforge.v1.site_pb2 import PlannedLine

_ENDS: list[Column] = [
    named("Line"),
    ("From", lambda own: own.from_id),
    ("To", lambda own: own.to_id),
]
_WITHIN: Column = ("Within limits", lambda own: "yes" if own.within_limits else "no")


def conductor_text(line: PlannedLine) -> str:
    name = f"{line.circuits} x {line.conductor}" if line.circuits > 1 else line.conductor
    return " ".join(filter(None, [name, "(kept)" * line.existing, "(tie)" * line.normally_open]))


def _findings(title: str, found: Sequence[Finding], leading: bool = True) -> list[Section]:
    columns: list[Column] = [
        ("Kind", lambda own: own.code.replace("_", " ")),
        ("What", lambda own: own.message),
    ]
    return [replace(own, leading=leading) for own in section(title, found, columns)]


def of_layout(result: LayoutResult) -> Content:
    new = f", of which {result.new_length_m:,.2f} m new" * (result.new_length_m != result.length_m)
    feeders: list[Column] = [
        named("Feeder"),
        ("Substation", lambda own: own.substation),
        "loads",
        "load_kva",
        "length_m",
    ]
    lines: list[Column] = [
        *_ENDS,
        ("Feeder", lambda own: own.feeder),
        "length_m",
        "load_kva",
        "cost",
    ]
    return [
        f"Length: {result.length_m:,.2f} m{new}, in {len(result.lines)} lines on {len(result.feeders)} feeders",
        f"Cost: {result.cost:,.2f}",
        *status_lines(result.summary, result.check),
    ], [
        *section("Feeders", result.feeders, feeders),
        *section("Lines", result.lines, lines, detail=len(result.lines) > 40),
        *flow_sections(result.check),
    ]


def of_plan(result: PlanResult) -> Content:
    new = [line for line in result.lines if not line.existing]
    ties = sum(line.normally_open for line in new)
    summary = [
        f"Annual cost: {result.annual_cost:,.0f}, of which investment {result.annual_investment:,.0f} "
        f"and losses {result.annual_loss_cost:,.0f}",
        f"To build: {len(new)} of {len(result.lines)} lines, for {result.investment:,.0f}"
        + f"; {ties} are normally open ties" * bool(ties),
    ]
    if result.HasField("initial_annual_cost"):
        summary.append(
            f"With nothing changed, the losses cost {result.initial_annual_cost:,.0f} a year."
        )
    lines: list[Column] = [
        *_ENDS,
        ("Conductor", conductor_text),
        "length_m",
        "loading_percent",
        "cost",
    ]
    materials: list[Column] = [
        ("Conductor", lambda own: own.conductor),
        "lines",
        "length_m",
        "cost",
    ]
    changes: list[Column] = [("If", lambda own: own.parameter), "factor", "annual_cost", _WITHIN]
    outages: list[Column] = [
        ("Lost", lambda own: own.line),
        ("Close", lambda own: own.close),
        *("min_voltage_pu", "max_loading_percent", _WITHIN),
    ]
    return [*summary, *status_lines(result.summary, result.check)], [
        *section("Lines to build", new, lines),
        *section("Bill of materials", result.materials, materials),
        *_findings("Binding limits", result.binding_limits, leading=False),
        *section("Sensitivity", result.sensitivities, changes),
        *section("Outages", result.contingencies, outages),
        *flow_sections(result.check),
    ]


def _steps(day: Any) -> str:
    return ", ".join(
        f"{'open' if own.action == SWITCH_ACTION_OPEN else 'close'} {own.id}"
        for own in day.switching
    )


def of_schedule(result: ScheduleResult) -> Content:
    costs, dated = result.costs, bool(result.days[0].date)
    kinds = [
        f"{field.name} {value:,.2f}" for field, value in costs.ListFields() if field.name != "total"
    ]
    jobs: list[Column] = [named("Job"), "start_day", "finish_day"]
    jobs += (
        [("From", lambda own: own.start_date), ("To", lambda own: own.finish_date)] if dated else []
    )
    jobs += ["crews", "costs.total", *["moved_days"] * any(job.moved_days for job in result.jobs)]
    days: list[Column] = ["day", ("Date", lambda own: own.date)] if dated else ["day"]
    days += ["crews_used", "crews", "costs.total", ("Jobs", lambda own: id_text(own.jobs))]
    outages: list[Column] = [
        "day",
        ("Out", lambda own: id_text(own.branches)),
        "unserved_kw",
        ("Switching", _steps),
    ]
    status = status_lines(result.summary)
    if (
        not result.summary.evaluations
        and not result.conflict
        and not result.summary.HasField("lower_bound")
    ):
        status = [
            "The schedule breaks the rules below."
            if result.broken
            else "The schedule keeps every rule."
        ]
    return [f"Cost: {costs.total:,.2f}" + f" ({', '.join(kinds)})" * bool(kinds), *status], [
        *_findings("These cannot all hold", result.conflict),
        *_findings("The smallest change that allows the schedule below", result.relaxation),
        *_findings("Broken", [] if result.relaxation else result.broken),
        *section("Jobs", sorted(result.jobs, key=lambda job: job.start_day), jobs),
        *section("Outages", result.outages, outages),
        *section("Days", result.days, days, detail=True),
    ]

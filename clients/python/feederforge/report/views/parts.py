"""The pieces that views are made of."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from feederforge.v1 import evaluator_pb2 as evaluator
from feederforge.v1 import reconfiguration_pb2 as reconfiguration
from feederforge.v1 import solve_pb2 as solve

IDS_SHOWN = 60

# Each figure's heading and decimals.
FIGURES = {
    "loss_kw": ("Loss, kW", 3),
    "energy_loss_kwh": ("Energy lost, kWh", 1),
    "min_voltage_pu": ("Lowest voltage, pu", 4),
    "max_voltage_pu": ("Highest voltage, pu", 4),
    "max_loading_percent": ("Highest loading, %", 1),
    "saifi": ("SAIFI", 5),
    "saidi": ("SAIDI, h", 5),
    "ens_kwh": ("Not supplied, kWh", 1),
    "switch_operations": ("Operations", 0),
    "voltage_pu": ("Voltage, pu", 4),
    "angle_degree": ("Angle, degrees", 2),
    "p_kw": ("Power, kW", 1),
    "q_kvar": ("Reactive, kvar", 1),
    "current_a": ("Current, A", 1),
    "loading_percent": ("Loading, %", 1),
    "customers": ("Customers", 0),
    "interruptions_per_year": ("Interruptions a year", 4),
    "outage_hours_per_year": ("Hours a year", 4),
    "restored_kw": ("Restored, kW", 1),
    "unserved_kw": ("Dark, kW", 1),
    "length_m": ("Length, m", 1),
    "load_kva": ("Load, kVA", 1),
    "cost": ("Cost", 2),
    "annual_cost": ("Cost a year", 0),
    "loads": ("Loads", 0),
    "lines": ("Lines", 0),
    "factor": ("Times", 1),
    "day": ("Day", 0),
    "start_day": ("Start", 0),
    "finish_day": ("Finish", 0),
    "moved_days": ("Moved, days", 0),
    "crews": ("Crews", 0),
    "crews_used": ("Crews in work", 0),
    "costs.total": ("Cost", 2),
}
ENGINES = {evaluator.ENGINE_SWEEP: "the sweep", evaluator.ENGINE_PANDAPOWER: "pandapower"}
STATUSES = {
    solve.SOLVE_STATUS_OPTIMAL: "OPTIMAL: proven best",
    solve.SOLVE_STATUS_FEASIBLE: "FEASIBLE: within limits, not proven best",
    solve.SOLVE_STATUS_INFEASIBLE: "INFEASIBLE: no answer keeps the limits",
    solve.SOLVE_STATUS_NOT_FOUND: "NOT_FOUND: no answer within limits was found",
}


@dataclass(frozen=True)
class Section:
    title: str
    header: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    detail: bool = False  # too long for a terminal
    leading: bool = False  # on a page, it comes before the charts


@dataclass(frozen=True)
class View:
    title: str
    summary: list[str]
    sections: list[Section]
    notes: list[str]


Column = str | tuple[str, Callable[[Any], str]]  # a figure's field, or a heading and its text
Content = tuple[list[str], list[Section]]


def figure_text(message: Any, field: str) -> str:
    inner, _, name = field.rpartition(".")
    message = getattr(message, inner) if inner else message
    if message.DESCRIPTOR.fields_by_name[name].has_presence and not message.HasField(name):
        return "-"
    return f"{getattr(message, name):.{FIGURES[field][1]}f}"


def section(
    title: str, entries: Iterable[Any], columns: Sequence[Column], detail: bool = False
) -> list[Section]:
    """One section, or none if it would have no rows."""
    rows = [
        [figure_text(entry, c) if isinstance(c, str) else c[1](entry) for c in columns]
        for entry in entries
    ]
    header = [FIGURES[c][0] if isinstance(c, str) else c[0] for c in columns]
    return (
        [Section(title, header, [isinstance(c, str) for c in columns], rows, detail)]
        if rows
        else []
    )


def id_text(ids: Sequence[str]) -> str:
    more = f" and {len(ids) - IDS_SHOWN} more" if len(ids) > IDS_SHOWN else ""
    return (", ".join(ids[:IDS_SHOWN]) or "none") + more


def named(heading: str) -> Column:
    return heading, lambda entry: entry.id


def bus_text(id_: str) -> str:
    return id_ if id_.startswith("bus:") else f"bus {id_}"


def violation_text(violation: evaluator.Violation) -> str:
    if violation.kind == evaluator.LIMIT_KIND_MAX_LOADING_PERCENT:
        return f"branch {violation.id} at {violation.value:.1f} % (limit {violation.limit:g})"
    return f"{bus_text(violation.id)} at {violation.value:.4f} pu (limit {violation.limit:g})"


def flow_sections(flow: evaluator.RunFlowResponse) -> list[Section]:
    branch_figures = ["p_kw", "q_kvar", "current_a", "loading_percent", "loss_kw"]
    return [
        *section("Broken limits", flow.violations, [("Worst first", violation_text)]),
        *section("Buses", flow.buses, [named("Bus"), "voltage_pu", "angle_degree"], detail=True),
        *section("Branches", flow.branches, [named("Branch"), *branch_figures], detail=True),
    ]


def status_lines(
    summary: solve.Summary, check: evaluator.RunFlowResponse | None = None
) -> list[str]:
    line = STATUSES[summary.status]
    if (
        summary.status == solve.SOLVE_STATUS_FEASIBLE
        and summary.HasField("lower_bound")
        and summary.objective
    ):
        line += f". None is below {summary.lower_bound:,.3f} (gap {1 - summary.lower_bound / summary.objective:.2%})"
    stop = "" if summary.stop_reason == "finished" else f", stopped by {summary.stop_reason}"
    lines = [
        f"{line}.",
        f"{summary.method}: {summary.evaluations:,} candidates in {summary.seconds:.2f} s{stop}.",
    ]
    if check and check.HasField("loss_kw"):
        lines.append(
            f"Re-checked by pandapower: {check.loss_kw:.3f} kW, lowest voltage {check.min_voltage_pu:.4f} pu."
        )
    return lines


def switching_section(steps: Sequence[reconfiguration.SwitchingStep]) -> list[Section]:
    def operation(step: reconfiguration.SwitchingStep) -> str:
        action = "open " if step.action == reconfiguration.SWITCH_ACTION_OPEN else "close"
        return f"{action} {step.id}" + " (remote)" * step.remote

    def remarks(step: reconfiguration.SwitchingStep) -> str:
        return " ".join(
            ["Isolates the fault."] * step.isolates + [flag.message for flag in step.flags]
        )

    columns: list[Column] = [
        ("Operation", operation),
        "min_voltage_pu",
        "max_loading_percent",
        ("Remarks", remarks),
    ]
    return section("Switching order", steps, columns)

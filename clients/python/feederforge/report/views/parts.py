"""The pieces that views are made of."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from feederforge.transport.figure_text import loading_text
from feederforge.v1 import evaluator_pb2 as evaluator
from feederforge.v1 import reconfiguration_pb2 as reconfiguration
from feederforge.v1 import solve_pb2 as solve
from feederforge.v1.network_pb2 import Finding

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
    """A table with a title. `numeric` says which columns are aligned to the right."""

    title: str
    header: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    detail: bool = False  # too long for a terminal
    leading: bool = False  # on a page, it comes before the charts


@dataclass(frozen=True)
class View:
    """All that a person is told about a result, as text."""

    title: str
    summary: list[str]
    sections: list[Section]
    notes: list[str]


Column = str | tuple[str, Callable[[Any], str]]  # a figure's field, or a heading and its text
Content = tuple[list[str], list[Section]]  # a summary's lines, and tables


def figure_text(message: Any, field: str) -> str:
    """Format one of FIGURES from a message, or a dash if it is unset."""
    _, decimals = FIGURES[field]
    parent, _, name = field.rpartition(".")
    if parent:
        message = getattr(message, parent)
    if message.DESCRIPTOR.fields_by_name[name].has_presence and not message.HasField(name):
        return "-"
    if name.endswith("loading_percent"):
        return loading_text(getattr(message, name))
    return f"{getattr(message, name):.{decimals}f}"


def heading_of(column: Column) -> str:
    return FIGURES[column][0] if isinstance(column, str) else column[0]


def _cell_text(entry: Any, column: Column) -> str:
    if isinstance(column, str):
        return figure_text(entry, column)
    _, text_of = column
    return text_of(entry)


def section(
    title: str, entries: Iterable[Any], columns: Sequence[Column], detail: bool = False
) -> list[Section]:
    """Return one section with a row for each entry, or none if there are no entries."""
    rows = [[_cell_text(entry, column) for column in columns] for entry in entries]
    if not rows:
        return []
    header = [heading_of(column) for column in columns]
    numeric = [isinstance(column, str) for column in columns]
    return [Section(title, header, numeric, rows, detail)]


def id_text(ids: Sequence[str]) -> str:
    """List the first ids, and count the rest."""
    more = f" and {len(ids) - IDS_SHOWN} more" if len(ids) > IDS_SHOWN else ""
    return (", ".join(ids[:IDS_SHOWN]) or "none") + more


def named(heading: str) -> Column:
    """Return a column of the entries' ids."""
    return heading, lambda entry: entry.id


def bus_text(id_: str) -> str:
    return _with_kind("bus", id_)


def _with_kind(kind: str, id_: str) -> str:
    return id_ if id_.startswith(f"{kind}:") else f"{kind} {id_}"


def violation_text(violation: evaluator.Violation) -> str:
    if violation.kind == evaluator.LIMIT_KIND_MAX_LOADING_PERCENT:
        element = _with_kind("switch" if violation.on_switch else "branch", violation.id)
        return f"{element} at {loading_text(violation.value)} % (limit {violation.limit:g})"
    return f"{bus_text(violation.id)} at {violation.value:.4f} pu (limit {violation.limit:g})"


def engine_text(engine: evaluator.Engine.ValueType) -> str:
    """Name an engine, even one that only a later server has."""
    return ENGINES.get(engine, "another engine")


def has_warning(warnings: Iterable[Finding], code: str) -> bool:
    return any(warning.code == code for warning in warnings)


def unrated_remark(warnings: Iterable[Finding]) -> str:
    """Return what must follow "within limits" or a highest loading, if ratings are missing."""
    unrated = sum(len(warning.ids) for warning in warnings if warning.code == "unrated")
    if not unrated:
        return ""
    return f" ({unrated:,} unrated {'branch' if unrated == 1 else 'branches'} not checked)"


def flow_sections(flow: evaluator.RunFlowResponse) -> list[Section]:
    """Return the tables of a power flow: its broken limits, buses, branches and rated switches."""
    branch_figures = ["p_kw", "q_kvar", "current_a", "loading_percent", "loss_kw"]
    switch_columns: list[Column] = [named("Switch"), "current_a", "loading_percent"]
    return [
        *section("Broken limits", flow.violations, [("Worst first", violation_text)]),
        *section("Buses", flow.buses, [named("Bus"), "voltage_pu", "angle_degree"], detail=True),
        *section("Branches", flow.branches, [named("Branch"), *branch_figures], detail=True),
        *section("Rated switches", flow.switches, switch_columns, detail=True),
    ]


def status_lines(
    summary: solve.Summary,
    check: evaluator.RunFlowResponse | None = None,
    warnings: Sequence[Finding] = (),
    *,
    is_front: bool = False,
) -> list[str]:
    """Say what is proven about an answer, how the search went, and what the re-check found."""
    effort = f"{summary.method}: {summary.evaluations:,} candidates in {summary.seconds:.2f} s"
    if summary.stop_reason != "finished":
        effort += f", stopped by {summary.stop_reason}"
    proven = _what_is_proven(summary, is_front)
    proven = proven.replace(": within limits", f": within limits{unrated_remark(warnings)}")
    lines = [f"{proven}.", f"{effort}."]
    if check and check.HasField("loss_kw"):
        checked = "Re-checked in part" if has_warning(warnings, "partial_check") else "Re-checked"
        lines.append(
            f"{checked} by {engine_text(check.engine)}: {check.loss_kw:.3f} kW, "
            f"lowest voltage {check.min_voltage_pu:.4f} pu."
        )
    return lines


def _what_is_proven(summary: solve.Summary, is_front: bool) -> str:
    if summary.status == solve.SOLVE_STATUS_OPTIMAL and is_front:
        return "OPTIMAL: the front is proven exact"  # the answer is one compromise on it
    text = STATUSES[summary.status]
    if not summary.HasField("lower_bound"):
        return text
    is_open = not math.isclose(summary.lower_bound, summary.objective, rel_tol=1e-9, abs_tol=1e-9)
    if summary.status == solve.SOLVE_STATUS_OPTIMAL:
        return f"{text}, to within 0.01 %" if is_open else text
    if summary.status != solve.SOLVE_STATUS_FEASIBLE:
        return text
    if not is_open:  # only a tie-break, such as the number of operations, is unproven
        return f"{text}. None has a lower objective, but one as low may be better in other ways"
    text += f". None is below {_rounded_down(summary.lower_bound):,.3f}"
    if summary.objective:
        gap = (summary.objective - summary.lower_bound) / abs(summary.objective)
        text += f" (gap {gap:.2%})"
    return text


def _rounded_down(bound: float) -> float:
    """Round to three decimals, so that what is printed is still a lower bound."""
    return math.floor(round(bound * 1000, 3)) / 1000


def action_text(step: reconfiguration.SwitchingStep) -> str:
    return "open" if step.action == reconfiguration.SWITCH_ACTION_OPEN else "close"


def switching_section(steps: Sequence[reconfiguration.SwitchingStep]) -> list[Section]:
    """Return a switching order as a table, if it has any steps."""

    def operation(step: reconfiguration.SwitchingStep) -> str:
        text = f"{action_text(step):5} {step.id}"
        return f"{text} (remote)" if step.remote else text

    def remarks(step: reconfiguration.SwitchingStep) -> str:
        sentences = ["Isolates the fault."] if step.isolates else []
        sentences += [flag.message for flag in step.flags]
        return " ".join(sentences)

    columns: list[Column] = [
        ("Operation", operation),
        "min_voltage_pu",
        "max_loading_percent",
        ("Remarks", remarks),
    ]
    return section("Switching order", steps, columns)

"""The pieces that views are made of."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

from feederforge.report.names import NO_NAMES, Names
from feederforge.report.scene import Scene
from feederforge.transport.figure_text import loading_text, voltage_text
from feederforge.v1 import evaluator_pb2 as evaluator
from feederforge.v1 import reconfiguration_pb2 as reconfiguration
from feederforge.v1 import solve_pb2 as solve
from feederforge.v1.network_pb2 import DEVICE_FUSE, DEVICE_NONE, Device, Finding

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
    "state.min_voltage_pu": ("Lowest voltage, pu", 4),
    "state.max_voltage_pu": ("Highest voltage, pu", 4),
    "state.max_loading_percent": ("Highest loading, %", 1),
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
    "unserved_customers": ("Dark, customers", 0),
    "number": ("Step", 0),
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
    "hours_outside_limits": ("Hours outside limits", 2),
}
ENGINES = {evaluator.ENGINE_SWEEP: "the sweep", evaluator.ENGINE_PANDAPOWER: "pandapower"}
_DEVICES = {
    number: name.removeprefix("DEVICE_").lower()
    for name, number in Device.items()
    if number > DEVICE_NONE
}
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


class Outcome(StrEnum):
    """Whether an answer can be acted on."""

    GOOD = "good"
    CAUTION = "caution"
    FAILED = "failed"


@dataclass(frozen=True)
class Decision:
    """What a page opens with."""

    outcome: Outcome
    stamp: str  # a few words above the sentence, such as "Recommended"
    sentence: str  # what to do, and what that is worth; or what is broken
    remarks: Sequence[str] = ()


@dataclass(frozen=True)
class View:
    """All that a person is told about a result, as text.

    The summary is for a terminal. It has the decision, the facts and the search, which a page
    shows in separate places.
    """

    title: str
    summary: list[str]
    sections: list[Section]
    notes: list[str]
    decision: Decision | None = None
    facts: Sequence[str] = ()
    search: Sequence[str] = ()  # what is proven, the effort and the re-check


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
    if name == "hours_outside_limits":
        return hours_number(getattr(message, name))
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


def leading(sections: list[Section]) -> list[Section]:
    """Mark sections to come before the charts."""
    return [replace(each, leading=True) for each in sections]


def names_in(scene: Scene | None) -> Names:
    return scene.names if scene else NO_NAMES


def id_text(ids: Sequence[str], most: int = IDS_SHOWN) -> str:
    """List the first ids, and count the rest."""
    more = f" and {len(ids) - most} more" if len(ids) > most else ""
    return (", ".join(ids[:most]) or "none") + more


def named(heading: str) -> Column:
    """Return a column of the entries' ids."""
    return heading, lambda entry: entry.id


def counted(count: int, one: str, many: str = "") -> str:
    """Write a count with its noun, as in "1 line" and "2 lines"."""
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def amount_text(value: float) -> str:
    """Write an energy or a power for a sentence: short, and never as 0 unless it is."""
    if abs(value) >= 100 or value == 0:
        return f"{value:,.0f}"
    if abs(value) >= 1:
        return f"{value:.1f}"
    decimals = 1 - math.floor(math.log10(abs(value)))
    return f"{value:.{min(decimals, 6)}f}"


def money_text(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 10 or value == 0 else f"{value:.2f}"


def hours_number(hours: float) -> str:
    """Write hours with the decimals that they have, up to two."""
    return f"{hours:,.2f}".rstrip("0").rstrip(".")


def hours_text(hours: float) -> str:
    return "1 hour" if hours == 1 else f"{hours_number(hours)} hours"


def optional_text(message: Any, name: str, text_of: Callable[[float], str]) -> str:
    """Write a message's optional figure, or a dash if it is unset."""
    return text_of(getattr(message, name)) if message.HasField(name) else "-"


def bus_text(id_: str) -> str:
    return _with_kind("bus", id_)


def _with_kind(kind: str, id_: str) -> str:
    """Put an element's kind before its id, unless that has it already, as "bus:7" does."""
    return id_ if id_.startswith(f"{kind}:") or f"({kind}:" in id_ else f"{kind} {id_}"


def violation_text(violation: evaluator.Violation, names: Names = NO_NAMES) -> str:
    """Say where a limit is broken and by how much, as in "bus 7 at 0.8912 pu (limit 0.9)"."""
    limit = f"(limit {violation.limit:g})"
    if violation.snapshot:
        limit += f" in snapshot {violation.snapshot}"
    if violation.kind != evaluator.LIMIT_KIND_MAX_LOADING_PERCENT:
        voltage = voltage_text(violation.value, violation.limit)
        return f"{bus_text(names.bus(violation.id))} at {voltage} pu {limit}"
    if violation.on_switch:
        element = _with_kind("switch", names.switch(violation.id))
    else:
        element = _with_kind("branch", violation.id)
        if violation.id in names.branches:
            element = names.branch(violation.id)
    return f"{element} at {loading_text(violation.value)} % {limit}"


def has_failed(summary: solve.Summary) -> bool:
    return summary.status > solve.SOLVE_STATUS_FEASIBLE


def answer_heading(summary: solve.Summary) -> str:
    """Return what an answer is called over its column or its map."""
    return "Nearest miss" if has_failed(summary) else "Recommended"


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


def flow_sections(
    flow: evaluator.RunFlowResponse, names: Names = NO_NAMES, in_part: bool = False
) -> list[Section]:
    """Return the tables of a power flow: its broken limits, taps, buses, branches and switches.

    `in_part` says that it is a re-check of only some of the snapshots.
    """
    violation: Column = ("Worst first", lambda each: violation_text(each, names))
    bus: Column = ("Bus", lambda each: names.bus(each.id))
    branch: Column = ("Branch", lambda each: names.branch(each.id))
    switch: Column = ("Switch", lambda each: names.switch(each.id))
    branch_figures = ["p_kw", "q_kvar", "current_a", "loading_percent", "loss_kw"]
    switch_figures = ["current_a", "loading_percent"]
    scope = ", in the snapshots that were re-checked" if in_part else ""
    return [
        *section(f"Broken limits{scope}", flow.violations, [violation]),
        *section(f"Taps{scope}", flow.taps, _tap_columns(flow, names)),
        *section("Buses", flow.buses, [bus, "voltage_pu", "angle_degree"], detail=True),
        *section("Branches", flow.branches, [branch, *branch_figures], detail=True),
        *section("Rated switches", flow.switches, [switch, *switch_figures], detail=True),
    ]


def check_sections(result: Any, names: Names) -> list[Section]:
    """Return the tables of an answer's re-check."""
    return flow_sections(result.check, names, has_warning(result.warnings, "partial_check"))


def _tap_columns(flow: evaluator.RunFlowResponse, names: Names) -> list[Column]:
    def remarks(tap: evaluator.TapResult) -> str:
        sentences = ["Hunts: it never settles, and was stopped here."] if tap.hunts else []
        if tap.at_end_of_range:
            sentences.append("Reaches the end of its range.")
        return " ".join(sentences)

    def span(tap: evaluator.TapResult) -> str:
        return f"{tap.lowest_position:.4g} to {tap.highest_position:.4g}"

    columns: list[Column] = [
        ("Transformer", lambda tap: names.branch(tap.id)),
        ("Stored", lambda tap: f"{tap.stored_position:.4g}"),
        (f"At {flow.snapshot}" if flow.snapshot else "Settled", lambda tap: f"{tap.position:.4g}"),
    ]
    if flow.snapshot_count > 1:
        columns.append(("Over the snapshots", span))
    return [*columns, ("Remarks", remarks)]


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
        lines.append(_recheck_line(check, in_part=has_warning(warnings, "partial_check")))
    return lines


def _recheck_line(check: evaluator.RunFlowResponse, in_part: bool) -> str:
    """Put the re-check's loss beside the search's own, over the same snapshots."""
    line = (
        f"{'Re-checked in part' if in_part else 'Re-checked'} by {engine_text(check.engine)}: "
        f"{check.loss_kw:.3f} kW, lowest voltage {check.min_voltage_pu:.4f} pu."
    )
    if check.HasField("search_loss_kw"):
        same = "For the same state"
        if check.snapshot_count > 1:
            same = f"Over the same {check.snapshot_count:,} snapshots"
        line += f" {same}, the search has {check.search_loss_kw:.3f} kW."
    if in_part:
        line += " This loss is not the mean of the whole period."
    return line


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


def switching_section(
    steps: Sequence[reconfiguration.SwitchingStep],
    names: Names = NO_NAMES,
    title: str = "Switching order",
    by_transfer: bool = False,
) -> list[Section]:
    """Return a switching order as a table, if it has any steps."""

    def operation(step: reconfiguration.SwitchingStep) -> str:
        is_blown = step.recloses and step.device == DEVICE_FUSE
        return f"{'renew' if is_blown else action_text(step):5} {names.switch(step.id)}"

    columns: list[Column] = [
        "number",
        ("Operation", operation),
        ("Station", lambda step: step.station),
        ("Towards", lambda step: step.towards),
        ("By", lambda step: "remote" if step.remote else "hand"),
        "unserved_customers",
        "unserved_kw",
        "min_voltage_pu",
    ]
    if any(step.device > DEVICE_NONE for step in steps):
        columns.insert(2, ("Device", _device_text))
    if by_transfer:
        columns.insert(1, ("Transfer", lambda step: str(step.transfer or "")))
    if any(step.HasField("max_voltage_pu") for step in steps):
        columns.append("max_voltage_pu")
    if any(step.max_loading_percent for step in steps):
        columns.append("max_loading_percent")
    last_step_of = {step.id: step.number for step in steps}
    columns.append(("Remarks", lambda step: _remarks(step, last_step_of[step.id], names)))
    return section(title, steps, columns)


def _device_text(step: reconfiguration.SwitchingStep) -> str:
    return _DEVICES.get(step.device, "")


def _remarks(step: reconfiguration.SwitchingStep, its_last_step: int, names: Names) -> str:
    sentences = []
    if step.isolates and its_last_step > step.number:
        sentences.append(f"Cuts out a wider zone, until step {its_last_step}. Do not lock it.")
    elif step.isolates:
        sentences.append("Isolates the fault.")
    if step.recloses:
        sentences.append("It had tripped.")
    if step.HasField("loop"):
        sentences.append(_loop_text(step.loop, names))
    return " ".join([*sentences, *map(_flag_text, step.flags)])


def _flag_text(flag: Finding) -> str:
    return flag.message if flag.code == "parallels_substations" else f"CAUTION: {flag.message}"


def _loop_text(loop: reconfiguration.LoopClosing, names: Names) -> str:
    text = "Closes a loop"
    if loop.HasField("made_a"):
        text += f", and makes {amount_text(loop.made_a)} A"
    if loop.HasField("broken_a"):
        text += f"; {names.switch(loop.opened_by)} then breaks {amount_text(loop.broken_a)} A"
    if not loop.opened_by:
        text += "; it stays closed"
    if loop.HasField("fault_level_ka"):
        text += f". Fault level up to {loop.fault_level_ka:.2f} kA"
    return f"{text}."

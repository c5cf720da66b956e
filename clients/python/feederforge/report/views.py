"""What to tell a person about each kind of result. The terminal and the page both show it."""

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
}
ENGINES = {evaluator.ENGINE_SWEEP: "the sweep", evaluator.ENGINE_PANDAPOWER: "pandapower"}
STATUSES = {
    solve.SOLVE_STATUS_OPTIMAL: "OPTIMAL: proven best",
    solve.SOLVE_STATUS_FEASIBLE: "FEASIBLE: within limits, not proven best",
    solve.SOLVE_STATUS_INFEASIBLE: "INFEASIBLE: no state keeps the limits",
    solve.SOLVE_STATUS_NOT_FOUND: "NOT_FOUND: no state within limits was found",
}


@dataclass(frozen=True)
class Section:
    title: str
    header: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    detail: bool = False  # too long for a terminal


@dataclass(frozen=True)
class View:
    title: str
    summary: list[str]
    sections: list[Section]
    notes: list[str]


Column = str | tuple[str, Callable[[Any], str]]  # a figure's field, or a heading and its text
Content = tuple[list[str], list[Section]]


def _figure(message: Any, field: str) -> str:
    if message.DESCRIPTOR.fields_by_name[field].has_presence and not message.HasField(field):
        return "-"
    return f"{getattr(message, field):.{FIGURES[field][1]}f}"


def _section(
    title: str, entries: Iterable[Any], columns: Sequence[Column], detail: bool = False
) -> list[Section]:
    """One section, or none if it would have no rows."""
    rows = [
        [_figure(entry, c) if isinstance(c, str) else c[1](entry) for c in columns]
        for entry in entries
    ]
    header = [FIGURES[c][0] if isinstance(c, str) else c[0] for c in columns]
    return (
        [Section(title, header, [isinstance(c, str) for c in columns], rows, detail)]
        if rows
        else []
    )


def _ids(ids: Sequence[str]) -> str:
    more = f" and {len(ids) - IDS_SHOWN} more" if len(ids) > IDS_SHOWN else ""
    return (", ".join(ids[:IDS_SHOWN]) or "none") + more


def _named(heading: str) -> Column:
    return heading, lambda entry: entry.id


def _broken(violation: evaluator.Violation) -> str:
    if violation.kind == evaluator.LIMIT_KIND_MAX_LOADING_PERCENT:
        return f"branch {violation.id} at {violation.value:.1f} % (limit {violation.limit:g})"
    return f"bus {violation.id} at {violation.value:.4f} pu (limit {violation.limit:g})"


def _flow_sections(flow: evaluator.RunFlowResponse) -> list[Section]:
    branch_figures = ["p_kw", "q_kvar", "current_a", "loading_percent", "loss_kw"]
    return [
        *_section("Broken limits", flow.violations, [("Worst first", _broken)]),
        *_section("Buses", flow.buses, [_named("Bus"), "voltage_pu", "angle_degree"], detail=True),
        *_section("Branches", flow.branches, [_named("Branch"), *branch_figures], detail=True),
    ]


def _flow(flow: evaluator.RunFlowResponse) -> Content:
    if not flow.HasField("loss_kw"):
        return ["No solution."], []
    lowest = min(flow.buses, key=lambda bus: bus.voltage_pu, default=evaluator.BusResult())
    lines = [
        f"Loss: {flow.loss_kw:.3f} kW",
        f"Voltage: {flow.min_voltage_pu:.4f} pu (bus {lowest.id}) to {flow.max_voltage_pu:.4f} pu",
        f"Highest loading: {flow.max_loading_percent:.1f} %"
        if flow.max_loading_percent
        else "No branch is rated.",
        f"Open: {_ids(flow.open)}",
        f"Solved by {ENGINES[flow.engine]}.",
    ]
    if flow.HasField("energy_loss_kwh"):
        lines[0] += f" on average, {flow.energy_loss_kwh:.1f} kWh in all"
        lines[1] += f", lowest in snapshot {flow.snapshot}"
    return lines, _flow_sections(flow)


def _reliability(result: evaluator.RunReliabilityResponse) -> Content:
    columns = ["customers", "p_kw", "interruptions_per_year", "outage_hours_per_year", "ens_kwh"]
    worst = sorted(result.load_points, key=lambda point: -point.outage_hours_per_year)
    return [
        f"SAIFI: {result.saifi:.5f} interruptions a year, over {result.customers:g} customers",
        f"SAIDI: {result.saidi:.5f} hours a year",
        f"CAIDI: {result.caidi:.5f} hours",
        f"ASAI: {result.asai:.8f}",
        f"Energy not supplied: {result.ens_kwh:.1f} kWh a year",
    ], [
        *_section("Worst served", worst[:5], [_named("Bus"), *columns]),
        *_section("Load points", result.load_points, [_named("Bus"), *columns], detail=True),
    ]


def _check(result: evaluator.CheckNetworkResponse) -> Content:
    return [f"- {finding.message}" for finding in result.findings] or ["Nothing looks wrong."], []


def _status(summary: solve.Summary, check: evaluator.RunFlowResponse) -> list[str]:
    line = STATUSES[summary.status]
    if (
        summary.status == solve.SOLVE_STATUS_FEASIBLE
        and summary.HasField("lower_bound")
        and summary.objective
    ):
        line += f". None is below {summary.lower_bound:.3f} (gap {1 - summary.lower_bound / summary.objective:.1%})"
    stop = "" if summary.stop_reason == "finished" else f", stopped by {summary.stop_reason}"
    lines = [
        f"{line}.",
        f"{summary.method}: {summary.evaluations:,} candidates in {summary.seconds:.2f} s{stop}.",
    ]
    if check.HasField("loss_kw"):
        lines.append(
            f"Re-checked by pandapower: {check.loss_kw:.3f} kW, lowest voltage {check.min_voltage_pu:.4f} pu."
        )
    return lines


def _switching(steps: Sequence[reconfiguration.SwitchingStep]) -> list[Section]:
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
    return _section("Switching order", steps, columns)


def _reconfiguration(result: reconfiguration.ReconfigureResult) -> Content:
    before, after, lines = result.initial, result.best, _status(result.summary, result.check)
    if not result.HasField("best"):
        return lines, []
    loss = f"Loss: {after.loss_kw:.3f} kW"
    if before.loss_kw:
        saved = before.loss_kw - after.loss_kw
        word = "less" if saved >= 0 else "more"
        loss += f", {abs(saved):.3f} kW ({abs(saved) / before.loss_kw:.1%}) {word} than now"
    assumed = any(warning.code == "assumed_reliability" for warning in result.warnings)
    fields = ["loss_kw", *["energy_loss_kwh"] * after.HasField("energy_loss_kwh"), "min_voltage_pu"]
    fields += ["max_loading_percent"] * bool(after.max_loading_percent) + [
        "saifi",
        "saidi",
        "ens_kwh",
    ] * (not assumed)
    rows = [[FIGURES[field][0], _figure(before, field), _figure(after, field)] for field in fields]
    front = result.front if len(result.front) > 1 else []
    return [f"Open: {_ids(after.open)}", loss, *lines], [
        Section("Before and after", ["", "Now", "Recommended"], [False, True, True], rows),
        *_switching(result.switching),
        *_section(
            "Pareto front",
            front,
            [*fields, "switch_operations", ("Open", lambda state: _ids(state.open))],
        ),
        *_flow_sections(result.check),
    ]


def _stopped_by(entry: Any, reachable_kw: float) -> str:
    if entry.HasField("stopped_by"):
        return _broken(entry.stopped_by)
    return (
        ""
        if not entry.unserved_kw
        else "no way to feed it"
        if reachable_kw < 1e-9
        else "no solution, or too many operations"
    )


def _restoration(result: reconfiguration.RestoreResult) -> Content:
    fault = "Worst fault" if result.audit else "Fault"
    lines = [
        f"{fault} at {_ids(result.faults)}: {result.restored_kw:.1f} kW restored, {result.unserved_kw:.1f} kW dark."
    ]
    if result.audit:
        secure = sum(not outcome.unserved_kw for outcome in result.audit)
        lines.insert(0, f"All load can be fed again after {secure} of {len(result.audit)} faults.")
    if result.dark_buses:
        lines.append(f"Dark: {_ids(result.dark_buses)}")
    if result.isolated_buses:
        lines.append(f"Cut out with the fault: {_ids(result.isolated_buses)}")
    if result.HasField("stopped_by"):
        lines.append(f"Restoring more would put {_broken(result.stopped_by)}.")
    audit: list[Column] = [
        _named("Fault"),
        "unserved_kw",
        "restored_kw",
        ("Stopped by", lambda own: _stopped_by(own, own.unserved_kw - own.unreachable_kw)),
    ]
    return [*lines, *_status(result.summary, result.check)], [
        *_section("Faults, worst first", result.audit, audit),
        *_switching(result.switching),
        *_flow_sections(result.check),
    ]


_KINDS: dict[type, tuple[str, Callable[[Any], Content]]] = {
    evaluator.RunFlowResponse: ("Power flow", _flow),
    evaluator.RunReliabilityResponse: ("Reliability", _reliability),
    evaluator.CheckNetworkResponse: ("Check", _check),
    reconfiguration.ReconfigureResult: ("Reconfiguration", _reconfiguration),
    reconfiguration.RestoreResult: ("Restoration", _restoration),
}


def of(result: Any, network_name: str) -> View:
    job, describe = _KINDS[type(result)]
    notes = [warning.message for warning in getattr(result, "warnings", ())]
    return View(f"{job} of {network_name}", *describe(result), notes)

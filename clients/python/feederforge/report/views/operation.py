"""Views of results for an existing network."""

from typing import Any

from feederforge.report.views.parts import (
    ENGINES,
    FIGURES,
    Column,
    Content,
    Section,
    bus_text,
    figure_text,
    flow_sections,
    id_text,
    named,
    section,
    status_lines,
    switching_section,
    violation_text,
)
from feederforge.v1 import evaluator_pb2 as evaluator
from feederforge.v1 import reconfiguration_pb2 as reconfiguration


def of_flow(flow: evaluator.RunFlowResponse) -> Content:
    if not flow.HasField("loss_kw"):
        return ["No solution."], []
    lowest = min(flow.buses, key=lambda bus: bus.voltage_pu, default=evaluator.BusResult())
    lines = [
        f"Loss: {flow.loss_kw:.3f} kW",
        f"Voltage: {flow.min_voltage_pu:.4f} pu ({bus_text(lowest.id)}) to {flow.max_voltage_pu:.4f} pu",
        f"Highest loading: {flow.max_loading_percent:.1f} %"
        if flow.max_loading_percent
        else "No branch is rated.",
        f"Open: {id_text(flow.open)}",
        f"Solved by {ENGINES[flow.engine]}.",
    ]
    if flow.HasField("energy_loss_kwh"):
        lines[0] += f" on average, {flow.energy_loss_kwh:.1f} kWh in all"
        lines[1] += f", lowest in snapshot {flow.snapshot}"
    return lines, flow_sections(flow)


def of_reliability(result: evaluator.RunReliabilityResponse) -> Content:
    columns = ["customers", "p_kw", "interruptions_per_year", "outage_hours_per_year", "ens_kwh"]
    worst = sorted(result.load_points, key=lambda point: -point.outage_hours_per_year)
    return [
        f"SAIFI: {result.saifi:.5f} interruptions a year, over {result.customers:g} customers",
        f"SAIDI: {result.saidi:.5f} hours a year",
        f"CAIDI: {result.caidi:.5f} hours",
        f"ASAI: {result.asai:.8f}",
        f"Energy not supplied: {result.ens_kwh:.1f} kWh a year",
    ], [
        *section("Worst served", worst[:5], [named("Bus"), *columns]),
        *section("Load points", result.load_points, [named("Bus"), *columns], detail=True),
    ]


def of_check(result: evaluator.CheckNetworkResponse) -> Content:
    return [f"- {finding.message}" for finding in result.findings] or ["Nothing looks wrong."], []


def of_reconfiguration(result: reconfiguration.ReconfigureResult) -> Content:
    before, after, lines = result.initial, result.best, status_lines(result.summary, result.check)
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
    rows = [
        [FIGURES[field][0], figure_text(before, field), figure_text(after, field)]
        for field in fields
    ]
    front = result.front if len(result.front) > 1 else []
    return [f"Open: {id_text(after.open)}", loss, *lines], [
        Section(
            "Before and after", ["", "Now", "Recommended"], [False, True, True], rows, leading=True
        ),
        *switching_section(result.switching),
        *section(
            "Pareto front",
            front,
            [*fields, "switch_operations", ("Open", lambda state: id_text(state.open))],
        ),
        *flow_sections(result.check),
    ]


def _stopped_by(entry: Any, reachable_kw: float) -> str:
    if entry.HasField("stopped_by"):
        return violation_text(entry.stopped_by)
    return (
        ""
        if not entry.unserved_kw
        else "no way to feed it"
        if reachable_kw < 1e-9
        else "no solution, or too many operations"
    )


def of_restoration(result: reconfiguration.RestoreResult) -> Content:
    fault = "Worst fault" if result.audit else "Fault"
    lines = [
        f"{fault} at {id_text(result.faults)}: {result.restored_kw:.1f} kW restored, {result.unserved_kw:.1f} kW dark."
    ]
    if result.audit:
        secure = sum(not outcome.unserved_kw for outcome in result.audit)
        lines.insert(0, f"All load can be fed again after {secure} of {len(result.audit)} faults.")
    if result.dark_buses:
        lines.append(f"Dark: {id_text(result.dark_buses)}")
    if result.isolated_buses:
        lines.append(f"Cut out with the fault: {id_text(result.isolated_buses)}")
    if result.HasField("stopped_by"):
        lines.append(f"Restoring more would put {violation_text(result.stopped_by)}.")
    audit: list[Column] = [
        named("Fault"),
        "unserved_kw",
        "restored_kw",
        ("Stopped by", lambda own: _stopped_by(own, own.unserved_kw - own.unreachable_kw)),
    ]
    return [*lines, *status_lines(result.summary, result.check)], [
        *section("Faults, worst first", result.audit, audit),
        *switching_section(result.switching),
        *flow_sections(result.check),
    ]

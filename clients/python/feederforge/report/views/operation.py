"""Views of results for an existing network."""

from feederforge.report.names import Names
from feederforge.report.scene import Scene
from feederforge.report.views import savings, sheet
from feederforge.report.views.parts import (
    Column,
    Content,
    Section,
    bus_text,
    check_sections,
    flow_sections,
    has_failed,
    has_warning,
    hours_number,
    id_text,
    names_in,
    section,
    unrated_remark,
)
from feederforge.report.views.reliability import of_reliability as of_reliability
from feederforge.report.views.restoration import of_restoration as of_restoration
from feederforge.transport.figure_text import loading_text
from feederforge.v1 import evaluator_pb2 as evaluator
from feederforge.v1 import reconfiguration_pb2 as reconfiguration


def of_flow(flow: evaluator.RunFlowResponse, scene: Scene | None = None) -> Content:
    if not flow.HasField("loss_kw"):
        return ["No solution."], []
    lowest = min(flow.buses, key=lambda bus: bus.voltage_pu, default=evaluator.BusResult())
    loss = f"Loss: {flow.loss_kw:.3f} kW"
    voltage = (
        f"Voltage: {flow.min_voltage_pu:.4f} pu ({bus_text(lowest.id)}) "
        f"to {flow.max_voltage_pu:.4f} pu"
    )
    if flow.HasField("energy_loss_kwh"):
        loss += f" on average, {flow.energy_loss_kwh:.1f} kWh in all"
    elif flow.snapshot_count > 1:
        loss += f" on average over {flow.snapshot_count} cases"
    if flow.snapshot:
        voltage += f", lowest in snapshot {flow.snapshot}"
    loading = f"Highest loading: {loading_text(flow.max_loading_percent)} %"
    loading += unrated_remark(flow.warnings)
    if not flow.max_loading_percent:
        loading = "No branch that carries current is rated."
    summary = [loss, voltage, loading, f"Open: {id_text(flow.open)}"]
    if flow.HasField("hours_outside_limits"):
        hours = f"{hours_number(flow.hours_outside_limits)} of {hours_number(flow.hours)}"
        summary.append(f"Hours outside limits: {hours}")
    return summary, flow_sections(flow, names_in(scene))


def of_check(result: evaluator.CheckNetworkResponse, scene: Scene | None = None) -> Content:
    summary = [f"- {finding.message}" for finding in result.findings]
    return summary or ["Nothing looks wrong."], []


def _dead_branches(result: reconfiguration.ReconfigureResult, names: Names) -> list[Section]:
    """List every branch that the answer takes the voltage off. The warning names only a few."""
    dead = [
        id_ for warning in result.warnings if warning.code == "left_dead" for id_ in warning.ids
    ]
    if not dead:
        return []
    return [
        Section("Left without voltage", ["Branch"], [False], [[names.branch(id_)] for id_ in dead])
    ]


def of_reconfiguration(
    result: reconfiguration.ReconfigureResult, scene: Scene | None = None
) -> Content:
    if not result.HasField("best"):
        return [], []
    names = names_in(scene)
    sections = [
        savings.before_and_after(result),
        *savings.transfers_section(result, names),
        *_dead_branches(result, names),
        *sheet.sections(result, names),
    ]
    if len(result.front) > 1:
        open_switches: Column = ("Open", lambda state: id_text(state.open))
        columns = [*_figures_worth_showing(result), "switch_operations", open_switches]
        sections += section("Pareto front", result.front, columns)
    summary = [f"Open: {id_text(result.best.open)}"]
    if has_failed(result.summary):
        summary.append(f"Loss: {result.best.loss_kw:.3f} kW")
    else:
        summary.append(_loss_line(result.initial, result.best))
    return summary, sections + check_sections(result, names)


def _loss_line(before: reconfiguration.Configuration, after: reconfiguration.Configuration) -> str:
    line = f"Loss: {after.loss_kw:.3f} kW"
    if before.loss_kw and before.loss_kw != after.loss_kw:
        change = abs(after.loss_kw - before.loss_kw)
        direction = "more" if after.loss_kw > before.loss_kw else "less"
        line += f", {change:.3f} kW ({change / before.loss_kw:.1%}) {direction} than now"
    return line


def _figures_worth_showing(result: reconfiguration.ReconfigureResult) -> list[str]:
    """Leave out loading where nothing is rated, and reliability where its data are assumed."""
    figures = ["loss_kw"]
    if result.best.HasField("energy_loss_kwh"):
        figures.append("energy_loss_kwh")
    figures.append("min_voltage_pu")
    if result.best.max_loading_percent:
        figures.append("max_loading_percent")
    if not has_warning(result.warnings, "assumed_reliability"):
        figures += ["saifi", "saidi", "ens_kwh"]
    return figures

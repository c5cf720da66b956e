"""What a power flow, a reliability analysis and a check come to."""

from feederforge.report.scene import Scene
from feederforge.report.views.decisions.parts import breaks_text, every_limit, failed
from feederforge.report.views.parts import (
    Decision,
    Outcome,
    amount_text,
    counted,
    has_warning,
    hours_number,
    hours_text,
)
from feederforge.report.views.savings import is_reliability_assumption
from feederforge.v1 import evaluator_pb2 as evaluator

_UNSETTLED_TRANSFERS = ("transfers_outside_limits", "transfers_not_checked")


def of_flow(flow: evaluator.RunFlowResponse, scene: Scene) -> Decision:
    """Say whether a state keeps its limits, and what it loses."""
    if not flow.HasField("loss_kw"):
        sentence = "No power flow solution was found, so this state cannot be relied on."
        return failed(sentence, why="no solution")
    dark = f"{counted(len(flow.unfed_buses), 'bus', 'buses')} without supply"
    if flow.unserved_kw:
        dark = f"{amount_text(flow.unserved_kw)} kW at {dark}"
    if flow.violations:
        duration = ""
        if flow.hours_outside_limits:
            duration = f" for {hours_number(flow.hours_outside_limits)} of {hours_text(flow.hours)}"
        sentence = f"The network {breaks_text(flow, scene, duration)}."
        remarks = [f"It also leaves {dark}."] if flow.unfed_buses else []
        return failed(sentence, remarks, why="outside limits")

    sentence = f"The network keeps {every_limit(flow)} and loses {_loss_text(flow)}"
    if flow.unfed_buses:
        stamp = "Caution: buses without supply"
        return Decision(Outcome.CAUTION, stamp, f"{sentence}, but it leaves {dark}.")
    return Decision(Outcome.GOOD, "Within limits", f"{sentence}.")


def _loss_text(flow: evaluator.RunFlowResponse) -> str:
    if flow.hours and flow.HasField("energy_loss_kwh"):
        return f"{amount_text(flow.energy_loss_kwh / 1000)} MWh in {hours_text(flow.hours)}"
    is_mean = flow.snapshot_count > 1 or flow.HasField("energy_loss_kwh")
    return f"{amount_text(flow.loss_kw)} kW{' on average' if is_mean else ''}"


def of_reliability(result: evaluator.RunReliabilityResponse, _: Scene) -> Decision:
    """Say how long the average customer is without supply, and how much energy is not delivered."""
    if not result.customers:
        return failed(
            "No customer is fed, so there is no reliability to state.", why="no customers"
        )
    sentence = (
        f"The average customer is without supply for {amount_text(result.saidi * 60)} minutes a "
        f"year, and {amount_text(result.ens_kwh / 1000)} MWh a year are not supplied"
    )
    remarks = []
    is_assumed = any(map(is_reliability_assumption, result.warnings))
    if is_assumed:
        sentence += ", on data that are in part assumed"
    is_unsettled = any(has_warning(result.warnings, code) for code in _UNSETTLED_TRANSFERS)
    if is_unsettled:
        remarks.append("Some transfers are counted without being shown to keep the limits.")
    if has_warning(result.warnings, "unfed_buses"):
        remarks.append("Some buses have no supply at all, and their customers are not counted.")
        return Decision(Outcome.CAUTION, "Caution: buses without supply", f"{sentence}.", remarks)
    if is_unsettled:
        return Decision(Outcome.CAUTION, "Caution: transfers in doubt", f"{sentence}.", remarks)
    if is_assumed:
        return Decision(Outcome.CAUTION, "Caution: assumed data", f"{sentence}.")
    return Decision(Outcome.GOOD, "Result", f"{sentence}.")


def of_check(result: evaluator.CheckNetworkResponse, _: Scene) -> Decision:
    """Say whether a network's data can be used."""
    if not result.findings:
        return Decision(Outcome.GOOD, "No findings", "Nothing looks wrong.")
    if has_warning(result.findings, "no_solution"):
        sentence = "Correct the data before you use this network: no power flow solution was found."
        return failed(sentence, why="no solution")
    sentence = (
        f"Look at {counted(len(result.findings), 'finding')} before you rely on this network."
    )
    return Decision(Outcome.CAUTION, "Caution: findings", sentence)

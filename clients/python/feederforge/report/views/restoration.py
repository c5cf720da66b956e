"""The view of a restoration, or of an N-1 audit."""

from collections.abc import Iterable

from feederforge.report.names import Names
from feederforge.report.scene import Scene
from feederforge.report.views import sheet
from feederforge.report.views.parts import (
    Column,
    Content,
    Section,
    check_sections,
    id_text,
    names_in,
    section,
    unrated_remark,
    violation_text,
)
from feederforge.transport.figure_text import loading_text
from feederforge.v1 import reconfiguration_pb2 as pb
from feederforge.v1.evaluator_pb2 import Violation
from feederforge.v1.solve_pb2 import SOLVE_STATUS_FEASIBLE, SOLVE_STATUS_OPTIMAL

_UNITS_NAMED = 8
_ROUNDING_KW = 0.05


def of_restoration(result: pb.RestoreResult, scene: Scene | None = None) -> Content:
    names = names_in(scene)
    audit_columns: list[Column] = [
        ("Fault", lambda outcome: names.branch(outcome.id)),
        ("Passes", lambda outcome: "yes" if is_secure(outcome) else "no"),
        "unserved_kw",
        "restored_kw",
        ("Stopped by", lambda outcome: why_not_secure(outcome, names)),
    ]
    cause = "work" if scene and scene.settings.planned_outage else "fault"
    return _summary(result, names, cause), [
        *section("Faults, worst first", result.audit, audit_columns),
        *sheet.sections(result, names),
        *_violations("Broken at the pick-up", result.pickup_check.violations, names),
        *_violations("Broken before, and no worse", result.earlier_violations, names),
        *check_sections(result, names),
    ]


def _summary(result: pb.RestoreResult, names: Names, cause: str) -> list[str]:
    summary = [_audit_line(result)] if result.audit else []
    outcome = f"{result.restored_kw:.1f} kW restored, {result.unserved_kw:.1f} kW dark."
    reclosed_kw = result.interrupted_kw - result.unserved_kw - result.restored_kw
    if result.tripped and reclosed_kw > _ROUNDING_KW:
        outcome += f" Closing what has tripped brings back {reclosed_kw:.1f} kW besides."
    if result.faults:
        kind = "Worst fault" if result.audit else cause.capitalize()
        outcome = f"{kind} at {id_text(result.faults)}: {outcome}"
    summary.append(outcome)
    summary += sheet.start_lines(result, names)
    if result.dark_buses:
        summary.append(f"Dark: {id_text(result.dark_buses)}")
    if result.isolated_buses:
        summary.append(f"Cut out with the {cause}: {id_text(result.isolated_buses)}")
    if result.tripped_generation:
        units = id_text(result.tripped_generation, _UNITS_NAMED)
        summary.append(f"Generation and storage that are off until they reconnect: {units}")
    if result.pickup.HasField("loss_kw"):
        summary.append(
            f"At the pick-up: {_figures(result.pickup)}. Later: {_figures(result.best)}."
        )
    if result.HasField("stopped_by"):
        violation = violation_text(result.stopped_by, names)
        summary.append(f"The best attempt to restore more would put {violation}.")
        if result.stopped_by.id in {each.id for each in result.earlier_violations}:
            summary.append(
                "That limit was broken before, and may get no worse. An emergency limit allows more."
            )
    return summary


def _figures(state: pb.Configuration) -> str:
    text = f"{state.min_voltage_pu:.4f} to {state.max_voltage_pu:.4f} pu"
    if state.max_loading_percent:
        text += f", loading up to {loading_text(state.max_loading_percent)} %"
    return text


def _violations(title: str, violations: Iterable[Violation], names: Names) -> list[Section]:
    return section(title, violations, [("Worst first", lambda each: violation_text(each, names))])


def keeps_limits(outcome: pb.FaultOutcome) -> bool:
    """Return whether a fault's answer is within limits. Its status says so in every release."""
    return outcome.status in (SOLVE_STATUS_OPTIMAL, SOLVE_STATUS_FEASIBLE)


def is_secure(outcome: pb.FaultOutcome) -> bool:
    """Return whether all load is fed again within limits after a fault."""
    return keeps_limits(outcome) and not outcome.unserved_kw


def not_reached(result: pb.RestoreResult) -> list[str]:
    """Return the faults that an audit left out. Its warning names them in every release."""
    return [id_ for each in result.warnings if each.code == "audit_incomplete" for id_ in each.ids]


def _audit_line(result: pb.RestoreResult) -> str:
    secure = sum(map(is_secure, result.audit))
    missing = len(not_reached(result))
    within_limits = f"within limits{unrated_remark(result.warnings)}"
    line = (
        f"All load can be fed again {within_limits} after {secure} of "
        f"{len(result.audit) + missing} faults."
    )
    if missing:
        line += f" Failed: {len(result.audit) - secure}. Not reached: {missing}."
    return line


def why_not_secure(outcome: pb.FaultOutcome, names: Names) -> str:
    if not keeps_limits(outcome):
        if not outcome.HasField("breaks"):
            return "no state within limits was found"
        cure = ", unless generation is curtailed" if outcome.needs_curtailment else ""
        return violation_text(outcome.breaks, names) + cure
    if outcome.HasField("stopped_by"):
        return violation_text(outcome.stopped_by, names)
    if not outcome.unserved_kw:
        return ""
    if outcome.unserved_kw - outcome.unreachable_kw < 1e-9:
        return "no way to feed it"
    if outcome.status == SOLVE_STATUS_OPTIMAL:
        return "no solution, or too many operations"
    return "the search found nothing better"

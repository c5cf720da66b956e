"""Phrases that the decisions of several jobs share."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from feederforge.report.scene import Scene
from feederforge.report.views.parts import (
    Decision,
    Outcome,
    counted,
    has_warning,
    hours_text,
    unrated_remark,
    violation_text,
)
from feederforge.v1.evaluator_pb2 import RunFlowResponse
from feederforge.v1.reconfiguration_pb2 import SwitchingStep
from feederforge.v1.solve_pb2 import SOLVE_STATUS_INFEASIBLE, SOLVE_STATUS_OPTIMAL, Summary

_STATED_ELSEWHERE = ("parallels_substations", "curtailment")  # flags that are no fault of a step
_BREAKS_A_LIMIT = ("overload", "voltage", "no_solution", "fault_level")


def recommended(sentence: str, remarks: Sequence[str]) -> Decision:
    return Decision(Outcome.GOOD, "Recommended", sentence, remarks)


def failed(
    sentence: str, remarks: Sequence[str] = (), why: str = "no answer to act on"
) -> Decision:
    return Decision(Outcome.FAILED, f"Failed: {why}", sentence, remarks)


def with_caution(decision: Decision, stamp: str, remark: str) -> Decision:
    """Put a remark first, and turn a good decision into a caution."""
    if decision.outcome == Outcome.GOOD:
        decision = replace(decision, outcome=Outcome.CAUTION, stamp=f"Caution: {stamp}")
    return replace(decision, remarks=[remark, *decision.remarks])


def with_flagged_steps(decision: Decision, steps: Iterable[SwitchingStep]) -> Decision:
    """Add a caution if a step breaks a limit or interrupts load."""
    flagged = [
        (step, flag) for step in steps for flag in step.flags if flag.code not in _STATED_ELSEWHERE
    ]
    if not flagged:
        return decision
    stamp = "see the remarks on the steps"
    step, flag = flagged[0]
    which = "The first"
    if breaking := [(step, flag) for step, flag in flagged if flag.code in _BREAKS_A_LIMIT]:
        stamp = "a step breaks a limit"
        step, flag = max(breaking, key=lambda pair: pair[0].max_loading_percent)
        which = "The most loaded step that breaks a limit"
    remark = f"Check the switching order's remarks before you switch. {which}, step {step.number}:"
    return with_caution(decision, stamp, f"{remark} {flag.message}")


def joined(phrases: Sequence[str]) -> str:
    """Join phrases as in "a, b and c"."""
    if len(phrases) < 2:
        return "".join(phrases)
    return f"{', '.join(phrases[:-1])} and {phrases[-1]}"


def is_proven(summary: Summary) -> bool:
    return summary.status == SOLVE_STATUS_OPTIMAL


def proof_remark(summary: Summary) -> str:
    if is_proven(summary):
        return "It is proven that no allowed answer is better."
    return "It is the best answer found, and a better one may exist."


def every_limit(result: Any) -> str:
    """Return "every limit", with the branches that have none to keep."""
    return f"every limit{unrated_remark(result.warnings)}"


def for_hours(message: Any, field: str = "hours_outside_limits") -> str:
    """Return " for 12 hours", or nothing if a message has no hours outside limits."""
    hours = getattr(message, field)
    return f" for {hours_text(hours)}" if hours else ""


def breaks_text(
    flow: RunFlowResponse, scene: Scene, duration: str = "", in_part: bool = False
) -> str:
    """Say what a flow breaks, as in "breaks 3 limits, at worst with bus 7 at ..."."""
    count = len(flow.violations)
    worst = violation_text(flow.violations[0], scene.names)
    if in_part:
        return f"breaks limits{duration}, for example with {worst}"
    if count == 1:
        return f"breaks 1 limit{duration}, with {worst}"
    # The hours are those in which any limit is broken, so a count beside them would mislead.
    what = f"limits{duration}" if duration else counted(count, "limit")
    return f"breaks {what}, at worst with {worst}"


def no_answer_sentence(result: Any, noun: str, scene: Scene, duration: str = "") -> str:
    """Say that no `noun` keeps the limits, and what the nearest miss breaks."""
    if result.summary.status == SOLVE_STATUS_INFEASIBLE:
        start = f"No {noun} can keep the limits"
    else:
        start = f"No {noun} was found that keeps the limits"
    if result.check.violations:
        in_part = has_warning(result.warnings, "partial_check")
        return f"{start}: the nearest miss {breaks_text(result.check, scene, duration, in_part)}."
    if has_warning(result.warnings, "not_confirmed"):
        return f"{start}: the re-check finds no power flow solution for the nearest miss."
    if duration:
        return f"{start}: the nearest miss breaks them{duration}."
    return f"{start}."


def broken_rules(result: Any) -> list[str]:
    """Return what a planned network breaks that no power flow shows, such as a capacity."""
    if result.check.violations:
        return []
    return [warning.message for warning in result.warnings if warning.code == "limits_broken"]

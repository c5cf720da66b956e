"""The sentence that a result opens with: what to do and what it is worth, or what is broken."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from feederforge.report.scene import Scene
from feederforge.report.views.decisions import (
    building,
    evaluation,
    reconfiguration,
    restoration,
    schedule,
)
from feederforge.report.views.decisions.parts import with_caution
from feederforge.report.views.parts import Decision, Outcome

_KINDS: dict[str, Callable[[Any, Scene], Decision]] = {
    "RunFlowResponse": evaluation.of_flow,
    "RunReliabilityResponse": evaluation.of_reliability,
    "CheckNetworkResponse": evaluation.of_check,
    "ReconfigureResult": reconfiguration.decide,
    "RestoreResult": restoration.decide,
    "LayoutResult": building.of_layout,
    "PlanResult": building.of_plan,
    "ScheduleResult": schedule.decide,
}


def of(result: Any, scene: Scene) -> Decision:
    """Put a result into a sentence. A warning that limits it turns a good one into a caution."""
    decision = _KINDS[type(result).__name__](result, scene)
    if decision.outcome == Outcome.FAILED:
        return decision
    for warning in getattr(result, "warnings", ()):
        if warning.code == "one_moment" and warning.ids:
            decision = with_caution(decision, "one moment only", warning.message)
        elif warning.code == "tap_hunting":
            condition = ", if the hunting taps stay where they were stopped."
            decision = replace(decision, sentence=decision.sentence.removesuffix(".") + condition)
            remark = "A tap controller never settles. Limits may be broken at its other positions."
            decision = with_caution(decision, "taps hunt", remark)
        elif warning.code == "partial_days":
            decision = with_caution(decision, "part of each day", warning.message)
        elif warning.code == "engines_differ":
            remark = "The re-check finds another loss, so the figures are uncertain."
            decision = with_caution(decision, "not confirmed", remark)
    return decision

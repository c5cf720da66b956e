"""What to tell a person about each kind of result. The terminal and the page both show it."""

from collections.abc import Callable
from typing import Any

from feederforge.report.scene import Scene
from feederforge.report.views import decisions, operation, planning
from feederforge.report.views.parts import Content, View, engine_text, status_lines

_KINDS: dict[str, tuple[str, Callable[[Any, Scene], Content]]] = {
    "RunFlowResponse": ("Power flow", operation.of_flow),
    "RunReliabilityResponse": ("Reliability", operation.of_reliability),
    "CheckNetworkResponse": ("Check", operation.of_check),
    "ReconfigureResult": ("Reconfiguration", operation.of_reconfiguration),
    "RestoreResult": ("Restoration", operation.of_restoration),
    "LayoutResult": ("Layout", planning.of_layout),
    "PlanResult": ("Conductors", planning.of_plan),
    "ScheduleResult": ("Schedule", planning.of_schedule),
}


def of(result: Any, source_name: str, scene: Scene | None = None) -> View:
    """Describe a result for the input of this name. A scene adds the names of its elements."""
    scene = scene or Scene()
    job, describe = _KINDS[type(result).__name__]
    decision = decisions.of(result, scene)
    facts, sections = describe(result, scene)
    facts = [line for line in facts if line != decision.sentence]
    search = _search_lines(result)
    return View(
        title=f"{job} of {source_name}",
        summary=[decision.sentence, *decision.remarks, *facts, *search],
        sections=sections,
        notes=[warning.message for warning in getattr(result, "warnings", ())],
        decision=decision,
        facts=facts,
        search=search,
    )


def _search_lines(result: Any) -> list[str]:
    """Say how a result came about: its engine, or its proof, effort and re-check."""
    if hasattr(result, "engine") and result.HasField("loss_kw"):
        return [f"Solved by {engine_text(result.engine)}."]
    if not hasattr(result, "summary"):
        return []
    if hasattr(result, "jobs"):
        return _schedule_lines(result)
    is_front = len(getattr(result, "objectives", ())) > 1
    check = getattr(result, "check", None)
    return status_lines(result.summary, check, result.warnings, is_front=is_front)


def _schedule_lines(result: Any) -> list[str]:
    if planning.was_searched(result):
        lines = status_lines(result.summary, warnings=result.warnings)
    elif result.broken:
        lines = ["The schedule breaks the rules listed."]
    else:
        lines = ["The schedule keeps every rule."]
    if result.outages:
        lines.append("Each day's state was re-checked by pandapower.")
    return lines

"""What to tell a person about each kind of result. The terminal and the page both show it."""

from collections.abc import Callable
from typing import Any

from feederforge.report.views import operation, planning
from feederforge.report.views.parts import Content, View

_KINDS: dict[str, tuple[str, Callable[[Any], Content]]] = {
    "RunFlowResponse": ("Power flow", operation.of_flow),
    "RunReliabilityResponse": ("Reliability", operation.of_reliability),
    "CheckNetworkResponse": ("Check", operation.of_check),
    "ReconfigureResult": ("Reconfiguration", operation.of_reconfiguration),
    "RestoreResult": ("Restoration", operation.of_restoration),
    "LayoutResult": ("Layout", planning.of_layout),
    "PlanResult": ("Conductors", planning.of_plan),
    "ScheduleResult": ("Schedule", planning.of_schedule),
}


def of(result: Any, source_name: str) -> View:
    """Describe a result for the input of this name."""
    job, describe = _KINDS[type(result).__name__]
    summary, sections = describe(result)
    notes = [warning.message for warning in getattr(result, "warnings", ())]
    return View(f"{job} of {source_name}", summary, sections, notes)

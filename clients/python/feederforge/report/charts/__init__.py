"""A result's charts, as Plotly figures. No meaning rests on colour alone."""

from collections.abc import Callable
from typing import Any

from feederforge.report.charts import networks, plans
from feederforge.report.charts.parts import Chart, convergence
from feederforge.report.scene import Scene

_KINDS: dict[str, Callable[[Any, Scene], list[Chart]]] = {
    "RunFlowResponse": networks.of_flow,
    "RunReliabilityResponse": networks.of_reliability,
    "CheckNetworkResponse": networks.of_check,
    "ReconfigureResult": networks.of_reconfiguration,
    "RestoreResult": networks.of_restoration,
    "LayoutResult": plans.of_layout,
    "PlanResult": plans.of_plan,
    "ScheduleResult": plans.of_schedule,
}


def of(result: Any, scene: Scene) -> list[Chart]:
    """Draw a result's charts, and for a solve, how it converged."""
    charts = _KINDS[type(result).__name__](result, scene)
    if hasattr(result, "outages"):
        charts += plans.outage_map(result, scene)
    if hasattr(result, "summary"):
        charts += convergence(result.summary)
    return charts

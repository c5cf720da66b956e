"""A result's charts, as Plotly figures. No meaning rests on colour alone."""

from typing import Any

from feederforge.report.charts import networks, plans
from feederforge.report.charts.parts import Chart, convergence
from feederforge.report.scene import Scene

_KINDS = {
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
    charts: list[Chart] = _KINDS[type(result).__name__](result, scene)  # type: ignore[operator]
    return charts + (convergence(result.summary) if hasattr(result, "summary") else [])

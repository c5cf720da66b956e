"""The view of reliability indices."""

from feederforge.report.scene import Scene
from feederforge.report.views.parts import (
    Column,
    Content,
    names_in,
    section,
)
from feederforge.v1 import evaluator_pb2 as evaluator


def of_reliability(result: evaluator.RunReliabilityResponse, scene: Scene | None = None) -> Content:
    summary = [
        f"SAIFI: {result.saifi:.5f} interruptions a year, over {result.customers:g} customers",
        f"SAIDI: {result.saidi:.5f} hours a year",
        f"CAIDI: {result.caidi:.5f} hours",
        f"ASAI: {result.asai:.8f}",
        f"Energy not supplied: {result.ens_kwh:.1f} kWh a year",
    ]
    names = names_in(scene)
    columns: list[Column] = [
        ("Bus", lambda point: names.bus(point.id)),
        "customers",
        "p_kw",
        "interruptions_per_year",
        "outage_hours_per_year",
        "ens_kwh",
    ]
    worst_first = sorted(result.load_points, key=lambda point: -point.outage_hours_per_year)
    return summary, [
        *section("Worst served", worst_first[:5], columns),
        *section("Load points", result.load_points, columns, detail=True),
    ]

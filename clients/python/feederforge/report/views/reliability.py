"""The view of reliability indices."""

from dataclasses import replace
from typing import Any

from feederforge.report.names import Names
from feederforge.report.scene import Scene
from feederforge.report.views.parts import (
    Column,
    Content,
    Section,
    names_in,
    section,
)
from feederforge.v1 import evaluator_pb2 as evaluator
from feederforge.v1.network_pb2 import DEVICE_RECLOSER

BRANCHES_SHOWN = 10


def of_reliability(result: evaluator.RunReliabilityResponse, scene: Scene | None = None) -> Content:
    shows_maifi = result.maifi > 0 or (scene is not None and _maifi_applies(scene))
    summary = [
        f"SAIFI: {result.saifi:.5f} interruptions a year, over {result.customers:g} customers",
        f"SAIDI: {result.saidi:.5f} hours a year",
        f"CAIDI: {result.caidi:.5f} hours",
        f"ASAI: {result.asai:.8f}",
    ]
    if shows_maifi:
        summary.append(f"MAIFI: {result.maifi:.5f} momentary interruptions a year")
    summary.append(f"Energy not supplied: {result.ens_kwh:.1f} kWh a year")

    names = names_in(scene)
    columns: list[Column] = [
        ("Bus", lambda point: names.bus(point.id)),
        "customers",
        "p_kw",
        "interruptions_per_year",
        "outage_hours_per_year",
        "ens_kwh",
    ]
    if shows_maifi:
        columns.append(
            ("Momentary a year", lambda point: f"{point.momentary_interruptions_per_year:.4f}")
        )
    worst_first = sorted(result.load_points, key=lambda point: -point.outage_hours_per_year)
    sections = [
        *_worst_branches(result, names, shows_maifi),
        *section("Worst served", worst_first[:5], columns),
        *section("Load points", result.load_points, columns, detail=True),
    ]
    return summary, [_aligned_as_figures(each) for each in sections]


def _maifi_applies(scene: Scene) -> bool:
    """Return whether there are temporary faults or reclosers, so that even a MAIFI of 0 is news."""
    if scene.settings.reliability and scene.settings.reliability.temporary_failures_per_km_year:
        return True
    network = scene.network
    if not network:
        return False
    branches: list[Any] = [*network.lines, *network.transformers, *network.impedances]
    return any(switch.device == DEVICE_RECLOSER for switch in network.switches) or any(
        data.temporary_failures_per_year or DEVICE_RECLOSER in (data.from_device, data.to_device)
        for data in (branch.reliability for branch in branches)
    )


def _worst_branches(
    result: evaluator.RunReliabilityResponse, names: Names, shows_maifi: bool
) -> list[Section]:
    """Return the table of the branches whose faults cause the most SAIDI."""
    columns: list[Column] = [
        ("Branch", lambda part: names.branch(part.id)),
        ("Share, %", lambda part: f"{100 * part.saidi / result.saidi:.1f}"),
        "saidi",
        "saifi",
        "ens_kwh",
    ]
    if shows_maifi:
        columns.append(("MAIFI", lambda part: f"{part.maifi:.5f}"))
    worst = [part for part in result.contributions[:BRANCHES_SHOWN] if part.saidi > 0]
    return section("Branches that cause the most SAIDI", worst, columns)


def _aligned_as_figures(table: Section) -> Section:
    """Align every column but the first to the right."""
    return replace(table, numeric=[False] + [True] * (len(table.header) - 1))

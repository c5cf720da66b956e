"""The tables of a switching sheet. The report, the terminal and the sheet's own page share them."""

from collections.abc import Sequence
from typing import Any

from feederforge.report.names import Names
from feederforge.report.views.parts import (
    Column,
    Section,
    bus_text,
    counted,
    has_failed,
    id_text,
    section,
    switching_section,
)
from feederforge.transport.figure_text import curtailment_text
from feederforge.v1 import reconfiguration_pb2 as pb

_NOTE_CODES = (
    "assumed_normal_state",
    "assumed_protection",
    "assumed_tripped",
    "back_feed",
    "curtailment_ends",
    "dead_behind_tag",
    "earlier_violations",
    "fault_level_not_checked",
    "limits_broken",
    "loop_currents_in_part",
    "no_fault_rating",
    "no_way_back",
    "not_confirmed",
    "short_circuit_in_part",
    "source_lost",
    "source_returns",
    "standing_curtailment",
    "standing_faults",
    "still_held",
    "supply_lost",
    "tripped_and_locked",
    "unexplained_trip",
    "unfed_buses",
    "unrated",
)


def order_title(result: Any) -> str:
    if getattr(result, "audit", None):
        return "Switching order after the worst fault"
    if has_failed(result.summary):
        return "Switching order of the nearest miss, which is not within limits"
    return "Switching order"


def start_lines(result: Any, names: Names) -> list[str]:
    """Say in what state a restoration's order finds the network."""
    if not getattr(result, "tripped", None):
        return []
    customers = counted(round(result.interrupted_customers), "customer")
    return [
        f"Tripped, and open when the order starts: "
        f"{id_text([names.switch(id_) for id_ in result.tripped])}. "
        f"Without supply then: {customers}, {result.interrupted_kw:.1f} kW."
    ]


def notes(result: Any) -> list[str]:
    """Return the warnings that bear on following the order."""
    return [warning.message for warning in result.warnings if warning.code in _NOTE_CODES]


def sections(result: Any, names: Names) -> list[Section]:
    """Return the sheet of a reconfiguration or a restoration, in the order in which it is followed."""
    if isinstance(result, pb.ReconfigureResult):
        by_transfer = bool(result.transfers)
        return [
            *switching_section(result.switching, names, order_title(result), by_transfer),
            *switching_section(result.way_back, names, "The way back"),
        ]
    first = [unit for unit in result.curtailment if unit.before_switching]
    later = [unit for unit in result.curtailment if not unit.before_switching]
    return [
        *_curtailment("Curtailed already, and to be kept so", result.earlier_curtailment, names),
        *_curtailment("Curtail before the first step", first, names),
        *switching_section(result.switching, names, order_title(result)),
        *_curtailment("Keep off or curtail, before generation reconnects", later, names),
        *_earthing(result.earthing, names),
        *switching_section(
            result.way_back, names, "Back to normal, once the work is done and all earths are off"
        ),
    ]


def _curtailment(title: str, units: Sequence[pb.Curtailment], names: Names) -> list[Section]:
    columns: list[Column] = [
        ("Unit", lambda unit: f"{unit.name} ({unit.id})" if unit.name else unit.id),
        ("At", lambda unit: names.bus(unit.bus)),
        ("Limit", lambda unit: curtailment_text(unit.share, unit.max_kw)),
    ]
    return section(title, units, columns)


def _earthing(points: Sequence[pb.EarthingPoint], names: Names) -> list[Section]:
    def side(point: pb.EarthingPoint) -> str:
        if point.branch:
            branch = names.branch(point.branch)
            faces_it = point.towards == names.branches.get(point.branch, point.branch)
            return branch if faces_it else f"{branch}, towards {point.towards}"
        return bus_text(names.bus(point.bus))

    columns: list[Column] = [
        ("Lock open and tag", lambda point: names.switch(point.id)),
        ("Station", lambda point: point.station),
        ("Prove dead and earth", side),
    ]
    return section("Before work begins", points, columns)

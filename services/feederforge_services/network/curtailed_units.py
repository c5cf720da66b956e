"""The units that an earlier restoration has curtailed, and the share at which each may still run."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from feederforge.v1.network_pb2 import CurtailedUnit, Finding, Network
from feederforge_services.base.arrays import Floats
from feederforge_services.base.errors import InputError, findings, quoted
from feederforge_services.base.ids import unit_id
from feederforge_services.network.element_factors import KINDS

# The codes of warnings.
STANDING_CURTAILMENT = "standing_curtailment"
CURTAILMENT_ENDS = "curtailment_ends"


def stated_kw(element: Any) -> float:
    """Return the power that a limit applies to: the active one, or without any, the reactive."""
    return float(abs(element.p_kw or element.q_kvar))


def limits_kw(curtailed: Iterable[CurtailedUnit], kind: str, elements: Sequence[Any]) -> Floats:
    """Return the limit of each element in one of the network's lists. It is infinite if there is none."""
    limits = np.full(len(elements), np.inf)
    of_kind = [unit for unit in curtailed if unit.kind == KINDS[kind]]
    positions_of = _positions_by_id(elements) if of_kind else {}
    for unit in of_kind:
        positions = positions_of.get(unit.id, [])
        if unit.HasField("position"):
            positions = [each for each in positions if each == unit.position]
        if len(positions) != 1:
            problem = "no" if not positions else "several, and so need a position for"
            raise InputError(
                f"`network.standing_faults.curtailed`: the network's {kind} have {problem} "
                f"{quoted(unit.id)}."
            )
        limits[positions[0]] = min(unit.p_kw, limits[positions[0]])
    return limits


def as_messages(limits: Floats, kind: str, elements: Sequence[Any]) -> list[CurtailedUnit]:
    """Return the limits of one list's elements for a network to carry: the reverse of `limits_kw`."""
    limited = np.flatnonzero(np.isfinite(limits)).tolist()
    positions_of = _positions_by_id(elements) if limited else {}
    units = []
    for position in limited:
        unit = CurtailedUnit(
            kind=KINDS[kind], id=unit_id(elements[position]), p_kw=limits[position]
        )
        if len(positions_of[unit.id]) > 1:
            unit.position = position
        units.append(unit)
    return units


def allowed_shares(
    curtailed: Iterable[CurtailedUnit], kind: str, elements: Sequence[Any]
) -> Floats:
    """Return the share of its stated power at which each element of one list may run."""
    shares = np.ones(len(elements))
    limits = limits_kw(curtailed, kind, elements)
    for position in np.flatnonzero(np.isfinite(limits)).tolist():
        element = elements[position]
        if kind == "loads" and element.p_kw >= 0:  # a load that draws power is never held down
            continue
        if limits[position] == 0:
            shares[position] = 0
        elif limits[position] < stated_kw(element):
            shares[position] = limits[position] / stated_kw(element)
    return shares


def _positions_by_id(elements: Sequence[Any]) -> dict[str, list[int]]:
    positions = defaultdict(list)
    for position, element in enumerate(elements):
        positions[unit_id(element)].append(position)
    return positions


def curtailment_warning(network: Network) -> list[Finding]:
    return findings(
        STANDING_CURTAILMENT,
        "{each} is curtailed until the network is back to normal. Flows, reconfigurations, "
        "restorations and schedules hold it down. Other jobs take its stated power.",
        (unit.id for unit in network.standing_faults.curtailed),
    )

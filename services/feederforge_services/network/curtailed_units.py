"""The units that an earlier restoration has curtailed, and the share at which each may still run."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from feederforge.v1.network_pb2 import CurtailedUnit, Finding, Network
from feederforge_services.base.arrays import Floats
from feederforge_services.base.errors import InputError, findings, listed
from feederforge_services.base.ids import unit_id
from feederforge_services.network.element_factors import KINDS

# The codes of warnings.
STANDING_CURTAILMENT = "standing_curtailment"
CURTAILMENT_ENDS = "curtailment_ends"


def limits_kw(curtailed: Iterable[CurtailedUnit], kind: str) -> dict[str, float]:
    """Return, by id, the limit of each curtailed unit in one of the network's lists."""
    limits: dict[str, float] = {}
    for unit in curtailed:
        if unit.kind == KINDS[kind]:
            limits[unit.id] = min(unit.p_kw, limits.get(unit.id, np.inf))
    return limits


def allowed_shares(
    curtailed: Iterable[CurtailedUnit], kind: str, elements: Sequence[Any]
) -> Floats:
    """Return the share of its stated power at which each element of one list may run."""
    shares = np.ones(len(elements))
    limits = limits_kw(curtailed, kind)
    if not limits:
        return shares
    ids = [unit_id(element) for element in elements]
    if unknown := sorted(limits.keys() - set(ids)):
        raise InputError(
            f"`network.standing_faults.curtailed`: the network's {kind} have no {listed(unknown)}."
        )
    for position, (id_, element) in enumerate(zip(ids, elements, strict=True)):
        limit_kw = limits.get(id_, np.inf)
        if limit_kw == 0:
            shares[position] = 0
        elif limit_kw < abs(element.p_kw):
            shares[position] = limit_kw / abs(element.p_kw)
    return shares


def lowest_of_each(curtailed: Sequence[CurtailedUnit]) -> list[CurtailedUnit]:
    """Return one entry for each unit, with its lowest limit."""
    return [
        CurtailedUnit(kind=number, id=id_, p_kw=limit_kw)
        for kind, number in KINDS.items()
        for id_, limit_kw in limits_kw(curtailed, kind).items()
    ]


def curtailment_warning(network: Network) -> list[Finding]:
    return findings(
        STANDING_CURTAILMENT,
        "{each} is curtailed until every fault is repaired. Flows, reconfigurations and "
        "restorations hold it down. Other jobs take its stated power.",
        (unit.id for unit in network.standing_faults.curtailed),
    )

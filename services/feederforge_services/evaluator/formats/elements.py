"""What the readers share in building a Network."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from feederforge.v1.network_pb2 import Network, Transformer
from feederforge_services.base.arrays import Floats
from feederforge_services.base.pacing import paced

DEGREES_PER_CLOCK_HOUR = 30
WINDINGS = ("hv", "mv", "lv")


def reactance(z: float, r: float) -> float:
    """Return the reactance in an impedance of this size and resistance, with the size's sign."""
    return math.copysign(math.sqrt(max(z * z - r * r, 0)), z)


def impedances(sizes: Floats, resistances: Floats) -> list[complex]:
    """Return the complex impedances that have these sizes and resistances."""
    return [complex(r, reactance(z, r)) for z, r in zip(sizes, resistances, strict=True)]


def star_percents(pairs_percent: Iterable[complex], rated_kva: Floats) -> list[complex]:
    """Return each winding's impedance to the star point, on its own rating. See add_three_winding."""
    pairs_per_kva = [
        percent / min(rated_kva[first], rated_kva[(first + 1) % 3])
        for first, percent in enumerate(pairs_percent)
    ]
    percents = []
    for winding in range(3):
        pair_without_it = pairs_per_kva[(winding + 1) % 3]
        percents.append((sum(pairs_per_kva) / 2 - pair_without_it) * rated_kva[winding])
    return percents


def add_three_winding(
    network: Network,
    id_: str,
    *,
    buses: Sequence[str],
    star_kv: float,
    rated_kva: Floats,
    rated_kv: Floats,
    pairs_percent: Sequence[complex],
    **common_fields: Any,
) -> list[Transformer]:
    """Add three transformers around a star point, and return them: high, middle and low.

    `pairs_percent` are the short-circuit impedances high-middle, middle-low and high-low, each
    on the smaller rating of its pair.
    """
    star = f"{id_}:star"
    network.buses.add(id=star, nominal_kv=star_kv, internal=True)
    percents = star_percents(pairs_percent, rated_kva)
    legs = []
    for winding, name in enumerate(WINDINGS):
        leg = network.transformers.add(
            id=f"{id_}:{name}",
            hv_bus=buses[winding] if name == "hv" else star,
            lv_bus=star if name == "hv" else buses[winding],
            rated_kva=rated_kva[winding],
            hv_kv=rated_kv[0],
            lv_kv=rated_kv[winding],
            r_percent=percents[winding].real,
            x_percent=percents[winding].imag,
            **common_fields,
        )
        legs.append(leg)
    return legs


def power_range(network: Network) -> tuple[complex, complex]:
    """Return the least and the most MVA that one source may have to give, leaving losses aside.

    Switching may leave it with all that feeds in, or with all that draws.
    """
    takers: list[Any] = [*network.loads, *network.storages, *network.shunts]
    drawn = [(each.p_kw, each.q_kvar) for each in paced(takers) if not each.out_of_service]
    drawn += [
        (-each.p_kw, -each.q_kvar) for each in paced(network.generators) if not each.out_of_service
    ]
    mva = np.reshape(drawn, (-1, 2)) / 1e3
    return complex(*mva.clip(max=0).sum(axis=0)), complex(*mva.clip(min=0).sum(axis=0))

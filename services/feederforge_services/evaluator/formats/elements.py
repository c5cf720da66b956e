"""What the readers share in building a Network's elements."""

import math
from collections.abc import Sequence
from typing import Any

from feederforge.v1.network_pb2 import Network


def reactance(z: float, r: float) -> float:
    return math.copysign(math.sqrt(max(z * z - r * r, 0)), z)


def add_three_winding(
    network: Network,
    id_: str,
    buses: Sequence[str],
    star_kv: float,
    rated_kva: Sequence[float],
    rated_kv: Sequence[float],
    pairs_percent: Sequence[complex],
    **common: Any,
) -> list[Any]:
    """Add three transformers around a star point, and return them: high, middle and low.

    `pairs_percent` are the short-circuit impedances high-middle, middle-low and high-low, each
    on the smaller rating of its pair.
    """
    star = f"{id_}:star"
    network.buses.add(id=star, nominal_kv=star_kv, internal=True)
    per_kva = [z / min(rated_kva[i], rated_kva[(i + 1) % 3]) for i, z in enumerate(pairs_percent)]
    legs = []
    for i, side in enumerate(("hv", "mv", "lv")):
        z = (sum(per_kva) / 2 - per_kva[(i + 1) % 3]) * rated_kva[i]
        leg = network.transformers.add(
            id=f"{id_}:{side}",
            hv_bus=star if i else buses[0],
            lv_bus=buses[i] if i else star,
            rated_kva=rated_kva[i],
            hv_kv=rated_kv[0],
            lv_kv=rated_kv[i],
            r_percent=z.real,
            x_percent=z.imag,
            **common,
        )
        legs.append(leg)
    return legs

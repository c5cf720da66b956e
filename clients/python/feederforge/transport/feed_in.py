"""What feeds into a network, and how it behaves in the extreme cases that stand in for profiles."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from feederforge.v1.network_pb2 import Network, Profiles, Shape, Snapshot, Storage

LOW_LOAD_SHARE = 0.25  # of the peak load, in the case with full feed-in
_WARDS = ("ward:", "xward:")  # release 0.1.0 imported these without the field `fixed`


def is_battery(storage: Storage) -> bool:
    """Return whether a storage follows profiles, and is not a fixed exchange such as a ward."""
    return not storage.fixed and not storage.id.startswith(_WARDS)


def feeds_in_or_stores(network: Network) -> bool:
    """Return whether a network has generation, which may be a negative load, or a battery."""
    dead_buses = {bus.id for bus in network.buses if bus.out_of_service}
    negative_loads = [load for load in network.loads if load.p_kw < 0]
    units: list[Any] = [*network.generators, *filter(is_battery, network.storages), *negative_loads]
    return any(
        unit.p_kw and not unit.out_of_service and unit.bus not in dead_buses for unit in units
    )


def extreme_cases(network: Network, cases: Sequence[Snapshot]) -> Profiles:
    """Return these load cases, with each one's generation factor on all that feeds in.

    That includes negative loads and discharging batteries. Charging ones run while it is off.
    """
    feed_in = np.array([case.generation_factor for case in cases], "<f8")
    feeding = Shape(p_factors=feed_in.tobytes())
    charging = Shape(p_factors=(1 - feed_in).tobytes())
    feeding.loads.extend(position for position, load in enumerate(network.loads) if load.p_kw < 0)
    for position, storage in enumerate(network.storages):
        if is_battery(storage):
            (feeding if storage.p_kw < 0 else charging).storages.append(position)
    shapes = [shape for shape in (feeding, charging) if shape.loads or shape.storages]
    return Profiles(snapshots=cases, shapes=shapes, design_cases=True)

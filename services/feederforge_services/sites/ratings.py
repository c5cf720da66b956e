"""What a conductor can carry and how far the voltage falls along it, with lossless flows."""

import math
from typing import Any

from feederforge.v1.network_pb2 import Limits
from feederforge_services.base.errors import InputError
from feederforge_services.network import grid

DEFAULT_POWER_FACTOR = 0.9


class Ratings:
    """For a network fed at 1 pu. Drops are in the square of the per-unit voltage."""

    def __init__(self, kv: float, power_factor: float, limits: Limits) -> None:
        self.kv, self.power_factor = kv, power_factor or DEFAULT_POWER_FACTOR
        self.max_loading = limits.max_loading_percent or grid.DEFAULT_MAX_LOADING_PERCENT
        self.highest = limits.max_voltage_pu or grid.DEFAULT_MAX_VOLTAGE_PU
        given = limits.HasField("min_voltage_pu")
        lowest = limits.min_voltage_pu if given else grid.DEFAULT_MIN_VOLTAGE_PU
        if not lowest <= 1 <= self.highest:
            raise InputError(
                "limits: substations are at 1 pu, so no network keeps the voltage between "
                f"{lowest:g} (--vmin) and {self.highest:g} pu (--vmax)."
            )
        self.max_drop = 1 - lowest**2

    def max_kva(self, max_a: Any) -> Any:
        return math.sqrt(3) * self.kv * max_a * self.max_loading / 100

    def drop(self, r_ohm_per_km: Any, x_ohm_per_km: Any) -> Any:
        """For each kVA and km."""
        reactive = math.sqrt(1 - self.power_factor**2)
        return 2e-3 * (r_ohm_per_km * self.power_factor + x_ohm_per_km * reactive) / self.kv**2

"""What a conductor can carry and how far the voltage falls along it, with lossless flows."""

import math
from typing import Any

from feederforge.v1.network_pb2 import Limits
from feederforge_services.base.errors import InputError
from feederforge_services.network import grid

DEFAULT_POWER_FACTOR = 0.9
LEAST_KV = 0.001


class Ratings:
    """The limits of a network that is fed at 1 pu. Drops are in the square of the voltage.

    `limits_field` and `kv_field` are where the request has these, for a refusal to name.
    """

    def __init__(
        self,
        kv: float,
        power_factor: float,
        limits: Limits,
        limits_field: str = "limits",
        kv_field: str = "economics.nominal_kv",
    ) -> None:
        if kv < LEAST_KV:
            raise InputError(f"`{kv_field}` must be at least {LEAST_KV:g}, and is {kv:g}.")
        self.kv = kv
        self.power_factor = power_factor or DEFAULT_POWER_FACTOR
        self.max_loading = limits.max_loading_percent or grid.DEFAULT_MAX_LOADING_PERCENT
        self.highest = limits.max_voltage_pu or grid.DEFAULT_MAX_VOLTAGE_PU
        self.lowest = grid.DEFAULT_MIN_VOLTAGE_PU
        if limits.HasField("min_voltage_pu"):
            self.lowest = limits.min_voltage_pu
        if not self.lowest <= 1 <= self.highest:
            raise InputError(
                "Substations are at 1 pu, so no network keeps the voltage between "
                f"`{limits_field}.min_voltage_pu`, {self.lowest:g}, and "
                f"`{limits_field}.max_voltage_pu`, {self.highest:g}."
            )
        self.max_drop = 1 - self.lowest**2
        self.max_rise = self.highest**2 - 1

    def max_kva(self, max_a: Any) -> Any:
        """Return what a conductor of this rating may carry at 1 pu."""
        return math.sqrt(3) * self.kv * max_a * self.max_loading / 100

    def drop(self, r_ohm_per_km: Any, x_ohm_per_km: Any) -> Any:
        """Return a conductor's drop for each kVA and km."""
        reactive = math.sqrt(1 - self.power_factor**2)
        return 2e-3 * (r_ohm_per_km * self.power_factor + x_ohm_per_km * reactive) / self.kv**2

    def rise(self, r_ohm_per_km: Any) -> Any:
        """Return a conductor's rise for each kW of feed-in and km."""
        return 2e-3 * r_ohm_per_km / self.kv**2

"""The load and the customers at each bus, for saying who is without supply."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from feederforge_services.base.arrays import Flags, Floats, column, flags, optional
from feederforge_services.network.grid import Grid


@dataclass(frozen=True)
class Demand:
    """An entry for each bus."""

    kw: Floats
    customers: Floats

    @classmethod
    def of(cls, grid: Grid, kw: Floats) -> Self:
        """A load that draws power and states no customers counts as one."""
        loads = grid.loads.messages
        customers = optional(loads, "customers")
        customers = np.where(np.isnan(customers), column(loads, "p_kw") > 0, customers)
        customers[flags(loads, "out_of_service")] = 0
        return cls(kw, np.bincount(grid.loads.bus, customers, len(kw)))

    def kw_at(self, buses: Flags) -> float:
        return float(self.kw[buses].sum())

    def customers_at(self, buses: Flags) -> float:
        return float(self.customers[buses].sum())

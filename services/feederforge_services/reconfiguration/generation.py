"""The units that trip when they lose supply, and that can be curtailed.

They are the generators, the batteries and the negative loads that have any power, and are not kept off
already. A unit's share, here, is a share of what it is still allowed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from feederforge.v1.network_pb2 import CurtailedUnit
from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.base.ids import unit_id
from feederforge_services.network.curtailed_units import (
    allowed_shares,
    as_messages,
    limits_kw,
    stated_kw,
)
from feederforge_services.network.element_factors import KINDS
from feederforge_services.network.grid import Grid
from feederforge_services.network.per_unit import BASE_KVA
from feederforge_services.network.power_scaling import PowerScaling
from feederforge_services.network.snapshots import Snapshots, batteries


@dataclass(frozen=True)
class Generation:
    """An entry for each unit: first the loads, then the generators, then the storages."""

    grid: Grid
    kind: Ints  # a position in KINDS
    position: Ints  # among the elements of its kind
    bus: Ints
    allowed: Floats  # the share of its stated power that an earlier restoration has left it

    @classmethod
    def of(cls, grid: Grid) -> Self:
        holds_voltage = np.array(
            [
                unit.HasField("voltage_pu") and not unit.out_of_service
                for unit in grid.generators.messages
            ],
            bool,
        )
        by_kind = [
            np.flatnonzero(grid.loads.drawn.real < 0),
            np.flatnonzero((grid.generators.drawn != 0) | holds_voltage),
            np.flatnonzero((grid.storages.drawn != 0) & batteries(grid)),
        ]
        allowed = [getattr(grid, kind).allowed_share for kind in KINDS]
        not_kept_off = [
            units[shares[units] > 0] for shares, units in zip(allowed, by_kind, strict=True)
        ]
        return cls._at(grid, not_kept_off)

    @classmethod
    def limited_by(cls, grid: Grid, curtailed: Sequence[CurtailedUnit]) -> Self:
        """Return the units that have one of these limits, even those that are off."""
        limits = (limits_kw(curtailed, kind, getattr(grid, kind).messages) for kind in KINDS)
        return cls._at(grid, [np.flatnonzero(np.isfinite(each)) for each in limits])

    @classmethod
    def _at(cls, grid: Grid, by_kind: list[Ints]) -> Self:
        """Return the units at these positions in each of the network's lists."""
        pairs = [(getattr(grid, kind), units) for kind, units in zip(KINDS, by_kind, strict=True)]
        return cls(
            grid,
            kind=np.repeat(np.arange(len(KINDS)), [len(each) for each in by_kind]),
            position=np.concatenate(by_kind),
            bus=np.concatenate([elements.bus[units] for elements, units in pairs]),
            allowed=np.concatenate([elements.allowed_share[units] for elements, units in pairs]),
        )

    def __len__(self) -> int:
        return len(self.bus)

    def kind_of(self, unit: int) -> str:
        """Return the name of the network's list that a unit is in."""
        return list(KINDS)[self.kind[unit]]

    def message(self, unit: int) -> Any:
        return getattr(self.grid, self.kind_of(unit)).messages[self.position[unit]]

    def key(self, unit: int) -> tuple[int, int]:
        """Return what tells a unit from all others of its network."""
        return int(self.kind[unit]), int(self.position[unit])

    def names(self, units: Flags) -> list[str]:
        """Return these units' ids. One that has none goes by its bus."""
        return [unit_id(self.message(unit)) for unit in np.flatnonzero(units).tolist()]

    def peak_kw(self, snapshots: Snapshots) -> Floats:
        """Return the most that each unit would feed in or draw at its stated power."""
        peaks = np.zeros(len(self))
        for kind, (elements, factors) in enumerate(snapshots.by_kind(self.grid)):
            of_kind = self.kind == kind
            positions = self.position[of_kind]
            highest = abs(factors.table).max(axis=0)[factors.p_column[positions]]
            peaks[of_kind] = abs(elements.drawn.real[positions]) * highest * BASE_KVA
        return peaks

    def scaling(self, shares: Floats, load_factors: Floats | None = None) -> PowerScaling:
        """Return the factors with which each unit runs at its share.

        `load_factors` has an entry for each bus, for the loads that are no units.
        """
        scaling = PowerScaling.as_curtailed(self.grid)
        if load_factors is not None:
            draws = self.grid.loads.drawn.real >= 0
            scaling.loads[draws] *= load_factors[self.grid.loads.bus[draws]]
        for kind, factors in enumerate(scaling.by_kind):
            factors[self.position[self.kind == kind]] *= shares[self.kind == kind]
        return scaling

    def limits_kw(self, curtailed: Sequence[CurtailedUnit]) -> Floats:
        """Return which of these limits each unit has. It is infinite if it has none."""
        return self._by_unit(partial(limits_kw, curtailed))

    def shares_under(self, curtailed: Sequence[CurtailedUnit]) -> Floats:
        """Return the share at which each unit may run under these limits."""
        of_stated = self._by_unit(partial(allowed_shares, curtailed))
        return np.minimum(of_stated / self.allowed, 1)

    def _by_unit(self, values_of: Callable[[str, Sequence[Any]], Floats]) -> Floats:
        """Return each unit's value, from a function that gives one for every element of a list."""
        parts = []
        for kind, name in enumerate(KINDS):
            values = values_of(name, getattr(self.grid, name).messages)
            parts.append(values[self.position[self.kind == kind]])
        return np.concatenate(parts)

    def as_limits(self, shares: Floats, earlier: Sequence[CurtailedUnit]) -> list[CurtailedUnit]:
        """Return the earlier limits, lowered to these shares, for the network to carry."""
        curtailed = []
        for kind, name in enumerate(KINDS):
            elements = getattr(self.grid, name).messages
            limits = limits_kw(earlier, name, elements)
            for unit in np.flatnonzero((shares < 1) & (self.kind == kind)).tolist():
                allowed_kw = self.allowed[unit] * stated_kw(self.message(unit))
                if allowed_kw or not shares[unit]:  # one that only holds a voltage is on or off
                    limits[self.position[unit]] = shares[unit] * allowed_kw
            curtailed += as_messages(limits, name, elements)
        return curtailed

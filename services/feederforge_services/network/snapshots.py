"""A network's operating cases as arrays. `profile_messages.py` converts them from and to Profiles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from feederforge.transport.feed_in import is_battery
from feederforge_services.base.arrays import Complexes, Flags, Floats, Ints, column
from feederforge_services.base.pacing import paced
from feederforge_services.base.time_text import time_texts
from feederforge_services.network.element_factors import KIND_COLUMN, ElementFactors
from feederforge_services.network.grid import Grid, Injections


@dataclass(frozen=True)
class Snapshots:
    """Factors on each element's stored power, and the hours for which each set holds."""

    hours: Floats
    loads: ElementFactors
    generators: ElementFactors
    storages: ElementFactors
    source_voltage: Floats | None = None
    names: list[str] | None = None  # without them, a snapshot goes by its time
    times: np.ndarray | None = None  # datetime64, on the local clock
    given: bool = True  # false for the one snapshot that stands for the network's own loads
    is_period: bool = True  # false if the hours are only weights
    unused_shapes: tuple[str, ...] = ()  # the names of those that no element follows

    def __len__(self) -> int:
        return len(self.hours)

    @classmethod
    def as_stored(cls, grid: Grid, count: int = 1) -> "Snapshots":
        """Return snapshots in which every element has its stored power."""
        ones = np.ones(count)
        return cls(
            hours=ones,
            loads=ElementFactors.alike(ones, len(grid.loads)),
            generators=ElementFactors.alike(ones, len(grid.generators)),
            storages=ElementFactors.alike(ones, len(grid.storages)),
            given=False,
            is_period=False,
        )

    @classmethod
    def of_loads(cls, grid: Grid, factors: Floats) -> "Snapshots":
        """Make a snapshot of each row of load factors, which have a column for each bus."""
        loads = ElementFactors(factors, grid.loads.bus, grid.loads.bus)
        return replace(cls.as_stored(grid, len(factors)), loads=loads, given=True)

    @property
    def weights(self) -> Floats:
        """Each snapshot's share of the hours."""
        return self.hours / self.hours.sum()

    def ids(self, rows: Ints | Sequence[int] | None = None) -> list[str]:
        """Return the ids of these snapshots, or of all."""
        chosen = np.arange(len(self)) if rows is None else np.asarray(rows, np.int64)
        if self.names is not None:
            return [self.names[row] for row in chosen.tolist()]
        return [""] * len(chosen) if self.times is None else time_texts(self.times[chosen])

    def by_kind(self, grid: Grid) -> list[tuple[Injections, ElementFactors]]:
        """Pair the loads, the generators and the storages with their factors."""
        return [
            (grid.loads, self.loads),
            (grid.generators, self.generators),
            (grid.storages, self.storages),
        ]

    # Powers

    def power(self, grid: Grid, snapshot: int) -> Complexes:
        """Return what each bus draws at 1 pu, shunts aside, in one snapshot."""
        drawn = np.zeros(len(grid.buses.index), complex)
        for elements, factors in self.by_kind(grid):
            np.add.at(drawn, elements.bus, factors.scaled(elements.drawn, factors.table[snapshot]))
        return drawn

    def mean_power(self, grid: Grid) -> Complexes:
        """Return what each bus draws at 1 pu, shunts aside, weighted by the hours."""
        drawn = np.zeros(len(grid.buses.index), complex)
        for elements, factors in self.by_kind(grid):
            mean = self.weights @ factors.table
            np.add.at(drawn, elements.bus, factors.scaled(elements.drawn, mean))
        return drawn

    def mean_demand_kw(self, grid: Grid) -> Floats:
        """Return each load's mean active power, counting only the snapshots in which it draws."""
        p_kw = np.where(grid.loads.drawn != 0, column(grid.loads.messages, "p_kw"), 0)
        table = self.loads.table
        forward = (self.weights @ np.maximum(table, 0))[self.loads.p_column]
        reverse = (self.weights @ np.minimum(table, 0))[self.loads.p_column]
        return p_kw * np.where(p_kw > 0, forward, reverse)

    def mean_bus_demand_kw(self, grid: Grid) -> Floats:
        """Return the sum of `mean_demand_kw` at each bus."""
        return np.bincount(grid.loads.bus, self.mean_demand_kw(grid), len(grid.buses.index))

    def total_demand(self, grid: Grid) -> Floats:
        """Return, for each snapshot, the power of the loads that draw it as stored."""
        return self.loads.total_p(np.maximum(grid.loads.drawn.real, 0))

    def load_column_by_bus(self, grid: Grid) -> Ints | None:
        """Return the column that each bus's loads follow, if that describes the snapshots.

        It does if they have one factor on each bus's loads, one on all generation, and no other.
        """
        loads = self.loads
        active = grid.loads.drawn != 0
        by_bus = np.full(len(grid.buses.index), KIND_COLUMN)
        by_bus[grid.loads.bus[active]] = loads.p_column[active]
        expected = by_bus[grid.loads.bus]
        differs = (loads.p_column != expected) | (loads.q_column != expected)
        has_own_shape = self.generators.p_column.any() or self.generators.q_column.any()
        storage_varies = grid.storages.drawn.any() and (self.storages.table != 1).any()
        return None if differs[active].any() or has_own_shape or storage_varies else by_bus

    # Other snapshots

    def in_rows(self, rows: Ints, hours: Floats | None = None) -> "Snapshots":
        """Return some of the snapshots, with their own hours or with these."""
        return replace(
            self,
            hours=self.hours[rows] if hours is None else hours,
            loads=self.loads.in_rows(rows),
            generators=self.generators.in_rows(rows),
            storages=self.storages.in_rows(rows),
            source_voltage=None if self.source_voltage is None else self.source_voltage[rows],
            names=None if self.names is None else self.ids(rows),
            times=None if self.times is None else self.times[rows],
        )

    def with_scaled_loads(self, factor: float | Floats) -> "Snapshots":
        """Return the snapshots with every load scaled: by one factor, or by one for each."""
        table = self.loads.table * np.reshape(factor, (-1, 1))
        return replace(self, loads=replace(self.loads, table=table), given=True)


def batteries(grid: Grid) -> Flags:
    """Return which storages follow profiles."""
    return np.array([is_battery(storage) for storage in paced(grid.storages.messages)], bool)

"""A network's operating cases: its profiles as arrays."""

from dataclasses import dataclass

import numpy as np

from feederforge.v1.network_pb2 import Profiles
from feederforge_services.base.arrays import Complexes, Floats, Ints, column, optional
from feederforge_services.base.errors import InputError, listed
from feederforge_services.network.grid import Grid


@dataclass(frozen=True)
class Snapshots:
    """Factors on the stored loads and generation, and the hours for which each set holds."""

    ids: list[str]
    hours: Floats
    load_factors: Floats  # (snapshots, columns)
    load_column: Ints  # for each bus
    generation_factor: Floats
    source_voltage: Floats | None
    given: bool  # false for the one snapshot that stands for the network's own loads

    def __len__(self) -> int:
        return len(self.hours)

    @classmethod
    def of(cls, grid: Grid, profiles: Profiles) -> "Snapshots":
        """Check and convert profiles. Without any, the stored state is the one snapshot."""
        load_column = np.zeros(len(grid.buses.index), np.int64)
        rows = profiles.snapshots
        if not rows:
            return cls(
                ids=[""],
                hours=np.ones(1),
                load_factors=np.ones((1, 1)),
                load_column=load_column,
                generation_factor=np.ones(1),
                source_voltage=None,
                given=False,
            )
        hours = column(rows, "hours")
        if not hours.any():
            raise InputError("profiles: every snapshot has 0 hours. Give at least one a weight.")
        buses = grid.buses.index.find(profiles.buses, "profiles.buses")
        if twice := grid.buses.index.names(np.bincount(buses) > 1):
            raise InputError(f"profiles.buses: bus {listed(twice)} is named more than once.")
        load_column[buses] = 1 + np.arange(len(buses))
        packed = profiles.bus_load_factors
        if len(packed) != 8 * len(rows) * len(buses):
            raise InputError(
                f"profiles.bus_load_factors: {len(rows)} snapshots of {len(buses)} buses need "
                f"{8 * len(rows) * len(buses)} bytes, but there are {len(packed)}."
            )
        bus_factors = np.frombuffer(packed, "<f8").reshape(len(rows), len(buses))
        if not np.isfinite(bus_factors).all():
            raise InputError("profiles.bus_load_factors: every factor must be finite.")
        voltage = optional(rows, "source_voltage_pu")
        unset = np.isnan(voltage)
        if unset.any() and not unset.all():
            raise InputError("profiles: set source_voltage_pu in all snapshots, or in none.")
        return cls(
            ids=[row.id for row in rows],
            hours=hours,
            load_factors=np.column_stack([optional(rows, "load_factor", 1), bus_factors]),
            load_column=load_column,
            generation_factor=optional(rows, "generation_factor", 1),
            source_voltage=None if unset.any() else voltage,
            given=True,
        )

    @classmethod
    def of_loads(cls, factors: Floats) -> "Snapshots":
        """Make a snapshot of each row of factors, which have a column for each bus."""
        count, buses = factors.shape
        return cls(
            ids=[""] * count,
            hours=np.ones(count),
            load_factors=factors,
            load_column=np.arange(buses),
            generation_factor=np.ones(count),
            source_voltage=None,
            given=True,
        )

    def bus_load_factors(self, snapshot: int) -> Floats:
        return self.load_factors[snapshot, self.load_column]

    def power(self, grid: Grid, snapshot: int) -> Complexes:
        """Return what each bus draws at 1 pu, shunts aside, in one snapshot."""
        buses = grid.buses
        load = buses.load * self.bus_load_factors(snapshot)
        return load - buses.generation * self.generation_factor[snapshot] + buses.storage

    def mean_power(self, grid: Grid) -> Complexes:
        """Return what each bus draws at 1 pu, shunts aside, weighted by the hours."""
        buses = grid.buses
        weights = self.hours / self.hours.sum()
        load = buses.load * (weights @ self.load_factors)[self.load_column]
        return load - buses.generation * (weights @ self.generation_factor) + buses.storage

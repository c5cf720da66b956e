"""Factors on single elements' power, as arrays. They convert from and to the contract's PowerScaling."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from feederforge.transport import wire
from feederforge.v1 import evaluator_pb2 as pb
from feederforge_services.base.arrays import Complexes, Floats
from feederforge_services.base.errors import BatchError
from feederforge_services.network.element_factors import KINDS, packed
from feederforge_services.network.grid import Grid, Injections


@dataclass(frozen=True, eq=False)
class PowerScaling:
    """A factor for each load, each generator and each storage."""

    loads: Floats
    generators: Floats
    storages: Floats

    @classmethod
    def none(cls, grid: Grid) -> Self:
        """Return factors that change nothing."""
        return cls(*(np.ones(len(getattr(grid, kind))) for kind in KINDS))

    @classmethod
    def as_curtailed(cls, grid: Grid) -> Self:
        """Return the factors of the curtailment that the network carries."""
        return cls(*(getattr(grid, kind).allowed_share.copy() for kind in KINDS))

    @classmethod
    def of(cls, message: pb.PowerScaling, grid: Grid) -> Self:
        """Check and unpack a batch's factors."""
        return cls(*(_unpacked(message, kind, len(getattr(grid, kind))) for kind in KINDS))

    @property
    def by_kind(self) -> tuple[Floats, Floats, Floats]:
        return self.loads, self.generators, self.storages

    @cached_property
    def message(self) -> pb.PowerScaling | None:
        """The factors that are not 1, or nothing if all are."""
        kinds = {}
        for kind, factors in zip(KINDS, self.by_kind, strict=True):
            if len(scaled := np.flatnonzero(factors != 1)):
                kinds[kind] = pb.ScaledElements(
                    positions=wire.pack_positions(scaled), factors=packed(factors[scaled])
                )
        return pb.PowerScaling(**kinds) if kinds else None

    @cached_property
    def key(self) -> bytes:
        """Equal for equal factors, and empty if all are 1."""
        return self.message.SerializeToString() if self.message else b""

    def applied_to(self, grid: Grid) -> Grid:
        """Return a grid whose elements have these factors in their stored power."""
        loads = replace(grid.loads, drawn=grid.loads.drawn * self.loads)
        generators = replace(grid.generators, drawn=grid.generators.drawn * self.generators)
        storages = replace(grid.storages, drawn=grid.storages.drawn * self.storages)

        def at_buses(elements: Injections) -> Complexes:
            return elements.at_buses(len(grid.buses.index))

        buses = replace(
            grid.buses,
            load=at_buses(loads),
            generation=-at_buses(generators),
            storage=at_buses(storages),
        )
        return replace(grid, buses=buses, loads=loads, generators=generators, storages=storages)


def _unpacked(message: pb.PowerScaling, kind: str, count: int) -> Floats:
    scaled: pb.ScaledElements = getattr(message, kind)
    field = f"`scaling.{kind}`"
    if len(scaled.positions) % 4 or len(scaled.factors) != 2 * len(scaled.positions):
        raise BatchError(f"{field} needs a float64 factor for each uint32 position.")
    positions = np.frombuffer(scaled.positions, "<u4")
    given = np.frombuffer(scaled.factors, "<f8")
    if len(positions) and positions.max() >= count:
        raise BatchError(f"{field}: {positions.max()} is out of range. There are {count}.")
    if not (np.isfinite(given) & (given >= 0)).all():
        raise BatchError(f"{field}: every factor must be finite, and not negative.")
    factors = np.ones(count)
    factors[positions] = given
    return factors

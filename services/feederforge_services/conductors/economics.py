"""What a network costs in a year, the load cases that it must carry, and what can be bought."""

from collections.abc import Sequence

import numpy as np

from feederforge.v1 import conductors_pb2 as pb
from feederforge.v1.evaluator_pb2 import Conductor
from feederforge.v1.network_pb2 import Profiles
from feederforge.v1.site_pb2 import ConductorType
from feederforge_services.base.arrays import column
from feederforge_services.base.ids import Index

DEFAULT_FEED_IN_LOAD_FACTOR = 0.25


class Economics:
    """Load factors are on the loads as given, coincidence included."""

    def __init__(self, given: pb.Economics, generates: bool = False) -> None:
        years = np.arange(1, given.years + 1)
        discount, growth = (
            (1 + given.interest_per_year) ** -years,
            (1 + given.growth_per_year) ** years,
        )
        self.recovery = float(1 / discount.sum())  # the capital recovery factor, also at 0 %
        self.loss_price = given.loss_hours * given.price_per_kwh  # for a kW of peak loss
        self.coincidence = given.coincidence or 1.0
        self.peak = self.coincidence * max(growth[-1], 1.0)
        self.typical = self.coincidence * float(np.sqrt(growth**2 @ discount / discount.sum()))
        self.feed_in = DEFAULT_FEED_IN_LOAD_FACTOR * self.coincidence if generates else None
        if given.HasField("feed_in_load_factor"):
            self.feed_in = given.feed_in_load_factor * self.coincidence

    def profiles(self, scale: float = 1.0) -> Profiles:
        """The first snapshot gives the losses. The others only have to keep the limits."""
        cases, generation = Profiles(), float(self.feed_in is None)
        cases.snapshots.add(id="losses", hours=1, load_factor=self.typical * scale)
        if not np.isclose(self.peak, self.typical):
            cases.snapshots.add(id="peak", load_factor=self.peak * scale)
        for snapshot in cases.snapshots:
            snapshot.generation_factor = generation
        if self.feed_in is not None:
            cases.snapshots.add(id="feed-in", load_factor=self.feed_in * scale, generation_factor=1)
        return cases


class Options:
    """Each type with each number of circuits, as one conductor. The strongest comes last."""

    def __init__(self, catalogue: Sequence[ConductorType], rules: pb.ConductorRules) -> None:
        self.catalogue, self.index = catalogue, Index("conductor", (own.id for own in catalogue))
        circuits, kind = np.divmod(
            np.arange(len(catalogue) * (rules.max_circuits or 1)), len(catalogue)
        )
        self.circuits, self.kind = circuits + 1, kind
        self.density = rules.current_density_a_per_mm2 or np.inf
        carried = np.minimum(self._each("max_a"), self.density * self._each("area_mm2"))
        order = np.lexsort((-self._each("r_ohm_per_km"), carried * self.circuits))
        self.circuits, self.kind = self.circuits[order], kind[order]
        self.r, self.x = (self._each(f"{part}_ohm_per_km") / self.circuits for part in "rx")
        self.c, self.max_a, self.area, self.cost = (
            self._each(name) * self.circuits
            for name in ("c_nf_per_km", "max_a", "area_mm2", "cost_per_km")
        )

    def __len__(self) -> int:
        return len(self.kind)

    def _each(self, field: str) -> np.ndarray:
        return column(self.catalogue, field)[self.kind]

    def single(self, id_: str) -> int:
        """The option that is one circuit of this type, or -1."""
        found = np.flatnonzero((self.kind == self.index.position.get(id_)) & (self.circuits == 1))
        return int(found[0]) if len(found) else -1

    def messages(self) -> list[Conductor]:
        return [
            Conductor(r_ohm_per_km=r, x_ohm_per_km=x, c_nf_per_km=c, max_a=max_a)
            for r, x, c, max_a in zip(self.r, self.x, self.c, self.max_a, strict=True)
        ]

"""What can be bought for a line: each type in the catalogue, with each number of circuits."""

from collections.abc import Sequence

import numpy as np

from feederforge.v1 import conductors_pb2 as pb
from feederforge.v1.evaluator_pb2 import Conductor
from feederforge.v1.site_pb2 import ConductorType
from feederforge_services.base.arrays import Floats, Ints, column
from feederforge_services.base.ids import Index


class Catalogue:
    """The options for a new line, and the rules on choosing them.

    An option is one type with one number of circuits. The arrays have an entry for each, with the
    figures of all its circuits together, and the strongest comes last.
    """

    def __init__(self, types: Sequence[ConductorType], rules: pb.ConductorRules) -> None:
        self.types = types
        self.index = Index("conductor", (conductor.id for conductor in types))
        self.max_a_per_mm2 = rules.current_density_a_per_mm2 or np.inf
        self.max_types = rules.max_types or len(types)
        self.taper = rules.taper

        most_circuits = rules.max_circuits or 1
        type_of = np.tile(np.arange(len(types)), most_circuits)
        circuits = np.repeat(np.arange(1, most_circuits + 1), len(types))
        usable_a = np.minimum(
            column(types, "max_a"), self.max_a_per_mm2 * column(types, "area_mm2")
        )
        order = np.lexsort((-column(types, "r_ohm_per_km")[type_of], usable_a[type_of] * circuits))
        self.type_of: Ints = type_of[order]
        self.circuits: Ints = circuits[order]
        self.r_ohm_per_km = self._of_one_circuit("r_ohm_per_km") / self.circuits
        self.x_ohm_per_km = self._of_one_circuit("x_ohm_per_km") / self.circuits
        self.c_nf_per_km = self._of_one_circuit("c_nf_per_km") * self.circuits
        self.max_a = self._of_one_circuit("max_a") * self.circuits
        self.area_mm2 = self._of_one_circuit("area_mm2") * self.circuits
        self.cost_per_km = self._of_one_circuit("cost_per_km") * self.circuits

    def __len__(self) -> int:
        return len(self.type_of)

    def _of_one_circuit(self, field: str) -> Floats:
        return column(self.types, field)[self.type_of]

    def type_named(self, id_: str) -> ConductorType:
        return self.types[self.index.position[id_]]

    def single_circuits(self) -> dict[str, int]:
        """Return, by each type's id, the option that is one circuit of it."""
        options = np.flatnonzero(self.circuits == 1)
        return dict(zip(self.index.names(self.type_of[options]), options.tolist(), strict=True))

    def for_evaluator(self) -> list[Conductor]:
        """Return each option as one conductor."""
        return [
            Conductor(
                r_ohm_per_km=self.r_ohm_per_km[option],
                x_ohm_per_km=self.x_ohm_per_km[option],
                c_nf_per_km=self.c_nf_per_km[option],
                max_a=self.max_a[option],
            )
            for option in range(len(self))
        ]

"""Which factors each load, generator and battery follows: its shape's, its bus's or its kind's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from feederforge.v1 import network_pb2 as pb
from feederforge_services.base.arrays import Complexes, Floats, Ints
from feederforge_services.base.errors import InputError, quoted
from feederforge_services.base.pacing import paced

KIND_COLUMN = 0  # of a table of factors: for the elements that have none of their own
# By the name of the Network's field, which is also that of a Shape's list.
KINDS = {
    "loads": pb.ELEMENT_KIND_LOAD,
    "generators": pb.ELEMENT_KIND_GENERATOR,
    "storages": pb.ELEMENT_KIND_STORAGE,
}


@dataclass(frozen=True)
class ElementFactors:
    """The factors on the stored power of one kind's elements, which share the table's columns."""

    table: Floats  # (snapshots, columns)
    p_column: Ints  # for each element
    q_column: Ints

    @classmethod
    def alike(cls, factors: Floats, elements: int) -> "ElementFactors":
        """Give all elements the same factor in each snapshot."""
        columns = np.full(elements, KIND_COLUMN)
        return cls(factors[:, None], columns, columns)

    def scaled(self, power: Complexes, by_column: Floats) -> Complexes:
        """Return each element's power under one row of the table, or under a mean of rows."""
        return power.real * by_column[self.p_column] + 1j * power.imag * by_column[self.q_column]

    def total_p(self, power: Complexes) -> Floats:
        """Return the elements' summed active power in each snapshot."""
        return self.table @ np.bincount(self.p_column, power.real, self.table.shape[1])

    def in_rows(self, rows: Ints) -> "ElementFactors":
        return replace(self, table=self.table[rows])


def packed(values: Floats) -> bytes:
    """Return numbers as the contract holds them."""
    return np.asarray(values, "<f8").tobytes()


def unpacked(content: bytes, count: int, field: str) -> Floats:
    """Return one finite number for each of `count` snapshots."""
    if len(content) != 8 * count:
        raise InputError(
            f"{field}: {count} snapshots need {8 * count} bytes, but there are {len(content)}."
        )
    values = np.frombuffer(content, "<f8")
    if not np.isfinite(values).all():
        row = int(np.isfinite(values).argmin())
        raise InputError(f"{field}: every value must be finite, and entry {row} is not.")
    return values


class FactorTableBuilder:
    """Gathers the columns of one kind. What is given to an element later replaces what it had."""

    def __init__(self, kind: str, elements: Sequence[Any], of_kind: Floats) -> None:
        self._kind = kind
        self._elements = elements
        self._columns = [of_kind]
        self._p_column = np.full(len(elements), KIND_COLUMN)
        self._q_column = self._p_column.copy()
        self._constant_column: int | None = None

    def follow_columns(self, elements: Ints, table: Floats, column: Ints) -> None:
        """Let each of these elements follow its column of a table, in P and in Q."""
        self._p_column[elements] = self._q_column[elements] = len(self._columns) + column
        self._columns.extend(table.T)

    def keep_as_stored(self, elements: Ints) -> None:
        if len(elements):
            self._p_column[elements] = self._q_column[elements] = self._constant()

    def follow_shapes(self, shapes: Sequence[pb.Shape]) -> None:
        """Let each element follow the shape that lists it, or else the one that it names."""
        shape_of = self._listed_shapes(shapes)
        if any(shape.name for shape in shapes):
            self._add_named_shapes(shapes, shape_of)
        columns = np.zeros((len(shapes), 2), np.int64)
        follows = shape_of >= 0
        for number in paced(np.unique(shape_of[follows]).tolist()):
            columns[number] = self._add_shape(shapes[number], number)
        self._p_column[follows], self._q_column[follows] = columns[shape_of[follows]].T

    def factors(self) -> ElementFactors:
        return ElementFactors(np.array(self._columns).T, self._p_column, self._q_column)

    def _listed_shapes(self, shapes: Sequence[pb.Shape]) -> Ints:
        """Return the position of the shape that lists each element, or -1."""
        shape_of = np.full(len(self._elements), -1)
        for number, shape in enumerate(paced(shapes)):
            listed = np.array(getattr(shape, self._kind), np.int64)
            where = f"profiles.shapes[{number}].{self._kind}"
            if listed.max(initial=-1) >= len(shape_of):
                raise InputError(
                    f"{where}: {listed.max()} is out of range. There are {len(shape_of)}."
                )
            if len(twice := listed[shape_of[listed] >= 0]):
                raise InputError(f"{where}: an earlier shape lists {twice[0]} too.")
            shape_of[listed] = number
        return shape_of

    def _add_named_shapes(self, shapes: Sequence[pb.Shape], shape_of: Ints) -> None:
        by_name = _by_name(shapes, pb.ELEMENT_KIND_UNSPECIFIED)
        by_name |= _by_name(shapes, KINDS[self._kind])
        for position, element in enumerate(paced(self._elements)):
            if not element.profile or shape_of[position] >= 0:
                continue
            if element.profile in by_name:
                shape_of[position] = by_name[element.profile]
            elif not element.out_of_service:
                raise InputError(
                    f"`network.{self._kind}[{position}]` (id {quoted(element.id)}) follows "
                    f"{quoted(element.profile)}, and `profiles` has no such shape for it."
                )

    def _add_shape(self, shape: pb.Shape, number: int) -> tuple[int, int]:
        """Add a shape's factors, and return its columns for P and for Q."""
        where = f"profiles.shapes[{number}]" + (f" ({quoted(shape.name)})" if shape.name else "")
        count = len(self._columns[KIND_COLUMN])
        p_column = self._add(unpacked(shape.p_factors, count, f"{where}, p_factors"))
        q_factors = shape.q_factors
        if shape.keeps_q and q_factors:
            raise InputError(f"{where}: give keeps_q or q_factors, but not both.")
        if shape.keeps_q:
            return p_column, self._constant()
        if q_factors:
            return p_column, self._add(unpacked(q_factors, count, f"{where}, q_factors"))
        return p_column, p_column

    def _add(self, factors: Floats) -> int:
        self._columns.append(factors)
        return len(self._columns) - 1

    def _constant(self) -> int:
        if self._constant_column is None:
            self._constant_column = self._add(np.ones(len(self._columns[KIND_COLUMN])))
        return self._constant_column


def _by_name(shapes: Sequence[pb.Shape], kind: int) -> dict[str, int]:
    """Return the positions of the named shapes of one kind."""
    positions: dict[str, int] = {}
    for number, shape in enumerate(shapes):
        if shape.name and shape.kind == kind and positions.setdefault(shape.name, number) != number:
            raise InputError(f"profiles.shapes: two shapes are called {quoted(shape.name)}.")
    return positions

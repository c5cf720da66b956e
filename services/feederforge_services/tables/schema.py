"""Describes a kind of table: its columns, their units, and the headers that people give them."""

import re
from dataclasses import dataclass
from functools import cached_property

from feederforge_services.tables.units import folded


def key(text: str) -> str:
    """Return what headers are compared by. "From Bus", "FromBus" and "from_bus" are the same."""
    return re.sub(r"[\W_]+", "", folded(text))


def _keys(words: str) -> frozenset[str]:
    return frozenset(key(word) for word in words.split(",") if word)


@dataclass(frozen=True)
class Column:
    """A column. Each list of headers is one text, with commas."""

    name: str
    synonyms: str = ""  # headers that leave no doubt, even without a unit
    unit: str = ""  # that it is read in: "1" for a count or money, and none for text
    with_unit: str = ""  # headers that count only with a unit, as "Length"; "*" is a unit alone
    last_resort: str = ""  # headers of which the first that is there counts, for want of a better
    converts: bool = True  # otherwise only its own unit is taken
    same_unit: str = ""  # another way to state its unit, such as "1/day" for a cost of each day
    stands_for: str = ""  # the column that is worked out from it, if that is missing
    gives_way: bool = False  # to a reserved header, even one that is its exact name

    @cached_property
    def synonym_keys(self) -> frozenset[str]:
        return _keys(self.synonyms)

    @cached_property
    def with_unit_keys(self) -> frozenset[str]:
        return _keys(self.with_unit)

    @cached_property
    def last_resort_keys(self) -> list[str]:
        return [key(word) for word in self.last_resort.split(",") if word]


@dataclass(frozen=True)
class Schema:
    """A kind of table."""

    name: str
    columns: tuple[Column, ...]
    needs: tuple[str, ...]  # the columns by which such a table is known
    titles: str = ""  # other names of its sheet, with commas
    must_be_alone: bool = True  # otherwise the first of several sheets with its columns is read
    results: tuple[str, ...] = ()  # the further columns of our own output, when that is read back

    @cached_property
    def title_keys(self) -> frozenset[str]:
        return _keys(self.titles)

    @cached_property
    def by_name(self) -> dict[str, Column]:
        return {column.name: column for column in self.columns}

    @cached_property
    def by_label(self) -> dict[str, list[Column]]:
        """The columns that a header may mean, by the key of its words before the unit."""
        columns: dict[str, list[Column]] = {}
        for column in self.columns:
            for label in {key(column.name)} | column.synonym_keys | column.with_unit_keys:
                columns.setdefault(label, []).append(column)
        return columns

"""Works out which column each of a table's headers means, and in what unit."""

import re
from collections.abc import Container, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple

from feederforge.v1.files_pb2 import ColumnHeader
from feederforge_services.base.errors import InputError, quoted
from feederforge_services.base.pacing import paced
from feederforge_services.tables import header_text, units
from feederforge_services.tables.schema import Column, Schema, key

OPTION = "`table_options.columns`"

HARMLESS_REMARKS = ("", "yn", "yesno", "10", "01", "truefalse", "yyyymmdd", "是否")


class Certainty(IntEnum):
    """How a header came to mean a column. Of several, the most certain is read."""

    LAST_RESORT = 0
    SYNONYM = 1
    OWN_NAME = 2  # with other punctuation, or with a unit
    EXACT_NAME = 3  # but for case, spaces and hyphens
    CHOSEN = 4


class Match(NamedTuple):
    """What a header means."""

    header: str
    column: Column
    certainty: Certainty
    unit: str = ""  # as the header states it
    factor: float = 1.0  # from that unit to the column's
    place: int = 0  # in the column's list of last resorts

    @property
    def rank(self) -> tuple[Certainty, int]:
        return self.certainty, -self.place

    @property
    def is_renamed(self) -> bool:
        """Whether the user is to be told how the header is taken."""
        return self.factor != 1 or self.certainty not in (Certainty.OWN_NAME, Certainty.EXACT_NAME)


@dataclass
class Headers:
    """How a table's columns came from the headers in a user's file."""

    found: list[str] = field(default_factory=list)  # all of them, as they are written
    row: int = 1  # their number in the file
    matches: dict[str, Match] = field(default_factory=dict)  # by column
    doubts: dict[str, str] = field(default_factory=dict)  # by column: why a header is not taken
    unread: dict[str, Sequence[Any]] = field(default_factory=dict)  # cells, by header

    def renamed(self, column: str) -> str:
        """Return a column's header if that is not its own name, and else nothing."""
        match = self.matches.get(column)
        return match.header if match and match.is_renamed else ""

    def is_chosen(self, column: str) -> bool:
        """Return whether the user said which header this column has."""
        return column in self.matches and self.matches[column].certainty == Certainty.CHOSEN


class HeaderMatcher:
    """Matches headers to a schema's columns. The user's own choices come first.

    `reserved` headers mean something else, such as a bus, unless they are a column's exact name.
    """

    def __init__(
        self, schema: Schema, choices: Sequence[ColumnHeader] = (), reserved: Container[str] = ()
    ) -> None:
        self.schema = schema
        self.reserved = reserved
        self.used_choices: list[ColumnHeader] = []
        self._choices: list[_Choice] = []
        for choice in choices:
            table, _, name = choice.name.rpartition(".")
            if table in ("", schema.name) and name in schema.by_name:
                header = _compared(choice.header)
                plain = header_text.without_added_unit(header[: 2 * header_text.LONGEST])
                self._choices.append(_Choice(choice, schema.by_name[name], header, plain))

    def columns_in(self, row: Sequence[str]) -> set[str]:
        """Return the columns that a row would give as the header."""
        names = {choice.column.name for choice in self._choices if choice.positions_in(row)}
        for header in paced(row):
            for match in self._usual_matches(header):
                names |= {match.column.name, match.column.stands_for or match.column.name}
        return names

    def matches(self, where: str, headers: Sequence[str]) -> dict[str, dict[int, Match]]:
        """Return, by column, the most certain headers for it, each by its position."""
        found: dict[str, dict[int, Match]] = {}
        chosen = set()
        for choice in self._choices:
            for position in choice.positions_in(headers):
                match = self._chosen_match(where, headers[position], choice)
                found.setdefault(match.column.name, {})[position] = match
                chosen.add(position)
                self.used_choices.append(choice.given)

        spellings = {header.lower() for header in paced(headers)}
        for position, header in enumerate(paced(headers)):
            is_first_of_a_series = header[-1:] in "aA" and f"{header[:-1].lower()}b" in spellings
            if position in chosen:
                continue
            for match in self._usual_matches(header):
                if not (is_first_of_a_series and match.unit):  # "Rating A" beside "Rating B"
                    found.setdefault(match.column.name, {})[position] = match
        for name, matches in found.items():
            best = max(match.rank for match in matches.values())
            found[name] = {at: match for at, match in matches.items() if match.rank == best}

        for choice in self._choices:
            if not choice.header and choice.column.name in found:
                del found[choice.column.name]
                self.used_choices.append(choice.given)
        return found

    def doubts(self, header: str) -> list[tuple[str, str]]:
        """Return the columns that a header names without a unit that fits, each with the reason."""
        doubts = []
        for label, unit in header_text.readings(header[: header_text.LONGEST]):
            for column in self.schema.by_label.get(label, ()):
                if column.stands_for or not column.unit or _match(header, column, label, unit):
                    continue
                if not unit:
                    example = quoted(f"{header} ({column.unit})")
                    doubts.append((column.name, f"it states no unit, as in {example}"))
                elif label and (units.parse(unit) or header.endswith((")", "]"))):
                    doubts.append((column.name, _misfit(unit, column)))
        return doubts

    def _usual_matches(self, header: str) -> list[Match]:
        if not header or len(header) > header_text.LONGEST or header[0].isdecimal():
            return []
        spelling = re.sub(r"[\s-]+", "_", header.lower().lstrip("#").strip())
        matches = []
        named = self.schema.by_name.get(spelling)
        if named and not (named.gives_way and header in self.reserved):
            matches.append(Match(header, named, Certainty.EXACT_NAME))
        elif header in self.reserved:
            return []
        else:
            for label, unit in header_text.readings(header):
                columns = self.schema.by_label.get(label, ())
                matches = list(
                    filter(None, (_match(header, each, label, unit) for each in columns))
                )
                if matches:
                    break
        label = key(header)
        return matches + [
            Match(header, column, Certainty.LAST_RESORT, place=column.last_resort_keys.index(label))
            for column in self.schema.columns
            if label in column.last_resort_keys
        ]

    def _chosen_match(self, where: str, header: str, choice: "_Choice") -> Match:
        """Match a header that the user chose. Without a unit, it is in the column's own."""
        column = choice.column
        ways = [column, *(each for each in self.schema.columns if each.stands_for == column.name)]
        unit = header_text.stated_unit(
            choice.given.header, fits=lambda text: any(_factor(way, text) for way in ways)
        )
        if not unit or not column.unit:
            return Match(header, column, Certainty.CHOSEN)
        for way in ways:
            if factor := _factor(way, unit):
                return Match(header, way, Certainty.CHOSEN, unit, factor)
        example = quoted(f"{column.name}={header} ({column.unit})", longest=200)
        raise InputError(
            f"{where}: the column {quoted(header)} cannot be {column.name}, because "
            f"{_misfit(unit, column)}. If that is not its unit, add the one that is in {OPTION}, "
            f"as in {example}."
        )


class _Choice(NamedTuple):
    """The header that the user gives for a column, as headers are compared."""

    given: ColumnHeader
    column: Column
    header: str
    without_unit: str | None  # the user may have added one that the file does not state

    def positions_in(self, headers: Sequence[str]) -> list[int]:
        compared = [_compared(header) for header in paced(headers)]
        wanted = self.header if self.header in compared else self.without_unit
        return [at for at, header in enumerate(compared) if header and header == wanted]


def _compared(header: str) -> str:
    return " ".join(units.folded(header).split())


def _misfit(unit: str, column: Column) -> str:
    wanted = "a plain number" if column.unit == "1" else column.unit
    return f"{quoted(unit)} cannot be taken as {wanted}"


def _factor(column: Column, unit: str) -> float | None:
    factor = units.factor(unit, column.unit) or units.factor(unit, column.same_unit)
    return factor if column.converts or factor == 1 else None


def _match(header: str, column: Column, label: str, unit: str) -> Match | None:
    """Return how a header's label and unit give this column, or None if they leave doubt."""
    is_own_name = label == key(column.name)
    certainty = Certainty.OWN_NAME if is_own_name else Certainty.SYNONYM
    if unit != "1" and (factor := _factor(column, unit)):  # "Load 1" is one of several
        only_own_name = label not in column.synonym_keys | column.with_unit_keys
        contradicts_name = only_own_name and factor != 1  # as in "p_kw (MW)"
        return None if contradicts_name else Match(header, column, certainty, unit, factor)
    is_remark = not unit or (not column.unit and key(unit) in HARMLESS_REMARKS)
    if is_remark and (is_own_name or label in column.synonym_keys):
        return Match(header, column, certainty)
    return None

"""Works out which column each of a table's headers means, and in what unit."""

import re
import unicodedata
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

from feederforge.v1.files_pb2 import ColumnHeader
from feederforge_services.base.errors import InputError, quoted
from feederforge_services.base.pacing import paced
from feederforge_services.tables import units
from feederforge_services.tables.schema import Column, Schema, key

LONGEST_KNOWN_HEADER = 80
OPTION = "`table_options.columns`"

_ENDS_IN_BRACKETS = re.compile(r"(?s)([^(\[【]*)[(\[【](.*)[)\]】]")
_ENDS_IN_LAST_BRACKETS = re.compile(r"(?s)(.*)[(\[【]([^(\[【]*)[)\]】]")
_BEFORE_UNIT = re.compile(r"^[\s_,:.-]*(in[\s_]+)?", re.IGNORECASE)
_WORD_START = re.compile(r"(?<=[\W_])|(?<=[a-z])(?=[A-Z])|(?<=[^\x00-\x7f])|^")
_HARMLESS_REMARKS = ("", "yn", "yesno", "10", "01", "truefalse", "yyyymmdd", "是否")


class Certainty(IntEnum):
    """How a header came to mean a column. Of several, the most certain is read."""

    LAST_RESORT = 0
    SYNONYM = 1
    OWN_NAME = 2
    RELEASED_SPELLING = 3  # the name itself, but for case, spaces and hyphens
    CHOSEN = 4


class Match(NamedTuple):
    """What a header means."""

    column: Column
    certainty: Certainty
    unit: str = ""  # as the header states it
    factor: float = 1.0  # from that unit to the column's
    place: int = 0  # in the column's list of last resorts

    @property
    def rank(self) -> tuple[Certainty, int]:
        return self.certainty, -self.place


@dataclass
class HeaderMatcher:
    """Matches headers to a schema's columns. The user's own choices come first."""

    schema: Schema
    choices: Sequence[ColumnHeader] = ()
    reserved: Container[str] = ()  # headers that mean something else, unless they are own names
    used_choices: list[ColumnHeader] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._chosen: list[tuple[Column, ColumnHeader]] = []
        for choice in self.choices:
            table, _, name = choice.name.rpartition(".")
            if table in ("", self.schema.name) and name in self.schema.by_name:
                self._chosen.append((self.schema.by_name[name], choice))

    def columns_in(self, row: Sequence[str]) -> set[str]:
        """Return the columns that a row would give as the header."""
        names = set()
        for header in paced(row):
            names |= {column.name for column, choice in self._chosen if _picks(choice, header)}
            for match in self._usual_matches(header):
                names |= {match.column.name, match.column.stands_for or match.column.name}
        return names

    def matches(self, where: str, headers: Sequence[str]) -> dict[str, dict[int, Match]]:
        """Return, by column, the most certain headers for it, each by its position."""
        found: dict[str, dict[int, Match]] = {}
        for position, header in enumerate(paced(headers)):
            for match in self._chosen_matches(where, header) or self._usual_matches(header):
                found.setdefault(match.column.name, {})[position] = match
        for name, matches in found.items():
            best = max(match.rank for match in matches.values())
            found[name] = {at: match for at, match in matches.items() if match.rank == best}

        for column, choice in self._chosen:
            if not choice.header and column.name in found:
                del found[column.name]
                self.used_choices.append(choice)
        return found

    def doubts(self, header: str) -> list[tuple[str, str]]:
        """Return the columns that a header names without a unit that fits, each with the reason."""
        doubts = []
        for label, unit in _readings(header):
            for column in self.schema.by_label.get(label, ()):
                if column.stands_for or not column.unit:
                    continue
                if not unit:
                    example = quoted(f"{header} ({column.unit})")
                    doubts.append((column.name, f"it states no unit, as in {example}"))
                elif label and (units.parse(unit) or header.endswith((")", "]"))):
                    reason = f"{quoted(unit)} cannot be taken as {_spoken(column.unit)}"
                    doubts.append((column.name, reason))
        return doubts

    def _usual_matches(self, header: str) -> list[Match]:
        if not header or len(header) > LONGEST_KNOWN_HEADER or header[0].isdecimal():
            return []
        spelling = re.sub(r"[\s-]+", "_", header.lower().lstrip("#").strip())
        matches = []
        if spelling in self.schema.by_name:
            matches.append(Match(self.schema.by_name[spelling], Certainty.RELEASED_SPELLING))
        elif header in self.reserved:
            return []
        else:
            for label, unit in _readings(header):
                columns = self.schema.by_label.get(label, ())
                matches = [match for each in columns if (match := _match(each, label, unit))]
                if matches:
                    break
        label = key(header)
        return matches + [
            Match(column, Certainty.LAST_RESORT, place=column.last_resort_keys.index(label))
            for column in self.schema.columns
            if label in column.last_resort_keys
        ]

    def _chosen_matches(self, where: str, header: str) -> list[Match]:
        matches = []
        for column, choice in self._chosen:
            if _picks(choice, header):
                self.used_choices.append(choice)
                matches.append(self._in_stated_unit(where, column, choice.header))
        return matches

    def _in_stated_unit(self, where: str, column: Column, header: str) -> Match:
        """Match a header that the user chose. Without a unit, it is in the column's own."""
        unit = _stated_unit(header)
        if not unit or not column.unit:
            return Match(column, Certainty.CHOSEN)
        others = [other for other in self.schema.columns if other.stands_for == column.name]
        for candidate in (column, *others):
            if factor := _factor(candidate, unit):
                return Match(candidate, Certainty.CHOSEN, unit, factor)
        raise InputError(
            f"{where}: the column {quoted(header)} cannot be {column.name}, because "
            f"{quoted(unit)} cannot be taken as {_spoken(column.unit)}. If that is not its unit, "
            f"add the unit in brackets to the header in {OPTION}."
        )


def _spoken(unit: str) -> str:
    return "a plain number" if unit == "1" else unit


def _picks(choice: ColumnHeader, header: str) -> bool:
    """Return whether a choice names this header, perhaps with a unit added."""
    chosen = _compared(choice.header)
    if not header or not chosen.startswith(_compared(header)):
        return False
    added = chosen.removeprefix(_compared(header)).strip()
    brackets = _ENDS_IN_BRACKETS.fullmatch(added)
    return not added or bool(brackets and not brackets[1] and units.parse(brackets[2]))


def _compared(header: str) -> str:
    return " ".join(units.folded(header).split())


def _readings(header: str) -> Iterator[tuple[str, str]]:
    """Yield each way to take a header as a label's key and a unit. The longest label is first."""
    header = unicodedata.normalize("NFKC", header)
    if brackets := _ENDS_IN_BRACKETS.fullmatch(header):
        yield key(brackets[1]), brackets[2].strip()
        return
    if header[-1:].isalnum() or header.endswith((".", "?", "#", ":", "*")):
        yield key(header), ""
    for end in range(len(header) - 1, 0, -1)[: units.LONGEST]:
        if header[end - 1].isalnum():
            unit = _BEFORE_UNIT.sub("", header[end:])
            yield key(header[:end]), unit
            if unit.startswith("/"):  # "Cost/km" is per kilometre, and "Length/km" in kilometres
                yield key(header[:end]), unit[1:].strip()
    if len(header) > 1:  # a lone "V" or "A" is a symbol, and not a unit
        yield "", header


def _stated_unit(header: str) -> str:
    """Return the unit at the end of any header, or nothing."""
    header = unicodedata.normalize("NFKC", header).strip()[-LONGEST_KNOWN_HEADER:]
    for pattern in (_ENDS_IN_BRACKETS, _ENDS_IN_LAST_BRACKETS):
        if (brackets := pattern.fullmatch(header)) and units.parse(brackets[2]):
            return brackets[2].strip()
    endings = (header[start.start() :] for start in _WORD_START.finditer(header))
    return next((ending for ending in endings if ending != header[:1] and units.parse(ending)), "")


def _factor(column: Column, unit: str) -> float | None:
    factor = units.factor(unit, column.unit)
    return factor if column.converts or factor == 1 else None


def _match(column: Column, label: str, unit: str) -> Match | None:
    """Return how a label and a unit give this column, or None if they leave doubt."""
    is_own_name = label == key(column.name)
    certainty = Certainty.OWN_NAME if is_own_name else Certainty.SYNONYM
    if factor := _factor(column, unit):
        only_own_name = label not in column.synonym_keys | column.with_unit_keys
        contradicts_name = only_own_name and factor != 1  # as in "p_kw (MW)"
        return None if contradicts_name else Match(column, certainty, unit, factor)
    is_remark = not unit or (not column.unit and key(unit) in _HARMLESS_REMARKS)
    if is_remark and (is_own_name or label in column.synonym_keys):
        return Match(column, certainty)
    return None

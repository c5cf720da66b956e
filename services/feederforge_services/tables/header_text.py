"""Splits a header's text into what it calls a column, and the unit that it states."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from typing import NamedTuple

from feederforge_services.tables import units
from feederforge_services.tables.schema import key

LONGEST = 80  # characters of a header that are looked at

_ENDS_IN_BRACKETS = re.compile(r"(?s)([^(\[【]*)[(\[【](.*)[)\]】]")
_BRACKETS = re.compile(r"[(\[【]((?:[^()\[\]【】]|\([^()]*\))*)[)\]】]")
_BEFORE_UNIT = re.compile(r"^[\s_,:.-]*(in[\s_]+)?", re.IGNORECASE)
_WORDS = re.compile(r"[^\s_,:-]+")


class Reading(NamedTuple):
    """A way to take a header."""

    label: str  # as a key
    unit: str  # which may be no unit at all


def readings(header: str) -> Iterator[Reading]:
    """Yield each way to take a header as a label and then a unit. The longest label is first."""
    header = unicodedata.normalize("NFKC", header)
    if brackets := _ENDS_IN_BRACKETS.fullmatch(header):
        yield Reading(key(brackets[1]), brackets[2].strip())
        return
    if header[-1:].isalnum() or header.endswith((".", "?", "#", ":", "*")):
        yield Reading(key(header), "")
    for end in range(len(header) - 1, 0, -1)[: units.LONGEST]:
        is_plural = header[end:] in ("s", "S")  # as in "Repair times", and not seconds
        if is_plural or not header[end - 1].isalnum():
            continue
        unit = _BEFORE_UNIT.sub("", header[end:])
        yield Reading(key(header[:end]), unit)
        if unit.startswith("/"):  # "Cost/km" is per kilometre, and "Length/km" in kilometres
            yield Reading(key(header[:end]), unit[1:].strip())
    if len(header) > 1:  # a lone "V" or "A" is a symbol, and not a unit
        yield Reading("", header)


def stated_unit(header: str, fits: Callable[[str], bool]) -> str:
    """Return the unit in a header whose label is not known, or nothing if it has none.

    What stands in brackets or at the end is returned even if it does not fit the column, and so is
    an unknown unit in brackets. Elsewhere, only a unit that fits is told from other words.
    """
    header = unicodedata.normalize("NFKC", header).strip()[-LONGEST:]
    for inside in reversed(_BRACKETS.findall(header)):
        if inside.strip() == "1" or _is_like_a_unit(inside):
            return inside.strip()

    text = _BRACKETS.sub(" ", header).strip()
    words = list(_WORDS.finditer(text))
    runs = {text[a.start() : b.end()] for at, a in enumerate(words) for b in words[at:]}
    for run in sorted(runs, key=lambda run: (-len(run), run)):
        ends_header = text.endswith(run) and (run != text or len(run) > 1)
        if units.parse(run) and (ends_header or (len(run) > 1 and fits(run))):
            return run
    within_word = (unit for label, unit in readings(text) if label and fits(unit))
    endings = (unit for unit in within_word if len(unit) > 1 or not unit.islower())
    return max(endings, key=len, default="")  # as in "BasekV"


def _is_like_a_unit(text: str) -> bool:
    """Return whether text has a unit in it, perhaps with an unknown prefix, unlike "summer"."""
    words = re.split(r"[\s,/·*]+", text)
    with_prefix = [word[1:] for word in words if len(word) <= 5 and not word[1:].islower()]
    return any(map(units.parse, [text, *words, *with_prefix]))


def without_added_unit(text: str) -> str | None:
    """Return a header without the unit in brackets at its end, or None if it has none."""
    *_, last = [None, *_BRACKETS.finditer(text)]
    if last and last.end() == len(text) and (last[1].strip() == "1" or units.parse(last[1])):
        return text[: last.start()].strip()
    return None

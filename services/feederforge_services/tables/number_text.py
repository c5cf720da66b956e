"""Numbers as people write them: with decimal commas, and with marks between thousands."""

import re
from collections.abc import Iterable
from typing import Any

# The minus sign, and the full-width characters of Chinese and Japanese keyboards.
_TO_ASCII = {0x2212: "-"} | {0xFEE0 + ord(plain): plain for plain in "0123456789+-.,%"}
_PLAIN = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED_BY = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+") for mark in ",."}
_SPACE_BETWEEN_THOUSANDS = re.compile(r"(?<=\d)[ \u00a0\u202f'\u2019](?=\d{3}(\D|$))")
_ENDS_IN_MARK_AND_DIGITS = re.compile(r"[+-]?[\d.,]*([.,])\d+")


def tidied(text: str) -> str:
    """Return a number in plain characters, and no spaces or apostrophes between thousands."""
    return _SPACE_BETWEEN_THOUSANDS.sub("", text.strip().translate(_TO_ASCII))


def last_mark(text: str) -> str:
    """Return whichever of the comma and the point comes last. With neither, it is the point."""
    return "," if text.rfind(",") > text.rfind(".") else "."


def may_be_thousands(text: str, mark: str) -> bool:
    """Return whether the mark may be grouping thousands, as the comma in 1,234."""
    return bool(_GROUPED_BY[mark].fullmatch(text))


def with_decimal_point(text: str, decimal_mark: str) -> str:
    """Return a number with a decimal point, and without marks between thousands."""
    whole, found, fraction = text.partition(decimal_mark)
    group_mark = "," if decimal_mark == "." else "."
    if may_be_thousands(whole, group_mark):
        whole = whole.replace(group_mark, "")
    return f"{whole}.{fraction}" if found else whole


def is_plain(text: str) -> bool:
    """Return whether this is a number with, at most, a sign, a decimal point and an exponent."""
    return bool(_PLAIN.fullmatch(text))


def are_plain(texts: Iterable[str]) -> bool:
    """Return whether `is_plain` holds for all these texts."""
    return all(map(_PLAIN.fullmatch, texts))


def points_may_group_any(texts: Iterable[str]) -> bool:
    """Return whether a point may be grouping thousands in any of these texts, as in 1.234."""
    return any(map(_GROUPED_BY["."].fullmatch, texts))


def decimal_marks(cells: Iterable[Any]) -> set[str]:
    """Return the marks that some cell can only be using for decimals."""
    marks = set()
    for cell in cells:
        found = isinstance(cell, str) and _ENDS_IN_MARK_AND_DIGITS.fullmatch(cell)
        if found and not may_be_thousands(cell, found[1]):
            marks.add(found[1])
    return marks

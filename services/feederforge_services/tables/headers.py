"""Finds a table's header row, and turns its cells into column names."""

import re
from collections.abc import Collection, Iterable, Sequence
from itertools import islice
from typing import Any, NamedTuple

from feederforge_services.base.pacing import paced
from feederforge_services.tables.table import cell_text

HEADER_WITHIN_ROWS = 50


class Header(NamedTuple):
    """The row that is likeliest to be the header."""

    position: int
    matches: int  # how many of the expected columns it has


def column_name(cell: Any) -> str:
    """Return the column that a header cell names. "From Bus" is from_bus."""
    text = cell_text(cell).lstrip("\ufeff#").strip().lower()
    return re.sub(r"[\s-]+", "_", text)


def find_header(rows: Iterable[Sequence[Any]], expected: Collection[str]) -> Header:
    """Return the first of the rows near the top that has the most of the expected columns."""
    best = Header(position=0, matches=0)
    for position, row in enumerate(islice(rows, HEADER_WITHIN_ROWS)):
        names = {column_name(cell) for cell in paced(row)}
        matches = len(names.intersection(expected))
        if matches > best.matches:
            best = Header(position, matches)
    return best

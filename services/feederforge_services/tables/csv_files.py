"""Splits the text of a CSV file into cells, whichever separator it uses."""

import csv
import io
from collections.abc import Iterator

from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import InputError
from feederforge_services.base.pacing import BYTES_PER_CHECKPOINT

SEPARATORS = ",;\t|"
GUARDED_FORMULAS = ("'=", "'+", "'-", "'@")


def split(name: str, text: str, separator: str) -> Iterator[tuple[str, ...]]:
    """Yield each row's cells, without stray spaces."""
    reader = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            checkpoint()
            yield tuple(map(_cleaned, row))
    except csv.Error:  # in this dialect, its only complaint is an endless cell
        raise InputError(
            f"{name}, line {reader.line_num}: a cell has more than {csv.field_size_limit():,} "
            "characters. Look for a quotation mark that is never closed."
        ) from None


def _lines(text: str) -> Iterator[str]:
    """Yield the lines with their endings, and copy only a block of the text at a time."""
    start = 0
    while start < len(text):
        line_feed = text.find("\n", start + BYTES_PER_CHECKPOINT)
        end = len(text) if line_feed < 0 else line_feed + 1
        yield from io.StringIO(text[start:end], newline="")
        start = end


def _cleaned(cell: str) -> str:
    """Strip a cell of spaces, and of the apostrophe that keeps it from running as a formula."""
    cell = cell.strip()
    return cell[1:] if cell.startswith(GUARDED_FORMULAS) else cell

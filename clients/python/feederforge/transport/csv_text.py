"""Writes CSV in which users' text stays text."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import Any


def _safe_cell(cell: Any) -> Any:
    if isinstance(cell, bool):
        return int(cell)
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + cell  # a spreadsheet would run it as a formula
    return cell


def csv_bytes(header: Sequence[str], rows: Iterable[Iterable[Any]]) -> bytes:
    """Write a table in UTF-8, marked as such for spreadsheets if it goes beyond ASCII."""
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(header)
    writer.writerows(map(_safe_cell, row) for row in rows)
    text = buffer.getvalue()
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")

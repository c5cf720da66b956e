"""The JSON in which pandapower wraps tables, arrays and numbers. No class that it names is loaded."""

import re
from typing import Any

from feederforge_services.base.errors import InputError, quoted
from feederforge_services.base.pacing import BYTES_PER_CHECKPOINT, paced
from feederforge_services.evaluator.engines.pandapower.frames import Frame
from feederforge_services.tables import json_text

_INDEX = re.compile(r"-?\d{1,20}")


def is_frame(entry: Any) -> bool:
    """Return whether an entry is one of pandas' tables."""
    return isinstance(entry, dict) and entry.get("_class") == "DataFrame"


def unwrapped(entry: Any) -> Any:
    """Return what pandapower wrapped as {"_object": ...}, perhaps as JSON in a string."""
    if not isinstance(entry, dict) or "_object" not in entry:
        return entry
    inner = entry["_object"]
    if not isinstance(inner, str):
        return inner
    return _long_table(inner) or json_text.parse_or(inner, default=None)


def _long_table(text: str) -> dict[str, Any] | None:
    """Parse a long table a block of rows at a time, which is quick and can still be cancelled.

    Return None for any other text. A cut within a cell leaves blocks that are no JSON.
    """
    if len(text) <= BYTES_PER_CHECKPOINT or not text.endswith("]]}"):
        return None
    head, found, rows = text[:-2].partition('"data":[')
    content = json_text.parse_or(head + '"data":[]}', default=None) if found else None
    if not isinstance(content, dict) or content.get("data") != []:
        return None
    start = 0
    while start < len(rows):
        end = rows.find("],[", start + BYTES_PER_CHECKPOINT) + 1 or len(rows)
        block = json_text.parse_or(f"[{rows[start:end]}]", default=None)
        if block is None:
            return None
        content["data"] += block
        start = end + 1
    return content


def is_by_row(content: dict[str, Any]) -> bool:
    """Return whether pandas stored a table by row, and not by column."""
    return "data" in content and "index" in content


def read_frame(where: str, entry: Any) -> Frame:
    """Return the table in an entry."""
    content = unwrapped(entry)
    if not isinstance(content, dict):
        raise InputError(f"{where}: the table is damaged. It is not the JSON that pandas writes.")
    if is_by_row(content):
        return _frame_by_row(where, content)
    return _frame_by_column(where, content)


def _frame_by_row(where: str, content: dict[str, Any]) -> Frame:
    """Read {"columns": [...], "index": [...], "data": [[...], ...]}."""
    for part in ("columns", "index", "data"):
        if not isinstance(content.get(part), list):
            raise InputError(f"{where}: the table is damaged. It has no list called {part}.")
    names = content["columns"]
    index = content["index"]
    rows = content["data"]
    if len(index) != len(rows):
        raise InputError(
            f"{where}: the table is damaged. It has {len(rows)} rows, and {len(index)} indices."
        )
    for label, row in paced(zip(index, rows, strict=True)):
        if not isinstance(row, list) or len(row) != len(names):
            raise InputError(
                f"{where}, index {quoted(label)}: the row does not have {len(names)} cells, "
                "one for each column."
            )
    columns = {
        str(name): [row[position] for row in paced(rows)] for position, name in enumerate(names)
    }
    return Frame(list(index), columns)


def _frame_by_column(where: str, content: dict[str, Any]) -> Frame:
    """Read {column: {index: cell, ...}, ...}."""
    first: Any = next(iter(content.values()), {})
    columns = {}
    for name, cells in content.items():
        if not isinstance(cells, dict) or not first.keys() <= cells.keys():
            raise InputError(f"{where}: the column {quoted(name)} lacks a cell for some rows.")
        columns[name] = [cells[key] for key in paced(first)]
    for key in paced(first):
        if not _INDEX.fullmatch(key):
            raise InputError(f"{where}: the index {quoted(key)} is not a whole number.")
    return Frame([int(key) for key in paced(first)], columns)

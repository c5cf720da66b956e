"""The findings in which readers name what they pass over, and what they assume."""

from collections.abc import Iterable
from typing import Any

from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.errors import findings, listed
from feederforge_services.base.pacing import paced
from feederforge_services.tables.table import cell_text

NAMES_SHOWN = 30  # more than of elements, because any one name may be the one that matters


def naming_each(code: str, message: str, names: Iterable[str]) -> list[Finding]:
    """Return one finding that has the names at `{names}` in its message, or none without names."""
    distinct = list(dict.fromkeys(cell_text(name) for name in paced(names)))
    if not distinct:
        return []
    text = message.replace("{names}", listed(distinct, NAMES_SHOWN))
    return [Finding(code=code, message=text, ids=distinct)]


def ignored_columns(names: Iterable[str]) -> list[Finding]:
    """Return the finding for columns that are not read. Each is named as "table.column"."""
    return naming_each("ignored_columns", "These columns are not used: {names}.", names)


def ignored_tables(names: Iterable[str]) -> list[Finding]:
    """Return the finding for tables, and other entries of a file, that are not read."""
    return naming_each("ignored_tables", "These parts of the file are not used: {names}.", names)


def assumed_values(assumptions: Iterable[str]) -> list[Finding]:
    """Return the finding for values that a file leaves out. Each reads "table.column = value"."""
    message = "Where the file gives no value, these are assumed: {names}."
    return naming_each("assumed_values", message, assumptions)


def balanced_model(ids: Iterable[str]) -> list[Finding]:
    """Return the finding for elements whose power is given by phase."""
    message = "The model is balanced: the per-phase power of {ids} is summed."
    return findings("balanced_model", message, ids)


def is_empty(cell: Any) -> bool:
    """Return whether a cell holds nothing. 0 and false are something."""
    return cell in (None, "", [], {}) or cell != cell  # NaN is unequal to itself


def has_content(cells: Iterable[Any]) -> bool:
    """Return whether any cell of a column holds something."""
    return not all(map(is_empty, paced(cells)))

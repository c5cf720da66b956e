"""power-grid-model's components as Tables, in which every absent value is an empty cell."""

import math
import re
from collections.abc import Iterator
from typing import Any

from feederforge_services.base.arrays import Flags
from feederforge_services.base.errors import InputError
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.reader_findings import has_content, is_empty
from feederforge_services.tables.json_text import as_number
from feederforge_services.tables.table import Table, rows_where

# An integer attribute is absent if it has the lowest value of its type.
ABSENT_INT8 = -(2**7)
ABSENT_INT32 = -(2**31)
INT8_ATTRIBUTES = re.compile(
    r"(from_|to_)?status(_\d)?|type|winding_\w+|clock(_\d+)?|tap_(side|pos|min|max|nom)"
    r"|control_side"
)
INT32_ATTRIBUTES = re.compile(r"id|(from_|to_)?node(_\d)?|regulated_object")

# These bear only on asymmetric flows and short circuits.
QUIET_ATTRIBUTES = re.compile(
    r"[rxcgb]0|tan0|z01_ratio|[ip]0_zero_sequence|[rx]_grounding_\w+|winding_(from|to|\d)"
)

IDEAL_FROM_VA = 1e15  # a source this strong has no impedance worth modelling
DEFAULT_SHORT_CIRCUIT_VA = 1e10
DEFAULT_R_OVER_X = 0.1


def read_table(where: str, entries: Any, attributes: Any) -> Table:
    """Return a component's entries as a table. A compact entry lists the attributes' values."""
    if not isinstance(entries, list):
        raise InputError(f"{where}: it must be a list of entries.")
    has_names = isinstance(attributes, list) and all(isinstance(name, str) for name in attributes)
    records = []
    for number, entry in enumerate(paced(entries), start=1):
        if isinstance(entry, dict):
            records.append(entry)
        elif isinstance(entry, list) and has_names and len(entry) == len(attributes):
            records.append(dict(zip(attributes, entry, strict=True)))
        else:
            raise InputError(
                f"{where}, entry {number}: it must be an object, or a list with a value for each "
                "of the component's attributes."
            )
    names = dict.fromkeys(name for record in paced(records) for name in record)
    columns = {name: _column(name, records) for name in names}
    return Table(where, columns, range(1, len(records) + 1), row_word="entry")


def _column(name: str, records: list[dict[str, Any]]) -> list[Any]:
    cells = (record.get(name) for record in paced(records))
    if INT8_ATTRIBUTES.fullmatch(name):
        return [None if as_number(cell) == ABSENT_INT8 else cell for cell in cells]
    if INT32_ATTRIBUTES.fullmatch(name):
        return [None if as_number(cell) == ABSENT_INT32 else cell for cell in cells]
    if name in ("p_specified", "q_specified"):
        return [_summed_over_phases(cell) for cell in cells]
    if name == "sk":
        return [IDEAL_FROM_VA if as_number(cell) > IDEAL_FROM_VA else cell for cell in cells]
    if name == "i_n":
        return [None if as_number(cell) == math.inf else cell for cell in cells]
    return list(cells)


def _summed_over_phases(cell: Any) -> Any:
    """Return the sum of a power that is given by phase. It is absent if one phase is."""
    if isinstance(cell, list) and all(isinstance(value, int | float | None) for value in cell):
        return sum(map(as_number, cell))
    return cell


def unread_attributes(tables: dict[str, Table]) -> Iterator[str]:
    """Yield the attributes with content that have not been read, as "component.attribute"."""
    for component, table in tables.items():
        for name, cells in paced(table.columns.items()):
            is_covered = name in table.read or QUIET_ATTRIBUTES.fullmatch(name)
            if not is_covered and has_content(cells):
                yield f"{component}.{name}"


def assumptions(tables: dict[str, Table]) -> Iterator[str]:
    """Yield the defaults that stand in for absent values, where they bear on the answer."""
    sources = tables["source"]
    active = sources.flags("status")
    strength = sources.numbers("sk", DEFAULT_SHORT_CIRCUIT_VA)
    if _is_absent(sources, "sk", active):
        yield f"source.sk = {DEFAULT_SHORT_CIRCUIT_VA / 1e6:g} MVA"
    if _is_absent(sources, "rx_ratio", active & (strength < IDEAL_FROM_VA)):
        yield f"source.rx_ratio = {DEFAULT_R_OVER_X}"
    lines = tables["line"]
    if _is_absent(lines, "tan1", lines.numbers("c1") != 0):
        yield "line.tan1 = 0"
    for component in ("transformer", "three_winding_transformer"):
        table = tables[component]
        has_steps = table.numbers("tap_size", 0) != 0
        if _is_absent(table, "tap_nom", has_steps):
            yield f"{component}.tap_nom = 0"
        if _is_absent(table, "tap_pos", has_steps):
            yield f"{component}.tap_pos = tap_nom"


def _is_absent(table: Table, attribute: str, among: Flags) -> bool:
    cells = table.cells(attribute)
    return any(is_empty(cells[row]) for row in rows_where(among))

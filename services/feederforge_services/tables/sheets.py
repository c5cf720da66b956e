"""Finds tables in CSV files and workbooks, as people save them."""

from collections.abc import Collection, Sequence
from typing import Any

from feederforge.v1.files_pb2 import File
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import InputError, quoted
from feederforge_services.base.pacing import paced
from feederforge_services.tables import csv_files
from feederforge_services.tables.archives import MAX_UNPACKED_BYTES as MAX_UNPACKED_BYTES
from feederforge_services.tables.archives import is_archive
from feederforge_services.tables.encodings import decode
from feederforge_services.tables.headers import column_name, find_header
from feederforge_services.tables.table import Table, cell_text
from feederforge_services.tables.workbooks import Rows, workbook

TOTALS = ("total", "totals", "grand total", "sum", "summe", "gesamt", "合计", "总计")
DOS_END_OF_FILE = "\x1a"


def tables_in(
    file: File, expected: Collection[str], sheet: str = "", verbatim: Collection[str] = ()
) -> list[Table]:
    """Return a CSV file's table, or a workbook's sheet of this name.

    If there is no such sheet, return every sheet whose header has one of the expected columns.
    """
    if not is_archive(file):
        return [csv_table(file, expected, verbatim)]
    sheets = workbook(file)
    if sheet in sheets:
        names = [sheet]
    else:
        names = [name for name, rows in sheets.items() if find_header(rows, expected).matches]
    if not names:
        raise InputError(f"{file.name}: no sheet has the columns {', '.join(expected)}.")
    return [
        sheet_table(f"{file.name}, sheet {name}", sheets[name], expected, verbatim)
        for name in names
    ]


def csv_table(file: File, expected: Collection[str], verbatim: Collection[str] = ()) -> Table:
    """Return the table in a CSV file, under any common separator."""
    text = decode(file).rstrip(DOS_END_OF_FILE)
    separator = csv_files.find_separator(file.name, text, expected)
    rows: Rows = list(csv_files.split(file.name, text, separator))
    table = sheet_table(file.name, rows, expected, verbatim)
    table.points_may_group = separator == ";"
    if not text.endswith(("\n", "\r")) and _only_the_last_row_is_short(rows, table):
        table.fail(-1, "the file ends in the middle of this row. It looks truncated.")
    return table


def _only_the_last_row_is_short(rows: Rows, table: Table) -> bool:
    if not len(table) or not any(rows[-1]) or len(rows[-1]) >= len(rows[-2]):
        return False
    width = max(map(len, rows))
    return all(len(rows[number - 1]) == width for number in paced(table.rows[:-1]))


def sheet_table(
    where: str, rows: Rows, expected: Collection[str], verbatim: Collection[str] = ()
) -> Table:
    """Return the table under the header. Headers in `verbatim` keep their spelling."""
    header = find_header(rows, expected)
    if not header.matches:
        raise InputError(f"{where}: no header row was found. It needs {', '.join(expected)}.")
    names = [
        cell_text(cell) if cell_text(cell) in verbatim else column_name(cell)
        for cell in paced(rows[header.position])
    ]
    body = _body(where, rows, header.position)
    _refuse_totals(where, body)

    columns: dict[str, Sequence[Any]] = {}
    for position, name in enumerate(paced(names)):
        if not name:
            continue
        cells = [row[position] if position < len(row) else None for row in paced(body.values())]
        if columns.setdefault(name, cells) != cells:
            raise InputError(f"{where}: the column {quoted(name)} appears twice.")
    return Table(where, columns, list(body), may_use_decimal_comma=True, faults=[])


def _body(where: str, rows: Rows, header_position: int) -> dict[int, Sequence[Any]]:
    """Return the rows under the header by number, without empty rows and repeated headers."""
    header = tuple(rows[header_position])
    body = {}
    for number, row in enumerate(rows[header_position + 1 :], start=header_position + 2):
        checkpoint()
        if not any(map(cell_text, row)) or tuple(row) == header:
            continue
        if any(map(cell_text, row[len(header) :])):
            raise InputError(
                f"{where}, row {number}: it has more cells than the header. "
                "Put quotes around text or numbers that hold the separator."
            )
        body[number] = row
    return body


def _refuse_totals(where: str, body: dict[int, Sequence[Any]]) -> None:
    if not body:
        return
    last = next(reversed(body))
    label = next(text for text in map(cell_text, body[last]) if text)
    if label.lower().rstrip(":") in TOTALS:
        raise InputError(
            f"{where}, row {last}: {quoted(label)} looks like a row of totals. Remove it."
        )

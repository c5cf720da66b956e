"""Finds tables in CSV files and workbooks, as people save them."""

import codecs
import csv
import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Collection, Sequence
from itertools import islice
from typing import Any

from feederforge.v1.files_pb2 import File
from feederforge_services.base.errors import InputError, quoted
from feederforge_services.tables.table import Table, cell_text

MAX_UNPACKED_BYTES = 512 * 2**20
MAX_EXPANSION = 200  # real tables and CGMES files pack to a fiftieth at best
MAX_CELLS = 30_000_000
HEADER_WITHIN_ROWS = 50
TOTALS = ("total", "totals", "grand total", "sum", "summe", "gesamt", "合计", "总计")

Rows = list[Sequence[Any]]

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)


def decode(file: File) -> str:
    content = file.content
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in content[:2]:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = _decode_legacy(content) if encoding == "utf-8" else "\0"
    if "\0" in text:
        raise InputError(f"{file.name}: this is not a text file, or it is damaged.")
    if not text.strip():
        raise InputError(f"{file.name}: the file is empty.")
    return text


def _decode_legacy(content: bytes) -> str:
    import charset_normalizer

    # Western text has lone accented letters, which are too few for statistics to go by.
    runs = re.findall(rb"[\x80-\xff]+", content)
    if sum(map(len, runs)) < 1.5 * len(runs):
        return content.decode("cp1252", errors="replace")
    likely = ["gb18030", "cp1251", "cp1252", "cp932", "cp949", "big5"]
    matches = charset_normalizer.from_bytes(content, cp_isolation=likely, threshold=0.5)
    if all(len(run) % 2 == 0 for run in runs) and any(
        "gb18030" in m.could_be_from_charset for m in matches
    ):
        return content.decode("gb18030")
    return str(matches.best() or "\0")


def is_archive(file: File) -> bool:
    return file.content.startswith(b"PK\x03\x04")


def unpack(file: File, allowance: int = MAX_UNPACKED_BYTES) -> dict[str, bytes]:
    """A zip archive's files by name. zipfile reads no more than each entry declares."""
    try:
        with zipfile.ZipFile(io.BytesIO(file.content)) as archive:
            entries = [entry for entry in archive.infolist() if not entry.is_dir()]
            size = sum(entry.file_size for entry in entries)
            if size > min(allowance, max(MAX_EXPANSION * len(file.content), 2**22)):
                raise InputError(
                    f"{file.name}: refused, because it would expand to {size:,} bytes."
                )
            if any(
                e.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for e in entries
            ):
                raise InputError(f"{file.name}: only zip's usual compression, deflate, is read.")
            return {entry.filename: archive.open(entry).read(entry.file_size) for entry in entries}
    except (*_ZIP_ERRORS, ValueError) as error:
        raise InputError(f"{file.name}: the archive is damaged or truncated ({error}).") from None


def refuse_entities(name: str, content: bytes) -> None:
    """XML entities can expand without bound, and no format read here needs them."""
    if re.search(rb"<!(DOCTYPE|ENTITY)", content.replace(b"\0", b"")):
        raise InputError(f"{name}: refused, because it declares XML entities or a DOCTYPE.")


def workbook(file: File) -> dict[str, Rows]:
    """Each sheet's rows, by its name. A formula counts as its last computed value."""
    import openpyxl

    for name, content in unpack(file).items():
        if name.endswith((".xml", ".rels")):
            refuse_entities(file.name, content)
    sheets: dict[str, Rows] = {}
    cells = 0
    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(file.content), read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()
                rows = sheets[sheet.title.strip().lower()] = []
                for row in sheet.iter_rows(values_only=True):
                    cells += len(row) + 1
                    if cells > MAX_CELLS:
                        raise InputError(f"{file.name}: it has more than {MAX_CELLS:,} cells.")
                    rows.append(row)
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever its parsers do
        raise InputError(f"{file.name}: this is not a readable workbook ({error}).") from None
    return sheets


def column_name(cell: Any) -> str:
    return re.sub(r"[\s-]+", "_", cell_text(cell).lstrip("\ufeff#").strip().lower())


def _header(rows: Rows, expected: Collection[str]) -> tuple[int, int]:
    """How many expected columns the likeliest header has, and minus its position."""
    scores = (
        (len(set(map(column_name, row)).intersection(expected)), -position)
        for position, row in enumerate(rows[:HEADER_WITHIN_ROWS])
    )
    return max(scores, default=(0, 0))


def csv_table(file: File, expected: Collection[str], verbatim: Collection[str] = ()) -> Table:
    """The table whose header has the most of the expected columns, under any common separator."""
    text = decode(file).rstrip("\x1a")

    def split(separator: str) -> Any:
        return csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)

    try:
        separator = max(
            ",;\t|", key=lambda s: _header(list(islice(split(s), HEADER_WITHIN_ROWS)), expected)
        )
        rows: Rows = [[_unguarded(cell.strip()) for cell in row] for row in split(separator)]
    except csv.Error as error:
        raise InputError(f"{file.name}: this is not a readable table ({error}).") from None
    table = sheet_table(file.name, rows, expected, verbatim)
    table.may_use_decimal_comma, table.points_may_group = True, separator == ";"
    if len(table) and not text.endswith(("\n", "\r")) and len(rows[-1]) < len(rows[-2]):
        width = max(len(row) for row in rows)
        if any(rows[-1]) and all(len(rows[number - 1]) == width for number in table.rows[:-1]):
            table.fail(-1, "the file ends in the middle of this row. It looks truncated.")
    return table


def _unguarded(cell: str) -> str:
    """Undo the apostrophe that keeps a spreadsheet from taking text for a formula."""
    return cell[1:] if cell[:2] in ("'=", "'+", "'-", "'@") else cell


def sheet_table(
    where: str, rows: Rows, expected: Collection[str], verbatim: Collection[str] = ()
) -> Table:
    """The table under the header. Column names are folded, except those in `verbatim`."""
    matches, position = _header(rows, expected)
    if not matches:
        raise InputError(f"{where}: no header row was found. It needs {', '.join(expected)}.")
    header = list(rows[-position])
    names = [cell_text(c) if cell_text(c) in verbatim else column_name(c) for c in header]
    numbered = [
        (number, row)
        for number, row in enumerate(rows[1 - position :], start=2 - position)
        if any(cell_text(cell) for cell in row) and list(row) != header
    ]
    for number, row in numbered:
        if any(cell_text(cell) for cell in row[len(names) :]):
            raise InputError(
                f"{where}, row {number}: it has more cells than the header. "
                "Put quotes around text or numbers that hold the separator."
            )
    for number, row in numbered[-1:]:
        label = next(filter(None, map(cell_text, row)))
        if label.lower().rstrip(":") in TOTALS:
            raise InputError(
                f"{where}, row {number}: {quoted(label)} looks like a row of totals. Remove it."
            )
    columns: dict[str, Sequence[Any]] = {}
    for index, name in enumerate(names):
        cells = [row[index] if index < len(row) else None for _, row in numbered]
        if name and columns.setdefault(name, cells) != cells:
            raise InputError(f"{where}: the column {quoted(name)} appears twice.")
    return Table(where, columns, [number for number, _ in numbered], faults=[])


def tables_in(
    file: File, expected: Collection[str], sheet: str = "", verbatim: Collection[str] = ()
) -> list[Table]:
    """A CSV file's table; or a workbook's sheet of this name, else all that have such a header."""
    if not is_archive(file):
        return [csv_table(file, expected, verbatim)]
    sheets = workbook(file)
    names = [sheet] if sheet in sheets else [n for n in sheets if _header(sheets[n], expected)[0]]
    if not names:
        raise InputError(f"{file.name}: no sheet has the columns {', '.join(expected)}.")
    return [sheet_table(f"{file.name}, sheet {n}", sheets[n], expected, verbatim) for n in names]

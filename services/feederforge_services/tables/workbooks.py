"""Reads the cells of an Excel workbook, as Excel shows them."""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from feederforge.v1.files_pb2 import File
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import CancelledError, InputError, quoted
from feederforge_services.base.pacing import paced
from feederforge_services.tables import archives, units
from feederforge_services.tables.cells import NoValue, Percentage, ShownWithUnit

MAX_CELLS = 30_000_000

Rows = list[Sequence[Any]]

_LITERALS_IN_FORMAT = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')
# Programs that cannot calculate set this, and some of them store 0 for every formula.
_NOT_YET_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")


@dataclass
class Sheet:
    """A sheet's cells. Its rows are numbered from 1."""

    title: str
    rows: Rows = field(default_factory=list)
    merged_rows: set[int] = field(default_factory=set)  # they got a value from a merged cell
    hidden_rows: set[int] = field(default_factory=set)  # or struck through
    was_read: bool = False

    def is_empty(self) -> bool:
        return not any(map(_has_content, paced(self.rows)))


def workbook(file: File) -> list[Sheet]:
    """Return the sheets. A formula gives its stored value."""
    import openpyxl

    members = archives.unpack(file)
    for name, content in members.items():
        if name.endswith((".xml", ".rels")):
            archives.refuse_entities(file.name, content)
    zero_is_no_value = bool(_NOT_YET_CALCULATED.search(members.get("xl/workbook.xml", b"")))

    with warnings.catch_warnings(action="ignore"):
        with _refusing_damage(f"{file.name}: this is not a readable workbook."):
            book = openpyxl.load_workbook(
                _PacedStream(file.content), read_only=True, data_only=True
            )
            styles = _Styles(book)
        reader = _SheetReader(file.name, styles, zero_is_no_value)
        return [reader.read(source) for source in book.worksheets]


def _has_content(row: Sequence[Any]) -> bool:
    return any(cell is not None and cell != "" for cell in row)


def _unit_in(number_format: str) -> str:
    """Return the unit of measure that a format writes after a number as it is stored, if any."""
    if _LITERALS_IN_FORMAT.sub("", number_format).rstrip().endswith(","):  # it shows thousands
        return ""
    literals = (text for text in _LITERALS_IN_FORMAT.findall(number_format) if text[0] in '"\\')
    text = "".join(literal[1:].removesuffix('"') for literal in literals).strip()
    unit = units.parse(text)
    return text if unit and unit.dimensions else ""


class _Styles:
    """The styles that change what a cell says, by their numbers."""

    def __init__(self, book: Any) -> None:
        from openpyxl.styles.numbers import BUILTIN_FORMATS, BUILTIN_FORMATS_MAX_SIZE

        own_formats = dict(enumerate(book._number_formats, start=BUILTIN_FORMATS_MAX_SIZE))
        formats = BUILTIN_FORMATS | own_formats
        self.percent = set()
        self.units = {}
        self.struck_through = set()
        for number, style in enumerate(paced(book._cell_styles)):
            number_format = (formats.get(style.numFmtId) or "").partition(";")[0]
            if "%" in _LITERALS_IN_FORMAT.sub("", number_format):
                self.percent.add(number)
            elif unit := _unit_in(number_format):
                self.units[number] = unit
            if style.fontId < len(book._fonts) and book._fonts[style.fontId].strike:
                self.struck_through.add(number)


class _SheetReader:
    """Reads a workbook's sheets, and keeps count of their cells."""

    def __init__(self, file_name: str, styles: _Styles, zero_is_no_value: bool) -> None:
        self._file_name = file_name
        self._styles = styles
        self._zero_is_no_value = zero_is_no_value
        self._cell_count = 0

    def read(self, source: Any) -> Sheet:
        sheet = Sheet(source.title.strip())
        damaged = f"{self._file_name}: the sheet {quoted(source.title)} is damaged."
        with _refusing_damage(damaged):
            parser = _parser_of(source)
        for number, cells in _parsed_rows(parser, damaged):
            checkpoint()
            if number <= len(sheet.rows):
                raise InputError(f"{damaged} Its row {number} is out of order.")
            cells = [
                cell for cell in paced(cells) if cell["value"] is not None or "formula" in cell
            ]
            width = max((cell["column"] for cell in paced(cells)), default=0)
            self._count(width + number - len(sheet.rows))  # an empty row counts too
            sheet.rows += [()] * (number - 1 - len(sheet.rows))
            sheet.rows.append(self._row(cells, width))
            is_hidden = parser.row_dimensions.pop(str(number), {}).get("hidden") in ("1", "true")
            if is_hidden or any(map(self._is_struck_through, paced(cells))):
                sheet.hidden_rows.add(number)
        for merged in paced(parser.merged_cells.mergeCell if parser.merged_cells else ()):
            self._fill(sheet, merged)
        return sheet

    def _count(self, cells: int) -> None:
        self._cell_count += cells
        if self._cell_count > MAX_CELLS:
            raise InputError(f"{self._file_name}: it has more than {MAX_CELLS:,} cells.")

    def _row(self, cells: list[dict[str, Any]], width: int) -> list[Any]:
        row: list[Any] = [None] * width
        for cell in paced(cells):
            row[cell["column"] - 1] = self._shown(cell)
        return row

    def _shown(self, cell: dict[str, Any]) -> Any:
        value = cell["value"]
        if "formula" in cell:
            is_missing = value is None and cell["data_type"] != "str"  # which is an empty text
            if is_missing or (self._zero_is_no_value and value == 0):
                return NoValue(f"={cell['formula']}")
        if cell["data_type"] == "e" and value:
            return NoValue(value)
        if type(value) not in (int, float) or abs(value) > 1e300:
            return value
        if cell["style_id"] in self._styles.percent:
            return Percentage(value)
        if unit := self._styles.units.get(cell["style_id"]):
            return ShownWithUnit.of(value, unit)
        return value

    def _is_struck_through(self, cell: dict[str, Any]) -> bool:
        return cell["style_id"] in self._styles.struck_through

    def _fill(self, sheet: Sheet, merged: Any) -> None:
        """Give every cell of a merged range the value of its first, in the rows that have content."""
        first_row = sheet.rows[merged.min_row - 1] if merged.min_row <= len(sheet.rows) else ()
        value = first_row[merged.min_col - 1] if merged.min_col <= len(first_row) else None
        if value is None:
            return
        width = merged.max_col - merged.min_col + 1
        for number in paced(range(merged.min_row, min(merged.max_row, len(sheet.rows)) + 1)):
            self._count(width)
            row = sheet.rows[number - 1]
            if isinstance(row, list) and _has_content(row):
                row += [None] * (merged.max_col - len(row))
                row[merged.min_col - 1 : merged.max_col] = [value] * width
                if number > merged.min_row or width > 1:
                    sheet.merged_rows.add(number)


def _parser_of(source: Any) -> Any:
    """Return openpyxl's own parser for a sheet, which also tells formulas and merged cells.

    Its public reader that streams gives neither, and the other holds a whole workbook as objects.
    """
    from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

    class Parser(WorkSheetParser):
        def parse_cell(self, element: Any) -> dict[str, Any]:
            cell: dict[str, Any] = super().parse_cell(element)
            if (formula := element.find(FORMULA_TAG)) is not None:
                cell["formula"] = formula.text or ""
            return cell

    book = source.parent
    return Parser(
        source._get_source(),
        source._shared_strings,
        data_only=True,
        epoch=book.epoch,
        date_formats=book._date_formats,
        timedelta_formats=book._timedelta_formats,
    )


def _parsed_rows(parser: Any, damaged: str) -> Iterator[tuple[int, list[dict[str, Any]]]]:
    with _refusing_damage(damaged):
        yield from parser.parse()


@contextmanager
def _refusing_damage(message: str) -> Iterator[None]:
    """Turn what openpyxl raises on a damaged file into a refusal. Wrap nothing else in this."""
    try:
        yield
    except (CancelledError, MemoryError):
        raise
    except Exception:  # openpyxl has no error of its own: it raises whatever its parsers do
        raise InputError(f"{message} Open it, and save it again as .xlsx.") from None


class _PacedStream(io.BytesIO):
    """Gives checkpoints inside openpyxl, which reads all of a workbook's text in one call."""

    def read(self, size: int | None = -1, /) -> bytes:
        checkpoint()
        return super().read(size)

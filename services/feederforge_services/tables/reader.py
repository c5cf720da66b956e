"""Reads the tables of one request, and accounts for all that their files hold.

Whatever in a file could change the answer is used, or named. So every table is read through a
TableReader, whose findings go into the response.
"""

import re
from collections.abc import Container, Iterator, Sequence
from contextlib import contextmanager
from pathlib import PurePosixPath

from feederforge.v1.files_pb2 import ColumnHeader, File, TableOptions
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.errors import InputError, findings, listed, quoted
from feederforge_services.tables import columns, csv_files, encodings, sheets
from feederforge_services.tables.archives import is_archive
from feederforge_services.tables.headers import OPTION, HeaderMatcher
from feederforge_services.tables.schema import Schema, key
from feederforge_services.tables.sheets import Cells
from feederforge_services.tables.table import HEADERS_SHOWN, Table
from feederforge_services.tables.workbooks import Rows, Sheet, workbook

DOS_END_OF_FILE = "\x1a"

_WORD_BEYOND_ASCII = re.compile(r"\w{0,20}[^\x00-\x7f][^\s,;|\"]{0,20}")
_BEYOND_ASCII = re.compile(r"[^\x00-\x7f]")


def stem(file: File) -> str:
    """Return a file's name in lower case, without its folder and its suffix."""
    return PurePosixPath(file.name.replace("\\", "/")).stem.strip().lower()


class TableReader:
    """Reads tables under a request's options, and keeps what is to be said about them."""

    def __init__(self, options: TableOptions) -> None:
        if options.encoding:
            encodings.refuse_unknown(options.encoding)
        self._options = options
        self._tables: list[Table] = []
        self._notes: list[Finding] = []
        self._matchers: list[HeaderMatcher] = []
        self._assumed_encodings: dict[str, Finding] = {}  # by file name
        self._books: list[tuple[File, list[Sheet]]] = []

    def text(self, file: File) -> str:
        """Return a file's text, and note the doubt if its code page had to be assumed."""
        text, assumed = encodings.decode(file, self._options.encoding)
        if assumed and (first := _BEYOND_ASCII.search(text)):
            word = _WORD_BEYOND_ASCII.search(text, max(first.start() - 20, 0))
            message = (
                f"{file.name}: it is not Unicode, and is read as {assumed}, which gives "
                f"{quoted(word[0] if word else first[0])}. If that is wrong, set "
                "`table_options.encoding`."
            )
            finding = Finding(code="assumed_encoding", message=message, ids=[file.name])
            self._assumed_encodings[file.name] = finding
        return text

    def sheets(self, file: File) -> list[Sheet]:
        """Return a workbook's sheets that are not empty. Those that are never read are named."""
        for known, book in self._books:
            if known == file:
                return book
        self._books.append((file, [sheet for sheet in workbook(file) if not sheet.is_empty()]))
        return self._books[-1][1]

    def count_as_read(self, file: File) -> None:
        """Leave it to another reader to account for a workbook's sheets."""
        for sheet in self.sheets(file):
            sheet.was_read = True

    def pass_over(self, files: Sequence[File]) -> None:
        """Name files that hold none of the request's tables."""
        if names := [file.name for file in files]:
            short = [name.rpartition("/")[2] for name in names]
            message = f"No table is read from {listed(short, HEADERS_SHOWN)}."
            self._notes.append(Finding(code="ignored_files", message=message, ids=names))

    def table(self, file: File, schema: Schema, reserved: Container[str] = ()) -> Table:
        """Return a CSV file's table, or a workbook's sheet with this table's name or headers."""
        if not is_archive(file):
            return self._csv_table(file, self._matcher(schema, reserved))
        sheet = self._titled_sheet(file, schema) or self._likeliest_sheet(file, schema)
        return self.sheet_table(file, sheet, schema, reserved)

    def optional_sheet(self, file: File, schema: Schema) -> Table | None:
        """Return a workbook's table, if a sheet is named for it."""
        sheet = self._titled_sheet(file, schema)
        return self.sheet_table(file, sheet, schema) if sheet else None

    def unread_sheets(self, file: File, schema: Schema) -> list[tuple[Sheet, set[str]]]:
        """Return the sheets that are not read yet, each with the columns that it would give."""
        matcher = HeaderMatcher(schema, self._options.columns)
        unread = (sheet for sheet in self.sheets(file) if not sheet.was_read)
        return [(sheet, sheets.find_header(sheet.rows, matcher).columns) for sheet in unread]

    def sheet_table(
        self, file: File, sheet: Sheet, schema: Schema, reserved: Container[str] = ()
    ) -> Table:
        """Return the table on this sheet."""
        sheet.was_read = True
        where = f"{file.name}, sheet {sheet.title}"
        table = self._table(where, sheet.rows, self._matcher(schema, reserved), is_csv=False)
        table.points_may_group = True  # a number that Excel left as text is in another's style
        if sheet.title.lower() != schema.name and len(self.sheets(file)) > 1:
            message = f"{file.name}: read the sheet {quoted(sheet.title)} as {schema.name}."
            self._notes.append(Finding(code="sheets_taken", message=message, ids=[sheet.title]))
        for code, remark, numbers in (
            ("merged_cells", "each row of a merged cell has its whole value", sheet.merged_rows),
            ("hidden_rows", "hidden or struck-through rows count too", sheet.hidden_rows),
        ):
            if rows := sorted(numbers.intersection(table.rows)):
                message = f"{where}: {remark}, as in row {rows[0]}."
                self._notes.append(Finding(code=code, message=message, ids=map(str, rows)))
        return table

    def features_table(self, where: str, cells: Cells, schema: Schema) -> Table:
        """Return the properties of a map's features as a table."""
        self._tables.append(columns.table_of(where, cells, self._matcher(schema), "feature"))
        return self._tables[-1]

    @contextmanager
    def explaining_errors(self) -> Iterator[None]:
        """Add to a refusal which code pages were assumed, since a wrong one may be its cause."""
        try:
            yield
        except InputError as error:
            if self._assumed_encodings and not str(error).isascii():
                doubts = (finding.message for finding in self._assumed_encodings.values())
                error.args = ("\n".join([str(error), *doubts]),)
            raise

    def findings(self) -> list[Finding]:
        """Return what was assumed, and all that was not read. Call it when reading is done."""
        found = [*self._assumed_encodings.values()]
        for table in self._tables:
            found += columns.findings_about(table)
        found += self._notes
        for file, book in self._books:
            if titles := [sheet.title for sheet in book if not sheet.was_read]:
                message = f"{file.name}: no table is read from {listed(titles, HEADERS_SHOWN)}."
                found.append(Finding(code="ignored_sheets", message=message, ids=titles))
        used = [choice for matcher in self._matchers for choice in matcher.used_choices]
        return found + findings(
            "unused_column_header",
            f"{OPTION}: no table has both the column and the header of {{ids}}.",
            (_spelt(choice) for choice in self._options.columns if choice not in used),
        )

    def _matcher(self, schema: Schema, reserved: Container[str] = ()) -> HeaderMatcher:
        self._matchers.append(HeaderMatcher(schema, self._options.columns, reserved))
        return self._matchers[-1]

    def _titled_sheet(self, file: File, schema: Schema) -> Sheet | None:
        """Return the sheet with the table's name, or one with another of its names and its columns."""
        for sheet in self.sheets(file):
            if sheet.title.lower() == schema.name:
                return sheet
        titled = [
            sheet
            for sheet, found in self.unread_sheets(file, schema)
            if key(sheet.title) in schema.title_keys and found >= set(schema.needs)
        ]
        return _only_sheet(file, schema, titled) if titled else None

    def _likeliest_sheet(self, file: File, schema: Schema) -> Sheet:
        """Return the sheet that has the table's columns, or else the most of them."""
        candidates = self.unread_sheets(file, schema)
        needs = set(schema.needs)
        if whole := [sheet for sheet, found in candidates if found >= needs]:
            return _only_sheet(file, schema, whole) if schema.must_be_alone else whole[0]
        for sheet, found in candidates:
            if found and key(sheet.title) in schema.title_keys:
                return sheet  # so that the error names the columns that it lacks
        best = max(candidates, key=lambda each: len(each[1] & needs), default=None)
        if best and (len(self.sheets(file)) == 1 or len(best[1] & needs) > len(needs) / 2):
            return best[0]
        titles = listed([sheet.title for sheet in self.sheets(file)], HEADERS_SHOWN)
        raise InputError(
            f"{file.name}: no sheet is called {schema.name}, or has the columns "
            f"{', '.join(schema.needs)}. Its sheets are {titles or 'empty'}."
        )

    def _csv_table(self, file: File, matcher: HeaderMatcher) -> Table:
        text = self.text(file).rstrip(DOS_END_OF_FILE)
        separator = sheets.find_separator(file.name, text, matcher)
        rows: Rows = list(csv_files.split(file.name, text, separator))
        table = self._table(file.name, rows, matcher, is_csv=True)
        table.points_may_group = separator == ";"
        if sheets.ends_within_a_row(text, rows, table.rows):
            table.fail(-1, "the file ends in the middle of this row. It looks truncated.")
        return table

    def _table(self, where: str, rows: Rows, matcher: HeaderMatcher, is_csv: bool) -> Table:
        cells = sheets.cells_of(where, rows, matcher, is_csv)
        table = columns.table_of(where, cells, matcher)
        table.may_use_decimal_comma = True
        self._tables.append(table)
        if cells.title:
            message = f"{where}: the text above the header is not read: {listed(cells.title)}."
            self._notes.append(Finding(code="ignored_title", message=message, ids=cells.title))
        return table


def _only_sheet(file: File, schema: Schema, candidates: list[Sheet]) -> Sheet:
    if len(candidates) > 1:
        raise InputError(
            f"{file.name}: several sheets look like {schema.name}: "
            f'{listed([sheet.title for sheet in candidates])}. Name one "{schema.name}".'
        )
    return candidates[0]


def _spelt(choice: ColumnHeader) -> str:
    return f"{choice.name}={choice.header}"

"""Finds the table in a CSV file's text or in a sheet's rows, as people save them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice, pairwise, zip_longest
from typing import Any, NamedTuple

from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import InputError, listed, quoted
from feederforge_services.base.pacing import paced
from feederforge_services.tables import csv_files, units
from feederforge_services.tables.headers import HARMLESS_REMARKS, OPTION, HeaderMatcher
from feederforge_services.tables.schema import key
from feederforge_services.tables.table import HEADERS_SHOWN, cell_text
from feederforge_services.tables.workbooks import Rows

HEADER_WITHIN_ROWS = 50
MAX_TABLE_CELLS = 130_000_000  # as many as the largest request can hold, each with its separator
TOTALS = ("total", "totals", "grand total", "sum", "summe", "gesamt", "合计", "总计")
# Over a group of columns, these say no more than the columns' own headers.
PLAIN_GROUPS = (
    *("bus", "node", "nodes", "branch", "line", "load", "loads", "demand", "power", "impedance"),
    *("data", "parameters", "coordinates", "location", "position", "limits", "reliability"),
    *("节点", "支路", "负荷", "功率", "阻抗", "参数", "线路参数", "坐标"),
)


class HeaderRow(NamedTuple):
    """The row that is likeliest to be the header, and the columns that it gives."""

    position: int
    columns: set[str]


class Cells(NamedTuple):
    """A table as it stands in the file."""

    headers: list[str]
    columns: list[Sequence[Any]]  # the cells under each header
    rows: Sequence[int]  # their numbers in the file
    title: Sequence[str] = ()  # the text above the header
    header_row: int = 1  # its number in the file


def find_header(rows: Iterable[Sequence[Any]], matcher: HeaderMatcher) -> HeaderRow:
    """Return the first of the rows near the top that gives the most columns."""
    best = HeaderRow(position=0, columns=set())
    for position, row in enumerate(islice(rows, HEADER_WITHIN_ROWS)):
        texts = _header_texts(row)
        columns = matcher.columns_in(texts)
        if len(columns) > len(best.columns) and None in map(_unit_in, texts):
            best = HeaderRow(position, columns)
    return best


def find_separator(name: str, text: str, matcher: HeaderMatcher) -> str:
    """Return the separator under which a CSV file's header gives the most columns."""

    def merit(separator: str) -> tuple[int, int, int]:
        header = find_header(csv_files.split(name, text, separator), matcher)
        first_row = next(csv_files.split(name, text, separator), ())
        return len(header.columns), -header.position, 0 if header.columns else len(first_row)

    return max(csv_files.SEPARATORS, key=merit)


def cells_of(where: str, rows: Rows, matcher: HeaderMatcher, is_csv: bool) -> Cells:
    """Return the table under the header. Groups may stand above it, and units below."""
    position, columns = find_header(rows, matcher)
    if not columns:
        first_row = next((row for row in map(_header_texts, rows) if any(row)), [])
        raise InputError(
            f"{where}: no header row was found. It needs {', '.join(matcher.schema.needs)}, and "
            f"its first row has {listed(first_row, HEADERS_SHOWN) or 'nothing'}. Rename them, or "
            f"say what they hold with {OPTION}."
        )
    headers = _header_texts(rows[position])
    above = rows[:position]
    if above and not is_csv and (grouped := _with_groups(headers, above[-1], matcher)):
        headers = grouped
        above = above[:-1]
    body = _body(where, rows, position, is_csv)
    if body and (with_units := _with_units(headers, next(iter(body.values())), matcher)):
        headers = with_units
        del body[next(iter(body))]
    _refuse_totals(where, body)

    title = dict.fromkeys(text for row in above for text in _header_texts(row) if text)
    cells = _by_column(where, headers, body)
    unread_title = [text for text in title if text not in headers]
    return cells._replace(title=unread_title, header_row=position + 1)


def _by_column(where: str, headers: list[str], body: dict[int, Sequence[Any]]) -> Cells:
    """Return the columns that have a header or any content."""
    header_at = {at: header for at, header in enumerate(paced(headers)) if header}
    if len(header_at) < max(map(len, paced(body.values())), default=0):
        for row in body.values():
            for at, cell in enumerate(paced(row)):
                if at not in header_at and cell_text(cell):
                    header_at[at] = f"without a header, number {at + 1}"
    refuse_too_many_cells(where, len(header_at) * len(body))
    positions = sorted(header_at)
    columns: list[Sequence[Any]] = [
        [row[at] if at < len(row) else None for row in paced(body.values())]
        for at in paced(positions)
    ]
    return Cells([header_at[at] for at in positions], columns, list(body))


def refuse_too_many_cells(where: str, count: int) -> None:
    """Refuse a table that is small in its file only because most of its cells are empty."""
    if count > MAX_TABLE_CELLS:
        raise InputError(f"{where}: its rows times its columns are over {MAX_TABLE_CELLS:,} cells.")


def ends_within_a_row(text: str, rows: Rows, numbers: Sequence[int]) -> bool:
    """Return whether a CSV file has no last line break, and only its last row is short."""
    if text.endswith(("\n", "\r")) or not numbers:
        return False
    if not any(rows[-1]) or len(rows[-1]) >= len(rows[-2]):
        return False
    width = max(map(len, rows))
    return all(len(rows[number - 1]) == width for number in paced(numbers[:-1]))


def _header_texts(row: Sequence[Any]) -> list[str]:
    return [cell_text(cell).lstrip("\ufeff") for cell in paced(row)]


def _with_groups(
    headers: list[str], row: Sequence[Any], matcher: HeaderMatcher
) -> list[str] | None:
    """Return the headers with the merged cells above them, or None if the row has no such groups.

    "P (kW)" under "Generation" is not the load. A header stays plain only if it is a column's own
    name, or if its group says nothing new.
    """
    groups = [*_header_texts(row), *[""] * len(headers)][: len(headers)]
    spans_columns = any(group and group == after for group, after in paced(pairwise(groups)))
    spans_rows = any(
        group and group == header for group, header in zip(groups, headers, strict=True)
    )
    is_title = len({group for group, header in zip(groups, headers, strict=True) if header}) == 1
    if is_title or not (spans_columns or spans_rows):
        return None
    counts = Counter(headers)
    joined = []
    for group, header in paced(zip(groups, headers, strict=True)):
        is_clear = header.lower() in matcher.schema.by_name or key(group) in PLAIN_GROUPS
        is_plain = group in ("", header) or not header or (is_clear and counts[header] == 1)
        joined.append(header if is_plain else f"{group} {header}")
    return joined


def _with_units(headers: list[str], row: Sequence[Any], matcher: HeaderMatcher) -> list[str] | None:
    """Return the headers with the units under them, or None if the row is not one of units."""
    joined = []
    gives_a_unit = False
    for header, text in paced(zip_longest(headers, _header_texts(row), fillvalue="")):
        unit = "" if text == header else _unit_in(text)  # the header's cell may be merged
        if unit is None:
            return None
        if not unit:
            joined.append(header)
        else:
            joined.append(f"{header} ({unit})")
            names = matcher.columns_in([header, joined[-1]])
            if any(not matcher.schema.by_name[name].unit for name in names):
                return None  # it is an id, such as "A"
            gives_a_unit |= bool(names)
    return joined if gives_a_unit else None


def _unit_in(text: str) -> str | None:
    """Return the unit in a cell of a row of units, which may be none, or None for any other cell."""
    unit = text[1:-1].strip() if text.startswith(("(", "[")) else text
    if unit in ("", "-") or ("/" in unit and key(unit) in filter(None, HARMLESS_REMARKS)):
        return ""
    return unit if units.parse(unit) else None


def _body(where: str, rows: Rows, header_position: int, is_csv: bool) -> dict[int, Sequence[Any]]:
    """Return the rows under the header by number, without empty rows and repeated headers."""
    header = tuple(rows[header_position])
    body = {}
    for number, row in enumerate(rows[header_position + 1 :], start=header_position + 2):
        checkpoint()
        if not any(map(cell_text, row)) or tuple(row) == header:
            continue
        if not any(map(cell_text, row[len(header) :])):
            row = row[: len(header)]
        elif is_csv:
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

"""Gives a table's cells the names and units of its schema, and says how it did."""

from collections.abc import Sequence
from typing import Any

from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.errors import InputError, listed, quoted
from feederforge_services.base.pacing import paced
from feederforge_services.tables.cells import NoValue
from feederforge_services.tables.headers import OPTION, Certainty, HeaderMatcher, Match
from feederforge_services.tables.sheets import Cells
from feederforge_services.tables.table import HEADERS_SHOWN, Headers, Table, cell_text


def table_of(where: str, cells: Cells, matcher: HeaderMatcher, row_word: str = "row") -> Table:
    """Return the cells as a table whose columns have the schema's names. It gathers its faults."""
    headers = Headers(found=cells.headers)
    columns = {}
    taken: set[int] = set()
    for name, matches in matcher.matches(where, cells.headers).items():
        matches = {
            at: match for at, match in matches.items() if _may_be(match, cells.columns[at], matcher)
        }
        if matches:
            position = _only_one(where, name, list(matches), cells)
            columns[name] = cells.columns[position]
            headers.matches[name] = matches[position]
            taken |= matches.keys()

    for position, header in enumerate(paced(cells.headers)):
        if position in taken:
            continue
        column = cells.columns[position]
        if headers.unread.setdefault(header, column) != column and header in matcher.reserved:
            raise InputError(f"{where}: the column {quoted(header)} appears twice.")
        for name, reason in matcher.doubts(header):
            if name not in columns:
                headers.doubts.setdefault(name, f"{quoted(header)} may be {name}, but {reason}.")

    table = Table(where, columns, cells.rows, row_word, faults=[], headers=headers)
    for name in columns:
        table.refuse_cells_without_value(name)
    table.finish()
    return table


def _may_be(match: Match, cells: Sequence[Any], matcher: HeaderMatcher) -> bool:
    """Return whether cells fit their header. "Teams" is not a count of crews if it holds names."""
    is_by_synonym = match.certainty <= Certainty.SYNONYM and not match.unit
    if not is_by_synonym or not match.column.unit or match.column.name in matcher.schema.needs:
        return True
    texts = (cell_text(cell) for cell in paced(cells) if not isinstance(cell, NoValue))
    filled = [text for text in texts if text]
    return not filled or any(text.rstrip("% ")[-1:].isdecimal() for text in paced(filled))


def _has_content(cells: Sequence[Any]) -> bool:
    return any(map(cell_text, paced(cells)))


def _only_one(where: str, name: str, positions: list[int], cells: Cells) -> int:
    """Return which of a column's headers to read. Others must be empty, or the very same."""
    filled = [at for at in positions if _has_content(cells.columns[at])] or positions[:1]
    first, *others = filled
    for other in others:
        header, other_header = cells.headers[first], cells.headers[other]
        if header.lower() != other_header.lower():
            raise InputError(
                f"{where}: both {quoted(header)} and {quoted(other_header)} may be {name}. "
                f"Rename one, or say which with {OPTION}."
            )
        if cells.columns[other] != cells.columns[first]:
            raise InputError(f"{where}: the column {quoted(header)} appears twice.")
    return first


def findings_about(table: Table) -> list[Finding]:
    """Say how a table's headers were taken, and which were not read. Call it after reading."""
    headers = table.headers
    in_use = [match for name, match in headers.matches.items() if name in table.read]
    findings = []
    if renamed := [match for match in in_use if match.is_renamed]:
        message = f"{table.where}: read {'; '.join(map(_how_taken, renamed))}."
        ids = [match.header for match in renamed]
        findings.append(Finding(code="columns_taken", message=message, ids=ids))

    used = {match.header for match in paced(in_use)}
    unasked = [match.header for match in headers.matches.values() if match.header not in used]
    if unread := list(dict.fromkeys([*headers.unread, *unasked])):
        subject = "columns {} are" if len(unread) > 1 else "column {} is"
        sentences = [
            f"{table.where}: the {subject.format(listed(unread, HEADERS_SHOWN))} not read."
        ]
        sentences += [doubt for name, doubt in headers.doubts.items() if name in table.read]
        if headers.unread:
            sentences.append(f"To use one, rename it or say what it holds with {OPTION}.")
        findings.append(Finding(code="ignored_columns", message=" ".join(sentences), ids=unread))
    return findings


def _how_taken(match: Match) -> str:
    """Say which column a header is, and in what unit."""
    taken = f"{quoted(match.header)} as {match.column.name}"
    if match.factor != 1:
        return f"{taken}, times {match.factor:g}"
    if match.unit or match.column.unit in ("", "1"):
        return taken
    return f"{taken}, in {match.column.unit}"

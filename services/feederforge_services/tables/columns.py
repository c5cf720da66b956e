"""Gives a table's cells the names and units of its schema, and says how it did."""

from collections.abc import Sequence
from typing import Any

from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.errors import InputError, listed, quoted
from feederforge_services.base.pacing import paced
from feederforge_services.tables.headers import OPTION, Certainty, HeaderMatcher, Match
from feederforge_services.tables.sheets import Cells
from feederforge_services.tables.table import HEADERS_SHOWN, Headers, Table, cell_text

PERCENT_WORTH = {"%": 100.0, "pu": 1.0}  # what 100 % is in a column of this unit


def table_of(where: str, cells: Cells, matcher: HeaderMatcher, row_word: str = "row") -> Table:
    """Return the cells as a table whose columns have the schema's names. It gathers its faults."""
    headers = Headers(found=[header for header in cells.headers if header])
    columns = {}
    taken: set[int] = set()
    for name, matches in matcher.matches(where, cells.headers).items():
        position = _only_one(where, name, list(matches), cells)
        match = matches[position]
        columns[name] = cells.columns[position]
        taken |= matches.keys()
        headers.factors[name] = match.factor
        if match.column.unit in PERCENT_WORTH:
            headers.percent_worth[name] = PERCENT_WORTH[match.column.unit]
        if match.certainty == Certainty.CHOSEN:
            headers.chosen.add(name)
        if _is_renamed(match):
            headers.renamed[name] = cells.headers[position]
            headers.units[name] = _conversion(match)

    for position, header in enumerate(paced(cells.headers)):
        column = cells.columns[position]
        if position in taken or not (header or _has_content(column)):
            continue
        if header in headers.unread and header in matcher.reserved:
            if headers.unread[header] != column:
                raise InputError(f"{where}: the column {quoted(header)} appears twice.")
        elif not header or header in headers.unread:
            header = f"{header or 'without a header'}, number {position + 1}"
        headers.unread[header] = column
        for name, reason in matcher.doubts(header):
            if name not in columns:
                headers.doubts.setdefault(name, f"{quoted(header)} may be {name}, but {reason}.")

    table = Table(where, columns, cells.rows, row_word, faults=[], headers=headers)
    for name in columns:
        table.refuse_cells_without_value(name)
    table.finish()
    return table


def _is_renamed(match: Match) -> bool:
    return match.factor != 1 or match.certainty not in (
        Certainty.OWN_NAME,
        Certainty.RELEASED_SPELLING,
    )


def _conversion(match: Match) -> str:
    """Say in what unit a column is taken, if its name does not."""
    if match.factor != 1:
        return f", times {match.factor:g}"
    if match.unit or match.column.unit in ("", "1", "pu"):
        return ""
    return f", in {match.column.unit}"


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
    findings = []
    renamed = {name: header for name, header in headers.renamed.items() if name in table.read}
    if renamed:
        how = (
            f"{quoted(header)} as {name}{headers.units[name]}" for name, header in renamed.items()
        )
        message = f"{table.where}: read {'; '.join(how)}."
        findings.append(Finding(code="columns_taken", message=message, ids=renamed.values()))

    in_use = {headers.renamed.get(name, name).lower() for name in table.columns.keys() & table.read}
    unasked = [headers.renamed.get(name, name) for name in table.columns if name not in table.read]
    unread = [*headers.unread, *(header for header in unasked if header.lower() not in in_use)]
    if unread:
        subject = "columns {} are" if len(unread) > 1 else "column {} is"
        sentences = [
            f"{table.where}: the {subject.format(listed(unread, HEADERS_SHOWN))} not read.",
            *(doubt for name, doubt in headers.doubts.items() if name in table.read),
            f"To use one, rename it or say what it holds with {OPTION}.",
        ]
        findings.append(Finding(code="ignored_columns", message=" ".join(sentences), ids=unread))
    return findings

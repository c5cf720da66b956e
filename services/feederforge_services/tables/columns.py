"""Gives a table's cells the names and units of its schema, and says how it did."""

import math
import re
from collections.abc import Sequence
from typing import Any

from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.errors import InputError, listed, quoted
from feederforge_services.base.pacing import paced
from feederforge_services.tables import number_text
from feederforge_services.tables.cells import NoValue
from feederforge_services.tables.headers import OPTION, Certainty, HeaderMatcher, Headers, Match
from feederforge_services.tables.json_text import as_number
from feederforge_services.tables.sheets import Cells
from feederforge_services.tables.table import HEADERS_SHOWN, Table, cell_text

SAME_WITHIN = 0.01  # two columns in different units give the same figures, but for rounding

_LIKE_A_NUMBER = re.compile(r"[+-]?[\d.,' \u00a0]*\d([eE][+-]?\d+)? ?%?")


def table_of(where: str, cells: Cells, matcher: HeaderMatcher, row_word: str = "row") -> Table:
    """Return the cells as a table whose columns have the schema's names. It gathers its faults."""
    headers = Headers(found=cells.headers, row=cells.header_row)
    columns = {}
    taken: set[int] = set()
    for name, matches in matcher.matches(where, cells.headers).items():
        for position, match in list(matches.items()):
            if _lacks_numbers(match, cells.columns[position], matcher):
                headers.doubts[name] = f"{quoted(match.header)} may be {name}, but has no numbers."
                del matches[position]
        if matches:
            position = _only_one(where, matches, cells)
            columns[name] = cells.columns[position]
            headers.matches[name] = matches[position]
            taken |= {at for at in matches if cells.columns[at] == columns[name]}

    results = set(matcher.schema.results)
    is_own_output = len(results - set(cells.headers)) <= 1  # a field that is unset is left out
    for position, header in enumerate(paced(cells.headers)):
        if position in taken or (is_own_output and header in results):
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


def _lacks_numbers(match: Match, cells: Sequence[Any], matcher: HeaderMatcher) -> bool:
    """Return whether an optional column's synonym is over text, as "Teams" may be over names."""
    is_optional = match.column.name not in matcher.schema.needs and not match.column.stands_for
    if match.certainty > Certainty.SYNONYM or not match.column.unit or not is_optional:
        return False
    filled = [cell for cell in paced(cells) if cell_text(cell)]
    return bool(filled) and all(map(_is_words, paced(filled)))


def _is_words(cell: Any) -> bool:
    is_text = isinstance(cell, str) and not isinstance(cell, NoValue)
    return is_text and not _LIKE_A_NUMBER.fullmatch(number_text.tidied(cell))


def _has_content(cells: Sequence[Any]) -> bool:
    return any(map(cell_text, paced(cells)))


def _only_one(where: str, matches: dict[int, Match], cells: Cells) -> int:
    """Return which of a column's headers to read. The others must be empty, or say the same."""
    first, *others = [at for at in matches if _has_content(cells.columns[at])] or [min(matches)]
    for other in others:
        pairs = paced(zip(cells.columns[first], cells.columns[other], strict=True))
        if all(_say_the_same(a, matches[first], b, matches[other]) for a, b in pairs):
            continue
        header, other_header = cells.headers[first], cells.headers[other]
        if header.lower() == other_header.lower():
            raise InputError(f"{where}: the column {quoted(header)} appears twice.")
        raise InputError(
            f"{where}: both {quoted(header)} and {quoted(other_header)} may be "
            f"{matches[first].column.name}. Rename one, or say which with {OPTION}."
        )
    return first


def _say_the_same(cell: Any, match: Match, other_cell: Any, other_match: Match) -> bool:
    if match.factor == other_match.factor or not (cell_text(cell) or cell_text(other_cell)):
        return cell_text(cell) == cell_text(other_cell)
    values = as_number(cell) * match.factor, as_number(other_cell) * other_match.factor
    return math.isclose(*values, rel_tol=SAME_WITHIN)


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
    if match.unit or match.column.unit in ("", "1") or match.certainty == Certainty.LAST_RESORT:
        return taken
    return f"{taken}, in {match.column.unit}"

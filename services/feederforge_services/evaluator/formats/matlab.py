"""Runs the part of MATLAB that MATPOWER cases use: matrices, and statements that convert units."""

import ast
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import InputError, quoted
from feederforge_services.base.pacing import batches, paced
from feederforge_services.evaluator.formats.matlab_expressions import (
    NotUnderstoodError,
    Variables,
    parse,
    split_cells,
)

# Column names, in MATPOWER's order.
_COLUMN_NAMES = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS",
}
COLUMNS = {matrix: names.split() for matrix, names in _COLUMN_NAMES.items()}
FIELDS_READ = ("baseMVA", "dcline", *COLUMNS)  # others, such as costs and names, are passed over
CONSTANTS = {
    "pi": np.pi,
    "Inf": np.inf,
    "inf": np.inf,
    "NaN": np.nan,
    "nan": np.nan,
    "PQ": 1,
    "PV": 2,
    "REF": 3,
    "NONE": 4,
    **{name: number for names in COLUMNS.values() for number, name in enumerate(names, start=1)},
}
BEGINS_WITHIN_CHARACTERS = 2**20

_FIRST_STATEMENT = re.compile(r"(?m)^[^\S\n]*(function\b|mpc\.)")
_FUNCTION_LINE = re.compile(r"(?m)^[^\S\n]*function\s+(\w+)\s*=")
_CHANGES_NO_DATA = re.compile(
    r"function\b.*|define_constants|end|\[[\w\s,~]*\]\s*=\s*idx_\w+(\(\))?"
)
_STRING_OR_COMMENT = re.compile(r"""(?<![\w)\]])'[^']*'|"[^"]*"|[%#].*""")
_TOKEN = re.compile(r"[\[\]{};]|[^\[\]{};]+")
_PLAIN_MATRIX = re.compile(r"\[[^\[\]]*\]")


@dataclass
class Case:
    """The fields of `mpc`, and the line of each row of its matrices."""

    values: dict[str, Any] = field(default_factory=dict)
    lines: dict[str, list[int]] = field(default_factory=dict)


class _Piece(NamedTuple):
    """A statement's code up to a semicolon or the end of a line. In a matrix, that is a row."""

    line: int
    code: str


def is_case(text: str) -> bool:
    """Return whether a text begins like a MATPOWER case."""
    return bool(_FIRST_STATEMENT.search(text, 0, BEGINS_WITHIN_CHARACTERS))


def run(file_name: str, text: str) -> Case:
    """Return what a case file sets. A statement that is not understood is refused by line."""
    function_line = _FUNCTION_LINE.search(text, 0, BEGINS_WITHIN_CHARACTERS)
    interpreter = _Interpreter(file_name, struct=function_line[1] if function_line else "mpc")
    for pieces in _statements(file_name, text):
        statement = " ".join(piece.code for piece in paced(pieces)).strip()
        if statement == "return":
            break
        if _CHANGES_NO_DATA.fullmatch(statement):
            continue
        try:
            with np.errstate(all="ignore"):  # what is not finite is refused where it is used
                interpreter.run(statement, pieces)
        except NotUnderstoodError:
            raise InputError(
                f"{file_name}, line {pieces[0].line}: the statement {quoted(statement)} is not "
                "understood. Save the case with MATPOWER's savecase, which writes plain matrices."
            ) from None
    return interpreter.case


def _statements(file_name: str, text: str) -> Iterator[list[_Piece]]:
    """Yield each statement as its pieces."""
    pieces: list[_Piece] = []
    code = ""
    open_brackets = 0
    for line, token in _tokens(text):
        if token in ("[", "{"):
            open_brackets += 1
        elif token in ("]", "}"):
            open_brackets -= 1
        if token != ";":
            code += token
            continue
        checkpoint()
        if code.strip():
            pieces.append(_Piece(line, code))
        code = ""
        if open_brackets <= 0 and pieces:
            yield pieces
            pieces = []
    if pieces:
        raise InputError(
            f"{file_name}, line {pieces[0].line}: this matrix never ends. The file looks truncated."
        )


def _tokens(text: str) -> Iterator[tuple[int, str]]:
    """Yield brackets, semicolons and the code between them, each with its line's number.

    Comments are left out, and strings are emptied. The end of a line counts as a semicolon,
    unless "..." continues the line.
    """
    in_block_comment = False
    for number, line in enumerate(paced(text.splitlines()), start=1):
        if in_block_comment or line.strip() in ("%{", "%}"):
            in_block_comment = line.strip() != "%}"
            continue
        code = _STRING_OR_COMMENT.sub(lambda found: "" if found[0][0] in "%#" else "''", line)
        code, continued, _ = code.partition("...")
        for token in _TOKEN.finditer(code):
            yield number, token[0]
        yield number, " " if continued else ";"


class _Interpreter:
    """Runs assignments, one after another, into a case."""

    def __init__(self, file_name: str, struct: str) -> None:
        self.case = Case()
        self._file_name = file_name
        self._workspace = Variables(struct, fields=self.case.values, variables=dict(CONSTANTS))

    def run(self, statement: str, pieces: list[_Piece]) -> None:
        """Run one statement, or raise NotUnderstoodError."""
        workspace = self._workspace
        target, equals, value = (part.strip() for part in statement.partition("="))
        if not equals:
            raise NotUnderstoodError
        member = re.match(rf"{workspace.struct}\.(\w+)", target)
        if member and member[1] not in FIELDS_READ:
            return
        if member and member[0] == target and _PLAIN_MATRIX.fullmatch(value):
            self._read_matrix(member[1], pieces)
            return
        expression = parse(value)
        match parse(target):
            case ast.Name(id=name) if name != workspace.struct:
                workspace.variables[name] = workspace.value(expression)
            case ast.Attribute(attr="baseMVA") if member:
                workspace.fields["baseMVA"] = workspace.number(expression)
            case ast.Call(func=ast.Attribute(attr=matrix), args=[rows, columns]) if member:
                workspace.assign(matrix, rows, columns, workspace.value(expression))
            case _:
                raise NotUnderstoodError

    def _read_matrix(self, name: str, pieces: list[_Piece]) -> None:
        rows: list[list[float]] = []
        lines = []
        for line, code in pieces:
            cells = split_cells(code.rpartition("[")[2].partition("]")[0])
            if not cells:
                continue
            if rows and len(cells) != len(rows[0]):
                raise InputError(
                    f"{self._file_name}, line {line}: this row of {name} has {len(cells)} values, "
                    f"and the first has {len(rows[0])}."
                )
            rows.append([self._number(cell, line) for cell in paced(cells)])
            lines.append(line)
        self.case.values[name] = np.vstack([*map(np.array, batches(rows))] or [np.empty((0, 0))])
        self.case.lines[name] = lines

    def _number(self, cell: str, line: int) -> float:
        try:
            return float(cell)
        except ValueError:
            pass  # it may be an expression
        try:
            return self._workspace.number(parse(cell))
        except NotUnderstoodError:
            raise InputError(
                f"{self._file_name}, line {line}: {quoted(cell)} is not a number."
            ) from None

"""Runs the part of MATLAB that MATPOWER cases use: matrices, and statements that edit them."""

import ast
import re
from typing import Any

import numpy as np

from feederforge_services.base.errors import InputError, quoted
from feederforge_services.base.pacing import batches, paced
from feederforge_services.evaluator.formats.matlab_expressions import (
    LONGEST_EXPRESSION,
    MAX_VALUES,
    NotUnderstoodError,
    TooManyValuesError,
    Variables,
    parse,
    split_cells,
)
from feederforge_services.evaluator.formats.matlab_statements import (
    STRING,
    Piece,
    Statement,
    statements,
)
from feederforge_services.evaluator.formats.matpower_case import (
    INDEX_FUNCTIONS,
    NUMERIC_FIELDS,
    Case,
)

CONSTANTS = {
    "pi": np.pi,
    "Inf": np.inf,
    "inf": np.inf,
    "NaN": np.nan,
    "nan": np.nan,
    **{name: number for numbers in INDEX_FUNCTIONS.values() for name, number in numbers.items()},
}
VERSION_1_RESULTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")  # in place of a struct
BEGINS_WITHIN_CHARACTERS = 2**20

_FIRST_STATEMENT = re.compile(r"(?m)^[^\S\n]*(function\b|mpc\.)")
_FUNCTION = re.compile(r"function\b(?:([^=]*+)=)?")
_NAMES_COLUMNS = re.compile(r"\[([\w\s,~]*)\]\s*=\s*(idx_\w+)(\(\))?")
_TARGET = re.compile(r"(\w+)(?:\.(\w+))?")
_NAME = re.compile(r"[A-Za-z][\w.]*")
_PLAIN_MATRIX = re.compile(r"\[[^\[\]:]*\]")
_NOTHING = re.compile(r"\[[\s;]*\]|\{[\s;]*\}|''")
_STRING = re.compile(STRING)


def is_case(text: str) -> bool:
    """Return whether a text begins like a MATPOWER case."""
    return bool(_FIRST_STATEMENT.search(text, 0, BEGINS_WITHIN_CHARACTERS))


def run(file_name: str, text: str) -> Case:
    """Return what a case file sets. A statement that is not understood is refused by line."""
    interpreter = _Interpreter(file_name)
    is_in_function = False
    for statement in statements(file_name, text):
        function = _FUNCTION.match(statement.text)
        if statement.text == "return" or (function and is_in_function):
            break  # a second function runs only if it is called
        if function:
            interpreter.name_results(re.findall(r"\w+", function[1] or ""))
            is_in_function = True
            continue
        try:
            with np.errstate(all="ignore"):  # what is not finite is refused where it is used
                interpreter.run(statement)
        except NotUnderstoodError:
            raise InputError(
                f"{file_name}, line {statement.line}: the statement {quoted(statement.text)} is not "
                "understood. Save the case with MATPOWER's savecase, which writes plain matrices."
            ) from None
        except TooManyValuesError:
            raise InputError(
                f"{file_name}, line {statement.line}: the statements up to here work out more than "
                f"{MAX_VALUES:,} values. Save the case with MATPOWER's savecase, which writes plain "
                "matrices."
            ) from None
    return interpreter.case()


class _Interpreter:
    """Runs assignments, one after another. A struct's field is a variable, such as "mpc.bus"."""

    def __init__(self, file_name: str) -> None:
        self._file_name = file_name
        self._case = Case()
        self._workspace = Variables(dict(CONSTANTS))
        self._struct = "mpc"
        self._field_of_variable: dict[str, str] = {}  # only in version 1
        self._row_lines: dict[str, list[int]] = {}  # by variable

    def name_results(self, names: list[str]) -> None:
        """Take the variables that the file's function returns: a struct, or version 1's matrices."""
        if len(names) > VERSION_1_RESULTS.index("branch"):
            self._field_of_variable = dict(zip(names, VERSION_1_RESULTS, strict=False))
        elif names:
            self._struct = names[0]

    def case(self) -> Case:
        """Return the case as the statements have left it."""
        variable_of = {field: f"{self._struct}.{field}" for field in NUMERIC_FIELDS}
        variable_of |= {field: name for name, field in self._field_of_variable.items()}
        for field, variable in variable_of.items():
            if variable in self._row_lines:
                self._case.values[field] = np.atleast_2d(self._workspace.values[variable])
                self._case.row_lines[field] = self._row_lines[variable]
        return self._case

    def run(self, statement: Statement) -> None:
        """Run one statement, or raise NotUnderstoodError."""
        self._workspace.budget.begin_statement()
        if statement.text in ("define_constants", "end", "endfunction"):
            return
        if naming := _NAMES_COLUMNS.fullmatch(statement.text):
            self._name_columns(naming[1].replace(",", " ").split(), function=naming[2])
            return
        target, equals, value = (part.strip() for part in statement.text.partition("="))
        named = _TARGET.match(target)
        if not equals or not named:
            raise NotUnderstoodError
        variable = named[0]
        is_whole = variable == target
        if named[1] == self._struct:
            field = named[2]
            if not field:
                raise NotUnderstoodError
            self._case.field_lines.setdefault(field, statement.line)
            if field not in NUMERIC_FIELDS:
                self._set_other_field(field, value if is_whole else None)
                return
        if is_whole:
            self._set_variable(variable, value, statement)
        else:
            self._set_part(variable, parse(target), value, statement.line)

    def _name_columns(self, names: list[str], function: str) -> None:
        numbers = INDEX_FUNCTIONS.get(function, {}).values()
        self._workspace.values.update(zip(names, numbers, strict=False))

    def _set_other_field(self, field: str, whole_value: str | None) -> None:
        """Record a field that holds no numbers of the network. Only bus names are read of these."""
        case = self._case
        case.other_fields[field] = None
        if whole_value is not None and _NOTHING.fullmatch(whole_value):
            del case.other_fields[field]
        if field == "bus_name":
            strings = paced(_STRING.finditer(whole_value or ""))
            case.bus_names = [string[0][1:-1].replace("''", "'") for string in strings]

    def _set_variable(self, variable: str, value: str, statement: Statement) -> None:
        workspace = self._workspace
        if self._is_plain_matrix(value):
            matrix, lines = self._read_matrix(variable, statement.pieces)
            workspace.budget.make_room_for_data(matrix.size)
            workspace.store(variable, matrix)
        else:
            workspace.store(variable, workspace.value(parse(value)))
            lines = [statement.line] * len(np.atleast_2d(workspace.values[variable]))
        self._row_lines[variable] = lines

    def _is_plain_matrix(self, value: str) -> bool:
        """Return whether brackets hold single numbers, and no whole matrix as [mpc.bus; 3 1 0] does."""
        if not _PLAIN_MATRIX.fullmatch(value):
            return False
        if len(value) > LONGEST_EXPRESSION:
            return True  # it can be read in no other way
        values = self._workspace.values
        return all(np.size(values.get(name, 0)) == 1 for name in paced(_NAME.findall(value)))

    def _set_part(self, variable: str, target: ast.expr, value: str, line: int) -> None:
        """Run an assignment to some rows and columns, which may add rows or delete them."""
        workspace = self._workspace
        if variable not in self._row_lines:
            raise NotUnderstoodError
        lines = self._row_lines[variable]
        if _NOTHING.fullmatch(value):
            kept = workspace.delete_rows(target)
            self._row_lines[variable] = [lines[row] for row in paced(kept)]
        else:
            workspace.assign(target, workspace.value(parse(value)))
            lines += [line] * (len(workspace.values[variable]) - len(lines))

    def _read_matrix(self, variable: str, pieces: list[Piece]) -> tuple[Any, list[int]]:
        """Return a matrix that has one number in each cell, and the line of each of its rows."""
        rows: list[list[float]] = []
        lines = []
        for piece in paced(pieces):
            cells = split_cells(piece.code.rpartition("[")[2].partition("]")[0])
            if not cells:
                continue
            if rows and len(cells) != len(rows[0]):
                raise InputError(
                    f"{self._file_name}, line {piece.line}: this row of "
                    f"{variable.rpartition('.')[2]} has {len(cells)} values, and the first has "
                    f"{len(rows[0])}."
                )
            rows.append([self._number(cell, piece.line) for cell in paced(cells)])
            lines.append(piece.line)
        return np.vstack([*map(np.array, batches(rows))] or [np.empty((0, 0))]), lines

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

"""Runs the part of MATLAB that MATPOWER cases use: matrices, and arithmetic on their columns.

Expressions are parsed by Python's own parser and worked out node by node. Nothing is executed.
"""

import ast
import operator
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from feederforge_services.base.errors import InputError, quoted

# Column names, in MATPOWER's order.
COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN".split(),  # noqa: SIM905
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN".split(),  # noqa: SIM905
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS".split(),  # noqa: SIM905
}
_READ = ("baseMVA", "dcline", *COLUMNS)  # other fields, such as costs and names, are passed over
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_CONSTANTS |= {"PQ": 1, "PV": 2, "REF": 3, "NONE": 4}
_CONSTANTS |= {name: i + 1 for names in COLUMNS.values() for i, name in enumerate(names)}
_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    name: getattr(np, name)
    for name in ("sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "abs", "exp", "log")
}
# Elementwise .* and ./ are written @ and // for the parser.
_OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.MatMult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.truediv,
    ast.Pow: operator.pow,
}
_HARMLESS = re.compile(r"function\b.*|define_constants|end|\[[\w\s,~]*\]\s*=\s*idx_\w+(\(\))?")
_NOT_UNDERSTOOD = (
    ValueError,
    TypeError,
    KeyError,
    IndexError,
    SyntaxError,
    ArithmeticError,
    RecursionError,
    MemoryError,
)


@dataclass
class Case:
    """The fields of `mpc`, and the line of each row of its matrices."""

    values: dict[str, Any] = field(default_factory=dict)
    lines: dict[str, list[int]] = field(default_factory=dict)


def run(name: str, text: str) -> Case:
    case, variables = Case(), dict[str, Any](_CONSTANTS)
    header = re.search(r"(?m)^\s*function\s+(\w+)\s*=", text)
    struct = header[1] if header else "mpc"
    for pieces in _statements(name, text):
        statement = " ".join(piece for _, piece in pieces).strip()
        line = pieces[0][0]
        if statement == "return":
            break
        if not statement or _HARMLESS.fullmatch(statement):
            continue
        try:
            with np.errstate(all="ignore"):
                _Statement(name, struct, case, variables).run(statement, pieces)
        except _NOT_UNDERSTOOD:
            raise InputError(
                f"{name}, line {line}: the statement {quoted(statement)} is not understood. "
                "Save the case with MATPOWER's savecase, which writes plain matrices."
            ) from None
    return case


def _statements(name: str, text: str) -> Iterator[list[tuple[int, str]]]:
    """Each statement as its pieces, with their line numbers. A matrix has a piece for each row."""
    pieces: list[tuple[int, str]] = []
    depth, in_comment, current = 0, False, ""
    for number, line in enumerate(text.splitlines(), start=1):
        if line.strip() in ("%{", "%}") or in_comment:
            in_comment = line.strip() != "%}"
            continue
        code = re.sub(
            r"""(?<![\w)\]])'[^']*'|"[^"]*"|[%#].*""",
            lambda m: "" if m[0][0] in "%#" else "''",
            line,
        )
        code, continues, _ = code.partition("...")
        for token in re.split(r"([\[\]{};])", code + (" " if continues else ";")):
            depth += (token in ("[", "{")) - (token in ("]", "}"))
            if token != ";":
                current += token
                continue
            if current.strip():
                pieces.append((number, current))
            current = ""
            if depth <= 0 and pieces:
                yield pieces
                pieces = []
    if pieces:
        raise InputError(
            f"{name}, line {pieces[0][0]}: this matrix never ends. The file looks truncated."
        )


def _cells(row: str) -> list[str]:
    """Split at spaces and commas. As in MATLAB, "1 - 2" is one cell, and "1 -2" is two."""
    row = re.sub(r"\s*(\.?[*/^])\s*", r"\1", re.sub(r"\s*([+-])\s+", r"\1", row))
    cells: list[Any] = []
    depth = 0
    for token in row.replace(",", " , ").split():
        if depth:
            cells[-1] += token
        elif token != ",":
            cells.append(token)
        depth += token.count("(") - token.count(")")
    return cells


@dataclass
class _Statement:
    file: str
    struct: str
    case: Case
    variables: dict[str, Any]

    def run(self, statement: str, pieces: list[tuple[int, str]]) -> None:
        target, value = (part.strip() for part in statement.split("=", 1))
        member = re.match(rf"{self.struct}\.(\w+)", target)
        if member and member[1] not in _READ:
            return
        if member and member[0] == target and re.fullmatch(r"\[[^\[\]]*\]", value):
            self._read_matrix(member[1], pieces)
            return
        result = self._value(self._parse(value))
        match self._parse(target):
            case ast.Name(id=name) if name != self.struct:
                self.variables[name] = result
            case ast.Attribute(attr="baseMVA") if member:
                self.case.values["baseMVA"] = np.asarray(result).item()
            case ast.Call(func=ast.Attribute(attr=matrix), args=[rows, columns]) if member:
                array = self.case.values[matrix]
                array[self._selection(array, rows, columns)] = result
            case _:
                raise ValueError

    def _read_matrix(self, name: str, pieces: list[tuple[int, str]]) -> None:
        rows: list[list[float]] = []
        lines = self.case.lines[name] = []
        for line, piece in pieces:
            cells = _cells(piece.rpartition("[")[2].partition("]")[0])
            if not cells:
                continue
            if rows and len(cells) != len(rows[0]):
                raise InputError(
                    f"{self.file}, line {line}: this row of {name} has {len(cells)} values, "
                    f"and the first has {len(rows[0])}."
                )
            rows.append([self._cell(cell, line) for cell in cells])
            lines.append(line)
        self.case.values[name] = np.array(rows, float).reshape(len(rows), -1 if rows else 0)

    def _cell(self, cell: str, line: int) -> float:
        try:
            return float(cell)
        except ValueError:
            try:
                return float(np.asarray(self._value(self._parse(cell))).item())
            except _NOT_UNDERSTOOD:
                raise InputError(
                    f"{self.file}, line {line}: {quoted(cell)} is not a number."
                ) from None

    @staticmethod
    def _parse(text: str) -> ast.expr:
        if re.search(r"@|//|\*\*|\^[^^*/+-]*\^", text):  # Python would read these otherwise
            raise ValueError
        text = re.sub(r"\[([^\[\]]*)\]", lambda found: f"[{','.join(_cells(found[1]))}]", text)
        for matlab, python in ((".*", "@"), ("./", "//"), (".^", "**"), ("^", "**")):
            text = text.replace(matlab, python)
        return ast.parse(re.sub(r"(?<=[(,])\s*:\s*(?=[,)])", "...", text), mode="eval").body

    def _selection(self, array: np.ndarray, rows: ast.expr, columns: ast.expr) -> Any:
        axes = []
        for size, node in zip(array.shape, (rows, columns), strict=True):
            everything = isinstance(node, ast.Constant) and node.value is ...
            wanted = np.arange(1, size + 1) if everything else np.ravel(self._value(node))
            if (wanted < 1).any() or (wanted % 1 != 0).any():
                raise IndexError
            axes.append(wanted.astype(int) - 1)
        return np.ix_(*axes)

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=int() | float() as number):
                return np.float64(number)
            case ast.Name(id=name):
                return np.float64(self.variables[name])
            case ast.List(elts=elements):
                return np.hstack([self._value(element) for element in elements])
            case ast.Attribute(value=ast.Name(id=self.struct), attr=name):
                return np.float64(self.case.values[name])
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return self._value(operand) * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.BinOp(left=left, op=op, right=right):
                a, b = self._value(left), self._value(right)
                if np.size(b) > 1 and (
                    isinstance(op, ast.Div) or (isinstance(op, ast.Mult) and np.size(a) > 1)
                ):
                    raise ValueError  # matrix algebra
                return _OPERATORS[type(op)](a, b)
            case ast.Call(func=ast.Name(id=name), args=[argument]):
                return _FUNCTIONS[name](self._value(argument))
            case ast.Call(func=ast.Attribute() as matrix, args=[rows, columns]):
                array = self._value(matrix)
                return array[self._selection(array, rows, columns)]
        raise ValueError

"""Works out MATLAB's arithmetic on numbers, and on the columns of a MATPOWER case.

Expressions are parsed by Python's own parser and worked out node by node. Nothing is executed.
"""

import ast
import math
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from feederforge_services.base.clock import checkpoint
from feederforge_services.tables.json_text import as_number

LONGEST_EXPRESSION = 200_000  # characters
DEEPEST_EXPRESSION = 200
MAX_VALUES = 25_000_000  # in one result: a million branches have 21 million

FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    name: getattr(np, name)
    for name in ("sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "abs", "exp", "log")
}
# For the parser, MATLAB's operators are respelt as ones of Python's with the same precedence.
RESPELLINGS = {".*": "@", "./": "//", ".^": "**", "^": "**"}
OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.MatMult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.truediv,
    ast.Pow: operator.pow,
}

# The respellings themselves, and a^b^c, which Python would group from the right.
_MISREAD_BY_PYTHON = re.compile(r"@|//|\*\*|\^[^^*/+-]*\^")
_LIST = re.compile(r"\[([^\[\]]*)\]")
_LONE_COLON = re.compile(r"(?<=[(,])\s*:\s*(?=[,)])")


class NotUnderstoodError(Exception):
    """A statement is wrong, or uses a part of MATLAB that is not run here."""


def split_cells(row: str) -> list[str]:
    """Split a row at spaces and commas. As in MATLAB, "1 - 2" is one cell, and "1 -2" is two."""
    row = re.sub(r"\s+", " ", row)
    row = re.sub(r" ?([+-]) ", r"\1", row)
    row = re.sub(r" ?(\.?[*/^]) ?", r"\1", row)
    cells: list[str] = []
    open_brackets = 0
    for token in row.replace(",", " , ").split():
        if open_brackets:
            cells[-1] += token
        elif token != ",":
            cells.append(token)
        open_brackets += token.count("(") - token.count(")")
    return cells


def parse(text: str) -> ast.expr:
    """Return an expression's syntax tree. A lone colon, for a whole row or column, is `...`."""
    if len(text) > LONGEST_EXPRESSION or _MISREAD_BY_PYTHON.search(text):
        raise NotUnderstoodError
    text = _LIST.sub(lambda found: f"[{','.join(split_cells(found[1]))}]", text)
    for in_matlab, in_python in RESPELLINGS.items():
        text = text.replace(in_matlab, in_python)
    text = _LONE_COLON.sub("...", text)
    try:
        return ast.parse(text, mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):  # the last two are its limits on depth
        raise NotUnderstoodError from None


@dataclass
class Variables:
    """The values that a case's statements have set so far: numbers, rows and matrices."""

    struct: str  # what the file calls its case: usually mpc
    fields: dict[str, Any]  # of that struct
    variables: dict[str, Any]

    def number(self, node: ast.expr) -> float:
        """Return the value of an expression that must be one number."""
        value = self.value(node)
        if np.size(value) != 1:
            raise NotUnderstoodError
        return float(np.ravel(value)[0])

    def value(self, node: ast.expr, depth: int = 0) -> Any:
        """Return the value of an expression."""
        checkpoint()
        if depth > DEEPEST_EXPRESSION:
            raise NotUnderstoodError
        depth += 1
        match node:
            case ast.Constant(value=int() | float() as number):
                return np.float64(as_number(number))
            case ast.Name(id=name) if name in self.variables:
                return np.float64(self.variables[name])
            case ast.Attribute(value=ast.Name(id=self.struct), attr=name) if name in self.fields:
                return np.float64(self.fields[name])
            case ast.List(elts=elements):
                return _side_by_side([self.value(element, depth) for element in elements])
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self.value(operand, depth)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return -self.value(operand, depth)
            case ast.BinOp(left=left, op=operation, right=right) if type(operation) in OPERATORS:
                return _elementwise(operation, self.value(left, depth), self.value(right, depth))
            case ast.Call(func=ast.Name(id=name), args=[argument]) if name in FUNCTIONS:
                return FUNCTIONS[name](self.value(argument, depth))
            case ast.Call(func=ast.Attribute() as field, args=[rows, columns]):
                matrix = self.value(field, depth)
                return matrix[np.ix_(*self._selection(matrix, rows, columns, depth))]
        raise NotUnderstoodError

    def assign(self, field: str, rows: ast.expr, columns: ast.expr, value: Any) -> None:
        """Set some rows and columns of one of the struct's matrices."""
        matrix: Any = self.fields.get(field)
        selection = self._selection(matrix, rows, columns, depth=0)
        shape = tuple(map(len, selection))
        if _combined_shape(np.shape(value), shape) != shape:
            raise NotUnderstoodError
        matrix[np.ix_(*selection)] = value

    def _selection(
        self, matrix: Any, rows: ast.expr, columns: ast.expr, depth: int
    ) -> list[np.ndarray]:
        """Return the positions, from 0, of the rows and of the columns that are asked for."""
        if np.ndim(matrix) != 2:
            raise NotUnderstoodError
        selection = []
        for size, node in zip(matrix.shape, (rows, columns), strict=True):
            if isinstance(node, ast.Constant) and node.value is ...:
                selection.append(np.arange(size))
                continue
            numbers = np.ravel(self.value(node, depth))
            if not ((numbers >= 1) & (numbers <= size) & (numbers % 1 == 0)).all():
                raise NotUnderstoodError
            selection.append(numbers.astype(int) - 1)
        if math.prod(map(len, selection)) > MAX_VALUES:
            raise NotUnderstoodError
        return selection


def _side_by_side(values: list[Any]) -> np.ndarray:
    heights = {np.shape(value)[:-1] for value in values}
    if len(heights) != 1 or sum(map(np.size, values)) > MAX_VALUES:
        raise NotUnderstoodError
    return np.hstack(values)


def _elementwise(operation: ast.operator, left: Any, right: Any) -> Any:
    divides_by_matrix = isinstance(operation, ast.Div) and np.size(right) > 1
    multiplies_matrices = isinstance(operation, ast.Mult) and min(np.size(left), np.size(right)) > 1
    if divides_by_matrix or multiplies_matrices:
        raise NotUnderstoodError
    if math.prod(_combined_shape(np.shape(left), np.shape(right))) > MAX_VALUES:
        raise NotUnderstoodError
    return OPERATORS[type(operation)](left, right)


def _combined_shape(first: tuple[int, ...], second: tuple[int, ...]) -> tuple[int, ...]:
    """Return the shape that two values are stretched to. Along each axis, they must agree."""
    for sizes in zip(reversed(first), reversed(second), strict=False):
        if len(set(sizes) - {1}) > 1:
            raise NotUnderstoodError
    return np.broadcast_shapes(first, second)

"""Works out MATLAB's arithmetic on numbers, and on the columns of a MATPOWER case.

Expressions are parsed by Python's own parser and worked out node by node. Nothing is executed.
"""

import ast
import math
import operator
import re
from collections import ChainMap
from collections.abc import Callable, MutableMapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from feederforge_services.base.clock import checkpoint
from feederforge_services.base.pacing import paced
from feederforge_services.tables.json_text import as_number

LONGEST_EXPRESSION = 200_000  # characters
DEEPEST_EXPRESSION = 200
MAX_VALUES = 25_000_000  # at one time, beyond what the file spells out
COPIES_OF_DATA = 4  # each value that it spells out makes room for this many

FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    name: getattr(np, name)
    for name in ("sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "abs", "exp", "log")
}
# For the parser, MATLAB's operators are respelt as ones of Python's with the same precedence.
# A ~ before the exponent marks a power that goes element by element.
RESPELLINGS = {".*": "@", "./": "//", ".^": "**~", "^": "**", ":": "|"}
MATRIX = "_matrix"  # [1 2; 3 4] is respelt _matrix((1,2,),(3,4,),). No name of MATLAB's begins so.
OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.MatMult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.truediv,
    ast.Pow: operator.pow,
}

# The respellings themselves, and quotes.
_MISREAD_BY_PYTHON = re.compile(r"""[@|~'"]|//|\*\*""")
_LIST = re.compile(r"\[([^\[\]]*)\]")
_LONE_COLON = re.compile(r"(?<=[(,])\s*:\s*(?=[,)])")


class NotUnderstoodError(Exception):
    """A statement is wrong, or uses a part of MATLAB that is not run here."""


class TooManyValuesError(Exception):
    """A statement would go over the workspace's budget."""


class Budget:
    """Counts the values in all variables, with those that the present statement has worked out."""

    def __init__(self) -> None:
        self._most = MAX_VALUES
        self._sizes: dict[str, int] = {}  # by variable
        self._held = 0
        self._worked_out = 0

    def begin_statement(self) -> None:
        self._worked_out = 0

    def make_room_for_data(self, count: int) -> None:
        """Allow for a matrix that the file spells out, and for statements that edit it."""
        self._most += COPIES_OF_DATA * count

    def spend(self, count: int) -> None:
        """Count a result before it is made."""
        if count > 1:
            self._worked_out += count
            self._refuse_over(self._held + self._worked_out)

    def hold(self, variable: str, count: int) -> None:
        """Count a variable's new size, in place of its old one."""
        self._held += count - self._sizes.get(variable, 0)
        self._sizes[variable] = count
        self._refuse_over(self._held)

    def _refuse_over(self, count: int) -> None:
        if count > self._most:
            raise TooManyValuesError


def split_cells(row: str) -> list[str]:
    """Split a row at spaces and commas. As in MATLAB, "1 - 2" is one cell, and "1 -2" is two."""
    row = re.sub(r"\s+", " ", row)
    row = re.sub(r" ?([+-]) ", r"\1", row)
    row = re.sub(r" ?(\.?[*/^]|:) ?", r"\1", row)
    if "(" not in row and ")" not in row:
        return row.replace(",", " ").split()
    cells: list[list[str]] = []  # the tokens of each
    open_brackets = 0
    for token in paced(row.replace(",", " , ").split()):
        if open_brackets:
            cells[-1].append(token)
        elif token != ",":
            cells.append([token])
        open_brackets += token.count("(") - token.count(")")
    return ["".join(tokens) for tokens in paced(cells)]


def parse(text: str) -> ast.expr:
    """Return an expression's syntax tree. A lone colon, for a whole row or column, is `...`."""
    if len(text) > LONGEST_EXPRESSION or _MISREAD_BY_PYTHON.search(text):
        raise NotUnderstoodError
    for _ in range(DEEPEST_EXPRESSION):  # from the innermost brackets outwards
        checkpoint()
        text, count = _LIST.subn(_respelt_matrix, text)
        if not count:
            break
    text = _LONE_COLON.sub("...", text)
    for in_matlab, in_python in RESPELLINGS.items():
        text = text.replace(in_matlab, in_python)
    try:
        return ast.parse(text, mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):  # the last two are its limits on depth
        raise NotUnderstoodError from None


def _respelt_matrix(brackets: re.Match[str]) -> str:
    rows = filter(None, map(split_cells, paced(brackets[1].split(";"))))
    return MATRIX + "(" + "".join(f"({','.join(cells)},)," for cells in rows) + ")"


@dataclass
class Variables:
    """The numbers and matrices that a case's statements have set so far."""

    values: MutableMapping[str, Any]  # by name, such as "Zbase" or "mpc.bus"
    budget: Budget = field(default_factory=Budget)

    def store(self, name: str, value: Any) -> None:
        """Set a variable to a copy of a value."""
        self.budget.hold(name, np.size(value))
        self.values[name] = np.array(value)

    def number(self, node: ast.expr, depth: int = 0) -> float:
        """Return the value of an expression that must be one number."""
        value = self.value(node, depth)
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
            case ast.Name() | ast.Attribute() if _name(node) in self.values:
                return np.float64(self.values[_name(node)])
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self.value(operand, depth)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return self._mapped(operator.neg, operand, depth)
            case ast.BinOp(op=ast.BitOr()):
                return self._range(node, depth)
            case ast.BinOp(op=ast.Pow()):
                return self._power(node, depth)
            case ast.BinOp(left=left, op=operation, right=right) if type(operation) in OPERATORS:
                return self._elementwise(
                    operation, self.value(left, depth), self.value(right, depth)
                )
            case ast.Call(func=function, keywords=[]) if _name(function) in self.values:
                name, rows, columns = self._selection(node, depth)
                self.budget.spend(len(rows) * len(columns))
                return np.atleast_2d(self.values[name])[np.ix_(rows, columns)]
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self._call(name, arguments, depth)
        raise NotUnderstoodError

    def assign(self, target: ast.expr, value: Any) -> None:
        """Set some rows and columns of a matrix. Whole rows may be added after its last."""
        name, rows, columns = self._selection(target, depth=0, may_add_rows=True)
        shape = (len(rows), len(columns))
        if 1 in shape and np.size(value) == math.prod(shape):
            value = np.reshape(value, shape)  # a row may fill a column
        if _combined_shape(np.shape(value), shape) != shape:
            raise NotUnderstoodError
        matrix = np.atleast_2d(np.asarray(self.values[name], float))
        if (added := rows.max(initial=-1) + 1 - len(matrix)) > 0:
            self.budget.hold(name, (len(matrix) + added) * matrix.shape[1])
            matrix = np.pad(matrix, ((0, added), (0, 0)))
        matrix[np.ix_(rows, columns)] = value
        self.values[name] = matrix

    def delete_rows(self, target: ast.expr) -> list[int]:
        """Delete whole rows of a matrix, and return the positions of those that are kept."""
        name, rows, columns = self._selection(target, depth=0)
        matrix = np.atleast_2d(self.values[name])
        if not np.array_equal(columns, np.arange(matrix.shape[1])):
            raise NotUnderstoodError
        kept = np.delete(np.arange(len(matrix)), rows)
        self.store(name, matrix[kept])
        return list(kept.tolist())

    def _mapped(self, function: Callable[[Any], Any], operand: ast.expr, depth: int) -> Any:
        value = self.value(operand, depth)
        self.budget.spend(np.size(value))
        return function(value)

    def _elementwise(self, operation: ast.operator, left: Any, right: Any) -> Any:
        fewest = min(np.size(left), np.size(right))
        divides_by_matrix = isinstance(operation, ast.Div) and np.size(right) > 1
        multiplies_matrices = isinstance(operation, ast.Mult) and fewest > 1
        if divides_by_matrix or multiplies_matrices:
            raise NotUnderstoodError
        self.budget.spend(math.prod(_combined_shape(np.shape(left), np.shape(right))))
        return OPERATORS[type(operation)](left, right)

    def _power(self, node: ast.BinOp, depth: int) -> Any:
        """Return a.^b, or a^b of two numbers. Of a matrix, a^b is a product of matrices."""
        if _is_chain_of_powers(node):
            raise NotUnderstoodError
        base = self.value(node.left, depth)
        match node.right:
            case ast.UnaryOp(op=ast.Invert(), operand=exponent):
                return self._elementwise(node.op, base, self.value(exponent, depth))
        if np.size(base) != 1:
            raise NotUnderstoodError
        return base ** self.number(node.right, depth)

    def _call(self, function: str, arguments: list[ast.expr], depth: int) -> Any:
        if function == MATRIX:
            return self._matrix(arguments, depth)
        if function in FUNCTIONS and len(arguments) == 1:
            return self._mapped(FUNCTIONS[function], arguments[0], depth)
        if function == "size" and len(arguments) == 2:
            axis = self.number(arguments[1], depth)
            if axis in (1, 2):
                return np.float64(
                    np.atleast_2d(self.value(arguments[0], depth)).shape[int(axis) - 1]
                )
        raise NotUnderstoodError

    def _matrix(self, rows: list[ast.expr], depth: int) -> np.ndarray:
        """Return what stands in brackets: values side by side, in rows below one another."""
        blocks = []
        for row in rows:
            if not isinstance(row, ast.Tuple):
                raise NotUnderstoodError
            cells = []
            for cell in row.elts:
                cells.append(np.atleast_2d(self.value(cell, depth)))
                self.budget.spend(cells[-1].size)
            blocks.append(_joined(cells, axis=1))
        return _joined(blocks, axis=0)

    def _range(self, node: ast.BinOp, depth: int) -> np.ndarray:
        """Return the row that first:last or first:step:last stands for."""
        start = node.left
        step = 1.0
        if isinstance(start, ast.BinOp) and isinstance(start.op, ast.BitOr):
            step = self.number(start.right, depth)
            start = start.left
        first = self.number(start, depth)
        last = self.number(node.right, depth)
        if not step or not abs((last - first) / step) < MAX_VALUES:
            raise NotUnderstoodError
        count = math.floor((last - first) / step + 1e-10) + 1  # 0:0.1:0.3 reaches its end
        self.budget.spend(count)
        values = np.arange(count, dtype=float)
        values *= step
        values += first
        return np.atleast_2d(values)

    def _selection(
        self, node: ast.expr, depth: int, may_add_rows: bool = False
    ) -> tuple[str, np.ndarray, np.ndarray]:
        """Return the name in matrix(rows, columns), and the positions, from 0, that it asks for."""
        if not isinstance(node, ast.Call) or len(node.args) != 2 or node.keywords:
            raise NotUnderstoodError
        name = _name(node.func)
        if name not in self.values:
            raise NotUnderstoodError
        height, width = np.atleast_2d(self.values[name]).shape
        most_rows = max(height, MAX_VALUES // max(width, 1)) if may_add_rows else height
        rows = self._positions(node.args[0], height, most_rows, depth)
        columns = self._positions(node.args[1], width, width, depth)
        added = rows.max(initial=-1) + 1 - height
        leaves_gaps = added > 0 and (added > len(rows) or len(columns) < width)  # likely a slip
        if len(rows) * len(columns) > MAX_VALUES or leaves_gaps:
            raise NotUnderstoodError
        return name, rows, columns

    def _positions(self, index: ast.expr, size: int, most: int, depth: int) -> np.ndarray:
        """Return what an index selects along an axis of this size, for which `end` stands."""
        if isinstance(index, ast.Constant) and index.value is ...:
            self.budget.spend(size)
            return np.arange(size)
        with_end = Variables(ChainMap({"end": size}, self.values), self.budget)
        numbers = np.ravel(with_end.value(index, depth), order="F")
        if not ((numbers >= 1) & (numbers <= most) & (numbers % 1 == 0)).all():
            raise NotUnderstoodError
        self.budget.spend(numbers.size)
        return numbers.astype(int) - 1


def _name(node: ast.expr) -> str:
    """Return a variable's name, such as "Zbase" or "mpc.bus", or "" if this is none."""
    match node:
        case ast.Name(id=name):
            return name
        case ast.Attribute(value=ast.Name(id=struct), attr=field):
            return f"{struct}.{field}"
    return ""


def _joined(blocks: list[np.ndarray], axis: int) -> np.ndarray:
    """Join matrices along an axis. As in MATLAB, empty ones are left out."""
    filled = [block for block in paced(blocks) if block.size]
    if len({block.shape[1 - axis] for block in filled}) > 1:
        raise NotUnderstoodError
    return np.concatenate(filled, axis) if filled else np.empty((0, 0))


def _is_chain_of_powers(power: ast.BinOp) -> bool:
    """Return whether this is a^b^c, which MATLAB groups from the left and Python from the right."""
    exponent = power.right
    while isinstance(exponent, ast.UnaryOp):
        exponent = exponent.operand
    is_bracketed = exponent.end_col_offset != power.end_col_offset
    return isinstance(exponent, ast.BinOp) and not is_bracketed


def _combined_shape(first: tuple[int, ...], second: tuple[int, ...]) -> tuple[int, ...]:
    """Return the shape that two values are stretched to. Along each axis, they must agree."""
    for sizes in zip(reversed(first), reversed(second), strict=False):
        if len(set(sizes) - {1}) > 1:
            raise NotUnderstoodError
    return np.broadcast_shapes(first, second)

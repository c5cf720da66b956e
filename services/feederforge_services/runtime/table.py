"""A table of a user's cells, read by column. Every error names the file, row and field."""

import math
import re
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NoReturn, TypeVar

import numpy as np

from feederforge_services.runtime.arrays import Flags, Floats
from feederforge_services.runtime.errors import InputError, quoted

Choice = TypeVar("Choice")
Sign = Literal["any", "positive", "not negative"]

LARGEST = 1e15  # no quantity in a network is larger, and products of these stay finite

_YES = ("1", "true", "yes", "y", "t", "on", "wahr", "ja", "vrai", "oui", "是")
_NO = ("0", "false", "no", "n", "f", "off", "falsch", "nein", "faux", "non", "否")
_BOOLEANS = dict.fromkeys(_YES, True) | dict.fromkeys(_NO, False)

_WHOLE = re.compile(r"(\d+)[.,]0+")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+") for mark in ",."}
_SPACED_GROUPS = re.compile(r"(?<=\d)[ \u00a0\u202f'\u2019](?=\d{3}(\D|$))")


def cell_text(cell: Any) -> str:
    """A cell as an id or a word. A spreadsheet's 7.0 is 7, and 007 stays 007."""
    if isinstance(cell, float):
        return "" if math.isnan(cell) else str(int(cell)) if cell.is_integer() else repr(cell)
    if cell is None:
        return ""
    text = str(cell).strip().encode(errors="replace").decode()  # JSON can hold lone surrogates
    whole = _WHOLE.fullmatch(text)
    return whole[1] if whole else text


@dataclass
class Table:
    where: str  # such as "buses.csv"
    columns: Mapping[str, Sequence[Any]]
    rows: Sequence[Any]  # what each row is called in messages
    row_word: str = "row"
    may_use_decimal_comma: bool = False
    read: set[str] = field(default_factory=set)

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def fail(self, row: int, problem: str) -> NoReturn:
        raise InputError(f"{self.where}, {self.row_word} {self.rows[row]}: {problem}")

    def cells(self, column: str, required: bool = False) -> Sequence[Any]:
        self.read.add(column)
        if column in self.columns:
            return self.columns[column]
        if required and len(self):
            raise InputError(f"{self.where}: the column {column} is missing.")
        return [None] * len(self)

    def texts(self, column: str, required: bool = False) -> list[str]:
        texts = [cell_text(cell) for cell in self.cells(column, required)]
        if required and "" in texts:
            self.fail(texts.index(""), f"{column} is empty.")
        return texts

    def ids(self, column: str) -> list[str]:
        """A column of unique ids."""
        ids = self.texts(column, required=True)
        first: dict[str, int] = {}
        for row, id_ in enumerate(ids):
            if first.setdefault(id_, row) != row:
                self.fail(
                    row,
                    f"{column} {quoted(id_)} is a duplicate of {self.row_word} "
                    f"{self.rows[first[id_]]}. Give each its own id.",
                )
        return ids

    def references(self, column: str, known: Container[str], home: str) -> list[str]:
        """A column of ids from another table."""
        ids = self.texts(column, required=True)
        for row, id_ in enumerate(ids):
            if id_ not in known:
                self.fail(
                    row, f"{column} {quoted(id_)} is not in {home}. Add it or correct the id."
                )
        return ids

    def choices(self, column: str, meanings: Mapping[str, Choice]) -> list[Choice]:
        """A column of words, in any case. `meanings` has an entry for "" if cells may be empty."""
        words = self.texts(column, required="" not in meanings)
        for row, word in enumerate(words):
            if word.lower() not in meanings:
                allowed = "1 or 0" if "1" in meanings else ", ".join(filter(None, meanings))
                self.fail(row, f"{column} is {quoted(word)}. Use {allowed}.")
        return [meanings[word.lower()] for word in words]

    def flags(self, column: str, default: bool | None = None) -> Flags:
        meanings = _BOOLEANS if default is None else _BOOLEANS | {"": default}
        return np.array(self.choices(column, meanings), bool)

    def numbers(self, column: str, default: float | None = None, sign: Sign = "any") -> Floats:
        """A column of finite numbers. Empty cells take the default, and need one."""
        cells = self.cells(column, required=default is None)
        values = np.array([self._number(row, column, cell) for row, cell in enumerate(cells)])
        empty = np.isnan(values)
        if default is None and empty.any():
            self.fail(int(empty.argmax()), f"{column} is empty or NaN. It needs a number.")
        wrong = {"any": empty & False, "positive": values <= 0, "not negative": values < 0}[sign]
        if wrong.any():
            row = int(wrong.argmax())
            need = "be above 0" if sign == "positive" else "not be negative"
            self.fail(row, f"{column} is {values[row]:g}. It must {need}.")
        return np.where(empty, np.nan if default is None else default, values)

    def _number(self, row: int, column: str, cell: Any) -> float:
        if cell is None:
            return math.nan
        if isinstance(cell, int | float):
            value = cell
        elif isinstance(cell, str) and not cell.strip():
            return math.nan
        else:
            text = _SPACED_GROUPS.sub("", str(cell).strip().replace("\u2212", "-"))
            if "," in text or self.may_use_decimal_comma:
                text = self._with_decimal_point(row, column, text)
            if not _PLAIN.fullmatch(text):
                self.fail(row, f"{column} is {quoted(cell)}, which is not a number.")
            value = float(text)
        if abs(value) > LARGEST:
            self.fail(row, f"{column} is {quoted(cell)}, which is too large.")
        return float(value)

    def _with_decimal_point(self, row: int, column: str, text: str) -> str:
        if "," in text and "." in text:
            decimal = max(",.", key=text.rfind)
        else:
            mark = "," if "," in text else "."
            decimal = mark
            if _GROUPED[mark].fullmatch(text):  # 1,234 may be either: the rest of the file tells
                marks = self._decimal_marks
                if len(marks) == 1:
                    (decimal,) = marks
                elif marks or mark == ",":
                    self.fail(
                        row,
                        f"{column} is {quoted(text)}, which may be a decimal or thousands. "
                        "Write it without a thousands separator, or with one more decimal.",
                    )
        whole, mark, fraction = text.partition(decimal)
        other = "," if decimal == "." else "."
        if _GROUPED[other].fullmatch(whole):
            whole = whole.replace(other, "")
        return whole + "." + fraction if mark else whole

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that some cell can only be using for decimals."""
        marks = set()
        for cells in self.columns.values():
            for cell in cells:
                found = (
                    re.fullmatch(r"[+-]?[\d.,]*([.,])\d+", cell) if isinstance(cell, str) else None
                )
                if found and not _GROUPED[found[1]].fullmatch(cell):
                    marks.add(found[1])
        return marks

"""A table of a user's cells, read by column. Every error names the file, row and field."""

import difflib
import math
import re
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NoReturn, TypeVar

import numpy as np

from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.arrays import Flags, Floats
from feederforge_services.base.errors import InputError, findings, quoted

Choice = TypeVar("Choice")
Sign = Literal["any", "positive", "not negative"]

LARGEST = 1e15  # no quantity in a network is larger, and products of these stay finite

PLACEHOLDER = 1.0
FAULTS_SHOWN = 30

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
    points_may_group: bool = False  # 1.234 is often a thousand where semicolons separate
    read: set[str] = field(default_factory=set)
    # If this is a list, faults gather in it until `finish`, and wrong cells read as placeholders.
    faults: list[tuple[int, str]] | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def place(self, row: int) -> str:
        return f"{self.where}, {self.row_word} {self.rows[row]}"

    def fail(self, row: int, problem: str) -> NoReturn:
        raise InputError(f"{self.place(row)}: {problem}")

    def complain(self, row: int, problem: str) -> None:
        if self.faults is None:
            self.fail(row, problem)
        self.faults.append((row, f"{self.place(row)}: {problem}"))

    def finish(self, *others: "Table") -> None:
        """Raise the faults of this table and the others, a line for each."""
        lines = [text for own in (self, *others) for _, text in sorted(set(own.faults or ()))]
        if len(lines) > FAULTS_SHOWN:
            lines[FAULTS_SHOWN:] = [f"There are {len(lines) - FAULTS_SHOWN} more faults."]
        if lines:
            raise InputError("\n".join(lines))

    def cells(self, column: str, required: bool = False) -> Sequence[Any]:
        self.read.add(column)
        if column in self.columns:
            return self.columns[column]
        if required and len(self):
            message = f"{self.where}: the column {column} is missing."
            if self.faults is None:
                raise InputError(message)
            self.faults.append((-1, message))
        return [None] * len(self)

    def texts(self, column: str, required: bool = False) -> list[str]:
        texts = [cell_text(cell) for cell in self.cells(column, required)]
        if required and column in self and "" in texts:
            for row in (row for row, text in enumerate(texts) if not text):
                self.complain(row, f"{column} is empty.")
        return texts

    def ids(self, column: str) -> list[str]:
        """A column of unique ids."""
        ids = self.texts(column, required=True)
        first: dict[str, int] = {}
        for row, id_ in enumerate(ids):
            if id_ and first.setdefault(id_, row) != row:
                self.complain(
                    row,
                    f"{column} {quoted(id_)} is a duplicate of {self.row_word} "
                    f"{self.rows[first[id_]]}. Give each its own id.",
                )
        return ids

    def references(self, column: str, known: Container[str], home: str) -> list[str]:
        """A column of ids from another table."""
        ids = self.texts(column, required=True)
        for row, id_ in enumerate(ids):
            if id_ and id_ not in known:
                self.complain(
                    row, f"{column} {quoted(id_)} is not in {home}. Add it or correct the id."
                )
        return ids

    def choices(self, column: str, meanings: Mapping[str, Choice]) -> list[Choice]:
        """A column of words, in any case. `meanings` has an entry for "" if cells may be empty."""
        words = self.texts(column, required="" not in meanings)
        for row, word in enumerate(words):
            if word and word.lower() not in meanings:
                allowed = "1 or 0" if "1" in meanings else ", ".join(filter(None, meanings))
                self.complain(row, f"{column} is {quoted(word)}. Use {allowed}.")
        placeholder = next(iter(meanings.values()))
        return [meanings.get(word.lower(), placeholder) for word in words]

    def flags(self, column: str, default: bool | None = None) -> Flags:
        meanings = _BOOLEANS if default is None else _BOOLEANS | {"": default}
        return np.array(self.choices(column, meanings), bool)

    def numbers(self, column: str, default: float | None = None, sign: Sign = "any") -> Floats:
        """A column of finite numbers. Empty cells take the default, and need one."""
        cells = self.cells(column, required=default is None)
        values = np.array([self._number(row, column, cell) for row, cell in enumerate(cells)])
        empty = np.isnan(values)
        for row in np.flatnonzero(empty & (default is None and column in self)).tolist():
            self.complain(row, f"{column} is empty or NaN. It needs a number.")
        wrong = {"any": empty & False, "positive": values <= 0, "not negative": values < 0}[sign]
        for row in np.flatnonzero(wrong).tolist():
            need = "be above 0" if sign == "positive" else "not be negative"
            self.complain(row, f"{column} is {values[row]:g}. It must {need}.")
        return np.where(empty, PLACEHOLDER if default is None else default, values)

    def counts(
        self, column: str, optional: bool = False, least: int = 0, most: int = 100_000
    ) -> list[int | None]:
        """A column of whole numbers, with None for empty cells if those are allowed."""
        values = self.numbers(column, np.nan if optional else None)
        wrong = (values % 1 > 0) | (values < least) | (values > most)
        for row in np.flatnonzero(wrong).tolist():
            self.complain(
                row, f"{column} is {values[row]:g}. Use a whole number from {least} to {most}."
            )
        return [int(v) if v == v else None for v in np.where(wrong, least, values).tolist()]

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
                self.complain(row, f"{column} is {quoted(cell)}, which is not a number.")
                return PLACEHOLDER
            value = float(text)
        if abs(value) > LARGEST:
            self.complain(row, f"{column} is {quoted(cell)}, which is too large.")
            return PLACEHOLDER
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
                elif marks or mark == "," or self.points_may_group:
                    self.complain(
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


def add_rows(target: Any, **columns: Sequence[Any] | np.ndarray) -> None:
    """Add a message for each row of these fields. NaN leaves an optional field unset."""
    cells = [c.tolist() if isinstance(c, np.ndarray) else c for c in columns.values()]
    for row in zip(*cells, strict=True):
        target.add(
            **{name: value for name, value in zip(columns, row, strict=True) if value == value}
        )


def unused_columns(table: Table) -> list[Finding]:
    """A warning for columns that look like a misspelling of one that is read."""
    absent = [name for name in table.read if name not in table]
    unused = [name for name in table.columns if name not in table.read]
    return findings(
        "ignored_columns",
        f"{table.where}: the column {{ids}} is ignored. Check its spelling.",
        (name for name in unused if difflib.get_close_matches(name, absent, cutoff=0.75)),
    )

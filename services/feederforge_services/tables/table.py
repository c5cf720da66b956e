"""A table of a user's cells, read by column. Every error names the file, row and field."""

import heapq
import math
import re
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import chain
from typing import Any, Literal, NoReturn, TypeVar

import numpy as np

from feederforge_services.base.arrays import Flags, Floats
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import InputError, listed, quoted
from feederforge_services.base.pacing import batches, paced
from feederforge_services.tables import cell_numbers, number_text
from feederforge_services.tables.cell_numbers import LARGEST as LARGEST
from feederforge_services.tables.cells import NoValue
from feederforge_services.tables.headers import OPTION, Certainty, Headers, Match
from feederforge_services.tables.schema import Column

Choice = TypeVar("Choice")
Sign = Literal["any", "positive", "not negative"]

PLACEHOLDER = 1.0  # stands for a wrong number, so that reading can go on to find other faults
FAULTS_SHOWN = 30
HEADERS_SHOWN = 40

_YES = ("1", "true", "yes", "y", "t", "on", "wahr", "ja", "vrai", "oui", "是")
_NO = ("0", "false", "no", "n", "f", "off", "falsch", "nein", "faux", "non", "否")
BOOLEANS = dict.fromkeys(_YES, True) | dict.fromkeys(_NO, False)

_WHOLE_WITH_DECIMALS = re.compile(r"(\d+)[.,]0+")


def cell_text(cell: Any) -> str:
    """Return a cell as an id or a word. A spreadsheet's 7.0 is 7, and 007 stays 007."""
    if cell is None:
        return ""
    if isinstance(cell, float):
        if math.isnan(cell):
            return ""
        return str(int(cell)) if cell.is_integer() else repr(cell)
    text = str(cell).strip().encode(errors="replace").decode()  # JSON can hold lone surrogates
    whole = _WHOLE_WITH_DECIMALS.fullmatch(text)
    return whole[1] if whole else text


def _usual_words(meanings: Mapping[str, Any]) -> str:
    """List the first word for each meaning, without its synonyms."""
    if "1" in meanings:
        return "1 or 0, or closed or open" if "closed" in meanings else "1 or 0"
    first_words: dict[Any, str] = {}
    for word in filter(None, meanings):
        first_words.setdefault(meanings[word], word)
    return ", ".join(first_words.values())


def rows_where(selected: Flags) -> Iterator[int]:
    """Iterate over the positions that are selected."""
    return paced(np.flatnonzero(selected).tolist())


@dataclass
class Table:
    """Columns of cells. Methods take a row by its position, and messages call it by `rows`.

    If `faults` is a list, faults gather in it until `finish`, and wrong cells read as
    placeholders. Otherwise the first fault is raised at once.
    """

    where: str  # such as "buses.csv"
    columns: dict[str, Any]  # a sequence of cells for each
    rows: Sequence[Any]  # what each row is called in messages
    row_word: str = "row"
    may_use_decimal_comma: bool = False
    points_may_group: bool = False  # 1.234 is often a thousand where semicolons separate
    read: set[str] = field(default_factory=set)  # the columns asked for, present or not
    faults: list[tuple[int, str]] | None = None
    missing: list[str] = field(default_factory=list)  # required columns, until `finish`
    headers: Headers = field(default_factory=Headers)

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def has_instead(self, column: str, other: str) -> bool:
        """Return whether to read another way to give a column: it is the only one, or chosen."""
        is_preferred = self.headers.is_chosen(other) and not self.headers.is_chosen(column)
        return other in self and (column not in self or is_preferred)

    def place(self, row: int) -> str:
        """Return where a row is, such as "buses.csv, row 3"."""
        return f"{self.where}, {self.row_word} {self.rows[row]}"

    def header_place(self) -> str:
        """Return where the headers are, such as "buses.csv, row 1"."""
        return f"{self.where}, {self.row_word} {self.headers.row}"

    def called(self, column: str) -> str:
        """Return what messages call a column: its name, after its header if that is another."""
        header = self.headers.renamed(column)
        return f"{quoted(header)} ({column})" if header else column

    def fail(self, row: int, problem: str) -> NoReturn:
        """Refuse the table at once, for a fault in this row."""
        raise InputError(f"{self.place(row)}: {problem}")

    def complain(self, row: int, problem: str) -> None:
        """Record a fault in this row, or raise it if the table gathers none."""
        if self.faults is None:
            self.fail(row, problem)
        self.faults.append((row, f"{self.place(row)}: {problem}"))

    def finish(self, *others: "Table") -> None:
        """Raise the faults of this table and the others, a line for each, if there are any."""
        lines: list[str] = []
        count = 0
        for table in (self, *others):
            if table.missing:
                lines.append(table._what_is_missing())
                count += 1
            distinct = set(paced(table.faults or ()))
            count += len(distinct)
            first = heapq.nsmallest(max(FAULTS_SHOWN - len(lines), 0), paced(distinct))
            lines += [message for _, message in first]
        if count > len(lines):
            lines.append(f"There are {count - len(lines)} more faults.")
        if any(table._is_at_fault_by_synonym(lines) for table in (self, *others)):
            lines.append(f"To leave a column out, give it an empty header in {OPTION}.")
        if lines:
            raise InputError("\n".join(lines))

    def _is_at_fault_by_synonym(self, faults: list[str]) -> bool:
        """Return whether a fault is in a column that may have been mistaken for another."""
        matches = self.headers.matches.items()
        guessed = (name for name, match in matches if match.certainty <= Certainty.SYNONYM)
        return any(self.called(name) in fault for name in guessed for fault in faults)

    def _what_is_missing(self) -> str:
        sentences = []
        for column in self.missing:
            sentences += [f"the column {column} is missing.", self.headers.doubts.get(column, "")]
        if self.headers.found:
            sentences += [
                f"The headers are {listed(self.headers.found, HEADERS_SHOWN)}.",
                f"Rename one, or say what it holds with {OPTION}.",
            ]
        first, *others = filter(None, sentences)
        return " ".join([f"{self.where}:", first, *(text[0].upper() + text[1:] for text in others)])

    def cells(self, column: str, required: bool = False) -> Sequence[Any]:
        """Return a column as it is stored. An absent one is all None."""
        checkpoint()
        self.read.add(column)
        if column in self.columns:
            return self.columns[column]
        if required and len(self) and column not in self.missing:
            self.missing.append(column)
            if self.faults is None:
                raise InputError(self._what_is_missing())
        return [None] * len(self)

    def refuse_cells_without_value(self, column: str) -> None:
        """Complain of a column's errors, and of its formulas that have no value."""
        for row, cell in enumerate(paced(self.columns[column])):
            if isinstance(cell, NoValue):
                self.complain(row, f"{self.called(column)} is {quoted(cell)}, {cell.problem()}")

    def take_factors(self, header: str) -> str:
        """Make a column of ratios from a header that the schema does not know. Return its name."""
        column = quoted(header)  # which no column of a schema is called
        self.columns[column] = self.headers.unread.pop(header)
        self.headers.matches[column] = Match(
            header, Column(column, unit="pu"), Certainty.EXACT_NAME
        )
        self.refuse_cells_without_value(column)
        return column

    def texts(self, column: str, required: bool = False) -> list[str]:
        """Return a column as text. If it is required, no cell may be empty."""
        texts = [cell_text(cell) for cell in paced(self.cells(column, required))]
        if required and column in self and "" in texts:
            for row, text in enumerate(paced(texts)):
                if not text:
                    self.complain(row, f"{self.called(column)} is empty.")
        return texts

    def ids(self, column: str) -> list[str]:
        """Return a column of unique ids."""
        ids = self.texts(column, required=True)
        first_row: dict[str, int] = {}
        for row, id_ in enumerate(paced(ids)):
            if id_ and first_row.setdefault(id_, row) != row:
                self.complain(
                    row,
                    f"{self.called(column)} {quoted(id_)} is a duplicate of {self.row_word} "
                    f"{self.rows[first_row[id_]]}. Give each its own id.",
                )
        return ids

    def references(self, column: str, known: Container[str], home: str) -> list[str]:
        """Return a column of ids from another table, which messages call `home`."""
        ids = self.texts(column, required=True)
        for row, id_ in enumerate(paced(ids)):
            if id_ and id_ not in known:
                self.complain(
                    row,
                    f"{self.called(column)} {quoted(id_)} is not in {home}. Add it or correct the id.",
                )
        return ids

    def choices(self, column: str, meanings: Mapping[str, Choice]) -> list[Choice]:
        """Return what a column's words mean, in any case. Cells may be empty if "" has a meaning."""
        placeholder = next(iter(meanings.values()))
        chosen = []
        for row, word in enumerate(paced(self.texts(column, required="" not in meanings))):
            if word and word.lower() not in meanings:
                self.complain(
                    row, f"{self.called(column)} is {quoted(word)}. Use {_usual_words(meanings)}."
                )
            chosen.append(meanings.get(word.lower(), placeholder))
        return chosen

    def flags(
        self, column: str, default: bool | None = None, words: Mapping[str, bool] = BOOLEANS
    ) -> Flags:
        """Return a column of yes and no. Without a default, no cell may be empty."""
        meanings = words if default is None else {**words, "": default}
        return np.array(self.choices(column, meanings), bool)

    def numbers(self, column: str, default: float | None = None, sign: Sign = "any") -> Floats:
        """Return a column of finite numbers. Without a default, no cell may be empty."""
        cells = self.cells(column, required=default is None)
        values = self._plain_numbers(column, cells)
        if values is None:
            values = np.fromiter(self._parsed(column, cells), float)
        empty = np.isnan(values)
        if default is None and column in self:
            for row in rows_where(empty):
                self.complain(row, f"{self.called(column)} is empty or NaN. It needs a number.")
        if sign == "positive":
            for row in rows_where(values <= 0):
                self.complain(row, f"{self.called(column)} is {values[row]:g}. It must be above 0.")
        elif sign == "not negative":
            for row in rows_where(values < 0):
                self.complain(
                    row, f"{self.called(column)} is {values[row]:g}. It must not be negative."
                )
        return np.where(empty, PLACEHOLDER if default is None else default, values)

    def numbers_or_per_km(
        self, column: str, length_km: Floats, default: float | None = None, sign: Sign = "any"
    ) -> Floats:
        """Return a column of numbers, or else the column of them per km, times the lengths."""
        per_km = f"{column}_per_km"
        if not self.has_instead(column, per_km):
            return self.numbers(column, default, sign)
        values = self.numbers(per_km, default, sign)
        for row in rows_where(~np.isnan(values) & np.isnan(length_km)):
            self.complain(row, f"{self.called(per_km)} is per length, but there is no length_km.")
        return values * length_km

    def counts(
        self, column: str, optional: bool = False, least: int = 0, most: int = 100_000
    ) -> list[int | None]:
        """Return a column of whole numbers, with None for empty cells if it is optional."""
        values = self.numbers(column, default=np.nan if optional else None)
        wrong = (values % 1 > 0) | (values < least) | (values > most)
        for row in rows_where(wrong):
            self.complain(
                row,
                f"{self.called(column)} is {values[row]:g}. Use a whole number from {least} to {most}.",
            )
        values[wrong] = least
        return [None if math.isnan(value) else int(value) for value in paced(values.tolist())]

    def _plain_numbers(self, column: str, cells: Sequence[Any]) -> Floats | None:
        """Return a column all at once, or None if some cell needs a closer look."""
        match = self.headers.matches.get(column)
        if match and match.factor != 1:
            return None
        pieces = [np.empty(0)]
        for batch in batches(cells):
            types = set(map(type, batch))
            if types == {str} and self._are_plain(batch):
                numbers = list(map(float, batch))
            elif types <= {float, int}:
                numbers = batch
            else:
                return None
            if not max(map(abs, numbers)) <= LARGEST:
                return None
            pieces.append(np.array(numbers, float))
        return np.concatenate(pieces)

    def _are_plain(self, texts: list[str]) -> bool:
        """Return whether all texts are numbers in which a point can only be a decimal point."""
        if not number_text.are_plain(texts):
            return False
        in_doubt = self.may_use_decimal_comma and number_text.points_may_group_any(texts)
        return not in_doubt or self._decimal_marks_in_use == {"."}

    def _parsed(self, column: str, cells: Sequence[Any]) -> Iterator[float]:
        """Yield each cell's number in the column's unit, or NaN if it is empty."""
        match = self.headers.matches.get(column)
        number_in = partial(
            cell_numbers.number_in,
            unit=match.column.unit if match else "",
            factor=match.factor if match else 1,
            decimal_mark=self._decimal_mark,
        )
        for row, cell in enumerate(paced(cells)):
            try:
                yield number_in(cell)
            except cell_numbers.NoNumberError as problem:
                self.complain(row, f"{self.called(column)} {problem}")
                yield PLACEHOLDER

    def _decimal_mark(self, text: str) -> str:
        """Return a number's decimal mark. For one like 1,234, the rest of the table must tell."""
        mark = number_text.last_mark(text)
        is_plain_format = not self.may_use_decimal_comma and "," not in text
        if is_plain_format or not number_text.may_be_thousands(text, mark):
            return mark
        marks_in_use = self._decimal_marks_in_use
        if len(marks_in_use) == 1:
            return next(iter(marks_in_use))
        if marks_in_use or mark == "," or self.points_may_group:
            raise cell_numbers.NoNumberError(
                f"is {quoted(text)}, which may be a decimal or thousands. "
                "Write it without a thousands separator, or with one more decimal."
            )
        return mark

    @cached_property
    def _decimal_marks_in_use(self) -> set[str]:
        """The marks that the columns of numbers show. An id like 1.1 is no evidence."""
        matches = self.headers.matches
        of_numbers = (
            name for name in self.columns if name not in matches or matches[name].column.unit
        )
        return number_text.decimal_marks(paced(chain(*(self.columns[name] for name in of_numbers))))


def add_rows(target: Any, **columns: Sequence[Any] | np.ndarray) -> None:
    """Add a message to a repeated field for each row. NaN or None leaves a field unset."""
    as_lists = [
        values.tolist() if isinstance(values, np.ndarray) else values for values in columns.values()
    ]
    for row in paced(zip(*as_lists, strict=True)):
        fields = zip(columns, row, strict=True)
        target.add(**{name: value for name, value in fields if value == value})  # NaN is unequal

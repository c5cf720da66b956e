"""Cells that hold a day's number or a date, as people write them."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from datetime import date, datetime, timedelta
from typing import Any

from feederforge_services.base.errors import quoted
from feederforge_services.base.pacing import paced
from feederforge_services.tables.table import Table, cell_text

LAST_DAY_NUMBER = 20_000  # a larger number is a spreadsheet's count of days
SPREADSHEET_EPOCH = date(1899, 12, 30)
NAMED_MONTHS = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y")

_TIME_OF_DAY = re.compile(r"(?<![ T])[ T]+\d\d?:\d\d.*$")
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/.年](\d\d?)[-/.月](\d\d?)日?|(\d\d)(\d\d))")
_YEAR_LAST = re.compile(
    r"(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)(?P=mark)(?P<year>\d{4}|\d\d)"
)


class DayReader:
    """Reads days. 01/02/2027 is read in the order that other dates in the given columns show."""

    def __init__(self, columns: Iterable[tuple[Table, str]]) -> None:
        orders_shown = set()
        for table, column in columns:
            for cell in paced(table.cells(column)):
                found = _YEAR_LAST.fullmatch(_date_text(cell))
                if not found or found["mark"] == ".":
                    continue
                first_is_day = int(found["first"]) > 12
                second_is_day = int(found["second"]) > 12
                if first_is_day != second_is_day:
                    orders_shown.add(first_is_day)
        self._day_comes_first = orders_shown.pop() if len(orders_shown) == 1 else None

    def read(self, table: Table, column: str, required: bool = False) -> list[int | date | None]:
        """Return each cell as a day's number or a date, or None if it is empty or wrong."""
        table.texts(column, required)  # complains of empty cells
        cells = paced(table.cells(column))
        return [self._day(table, column, row, cell) for row, cell in enumerate(cells)]

    def days(
        self, table: Table, column: str, dates: Sequence[date], rounding: str = "exact"
    ) -> list[int | None]:
        """Return each cell as a day's number, from 1, in the period with these dates.

        A date between two of the period's is rounded "up" or "down". With "exact", it is refused,
        and so is an empty cell.
        """
        days = self.read(table, column, required=rounding == "exact")
        return [
            _day_number(table, column, row, day, dates, rounding) if isinstance(day, date) else day
            for row, day in enumerate(paced(days))
        ]

    def date_in(self, text: str) -> date | None:
        """Return the date that a text spells, or None if it is none or is ambiguous."""
        if found := _YEAR_FIRST.fullmatch(text):
            return _existing_date(*(int(part) for part in found.groups() if part))
        if found := _YEAR_LAST.fullmatch(text):
            day_comes_first = self._order_of(found)
            return None if day_comes_first is None else _date_with_year_last(found, day_comes_first)
        return _date_with_named_month(text)

    def is_ambiguous(self, text: str) -> bool:
        """Return whether a text is a date in which the day or the month may come first."""
        found = _YEAR_LAST.fullmatch(text)
        return found is not None and self._order_of(found) is None

    def _day(self, table: Table, column: str, row: int, cell: Any) -> int | date | None:
        if isinstance(cell, datetime):
            return cell.date()
        if isinstance(cell, date):
            return cell
        text = _date_text(cell)
        if not text:
            return None

        if self.is_ambiguous(text):
            table.complain(
                row,
                f"{table.called(column)} is {quoted(text)}, which is ambiguous: the day or the "
                "month may come first. Write it as year-month-day.",
            )
            return None
        day = self.date_in(text) or _counted_day(text)
        if day is None:
            table.complain(
                row,
                f"{table.called(column)} is {quoted(text)}. Use a day from 1, or a date like 2027-03-01.",
            )
        return day

    def _order_of(self, found: re.Match[str]) -> bool | None:
        """Return whether the day comes before the month, or None if nothing shows it."""
        first = int(found["first"])
        second = int(found["second"])
        if found["mark"] == "." or first > 12:
            return True
        if second > 12 or first == second:
            return False
        return self._day_comes_first


def _date_text(cell: Any) -> str:
    return _TIME_OF_DAY.sub("", cell_text(cell))


def _existing_date(year: int, month: int, day: int) -> date | None:
    try:
        return date(year, month, day)
    except ValueError:
        return None


def _date_with_year_last(found: re.Match[str], day_comes_first: bool) -> date | None:
    year = int(found["year"])
    if year < 100:
        year += 2000
    if day_comes_first:
        return _existing_date(year, month=int(found["second"]), day=int(found["first"]))
    return _existing_date(year, month=int(found["first"]), day=int(found["second"]))


def _counted_day(text: str) -> int | date | None:
    """Return a day's number, or the date that a spreadsheet's count of days stands for."""
    try:
        number = int(text)
    except ValueError:
        return None
    if not 0 < number <= (date.max - SPREADSHEET_EPOCH).days:
        return None
    return number if number <= LAST_DAY_NUMBER else SPREADSHEET_EPOCH + timedelta(number)


def _date_with_named_month(text: str) -> date | None:
    words = re.sub(r"[-,.\s]+", " ", text)
    for pattern in NAMED_MONTHS:
        try:
            return datetime.strptime(words, pattern).date()
        except ValueError:
            continue
    return None


def _day_number(
    table: Table, column: str, row: int, day: date, dates: Sequence[date], rounding: str
) -> int:
    if not dates:
        table.complain(row, f"{table.called(column)} is a date, but the days table has no dates.")
        return 1
    number = bisect_right(dates, day) if rounding == "down" else bisect_left(dates, day) + 1
    in_period = 0 < number <= len(dates)
    if not in_period or (rounding == "exact" and dates[number - 1] != day):
        table.complain(row, f"{table.called(column)} is {day}, outside {dates[0]} to {dates[-1]}.")
    return max(number, 1)

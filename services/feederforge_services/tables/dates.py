"""Cells that hold a day's number or a date, as people write them."""

import contextlib
import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from datetime import date, datetime, timedelta
from typing import Any

from feederforge_services.base.errors import quoted
from feederforge_services.tables.table import Table, cell_text

LAST_DAY_NUMBER = 20_000  # a larger number is a spreadsheet's count of days
SPREADSHEET_EPOCH = date(1899, 12, 30)
NAMED_MONTHS = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y")

_TIME = re.compile(r"[ T]+\d\d?:\d\d.*$")
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/.年](\d\d?)[-/.月](\d\d?)日?|(\d\d)(\d\d))")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)")


class DayReader:
    """01/02/2027 is read the way that some other date in the same columns can only be read."""

    def __init__(self, columns: Iterable[tuple[Table, str]]) -> None:
        self._day_first = set()
        for table, column in columns:
            for cell in table.cells(column):
                found = _YEAR_LAST.fullmatch(_TIME.sub("", cell_text(cell)))
                if found and found[2] != "." and (int(found[1]) > 12) != (int(found[3]) > 12):
                    self._day_first.add(int(found[1]) > 12)

    def read(self, table: Table, column: str, required: bool = False) -> list[int | date | None]:
        table.texts(column, required)
        return [self._cell(table, column, *own) for own in enumerate(table.cells(column))]

    def _cell(self, table: Table, column: str, row: int, cell: Any) -> int | date | None:
        if isinstance(cell, date):
            return cell.date() if isinstance(cell, datetime) else cell
        if not (text := _TIME.sub("", cell_text(cell))):
            return None
        with contextlib.suppress(ValueError, OverflowError):
            if found := _YEAR_FIRST.fullmatch(text):
                return date(*map(int, filter(None, found.groups())))
            if found := _YEAR_LAST.fullmatch(text):
                a, b, year = int(found[1]), int(found[3]), int(found[4])
                if found[2] == "." or a == b or max(a, b) > 12:
                    day_first = found[2] == "." or a > 12
                elif len(self._day_first) == 1:
                    (day_first,) = self._day_first
                else:
                    table.complain(
                        row,
                        f"{column} is {quoted(text)}, which is ambiguous: the day or the month may "
                        "come first. Write it as year-month-day.",
                    )
                    return None
                return date(year + 2000 * (year < 100), *((b, a) if day_first else (a, b)))
            if (number := int(text)) > 0:
                return (
                    number if number <= LAST_DAY_NUMBER else SPREADSHEET_EPOCH + timedelta(number)
                )
        for pattern in NAMED_MONTHS:
            with contextlib.suppress(ValueError):
                return datetime.strptime(re.sub(r"[-,.\s]+", " ", text), pattern).date()
        table.complain(
            row, f"{column} is {quoted(text)}. Use a day from 1, or a date like 2027-03-01."
        )
        return None

    def days(
        self, table: Table, column: str, dates: Sequence[date], rounding: str = "exact"
    ) -> list[int | None]:
        """As day numbers. A date that is no day of the period is rounded "up", "down" or refused."""
        days: list[int | None] = []
        for row, own in enumerate(self.read(table, column, required=rounding == "exact")):
            if isinstance(own, date):
                day = (
                    bisect_right(dates, own) if rounding == "down" else bisect_left(dates, own) + 1
                )
                if not dates:
                    table.complain(row, f"{column} is a date, but the days table has no dates.")
                elif not 0 < day <= len(dates) or (rounding == "exact" and dates[day - 1] != own):
                    table.complain(row, f"{column} is {own}, outside {dates[0]} to {dates[-1]}.")
                own = max(day, 1)
            days.append(own)
        return days

"""Cells that hold a date with a time of day, as people and their tools write them."""

import re
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from feederforge_services.base.arrays import Flags, Ints
from feederforge_services.base.errors import InputError, quoted
from feederforge_services.base.pacing import paced
from feederforge_services.tables.dates import LAST_DAY_NUMBER, SPREADSHEET_EPOCH, DayReader
from feederforge_services.tables.json_text import as_number
from feederforge_services.tables.table import Table, cell_text

HOUR = 3600  # seconds
DAY = 24 * HOUR
EPOCH = datetime(1970, 1, 1)
LONGEST = 60  # characters
LAST_SPREADSHEET_DAY = 100_000  # in the year 2173
EPOCH_SECONDS = (1e8, 1e10)  # the range of numbers that count as such: 1973 to 2286
SUMMER_TIME_MONTHS = (3, 4, 9, 10, 11)  # in which clocks change, north and south
SUNDAY = 6

_DATE_AND_CLOCK = re.compile(r"(?s)(?P<date>.*?)(?:(?:^|[ ,T_]+)(?P<clock>\d\d?:\d\d.*))?")
_CLOCK = re.compile(
    r"(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?P<zone>z|[a-z]{3,4})?"
    r" ?(?:(?P<sign>[+-])(?P<zone_hour>\d\d?):?(?P<zone_minute>[0-5]\d)?)?",
    re.IGNORECASE,
)


class NoTimeError(InputError):
    """A cell holds no usable time. The message goes on from its column's name."""


class Stamp(NamedTuple):
    """The two parts of a timestamp's text. Either may be empty."""

    date: str
    clock: str


class Times(NamedTuple):
    """A column of moments, in seconds."""

    local: Ints  # from 1970-01-01 00:00, on the clock as it is written
    utc_offsets: Ints  # 0 where none is stated


def split(cell: Any, numbers_count: bool = False) -> Stamp:
    """Return a cell's date and its time of day.

    If `numbers_count`, a number is a spreadsheet's days, or seconds or milliseconds from 1970.
    """
    if numbers_count:
        cell = _counted_moment(as_number(cell)) or cell
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return Stamp("", f"{minutes // 60}:{minutes % 60:02}:{seconds:02}")
    if isinstance(cell, time):
        return Stamp("", cell.isoformat())
    text = cell_text(cell)
    parts = _DATE_AND_CLOCK.fullmatch(text) if len(text) <= LONGEST else None
    if parts is None:
        return Stamp(text, "")
    return Stamp(parts["date"], parts["clock"] or "")


def has_date(cell: Any, numbers_count: bool = False) -> bool:
    """Return whether a cell begins with a date, even one that is ambiguous."""
    days = DayReader([])
    text = split(cell, numbers_count).date
    return days.is_ambiguous(text) or days.date_in(text) is not None


def read(table: Table, column: str, clock_column: str = "", numbers_count: bool = False) -> Times:
    """Return a column of timestamps, or one of dates with one of times of day."""
    stamps = [split(cell, numbers_count) for cell in paced(table.cells(column, required=True))]
    distinct_dates = list({stamp.date for stamp in paced(stamps)})
    dates = Table(table.where, {column: distinct_dates}, range(len(distinct_dates)))
    days = DayReader([(dates, column)])
    midnights: dict[str, int] = {}  # by a date's text
    clocks = table.cells(clock_column) if clock_column else None
    times = Times(np.zeros(len(table), np.int64), np.zeros(len(table), np.int64))
    for row, stamp in enumerate(paced(stamps)):
        at_fault = column
        try:
            if stamp.date not in midnights:
                midnights[stamp.date] = _midnight(stamp, days)
            if clocks is None:
                seconds, utc_offset = _time_of_day(stamp.clock or "0:00")
            else:
                at_fault = clock_column
                seconds, utc_offset = _time_of_day(
                    split(clocks[row]).clock or cell_text(clocks[row])
                )
        except NoTimeError as problem:
            table.complain(row, f"{table.called(at_fault)} {problem}")
            continue
        times.local[row] = midnights[stamp.date] + seconds
        times.utc_offsets[row] = utc_offset
    return times


def span(text: str) -> tuple[int, int]:
    """Return the first and the last second of a day, or twice that of a moment."""
    stamp = split(text)
    midnight = _midnight(stamp, DayReader([]))
    if not stamp.clock:
        return midnight, midnight + DAY - 1
    seconds, _ = _time_of_day(stamp.clock)
    return midnight + seconds, midnight + seconds


def usual_step(times: Ints) -> int:
    """Return the commonest step forwards, or the shortest of several. It is 0 if there is none."""
    steps = np.diff(times)
    lengths, counts = np.unique(steps[steps > 0], return_counts=True)
    return int(lengths[counts.argmax()]) if len(lengths) else 0


def uneven_steps(times: Times, step: int) -> Flags:
    """Return which moments are not one step after the one before. Summer time may begin or end."""
    on_clock = np.diff(times.local, prepend=times.local[0] - step)
    offset_change = np.diff(times.utc_offsets, prepend=times.utc_offsets[0])
    is_even = on_clock - offset_change == step
    if step % DAY == 0:
        is_even |= on_clock == step
    if not times.utc_offsets.any():
        for row in paced(np.flatnonzero(abs(on_clock - step) == HOUR).tolist()):
            is_even[row] = _may_change_clocks(int(times.local[row - 1]), step)
    return np.asarray(~is_even)


def _may_change_clocks(start: int, step: int) -> bool:
    """Return whether a step reaches into the night before a Sunday in spring or autumn."""
    day = (start + step + HOUR) // DAY  # the night begins at 23:00
    if start >= day * DAY + 4 * HOUR or not 0 <= day < LAST_SPREADSHEET_DAY:
        return False
    morning = EPOCH + timedelta(days=day)
    return morning.weekday() == SUNDAY and morning.month in SUMMER_TIME_MONTHS


def _counted_moment(number: float) -> datetime | None:
    if LAST_DAY_NUMBER < number < LAST_SPREADSHEET_DAY:
        start = datetime.combine(SPREADSHEET_EPOCH, time())
        return start + timedelta(minutes=round(number * 24 * 60))
    for per_second in (1, 1000):
        if EPOCH_SECONDS[0] < number / per_second < EPOCH_SECONDS[1]:
            return EPOCH + timedelta(seconds=round(number / per_second))
    return None


def _midnight(stamp: Stamp, days: DayReader) -> int:
    """Return the seconds at which a timestamp's day begins."""
    day: date | None = days.date_in(stamp.date)
    if day is not None:
        return (day - EPOCH.date()).days * DAY
    text = " ".join(filter(None, stamp))
    if not text:
        raise NoTimeError("is empty. It needs a date and a time.")
    if days.is_ambiguous(stamp.date):
        raise NoTimeError(
            f"is {quoted(text)}, which is ambiguous: the day or the month may come first. "
            "Write it as year-month-day."
        )
    raise NoTimeError(f"is {quoted(text)}. Use a date and a time like 2027-03-01 14:15.")


@lru_cache(4096)
def _time_of_day(text: str) -> tuple[int, int]:
    """Return the seconds from midnight, and the UTC offset. 24:00 is the end of the day."""
    if clock := _CLOCK.fullmatch(text):
        hour = int(clock["hour"])
        if clock["half"] and hour <= 12:
            hour = hour % 12 + (12 if clock["half"].lower() == "pm" else 0)
        second = round(float((clock["second"] or "0").replace(",", ".")))
        seconds = hour * HOUR + int(clock["minute"]) * 60 + second
        utc_offset = int(clock["zone_hour"] or 0) * HOUR + int(clock["zone_minute"] or 0) * 60
        if seconds <= DAY:
            return seconds, -utc_offset if clock["sign"] == "-" else utc_offset
    shown = f"has the time of day {quoted(text)}" if text else "is empty"
    raise NoTimeError(f"{shown}. Use a time of day like 14:15.")

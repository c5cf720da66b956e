"""Reads the number in one cell, in the unit of its column."""

import math
from collections.abc import Callable
from datetime import time, timedelta
from typing import Any

from feederforge_services.base.errors import InputError, quoted
from feederforge_services.tables import number_text, units
from feederforge_services.tables.cells import Percentage, ShownWithUnit

LARGEST = 1e15  # no quantity in a network is larger, and products of these stay finite
PERCENT_WORTH = {"%": 100.0, "pu": 1.0}  # what 100 % is in a column of this unit


class NoNumberError(InputError):
    """A cell holds no usable number. The message goes on from its column's name."""


def number_in(cell: Any, unit: str, factor: float, decimal_mark: Callable[[str], str]) -> float:
    """Return a cell's number in this unit, or NaN if it is empty.

    `factor` leads from the header's unit to that one. `decimal_mark` tells the mark in a text.
    """
    value: float
    if cell is None or (isinstance(cell, str) and not cell.strip()):
        return math.nan
    if isinstance(cell, Percentage) and unit in PERCENT_WORTH:
        value = cell
        factor = PERCENT_WORTH[unit]
    elif isinstance(cell, ShownWithUnit) and unit and units.factor(cell.unit, unit) != factor:
        raise NoNumberError(f"shows {quoted(f'{cell:g} {cell.unit}')}, unlike its header's unit.")
    elif isinstance(cell, int | float):
        value = cell
    elif isinstance(cell, time | timedelta) and unit == "h":
        return _hours(cell)
    else:
        text = number_text.tidied(str(cell))
        if unit in PERCENT_WORTH and text.endswith("%"):
            text = text[:-1].strip()
            factor = PERCENT_WORTH[unit] / 100
        text = number_text.with_decimal_point(text, decimal_mark(text))
        if not number_text.is_plain(text):
            raise NoNumberError(f"is {quoted(cell)}, which is not a number.")
        value = float(text)
    if abs(value) > LARGEST or abs(value) * factor > LARGEST:
        raise NoNumberError(f"is {quoted(cell)}, which is too large.")
    return float(value) if factor == 1 else float(f"{value * factor:.15g}")  # without noise


def _hours(cell: time | timedelta) -> float:
    """Return the hours in a workbook's cell that shows a duration, such as 4:30."""
    if isinstance(cell, timedelta):
        return cell / timedelta(hours=1)
    return cell.hour + cell.minute / 60 + cell.second / 3600

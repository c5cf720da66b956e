"""Parses users' JSON."""

import json
import math
from collections.abc import Callable
from typing import Any

from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import InputError

LONGEST_IN_ONE_GO = 4 * 2**20  # characters, which take about a tenth of a second


def parse(where: str, text: str, first_line: int = 1) -> Any:
    """Return a JSON document, or refuse it by line and column."""
    try:
        return _loads(text)
    except json.JSONDecodeError as error:
        line = first_line + error.lineno - 1
        raise InputError(
            f"{where}, line {line}, column {error.colno}: the JSON is damaged or "
            f"truncated ({error.msg})."
        ) from None
    except (RecursionError, ValueError):  # the parser's limits on depth and on digits
        raise InputError(
            f"{where}: the JSON is nested too deeply, or holds an endless number."
        ) from None


def parse_or(text: str, default: Any) -> Any:
    """Return a JSON document, or the default if the text is not one."""
    try:
        return _loads(text)
    except (RecursionError, ValueError):
        return default


def as_number(value: Any) -> float:
    """Return a JSON number, or a string that spells one, as a float. Anything else is NaN."""
    if not isinstance(value, int | float | str):
        return math.nan
    try:
        return float(value)
    except (ValueError, OverflowError):
        return math.nan


def _loads(text: str) -> Any:
    """Parse. In a long text, the parser comes back for a checkpoint at each number and object."""
    checkpoint()
    if len(text) <= LONGEST_IN_ONE_GO:
        return json.loads(text)
    return json.loads(
        text,
        parse_float=_after_checkpoint(float),
        parse_int=_after_checkpoint(int),
        object_hook=_after_checkpoint(lambda members: members),
    )


def _after_checkpoint(convert: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def hook(value: Any) -> Any:
        checkpoint()
        return convert(value)

    return hook

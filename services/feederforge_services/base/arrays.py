"""Names for array types, and the step from repeated messages to arrays."""

from collections.abc import Iterable
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

# The names are for readers. numpy's stubs misjudge the element type of complex arithmetic and of
# indexing, so the type checker is told only that these are arrays.
Floats = NDArray[Any]  # float64
Complexes = NDArray[Any]  # complex128
Ints = NDArray[Any]  # int64
Positions = NDArray[Any]  # uint32
Bytes = NDArray[Any]  # uint8
Flags = NDArray[Any]  # bool


def column(messages: Iterable[Any], field: str) -> Floats:
    return np.fromiter(map(attrgetter(field), messages), np.float64)


def flags(messages: Iterable[Any], field: str) -> Flags:
    return np.fromiter(map(attrgetter(field), messages), np.bool_)


def optional(messages: Iterable[Any], field: str, default: float = np.nan) -> Floats:
    values = (getattr(m, field) if m.HasField(field) else default for m in messages)
    return np.fromiter(values, np.float64)

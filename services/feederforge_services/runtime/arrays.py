"""Names for array types, and the step from repeated messages to arrays."""

from collections.abc import Iterable
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Positions = NDArray[np.uint32]
Bytes = NDArray[np.uint8]
Flags = NDArray[np.bool_]


def column(messages: Iterable[Any], field: str) -> Floats:
    return np.fromiter(map(attrgetter(field), messages), np.float64)


def flags(messages: Iterable[Any], field: str) -> Flags:
    return np.fromiter(map(attrgetter(field), messages), np.bool_)


def optional(messages: Iterable[Any], field: str, default: float = np.nan) -> Floats:
    values = (getattr(m, field) if m.HasField(field) else default for m in messages)
    return np.fromiter(values, np.float64)

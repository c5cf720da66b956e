"""Names for array types, and the step from repeated messages to arrays."""

from collections.abc import Iterable, Sequence
from operator import attrgetter, methodcaller
from typing import Any

import numpy as np
from numpy.typing import NDArray

from feederforge_services.base import clock

# The names are for readers. numpy's stubs misjudge the element type of complex arithmetic and of
# indexing, so the type checker is told only that these are arrays.
Floats = NDArray[Any]  # float64
Complexes = NDArray[Any]  # complex128
Ints = NDArray[Any]  # int64
Positions = NDArray[Any]  # uint32
Bytes = NDArray[Any]  # uint8
Flags = NDArray[Any]  # bool

CACHE_LINE_BYTES = 64


def aligned_zeros(size: int, dtype: type) -> np.ndarray:
    """Return at least this many zeros, starting on a cache line."""
    memory: np.ndarray = np.zeros(size + CACHE_LINE_BYTES, dtype)
    return memory[-memory.ctypes.data % CACHE_LINE_BYTES // memory.itemsize :]


def column(messages: Iterable[Any], field: str) -> Floats:
    """Return one number field of each message."""
    clock.checkpoint()
    return np.fromiter(map(attrgetter(field), messages), np.float64)


def flags(messages: Iterable[Any], field: str) -> Flags:
    """Return whether each message has a field true, or not empty."""
    clock.checkpoint()
    return np.fromiter(map(attrgetter(field), messages), np.bool_)


def have(messages: Iterable[Any], field: str) -> Flags:
    """Return whether each message has an optional field set."""
    clock.checkpoint()
    return np.fromiter(map(methodcaller("HasField", field), messages), np.bool_)


def optional(messages: Sequence[Any], field: str, default: float = np.nan) -> Floats:
    """Return one number field of each message, with the default where it is unset."""
    is_set = have(messages, field)
    if not is_set.any():
        return np.full(len(is_set), default, np.float64)
    return np.where(is_set, column(messages, field), default)

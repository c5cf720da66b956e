"""Long work cut into short pieces, between which the call's clock can end it."""

import time
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import TypeVar

import numpy as np

from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.clock import checkpoint

Item = TypeVar("Item")
ShouldContinue = Callable[[], bool]

ITEMS_PER_CHECKPOINT = 1024  # of a loop in Python
BYTES_PER_CHECKPOINT = 2**20
SORTED_PER_PIECE = 500_000
PIECE_SECONDS = 0.02


def always() -> bool:
    """The `should_continue` of work that only the end of the call can stop."""
    return True


def slices(count: int, size: int) -> Iterator[slice]:
    """Yield slices that cover `count` items, with a checkpoint before each."""
    for start in range(0, count, size):
        checkpoint()
        yield slice(start, min(start + size, count))


def paced(items: Iterable[Item]) -> Iterator[Item]:
    """Iterate, with a checkpoint before every thousand items or so.

    This is for small items, such as cells. A loop over rows or statements, which can be of any
    size, calls `checkpoint()` itself.
    """
    return chain.from_iterable(batches(items))


def batches(items: Iterable[Item]) -> Iterator[list[Item]]:
    """Yield the items in lists of about a thousand, with a checkpoint before each."""
    remaining = iter(items)
    while batch := list(islice(remaining, ITEMS_PER_CHECKPOINT)):
        checkpoint()
        yield batch


def blocks(content: bytes) -> Iterator[bytes]:
    """Yield the content a mebibyte at a time, with a checkpoint before each."""
    for piece in slices(len(content), BYTES_PER_CHECKPOINT):
        yield content[piece]


def stable_argsort(values: Floats) -> Ints:
    """Return the order that sorts the values, and leaves equal ones as they stand."""
    if len(values) <= SORTED_PER_PIECE:
        return np.argsort(values, kind="stable")
    runs = np.concatenate(
        [
            piece.start + np.argsort(values[piece], kind="stable")
            for piece in slices(len(values), SORTED_PER_PIECE)
        ]
    )
    checkpoint()
    return runs[np.argsort(values[runs], kind="stable")]  # which only has to merge the runs


class Pace:
    """Sizes pieces by the clock, for steps whose cost is not known beforehand.

    Use it only where the result does not depend on where the work is cut.
    """

    def __init__(self, safe_steps: int) -> None:
        self._safe_steps = max(safe_steps, 1)  # short even if every step is of the slowest kind
        self._steps = self._safe_steps

    def slices(self, count: int) -> Iterator[slice]:
        """Yield slices that cover `count` steps, with a checkpoint before each."""
        start = 0
        while start < count:
            checkpoint()
            began = time.monotonic()
            stop = min(start + self._steps, count)
            yield slice(start, stop)
            if time.monotonic() - began > PIECE_SECONDS:
                self._steps = max(self._steps // 2, self._safe_steps)
            elif stop - start == self._steps:
                self._steps *= 2
            start = stop

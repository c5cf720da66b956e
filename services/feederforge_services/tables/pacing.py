"""Keeps long loops over a file's content answering to the call's clock."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import TypeVar

from feederforge_services.base.clock import checkpoint

Item = TypeVar("Item")

ITEMS_PER_CHECKPOINT = 1024
BYTES_PER_CHECKPOINT = 2**20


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
    for start in range(0, len(content), BYTES_PER_CHECKPOINT):
        checkpoint()
        yield content[start : start + BYTES_PER_CHECKPOINT]

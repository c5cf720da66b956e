"""A priority queue in arrays, so that compiled code can pause and later go on with it."""

from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.compiling import inlined


class Heap(NamedTuple):
    """A binary heap. The least key comes first, and of equal keys the least item."""

    keys: Floats
    items: Ints
    size: Ints  # one entry


def empty_heap(capacity: int) -> Heap:
    return Heap(np.empty(capacity), np.empty(capacity, np.int64), np.zeros(1, np.int64))


def heap_of(items: Ints, capacity: int) -> Heap:
    """Return a heap of these items, each with the key 0."""
    heap = empty_heap(capacity)
    heap.keys[: len(items)] = 0
    heap.items[: len(items)] = np.sort(items)
    heap.size[0] = len(items)
    return heap


@inlined
def _precedes(heap: Heap, place: int, key: float, item: int) -> bool:
    return heap.keys[place] < key or (heap.keys[place] == key and heap.items[place] < item)


@inlined
def _put(heap: Heap, place: int, key: float, item: int) -> None:
    heap.keys[place] = key
    heap.items[place] = item


@inlined
def push(heap: Heap, key: float, item: int) -> None:
    place = heap.size[0]
    heap.size[0] += 1
    while place > 0:
        above = (place - 1) >> 1
        if _precedes(heap, above, key, item):
            break
        _put(heap, place, heap.keys[above], heap.items[above])
        place = above
    _put(heap, place, key, item)


@inlined
def pop(heap: Heap) -> tuple[float, int]:
    """Remove the first entry, and return its key and item."""
    first = heap.keys[0], heap.items[0]
    heap.size[0] -= 1
    size = heap.size[0]
    key = heap.keys[size]
    item = heap.items[size]
    place = 0
    while 2 * place + 1 < size:
        below = 2 * place + 1
        if below + 1 < size and _precedes(heap, below + 1, heap.keys[below], heap.items[below]):
            below += 1
        if not _precedes(heap, below, key, item):
            break
        _put(heap, place, heap.keys[below], heap.items[below])
        place = below
    _put(heap, place, key, item)
    return first

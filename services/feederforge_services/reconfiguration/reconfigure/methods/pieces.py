"""Cuts compiled work into calls so short that a search can stop between them."""

import time
from collections.abc import Iterator

from feederforge_services.reconfiguration.reconfigure.trees import Graph
from feederforge_services.solving.run import Run

FIRST_PIECE_STEPS = 20_000_000  # from a node to its parent
PIECE_SECONDS = 0.05  # a piece that takes less is doubled


def in_pieces(count: int, graph: Graph, run: Run) -> Iterator[slice]:
    """Slice `count` items, each of which may trace every loop. How they are cut must not matter."""
    loops = len(graph.ends) - graph.size + 1
    size = max(FIRST_PIECE_STEPS // (graph.size * max(loops, 1)), 1)
    start = 0
    while start < count:
        run.check()
        began = time.monotonic()
        yield slice(start, min(start + size, count))
        start += size
        if time.monotonic() - began < PIECE_SECONDS:
            size *= 2

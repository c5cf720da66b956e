"""Cuts compiled work into calls so short that a search can stop between them."""

from collections.abc import Iterator

from feederforge_services.base.pacing import Pace
from feederforge_services.reconfiguration.reconfigure.trees import ExchangeGraph
from feederforge_services.solving.run import Run

FIRST_PIECE_STEPS = 20_000_000  # from a node to its parent


def in_pieces(count: int, graph: ExchangeGraph, run: Run) -> Iterator[slice]:
    """Slice `count` items, each of which may trace every loop. How they are cut must not matter."""
    loops = len(graph.ends) - graph.size + 1
    pace = Pace(FIRST_PIECE_STEPS // (graph.size * max(loops, 1)))
    for piece in pace.slices(count):
        run.raise_if_stopped()
        yield piece

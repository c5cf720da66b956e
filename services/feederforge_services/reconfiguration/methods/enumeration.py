"""Counts radial states, and lists them.

Options that lie on the same fundamental loops form a chain, of which at most one can be open.
A state is a choice of chains whose loop sets are independent over GF(2), and one option of each.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array

from feederforge_services.base.arrays import Ints
from feederforge_services.network.topology import components
from feederforge_services.reconfiguration.methods import trees
from feederforge_services.reconfiguration.methods.trees import Graph

BATCH = 32_768
MOST_LOOPS_COUNTED = 1500
SECONDS_PER_CHAIN_SET = 4e-5  # nominal


@dataclass(frozen=True)
class Space:
    """The states that differ from one in some of its slots only."""

    slots: Ints
    chains: dict[int, list[int]]  # options, by the bit set of their loops
    states: float
    chain_sets: float

    @classmethod
    def of(cls, moves: trees.Moves, slots: Ints) -> "Space":
        own = np.isin(moves.slot, slots)
        row, option = np.searchsorted(slots, moves.slot[own]), moves.option[own]
        if len(slots) > MOST_LOOPS_COUNTED:
            return cls(slots, {}, math.inf, math.inf)
        loops_of: dict[int, int] = defaultdict(int)
        for loop, member in zip(row.tolist(), option.tolist(), strict=True):
            loops_of[member] |= 1 << loop
        chains = defaultdict(list)
        for member, loops in loops_of.items():
            chains[loops].append(member)
        # By the Cauchy-Binet formula, det(C C') counts the independent sets of C's columns.
        shape = len(slots), option.max(initial=0) + 1
        matrix = coo_array((moves.direction[own].astype(float), (row, option)), shape).tocsc()
        counts = [
            np.linalg.slogdet((columns @ columns.T).toarray())[1]
            for columns in (matrix, matrix[:, [chain[0] for chain in chains.values()]])
        ]
        return cls(slots, chains, *(round(math.exp(c), 0) if c < 690 else math.inf for c in counts))

    def seconds(self, per_state: float) -> float:
        return self.states * per_state + self.chain_sets * SECONDS_PER_CHAIN_SET

    def batches(self, around: Ints) -> Iterator[Ints]:
        """Every state once, with the other slots as in `around`."""
        chains = [(loops, np.array(options)) for loops, options in self.chains.items()]
        size = max(min(BATCH, 4_000_000 // max(len(around), 1)), 1)
        products = (
            piece for chosen in _bases(chains, len(self.slots)) for piece in _product(chosen, size)
        )
        for block in regroup(products, size):
            states = np.tile(around, (len(block), 1))
            states[:, self.slots] = block
            yield states


def regroup(pieces: Iterable[Ints], size: int) -> Iterator[Ints]:
    """Join small arrays of rows into batches of about this size."""
    waiting, count = [], 0
    for piece in pieces:
        waiting.append(piece)
        count += len(piece)
        if count >= size:
            yield np.concatenate(waiting)
            waiting, count = [], 0
    if count:
        yield np.concatenate(waiting)


def _bases(chains: list[tuple[int, Ints]], left: int) -> Iterator[list[Ints]]:
    """Some chain must open the next loop: branch on the first that does, and eliminate it."""
    if not left:
        yield []
        return
    bit = 1 << (left - 1)
    off = [chain for chain in chains if not chain[0] & bit]
    on = [chain for chain in chains if chain[0] & bit]
    for i, (pivot, options) in enumerate(on):
        reduced = [(loops ^ pivot, others) for loops, others in on[i + 1 :] if loops != pivot]
        for rest in _bases(off + reduced, left - 1):
            yield [*rest, options]


def _product(chains: list[Ints], size: int) -> Iterator[Ints]:
    total = math.prod(map(len, chains))
    for start in range(0, total, size):
        number = np.arange(start, min(start + size, total))
        rows = np.empty((len(number), len(chains)), np.int64)
        for column, options in enumerate(chains):
            number, digit = np.divmod(number, len(options))
            rows[:, column] = options[digit]
        yield rows


def independent_parts(graph: Graph, state: Ints) -> list[Ints]:
    """The slots of each part of the network that only ideal sources join to the rest."""
    label = components(graph.size, graph.ends[(graph.ends > 0).all(axis=1)])
    own = label[graph.ends[graph.option_edge[state]].max(axis=1, initial=0)]
    return [np.flatnonzero(own == part) for part in np.unique(own)]


def neighbours(graph: Graph, state: Ints) -> Ints:
    moves = trees.exchanges(graph, state, np.zeros(graph.size, complex))
    return moved(state, moves.slot, moves.option)[moves.option != state[moves.slot]]


def moved(state: Ints, slots: Ints, options: Ints) -> Ints:
    """A row for each of these single changes."""
    states = np.tile(state, (len(slots), 1))
    states[np.arange(len(slots)), slots] = options
    return states


def within_operations(graph: Graph, stored: Ints, limit: int, most: int) -> Ints | None:
    """Every state within `limit` operations of the stored one. None if there may be over `most`."""
    rings, ring = [], np.sort(stored)[None]
    work = 0
    while len(ring):
        rings.append(ring)
        found = [np.empty((0, len(stored)), np.int64)]
        for state in ring[
            graph.option_operations[ring].sum(axis=1) + graph.all_closed_operations < limit
        ]:
            near = neighbours(graph, state)
            # Each step replaces one more of the stored options, so no state comes twice.
            further = np.isin(near, stored).sum(axis=1) == len(stored) - len(rings)
            allowed = (
                graph.option_operations[near].sum(axis=1) + graph.all_closed_operations <= limit
            )
            found.append(np.sort(near[further & allowed], axis=1))
            work += len(found[-1]) + 50
            if work > most or work * len(stored) > 30_000_000:
                return None
        ring = np.unique(np.concatenate(found), axis=0)
    return np.concatenate(rings)

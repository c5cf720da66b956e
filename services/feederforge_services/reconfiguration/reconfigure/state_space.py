"""Counts radial states, and lists them.

Options that lie on the same fundamental loops form a chain, of which at most one can be open.
A state is a choice of chains whose loop sets are independent over GF(2), and one option of each.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array

from feederforge_services.base.arrays import Ints
from feederforge_services.base.clock import checkpoint
from feederforge_services.reconfiguration.reconfigure import trees
from feederforge_services.reconfiguration.reconfigure.problem import ReconfigurationProblem

BATCH_STATES = 32_768
BATCH_SLOTS = 4_000_000  # over all states of a batch
MOST_LOOPS_COUNTED = 1500
MOST_STATES_COUNTED = 1e300
SECONDS_PER_CHAIN_SET = 4e-5  # nominal

Chain = tuple[int, Ints]  # the bit set of its loops, and its options


class StateSpace:
    """The radial states that differ from one state in some of its slots only."""

    def __init__(self, state: Ints, moves: trees.Moves, slots: Ints) -> None:
        """`moves` are all exchanges of the state. `slots` are sorted."""
        self._state = state
        self._slots = slots
        starts = np.searchsorted(moves.slot, slots).tolist()
        stops = np.searchsorted(moves.slot, slots, side="right").tolist()
        rows = [np.arange(start, stop) for start, stop in zip(starts, stops, strict=True)]
        self._moves = moves.only(np.concatenate([np.empty(0, np.int64), *rows]))
        self._loop_of_move = np.searchsorted(slots, self._moves.slot)

    @cached_property
    def size(self) -> float:
        """How many states there are. It is infinite if they are too many to count."""
        return self._count_choices(np.unique(self._moves.option))

    def listing_seconds(self, seconds_per_state: float) -> float:
        """Return the nominal time that it takes to list and evaluate all states."""
        if self.size == math.inf:
            return math.inf
        chain_sets = self._count_choices(np.array([options[0] for _, options in self._chains]))
        return self.size * seconds_per_state + chain_sets * SECONDS_PER_CHAIN_SET

    def batches(self, check: Callable[[], None] = checkpoint) -> Iterator[Ints]:
        """Yield every state once. `check` is called often, and raises if that has to end."""
        size = batch_size(len(self._state))
        pieces = (
            piece
            for chains in _independent_chain_sets(self._chains, len(self._slots), check)
            for piece in _combinations(chains, size)
        )
        for options in _joined(pieces, size):
            states = np.tile(self._state, (len(options), 1))
            states[:, self._slots] = options
            yield states

    @cached_property
    def _chains(self) -> list[Chain]:
        loops_of_option: dict[int, int] = defaultdict(int)
        moves = zip(self._loop_of_move.tolist(), self._moves.option.tolist(), strict=True)
        for loop, option in moves:
            loops_of_option[option] |= 1 << loop
        options_on_loops = defaultdict(list)
        for option, loops in loops_of_option.items():
            options_on_loops[loops].append(option)
        return [(loops, np.array(options)) for loops, options in options_on_loops.items()]

    def _count_choices(self, options: Ints) -> float:
        """Count the states that use only these options.

        By the Cauchy-Binet formula, det(C C') counts the bases among the columns of C, the matrix
        of loops and options.
        """
        loops = len(self._slots)
        if loops > MOST_LOOPS_COUNTED:
            return math.inf
        if loops <= 1:
            return max(len(options), 1)
        used = np.isin(self._moves.option, options)
        columns = np.unique(self._moves.option[used], return_inverse=True)[1]
        entries = self._moves.direction[used].astype(float)
        matrix = coo_array((entries, (self._loop_of_move[used], columns))).tocsr()
        logarithm = np.linalg.slogdet((matrix @ matrix.T).toarray())[1]
        if logarithm >= math.log(MOST_STATES_COUNTED):
            return math.inf
        return round(math.exp(logarithm), 0)


def spaces_by_part(problem: ReconfigurationProblem, state: Ints) -> Iterator[StateSpace]:
    """Yield the space of each independent part of the network."""
    moves = trees.unloaded_exchanges(problem.graph, state)
    for slots in problem.independent_parts(state):
        checkpoint()
        yield StateSpace(state, moves, slots)


def whole_space(problem: ReconfigurationProblem, state: Ints) -> StateSpace:
    """Return the space of all radial states."""
    moves = trees.unloaded_exchanges(problem.graph, state)
    return StateSpace(state, moves, np.arange(len(state)))


def count_states(problem: ReconfigurationProblem, state: Ints) -> float | None:
    """Count all radial states, given any one of them. Return None if they are too many."""
    count = 1.0
    for space in spaces_by_part(problem, state):
        count *= space.size
        if count >= MOST_STATES_COUNTED:
            return None
    return count


def batch_size(loops: int) -> int:
    return max(min(BATCH_STATES, BATCH_SLOTS // max(loops, 1)), 1)


def _independent_chain_sets(
    chains: list[Chain], loops: int, check: Callable[[], None]
) -> Iterator[list[Ints]]:
    """Yield the options of each set of chains that opens every loop, depth first."""
    stack: list[Iterator[tuple[list[Chain], list[Ints]]]] = [iter([(chains, [])])]
    while stack:
        check()
        branch = next(stack[-1], None)
        if branch is None:
            stack.pop()
            continue
        remaining, chosen = branch
        if len(chosen) == loops:
            yield chosen
        else:
            stack.append(_branches(remaining, chosen, loop=loops - len(chosen) - 1))


def _branches(
    chains: list[Chain], chosen: list[Ints], loop: int
) -> Iterator[tuple[list[Chain], list[Ints]]]:
    """Branch on the first chain that opens this loop, and eliminate it from the later ones."""
    bit = 1 << loop
    off_loop = [chain for chain in chains if not chain[0] & bit]
    on_loop = [chain for chain in chains if chain[0] & bit]
    for position, (pivot, options) in enumerate(on_loop):
        later = on_loop[position + 1 :]
        reduced = [(loops ^ pivot, others) for loops, others in later if loops != pivot]
        yield off_loop + reduced, [options, *chosen]


def _combinations(chains: list[Ints], size: int) -> Iterator[Ints]:
    """Yield every way to take one option of each chain, in arrays of at most this many rows."""
    total = math.prod(map(len, chains))
    for start in range(0, total, size):
        numbers = np.arange(start, min(start + size, total))
        rows = np.empty((len(numbers), len(chains)), np.int64)
        for column, options in enumerate(chains):
            numbers, digits = np.divmod(numbers, len(options))
            rows[:, column] = options[digits]
        yield rows


def _joined(pieces: Iterable[Ints], size: int) -> Iterator[Ints]:
    """Join small arrays of rows into batches of about this size."""
    waiting = []
    rows = 0
    for piece in pieces:
        waiting.append(piece)
        rows += len(piece)
        if rows >= size:
            yield np.concatenate(waiting)
            waiting = []
            rows = 0
    if rows:
        yield np.concatenate(waiting)

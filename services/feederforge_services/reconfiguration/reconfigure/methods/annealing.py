"""Simulated annealing on the constant-current estimate of the loss. It needs no power flow."""

from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Complexes, Floats, Ints
from feederforge_services.base.compiling import allocating, entry
from feederforge_services.reconfiguration.reconfigure.methods.pieces import in_pieces
from feederforge_services.reconfiguration.reconfigure.trees import (
    ExchangeGraph,
    SpanningTree,
    exchange,
    grow,
    loss_change,
    measure_loop,
    trace_loop,
)
from feederforge_services.solving.run import Run

SMALLEST_PATCH = 3  # slots
LARGEST_PATCH = 14
HOPELESS_TEMPERATURES = 10  # a move that is this much worse than the best gets no draw


class AnnealingSettings(NamedTuple):
    option_cost: Floats  # what each option adds to the estimate
    max_operations: int
    temperatures: Floats  # one for each sweep over the slots


def anneal(
    graph: ExchangeGraph,
    start: Ints,
    currents: Complexes,
    settings: AnnealingSettings,
    run: Run,
    *,
    patches: int,
    seed: int,
) -> Ints:
    """Anneal all slots together; or with `patches`, that many times a few on overlapping loops."""
    _seed(seed)
    state = start.copy()
    tree = grow(graph, start, currents)
    if patches:
        for piece in in_pieces(patches, graph, run):
            state, tree = _anneal_patches(graph, tree, state, settings, piece.stop - piece.start)
        return state
    for piece in in_pieces(len(settings.temperatures), graph, run):
        sweeps = settings._replace(temperatures=settings.temperatures[piece])
        _cool(graph, tree, state, np.arange(len(state)), sweeps)
    return state


@allocating
def _seed(seed: int) -> None:
    """Seed compiled code's random numbers, of which each thread has its own."""
    np.random.seed(seed)


@entry
def _cool(
    graph: ExchangeGraph, tree: SpanningTree, state: Ints, slots: Ints, settings: AnnealingSettings
) -> float:
    """At each temperature, redraw each slot from its whole loop. Return the estimate's change."""
    operations = graph.all_closed_operations
    for option in state:
        operations += graph.option_operations[option]
    total_change = 0.0
    for temperature in settings.temperatures:
        for slot in slots:
            present = state[slot]
            tie = graph.option_edge[present]
            lengths = trace_loop(graph, tree, tie)
            resistance, drop = measure_loop(graph, tree, tie, lengths)
            other_operations = operations - graph.option_operations[present]
            spare_operations = max(settings.max_operations, operations) - other_operations

            # The least of (change - temperature x Gumbel noise) is a draw from the heat bath.
            least = temperature * np.log(np.random.exponential())
            chosen_side = -1
            chosen_height = 0
            chosen_change = 0.0
            for side in range(2):
                for height in range(lengths[side]):
                    node = tree.sides[side, height]
                    option = graph.option_starts[tree.edge[node]]  # the estimate sees no others
                    if option == graph.option_starts[tree.edge[node] + 1]:
                        continue
                    if graph.option_operations[option] > spare_operations:
                        continue
                    change = loss_change(tree.flow[node], resistance, drop, side)
                    change += settings.option_cost[option] - settings.option_cost[present]
                    if not change < least + HOPELESS_TEMPERATURES * temperature:
                        continue
                    noisy = change + temperature * np.log(np.random.exponential())
                    if noisy < least:
                        least = noisy
                        state[slot] = option
                        chosen_side = side
                        chosen_height = height
                        chosen_change = change
            if chosen_side >= 0:
                total_change += chosen_change
                exchange(graph, tree, tie, lengths, chosen_side, chosen_height)
                operations = other_operations + graph.option_operations[state[slot]]
    return total_change


@allocating
def _anneal_patches(
    graph: ExchangeGraph, tree: SpanningTree, state: Ints, settings: AnnealingSettings, count: int
) -> tuple[Ints, SpanningTree]:
    """Anneal this many patches in turn, and keep each that lowers the estimate."""
    for _ in range(count):
        trial_state = state.copy()
        trial_tree = SpanningTree(
            tree.parent.copy(), tree.edge.copy(), tree.flow.copy(), tree.mark, tree.sides
        )
        size = np.random.randint(SMALLEST_PATCH, LARGEST_PATCH + 1)
        slots = _draw_patch(graph, tree, state, size)
        if _cool(graph, trial_tree, trial_state, slots, settings) < 0:
            state = trial_state
            tree = trial_tree
    return state, tree


@allocating
def _draw_patch(graph: ExchangeGraph, tree: SpanningTree, state: Ints, size: int) -> Ints:
    """Return a random slot, and others whose loops mostly lie on those already taken."""
    slots = np.random.permutation(len(state))  # those taken move to the front
    covered = np.zeros(graph.size, np.bool_)
    taken = 0
    needed_share = 0.8
    while taken < min(size, len(slots)) and needed_share > 0.05:
        for position in range(taken, len(slots)):
            if taken == size:
                break
            lengths = trace_loop(graph, tree, graph.option_edge[state[slots[position]]])
            shared = 0
            for side in range(2):
                for node in tree.sides[side, : lengths[side]]:
                    shared += covered[node]
            if taken and shared < needed_share * (lengths[0] + lengths[1]):
                continue
            slots[taken], slots[position] = slots[position], slots[taken]
            taken += 1
            for side in range(2):
                for node in tree.sides[side, : lengths[side]]:
                    covered[node] = True
        needed_share *= 0.6
    return slots[:taken]


def compile_all(empty_graph: ExchangeGraph) -> None:
    """Compile this module's functions."""
    no_slots = np.empty(0, np.int64)
    currents = np.zeros(1, complex)
    settings = AnnealingSettings(np.empty(0), max_operations=0, temperatures=np.zeros(1))
    for patches in (0, 1):
        anneal(empty_graph, no_slots, currents, settings, Run(), patches=patches, seed=0)

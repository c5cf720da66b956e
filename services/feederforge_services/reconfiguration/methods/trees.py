"""Radial states as spanning trees, and the branch exchanges between them.

An exchange closes the open edge in one slot of a state, and opens an edge on the loop that forms.
Its effect on the loss is estimated with constant load currents (Civanlar et al., 1988): moving a
current J off a path changes the loss by R |J|^2 - 2 Re(conj(J) (E_own - E_other)), where R is the
loop's resistance and E is a side's sum of resistance times current.
"""

from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Complexes, Flags, Floats, Ints
from feederforge_services.base.compiling import allocating, inlined, step

LARGEST_PATCH = 14  # slots


class Graph(NamedTuple):
    size: int  # node 0 is the root
    ends: Ints
    resistance: Floats
    arc_starts: Ints  # per node
    arcs: Ints  # 2 * edge + the end that is at that node
    option_starts: Ints  # per edge
    option_edge: Ints
    option_operations: Ints  # what each adds to all_closed_operations
    all_closed_operations: int


class Tree(NamedTuple):
    parent: Ints
    edge: Ints  # to the parent
    flow: Complexes  # in that edge, toward the node
    mark: Ints
    sides: Ints  # (2, nodes): the nodes of the last loop traced, from each end of its tie upward


def make_graph(
    size: int, ends: Ints, resistance: Floats, option_edge: Ints, operations: Ints, all_closed: int
) -> Graph:
    arcs = np.argsort(ends.ravel(), kind="stable")
    return Graph(
        size=size,
        ends=np.ascontiguousarray(ends, np.int64),
        resistance=resistance,
        arc_starts=np.searchsorted(ends.ravel()[arcs], np.arange(size + 1)),
        arcs=arcs,
        option_starts=np.searchsorted(option_edge, np.arange(len(ends) + 1)),
        option_edge=option_edge,
        option_operations=operations,
        all_closed_operations=all_closed,
    )


@allocating
def grow(graph: Graph, state: Ints, currents: Complexes) -> Tree:
    is_open = np.zeros(len(graph.ends), np.bool_)
    for option in state:
        is_open[graph.option_edge[option]] = True
    parent, edge = np.zeros(graph.size, np.int64), np.zeros(graph.size, np.int64)
    order, count = np.zeros(graph.size, np.int64), 1
    edge[0] = -1
    for node in order:
        for arc in graph.arcs[graph.arc_starts[node] : graph.arc_starts[node + 1]]:
            if not is_open[arc >> 1] and arc >> 1 != edge[node]:
                if count == graph.size:
                    raise ValueError("The state is not radial.")
                child = order[count] = graph.ends[arc >> 1, 1 - (arc & 1)]
                parent[child], edge[child] = node, arc >> 1
                count += 1
    flow = currents.copy()
    for node in order[:0:-1]:
        flow[parent[node]] += flow[node]
    mark, sides = np.zeros(graph.size + 1, np.int64), np.zeros((2, graph.size + 1), np.int64)
    return Tree(parent, edge, flow, mark, sides)


@inlined
def _trace(graph: Graph, tree: Tree, tie: int) -> tuple[int, int]:
    """Fill tree.sides with the tie's loop, and return the length of each side."""
    tree.mark[-1] += 1
    node = graph.ends[tie, 0]
    tree.mark[0] = tree.mark[-1]
    while node:
        tree.mark[node] = tree.mark[-1]
        node = tree.parent[node]
    top, second = graph.ends[tie, 1], 0
    while tree.mark[top] != tree.mark[-1]:
        tree.sides[1, second] = top
        top, second = tree.parent[top], second + 1
    node, first = graph.ends[tie, 0], 0
    while node != top:
        tree.sides[0, first] = node
        node, first = tree.parent[node], first + 1
    return first, second


@inlined
def _measure(graph: Graph, tree: Tree, tie: int, lengths: tuple[int, int]) -> tuple[float, complex]:
    """The loop's resistance, and E of its first side less E of its second."""
    resistance, pull = graph.resistance[tie], 0j
    for side in range(2):
        for node in tree.sides[side, : lengths[side]]:
            r = graph.resistance[tree.edge[node]]
            resistance += r
            pull += tree.flow[node] * (r * (1 - 2 * side))
    return resistance, pull


@inlined
def _loss_change(flow: complex, resistance: float, pull: complex, side: int) -> float:
    along = flow.real * pull.real + flow.imag * pull.imag
    return resistance * (flow.real**2 + flow.imag**2) - 2 * along * (1 - 2 * side)


@inlined
def _exchange(
    graph: Graph, tree: Tree, tie: int, lengths: tuple[int, int], side: int, at: int
) -> None:
    """Close the tie, and open the edge above tree.sides[side, at]."""
    moved = tree.flow[tree.sides[side, at]]
    for node in tree.sides[1 - side, : lengths[1 - side]]:
        tree.flow[node] += moved
    for node in tree.sides[side, at + 1 : lengths[side]]:
        tree.flow[node] -= moved
    parent, edge, flow = graph.ends[tie, 1 - side], tie, moved
    for node in tree.sides[side, : at + 1]:
        tree.parent[node], parent = parent, node
        tree.edge[node], edge = edge, tree.edge[node]
        tree.flow[node], flow = flow, moved - tree.flow[node]


class Moves(NamedTuple):
    slot: Ints
    option: Ints  # what the slot would hold
    estimate: Floats  # of the change in loss
    direction: Ints  # 1 or -1: how the opened edge runs along the loop, the tie running forward


@allocating
def exchanges(graph: Graph, state: Ints, currents: Complexes) -> Moves:
    """Every option on every slot's loop, slot by slot. The slot's own is among them."""
    tree, total = grow(graph, state, currents), 0
    for writing in (False, True):
        moves = Moves(
            np.empty(total, np.int64),
            np.empty(total, np.int64),
            np.empty(total),
            np.empty(total, np.int64),
        )
        total = 0
        for slot in range(len(state)):
            tie = graph.option_edge[state[slot]]
            lengths = _trace(graph, tree, tie)
            resistance, pull = _measure(graph, tree, tie, lengths)
            for place in range(-lengths[0], lengths[1] + 1):
                edge, estimate, direction = tie, 0.0, 1
                if place:
                    side = int(place > 0)
                    node = tree.sides[side, abs(place) - 1]
                    edge, estimate = (
                        tree.edge[node],
                        _loss_change(tree.flow[node], resistance, pull, side),
                    )
                    direction = 1 if graph.ends[edge, 1 - side] == node else -1
                for option in range(graph.option_starts[edge], graph.option_starts[edge + 1]):
                    if writing:
                        moves.slot[total], moves.option[total] = slot, option
                        moves.estimate[total], moves.direction[total] = estimate, direction
                    total += 1
    return moves


@step
def _cool(
    graph: Graph, tree: Tree, state: Ints, slots: Ints,
    option_cost: Floats, max_operations: int, temperatures: Floats,
) -> float:  # fmt: skip
    """At each temperature, redraw each slot from its whole loop. Return the estimate's change."""
    operations, total = graph.all_closed_operations, 0.0
    for option in state:
        operations += graph.option_operations[option]
    for temperature in temperatures:
        for slot in slots:
            own = state[slot]
            tie = graph.option_edge[own]
            lengths = _trace(graph, tree, tie)
            resistance, pull = _measure(graph, tree, tie, lengths)
            others = operations - graph.option_operations[own]
            # The least of (change - temperature x Gumbel noise) is a draw from the heat bath.
            least = temperature * np.log(np.random.exponential())
            chosen_side, chosen_at, chosen_change = -1, 0, 0.0
            for side in range(2):
                for at in range(lengths[side]):
                    node = tree.sides[side, at]
                    option = graph.option_starts[tree.edge[node]]
                    if option == graph.option_starts[tree.edge[node] + 1]:
                        continue
                    change = _loss_change(tree.flow[node], resistance, pull, side)
                    change += option_cost[option] - option_cost[own]
                    allowed = others + graph.option_operations[option] <= max(
                        max_operations, operations
                    )
                    if allowed and change < least + 10 * temperature:
                        noisy = change + temperature * np.log(np.random.exponential())
                        if noisy < least:
                            least, chosen_change, state[slot] = noisy, change, option
                            chosen_side, chosen_at = side, at
            if chosen_side >= 0:
                total += chosen_change
                _exchange(graph, tree, tie, lengths, chosen_side, chosen_at)
                operations = others + graph.option_operations[state[slot]]
    return total


@allocating
def anneal(
    graph: Graph, start: Ints, currents: Complexes, option_cost: Floats,
    max_operations: int, temperatures: Floats, patches: int, seed: int,
) -> Ints:  # fmt: skip
    """Anneal all slots together; or with `patches`, that many times a few on overlapping loops.

    A patch is kept only if it lowers the estimate.
    """
    np.random.seed(seed)
    state, tree = start.copy(), grow(graph, start, currents)
    if not patches:
        _cool(graph, tree, state, np.arange(len(state)), option_cost, max_operations, temperatures)
    for _ in range(patches):
        trial = state.copy()
        own = Tree(tree.parent.copy(), tree.edge.copy(), tree.flow.copy(), tree.mark, tree.sides)
        slots = _patch(graph, tree, state, np.random.randint(3, LARGEST_PATCH + 1))
        if _cool(graph, own, trial, slots, option_cost, max_operations, temperatures) < 0:
            state, tree = trial, own
    return state


@allocating
def _patch(graph: Graph, tree: Tree, state: Ints, size: int) -> Ints:
    """A random slot, and others whose loops mostly lie on those already taken."""
    slots, covered = np.random.permutation(len(state)), np.zeros(graph.size, np.bool_)
    count, needed = 0, 0.8
    while count < min(size, len(slots)) and needed > 0.05:
        for place in range(count, len(slots)):
            lengths = _trace(graph, tree, graph.option_edge[state[slots[place]]])
            shared = 0
            for side in range(2):
                for node in tree.sides[side, : lengths[side]]:
                    shared += covered[node]
            if count == 0 or (count < size and shared >= needed * (lengths[0] + lengths[1])):
                slots[count], slots[place] = slots[place], slots[count]
                count += 1
                for side in range(2):
                    for node in tree.sides[side, : lengths[side]]:
                        covered[node] = True
        needed *= 0.6
    return slots[:count]


@allocating
def decode(graph: Graph, start: Ints, fractions: Floats) -> Ints:
    """A state for each row: slot by slot, open the option that far along the slot's present loop.

    Every row gives a radial state, and every radial state has a row.
    """
    first = grow(graph, start, np.zeros(graph.size, np.complex128))
    states = np.empty(fractions.shape, np.int64)
    places = np.empty((len(graph.option_edge), 2), np.int64)
    for row in range(len(states)):
        tree = Tree(first.parent.copy(), first.edge.copy(), first.flow, first.mark, first.sides)
        for slot in range(len(start)):
            tie, count = graph.option_edge[start[slot]], 0
            lengths = _trace(graph, tree, tie)
            for place in range(-lengths[0], lengths[1] + 1):
                edge = tree.edge[tree.sides[int(place > 0), abs(place) - 1]] if place else tie
                for option in range(graph.option_starts[edge], graph.option_starts[edge + 1]):
                    places[count, 0], places[count, 1] = place, option
                    count += 1
            chosen = min(int(fractions[row, slot] * count), count - 1)
            place, states[row, slot] = places[chosen, 0], places[chosen, 1]
            if place:
                _exchange(graph, tree, tie, lengths, int(place > 0), abs(place) - 1)
    return states


@allocating
def apart(graph: Graph, state: Ints, slots: Ints) -> Flags:
    """In this order, take each slot whose loop shares no edge with one already taken."""
    tree = grow(graph, state, np.zeros(graph.size, np.complex128))
    used, taken = np.zeros(len(graph.ends), np.bool_), np.zeros(len(slots), np.bool_)
    for i in range(len(slots)):
        tie = graph.option_edge[state[slots[i]]]
        lengths, clash = _trace(graph, tree, tie), used[tie]
        for side in range(2):
            for node in tree.sides[side, : lengths[side]]:
                clash |= used[tree.edge[node]]
        taken[i], used[tie] = not clash, used[tie] or not clash
        for side in range(2):
            for node in tree.sides[side, : lengths[side]]:
                used[tree.edge[node]] |= taken[i]
    return taken


def compile_all() -> None:
    """So that no solve's clock has to cover it."""
    none, nothing = np.empty(0, np.int64), np.empty(0)
    graph = make_graph(1, none.reshape(0, 2), nothing, none, none, 0)
    currents = np.zeros(1, complex)
    exchanges(graph, none, currents)
    anneal(graph, none, currents, nothing, 0, nothing, 0, 0)
    decode(graph, none, nothing.reshape(0, 0))
    apart(graph, none, none)

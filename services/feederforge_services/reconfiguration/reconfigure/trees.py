"""Radial states as spanning trees, and the branch exchanges between them.

An exchange closes the open edge in one slot of a state, and opens an edge on the loop that forms.
Its effect on the loss is estimated with constant load currents (Civanlar et al., 1988): moving a
current J off a path changes the loss by R |J|^2 - 2 Re(conj(J) (E_near - E_far)), where R is the
loop's resistance and E is a side's sum of resistance times current, which is its voltage drop.

A place on a loop is a number: 0 is the tie, -1 and below go up from its first end, and 1 and above
from its second.
"""

from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Complexes, Flags, Floats, Ints
from feederforge_services.base.compiling import allocating, inlined
from feederforge_services.base.union_find import find_root


class ExchangeGraph(NamedTuple):
    size: int  # node 0 is the root
    ends: Ints
    resistance: Floats
    arc_starts: Ints  # per node
    arcs: Ints  # 2 * edge + the end that is at that node
    option_starts: Ints  # per edge
    option_edge: Ints
    option_operations: Ints  # what each adds to all_closed_operations
    all_closed_operations: int


class SpanningTree(NamedTuple):
    parent: Ints
    edge: Ints  # to the parent
    flow: Complexes  # in that edge, toward the node
    mark: Ints  # the last trace that passed each node; the extra entry counts the traces
    sides: Ints  # (2, nodes): the nodes of the last loop traced, from each end of its tie upward


class Moves(NamedTuple):
    slot: Ints
    option: Ints  # what the slot would hold
    estimate: Floats  # of the change in loss
    direction: Ints  # 1 or -1: how the opened edge runs along the loop, the tie running forward

    def only(self, which: Flags | Ints) -> "Moves":
        return Moves(*(column[which] for column in self))


def make_graph(
    size: int,
    *,
    ends: Ints,
    resistance: Floats,
    option_edge: Ints,
    option_operations: Ints,
    all_closed_operations: int,
) -> ExchangeGraph:
    """Index the edges by node, and the options by edge. `option_edge` must be sorted."""
    arcs = np.argsort(ends.ravel(), kind="stable")
    return ExchangeGraph(
        size=size,
        ends=np.ascontiguousarray(ends, np.int64),
        resistance=resistance,
        arc_starts=np.searchsorted(ends.ravel()[arcs], np.arange(size + 1)),
        arcs=arcs,
        option_starts=np.searchsorted(option_edge, np.arange(len(ends) + 1)),
        option_edge=option_edge,
        option_operations=option_operations,
        all_closed_operations=all_closed_operations,
    )


def unloaded_exchanges(graph: ExchangeGraph, state: Ints) -> Moves:
    """Like `exchanges`, for a caller that needs no estimates."""
    return exchanges(graph, state, np.zeros(graph.size, complex))


def moved(state: Ints, slots: Ints, options: Ints) -> Ints:
    """Return a state for each of these single changes."""
    states = np.tile(state, (len(slots), 1))
    states[np.arange(len(slots)), slots] = options
    return states


def steps_to_root(graph: ExchangeGraph, state: Ints) -> int:
    """Count the edges between the root and each end of each tie, which bounds all loops' length."""
    tie_ends = np.bincount(graph.ends[graph.option_edge[state]].ravel(), minlength=graph.size)
    return int(grow(graph, state, tie_ends.astype(complex)).flow[1:].real.sum())


@allocating
def spanning_forest(size: int, ends: Ints) -> Flags:
    """Take the edges in their order, leaving out each that would close a loop."""
    group = np.arange(size)
    taken = np.zeros(len(ends), np.bool_)
    for edge in range(len(ends)):
        first = find_root(group, ends[edge, 0])
        second = find_root(group, ends[edge, 1])
        taken[edge] = first != second
        group[max(first, second)] = min(first, second)
    return taken


@allocating
def grow(graph: ExchangeGraph, state: Ints, currents: Complexes) -> SpanningTree:
    """Build a state's tree, with the flows that these nodal currents cause."""
    is_open = np.zeros(len(graph.ends), np.bool_)
    for option in state:
        is_open[graph.option_edge[option]] = True
    parent = np.zeros(graph.size, np.int64)
    edge_above = np.zeros(graph.size, np.int64)
    edge_above[0] = -1
    order = np.zeros(graph.size, np.int64)  # grows while it is walked
    reached = 1
    for node in order:
        for arc in graph.arcs[graph.arc_starts[node] : graph.arc_starts[node + 1]]:
            edge = arc >> 1
            if is_open[edge] or edge == edge_above[node]:
                continue
            if reached == graph.size:
                raise ValueError("The state is not radial.")
            child = graph.ends[edge, 1 - (arc & 1)]
            parent[child] = node
            edge_above[child] = edge
            order[reached] = child
            reached += 1
    flow = currents.copy()
    for node in order[:0:-1]:
        flow[parent[node]] += flow[node]
    mark = np.zeros(graph.size + 1, np.int64)
    sides = np.zeros((2, graph.size + 1), np.int64)
    return SpanningTree(parent, edge_above, flow, mark, sides)


@inlined
def trace_loop(graph: ExchangeGraph, tree: SpanningTree, tie: int) -> tuple[int, int]:
    """Fill tree.sides with the tie's loop, and return the length of each side."""
    tree.mark[-1] += 1
    trace = tree.mark[-1]
    tree.mark[0] = trace
    node = graph.ends[tie, 0]
    while node:
        tree.mark[node] = trace
        node = tree.parent[node]

    top = graph.ends[tie, 1]
    second_length = 0
    while tree.mark[top] != trace:
        tree.sides[1, second_length] = top
        second_length += 1
        top = tree.parent[top]

    node = graph.ends[tie, 0]
    first_length = 0
    while node != top:
        tree.sides[0, first_length] = node
        first_length += 1
        node = tree.parent[node]
    return first_length, second_length


@inlined
def node_at(tree: SpanningTree, place: int) -> int:
    """Return the node below the edge at a place, other than the tie's, on the loop last traced."""
    return tree.sides[int(place > 0), abs(place) - 1]


@inlined
def measure_loop(
    graph: ExchangeGraph, tree: SpanningTree, tie: int, lengths: tuple[int, int]
) -> tuple[float, complex]:
    """Return the loop's resistance, and the drop along its first side less that along its second."""
    resistance = graph.resistance[tie]
    drop = 0j
    for side in range(2):
        sign = 1 - 2 * side
        for node in tree.sides[side, : lengths[side]]:
            edge_resistance = graph.resistance[tree.edge[node]]
            resistance += edge_resistance
            drop += tree.flow[node] * (edge_resistance * sign)
    return resistance, drop


@inlined
def loss_change(flow: complex, resistance: float, drop: complex, side: int) -> float:
    """Estimate the effect of moving a flow from this side of a measured loop to the other."""
    sign = 1 - 2 * side
    along_drop = flow.real * drop.real + flow.imag * drop.imag
    return resistance * (flow.real**2 + flow.imag**2) - 2 * along_drop * sign


@inlined
def exchange(
    graph: ExchangeGraph,
    tree: SpanningTree,
    tie: int,
    lengths: tuple[int, int],
    side: int,
    height: int,
) -> None:
    """Close the tie, and open the edge above tree.sides[side, height]."""
    transferred = tree.flow[tree.sides[side, height]]
    for node in tree.sides[1 - side, : lengths[1 - side]]:
        tree.flow[node] += transferred
    for node in tree.sides[side, height + 1 : lengths[side]]:
        tree.flow[node] -= transferred
    # The path from the tie up to the opened edge turns round.
    parent = graph.ends[tie, 1 - side]
    edge = tie
    flow = transferred
    for node in tree.sides[side, : height + 1]:
        next_edge = tree.edge[node]
        next_flow = transferred - tree.flow[node]
        tree.parent[node] = parent
        tree.edge[node] = edge
        tree.flow[node] = flow
        parent = node
        edge = next_edge
        flow = next_flow


@inlined
def _options_on_loop(graph: ExchangeGraph, tree: SpanningTree, tie: int) -> int:
    lengths = trace_loop(graph, tree, tie)
    count = 0
    for place in range(-lengths[0], lengths[1] + 1):
        edge = tree.edge[node_at(tree, place)] if place else tie
        count += graph.option_starts[edge + 1] - graph.option_starts[edge]
    return count


@allocating
def exchanges(graph: ExchangeGraph, state: Ints, currents: Complexes) -> Moves:
    """List every option on every slot's loop, slot by slot. The slot's own is among them."""
    tree = grow(graph, state, currents)
    count = 0
    for option in state:
        count += _options_on_loop(graph, tree, graph.option_edge[option])
    moves = Moves(
        slot=np.empty(count, np.int64),
        option=np.empty(count, np.int64),
        estimate=np.empty(count),
        direction=np.empty(count, np.int64),
    )
    row = 0
    for slot in range(len(state)):
        tie = graph.option_edge[state[slot]]
        lengths = trace_loop(graph, tree, tie)
        resistance, drop = measure_loop(graph, tree, tie, lengths)
        for place in range(-lengths[0], lengths[1] + 1):
            edge = tie
            estimate = 0.0
            direction = 1
            if place:
                side = int(place > 0)
                node = node_at(tree, place)
                edge = tree.edge[node]
                estimate = loss_change(tree.flow[node], resistance, drop, side)
                direction = 1 if graph.ends[edge, 1 - side] == node else -1
            for option in range(graph.option_starts[edge], graph.option_starts[edge + 1]):
                moves.slot[row] = slot
                moves.option[row] = option
                moves.estimate[row] = estimate
                moves.direction[row] = direction
                row += 1
    return moves


@allocating
def decode(graph: ExchangeGraph, start: Ints, fractions: Floats) -> Ints:
    """Make a state of each row: slot by slot, open the option that far along the slot's loop.

    Every row gives a radial state, and every radial state has a row.
    """
    first = grow(graph, start, np.zeros(graph.size, np.complex128))
    states = np.empty(fractions.shape, np.int64)
    places = np.empty(len(graph.option_edge), np.int64)  # of the options on one loop
    options = np.empty(len(graph.option_edge), np.int64)
    for row in range(len(states)):
        tree = SpanningTree(
            first.parent.copy(), first.edge.copy(), first.flow, first.mark, first.sides
        )
        for slot in range(len(start)):
            tie = graph.option_edge[start[slot]]
            lengths = trace_loop(graph, tree, tie)
            count = 0
            for place in range(-lengths[0], lengths[1] + 1):
                edge = tree.edge[node_at(tree, place)] if place else tie
                for option in range(graph.option_starts[edge], graph.option_starts[edge + 1]):
                    places[count] = place
                    options[count] = option
                    count += 1
            chosen = min(int(fractions[row, slot] * count), count - 1)
            states[row, slot] = options[chosen]
            place = places[chosen]
            if place:
                exchange(graph, tree, tie, lengths, int(place > 0), abs(place) - 1)
    return states


@allocating
def disjoint_loops(graph: ExchangeGraph, state: Ints, slots: Ints) -> Flags:
    """Take the slots in their order, leaving out each whose loop shares an edge with one taken."""
    tree = grow(graph, state, np.zeros(graph.size, np.complex128))
    used = np.zeros(len(graph.ends), np.bool_)
    taken = np.zeros(len(slots), np.bool_)
    for position in range(len(slots)):
        tie = graph.option_edge[state[slots[position]]]
        lengths = trace_loop(graph, tree, tie)
        overlaps = used[tie]
        for side in range(2):
            for node in tree.sides[side, : lengths[side]]:
                overlaps |= used[tree.edge[node]]
        if overlaps:
            continue
        taken[position] = True
        used[tie] = True
        for side in range(2):
            for node in tree.sides[side, : lengths[side]]:
                used[tree.edge[node]] = True
    return taken


def compile_all() -> ExchangeGraph:
    """Compile this module's functions. Return the graph of one node that they were called on."""
    no_integers = np.empty(0, np.int64)
    graph = make_graph(
        1,
        ends=no_integers.reshape(0, 2),
        resistance=np.empty(0),
        option_edge=no_integers,
        option_operations=no_integers,
        all_closed_operations=0,
    )
    spanning_forest(1, graph.ends)
    steps_to_root(graph, no_integers)
    unloaded_exchanges(graph, no_integers)
    decode(graph, no_integers, np.empty((0, 0)))
    disjoint_loops(graph, no_integers, no_integers)
    return graph

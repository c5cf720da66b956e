"""From a candidate to the small graph that has to be solved for it: the parts that it changes.

The loops here add a condition to a count, in place of an `if`, because a processor cannot predict
them. Unsigned indices spare numba its test for negative ones.
"""

from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Bytes, Flags, Ints, Positions
from feederforge_services.base.compiling import inlined
from feederforge_services.evaluator.topology.arrays import (
    FROM_CUTS,
    FULLY_OPEN,
    LASTING_CUTS,
    OPEN_AT_FROM,
    OPEN_AT_TO,
    TO_CUTS,
    BaseState,
    Changes,
    Graph,
)

EDGE = 2  # the column of Subgraph.edges that follows the two nodes


class Subgraph(NamedTuple):
    """One thread's view of the current candidate. Between candidates it equals the base."""

    cuts: Ints  # (edges, 3)
    edge_state: Bytes
    listed: Flags  # per switch: the candidate names it
    toggled: Positions  # the switches that differ from the base
    changed: Positions  # edges, each once
    is_changed: Flags
    conductor: Ints  # per edge; -1 for its own
    has_part: Flags  # per part, and one more that takes the marks for part -1
    nodes: Positions  # the last entry is the number of the next stub's node
    edges: Positions  # (edges, 3): its two nodes, and the edge

    @classmethod
    def allocate(cls, graph: Graph, base: BaseState, cuts: Ints) -> "Subgraph":
        edges = len(graph.ends)
        switches = len(graph.switch_edge)
        return cls(
            cuts=cuts.copy(),
            edge_state=base.edge_state.copy(),
            listed=np.zeros(switches, bool),
            toggled=np.empty(switches + 1, np.uint32),
            changed=np.empty(edges + 1, np.uint32),
            is_changed=np.zeros(edges, bool),
            conductor=np.full(edges, -1),
            has_part=np.zeros(len(base.tallies) + 1, bool),
            nodes=np.empty(graph.node_capacity, np.uint32),
            edges=np.empty((edges + 1, 3), np.uint32),
        )


class Applied(NamedTuple):
    """A candidate, and how many entries of a subgraph's lists it fills."""

    candidate: int
    toggled: int
    changed: int


@inlined
def apply(
    graph: Graph, base: BaseState, changes: Changes, subgraph: Subgraph, candidate: int
) -> Applied:
    """Make a candidate's changes, and mark the parts that they touch."""
    toggled = _find_toggled(base, changes, subgraph, candidate)
    _add_cuts(graph, base, changes, subgraph, candidate, toggled, 1)
    changed = 0
    for switch in subgraph.toggled[:toggled]:
        changed = _note_change(subgraph, graph.switch_edge[switch], changed)
    starts, values = changes.outages
    if len(starts):
        for edge in values[starts[candidate] : starts[candidate + 1]]:
            changed = _note_change(subgraph, edge, changed)
    starts, values = changes.sized_lines
    if len(starts):
        for i in range(starts[candidate], starts[candidate + 1]):
            changed = _note_change(subgraph, values[i], changed)
            subgraph.conductor[values[i]] = changes.conductors[i]

    for edge in subgraph.changed[:changed]:
        state = (subgraph.cuts[edge, FROM_CUTS] > 0) + 2 * (subgraph.cuts[edge, TO_CUTS] > 0)
        drops_out = (state > 0) & (not graph.charged[edge])
        subgraph.edge_state[edge] = FULLY_OPEN if drops_out else state
        subgraph.has_part[base.part_of_edge[edge]] = True
        subgraph.has_part[base.part_of_bus[graph.ends[edge, 0]]] |= not state & OPEN_AT_FROM
        subgraph.has_part[base.part_of_bus[graph.ends[edge, 1]]] |= not state & OPEN_AT_TO
    return Applied(candidate, toggled, changed)


@inlined
def undo(
    graph: Graph, base: BaseState, changes: Changes, subgraph: Subgraph, applied: Applied
) -> None:
    """Take a candidate's changes back. The caller clears the marks of the parts."""
    _add_cuts(graph, base, changes, subgraph, applied.candidate, applied.toggled, -1)
    for edge in subgraph.changed[: applied.changed]:
        subgraph.edge_state[edge] = base.edge_state[edge]
        subgraph.is_changed[edge] = False
        subgraph.conductor[edge] = -1


@inlined
def collect(
    graph: Graph, base: BaseState, subgraph: Subgraph, changed: int, first_part: int, end_part: int
) -> tuple[int, int]:
    """List the nodes and live edges of the marked parts, and count both."""
    nodes = 0
    edges = 0
    subgraph.nodes[-1] = graph.bus_count
    for part in range(first_part, end_part):
        if not subgraph.has_part[part]:
            continue
        for i in range(base.bus_starts[part], base.bus_starts[part + 1]):
            subgraph.nodes[np.uint64(nodes)] = base.buses[np.uint64(i)]
            nodes += 1
        for edge in base.edges[base.edge_starts[part] : base.edge_starts[part + 1]]:
            nodes, edges = _add_edge(graph, subgraph, edge, nodes, edges)
    for edge in subgraph.changed[:changed]:
        if base.part_of_edge[edge] < 0:
            nodes, edges = _add_edge(graph, subgraph, edge, nodes, edges)
    return nodes, edges


@inlined
def _find_toggled(base: BaseState, changes: Changes, subgraph: Subgraph, candidate: int) -> int:
    """List the switches in which a candidate differs from the base, and count them."""
    starts, values = changes.switches
    if len(starts) == 0:
        return 0
    count = 0
    for i in range(starts[candidate], starts[candidate + 1]):
        switch = values[np.uint64(i)]
        subgraph.toggled[np.uint64(count)] = switch
        count += not (subgraph.listed[switch] | (base.open[switch] & changes.whole_sets))
        subgraph.listed[switch] = True
    if changes.whole_sets:
        for switch in base.open_list:
            subgraph.toggled[np.uint64(count)] = switch
            count += not subgraph.listed[switch]
    for i in range(starts[candidate], starts[candidate + 1]):
        subgraph.listed[values[np.uint64(i)]] = False
    return count


@inlined
def _add_cuts(
    graph: Graph,
    base: BaseState,
    changes: Changes,
    subgraph: Subgraph,
    candidate: int,
    toggled: int,
    sign: int,
) -> None:
    """Add a candidate's cuts to the base's, or with a sign of -1, take them away again."""
    for switch in subgraph.toggled[:toggled]:
        edge = graph.switch_edge[switch]
        bits = graph.switch_cuts[switch]
        change = sign * (1 - 2 * base.open[switch])  # closing an open switch takes a cut away
        subgraph.cuts[edge, FROM_CUTS] += change * (bits & 1)
        subgraph.cuts[edge, TO_CUTS] += change * (bits >> 1)
        subgraph.cuts[edge, LASTING_CUTS] += change * graph.switch_locked[switch]
    starts, values = changes.outages
    if len(starts):
        for edge in values[starts[candidate] : starts[candidate + 1]]:
            subgraph.cuts[edge, FROM_CUTS] += sign
            subgraph.cuts[edge, TO_CUTS] += sign
            subgraph.cuts[edge, LASTING_CUTS] += sign


@inlined
def _note_change(subgraph: Subgraph, edge: int, count: int) -> int:
    """List an edge as changed unless it is already, and return the new count."""
    subgraph.changed[np.uint64(count)] = edge
    count += not subgraph.is_changed[edge]
    subgraph.is_changed[edge] = True
    return count


@inlined
def _add_edge(
    graph: Graph, subgraph: Subgraph, edge: int, nodes: int, edges: int
) -> tuple[int, int]:
    """List an edge if it is live, with a node of its own if it is a stub. Return the new counts."""
    state = subgraph.edge_state[edge]
    row = np.uint64(edges)
    subgraph.edges[row, 0] = graph.ends[edge, 0]
    subgraph.edges[row, 1] = graph.ends[edge, 1]
    subgraph.edges[row, EDGE] = edge
    is_stub = (state == OPEN_AT_FROM) | (state == OPEN_AT_TO)
    if is_stub:
        stub_node = subgraph.nodes[-1]
        subgraph.edges[row, state - 1] = stub_node
        subgraph.nodes[nodes] = stub_node
        subgraph.nodes[-1] += 1
        nodes += 1
    return nodes, edges + (state != FULLY_OPEN)

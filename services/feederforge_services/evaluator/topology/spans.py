"""Walks any subgraph from its sources: finds a spanning tree, the chords of loops, and islands.

An edge end is numbered `2 * row + side`, where `row` is the edge's in Subgraph.edges.
"""

from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Flags, Floats, Ints, Positions
from feederforge_services.base.compiling import inlined, step
from feederforge_services.base.union_find import find_root
from feederforge_services.evaluator.tally import CUT_OFF, LOOPS, UNFED, UNSERVED_KW
from feederforge_services.evaluator.topology.arrays import Graph
from feederforge_services.evaluator.topology.subgraphs import EDGE, Subgraph

NOWHERE = 2**32 - 1

# A link feeds the place of the same number, or from Span.places on, is a chord.
LINK = np.dtype([(name, np.uint32) for name in ("parent", "child", "arc", "node")], align=True)


class Span(NamedTuple):
    """The counts of a walk. Fed nodes take places: sources first, then each after its parent."""

    sources: int
    places: int
    chords: int


class Walk(NamedTuple):
    """What a walk finds, and its scratch memory."""

    place: Positions  # per node
    first_end: Positions  # per node: the head of its list of edge ends
    next_end: Positions  # per edge end
    in_tree: Flags  # per row of Subgraph.edges
    links: np.ndarray  # of LINK
    groups: Ints

    @classmethod
    def allocate(cls, graph: Graph) -> "Walk":
        nodes = graph.node_capacity
        edges = len(graph.ends)
        return cls(
            place=np.empty(nodes, np.uint32),
            first_end=np.empty(nodes, np.uint32),
            next_end=np.empty(2 * edges, np.uint32),
            in_tree=np.empty(edges, bool),
            links=np.empty(nodes + edges, LINK),
            groups=np.empty(nodes, np.int64),
        )


@step
def walk_from_sources(
    graph: Graph, subgraph: Subgraph, walk: Walk, nodes: int, edges: int, tally: Floats
) -> Span:
    """Fill the walk's links, and tally what is cut off and the loops that could be opened."""
    sources = _place_sources(graph, subgraph, walk, nodes, edges)
    places = _place_fed_nodes(subgraph, walk, sources)
    chords = 0
    for row in range(np.uint32(edges)):
        first = walk.place[subgraph.edges[row, 0]]
        if not walk.in_tree[row] and first != NOWHERE:
            second = walk.place[subgraph.edges[row, 1]]
            arc = 2 * subgraph.edges[row, EDGE] + 1
            _set_link(walk, places + chords, first, second, arc, graph.bus_count)
            chords += 1

    for node in subgraph.nodes[:nodes]:
        if walk.place[node] == NOWHERE and node < graph.bus_count:
            tally[UNFED] += 1
            if graph.fed_as_stored[node]:
                tally[CUT_OFF] += 1
                tally[UNSERVED_KW] += graph.demand_kw[node]
    span = Span(sources, places, chords)
    if chords:
        tally[LOOPS] += chords - _count_kept_loops(graph, walk, span)
    return span


@step
def drop_unfed(subgraph: Subgraph, walk: Walk, nodes: int, edges: int) -> tuple[int, int]:
    """Keep only what the walk reached in the subgraph, and count its nodes and edges."""
    fed_nodes = 0
    for node in subgraph.nodes[:nodes]:
        subgraph.nodes[fed_nodes] = node
        fed_nodes += walk.place[node] != NOWHERE
    fed_edges = 0
    for row in range(np.uint32(edges)):
        if walk.place[subgraph.edges[row, 0]] != NOWHERE:
            for column in range(3):
                subgraph.edges[fed_edges, column] = subgraph.edges[row, column]
            fed_edges += 1
    return fed_nodes, fed_edges


@inlined
def _set_link(walk: Walk, number: int, parent: int, child: int, arc: int, node: int) -> None:
    link = walk.links[np.uint32(number)]
    link.parent = parent
    link.child = child
    link.arc = arc
    link.node = node


@inlined
def _place_sources(graph: Graph, subgraph: Subgraph, walk: Walk, nodes: int, edges: int) -> int:
    """List each node's edge ends, give the first places to the sources, and count those."""
    ends = np.uint32(2 * edges)
    for node in subgraph.nodes[:nodes]:
        walk.place[node] = NOWHERE
    for end in range(ends):
        node = subgraph.edges[end >> 1, end & 1]
        walk.place[node] = NOWHERE
        walk.first_end[node] = NOWHERE
    sources = 0
    for end in range(ends):
        node = subgraph.edges[end >> 1, end & 1]
        walk.next_end[end] = walk.first_end[node]
        walk.first_end[node] = end
        walk.in_tree[end >> 1] = False
        if graph.is_source[np.uint32(min(node, graph.bus_count))] and walk.place[node] == NOWHERE:
            walk.place[node] = sources
            _set_link(walk, sources, sources, sources, 0, node)
            sources += 1
    return sources


@inlined
def _place_fed_nodes(subgraph: Subgraph, walk: Walk, sources: int) -> int:
    """Walk breadth first from the sources, and count the places."""
    places = sources
    parent = 0
    while parent < places:
        end = walk.first_end[walk.links[parent].node]
        while end != NOWHERE:
            row = end >> 1
            far_side = (end & 1) ^ 1
            node = subgraph.edges[row, far_side]
            if walk.place[node] == NOWHERE:
                walk.place[node] = places
                walk.in_tree[row] = True
                arc = 2 * subgraph.edges[row, EDGE] + far_side
                _set_link(walk, places, parent, places, arc, node)
                places += 1
            end = walk.next_end[end]
        parent += 1
    return places


@inlined
def _count_kept_loops(graph: Graph, walk: Walk, span: Span) -> int:
    """Count the loops that consist of kept edges alone."""
    groups = walk.groups
    groups[: span.sources] = 0
    for link in walk.links[span.sources : span.places]:
        groups[link.child] = groups[link.parent] if graph.kept[link.arc >> 1] else link.child
    loops = 0
    for link in walk.links[span.places : span.places + span.chords]:
        if graph.kept[link.arc >> 1]:
            first = find_root(groups, np.int64(link.parent))
            second = find_root(groups, np.int64(link.child))
            loops += first == second
            groups[second] = first
    return loops

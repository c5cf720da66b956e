"""Walks any job from its sources: finds a spanning tree, the chords that close loops, and islands."""

from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Flags, Floats, Ints, Positions
from feederforge_services.base.compiling import inlined, step
from feederforge_services.evaluator.kernel import layout as at
from feederforge_services.evaluator.kernel.jobs import Job, node_capacity
from feederforge_services.evaluator.kernel.layout import Model

NOWHERE = 2**32 - 1

# A link feeds the place of the same number, or from Span.places on, is a chord.
LINK = np.dtype([(name, np.uint32) for name in ("parent", "child", "arc", "node")], align=True)


class Span(NamedTuple):
    """A job's fed nodes take places: sources first, then each after its parent."""

    sources: int
    places: int
    chords: int


class Walk(NamedTuple):
    place: Positions  # per node
    first: Positions  # per node: the head of its list of edge ends
    following: Positions  # per edge end
    used: Flags
    links: np.ndarray  # of LINK
    groups: Ints

    @classmethod
    def allocate(cls, model: Model) -> "Walk":
        nodes, edges = node_capacity(model), len(model.ends)
        return cls(
            place=np.empty(nodes, np.uint32),
            first=np.empty(nodes, np.uint32),
            following=np.empty(2 * edges, np.uint32),
            used=np.empty(edges, bool),
            links=np.empty(nodes + edges, LINK),
            groups=np.empty(nodes, np.int64),
        )


@inlined
def _link(walk: Walk, number: int, parent: int, child: int, arc: int, node: int) -> None:
    link = walk.links[np.uint32(number)]
    link.parent, link.child, link.arc, link.node = parent, child, arc, node


@step
def span(model: Model, job: Job, walk: Walk, nodes: int, edges: int, tally: Floats) -> Span:
    """Also tally what is cut off, and the loops that could be opened."""
    no_node, ends = len(model.nodes) - 1, np.uint32(2 * edges)
    for node in job.nodes[:nodes]:
        walk.place[node] = NOWHERE
    for end in range(ends):
        node = job.edges[end >> 1, end & 1]
        walk.place[node] = walk.first[node] = NOWHERE
    places = 0
    for end in range(ends):
        node = job.edges[end >> 1, end & 1]
        walk.following[end], walk.first[node] = walk.first[node], end
        walk.used[end >> 1] = False
        if model.is_source[np.uint32(min(node, no_node))] and walk.place[node] == NOWHERE:
            walk.place[node] = places
            _link(walk, places, places, places, 0, node)
            places += 1

    sources, parent = places, 0
    while parent < places:
        end = walk.first[walk.links[parent].node]
        while end != NOWHERE:
            i, far = end >> 1, (end & 1) ^ 1
            node = job.edges[i, far]
            if walk.place[node] == NOWHERE:
                walk.place[node], walk.used[i] = places, True
                _link(walk, places, parent, places, 2 * job.edges[i, 2] + far, node)
                places += 1
            end = walk.following[end]
        parent += 1
    chords = 0
    for i in range(np.uint32(edges)):
        if not walk.used[i] and walk.place[job.edges[i, 0]] != NOWHERE:
            a, b = walk.place[job.edges[i, 0]], walk.place[job.edges[i, 1]]
            _link(walk, places + chords, a, b, 2 * job.edges[i, 2] + 1, no_node)
            chords += 1

    for node in job.nodes[:nodes]:
        if walk.place[node] == NOWHERE and node < no_node:
            tally[at.UNFED] += 1
            if model.fed_as_stored[node]:
                tally[at.CUT_OFF] += 1
                tally[at.UNSERVED_KW] += model.demand_kw[node]
    spanned = Span(sources, places, chords)
    if chords:
        tally[at.LOOPS] += chords - _kept_loops(model, walk, spanned)
    return spanned


@step
def drop_unfed(job: Job, walk: Walk, nodes: int, edges: int) -> tuple[int, int]:
    """Keep only what `span` reached in the job, and count its nodes and edges."""
    kept_nodes = kept_edges = 0
    for node in job.nodes[:nodes]:
        job.nodes[kept_nodes] = node
        kept_nodes += walk.place[node] != NOWHERE
    for i in range(np.uint32(edges)):
        if walk.place[job.edges[i, 0]] != NOWHERE:
            for column in range(3):
                job.edges[kept_edges, column] = job.edges[i, column]
            kept_edges += 1
    return kept_nodes, kept_edges


@inlined
def find_root(parents: Ints, member: int) -> int:
    while parents[member] != member:
        parents[member] = parents[parents[member]]
        member = parents[member]
    return member


@inlined
def _kept_loops(model: Model, walk: Walk, spanned: Span) -> int:
    groups, loops = walk.groups, 0
    groups[: spanned.sources] = 0
    for link in walk.links[spanned.sources : spanned.places]:
        groups[link.child] = groups[link.parent] if model.kept[link.arc >> 1] else link.child
    for link in walk.links[spanned.places : spanned.places + spanned.chords]:
        if model.kept[link.arc >> 1]:
            a, b = find_root(groups, np.int64(link.parent)), find_root(groups, np.int64(link.child))
            loops += a == b
            groups[b] = a
    return loops

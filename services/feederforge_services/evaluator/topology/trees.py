"""Orders a radial subgraph from its leaves to its sources, and finds out if it is not radial.

Each node keeps one integer: the sum, over its edges, of 1, the neighbour and the arc, each in its
own bits. When one edge is left, the integer is that edge, so leaves are peeled off with no
adjacency lists and no branches to mispredict. A parent follows its last child at once.
"""

from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Ints, Positions
from feederforge_services.base.compiling import inlined
from feederforge_services.evaluator.topology.arrays import Graph
from feederforge_services.evaluator.topology.subgraphs import EDGE, Subgraph

_DEGREE_BITS = 20
_POSITION_BITS = 22  # of a node, and of an arc
_DEGREE_MASK = (1 << _DEGREE_BITS) - 1
_POSITION_MASK = (1 << _POSITION_BITS) - 1
_ARC_SHIFT = _DEGREE_BITS + _POSITION_BITS

# `elder` is the parent's previous child. `above` is its next child, which hangs on the same
# voltage; or NO_ROW for its last child, or SOURCE_ROW for a child of a source.
ROW = np.dtype([(name, np.uint32) for name in ("node", "arc", "elder", "above")], align=True)
NO_ROW = 0
SOURCE_ROW = 1
FIRST_ROW = 2


class Tree(NamedTuple):
    """The rows that peeling gives, and its scratch memory."""

    sums: Ints  # per node; the last stands for all sources
    last_child: Positions
    leaves: Positions
    rows: np.ndarray  # of ROW
    terms: Ints  # per arc: what it adds to the sum at its child

    @classmethod
    def allocate(cls, graph: Graph) -> "Tree":
        size = graph.node_capacity
        parents = graph.ends[:, ::-1].ravel().astype(np.int64)
        parents[graph.is_source[parents]] = size - 1
        return cls(
            sums=np.zeros(size, np.int64),
            last_child=np.zeros(size, np.uint32),
            leaves=np.zeros(size, np.uint32),
            rows=np.zeros(size, ROW),
            terms=1 + (parents << _DEGREE_BITS) + (np.arange(len(parents)) << _ARC_SHIFT),
        )


@inlined
def peel(graph: Graph, subgraph: Subgraph, tree: Tree, nodes: int, edges: int) -> bool:
    """Fill one row for each node. Return false if the subgraph has a loop or an island."""
    if nodes != edges:
        return False
    leaves = _find_leaves(graph, subgraph, tree, nodes)
    if leaves == 0:
        return nodes == 0

    sums = tree.sums
    rows = tree.rows
    source = len(sums) - 1
    taken = 1
    node = np.int64(tree.leaves[0])
    node_sum = sums[node]
    for row in range(np.uint32(FIRST_ROW), np.uint32(FIRST_ROW + nodes)):
        if node_sum & _DEGREE_MASK != 1 or taken > leaves:
            return False
        parent = (node_sum >> _DEGREE_BITS) & _POSITION_MASK
        arc = (node_sum >> _ARC_SHIFT) & _POSITION_MASK
        sums[np.uint64(node)] = 0
        parent_sum = sums[parent] - _term(node, arc ^ 1)
        sums[parent] = parent_sum

        # NO_ROW is 0, so these products choose between it and a row without a branch.
        at_source = parent == source
        elder = tree.last_child[parent] * (not at_source)
        tree.last_child[parent] = row
        rows[row].node = node
        rows[row].arc = arc
        rows[row].elder = elder
        rows[row].above = SOURCE_ROW * at_source
        rows[np.uint32(elder)].above = row

        parent_is_next = (parent_sum & _DEGREE_MASK == 1) & (not at_source)
        leaf = np.int64(tree.leaves[np.uint64(taken)])
        leaf_sum = sums[leaf]
        node = parent if parent_is_next else leaf
        node_sum = parent_sum if parent_is_next else leaf_sum
        taken += not parent_is_next
    return True


@inlined
def _term(neighbour: int, arc: int) -> int:
    return 1 + (np.int64(neighbour) << _DEGREE_BITS) + (np.int64(arc) << _ARC_SHIFT)


@inlined
def _find_leaves(graph: Graph, subgraph: Subgraph, tree: Tree, nodes: int) -> int:
    """Form the sums of a subgraph with as many edges as nodes. List its leaves, and count them."""
    sums = tree.sums
    for node in subgraph.nodes[:nodes]:
        sums[node] = 0
        tree.last_child[node] = NO_ROW
    for row in range(np.uint32(nodes)):
        from_node = subgraph.edges[row, 0]
        to_node = subgraph.edges[row, 1]
        arc = 2 * subgraph.edges[row, EDGE]
        from_term = tree.terms[arc]
        to_term = tree.terms[arc + 1]
        if to_node >= graph.bus_count:  # a stub: its node stands in for the bus at its open end
            from_term = _term(to_node, arc)
        if from_node >= graph.bus_count:
            to_term = _term(from_node, arc + 1)
        sums[from_node] += from_term
        sums[to_node] += to_term
    leaves = 0
    for node in subgraph.nodes[:nodes]:
        tree.leaves[np.uint64(leaves)] = node
        leaves += sums[node] & _DEGREE_MASK == 1
    return leaves

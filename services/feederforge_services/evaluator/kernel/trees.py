"""Orders a radial job from its leaves to its sources, and finds out if it is not radial.

Each node keeps one integer: the sum, over its edges, of 1, the neighbour and the arc, each in its
own bits. When one edge is left, the integer is that edge, so leaves are peeled off with no
adjacency lists and no branches to mispredict. A parent follows its last child at once.
"""

from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Ints, Positions
from feederforge_services.base.compiling import inlined
from feederforge_services.evaluator.kernel.jobs import Job, node_capacity
from feederforge_services.evaluator.kernel.layout import Model

_DEGREE_BITS, _NODE_BITS = 20, 22
_DEGREE, _NODE = (1 << _DEGREE_BITS) - 1, (1 << _NODE_BITS) - 1
_ARC_SHIFT = _DEGREE_BITS + _NODE_BITS

# `elder` is the parent's previous child. `above` is its next child, which hangs on the same
# voltage; or NO_ROW for its last child, or SOURCE_ROW for a child of a source.
ROW = np.dtype([(name, np.uint32) for name in ("node", "arc", "elder", "above")], align=True)
NO_ROW, SOURCE_ROW, FIRST_ROW = range(3)


class Tree(NamedTuple):
    sums: Ints
    last_child: Positions
    leaves: Positions
    rows: np.ndarray  # of ROW
    terms: Ints  # per arc: what it adds to the sum at its child

    @classmethod
    def allocate(cls, model: Model) -> "Tree":
        size = node_capacity(model)
        parents = model.ends[:, ::-1].ravel().astype(np.int64)
        parents[model.is_source[parents]] = size - 1
        return cls(
            sums=np.zeros(size, np.int64),
            last_child=np.zeros(size, np.uint32),
            leaves=np.zeros(size, np.uint32),
            rows=np.zeros(size, ROW),
            terms=1 + (parents << _DEGREE_BITS) + (np.arange(len(parents)) << _ARC_SHIFT),
        )


@inlined
def _term(neighbour: int, arc: int) -> int:
    return 1 + (np.int64(neighbour) << _DEGREE_BITS) + (np.int64(arc) << _ARC_SHIFT)


@inlined
def peel(model: Model, job: Job, tree: Tree, nodes: int, edges: int) -> bool:
    """Fill one row for each of the job's nodes. Return false if it has a loop or an island."""
    if nodes != edges:
        return False
    sums, rows, buses = tree.sums, tree.rows, len(model.nodes) - 1
    source = len(sums) - 1  # stands for all of them
    for node in job.nodes[:nodes]:
        sums[node] = 0
        tree.last_child[node] = NO_ROW
    for i in range(np.uint32(edges)):
        a, b, arc = job.edges[i, 0], job.edges[i, 1], 2 * job.edges[i, 2]
        at_a, at_b = tree.terms[arc], tree.terms[arc + 1]
        if b >= buses:  # a stub: its own node stands in for the bus at its open end
            at_a = _term(b, arc)
        if a >= buses:
            at_b = _term(a, arc + 1)
        sums[a] += at_a
        sums[b] += at_b
    leaves = 0
    for node in job.nodes[:nodes]:
        tree.leaves[np.uint64(leaves)] = node
        leaves += sums[node] & _DEGREE == 1
    if leaves == 0:
        return nodes == 0

    taken, here = 1, np.int64(tree.leaves[0])
    word = sums[here]
    for row in range(np.uint32(FIRST_ROW), np.uint32(FIRST_ROW + nodes)):
        if word & _DEGREE != 1 or taken > leaves:
            return False
        parent, arc = (word >> _DEGREE_BITS) & _NODE, (word >> _ARC_SHIFT) & _NODE
        sums[np.uint64(here)] = 0
        rest = sums[parent] - _term(here, arc ^ 1)
        sums[parent] = rest
        at_source = parent == source
        elder = tree.last_child[parent] * (not at_source)
        tree.last_child[parent] = row
        rows[row].node, rows[row].arc, rows[row].elder = here, arc, elder
        rows[row].above = SOURCE_ROW * at_source
        rows[np.uint32(elder)].above = row

        follow = (rest & _DEGREE == 1) & (not at_source)
        leaf = np.int64(tree.leaves[np.uint64(taken)])
        leaf_word = sums[leaf]
        here = parent if follow else leaf
        word = rest if follow else leaf_word
        taken += not follow
    return True

"""The memory in which a block of snapshots is solved."""

from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Flags, Floats, Ints, Positions, aligned_zeros
from feederforge_services.evaluator.engines.balanced.meshes import MAX_CHORDS
from feederforge_services.evaluator.engines.balanced.model import BalancedModel
from feederforge_services.evaluator.engines.balanced.vector import WIDTH
from feederforge_services.evaluator.engines.balanced.vector_math import PAIR
from feederforge_services.evaluator.topology.arrays import Graph

# Offsets within a row of Block.table, which holds a link of the walk and the place that it feeds.
RATIO = 0 * PAIR
Z = 1 * PAIR
CURRENT = 2 * PAIR  # toward the child
V = 3 * PAIR  # as the currents leave it
ASSUMED_V = 4 * PAIR  # at which the currents take the load
BELOW = 5 * PAIR  # the current that the children draw
BRANCH_SHUNT = 6 * PAIR  # what the branches at the place draw at 1 pu
POWER = 7 * PAIR  # the place's own load at 1 pu: constant power,
SHUNT = 8 * PAIR  # constant impedance,
CURRENT_LOAD = 9 * PAIR  # and constant current
ROW = 10 * PAIR


class TapStates(NamedTuple):
    """Where the controls stand. Arrays by tap have a column for each lane."""

    present: Ints  # the taps of the walk's transformers
    link_of_edge: Ints  # stale for an edge that is not in the walk
    position: Floats
    wanted: Floats  # the position that it would take next
    moves: Ints  # in the present level
    hunts: Flags
    level: Ints  # per lane
    first_arc: int  # of their spare rows in Block.arcs, which have one for each tap and lane


class Block(NamedTuple):
    """One thread's lanes. A mark is 1 in the lanes to which it applies, and else 0."""

    links: np.ndarray  # the walk's
    table: Floats
    arcs: Floats  # this thread's; see arc_row
    arc_offsets: Positions  # (links, WIDTH), into `arcs`
    snapshots: Positions  # per lane
    unsolved: Floats  # marks the lanes whose power flow has yet to be solved
    failed: Floats  # marks those that have no solution
    matrix: Floats  # the LU factors of the loops' impedances
    gaps: Floats
    taps: TapStates

    @classmethod
    def allocate(
        cls, model: BalancedModel, graph: Graph, links: np.ndarray, arcs: Floats
    ) -> "Block":
        """The last rows of `arcs` are the taps' spares."""
        edges = len(graph.ends) if model.series.wanted else 0
        chords = min(MAX_CHORDS, edges)
        rows = graph.node_capacity + chords if model.series.wanted else 0
        by_tap = (len(model.series.taps), WIDTH)
        taps = TapStates(
            present=np.zeros(len(model.series.taps), np.int64),
            link_of_edge=np.zeros(edges, np.int64),
            position=np.zeros(by_tap),
            wanted=np.zeros(by_tap),
            moves=np.zeros(by_tap, np.int64),
            hunts=np.zeros(by_tap, bool),
            level=np.zeros(WIDTH, np.int64),
            first_arc=len(arcs) - len(model.series.taps) * WIDTH,
        )
        return cls(
            links=links,
            table=aligned_zeros(rows * ROW, np.float64),
            arcs=arcs,
            arc_offsets=np.zeros(rows * WIDTH, np.uint32),
            snapshots=np.zeros(WIDTH, np.uint32),
            unsolved=np.zeros(WIDTH),
            failed=np.zeros(WIDTH),
            matrix=aligned_zeros(chords * chords * PAIR, np.float64),
            gaps=aligned_zeros(chords * PAIR, np.float64),
            taps=taps,
        )

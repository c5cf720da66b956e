"""Builds the arrays of a network's graph, and splits a base state into parts."""

import numpy as np

from feederforge_services.base.arrays import Flags, Ints, Positions
from feederforge_services.evaluator.loaded_network import LoadedNetwork
from feederforge_services.evaluator.tally import TALLY_COLUMNS
from feederforge_services.evaluator.topology.arrays import (
    CLOSED,
    FULLY_OPEN,
    OPEN_AT_FROM,
    OPEN_AT_TO,
    BaseState,
    Graph,
)
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid

END_BITS = np.array([OPEN_AT_FROM, OPEN_AT_TO])
MARKER_NODES = 4


def padded(by_bus: np.ndarray) -> np.ndarray:
    """Add the entry for the node that stands for stubs and padding."""
    return np.append(by_bus, np.zeros(1, by_bus.dtype))


def build_graph(network: LoadedNetwork, *, any_line_charged: bool, solve_islanded: bool) -> Graph:
    """`any_line_charged` says that candidates may give any line a conductor with a capacitance."""
    grid = network.grid
    buses = grid.buses
    charged = (grid.edges.pi_models.y != 0).any(axis=1)
    charged[: grid.edges.line_count] |= any_line_charged
    return Graph(
        bus_count=len(buses.index),
        node_capacity=len(buses.index) + int(charged.sum()) + MARKER_NODES,
        is_source=padded(buses.is_source),
        fed_as_stored=padded(network.fed_as_stored & ~buses.internal),
        demand_kw=padded(buses.demand_kw),
        ends=grid.edges.ends.astype(np.uint32, order="C"),
        charged=charged,
        kept=network.kept_edges,
        switch_edge=grid.switches.edge.astype(np.uint32),
        switch_cuts=(grid.switches.cuts @ END_BITS).astype(np.uint8),
        switch_locked=grid.switches.locked,
        solve_islanded=solve_islanded,
    )


def build_base(
    grid: Grid, graph: Graph, open_switches: Flags, joins_feeders: Flags
) -> tuple[BaseState, Ints]:
    """Return a base state whose tallies are still empty, and its table of cuts.

    `joins_feeders` marks the buses that keep all that meets at them in one part.
    """
    ends = grid.edges.ends
    cuts = topology.cut_counts(grid, open_switches)
    locked_open = grid.switches.edge[open_switches & grid.switches.locked]
    lasting_cuts = np.bincount(locked_open, minlength=len(ends)) + grid.edges.dead_end.any(axis=1)
    edge_state = (cuts > 0) @ END_BITS
    edge_state[(edge_state != CLOSED) & ~graph.charged] = FULLY_OPEN

    # Parts are the components of a graph whose vertices are the buses and then the edges.
    is_live = edge_state != FULLY_OPEN
    edge, end = np.nonzero((cuts == 0) & is_live[:, None] & joins_feeders[ends])
    contacts = np.column_stack([graph.bus_count + edge, ends[edge, end]])
    component = topology.components(graph.bus_count + len(ends), contacts)
    in_a_part = np.concatenate([joins_feeders, is_live])
    components, numbers = np.unique(component[in_a_part], return_inverse=True)
    part = np.full(len(component), -1)
    part[in_a_part] = numbers
    part_of_bus = part[: graph.bus_count]
    part_of_edge = part[graph.bus_count :]

    parts = len(components)
    bus_starts, buses = _grouped(np.where(grid.buses.is_source, -1, part_of_bus), parts)
    edge_starts, edges = _grouped(part_of_edge, parts)
    base = BaseState(
        open=open_switches,
        open_list=np.flatnonzero(open_switches).astype(np.uint32),
        edge_state=edge_state.astype(np.uint8),
        part_of_bus=part_of_bus,
        part_of_edge=part_of_edge,
        bus_starts=bus_starts,
        buses=buses,
        edge_starts=edge_starts,
        edges=edges,
        tallies=np.zeros((parts, TALLY_COLUMNS)),
        repair_waits=np.zeros((len(ends) + 1, 2)),
    )
    return base, np.column_stack([cuts, lasting_cuts])


def _grouped(part: Ints, parts: int) -> tuple[Ints, Positions]:
    """Return where each part's members start, and the members. Those of part -1 are left out."""
    members = np.argsort(part, kind="stable")[np.count_nonzero(part < 0) :]
    starts = np.searchsorted(part[members], np.arange(parts + 1))
    return starts, members.astype(np.uint32)

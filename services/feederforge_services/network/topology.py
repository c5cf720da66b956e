"""What is connected to what, in a given state of the switches."""

from collections import defaultdict

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from feederforge.v1.network_pb2 import Finding
from feederforge_services.base import clock
from feederforge_services.base.arrays import Flags, Ints
from feederforge_services.base.errors import findings
from feederforge_services.network.grid import Grid

EDGES_PER_CHECKPOINT = 50_000


def _graph(size: int, ends: Ints) -> coo_array:
    return coo_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(size, size))


def components(size: int, ends: Ints) -> Ints:
    """Return a label for each vertex, shared by those that these edges connect."""
    return connected_components(_graph(size, ends), directed=False)[1].astype(np.int64)


def cut_counts(grid: Grid, open_switches: Flags) -> Ints:
    """Count, for each end of each edge, the things that keep it open."""
    counts = grid.edges.dead_end.astype(np.int64)
    np.add.at(counts, grid.switches.edge[open_switches], grid.switches.cuts[open_switches])
    return counts


def closed_edges(grid: Grid, open_switches: Flags) -> Flags:
    """Return which edges conduct from end to end."""
    return np.asarray(~cut_counts(grid, open_switches).any(axis=1))


def fed_buses(grid: Grid, open_switches: Flags) -> Flags:
    """Return which buses a source reaches."""
    label = components(len(grid.buses.index), grid.edges.ends[closed_edges(grid, open_switches)])
    return np.isin(label, label[grid.buses.is_source])


def rooted_ends(grid: Grid) -> Ints:
    """Return the edges' ends with all sources as one bus, so that a path between two is a loop."""
    is_source = grid.buses.is_source
    return np.where(is_source[grid.edges.ends], is_source.argmax(), grid.edges.ends)


def on_loops(size: int, ends: Ints) -> Flags:
    """Return which of these edges lie on a loop, by Tarjan's depth-first search for bridges."""
    neighbours: list[list[tuple[int, int]]] = [[] for _ in range(size)]
    for edge, (a, b) in enumerate(ends.tolist()):
        if edge % EDGES_PER_CHECKPOINT == 0:
            clock.checkpoint()
        neighbours[a].append((b, edge))
        neighbours[b].append((a, edge))
    looped = np.ones(len(ends), bool)
    depth = [0] * size  # 0 until a vertex is visited
    reach = [0] * size  # the least depth that its subtree links back to
    for root in range(size):
        if depth[root]:
            continue
        depth[root] = reach[root] = 1
        stack = [(root, -1)]  # vertices, each with the edge by which it was reached
        while stack:
            here, arrival = stack[-1]
            if neighbours[here]:
                there, edge = neighbours[here].pop()
                if edge % EDGES_PER_CHECKPOINT == 0:
                    clock.checkpoint()
                if not depth[there]:
                    depth[there] = reach[there] = depth[here] + 1
                    stack.append((there, edge))
                elif edge != arrival:
                    reach[here] = min(reach[here], depth[there])
                continue
            stack.pop()
            if stack:
                parent = stack[-1][0]
                looped[arrival] = reach[here] < depth[here]
                reach[parent] = min(reach[parent], reach[here])
    return looped


def looped_edges(grid: Grid, closed: Flags) -> Flags:
    """Return which of the closed edges lie on a loop, or on a path between two sources."""
    looped = closed.copy()
    looped[closed] = on_loops(len(grid.buses.index), rooted_ends(grid)[closed])
    return looped


def kept_edges(grid: Grid) -> Flags:
    """Return the edges that stay closed. Loops among them do not count against radiality."""
    operable = np.zeros(len(grid.edges), bool)
    operable[grid.switches.edge[~grid.switches.locked]] = True
    closed = closed_edges(grid, grid.switches.open)
    return (closed & ~operable) | _parallel_transformers(grid, closed)


def _parallel_transformers(grid: Grid, closed: Flags) -> Flags:
    """Return the transformers between the same two busbar groups, and the couplers joining them."""
    edges, size = grid.edges, len(grid.buses.index)
    links = np.flatnonzero(closed & (edges.is_coupler | (edges.circuits.z == 0)))
    busbar_group = components(size, edges.ends[links])
    banks = defaultdict(list)  # the transformers between each pair of groups
    for edge in np.flatnonzero(closed & edges.is_transformer).tolist():
        hv_bus, lv_bus = edges.ends[edge]
        banks[_group_of(grid, busbar_group, hv_bus), _group_of(grid, busbar_group, lv_bus)].append(
            edge
        )

    kept = np.zeros(len(edges), bool)
    link_between = {frozenset(edges.ends[link].tolist()): link for link in links.tolist()}
    graph = _graph(size, edges.ends[links]).tocsr()
    for groups, units in banks.items():
        if len(units) < 2:
            continue
        clock.checkpoint()
        kept[units] = True
        for terminals, group in zip(edges.ends[units].T, groups, strict=True):
            if isinstance(group, frozenset):  # star points: their other windings are held too
                kept |= closed & np.isin(edges.ends, terminals).any(axis=1)
                continue
            previous = breadth_first_order(graph, terminals[0], directed=False)[1]
            for bus in terminals[1:]:
                while previous[bus] >= 0:
                    kept[link_between[frozenset((bus, previous[bus]))]] = True
                    bus = previous[bus]
    return kept


def _group_of(grid: Grid, busbar_group: Ints, bus: int) -> int | frozenset[int]:
    """Return a terminal's busbar group. A star point goes by those on its high-voltage side."""
    if not grid.buses.internal[bus]:
        return int(busbar_group[bus])
    ends = grid.edges.ends
    return frozenset(busbar_group[ends[ends[:, 1] == bus, 0]].tolist())


def unfed_warning(grid: Grid, fed: Flags) -> list[Finding]:
    """Warn of the buses in service that no source reaches, if there are any."""
    buses = grid.buses
    unfed = buses.live & ~buses.internal & ~fed
    return findings(
        "unfed_buses",
        f"No source feeds bus {{ids}} ({buses.demand_kw[unfed].sum():.6g} kW of load). "
        "The figures cover the rest of the network.",
        buses.index.names(unfed),
    )

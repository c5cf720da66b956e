"""What is connected to what, in a given state of the switches."""

from collections import defaultdict

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.arrays import Flags, Ints
from feederforge_services.base.errors import findings
from feederforge_services.network.grid import Grid


def _graph(size: int, ends: Ints) -> coo_array:
    return coo_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(size, size))


def components(size: int, ends: Ints) -> Ints:
    """A label for each vertex, shared by those that these edges connect."""
    return connected_components(_graph(size, ends), directed=False)[1].astype(np.int64)


def cut_counts(grid: Grid, open_switches: Flags) -> Ints:
    """For each end of each edge, how many things keep it open."""
    counts = grid.edges.dead_end.astype(np.int64)
    np.add.at(counts, grid.switches.edge[open_switches], grid.switches.cuts[open_switches])
    return counts


def closed_edges(grid: Grid, open_switches: Flags) -> Flags:
    return np.asarray(~cut_counts(grid, open_switches).any(axis=1))


def fed_buses(grid: Grid, open_switches: Flags) -> Flags:
    label = components(len(grid.buses.index), grid.edges.ends[closed_edges(grid, open_switches)])
    return np.isin(label, label[grid.buses.is_source])


def rooted_ends(grid: Grid) -> Ints:
    """The edges' ends with all sources as one bus, so that a path between two is a loop."""
    is_source = grid.buses.is_source
    return np.where(is_source[grid.edges.ends], is_source.argmax(), grid.edges.ends)


def on_loops(size: int, ends: Ints) -> Flags:
    """Which of these edges lie on a loop."""
    neighbours: list[list[tuple[int, int]]] = [[] for _ in range(size)]
    for edge, (a, b) in enumerate(ends.tolist()):
        neighbours[a].append((b, edge))
        neighbours[b].append((a, edge))
    looped = np.ones(len(ends), bool)
    depth, reach = [0] * size, [0] * size  # reach: the least depth that a subtree links back to
    for root in range(size):
        if depth[root]:
            continue
        depth[root] = reach[root] = 1
        stack = [(root, -1)]
        while stack:
            here, arrival = stack[-1]
            if neighbours[here]:
                there, edge = neighbours[here].pop()
                if not depth[there]:
                    depth[there] = reach[there] = depth[here] + 1
                    stack.append((there, edge))
                elif edge != arrival:
                    reach[here] = min(reach[here], depth[there])
                continue
            stack.pop()
            if stack:
                looped[arrival] = reach[here] < depth[here]
                reach[stack[-1][0]] = min(reach[stack[-1][0]], reach[here])
    return looped


def looped_edges(grid: Grid, closed: Flags) -> Flags:
    """Return which of the closed edges lie on a loop, or on a path between two sources."""
    looped = closed.copy()
    looped[closed] = on_loops(len(grid.buses.index), rooted_ends(grid)[closed])
    return looped


def kept_edges(grid: Grid) -> Flags:
    """The edges that stay closed, so that loops among them do not count against radiality."""
    operable = np.zeros(len(grid.edges), bool)
    operable[grid.switches.edge[~grid.switches.locked]] = True
    closed = closed_edges(grid, grid.switches.open)
    return (closed & ~operable) | _parallel_transformers(grid, closed)


def _parallel_transformers(grid: Grid, closed: Flags) -> Flags:
    """Transformers between the same two busbar groups, and the couplers that join them."""
    edges, size = grid.edges, len(grid.buses.index)
    links = np.flatnonzero(closed & (edges.is_coupler | (edges.circuits.z == 0)))
    station = components(size, edges.ends[links])
    banks = defaultdict(list)
    for edge in np.flatnonzero(closed & edges.is_transformer).tolist():
        banks[_bank(grid, station, edge, 0), _bank(grid, station, edge, 1)].append(edge)

    kept = np.zeros(len(edges), bool)
    link_between = {frozenset(edges.ends[link].tolist()): link for link in links.tolist()}
    graph = _graph(size, edges.ends[links]).tocsr()
    for (hv, lv), units in banks.items():
        if len(units) < 2:
            continue
        legs = [*units]
        for terminals, bank in ((edges.ends[units, 0], hv), (edges.ends[units, 1], lv)):
            if isinstance(bank, frozenset):  # star points: their other windings are held too
                legs += np.flatnonzero(closed & np.isin(edges.ends, terminals).any(axis=1)).tolist()
                continue
            previous = breadth_first_order(graph, terminals[0], directed=False)[1]
            for bus in terminals[1:]:
                while previous[bus] >= 0:
                    legs.append(link_between[frozenset((bus, previous[bus]))])
                    bus = previous[bus]
        kept[legs] = True
    return kept


def _bank(grid: Grid, station: Ints, edge: int, end: int) -> int | frozenset[int]:
    """A transformer terminal's busbar group. A star point goes by its high-voltage side's."""
    ends = grid.edges.ends
    bus = ends[edge, end]
    if not grid.buses.internal[bus]:
        return int(station[bus])
    return frozenset(station[ends[ends[:, 1] == bus, 0]].tolist())


def unfed_warning(grid: Grid, fed: Flags) -> list[Finding]:
    buses = grid.buses
    unfed = buses.live & ~buses.internal & ~fed
    return findings(
        "unfed_buses",
        f"No source feeds bus {{ids}} ({buses.demand_kw[unfed].sum():.6g} kW of load). "
        "The figures cover the rest of the network.",
        buses.index.names(unfed),
    )

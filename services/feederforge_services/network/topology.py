"""What is connected to what, in a given state of the switches."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from feederforge.v1.network_pb2 import Finding, Network
from feederforge_services.base import clock
from feederforge_services.base.arrays import Flags, Ints
from feederforge_services.base.errors import InputError, findings, listed
from feederforge_services.base.ids import source_id
from feederforge_services.base.pacing import paced
from feederforge_services.network.grid import Grid
from feederforge_services.network.zones import Places, Zones

UNFED = "unfed_buses"  # the code of a warning


def _graph(size: int, ends: Ints) -> coo_array:
    return coo_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(size, size))


def components(size: int, ends: Ints) -> Ints:
    """Return a label for each vertex, shared by those that these edges connect."""
    return connected_components(_graph(size, ends), directed=False)[1].astype(np.int64)


def cut_counts(grid: Grid, open_switches: Flags) -> Ints:
    """Count, for each end of each edge, the things that keep it open."""
    return grid.switches.cut_counts(grid.edges, open_switches)


def zones_of(grid: Grid, open_switches: Flags) -> Zones:
    """Return what is joined to what, if these switches are open."""
    return Zones.of(len(grid.buses.index), grid.edges.ends, cut_counts(grid, open_switches) > 0)


def live_places(grid: Grid, open_switches: Flags) -> Places:
    """Return the buses and edges that have voltage. An edge may have it from one end alone."""
    return zones_of(grid, open_switches).around(source_places(grid))


def source_places(grid: Grid) -> Places:
    """Return the buses that have a source."""
    return Places(grid.buses.is_source.copy(), np.zeros(len(grid.edges), bool))


def switches_around(grid: Grid, open_switches: Flags, places: Places) -> Flags:
    """Return the open switches that bound what is joined to these places, or part two of them."""
    joined = zones_of(grid, open_switches).around(places)
    return open_switches & grid.switches.at(joined.touching(grid.edges.ends))


def live_faults(grid: Grid, open_switches: Flags) -> list[str]:
    """Name the standing faults that a source reaches."""
    if not grid.faulted:
        return []
    live = live_places(grid, open_switches)
    return fault_ids(grid, grid.faulted & live)


def refuse_live_faults(grid: Grid) -> None:
    """Refuse a network in which a source reaches a standing fault, as it is stored."""
    if live := live_faults(grid, grid.switches.open):
        raise InputError(
            f"`network.standing_faults`: a source reaches the fault at {listed(live)}. "
            "Isolate it with a restoration first."
        )


def fault_ids(grid: Grid, faulted: Places) -> list[str]:
    """Name the faulted branches, and then the buses."""
    return grid.edges.branches.names(faulted.edges) + grid.buses.index.names(faulted.buses)


def closed_edges(grid: Grid, open_switches: Flags) -> Flags:
    """Return which edges conduct from end to end."""
    return np.asarray(~cut_counts(grid, open_switches).any(axis=1))


def fed_buses(grid: Grid, open_switches: Flags) -> Flags:
    """Return which buses a source reaches."""
    return fed_through(grid, closed_edges(grid, open_switches))


def fed_with_lost_sources(grid: Grid, network: Network, open_switches: Flags) -> Flags:
    """Return which buses a source would reach, if those that faults have put out were back."""
    lost = set(network.standing_faults.lost_sources)
    sources = source_places(grid)
    for source in network.sources:
        if source_id(source) in lost:
            sources.buses[grid.buses.index.position[source.bus]] = True
    return zones_of(grid, open_switches).around(sources).buses


def fed_through(grid: Grid, closed: Flags) -> Flags:
    """Return which buses a source reaches through these edges."""
    label = components(len(grid.buses.index), grid.edges.ends[closed])
    return np.isin(label, label[grid.buses.is_source])


def rooted_ends(grid: Grid) -> Ints:
    """Return the edges' ends with all sources as one bus, so that a path between two is a loop."""
    is_source = grid.buses.is_source
    return np.where(is_source[grid.edges.ends], is_source.argmax(), grid.edges.ends)


def on_loops(size: int, ends: Ints) -> Flags:
    """Return which of these edges lie on a loop.

    Each edge outside a spanning forest closes one, with the ways from its ends to where they meet.
    """
    group = components(size, ends)
    _, roots = np.unique(group, return_index=True)
    to_roots = np.column_stack([np.full(len(roots), size), roots])
    graph = _graph(size + 1, np.concatenate([ends, to_roots]))
    order, parent = breadth_first_order(graph, size, directed=False)
    edge_above = np.full(size + 1, -1)
    for end in (0, 1):
        is_above = parent[ends[:, end]] == ends[:, 1 - end]
        edge_above[ends[is_above, end]] = np.flatnonzero(is_above)
    looped = np.ones(len(ends), bool)
    looped[edge_above[edge_above >= 0]] = False
    if looped.any():
        rank = np.argsort(order).tolist()
        looped[edge_above[_below_loops(ends[looped], parent.tolist(), rank)]] = True
    return looped


def _below_loops(chords: Ints, parent: list[int], rank: list[int]) -> list[int]:
    """Return the vertices whose edge to their parent is on the loop of a chord.

    A parent's `rank` is less than its child's. Ways that were climbed before are skipped.
    """
    skip_to: dict[int, int] = {}  # for each vertex found so far: one further up

    def first_unclimbed(vertex: int) -> int:
        while vertex in skip_to:
            above = skip_to[vertex]
            skip_to[vertex] = skip_to.get(above, above)
            vertex = skip_to[vertex]
        return vertex

    for first, second in paced(chords.tolist()):
        while (first := first_unclimbed(first)) != (second := first_unclimbed(second)):
            deeper = first if rank[first] > rank[second] else second
            skip_to[deeper] = parent[deeper]
    return list(skip_to)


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


class _Passage(NamedTuple):
    """A way through a transformer: one edge, or two windings by way of their star point."""

    edges: set[int]
    terminals: list[int]  # the two buses


def _parallel_transformers(grid: Grid, closed: Flags) -> Flags:
    """Return the windings that run in parallel, and the links that join their terminals.

    A busbar group is what closed couplers and lines without impedance join. Passages between the
    same two groups run in parallel. A third winding that leads elsewhere is no part of that.
    """
    edges, size = grid.edges, len(grid.buses.index)
    is_link = (edges.is_coupler | (edges.pi_models.z == 0)) & ~edges.is_transformer
    links = np.flatnonzero(closed & is_link & ~grid.buses.internal[edges.ends].any(axis=1))
    busbar_group = components(size, edges.ends[links]).tolist()
    banks = defaultdict(list)  # the passages between each pair of groups
    for passage in _passages(grid, closed):
        passage.terminals.sort(key=lambda bus: busbar_group[bus])
        first, second = (busbar_group[bus] for bus in passage.terminals)
        if first != second:
            banks[first, second].append(passage)

    kept = np.zeros(len(edges), bool)
    link_between = {frozenset(edges.ends[link].tolist()): link for link in links.tolist()}
    graph = _graph(size, edges.ends[links]).tocsr()
    for bank in banks.values():
        if set.intersection(*(passage.edges for passage in bank)):  # all through one winding
            continue
        clock.checkpoint()
        kept[[edge for passage in bank for edge in passage.edges]] = True
        for terminals in zip(*(passage.terminals for passage in bank), strict=True):
            previous = breadth_first_order(graph, terminals[0], directed=False)[1]
            for bus in terminals[1:]:
                while previous[bus] >= 0:
                    kept[link_between[frozenset((bus, previous[bus]))]] = True
                    bus = previous[bus]
    return kept


def _passages(grid: Grid, closed: Flags) -> Iterator[_Passage]:
    """Yield every closed way through a transformer."""
    windings_at = defaultdict(list)  # by star point: each winding, with its terminal
    for edge in np.flatnonzero(closed & grid.edges.is_transformer).tolist():
        hv_bus, lv_bus = grid.edges.ends[edge].tolist()
        yield _Passage({edge}, [hv_bus, lv_bus])
        for bus, terminal in ((hv_bus, lv_bus), (lv_bus, hv_bus)):
            if grid.buses.internal[bus]:
                windings_at[bus].append((edge, terminal))
    for windings in windings_at.values():
        clock.checkpoint()
        for (first, first_terminal), (second, second_terminal) in combinations(windings, 2):
            yield _Passage({first, second}, [first_terminal, second_terminal])


def fault_warnings(grid: Grid, open_switches: Flags) -> list[Finding]:
    """Warn of the standing faults that a state brings to life, if there are any."""
    message = "This state is not safe: a source reaches the standing fault at {ids}."
    return findings("live_fault", message, live_faults(grid, open_switches))


def unfed_warning(grid: Grid, fed: Flags) -> list[Finding]:
    """Warn of the buses in service that no source reaches, if there are any."""
    buses = grid.buses
    unfed = buses.live & ~buses.internal & ~fed
    return findings(
        UNFED,
        f"No source feeds bus {{ids}} ({buses.demand_kw[unfed].sum():.6g} kW of load). "
        "The figures cover the rest of the network.",
        buses.index.names(unfed),
    )

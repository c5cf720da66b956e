"""A network reduced to its choices: which edges to open, and at which switch."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid
from feederforge_services.reconfiguration.methods.trees import Graph, make_graph
from feederforge_services.reconfiguration.switchgear import Switchgear


@dataclass(frozen=True)
class Problem:
    """An option is one way to leave an edge open. A state is one option for each loop.

    The graph's nodes are the buses that are fed as stored, with all sources as node 0. Edges that
    close a loop which stays closed are not in it.
    """

    grid: Grid
    graph: Graph
    node_of_bus: Ints  # -1 if unfed
    edge: Ints  # the grid's, for each of the graph's
    kept: Flags  # per grid edge
    held: Flags  # switches that stay as they are
    option_switches: Ints  # (options, most): the switches that it has open, padded with -1
    option_manual: Ints  # like Graph.option_operations, for manual switches alone
    all_closed_manual: int

    @classmethod
    def of(cls, gear: Switchgear) -> "Problem":
        grid, switches = gear.grid, gear.grid.switches
        fed = topology.fed_buses(grid, switches.open)
        closed = topology.closed_edges(grid, switches.open)
        inside = np.asarray(fed[grid.edges.ends].all(axis=1))
        free = np.zeros(len(switches.index), bool)
        for edge in gear.on_edge:
            if inside[edge] and gear.can_close(edge):
                free[gear.openers(edge) + gear.stored_open(edge)] = True
        kept = topology.kept_edges(replace(grid, switches=replace(switches, locked=~free))) & inside
        free &= ~kept[switches.edge]

        plain = fed & ~grid.buses.is_source
        node_of_bus = np.where(plain, np.cumsum(plain), np.where(fed, 0, -1))
        ends, size = node_of_bus[grid.edges.ends], int(plain.sum()) + 1
        forest = DisjointSet(range(size))
        fixed = [
            edge for edge in np.flatnonzero(kept).tolist() if forest.merge(*ends[edge].tolist())
        ]
        operable = np.unique(switches.edge[free]).tolist()

        options, owners = [], []
        for position, edge in enumerate(operable, start=len(fixed)):
            own = _options(gear, edge, bool(closed[edge]))
            options += own
            owners += [position] * len(own)
        option_switches = np.full((len(options), max(map(len, options), default=1)), -1)
        for row, option in zip(option_switches, options, strict=True):
            row[: len(option)] = option
        # From the all-closed state, opening a switch that is open as stored saves an operation.
        change = np.append(np.where(switches.open, -1, 1), 0)
        manual = change * np.append(~switches.remote, False)
        edges = np.array(fixed + operable, np.int64)
        graph = make_graph(
            size,
            ends[edges],
            np.maximum(grid.edges.circuits.z.real * grid.edges.counts_loss, 0)[edges],
            np.array(owners, np.int64),
            change[option_switches].sum(axis=1),
            int((free & switches.open).sum()),
        )
        return cls(
            grid, graph, node_of_bus, edges, kept, ~free, option_switches,
            manual[option_switches].sum(axis=1), int((free & switches.open & ~switches.remote).sum()),
        )  # fmt: skip

    @property
    def loops(self) -> int:
        return len(self.edge) - self.graph.size + 1

    def operations(self, states: Ints) -> Ints:
        return self.graph.all_closed_operations + self.graph.option_operations[states].sum(axis=-1)

    def manual_operations(self, states: Ints) -> Ints:
        return self.all_closed_manual + self.option_manual[states].sum(axis=-1)

    def open_switches(self, state: Ints) -> Flags:
        mask = np.append(self.held & self.grid.switches.open, False)
        mask[self.option_switches[state]] = True
        return mask[:-1]

    def open_rows(self, states: Ints) -> Ints:
        """Each state's whole open set. A row may name a switch twice."""
        padded = np.where(
            self.option_switches < 0, self.option_switches[:, :1], self.option_switches
        )
        rows = padded.astype(np.uint32)[states].reshape(len(states), -1)
        held = np.flatnonzero(self.held & self.grid.switches.open).astype(np.uint32)
        return np.hstack([rows, np.tile(held, (len(states), 1))])

    def nearest_state(self, open_switches: Flags, keenness: Floats | None = None) -> Ints:
        """A radial state close to these switches. Of a loop, the least keen edge is opened."""
        graph, switches = self.graph, self.option_switches
        is_open = ~topology.closed_edges(self.grid, open_switches)[self.edge]
        has_options = np.diff(graph.option_starts) > 0
        keen = np.zeros(len(self.edge)) if keenness is None else keenness[self.edge]
        forest, state = DisjointSet(range(graph.size)), []
        for edge in np.lexsort((-keen, is_open, has_options)).tolist():
            if not forest.merge(*graph.ends[edge].tolist()):
                own = np.arange(graph.option_starts[edge], graph.option_starts[edge + 1])
                agreeing = np.where(open_switches[switches[own]], 1, -1) * (switches[own] >= 0)
                state.append(own[agreeing.sum(axis=1).argmax()])
        return np.array(state, np.int64)


def _options(gear: Switchgear, edge: int, closed: bool) -> list[list[int]]:
    """As stored if it is open; and, for each end at which it makes a difference, one switch."""
    stored = [] if closed else [gear.stored_open(edge)]
    cuts, charged = gear.grid.switches.cuts, gear.grid.edges.circuits.y[edge].any()
    ways = {tuple(cuts[option].any(axis=0) | ~charged): option for option in stored}
    openers = gear.openers(edge)
    for switch in sorted(openers, key=lambda switch: not gear.breaks_load[switch]):
        ways.setdefault(tuple(cuts[switch] | ~charged), [switch])
    return list(ways.values())

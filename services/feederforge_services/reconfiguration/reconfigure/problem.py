"""A network reduced to its choices: which edges to leave open, and at which switches.

The rules: buses that are fed stay fed. Buses that are dark stay dark, and no switch toward them is
closed. A loop stays closed only if all its edges are kept: those that may not be opened, and
transformers that run in parallel as stored.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.base.clock import checkpoint
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid
from feederforge_services.reconfiguration.reconfigure import trees
from feederforge_services.reconfiguration.reconfigure.live_branches import could_stay_live
from feederforge_services.reconfiguration.reconfigure.open_options import (
    BOTH_ENDS,
    FROM_END,
    NO_END,
    TO_END,
    EdgeSwitch,
    ways_to_leave_open,
)
from feederforge_services.reconfiguration.switchgear import Switchgear

NO_SWITCH = -1  # pads the rows of `option_switches`
_END_BITS = np.array([FROM_END, TO_END])


@dataclass(frozen=True)
class ReconfigurationProblem:
    """An option is one way to leave an edge open. A state has a slot for each loop, with an option.

    The graph's nodes are the buses that are fed as stored, with all sources as node 0. An edge that
    cannot close, but may hang on a bus or not, is in it as a loop from that bus to itself.
    """

    grid: Grid
    graph: trees.ExchangeGraph
    node_of_bus: Ints  # -1 if dark
    edge: Ints  # the grid's, for each of the graph's
    bus_ends: Ints  # for each of the graph's edges
    kept: Flags  # for each of the grid's edges
    chords: Ints  # the kept edges that close a loop, which the graph leaves out
    always_open: Flags  # the switches that are open in every state, whatever its options
    option_switches: Ints  # a row for each option: the switches that it has open
    option_manual_operations: Ints  # like the graph's `option_operations`, for manual switches
    all_closed_manual_operations: int

    @classmethod
    def of(
        cls, switchgear: Switchgear, *, manual_costs_more: bool = False, keep_live: bool = False
    ) -> Self:
        grid = switchgear.grid
        switches = grid.switches
        fed = topology.fed_buses(grid, switches.open)
        is_node = fed & ~grid.buses.is_source
        node_of_bus = np.where(is_node, np.cumsum(is_node), np.where(fed, 0, -1))
        size = int(is_node.sum()) + 1

        stays_live = could_stay_live(grid) if keep_live else np.zeros(len(grid.edges), bool)
        options_of_edge = _options_of_edges(switchgear, fed, stays_live, manual_costs_more)
        held = ~np.isin(switches.edge, list(options_of_edge))
        kept = topology.kept_edges(replace(grid, switches=replace(switches, locked=held)))
        kept &= fed[grid.edges.ends].all(axis=1)
        kept_edges = np.flatnonzero(kept)
        in_forest = trees.spanning_forest(size, node_of_bus[grid.edges.ends[kept_edges]])
        switched = [edge for edge in sorted(options_of_edge) if not kept[edge]]
        edges = np.concatenate([kept_edges[in_forest], np.array(switched, np.int64)])
        checkpoint()

        option_switches = _padded([row for edge in switched for row in options_of_edge[edge]])
        option_edge = np.repeat(
            np.arange(len(edges) - len(switched), len(edges)),
            np.array([len(options_of_edge[edge]) for edge in switched], np.int64),
        )
        # From the all-closed state, opening a switch that is open as stored saves an operation.
        change = np.where(switches.open, -1, 1)
        manual_change = np.where(switches.remote, 0, change)
        open_in_options = switches.open & np.isin(switches.edge, switched)
        bus_ends = _bus_ends(switchgear, fed)[edges]
        graph = trees.make_graph(
            size,
            ends=node_of_bus[bus_ends],
            resistance=np.maximum(grid.edges.pi_models.z.real * grid.edges.counts_loss, 0)[edges],
            option_edge=option_edge,
            option_operations=_with_no_switch(change)[option_switches].sum(axis=1),
            all_closed_operations=int(open_in_options.sum()),
        )
        return cls(
            grid=grid,
            graph=graph,
            node_of_bus=node_of_bus,
            edge=edges,
            bus_ends=bus_ends,
            kept=kept,
            chords=kept_edges[~in_forest],
            always_open=switches.open & ~open_in_options,
            option_switches=option_switches,
            option_manual_operations=_with_no_switch(manual_change)[option_switches].sum(axis=1),
            all_closed_manual_operations=int((open_in_options & ~switches.remote).sum()),
        )

    @property
    def loops(self) -> int:
        """How many slots a state has."""
        return len(self.edge) - self.graph.size + 1

    def operations(self, states: Ints) -> Ints:
        return self.graph.all_closed_operations + self.graph.option_operations[states].sum(axis=-1)

    def manual_operations(self, states: Ints) -> Ints:
        added = self.option_manual_operations[states].sum(axis=-1)
        return self.all_closed_manual_operations + added

    def open_switches(self, state: Ints) -> Flags:
        mask = _with_no_switch(self.always_open)
        mask[self.option_switches[state]] = True
        return mask[:NO_SWITCH]

    def open_sets(self, states: Ints) -> Ints | list[list[int]]:
        """Return the positions of each state's open switches. One may be named twice."""
        always = np.flatnonzero(self.always_open).astype(np.int32)
        chosen = self._repeating_options[states].reshape(len(states), -1)
        rows = np.hstack([chosen, np.tile(always, (len(states), 1))])
        if self._repeating_options.min(initial=0) == NO_SWITCH:  # an option has no switch open
            rows = np.where(rows == NO_SWITCH, rows.max(axis=1, keepdims=True), rows)
            if (rows == NO_SWITCH).any():
                return [row[row != NO_SWITCH].tolist() for row in rows]
        return rows

    @cached_property
    def _repeating_options(self) -> Ints:
        """`option_switches`, padded with each option's first switch."""
        switches = self.option_switches
        return np.where(switches == NO_SWITCH, switches[:, :1], switches).astype(np.int32)

    @cached_property
    def stored_state(self) -> Ints | None:
        """The network's present state, if that is radial."""
        stored = self.grid.switches.open
        state = self.nearest_state(stored)
        return state if (self.open_switches(state) == stored).all() else None

    def nearest_state(self, open_switches: Flags, currents: Floats | None = None) -> Ints:
        """Return a radial state close to these switches.

        A closed loop is opened where `currents`, one for each of the grid's edges, is least.
        """
        graph = self.graph
        is_open = ~topology.closed_edges(self.grid, open_switches)[self.edge]
        has_options = np.diff(graph.option_starts) > 0
        current = np.zeros(len(self.edge)) if currents is None else currents[self.edge]
        closing_order = np.lexsort((-current, is_open, has_options))
        left_open = closing_order[~trees.spanning_forest(graph.size, graph.ends[closing_order])]

        # Of an edge's options, take one that opens the same ends, and then the same switches.
        is_switch = self.option_switches != NO_SWITCH
        cuts = self.grid.switches.cuts[self.option_switches] & is_switch[..., None]
        wanted_cuts = topology.cut_counts(self.grid, open_switches) > 0
        edge_of_option = self.edge[graph.option_edge]
        option_cuts = cuts.any(axis=1) | self.grid.edges.dead_end[edge_of_option]
        other_ends = (option_cuts != wanted_cuts[edge_of_option]).any(axis=1)
        agreement = np.where(open_switches[self.option_switches], 1, -1) * is_switch
        nearest_first = np.lexsort((-agreement.sum(axis=1), other_ends, graph.option_edge))
        return nearest_first[graph.option_starts[left_open]]

    def independent_parts(self, state: Ints) -> list[Ints]:
        """Return a state's slots, grouped by the parts of the network that only sources join."""
        ends = self.graph.ends[self.graph.option_edge[state]]
        part_of_slot = self._part_of_node[ends.max(axis=1, initial=0)]
        slots = np.argsort(part_of_slot, kind="stable")
        if not len(slots):
            return []
        return np.split(slots, np.flatnonzero(np.diff(part_of_slot[slots])) + 1)

    @cached_property
    def _part_of_node(self) -> Ints:
        """A label for each part. A chord joins parts as any other edge does."""
        ends = np.vstack([self.graph.ends, self.node_of_bus[self.grid.edges.ends[self.chords]]])
        return topology.components(self.graph.size, ends[(ends > 0).all(axis=1)])


def _options_of_edges(
    switchgear: Switchgear, fed: Flags, stays_live: Flags, manual_costs_more: bool
) -> dict[int, list[list[int]]]:
    """Return the open switches of each option, for every edge that has more than one state."""
    grid = switchgear.grid
    switches = grid.switches
    dark_ends = ((~fed[grid.edges.ends] | grid.edges.dead_end) @ _END_BITS).tolist()
    closed = topology.closed_edges(grid, switches.open).tolist()
    charged = np.asarray(grid.edges.pi_models.y.any(axis=1)).tolist()
    switch_ends = (switches.cuts @ _END_BITS).tolist()
    is_open = switches.open.tolist()
    breaks_load = switchgear.breaks_load.tolist()
    operable = switchgear.operable.tolist()
    is_manual = (~switches.remote & manual_costs_more).tolist()

    options_of_edge = {}
    for edge, on_edge in switchgear.on_edge.items():
        checkpoint()
        if dark_ends[edge] == BOTH_ENDS:
            continue
        may_operate = set(switchgear.openers(edge))
        for switch in on_edge:
            if is_open[switch] and operable[switch] and not dark_ends[edge]:
                may_operate.add(switch)
            elif is_open[switch]:
                may_operate.discard(switch)
        preferred = sorted(on_edge, key=lambda switch: not breaks_load[switch])
        ways = ways_to_leave_open(
            tuple(
                EdgeSwitch(switch_ends[each], is_open[each], each in may_operate, is_manual[each])
                for each in preferred
            ),
            closed=closed[edge],
            idle_ends=dark_ends[edge] if charged[edge] else BOTH_ENDS,
            live_from=BOTH_ENDS & ~dark_ends[edge] if stays_live[edge] else NO_END,
        )
        may_be_closed = closed[edge] or (not dark_ends[edge] and switchgear.can_close(edge))
        if len(ways) > (0 if may_be_closed else 1):
            options_of_edge[edge] = [[preferred[position] for position in way] for way in ways]
    return options_of_edge


def _bus_ends(switchgear: Switchgear, fed: Flags) -> Ints:
    """Return the edges' buses. An edge that cannot close has, twice, the bus that it may hang on."""
    grid = switchgear.grid
    stuck_open = grid.switches.open & ~switchgear.operable
    cut_off = (topology.cut_counts(grid, stuck_open) > 0) | ~fed[grid.edges.ends]
    return np.where(cut_off, grid.edges.ends[:, ::-1], grid.edges.ends)


def _with_no_switch(by_switch: np.ndarray) -> np.ndarray:
    """Return a copy with a last entry of 0, which is the one that the index NO_SWITCH reaches."""
    return np.append(by_switch, np.zeros(1, by_switch.dtype))


def _padded(rows: list[list[int]]) -> Ints:
    width = max(map(len, rows), default=1)
    return np.array([row + [NO_SWITCH] * (width - len(row)) for row in rows], np.int64).reshape(
        len(rows), width
    )

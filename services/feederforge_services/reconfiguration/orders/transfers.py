"""Puts the operations between two states in a safe order, one transfer of load after another."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.arrays import Flags, Ints
from feederforge_services.base.clock import checkpoint
from feederforge_services.network import topology
from feederforge_services.network.supply_tree import SupplyTree
from feederforge_services.reconfiguration.orders.operations import Loop, Operation
from feederforge_services.reconfiguration.orders.steps import OrderStart
from feederforge_services.reconfiguration.state_evaluator import StateEvaluator
from feederforge_services.serving.evaluator_client import SECONDS_PER_ROUND_TRIP

OUT_OF_PHASE_DEGREES = 15.0  # half the step between vector groups

# Each transfer is the gentlest of a few that are compared by power flow, for as long as that is
# cheap. The seconds are nominal, so that the order does not depend on the machine.
MOST_COMPARED = 32
SECONDS_FOR_ONE_CHOICE = 0.05
SECONDS_PER_TRACED_BUS = 6e-7  # to trace the supply anew, here and in the evaluator


@dataclass(frozen=True)
class _Transfer:
    """A few operations that close a tie, after which the network is radial again."""

    operations: list[Operation]
    loop_closed_after: int | None = None  # this many operations; none if no loop is ever closed
    interrupts: bool = False
    moves_disconnector: bool = False  # that has no load-breaking switch beside it
    customers_back: float = 0.0

    def toggled_after(self, count: int | None) -> list[int]:
        """Return the switches that have changed after this many operations, or after all."""
        times = Counter(operation.switch for operation in self.operations[:count])
        return sorted(switch for switch in times if times[switch] % 2)


def _transfers_compared(evaluator: StateEvaluator) -> int:
    return min(MOST_COMPARED, int(SECONDS_FOR_ONE_CHOICE / evaluator.seconds_per_state) + 1)


def seconds_per_choice(evaluator: StateEvaluator) -> float:
    """Return the nominal time that it takes to choose one transfer."""
    tracing = len(evaluator.grid.buses.index) * SECONDS_PER_TRACED_BUS
    compared = _transfers_compared(evaluator)
    if compared == 1:
        return tracing
    return tracing + SECONDS_PER_ROUND_TRIP + 2 * compared * evaluator.seconds_per_state


class TransferPlanner:
    """Finds the operations from one state to another. `off_load` completes them."""

    def __init__(
        self,
        start: OrderStart,
        state: Flags,
        goal: Flags,
        evaluator: StateEvaluator | None = None,
        seconds_for_choices: float = 0.0,
    ) -> None:
        """Without an evaluator, transfers are not compared."""
        self._switchgear = switchgear = start.switchgear
        self._demand = start.demand
        self._evaluator = evaluator
        self._grid = grid = switchgear.grid
        self._state = state.copy()
        self._goal = goal
        self._closed_in_goal = topology.closed_edges(grid, goal)
        self._fed_in_goal = topology.fed_through(grid, self._closed_in_goal)
        self._shift_degrees = np.angle(grid.edges.pi_models.ratio, deg=True)
        self._choices_left = (
            int(seconds_for_choices / seconds_per_choice(evaluator)) if evaluator else 0
        )
        self._transfers: list[list[Operation]] = []

    def plan(self) -> list[list[Operation]]:
        """Return the operations in their order, in groups after each of which one may stop."""
        for edge in self._edges_that_break_stored_loops():
            self._operate(self._opening(edge, Loop(parallels=None)))
        while (self._state != self._goal).any():
            checkpoint()
            self._advance()
        return self._transfers

    def _advance(self) -> None:
        """Make the next few operations: dead ones, then shedding, then transfers."""
        grid = self._grid
        closed = topology.closed_edges(grid, self._state)
        supply = SupplyTree(grid.edges.ends, closed, grid.buses.is_source)
        to_open = np.flatnonzero(closed & ~self._closed_in_goal)
        ties = np.flatnonzero(~closed & self._closed_in_goal)

        if dead := self._to_switch_while_dead(supply, to_open, ties):
            self._switch_without_load(dead)
            return
        if to_shed := self._to_shed(supply, to_open):
            self._operate(self._opening(to_shed[0]))
            return
        transfer = self._transfer_gentlest if self._choices_left else self._transfer_many
        if transfer(supply, ties.tolist(), set(to_open.tolist())):
            return
        if len(to_open):
            self._operate(self._opening(int(to_open[0])))
            return
        if between_fed := ties[supply.fed[grid.edges.ends[ties]].all(axis=1)].tolist():
            tie = between_fed[0]  # its loop is one of the goal's own
            edges = supply.loop_between(*grid.edges.ends[tie].tolist())
            self._operate(self._closing(tie, self._loop(tie, edges, supply)))
            return
        # What is left are edges that stay open, but at other switches, and edges in dark areas.
        rest = np.unique(grid.switches.edge[self._state != self._goal])
        self._switch_without_load(rest.tolist())

    def _to_switch_while_dead(self, supply: SupplyTree, to_open: Ints, ties: Ints) -> list[int]:
        """Return the dead edges to open, and the dead ties that have only disconnectors to close."""
        is_dead = np.asarray(~supply.fed[self._grid.edges.ends].any(axis=1))
        breaks_load = self._switchgear.breaks_load
        return to_open[is_dead[to_open]].tolist() + [
            tie
            for tie in ties[is_dead[ties]].tolist()
            if not breaks_load[self._switches_to_change(tie)].any()
        ]

    def _to_shed(self, supply: SupplyTree, to_open: Ints) -> list[int]:
        """Return the edges to open beyond which the goal feeds nothing, so no tie has to carry it."""
        if not (supply.fed & ~self._fed_in_goal).any():
            return []
        goes_dark = supply.fed & (supply.sum_beyond(self._fed_in_goal.astype(int)) == 0)
        return self._nearest_to_source_first(
            np.intersect1d(to_open, supply.edge[goes_dark]), supply
        )

    def _nearest_to_source_first(self, edges: Ints, supply: SupplyTree) -> list[int]:
        """Sort edges so that opening the first leaves the others beyond it dead."""
        return sorted(edges.tolist(), key=lambda edge: -self._nearness_to_source(edge, supply))

    def _edges_that_break_stored_loops(self) -> list[int]:
        """Return as many of the edges to open as can be opened without cutting anything off."""
        grid = self._grid
        closed = topology.closed_edges(grid, self._state)
        ends = topology.rooted_ends(grid)
        group = topology.components(len(grid.buses.index), ends[closed & self._closed_in_goal])
        to_open = np.flatnonzero(closed & ~self._closed_in_goal)[::-1]
        joined = DisjointSet(group[ends[to_open]].ravel().tolist())
        spare = [edge for edge in to_open.tolist() if not joined.merge(*group[ends[edge]].tolist())]
        return spare[::-1]

    # Choosing transfers

    def _transfer_gentlest(self, supply: SupplyTree, ties: list[int], to_open: set[int]) -> bool:
        """Make the gentlest of the first few possible transfers. Return whether there was one."""
        assert self._evaluator
        possible = (
            transfer for tie in ties for transfer in self._transfers_to(tie, supply, to_open)
        )
        transfers = list(islice(possible, _transfers_compared(self._evaluator)))
        if not transfers:
            return False
        self._choices_left -= 1
        self._operate(self._gentlest(transfers, self._evaluator).operations)
        return True

    def _gentlest(self, transfers: list[_Transfer], evaluator: StateEvaluator) -> _Transfer:
        """Return the transfer that breaks the limits least.

        Of equals, it is one that interrupts nobody and needs no disconnector unloaded, since these
        figures lack what an interruption does. Then it is one that brings customers back: remotely,
        and then the most. Else it is the one that loses least.
        """
        if len(transfers) == 1:
            return transfers[0]
        moments = [
            transfer.toggled_after(count)
            for transfer in transfers
            for count in (transfer.loop_closed_after, None)
        ]
        solved = evaluator.evaluate(moments, self._state, toggled=True)
        violation = np.nan_to_num(solved.violation_pu, nan=1e9).reshape(-1, 2).sum(axis=1).round(6)
        final_loss = np.nan_to_num(solved.loss_kw[1::2]).round(6)
        remote = self._grid.switches.remote

        def rank(position: int) -> tuple[float, ...]:
            transfer = transfers[position]
            is_remote = all(remote[operation.switch] for operation in transfer.operations)
            return (
                violation[position],
                transfer.interrupts,
                transfer.moves_disconnector,
                -(is_remote and transfer.customers_back > 0),
                -transfer.customers_back,
                final_loss[position],
            )

        return transfers[min(range(len(transfers)), key=rank)]

    def _transfer_many(self, supply: SupplyTree, ties: list[int], to_open: set[int]) -> bool:
        """Make all transfers that one supply tree can plan. Return whether there were any.

        The tree stays right about a tie's loop for as long as no edge of that loop is opened. Live
        load is moved first, since that may be what makes room for the dark load.
        """
        opened: set[int] = set()
        picking_up = []
        for tie in ties:
            checkpoint()
            first, second = self._grid.edges.ends[tie].tolist()
            if supply.fed[first] != supply.fed[second]:
                picking_up.append(tie)
            if not (supply.fed[first] and supply.fed[second]):
                continue
            loop = supply.loop_between(first, second)
            if opened.isdisjoint(loop) and (edges := to_open.intersection(loop)):
                edges = {edge for edge in edges if self._switchgear.has_load_switch[edge]} or edges
                edge = min(edges, key=lambda edge: self._nearness_to_source(edge, supply))
                self._operate(self._exchange(tie, edge, loop, supply).operations)
                opened.add(edge)
        if picking_up and not opened:  # only one, since the tree does not know the buses beyond it
            self._operate(self._closing(picking_up[0]))
        return bool(opened or picking_up)

    def _nearness_to_source(self, edge: int, supply: SupplyTree) -> int:
        """Return a key by which edges far from the source, which carry little, come first."""
        return -len(supply.way_to_source(int(self._grid.edges.ends[edge, 0])))

    def _transfers_to(self, tie: int, supply: SupplyTree, to_open: set[int]) -> Iterator[_Transfer]:
        """Yield each transfer that closes this tie."""
        first, second = self._grid.edges.ends[tie].tolist()
        if supply.fed[first] != supply.fed[second]:
            dark = second if supply.fed[first] else first
            yield _Transfer(
                self._closing(tie),
                moves_disconnector=not self._switchgear.has_load_switch[tie],
                customers_back=self._customers_with(dark),
            )
        elif supply.fed[first]:
            loop = supply.loop_between(first, second)
            for edge in to_open.intersection(loop):
                yield self._exchange(tie, edge, loop, supply)

    def _customers_with(self, bus: int) -> float:
        """Return the customers who are connected to a bus now."""
        grid = self._grid
        closed = topology.closed_edges(grid, self._state)
        island = topology.components(len(grid.buses.index), grid.edges.ends[closed])
        return self._demand.customers_at(island == island[bus])

    def _exchange(self, tie: int, edge: int, edges: list[int], supply: SupplyTree) -> _Transfer:
        """Return the transfer that closes a tie, and opens one of the edges of its loop."""
        ways = [supply.way_to_source(bus) for bus in self._grid.edges.ends[tie].tolist()]
        lead, lag = (self._no_load_degrees(way, supply) for way in ways)
        gap = abs((lead - self._shift_degrees[tie] - lag + 180) % 360 - 180)
        if gap > OUT_OF_PHASE_DEGREES:
            reason = (
                f"The two sides are {gap:.0f} degrees apart, so this opens first, and supply is "
                "interrupted."
            )
            operations = self._opening(edge) + self._closing(tie)
            return _Transfer(
                [replace(each, why_interrupted=reason) for each in operations], interrupts=True
            )
        loop = self._loop(tie, edges, supply)
        closing = self._closing(tie, loop)
        return _Transfer(
            closing + self._opening(edge, loop),
            loop_closed_after=len(closing),
            moves_disconnector=not self._switchgear.has_load_switch[[tie, edge]].all(),
        )

    def _loop(self, tie: int, edges: list[int], supply: SupplyTree) -> Loop:
        """Describe the loop that a tie closes with these edges."""
        grid = self._grid
        around = np.array([*edges, tie])
        sources = np.array([supply.way_to_source(bus)[-1] for bus in grid.edges.ends[tie].tolist()])
        transformers = around[grid.edges.is_transformer[around]]
        parallels = None
        if sources[0] != sources[1] or len(transformers) > 1:
            parallels = Finding(
                code="parallels_substations",
                message="Two substations or transformers run in parallel while this loop is closed.",
                ids=grid.edges.branches.names(transformers) or grid.buses.index.names(sources),
            )
        return Loop(parallels)

    def _no_load_degrees(self, way: list[int], supply: SupplyTree) -> float:
        """Return the voltage angle, without load, of the first bus on a way to its source."""
        shifts = supply.direction[way] * self._shift_degrees[supply.edge[way]]
        return float(np.angle(self._grid.buses.source_voltage[way[-1]], deg=True) - shifts.sum())

    # The switches of one edge

    def _switches_to_change(self, edge: int) -> list[int]:
        """Return an edge's switches that have yet to open, and then those that have yet to close."""
        on_edge = self._switchgear.on_edge[edge]
        changing = [switch for switch in on_edge if self._state[switch] != self._goal[switch]]
        return sorted(changing, key=lambda switch: bool(self._state[switch]))

    def _opening(self, edge: int, loop: Loop | None = None) -> list[Operation]:
        """Return how to open an edge: a load-breaking switch first."""
        breaks_load = self._switchgear.breaks_load
        switches = self._switches_to_change(edge)
        switches.sort(key=lambda each: (bool(self._state[each]), not breaks_load[each]))
        return [Operation(switch, loop=loop) for switch in switches]

    def _closing(self, edge: int, loop: Loop | None = None) -> list[Operation]:
        """Return how to close an edge: disconnectors first, so that they make no connection."""
        breaks_load = self._switchgear.breaks_load
        switches = sorted(self._switches_to_change(edge), key=lambda each: bool(breaks_load[each]))
        return [Operation(switch, loop=loop) for switch in switches]

    def _switch_without_load(self, edges: list[int]) -> None:
        for edge in edges:
            self._operate([Operation(switch) for switch in self._switches_to_change(edge)])

    def _operate(self, operations: list[Operation]) -> None:
        for operation in operations:
            self._state[operation.switch] = not self._state[operation.switch]
        self._transfers.append(operations)

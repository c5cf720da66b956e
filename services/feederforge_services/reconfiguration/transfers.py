"""Puts the operations between two states in a safe order, one transfer of load after another."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.arrays import Flags
from feederforge_services.base.clock import checkpoint
from feederforge_services.network import topology
from feederforge_services.network.supply_tree import SupplyTree
from feederforge_services.reconfiguration.state_evaluator import StateEvaluator
from feederforge_services.reconfiguration.switchgear import Switchgear

OUT_OF_PHASE_DEGREES = 15.0  # half the step between vector groups

# Each transfer is the gentlest of a few that are compared by power flow, for as long as that is
# cheap. The seconds are nominal, so that the order does not depend on the machine.
MOST_COMPARED = 32
SECONDS_FOR_ONE_CHOICE = 0.05
SECONDS_FOR_ALL_CHOICES = 2.0
SECONDS_PER_ROUND_TRIP = 0.001
SECONDS_PER_TRACED_BUS = 6e-7  # to trace the supply anew, here and in the evaluator


@dataclass(frozen=True)
class Operation:
    """A switch to open if it is closed, and to close if it is open."""

    switch: int
    flag: Finding | None = None


@dataclass(frozen=True)
class _Transfer:
    """A few operations that close a tie, after which the network is radial again."""

    operations: list[Operation]
    loop_closed_after: int | None = None  # this many operations; none if no loop is ever closed
    interrupts: bool = False

    def toggled_after(self, count: int | None) -> list[int]:
        """Return the switches that have changed after this many operations, or after all."""
        times = Counter(operation.switch for operation in self.operations[:count])
        return sorted(switch for switch in times if times[switch] % 2)


def choosing_seconds(evaluator: StateEvaluator, transfers: int) -> float:
    """Return the nominal time that goes on choosing among this many transfers."""
    return min(transfers * _seconds_per_choice(evaluator), SECONDS_FOR_ALL_CHOICES)


def _transfers_compared(evaluator: StateEvaluator) -> int:
    return min(MOST_COMPARED, int(SECONDS_FOR_ONE_CHOICE / evaluator.seconds_per_state) + 1)


def _seconds_per_choice(evaluator: StateEvaluator) -> float:
    tracing = len(evaluator.grid.buses.index) * SECONDS_PER_TRACED_BUS
    compared = _transfers_compared(evaluator)
    if compared == 1:
        return tracing
    return tracing + SECONDS_PER_ROUND_TRIP + 2 * compared * evaluator.seconds_per_state


class TransferPlanner:
    """Finds the operations from one state to another. The goal may not close a loop of its own."""

    def __init__(
        self,
        switchgear: Switchgear,
        evaluator: StateEvaluator,
        start: Flags,
        goal: Flags,
        seconds_for_choices: float,
    ) -> None:
        self._switchgear = switchgear
        self._evaluator = evaluator
        self._grid = grid = switchgear.grid
        self._state = start.copy()
        self._goal = goal
        self._closed_in_goal = topology.closed_edges(grid, goal)
        self._shift_degrees = np.angle(grid.edges.pi_models.ratio, deg=True)
        self._choices_left = int(seconds_for_choices / _seconds_per_choice(evaluator))
        self._transfers: list[list[Operation]] = []

    def plan(self) -> list[list[Operation]]:
        """Return the operations in their order, in groups after each of which one may stop."""
        for edge in self._edges_that_break_stored_loops():
            self._operate(self._opening(edge))
        while (self._state != self._goal).any():
            checkpoint()
            self._advance()
        return self._transfers

    def _advance(self) -> None:
        """Make the next few operations: dead openings, then transfers, then shedding."""
        grid = self._grid
        closed = topology.closed_edges(grid, self._state)
        supply = SupplyTree(grid.edges.ends, closed, grid.buses.is_source)
        to_open = np.flatnonzero(closed & ~self._closed_in_goal)
        ties = np.flatnonzero(~closed & self._closed_in_goal).tolist()

        dead = to_open[~supply.fed[grid.edges.ends[to_open, 0]]]
        if len(dead):
            self._switch_without_load(dead.tolist())
            return
        transfer = self._transfer_gentlest if self._choices_left else self._transfer_many
        if transfer(supply, ties, set(to_open.tolist())):
            return
        if len(to_open):
            self._operate(self._opening(int(to_open[0])))
            return
        # What is left are edges that stay open, but at other switches, and edges in dark areas.
        rest = np.unique(grid.switches.edge[self._state != self._goal])
        self._switch_without_load(rest.tolist())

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
        possible = (
            transfer for tie in ties for transfer in self._transfers_to(tie, supply, to_open)
        )
        transfers = list(islice(possible, _transfers_compared(self._evaluator)))
        if not transfers:
            return False
        self._choices_left -= 1
        self._operate(self._gentlest(transfers).operations)
        return True

    def _gentlest(self, transfers: list[_Transfer]) -> _Transfer:
        """Return the transfer that interrupts nobody, breaks the limits least and loses least."""
        if len(transfers) == 1:
            return transfers[0]
        moments = [
            transfer.toggled_after(count)
            for transfer in transfers
            for count in (transfer.loop_closed_after, None)
        ]
        solved = self._evaluator.evaluate(moments, self._state, toggled=True)
        violation = np.nan_to_num(solved.violation_pu, nan=1e9).reshape(-1, 2).sum(axis=1).round(6)
        final_loss = np.nan_to_num(solved.loss_kw[1::2]).round(6)
        interrupts = np.array([transfer.interrupts for transfer in transfers])
        return transfers[np.lexsort((final_loss, violation, interrupts))[0]]

    def _transfer_many(self, supply: SupplyTree, ties: list[int], to_open: set[int]) -> bool:
        """Make all transfers that one supply tree can plan. Return whether there were any.

        The tree stays right about a tie's loop for as long as no edge of that loop is opened.
        """
        opened: set[int] = set()
        for tie in ties:
            checkpoint()
            first, second = self._grid.edges.ends[tie].tolist()
            if supply.fed[first] != supply.fed[second]:
                self._operate(self._closing(tie))
                return True  # the tree does not know the buses that this picks up
            if not supply.fed[first]:
                continue
            loop = supply.loop_between(first, second)
            if opened.isdisjoint(loop) and (edges := to_open.intersection(loop)):
                edge = min(edges, key=lambda edge: self._nearness_to_source(edge, supply))
                self._operate(self._exchange(tie, edge, loop, supply).operations)
                opened.add(edge)
        return bool(opened)

    def _nearness_to_source(self, edge: int, supply: SupplyTree) -> int:
        """Return a key by which edges far from the source, which carry little, come first."""
        return -len(supply.way_to_source(int(self._grid.edges.ends[edge, 0])))

    def _transfers_to(self, tie: int, supply: SupplyTree, to_open: set[int]) -> Iterator[_Transfer]:
        """Yield each transfer that closes this tie."""
        first, second = self._grid.edges.ends[tie].tolist()
        if supply.fed[first] != supply.fed[second]:
            yield _Transfer(self._closing(tie))
        elif supply.fed[first]:
            loop = supply.loop_between(first, second)
            for edge in to_open.intersection(loop):
                yield self._exchange(tie, edge, loop, supply)

    def _exchange(self, tie: int, edge: int, loop: list[int], supply: SupplyTree) -> _Transfer:
        """Return the transfer that closes a tie and opens an edge on its loop."""
        grid = self._grid
        closing = self._closing(tie)
        opening = self._opening(edge)
        ways = [supply.way_to_source(bus) for bus in grid.edges.ends[tie].tolist()]

        lead, lag = (self._no_load_degrees(way, supply) for way in ways)
        gap = abs((lead - self._shift_degrees[tie] - lag + 180) % 360 - 180)
        if gap > OUT_OF_PHASE_DEGREES:
            message = (
                f"The two sides are {gap:.0f} degrees apart, so this opens first, and supply is "
                "interrupted."
            )
            flag = opening[0].flag or Finding(code="interruption", message=message)
            opening[0] = Operation(opening[0].switch, flag)
            return _Transfer(opening + closing, interrupts=True)

        sources = np.array([way[-1] for way in ways])
        around = np.array([*loop, tie])
        transformers = around[grid.edges.is_transformer[around]]
        if sources[0] != sources[1] or len(transformers) > 1:
            flag = Finding(
                code="parallels_substations",
                message="Two substations or transformers run in parallel until the next opening.",
                ids=grid.edges.branches.names(transformers) or grid.buses.index.names(sources),
            )
            closing[-1] = Operation(closing[-1].switch, flag)
        return _Transfer(closing + opening, loop_closed_after=len(closing))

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

    def _opening(self, edge: int) -> list[Operation]:
        """Return how to open an edge that carries load: a load-breaking switch goes first.

        If only a disconnector is to stay open, that switch closes again afterwards.
        """
        breaks_load = self._switchgear.breaks_load
        switches = sorted(self._switches_to_change(edge), key=lambda each: not breaks_load[each])
        operations = [Operation(switch) for switch in switches]
        if breaks_load[switches[0]]:
            return operations
        for switch in self._switchgear.openers(edge):
            if breaks_load[switch]:
                return [Operation(switch), *operations, Operation(switch)]
        message = "This disconnector cannot break load. Switch its feeder off for the step."
        operations[0] = Operation(switches[0], Finding(code="interruption", message=message))
        return operations

    def _closing(self, edge: int) -> list[Operation]:
        """Return how to close an edge: disconnectors first, so that they make no connection."""
        breaks_load = self._switchgear.breaks_load
        switches = sorted(self._switches_to_change(edge), key=lambda each: bool(breaks_load[each]))
        return [Operation(switch) for switch in switches]

    def _switch_without_load(self, edges: list[int]) -> None:
        for edge in edges:
            self._operate([Operation(switch) for switch in self._switches_to_change(edge)])

    def _operate(self, operations: list[Operation]) -> None:
        for operation in operations:
            self._state[operation.switch] = not self._state[operation.switch]
        self._transfers.append(operations)

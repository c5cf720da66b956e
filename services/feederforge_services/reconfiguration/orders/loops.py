"""What the steps that close a loop ask of the switches: load currents, and fault levels."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from feederforge.v1.evaluator_pb2 import ShortCircuitCase
from feederforge.v1.files_pb2 import OpenSet
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.arrays import Flags, Floats, optional
from feederforge_services.base.errors import quoted
from feederforge_services.network import topology
from feederforge_services.network.supply_tree import SupplyTree
from feederforge_services.reconfiguration.orders.figures import EvaluatorAfter
from feederforge_services.reconfiguration.orders.steps import Step
from feederforge_services.reconfiguration.state_evaluator import StateEvaluator
from feederforge_services.reconfiguration.switchgear import Switchgear
from feederforge_services.serving.evaluator_client import SECONDS_PER_ROUND_TRIP, reference_seconds
from feederforge_services.serving.recheck import MOST_CHECKED_SNAPSHOTS

# Nominal.
SECONDS_PER_BUS = 2e-7  # to solve one snapshot with details, and to send them
FLOWS_PER_FAULT_LEVEL = 3  # of the reference engine

NOT_CHECKED = "fault_level_not_checked"
NO_RATING = Finding(
    code="no_fault_rating",
    message="The fault level of each closed loop is given, but some loops have no switch with a "
    "short-circuit rating to compare it with. `rules.max_fault_ka` gives one.",
)


class _ClosedLoop(NamedTuple):
    step: Step
    opening: Step | None  # that opens it again
    state: Flags  # the open switches while it is closed


def seconds_per_current(evaluator: StateEvaluator) -> float:
    """Return the nominal time that it takes to find the currents of one loop."""
    snapshots = min(len(evaluator.snapshots), MOST_CHECKED_SNAPSHOTS)
    details = snapshots * len(evaluator.grid.buses.index) * SECONDS_PER_BUS
    return SECONDS_PER_ROUND_TRIP + details + evaluator.seconds_per_state


def seconds_per_fault_level(evaluator: StateEvaluator) -> float:
    """Return the nominal time that it takes to find the fault level of one loop."""
    return FLOWS_PER_FAULT_LEVEL * reference_seconds(len(evaluator.grid.buses.index))


class LoopChecker:
    """Completes the steps of one order that close a loop."""

    def __init__(self, switchgear: Switchgear, start: Flags, steps: Sequence[Step]) -> None:
        self._switchgear = switchgear
        self._grid = switchgear.grid
        self._start = start
        self._steps = steps
        self.count = sum(step.message.HasField("loop") for step in steps)

    def _loops(self) -> Iterator[_ClosedLoop]:
        state = self._start.copy()
        for position, step in enumerate(self._steps):
            state[step.switch] ^= True
            if step.message.HasField("loop"):
                yield _ClosedLoop(step, self._opening_after(position), state.copy())

    def _opening_after(self, position: int) -> Step | None:
        """Return the next step that changes an edge, if it opens one and everyone stays fed."""
        for later in range(position + 1, len(self._steps)):
            step = self._steps[later]
            if step.changes_edge:
                return None if step.message.HasField("loop") or step.changes_supply else step
        return None

    def add_currents(self, evaluator_after: EvaluatorAfter, most: int) -> list[Finding]:
        """Give the first `most` loops the currents that are made and broken. Return warnings."""
        for number, (step, opening, state) in enumerate(self._loops()):
            loop = step.message.loop
            loop.opened_by = opening.message.id if opening else ""
            if number >= most or not step.message.HasField("loss_kw"):
                continue
            at_ends = evaluator_after(step.went_dead).highest_end_currents(state)
            loop.made_a = self._current_through(step.switch, at_ends)
            if opening:
                loop.broken_a = self._current_through(opening.switch, at_ends)
        if self.count <= most:
            return []
        message = "There was time for the currents of only the first closed loops of a long order."
        return [Finding(code="loop_currents_in_part", message=message)]

    def _current_through(self, switch: int, at_ends: Floats) -> float:
        switches = self._grid.switches
        return float(at_ends[switches.edge[switch], switches.cuts[switch]].max())

    def add_fault_levels(self, evaluator: StateEvaluator, most: int) -> list[Finding]:
        """Give the first `most` loops their fault level, and flag those too high. Return warnings."""
        if not self.count:
            return []
        start = "The fault level was not checked where a step closes a loop."
        if not self._switchgear.network.origin.pandapower_json_zlib:
            reason = "That takes a pandapower file with short-circuit data."
            return [Finding(code=NOT_CHECKED, message=f"{start} {reason}")]

        loops = [loop for loop, _ in zip(self._loops(), range(most), strict=False)]
        buses = [self._buses_of(loop) for loop in loops]
        response = evaluator.client.short_circuit(list(map(self._case, loops, buses)))
        if loops and not response.cases:
            reasons = " ".join(warning.message for warning in response.warnings)
            return [Finding(code=NOT_CHECKED, message=f"{start} {reasons}")]
        warnings = list(response.warnings)
        stated = self._ratings_ka(default=np.inf)
        assumed = self._ratings_ka(default=self._switchgear.max_fault_ka)
        were_compared = [
            self._add_fault_level(loop.step, around, np.array(levels.current_ka), stated, assumed)
            for loop, around, levels in zip(loops, buses, response.cases, strict=True)
        ]
        if not all(were_compared):
            warnings.append(NO_RATING)
        if self.count > most:
            message = "There was time for the fault level of only the first closed loops."
            warnings.append(Finding(code=NOT_CHECKED, message=message))
        return warnings

    def _buses_of(self, loop: _ClosedLoop) -> list[int]:
        """Return the buses around a loop, but for the points inside transformers."""
        grid = self._grid
        ends = grid.edges.ends
        edge = grid.switches.edge[loop.step.switch]
        closed = topology.closed_edges(grid, loop.state)
        closed[edge] = False
        others = SupplyTree(ends, closed, grid.buses.is_source).loop_between(*ends[edge].tolist())
        buses = np.unique(ends[[edge, *others]])
        return buses[~grid.buses.internal[buses]].tolist()

    def _case(self, loop: _ClosedLoop, buses: list[int]) -> ShortCircuitCase:
        return ShortCircuitCase(
            open=OpenSet(ids=self._grid.switches.index.names(loop.state)),
            buses=[self._grid.buses.index.ids[bus] for bus in buses],
        )

    def _ratings_ka(self, default: float) -> Floats:
        """Return the least short-circuit rating of the switches at each bus, or infinity."""
        switches = self._grid.switches
        of_switch = optional(self._switchgear.network.switches, "max_fault_ka", default)
        switch, end = np.nonzero(switches.cuts)
        ratings = np.full(len(self._grid.buses.index), np.inf)
        np.minimum.at(ratings, self._grid.edges.ends[switches.edge[switch], end], of_switch[switch])
        return ratings

    def _add_fault_level(
        self, step: Step, buses: list[int], levels_ka: Floats, stated: Floats, assumed: Floats
    ) -> bool:
        """Note a loop's fault level. Return whether it has a rating to compare with.

        The `assumed` ratings hold at its lowest voltage level, and the `stated` ones elsewhere.
        """
        if not buses:
            return False
        ids = self._grid.buses.index.ids
        kv = self._grid.buses.kv[buses]
        at_lowest_level = np.where(kv == kv.min(), levels_ka, 0)
        step.message.loop.fault_level_ka = at_lowest_level.max()
        step.message.loop.fault_level_bus = ids[buses[at_lowest_level.argmax()]]
        ratings = np.where(kv == kv.min(), assumed[buses], stated[buses])
        worst = int((levels_ka / ratings).argmax())
        if levels_ka[worst] > ratings[worst]:
            bus = self._switchgear.network.buses[buses[worst]]
            step.message.flags.add(
                code="fault_level",
                message=f"While the loop is closed, a fault at bus {quoted(bus.name or bus.id)} draws "
                f"{levels_ka[worst]:.2f} kA, above the {ratings[worst]:g} kA of a switch there.",
                ids=[ids[bus] for bus in np.array(buses)[levels_ka > ratings].tolist()],
            )
        return bool(np.isfinite(ratings).any())

"""The order in which to go from one state to another, each step checked by power flow."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order

from feederforge.v1 import reconfiguration_pb2 as pb
from feederforge.v1.evaluator_pb2 import LIMIT_KIND_MAX_LOADING_PERCENT
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.arrays import Flags
from feederforge_services.network import topology
from feederforge_services.network.limits import described
from feederforge_services.reconfiguration.state_evaluator import StateEvaluator
from feederforge_services.reconfiguration.switchgear import Switchgear

OUT_OF_PHASE_DEGREES = 15.0  # half the step between vector groups
TRANSFERS_COMPARED = 8  # at each step
COMPARING_SECONDS = 0.05  # nominal; with dearer power flows, fewer are compared


@dataclass
class _Transfer:
    """A few operations, after which the network is radial again."""

    switches: list[int]
    loop_closed_after: int = 0  # how many of them; 0 if no loop is closed
    flags: dict[int, Finding] = field(default_factory=dict)  # by position in `switches`


class _Supply:
    """Each bus's way to a source, in one state."""

    def __init__(self, gear: Switchgear, state: Flags) -> None:
        self._grid = grid = gear.grid
        size, closed = len(grid.buses.index), topology.closed_edges(grid, state)
        sources = np.flatnonzero(grid.buses.is_source)
        self._edges = edges = np.flatnonzero(closed)
        # Edges are vertices too, numbered after the buses; the last vertex is behind all sources.
        root = size + len(edges)
        a = np.concatenate([grid.edges.ends[edges].T.ravel(), sources])
        b = np.concatenate([np.tile(size + np.arange(len(edges)), 2), np.full(len(sources), root)])
        graph = coo_array((np.ones(len(a)), (a, b)), (root + 1, root + 1))
        self._above = breadth_first_order(graph, root, directed=False)[1].tolist()
        self._size, self._root = size, root

    def is_fed(self, bus: int) -> bool:
        return bool(self._above[bus] >= 0)

    def path(self, bus: int) -> tuple[list[int], int, float]:
        """The edges up to a bus's source, that source, and the bus's no-load angle in degrees."""
        edges, angle, grid = [], 0.0, self._grid
        while self._above[bus] != self._root:
            vertex = self._above[bus]
            edges.append(edge := int(self._edges[vertex - self._size]))
            if grid.edges.is_transformer[edge]:
                shift = np.angle(grid.edges.circuits.ratio[edge], deg=True)
                angle += -shift if grid.edges.ends[edge, 1] == bus else shift
            bus = self._above[vertex]
        return edges, bus, angle + np.angle(grid.buses.source_voltage[bus], deg=True)


class _Planner:
    def __init__(self, gear: Switchgear, judge: StateEvaluator, start: Flags, goal: Flags) -> None:
        self._gear, self._grid, self._judge, self._goal = gear, gear.grid, judge, goal
        self._state, self._closed_in_goal = start.copy(), topology.closed_edges(gear.grid, goal)
        self.switches: list[int] = []
        self.flags: dict[int, Finding] = {}

    def plan(self) -> None:
        grid = self._grid
        while (self._state != self._goal).any():
            closed = topology.closed_edges(grid, self._state)
            changing = np.unique(grid.switches.edge[self._state != self._goal])
            supply = _Supply(self._gear, self._state)
            to_open = [e for e in changing.tolist() if closed[e] and not self._closed_in_goal[e]]
            to_close = [e for e in changing.tolist() if not closed[e] and self._closed_in_goal[e]]
            if dead := [e for e in to_open if not supply.is_fed(grid.edges.ends[e, 0])]:
                self._make(_Transfer([s for edge in dead for s in self._differing(edge)]))
            elif (
                not self.switches and (surplus := self._on_stored_loop(closed, to_open)) is not None
            ):
                self._open_stored_loops(surplus, to_open)
            elif transfers := self._transfers(supply, to_close, set(to_open)):
                self._make(self._gentlest(transfers))
            elif to_open:
                self._make(_Transfer(self._opening(to_open[0])))
            else:  # edges that stay open, at another switch; or that close in a dark area
                self._make(
                    _Transfer([s for edge in changing.tolist() for s in self._differing(edge)])
                )

    def _on_stored_loop(self, closed: Flags, to_open: list[int]) -> int | None:
        looped = closed.copy()
        looped[closed] = topology.on_loops(
            len(self._grid.buses.index), topology.rooted_ends(self._grid)[closed]
        )
        return next((edge for edge in to_open if looped[edge]), None)

    def _open_stored_loops(self, edge: int | None, to_open: list[int]) -> None:
        while edge is not None:
            self._make(_Transfer(self._opening(edge)))
            edge = self._on_stored_loop(topology.closed_edges(self._grid, self._state), to_open)

    def _differing(self, edge: int) -> list[int]:
        """Its switches that have yet to change: those to open, then those to close."""
        own = [s for s in self._gear.on_edge[edge] if self._state[s] != self._goal[s]]
        return sorted(own, key=lambda switch: bool(self._state[switch]))

    def _opening(self, edge: int) -> list[int]:
        """A load-breaking switch goes first. If only a disconnector is to stay open, it recloses."""
        gear = self._gear
        own = sorted(self._differing(edge), key=lambda switch: not gear.breaks_load[switch])
        helpers = [switch for switch in gear.openers(edge) if gear.breaks_load[switch]]
        return own if gear.breaks_load[own[0]] or not helpers else [helpers[0], *own, helpers[0]]

    def _closing(self, edge: int) -> list[int]:
        """Disconnectors go first, so that a load-breaking switch makes the connection."""
        return sorted(
            self._differing(edge), key=lambda switch: bool(self._gear.breaks_load[switch])
        )

    def _transfers(
        self, supply: _Supply, to_close: list[int], to_open: set[int]
    ) -> list[_Transfer]:
        most = min(TRANSFERS_COMPARED, int(COMPARING_SECONDS / self._judge.seconds_per_state) + 1)
        found: list[_Transfer] = []
        for tie in to_close:
            ends = self._grid.edges.ends[tie].tolist()
            fed = sum(map(supply.is_fed, ends))
            if fed == 1:
                found.append(_Transfer(self._closing(tie)))
            elif fed == 2:
                found += self._exchanges(supply, tie, to_open)
            if len(found) >= most:
                break
        return found[:most]

    def _exchanges(self, supply: _Supply, tie: int, to_open: set[int]) -> list[_Transfer]:
        grid = self._grid
        (first, a, lead), (second, b, lag) = map(supply.path, grid.edges.ends[tie].tolist())
        loop = sorted(set(first) ^ set(second))
        gap = abs(
            (lead - np.angle(grid.edges.circuits.ratio[tie], deg=True) - lag + 180) % 360 - 180
        )
        units = [edge for edge in [*loop, tie] if grid.edges.is_transformer[edge]]
        found = []
        for edge in to_open.intersection(loop):
            closing, opening = self._closing(tie), self._opening(edge)
            if gap > OUT_OF_PHASE_DEGREES:
                message = f"The two sides are {gap:.0f} degrees apart, so this opens first, and supply is interrupted."
                found.append(
                    _Transfer(
                        opening + closing, 0, {0: Finding(code="interruption", message=message)}
                    )
                )
                continue
            found.append(_Transfer(closing + opening, len(closing)))
            if a != b or len(units) > 1:
                ids = grid.edges.branches.names(np.array(units, int)) or grid.buses.index.names(
                    np.array([a, b])
                )
                message = "Two substations or transformers run in parallel until the next opening."
                found[-1].flags[len(closing) - 1] = Finding(
                    code="parallels_substations", message=message, ids=ids
                )
        return found

    def _gentlest(self, transfers: list[_Transfer]) -> _Transfer:
        """The transfer that interrupts nobody, and then breaks the limits least."""
        if len(transfers) == 1:
            return transfers[0]
        moments = [
            np.flatnonzero(np.bincount(own.switches[:count]) % 2).tolist()
            for own in transfers
            for count in (own.loop_closed_after or len(own.switches), len(own.switches))
        ]
        batch = self._judge.evaluate(moments, self._state, toggled=True)
        violation = np.nan_to_num(batch.violation_pu, nan=1e9).reshape(-1, 2).sum(axis=1)
        interrupts = [
            any(flag.code == "interruption" for flag in own.flags.values()) for own in transfers
        ]
        return transfers[
            np.lexsort(
                (np.nan_to_num(batch.loss_kw[1::2]).round(6), violation, np.array(interrupts))
            )[0]
        ]

    def _is_live(self, switch: int) -> bool:
        grid, edge = self._grid, self._grid.switches.edge[switch]
        fed = topology.fed_buses(grid, self._state)[grid.edges.ends[edge, 0]]
        return bool(fed and topology.closed_edges(grid, self._state)[edge])

    def _make(self, transfer: _Transfer) -> None:
        self.flags |= {
            len(self.switches) + position: flag for position, flag in transfer.flags.items()
        }
        for switch in transfer.switches:
            if (
                not self._state[switch]
                and not self._gear.breaks_load[switch]
                and self._is_live(switch)
            ):
                message = "This disconnector cannot break load. Switch its feeder off for the step."
                self.flags[len(self.switches)] = Finding(code="interruption", message=message)
            self._state[switch] ^= True
            self.switches.append(switch)


def order_seconds(evaluator: StateEvaluator, operations: int) -> float:
    """Estimate how long a switching order of this many steps takes."""
    return operations * (0.001 + evaluator.seconds_per_state)


def switching_order(
    gear: Switchgear, judge: StateEvaluator, goal: Flags, isolating: Sequence[int] = ()
) -> list[pb.SwitchingStep]:
    """The steps from the stored state to the goal, starting with the opening of `isolating`."""
    isolating = list(isolating)
    switches, start = gear.grid.switches, gear.grid.switches.open.copy()
    start[isolating] = True
    planner = _Planner(gear, judge, start, goal)
    planner.plan()

    state, states, steps = switches.open.copy(), [], []
    for position, switch in enumerate(isolating + planner.switches, start=-len(isolating)):
        state[switch] ^= True
        states.append(np.flatnonzero(state).tolist())
        steps.append(
            pb.SwitchingStep(
                action=pb.SWITCH_ACTION_OPEN if state[switch] else pb.SWITCH_ACTION_CLOSE,
                id=switches.index.ids[switch],
                remote=bool(switches.remote[switch]),
                isolates=position < 0,
                flags=[planner.flags[position]] if position in planner.flags else [],
            )
        )
    first = max(len(isolating) - 1, 0)
    _add_figures(judge, steps[first:], states[first:])
    return steps


def _add_figures(
    judge: StateEvaluator, steps: list[pb.SwitchingStep], states: list[list[int]]
) -> None:
    batch = judge.evaluate(states)
    for row, step in enumerate(steps):
        step.unserved_kw = batch.unserved_kw[row]
        if np.isnan(batch.loss_kw[row]):
            step.flags.add(
                code="no_solution", message="The power flow has no solution after this step."
            )
            continue
        step.loss_kw, step.min_voltage_pu = batch.loss_kw[row], batch.min_voltage_pu[row]
        step.max_loading_percent = batch.max_loading_percent[row]
        if not batch.violation_pu[row]:
            continue
        state, worst = np.zeros(len(judge.grid.switches.index), bool), 0
        state[states[row]] = True
        if len(judge.snapshots) > 1:
            worst = int(
                judge.by_snapshot(state, np.arange(len(judge.snapshots))).violation_pu.argmax()
            )
        broken = judge.violations(state, worst)
        for code in ("overload", "voltage"):
            own = [
                v
                for v in broken
                if (v.kind == LIMIT_KIND_MAX_LOADING_PERCENT) == (code == "overload")
            ]
            if own:
                step.flags.add(
                    code=code,
                    message=f"After this step, {described(own[0])}.",
                    ids=[v.id for v in own[:20]],
                )

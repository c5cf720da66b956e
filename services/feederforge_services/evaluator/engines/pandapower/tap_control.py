"""Tap control for the reference engine: what a worker is told of each tap, and how it moves them.

It shares no code with the compiled engine's, so that a re-check can catch a fault in that.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from feederforge_services.base.arrays import Flags
from feederforge_services.evaluator.engines.pandapower.binding import Binding, Row
from feederforge_services.evaluator.engines.pandapower.frames import CellChange, Outcome, Solution
from feederforge_services.network.grid import Grid
from feederforge_services.network.taps import HV_END

TAP_RESULTS = "taps"  # in a Solution, with the columns "position" and "hunts"
KEPT_FLOWS = 8  # a tap that hunts comes back to the same few positions


@dataclass(frozen=True)
class Regulator:
    """A controlled tap in one state of a pandapower network."""

    data: np.void  # of TAP
    in_level: Flags
    acts: bool
    transformer: Row
    needs_type: bool  # without one, pandapower ignores its position
    measured: Row
    measured_side: str

    def cells(self, position: float) -> list[CellChange]:
        """Return the changes that put it at a position."""
        table, row, _ = self.transformer
        changes = [CellChange(table, "tap_pos", [row], position)]
        if self.needs_type:
            changes.append(CellChange(table, "tap_changer_type", [row], "Ratio"))
        return changes

    def next_position(self, position: float, solution: Solution) -> float:
        """Return where it goes from a position, after this power flow."""
        data = self.data
        voltage = self._voltage(solution)
        if not (self.acts and (voltage < data["min_voltage"] or voltage > data["max_voltage"])):
            return position
        change = (data["set_point"] - voltage) * data["raising"]
        if data["positions_per_pu"]:
            moved = position + change * data["positions_per_pu"]
            return float(np.clip(moved, data["lowest"], data["highest"]))
        room = data["highest"] - position if change > 0 else position - data["lowest"]
        return position + float(np.sign(change) * np.clip(room, 0, 1))

    def _voltage(self, solution: Solution) -> float:
        """Return the voltage that it holds, which is NaN where its transformer is unfed."""
        results = solution[self.measured.table]
        row = self.measured.position
        side = self.measured_side
        voltage = results[f"vm_{side}_pu"][row]
        if not voltage > 0:
            return np.nan
        entering = complex(results[f"p_{side}_mw"][row], results[f"q_{side}_mvar"][row])
        return float(abs(voltage + self.data["compensation"] * entering.conjugate() / voltage))


def regulators(binding: Binding, grid: Grid, closed: Flags, ignored: Flags) -> list[Regulator]:
    """Describe the controlled taps. `closed` is by edge, and `ignored` is by tap."""
    found = []
    for number, data in enumerate(grid.taps.table):
        measured = binding.branches[data["measured_edge"]]
        bus = grid.edges.ends[data["measured_edge"], data["measured_end"]]
        is_closed = closed[data["edge"]] and closed[data["measured_edge"]]
        regulator = Regulator(
            data=data,
            in_level=grid.taps.in_level[:, number],
            acts=bool(is_closed and not grid.buses.is_source[bus]),
            transformer=binding.branches[data["edge"]],
            needs_type=bool(ignored[number]),
            measured=measured,
            measured_side=measured.winding or ("hv" if data["measured_end"] == HV_END else "lv"),
        )
        found.append(regulator)
    return found


def settle(taps: Sequence[Regulator], run: Callable[[list[CellChange]], Outcome]) -> Outcome:
    """Run power flows until no tap moves. A solution also says where the taps stand."""
    positions = np.array([tap.data["start"] for tap in taps])
    hunts = np.zeros(len(taps), bool)
    ranks = np.array([tap.data["rank"] for tap in taps])
    most_moves = np.array([tap.data["most_moves"] for tap in taps])

    @lru_cache(KEPT_FLOWS)
    def run_at(*at_positions: float) -> Outcome:
        pairs = zip(taps, at_positions, strict=True)
        return run([change for tap, position in pairs for change in tap.cells(position)])

    outcome = run_at(*positions.tolist())
    for in_level in np.array([tap.in_level for tap in taps]).T:
        moves = np.zeros(len(taps), int)
        while isinstance(outcome, dict):
            pairs = zip(taps, positions.tolist(), strict=True)
            wanted = np.array([tap.next_position(position, outcome) for tap, position in pairs])
            moving = in_level & (wanted != positions)
            hunts |= moving & (moves >= most_moves)
            moving &= moves < most_moves
            if not moving.any():
                break
            moving &= ranks == ranks[moving].min()
            positions[moving] = wanted[moving]
            moves += moving
            outcome = run_at(*positions.tolist())
    if isinstance(outcome, dict):
        outcome[TAP_RESULTS] = {"position": positions, "hunts": hunts.astype(float)}
    return outcome

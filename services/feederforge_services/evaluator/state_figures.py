"""Solves one state in all its snapshots, and keeps what a report of it needs."""

from collections.abc import Iterator

import numpy as np

from feederforge.v1 import evaluator_pb2 as pb
from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.base.errors import InputError
from feederforge_services.evaluator.candidates import one_state
from feederforge_services.evaluator.engines.choice import LEAVE_THE_CHOICE
from feederforge_services.evaluator.engines.table import REFERENCE
from feederforge_services.evaluator.figures import FLOW_FIGURES
from feederforge_services.evaluator.results import Results
from feederforge_services.evaluator.session import Session
from feederforge_services.network.limits import Stresses

DETAILS_AT_ONCE = 2_000_000  # buses times snapshots
SCREENED_FROM = 100  # snapshots: of so many, only those that matter are solved with details
# The figure behind each field of Stresses, and the sign with which more of it is worse.
_STRESS_FIGURES = (
    ("bus_voltage_pu", -1),
    ("bus_voltage_pu", 1),
    ("branch_loading_percent", 1),
    ("switch_loading_percent", 1),
)


class StateFigures:
    """What a state's snapshots give together. It is incomplete if one has no solution."""

    def __init__(self, session: Session) -> None:
        grid = session.conditions.network.grid
        count = len(session.conditions.snapshots)
        self.status = pb.CANDIDATE_STATUS_UNSPECIFIED
        self.engine = pb.ENGINE_UNSPECIFIED
        self.unserved_kw = 0.0
        self.failed_snapshot: int | None = None  # the first without a solution
        self.by_snapshot = {name: np.full(count, np.nan) for name in FLOW_FIGURES}
        self.worst = Stresses(  # over the snapshots that break a limit, at least
            lowest=np.full(len(grid.buses.index), np.inf),
            highest=np.zeros(len(grid.buses.index)),
            branch_loading=np.zeros(len(grid.edges.branches)),
            switch_loading=np.zeros(len(grid.rated_switches)),
        )
        self.worst_snapshots = [np.zeros(len(values), np.int64) for values in self.worst]
        self.lowest_taps = np.full(len(grid.taps), np.inf)
        self.highest_taps = np.full(len(grid.taps), -np.inf)
        self.hunts = np.zeros(len(grid.taps), bool)
        self.shown_snapshot = 0
        self.shown: dict[str, Floats] = {}  # its figures, by their names in ResultBatch

    def add_overall(self, snapshots: Ints, results: Results, session: Session) -> None:
        """Add the figures that a batch has without details."""
        figures = results.figures
        self.status = results.status.max()
        self.unserved_kw = figures["unserved_kw"][0]
        if session.fallback and session.fallback.number in results.engine:
            self.engine = session.fallback.number  # type: ignore[assignment]
        elif not self.engine:
            self.engine = results.engine[0]
        if results.unsolved.any():
            self.failed_snapshot = int(snapshots[results.unsolved.argmax()])
            return
        for name, values in self.by_snapshot.items():
            values[snapshots] = figures[name]
        if len(self.hunts):
            self.lowest_taps = np.minimum(self.lowest_taps, figures["tap_position"].min(axis=0))
            self.highest_taps = np.maximum(self.highest_taps, figures["tap_position"].max(axis=0))
            self.hunts |= figures["tap_hunts"].any(axis=0)

    def add_details(self, snapshots: Ints, results: Results, to_show: int | None) -> None:
        """Add each element's figures. Without a snapshot to show, show that of lowest voltage."""
        for worst, when, (name, sign) in zip(
            self.worst, self.worst_snapshots, _STRESS_FIGURES, strict=True
        ):
            values = results.figures[name]
            rows = (sign * values).argmax(axis=0)
            added = values[rows, np.arange(len(worst))]
            is_worse = ~(sign * added <= sign * worst)  # as is NaN, at an unfed bus
            worst[is_worse] = added[is_worse]
            when[is_worse] = snapshots[rows[is_worse]]
        voltage = results.figures["min_voltage_pu"]
        if to_show is None:
            row = int(voltage.argmin())
            is_shown = not self.shown or voltage[row] < self.shown["min_voltage_pu"]
        else:
            row = int((snapshots == to_show).argmax())
            is_shown = snapshots[row] == to_show
        if is_shown:
            self.shown_snapshot = int(snapshots[row])
            self.shown = {name: values[row] for name, values in results.figures.items()}


def stresses_in(results: Results, row: int) -> Stresses:
    """Return the figures of each element in one row of detailed results."""
    return Stresses(*(results.figures[name][row] for name, _ in _STRESS_FIGURES))


def solve_state(
    session: Session,
    open_switches: Flags,
    to_show: int | None,
    scaling: pb.PowerScaling | None = None,
) -> StateFigures:
    """Solve a state in a session with details."""
    state = StateFigures(session)
    detailed = np.arange(len(session.conditions.snapshots))
    if len(detailed) >= SCREENED_FROM and session.engine is not REFERENCE:
        overall = session.without_details()
        for snapshots, results in _in_runs(overall, open_switches, detailed, scaling):
            state.add_overall(snapshots, results, session)
            if state.failed_snapshot is not None:
                return state
        if to_show is None:
            to_show = int(state.by_snapshot["min_voltage_pu"].argmin())
        detailed = np.union1d(np.flatnonzero(state.by_snapshot["violation_pu"]), [to_show])

    for snapshots, results in _in_runs(session, open_switches, detailed, scaling):
        state.add_overall(snapshots, results, session)
        if state.failed_snapshot is not None:
            break
        state.add_details(snapshots, results, to_show)
    return state


def _in_runs(
    session: Session, open_switches: Flags, snapshots: Ints, scaling: pb.PowerScaling | None
) -> Iterator[tuple[Ints, Results]]:
    """Solve these snapshots, so few at a time that their details fit in memory."""
    size = max(DETAILS_AT_ONCE // session.conditions.graph.bus_count, 1)
    for first in range(0, len(snapshots), size):
        run = snapshots[first : first + size]
        results = session.evaluate(one_state(open_switches, run, scaling))
        if results.why_pending:
            raise InputError(f"{results.why_pending} {LEAVE_THE_CHOICE}")
        yield run, results

"""Has the evaluator solve states of one network's switches."""

import copy
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from feederforge.transport import wire
from feederforge.v1 import evaluator_pb2 as pb
from feederforge.v1.network_pb2 import Finding, Limits, Profiles, ReliabilityDefaults
from feederforge.v1.reconfiguration_pb2 import Configuration
from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.network.flow_costs import radial_flows_per_state
from feederforge_services.network.grid import Grid
from feederforge_services.network.limits import ElementLimits, Stresses, violations_of
from feederforge_services.network.power_scaling import PowerScaling
from feederforge_services.network.profile_messages import (
    packed_ens_loads,
    profiles_of,
    snapshots_of,
)
from feederforge_services.network.rating_warnings import unrated_warning
from feederforge_services.network.sampling import most_stressed
from feederforge_services.network.snapshots import Snapshots
from feederforge_services.network.tolerance import Tolerance
from feederforge_services.serving.evaluator_client import (
    REFERENCE_ENGINE,
    EvaluatorClient,
    EvaluatorSession,
)
from feederforge_services.serving.recheck import (
    FLOWS_TO_SETTLE_TAPS,
    MOST_CHECKED_SNAPSHOTS,
    SNAPSHOTS_PER_STRESS,
)

# The figures that a Configuration shares by name with a batch of results.
_FIGURES = (
    "loss_kw",
    "min_voltage_pu",
    "max_voltage_pu",
    "max_loading_percent",
    "saifi",
    "saidi",
    "ens_kwh",
)


class _Sessions(NamedTuple):
    plain: EvaluatorSession
    with_details: EvaluatorSession
    with_reliability: EvaluatorSession
    reference: EvaluatorSession
    without_fallback: EvaluatorSession


class StateEvaluator:
    """Solves switch states under one set of limits and snapshots.

    A state that cuts buses off is solved without them. `grid` is that of the client's network.
    """

    def __init__(
        self,
        client: EvaluatorClient,
        grid: Grid,
        limits: Limits,
        profiles: Profiles | None = None,
        reliability: ReliabilityDefaults | None = None,
        ens_load_kw: bytes = b"",
    ) -> None:
        """Indices need `reliability`. Without `ens_load_kw`, ENS counts the profiles' mean loads."""
        self.tolerance = Tolerance()
        self.scaling: pb.PowerScaling | None = None
        self.client = client
        self.grid = grid
        self.limits = limits
        self.profiles = profiles
        self.snapshots = snapshots_of(grid, profiles)
        self._reliability = reliability
        if reliability is not None and not ens_load_kw:
            ens_load_kw = packed_ens_loads(grid, self.snapshots)
        self._ens_load_kw = ens_load_kw
        self._last_solved: tuple[bytes, wire.Batch] | None = None
        self._sessions = self._new_sessions()

    def _new_sessions(self) -> _Sessions:
        return _Sessions(
            plain=self.client.session(self._setup()),
            with_details=self.client.session(self._setup(details=True)),
            with_reliability=self.client.session(self._setup(reliability=True)),
            reference=self.client.reference_session(self._setup()),
            without_fallback=self.client.compiled_session(self._setup()),
        )

    def with_snapshots(self, snapshots: Snapshots) -> "StateEvaluator":
        """Return an evaluator like this one, for other snapshots. ENS stays that of this one's."""
        other = self._copy()
        other.profiles = profiles_of(snapshots)
        other.snapshots = snapshots_of(self.grid, other.profiles)
        other._sessions = other._new_sessions()
        vars(other).pop("seconds_per_state", None)
        return other

    def tolerating(self, tolerance: Tolerance) -> "StateEvaluator":
        """Return an evaluator like this one, for which these violations do not count."""
        other = self._copy()
        other.tolerance = tolerance
        other._sessions = other._new_sessions()
        return other

    def without_fallback(self) -> "StateEvaluator":
        """Return an evaluator like this one, in which only the compiled engine solves a state."""
        other = self._copy()
        other._sessions = self._sessions._replace(plain=self._sessions.without_fallback)
        return other

    def needs_reference(self, open_switches: Flags) -> bool:
        """Return whether it takes the reference engine to solve a state."""
        return bool((self.in_each_snapshot(open_switches).engine == REFERENCE_ENGINE).any())

    def scaled(self, scaling: PowerScaling) -> "StateEvaluator":
        """Return an evaluator with these factors on the elements. It shares this one's streams."""
        return self._with_scaling(scaling.message)

    def scaled_as(self, other: "StateEvaluator") -> "StateEvaluator":
        """Like `scaled`, with another evaluator's factors."""
        return self._with_scaling(other.scaling)

    def _with_scaling(self, scaling: pb.PowerScaling | None) -> "StateEvaluator":
        if scaling == self.scaling:
            return self
        other = self._copy()
        other.scaling = scaling
        return other

    def _copy(self) -> "StateEvaluator":
        other = copy.copy(self)
        other._last_solved = None
        return other

    def close(self) -> None:
        """Free its streams before the client ends."""
        for session in self._sessions:
            session.close()

    def _setup(self, *, details: bool = False, reliability: bool = False) -> pb.EvaluateSetup:
        return pb.EvaluateSetup(
            limits=self.limits,
            profiles=self.profiles,
            reliability=self._reliability if reliability else None,
            ens_load_kw=self._ens_load_kw if reliability else b"",
            solve_islanded=True,
            details=details,
            end_currents=details,
            tolerated=self.tolerance.messages(),
        )

    @property
    def by_reference(self) -> bool:
        """Whether the network needs the slow reference engine for every state."""
        return self._sessions.plain.by_reference

    @cached_property
    def seconds_per_state(self) -> float:
        """The nominal cost of one state over all snapshots. It does not depend on the machine."""
        seconds = self._sessions.plain.seconds_per_flow()
        if self.by_reference:
            return seconds * len(self.snapshots) * (FLOWS_TO_SETTLE_TAPS if self.grid.taps else 1)
        return seconds * radial_flows_per_state(self.grid, self.snapshots)

    @property
    def seconds_with_indices(self) -> float:
        """Like `seconds_per_state`, with the reliability indices."""
        return self.seconds_per_state + self._sessions.with_reliability.seconds_for_indices

    def warnings(self, *, reliability: bool = False) -> list[Finding]:
        """Return what the evaluator assumed or left out, and what it cannot judge."""
        session = self._sessions.with_reliability if reliability else self._sessions.plain
        return [*session.ready().warnings, *unrated_warning(self.grid)]

    def evaluate(
        self,
        states: wire.Lists,
        near: Flags | None = None,
        *,
        toggled: bool = False,
        reliability: bool = False,
        should_continue: Callable[[], bool] = lambda: True,
    ) -> wire.Batch:
        """Solve states, each given as the positions of its open switches.

        With `toggled`, each is given as the switches in which it differs from the state `near`.
        Either way, only the feeders that differ from `near` are solved. Once `should_continue` says
        no, the results cover only the first states, and at least one.
        """
        base_open = None if near is None else wire.pack_positions(np.flatnonzero(near))

        def batch_of(rows: slice) -> pb.CandidateBatch:
            lists = wire.pack_lists(states[rows])
            batch = pb.CandidateBatch(
                count=rows.stop - rows.start, base_open=base_open, scaling=self.scaling
            )
            (batch.toggled if toggled else batch.open).CopyFrom(lists)
            return batch

        session = self._sessions.with_reliability if reliability else self._sessions.plain
        return session.evaluate(len(states), batch_of, should_continue)

    def by_snapshot(
        self, open_switches: Flags, snapshots: Ints, *, details: bool = False
    ) -> wire.Batch:
        """Solve one state in each of these snapshots."""
        session = self._sessions.with_details if details else self._sessions.plain
        return session.by_snapshot(snapshots, open_switches, self.scaling)

    def in_each_snapshot(self, open_switches: Flags) -> wire.Batch:
        """Solve one state in every snapshot. The last state's figures are kept for a second call."""
        state = open_switches.tobytes()
        if self._last_solved is None or self._last_solved[0] != state:
            every = np.arange(len(self.snapshots))
            self._last_solved = state, self.by_snapshot(open_switches, every)
        return self._last_solved[1]

    def keeps_limits(self, open_switches: Flags) -> bool:
        """Return whether a state has a solution within limits in every snapshot."""
        return bool((self.in_each_snapshot(open_switches).violation_pu == 0).all())

    def by_reference_in(self, open_switches: Flags, snapshots: Ints) -> wire.Batch:
        """Have the reference engine solve one state in each of these snapshots."""
        return self._sessions.reference.by_snapshot(snapshots, open_switches, self.scaling)

    def add_hours_outside_limits(self, configuration: Configuration, open_switches: Flags) -> None:
        """Say how long a state breaks its limits, if the snapshots are a period."""
        if not (self.snapshots.is_period and configuration.HasField("loss_kw")):
            return
        configuration.hours_outside_limits = 0
        if not configuration.within_limits:
            breaking = self.in_each_snapshot(open_switches).violation_pu > 0
            configuration.hours_outside_limits = self.snapshots.hours[breaking].sum()

    def hunting_taps(self, open_switches: Flags) -> list[str]:
        """Name the transformers whose tap hunts in any snapshot of a state."""
        if not self.grid.taps:
            return []
        hunts = np.nansum(self.in_each_snapshot(open_switches).tap_hunts, axis=0) > 0
        return self.grid.edges.branches.names(self.grid.taps.table["edge"][hunts])

    def violations(self, open_switches: Flags) -> list[pb.Violation]:
        """List what a state breaks in its most stressed snapshots and is not tolerated, worst first."""
        stressed = np.array([0])
        if len(self.snapshots) > 1:
            stressed = most_stressed(self.in_each_snapshot(open_switches), each=1)
        broken = self._violations_in(open_switches, stressed)
        return [violation for violation in broken if not self.tolerance.allows(violation)]

    def all_violations(self, open_switches: Flags) -> list[pb.Violation]:
        """List each limit that a state breaks in any snapshot, at its worst, tolerated or not.

        There are none if a snapshot has no solution.
        """
        violation = self.in_each_snapshot(open_switches).violation_pu
        suspects = np.arange(len(violation)) if self.tolerance else np.flatnonzero(violation)
        if np.isnan(violation).any() or not len(suspects):
            return []
        if len(suspects) <= MOST_CHECKED_SNAPSHOTS:
            return self._violations_in(open_switches, suspects)
        open_ids = self.grid.switches.index.names(open_switches)
        return list(self.client.flow(self.limits, open_ids, self.profiles, self.scaling).violations)

    def _violations_in(self, open_switches: Flags, snapshots: Ints) -> list[pb.Violation]:
        solved = self.by_snapshot(open_switches, snapshots, details=True)
        stresses = Stresses(
            lowest=solved.bus_voltage_pu.min(axis=0),
            highest=solved.bus_voltage_pu.max(axis=0),
            branch_loading=solved.branch_loading_percent.max(axis=0),
            switch_loading=solved.switch_loading_percent.reshape(len(snapshots), -1).max(axis=0),
        )
        return violations_of(self.grid, ElementLimits.of(self.grid, self.limits), stresses)

    def highest_end_currents(self, open_switches: Flags) -> Floats:
        """Return the amperes at both ends of each edge. Of many snapshots, the stressed ones count."""
        snapshots = np.arange(len(self.snapshots))
        if len(snapshots) > MOST_CHECKED_SNAPSHOTS:
            snapshots = most_stressed(self.in_each_snapshot(open_switches), SNAPSHOTS_PER_STRESS)
        solved = self.by_snapshot(open_switches, snapshots, details=True)
        return solved.branch_end_current_a.max(axis=0).reshape(-1, 2)

    def configuration(self, open_switches: Flags, results: wire.Batch, row: int) -> Configuration:
        """Describe a state, with the figures from its row of the results."""
        switches = self.grid.switches
        configuration = Configuration(
            open=switches.index.names(open_switches),
            within_limits=bool(results.violation_pu[row] == 0),
            switch_operations=int((open_switches != switches.open).sum()),
        )
        for name in _FIGURES:
            values = getattr(results, name)
            if len(values) and np.isfinite(values[row]):
                setattr(configuration, name, values[row])
        if self.snapshots.is_period and configuration.HasField("loss_kw"):
            configuration.energy_loss_kwh = configuration.loss_kw * self.snapshots.hours.sum()
        return configuration

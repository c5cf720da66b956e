"""Has the evaluator solve states of one network's switches."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from feederforge.transport import wire
from feederforge.v1 import evaluator_pb2 as pb
from feederforge.v1.network_pb2 import Finding, Limits, Profiles, ReliabilityDefaults
from feederforge.v1.reconfiguration_pb2 import Configuration
from feederforge_services.base.arrays import Flags, Ints
from feederforge_services.network.flow_costs import radial_flows_per_state
from feederforge_services.network.grid import Grid
from feederforge_services.network.limits import Stresses, violations_of
from feederforge_services.network.profile_messages import (
    packed_ens_loads,
    profiles_of,
    snapshots_of,
)
from feederforge_services.network.rating_warnings import unrated_warning
from feederforge_services.network.sampling import most_stressed
from feederforge_services.network.snapshots import Snapshots
from feederforge_services.serving.evaluator_client import EvaluatorClient
from feederforge_services.serving.recheck import FLOWS_TO_SETTLE_TAPS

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
        self._plain = client.session(self._setup())
        self._with_details = client.session(self._setup(details=True))
        self._with_reliability = client.session(self._setup(reliability=True))
        self._reference = client.reference_session(self._setup())

    def with_snapshots(self, snapshots: Snapshots) -> "StateEvaluator":
        """Return an evaluator like this one, for other snapshots. ENS stays that of this one's."""
        profiles = profiles_of(snapshots)
        return StateEvaluator(
            self.client, self.grid, self.limits, profiles, self._reliability, self._ens_load_kw
        )

    def close(self) -> None:
        """Free its streams before the client ends."""
        for session in (self._plain, self._with_details, self._with_reliability, self._reference):
            session.close()

    def _setup(self, *, details: bool = False, reliability: bool = False) -> pb.EvaluateSetup:
        return pb.EvaluateSetup(
            limits=self.limits,
            profiles=self.profiles,
            reliability=self._reliability if reliability else None,
            ens_load_kw=self._ens_load_kw if reliability else b"",
            solve_islanded=True,
            details=details,
        )

    @property
    def by_reference(self) -> bool:
        """Whether the network needs the slow reference engine for every state."""
        return self._plain.by_reference

    @cached_property
    def seconds_per_state(self) -> float:
        """The nominal cost of one state over all snapshots. It does not depend on the machine."""
        seconds = self._plain.seconds_per_flow()
        if self.by_reference:
            return seconds * len(self.snapshots) * (FLOWS_TO_SETTLE_TAPS if self.grid.taps else 1)
        return seconds * radial_flows_per_state(self.grid, self.snapshots)

    def warnings(self, *, reliability: bool = False) -> list[Finding]:
        """Return what the evaluator assumed or left out, and what it cannot judge."""
        session = self._with_reliability if reliability else self._plain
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
            count = rows.stop - rows.start
            if toggled:
                return pb.CandidateBatch(count=count, base_open=base_open, toggled=lists)
            return pb.CandidateBatch(count=count, base_open=base_open, open=lists)

        session = self._with_reliability if reliability else self._plain
        return session.evaluate(len(states), batch_of, should_continue)

    def by_snapshot(
        self, open_switches: Flags, snapshots: Ints, *, details: bool = False
    ) -> wire.Batch:
        """Solve one state in each of these snapshots."""
        session = self._with_details if details else self._plain
        return session.by_snapshot(snapshots, open_switches)

    def in_each_snapshot(self, open_switches: Flags) -> wire.Batch:
        """Solve one state in every snapshot. The last state's figures are kept for a second call."""
        state = open_switches.tobytes()
        if self._last_solved is None or self._last_solved[0] != state:
            every = np.arange(len(self.snapshots))
            self._last_solved = state, self.by_snapshot(open_switches, every)
        return self._last_solved[1]

    def by_reference_in(self, open_switches: Flags, snapshots: Ints) -> wire.Batch:
        """Have the reference engine solve one state in each of these snapshots."""
        return self._reference.by_snapshot(snapshots, open_switches)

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
        """List the limits that a state breaks in its most stressed snapshots, worst first."""
        stressed = np.array([0])
        if len(self.snapshots) > 1:
            stressed = most_stressed(self.in_each_snapshot(open_switches), each=1)
        solved = self.by_snapshot(open_switches, stressed, details=True)
        stresses = Stresses(
            lowest=solved.bus_voltage_pu.min(axis=0),
            highest=solved.bus_voltage_pu.max(axis=0),
            branch_loading=solved.branch_loading_percent.max(axis=0),
            switch_loading=solved.switch_loading_percent.reshape(len(stressed), -1).max(axis=0),
        )
        return violations_of(self.grid, self.limits, stresses)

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

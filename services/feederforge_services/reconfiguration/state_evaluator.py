"""Has the evaluator solve states of one network's switches."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from feederforge.transport import wire
from feederforge.v1 import evaluator_pb2 as pb
from feederforge.v1.network_pb2 import Finding, Limits, Profiles, ReliabilityDefaults
from feederforge.v1.reconfiguration_pb2 import Configuration
from feederforge_services.base.arrays import Flags, Ints
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid
from feederforge_services.network.limits import Stresses, violations_of
from feederforge_services.network.rating_warnings import unrated_warning
from feederforge_services.network.snapshots import Snapshots
from feederforge_services.serving.evaluator_client import EvaluatorClient

MESHED_COST = 6  # times that of a radial network, for the compiled engine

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
    ) -> None:
        self.client = client
        self.grid = grid
        self.limits = limits
        self.profiles = profiles
        self.snapshots = Snapshots.of(grid, profiles or Profiles())
        reliability = reliability or ReliabilityDefaults()
        self._plain = client.session(self._setup())
        self._with_details = client.session(self._setup(details=True))
        self._with_reliability = client.session(self._setup(reliability=reliability))
        self._reference = client.reference_session(self._setup())

    def _setup(
        self, *, details: bool = False, reliability: ReliabilityDefaults | None = None
    ) -> pb.EvaluateSetup:
        return pb.EvaluateSetup(
            limits=self.limits,
            profiles=self.profiles,
            reliability=reliability,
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
        if not self.by_reference and self._has_lasting_loop():
            seconds *= MESHED_COST
        return seconds * len(self.snapshots)

    def _has_lasting_loop(self) -> bool:
        return bool(topology.looped_edges(self.grid, topology.kept_edges(self.grid)).any())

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
        base_open = wire.pack_positions(np.flatnonzero(open_switches))

        def batch_of(rows: slice) -> pb.CandidateBatch:
            return pb.CandidateBatch(
                count=rows.stop - rows.start,
                base_open=base_open,
                snapshots=wire.pack_positions(snapshots[rows]),
            )

        session = self._with_details if details else self._plain
        return session.evaluate(len(snapshots), batch_of, one_snapshot_each=True)

    def evaluate_by_reference(self, open_switches: Flags) -> wire.Batch:
        """Have the reference engine solve one state."""
        lists = wire.pack_lists(np.flatnonzero(open_switches)[None])
        return self._reference.evaluate(1, lambda _: pb.CandidateBatch(count=1, open=lists))

    def violations(self, open_switches: Flags, snapshot: int = 0) -> list[pb.Violation]:
        """List the limits that a state breaks in one snapshot, worst first."""
        solved = self.by_snapshot(open_switches, np.array([snapshot]), details=True)
        voltage = solved.bus_voltage_pu[0]
        stresses = Stresses(
            lowest=voltage,
            highest=voltage,
            branch_loading=solved.branch_loading_percent[0],
            switch_loading=solved.switch_loading_percent.ravel(),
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
        if self.snapshots.given and configuration.HasField("loss_kw"):
            configuration.energy_loss_kwh = configuration.loss_kw * self.snapshots.hours.sum()
        return configuration

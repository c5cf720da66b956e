"""A solve's line to the evaluator: switch states in, figures out."""

from collections.abc import Iterator
from contextlib import ExitStack
from typing import Self

import numpy as np

from feederforge.transport import wire
from feederforge.transport.streams import EvaluatorStreams
from feederforge.v1 import evaluator_pb2 as pb
from feederforge.v1.files_pb2 import OpenSet
from feederforge.v1.network_pb2 import Limits, Network, Profiles, ReliabilityDefaults
from feederforge.v1.reconfiguration_pb2 import Configuration
from feederforge_services.base.arrays import Flags
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid
from feederforge_services.network.limits import violations_of
from feederforge_services.network.snapshots import Snapshots
from feederforge_services.serving.peers import Peers

# Nominal costs, which size a search's effort.
SECONDS_PER_BUS = 1.5e-8
MESHED_FACTOR = 6
REFERENCE_SECONDS = 0.02
SPLIT_SECONDS = 0.02  # more work than this goes in several batches, and so to several replicas


class Judge:
    def __init__(
        self,
        pool: Peers,
        network: Network,
        grid: Grid,
        limits: Limits,
        profiles: Profiles | None = None,
    ) -> None:
        self.network, self.grid, self.limits, self.profiles = network, grid, limits, profiles
        self.snapshots = Snapshots.of(grid, profiles or Profiles())
        self._pool, self._stack = pool, ExitStack()
        self._open: dict[tuple[bool, bool], EvaluatorStreams] = {}
        self.reliability = ReliabilityDefaults()
        self._digest = ""

    def __enter__(self) -> Self:
        try:
            self.engine = self.ready().engine
        except BaseException:
            self._stack.close()
            raise
        size, kept = len(self.grid.buses.index), topology.kept_edges(self.grid)
        meshed = topology.on_loops(size, topology.rooted_ends(self.grid)[kept]).any()
        each = size * SECONDS_PER_BUS * (MESHED_FACTOR if meshed else 1)
        if self.engine == pb.ENGINE_PANDAPOWER:
            each = REFERENCE_SECONDS
        self.seconds_per_state = each * len(self.snapshots)
        return self

    def __exit__(self, *error: object) -> None:
        self._stack.__exit__(*error)  # type: ignore[arg-type]

    def _streams(self, reliability: bool, details: bool) -> EvaluatorStreams:
        if (reliability, details) not in self._open:
            setup = pb.EvaluateSetup(
                limits=self.limits,
                profiles=self.profiles,
                reliability=self.reliability if reliability else None,
                solve_islanded=True,
                details=details,
            )
            streams = self._pool.streams(self.network, setup, self._digest)
            self._open[reliability, details] = self._stack.enter_context(streams)
        return self._open[reliability, details]

    def ready(self, reliability: bool = False) -> pb.Ready:
        ready = self._streams(reliability, False).ready()
        self._digest = ready.network_digest
        return ready

    def figures(
        self,
        lists: wire.Lists,
        near: Flags | None = None,
        *,
        toggled: bool = False,
        reliability: bool = False,
    ) -> wire.Batch:
        """Judge whole open sets, or with `toggled`, the switches that differ from `near`."""
        base_open = None if near is None else wire.pack_positions(np.flatnonzero(near))
        size = max(int(SPLIT_SECONDS / self.seconds_per_state), 2)

        def batches() -> Iterator[pb.CandidateBatch]:
            for start in range(0, len(lists), size):
                own = lists[start : start + size]
                batch = pb.CandidateBatch(count=len(own), base_open=base_open)
                (batch.toggled if toggled else batch.open).CopyFrom(wire.pack_lists(own))
                yield batch

        return wire.Batch.join(self._streams(reliability, False).run(batches()), len(lists))

    def by_snapshot(
        self, open_switches: Flags, snapshots: np.ndarray, details: bool = False
    ) -> wire.Batch:
        batch = pb.CandidateBatch(
            count=len(snapshots),
            base_open=wire.pack_positions(np.flatnonzero(open_switches)),
            snapshots=wire.pack_positions(snapshots),
        )
        return wire.Batch.join(self._streams(False, details).run([batch]), len(snapshots))

    def flow(
        self, open_switches: Flags, engine: pb.Engine.ValueType, profiles: Profiles | None
    ) -> pb.RunFlowResponse:
        ids = self.grid.switches.index.names(open_switches)
        return self._pool.run_flow(
            pb.RunFlowRequest(
                network=self.network,
                open=OpenSet(ids=ids),
                engine=engine,
                limits=self.limits,
                profiles=profiles,
            )
        )

    def violations(self, open_switches: Flags, snapshot: int = 0) -> list[pb.Violation]:
        """The limits that a state breaks in one snapshot, worst first."""
        batch = self.by_snapshot(open_switches, np.array([snapshot]), details=True)
        voltage, limits = batch.bus_voltage_pu[0], self.grid.limits(self.limits)
        return violations_of(self.grid, limits, voltage, voltage, batch.branch_loading_percent[0])

    def configuration(self, open_switches: Flags, batch: wire.Batch, row: int) -> Configuration:
        switches = self.grid.switches
        state = Configuration(
            open=switches.index.names(open_switches),
            within_limits=bool(batch.violation_pu[row] == 0),
            switch_operations=int((open_switches != switches.open).sum()),
        )
        for name in (
            "loss_kw",
            "min_voltage_pu",
            "max_voltage_pu",
            "max_loading_percent",
            "saifi",
            "saidi",
            "ens_kwh",
        ):
            values = getattr(batch, name)
            if len(values) and np.isfinite(values[row]):
                setattr(state, name, values[row])
        if self.snapshots.given and state.HasField("loss_kw"):
            state.energy_loss_kwh = state.loss_kw * self.snapshots.hours.sum()
        return state

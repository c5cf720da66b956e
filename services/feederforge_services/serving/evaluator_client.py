"""The one client through which a solver has candidates judged."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import Any, Self

import grpc
import numpy as np

from feederforge.transport import wire
from feederforge.transport.streams import EvaluatorStreams
from feederforge.v1 import evaluator_pb2 as pb
from feederforge.v1.files_pb2 import OpenSet
from feederforge.v1.network_pb2 import Limits, Network, Profiles
from feederforge_services.base import clock
from feederforge_services.base.arrays import Flags, Ints
from feederforge_services.network.fault_model import seconds_for_indices
from feederforge_services.network.grid import Grid
from feederforge_services.network.profile_messages import snapshot_count
from feederforge_services.network.shared_grids import SharedGrid, shared_grid
from feederforge_services.serving.peers import Peers
from feederforge_services.serving.status_codes import BAD_BATCH, status_of

# Solvers know the engines only by these two roles.
REFERENCE_ENGINE = pb.ENGINE_PANDAPOWER  # has the last word on an answer
COMPILED_ENGINE = pb.ENGINE_SWEEP

# Nominal costs of one power flow. They size batches and effort, whatever the machine.
COMPILED_SECONDS_PER_BUS = 1.5e-8
REFERENCE_SECONDS = 0.02
REFERENCE_SECONDS_PER_BUS = 1e-5  # where that is more
SECONDS_PER_ROUND_TRIP = 0.001  # of a batch, besides its flows
BATCH_SECONDS = 0.02  # more work than this goes in several batches, and so to several replicas
DETAILS_COST = 4  # times as much, for a result with figures for every bus and branch


def reference_seconds(buses: int) -> float:
    """Return the nominal cost of one power flow by the reference engine."""
    return max(REFERENCE_SECONDS, buses * REFERENCE_SECONDS_PER_BUS)


class EvaluatorClient:
    """One network at the evaluator. Its sessions share the network's digest, and close with it.

    `built_by_solver` says that the network is not the caller's, who is then not at fault if the
    evaluator refuses it.
    """

    def __init__(self, peers: Peers, network: Network, *, built_by_solver: bool = False) -> None:
        self.network = network
        self._built_by_solver = built_by_solver
        self._peers = peers
        self._open_streams: list[EvaluatorStreams] = []
        self._digest = ""
        self._shared: SharedGrid | None = None
        self._sent_ahead: EvaluatorStreams | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        with ExitStack() as closing:
            while self._open_streams:
                closing.callback(self._open_streams.pop().__exit__, *error)

    def read_network(self) -> Grid:
        """Return the network's grid. An evaluator in this process shares it, and any other reads along."""
        self._shared = shared_grid(self.network)
        if self._peers.evaluator_is_here:
            self._digest = self._shared.digest
        else:
            self._sent_ahead = self._peers.streams(self.network, pb.EvaluateSetup()).__enter__()
            self._open_streams.append(self._sent_ahead)
            self._sent_ahead.begin()
        return self._shared.grid

    def session(self, setup: pb.EvaluateSetup) -> "EvaluatorSession":
        """Return a session for a setup without a network. It connects when it is first used."""
        return EvaluatorSession(self, setup)

    def reference_session(self, setup: pb.EvaluateSetup) -> "EvaluatorSession":
        """Like `session`, but the reference engine solves every candidate."""
        by_reference = pb.EvaluateSetup(engine=REFERENCE_ENGINE)
        by_reference.MergeFrom(setup)
        return self.session(by_reference)

    def compiled_session(self, setup: pb.EvaluateSetup) -> "EvaluatorSession":
        """Like `session`, but a candidate that the compiled engine fails on has no solution."""
        by_compiled = pb.EvaluateSetup(engine=COMPILED_ENGINE)
        by_compiled.MergeFrom(setup)
        return self.session(by_compiled)

    def flow(
        self,
        limits: Limits,
        open_ids: Sequence[str] | None,
        profiles: Profiles | None,
        scaling: pb.PowerScaling | None = None,
        engine: pb.Engine.ValueType = pb.ENGINE_UNSPECIFIED,
    ) -> pb.RunFlowResponse:
        """Have one state solved in full: with these switches open, or else as stored."""
        request = pb.RunFlowRequest(
            network=self.network,
            open=None if open_ids is None else OpenSet(ids=open_ids),
            engine=engine,
            limits=limits,
            profiles=profiles,
            scaling=scaling or pb.PowerScaling(),  # as in a session, which has none of its own
        )
        with self.owning_our_faults():
            return self._peers.run_flow(request)

    def reference_flow(
        self,
        limits: Limits,
        open_ids: Sequence[str] | None,
        profiles: Profiles | None,
        scaling: pb.PowerScaling | None = None,
    ) -> pb.RunFlowResponse:
        """Like `flow`, but by the reference engine."""
        return self.flow(limits, open_ids, profiles, scaling, REFERENCE_ENGINE)

    def short_circuit(self, cases: Sequence[pb.ShortCircuitCase]) -> pb.RunShortCircuitResponse:
        """Have the fault levels of these cases worked out, if the network has the data."""
        request = pb.RunShortCircuitRequest(network=self.network, cases=cases)
        return self._peers.run_short_circuit(request)

    def connect(self, setup: pb.EvaluateSetup) -> tuple[EvaluatorStreams, pb.Ready]:
        """Open the streams of a session."""
        if self._sent_ahead and not self._digest:
            with self.owning_our_faults():
                self._digest = self._sent_ahead.ready().network_digest
            self.disconnect(self._sent_ahead)
        streams = self._peers.streams(self.network, setup, self._digest)
        with self.owning_our_faults():
            self._open_streams.append(streams.__enter__())
            ready = streams.ready()
        self._digest = ready.network_digest
        return streams, ready

    def disconnect(self, streams: EvaluatorStreams) -> None:
        """Close the streams of a session before the client ends."""
        self._open_streams.remove(streams)
        streams.__exit__(None)

    @contextmanager
    def owning_our_faults(self) -> Iterator[None]:
        """Raise an internal error if the evaluator refuses what a solver has made."""
        try:
            yield
        except grpc.RpcError as error:
            status = status_of(error)
            if status.reason == BAD_BATCH:
                raise RuntimeError(f"The evaluator refused a batch: {status.details}") from error
            if status.code == grpc.StatusCode.INVALID_ARGUMENT and self._built_by_solver:
                raise RuntimeError(
                    f"The evaluator refused what a solver built: {status.details}"
                ) from error
            raise


class EvaluatorSession:
    """Judges candidates under one setup."""

    def __init__(self, client: EvaluatorClient, setup: pb.EvaluateSetup) -> None:
        self._client = client
        self._setup = setup
        self._snapshot_count = snapshot_count(setup.profiles)
        self._connection: tuple[EvaluatorStreams, pb.Ready] | None = None

    def _connected(self) -> tuple[EvaluatorStreams, pb.Ready]:
        if self._connection is None:
            self._connection = self._client.connect(self._setup)
        return self._connection

    def close(self) -> None:
        """Free the session's streams. It connects again if it is used."""
        if self._connection is not None:
            self._client.disconnect(self._connection[0])
            self._connection = None

    def ready(self) -> pb.Ready:
        """Return the evaluator's answer to the setup, which has its warnings."""
        return self._connected()[1]

    @property
    def by_reference(self) -> bool:
        """Whether the slow reference engine solves the candidates."""
        return self.ready().engine == REFERENCE_ENGINE

    def seconds_per_flow(self, seconds_per_bus: float = COMPILED_SECONDS_PER_BUS) -> float:
        """Return the nominal cost of one candidate in one snapshot."""
        buses = len(self._client.network.buses)
        return reference_seconds(buses) if self.by_reference else buses * seconds_per_bus

    @cached_property
    def seconds_for_indices(self) -> float:
        """The nominal cost of one candidate's reliability indices, beyond that of its flows."""
        if not self._setup.HasField("reliability"):
            return 0.0
        return seconds_for_indices(self._client.network, self._setup.reliability)

    def evaluate(
        self,
        count: int,
        batch_of: Callable[[slice], pb.CandidateBatch],
        should_continue: Callable[[], bool] = lambda: True,
        *,
        one_snapshot_each: bool = False,
    ) -> wire.Batch:
        """Judge `count` candidates. `batch_of` packs those of a slice.

        Once `should_continue` says no, no more are sent, and the result covers only the first ones.
        The first batch is always sent.
        """
        streams = self._connected()[0]
        size = self._batch_size(one_snapshot_each)
        sent = 0

        def batches() -> Iterator[pb.CandidateBatch]:
            nonlocal sent
            while sent < count and (not sent or should_continue()):
                clock.checkpoint()
                rows = slice(sent, min(sent + size, count))
                sent = rows.stop
                yield batch_of(rows)

        with self._client.owning_our_faults():
            results = wire.Batch.join(streams.run(batches()), count)
        if sent == count:
            return results
        return wire.Batch(**{name: values[:sent] for name, values in vars(results).items()})

    def evaluate_stored(self) -> wire.Batch:
        """Judge the network as it is stored."""
        return self.evaluate(1, lambda _: pb.CandidateBatch(count=1))

    def by_snapshot(
        self,
        snapshots: Ints,
        open_switches: Flags | None = None,
        scaling: pb.PowerScaling | None = None,
    ) -> wire.Batch:
        """Judge one state, or the stored one, in each of these snapshots."""
        base_open = None
        if open_switches is not None:
            base_open = wire.pack_positions(np.flatnonzero(open_switches))

        def batch_of(rows: slice) -> pb.CandidateBatch:
            picked = wire.pack_positions(snapshots[rows])
            return pb.CandidateBatch(
                count=rows.stop - rows.start, base_open=base_open, snapshots=picked, scaling=scaling
            )

        return self.evaluate(len(snapshots), batch_of, one_snapshot_each=True)

    def _batch_size(self, one_snapshot_each: bool) -> int:
        seconds = self.seconds_per_flow()
        if self._setup.details:  # each candidate then picks one snapshot
            seconds *= DETAILS_COST
        elif not one_snapshot_each:
            seconds *= self._snapshot_count
        return max(int(BATCH_SECONDS / (seconds + self.seconds_for_indices)), 2)

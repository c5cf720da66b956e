"""Sends batches to the evaluator's replicas, over a few streams to each.

gRPC balances streams and not messages. So a survey opens streams until the replicas that answer
repeat, and is made again now and then. Batches that a lost replica leaves unanswered go to another.
"""

import contextlib
import queue
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, Self, TypeVar

import grpc

from feederforge.transport import cancellation
from feederforge.v1 import evaluator_pb2 as pb
from feederforge.v1.evaluator_pb2_grpc import EvaluatorServiceStub
from feederforge.v1.network_pb2 import Network

Answer = TypeVar("Answer")

STREAMS_PER_REPLICA = 2  # so that transport overlaps with compute
IN_FLIGHT_PER_STREAM = 2
MOST_STREAMS = 128
FIRST_SURVEY_SECONDS = 0.05  # shorter work is not worth a survey
SURVEY_SECONDS = 2.0
RETRY_PAUSES = (0.0, 0.1, 0.4, 1.0, 2.0)  # seconds before each new try, when a replica has gone
_REPLICA_GONE = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED)


def persistently(
    attempt: Callable[[], Answer], failed: Callable[[], object] = lambda: None
) -> Answer:
    """Call `attempt`, and again for a few seconds while the replicas that it reaches go away.

    `failed` is called for each loss. A cancellation ends a pause at once, as it ends a call.
    """
    for pause in RETRY_PAUSES:
        try:
            return attempt()
        except grpc.RpcError as error:
            if error.code() not in _REPLICA_GONE or cancellation.is_cancelled():
                raise
        failed()
        if cancellation.cancelled_within(pause):
            raise grpc.FutureCancelledError
    return attempt()


class _Stream:
    """One Evaluate call. It answers its setup first, and then each batch in order."""

    def __init__(self, stub: EvaluatorServiceStub, setup: pb.EvaluateRequest) -> None:
        self._requests: queue.SimpleQueue[pb.EvaluateRequest | None] = queue.SimpleQueue()
        self._requests.put(setup)
        self._call: Any = cancellation.watched(stub.Evaluate(iter(self._requests.get, None)))
        self.ready: pb.Ready | None = None
        self.in_flight = 0
        self.finished = False

    @property
    def replica(self) -> str | None:
        """The replica at the other end, once it has answered."""
        return self.ready.replica if self.ready else None

    def send(self, request: pb.EvaluateRequest) -> None:
        self.in_flight += 1
        self._requests.put(request)

    def finish(self) -> None:
        """Tell the replica that no more batches will come."""
        self.finished = True
        self._requests.put(None)

    def wait_until_ready(self) -> pb.Ready:
        if self.ready is None:
            self.ready = next(self._call).ready
        return self.ready

    def receive(self) -> pb.ResultBatch:
        self.wait_until_ready()
        results = next(self._call).results
        self.in_flight -= 1
        return results

    def close(self, abandon: bool) -> None:
        """End the call and wait for that. With `abandon`, the replica drops what it still has."""
        self.finish()
        if abandon:
            self._call.cancel()
        with contextlib.suppress(grpc.RpcError):
            for _ in self._call:
                pass


@dataclass
class _PendingBatch:
    """A batch without results yet. It has no stream until it is sent, or once that is lost."""

    request: pb.EvaluateRequest
    stream: _Stream | None = None


class EvaluatorStreams:
    """Streams with one setup. They open when needed."""

    def __init__(
        self,
        channel: grpc.Channel,
        network: Network,
        setup: pb.EvaluateSetup,
        digest: str = "",
        *,
        setup_digest: str = "",
        replicated: bool = False,
        on_loss: Callable[[], object] = lambda: None,
    ) -> None:
        """`digest` is what an evaluator has called this network before, if one has.

        `setup_digest` is sent in place of both the network and the setup. The caller must have it
        from an earlier call with this network and an equal setup.
        """
        self.digest = digest
        self.setup_digest = setup_digest
        self._stub = EvaluatorServiceStub(channel)
        self._network = network
        self._setup = setup
        self._replicated = replicated
        self._on_loss = on_loss
        self._streams: deque[_Stream] = deque()
        self._pending: deque[_PendingBatch] = deque()  # oldest first
        self._send_whole_network = not digest
        self._survey_due = time.monotonic() + FIRST_SURVEY_SECONDS

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        for stream in self._streams:
            stream.close(abandon=bool(error or stream.in_flight))

    def begin(self) -> None:
        """Send the setup, without waiting for the answer."""
        self._any_stream()

    def ready(self) -> pb.Ready:
        """Return the evaluator's answer to the setup."""
        return persistently(
            lambda: self._read(self._any_stream, _Stream.wait_until_ready), self._on_loss
        )

    def run(
        self, batches: Iterable[pb.CandidateBatch], last: bool = False
    ) -> Iterator[pb.ResultBatch]:
        """Yield each batch's results, in order. Read them all before the next run.

        `last` says that no run will follow, which saves a round trip at the end.
        """
        for number, batch in enumerate(batches):
            if number == 1 and len(self._streams) < STREAMS_PER_REPLICA:
                self.ready()  # so that the next stream can name the network by its digest
                self._open()
            if self._replicated and time.monotonic() > self._survey_due:
                self._survey()
            self._pending.append(_PendingBatch(pb.EvaluateRequest(batch=batch)))
            self._dispatch()
            while self._pending and len(self._pending) >= len(self._streams) * IN_FLIGHT_PER_STREAM:
                yield self._receive()
        if last:
            for stream in self._streams:
                stream.finish()
        while self._pending:
            yield self._receive()

    def _open(self) -> _Stream:
        request = pb.EvaluateRequest()
        if self._send_whole_network:
            request.setup.CopyFrom(self._setup)
            request.setup.network.CopyFrom(self._network)
        elif self.setup_digest:
            request.setup.network_digest = self.setup_digest
        else:
            request.setup.CopyFrom(self._setup)
            request.setup.network_digest = self.digest
        stream = _Stream(self._stub, request)
        self._streams.append(stream)
        return stream

    def _any_stream(self) -> _Stream:
        return self._streams[0] if self._streams else self._open()

    def _dispatch(self) -> _Stream:
        """Send each pending batch that has no stream, and return the stream of the oldest batch."""
        for position, batch in enumerate(self._pending):
            if batch.stream is None:
                # A stream answers in order, so it takes no batch older than one that it has.
                barred = {later.stream for later in islice(self._pending, position + 1, None)}
                batch.stream = self._least_busy_stream(barred)
                batch.stream.send(batch.request)
        oldest = self._pending[0].stream
        assert oldest
        return oldest

    def _least_busy_stream(self, barred: set[_Stream | None]) -> _Stream:
        self._streams.rotate()  # so that equally busy streams take turns
        usable = [
            stream for stream in self._streams if stream not in barred and not stream.finished
        ]
        return min(usable, key=lambda stream: stream.in_flight) if usable else self._open()

    def _receive(self) -> pb.ResultBatch:
        results = persistently(lambda: self._read(self._dispatch, _Stream.receive), self._on_loss)
        self._pending.popleft()
        return results

    def _read(self, choose: Callable[[], _Stream], read: Callable[[_Stream], Answer]) -> Answer:
        """Read from the chosen stream. If its replica lacks the network, send that and try again."""
        while True:
            stream = choose()
            try:
                answer = read(stream)
            except grpc.RpcError as error:
                self._drop(stream)
                self._send_whole_network = True
                if error.code() != grpc.StatusCode.NOT_FOUND:
                    raise
            else:
                if not self.digest:  # this first answer names the network for later streams
                    self._send_whole_network = False
                ready = stream.wait_until_ready()
                self.digest, self.setup_digest = ready.network_digest, ready.setup_digest
                return answer

    def _drop(self, lost: _Stream) -> None:
        """Drop a stream and the others to its replica. Their batches are to be sent again."""
        dropped = [lost] if lost.replica is None else self._streams_to(lost.replica)
        for stream in dropped:
            stream.close(abandon=True)
            self._streams.remove(stream)
        for batch in self._pending:
            if batch.stream in dropped:
                batch.stream = None

    def _streams_to(self, replica: str) -> list[_Stream]:
        return [stream for stream in self._streams if stream.replica == replica]

    def _survey(self) -> None:
        """Open streams until they keep reaching replicas that have enough."""
        self.ready()
        repeats = 0
        while repeats < 2 + len(self._streams) // 4 and len(self._streams) < MOST_STREAMS:
            try:
                replica = self._read(self._open, _Stream.wait_until_ready).replica
            except grpc.RpcError:
                break
            if len(self._streams_to(replica)) > STREAMS_PER_REPLICA:
                self._streams.pop().close(abandon=False)
                repeats += 1
        # Not sooner: the stream after a NOT_FOUND goes to another replica than the one that asked.
        self._send_whole_network = False
        self._survey_due = time.monotonic() + SURVEY_SECONDS

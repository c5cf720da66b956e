"""Sends batches to the evaluator's replicas, over a few streams to each.

gRPC balances streams and not messages, so streams are opened until the replicas that answer repeat,
and again now and then. Batches that a lost replica leaves unanswered go to another.
"""

import contextlib
import queue
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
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
FIRST_SURVEY_SECONDS, SURVEY_SECONDS = 0.05, 2.0
RETRY_PAUSES = (0.0, 0.1, 0.4, 1.0, 2.0)  # seconds before each new try, when a replica has gone
_GONE = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED)


def persistently(
    attempt: Callable[[], Answer], failed: Callable[[], object] = lambda: None
) -> Answer:
    """Try again, for a few seconds, while the replicas that are reached go away."""
    for pause in RETRY_PAUSES:
        try:
            return attempt()
        except grpc.RpcError as error:
            if error.code() not in _GONE or cancellation.is_cancelled():
                raise
            failed()
            time.sleep(pause)
    return attempt()


class _Stream:
    def __init__(self, stub: EvaluatorServiceStub, first: pb.EvaluateRequest) -> None:
        self._requests: queue.SimpleQueue[pb.EvaluateRequest | None] = queue.SimpleQueue()
        self._requests.put(first)
        self._call: Any = cancellation.watched(stub.Evaluate(iter(self._requests.get, None)))
        self.ready: pb.Ready | None = None
        self.in_flight, self.finished = 0, False

    def send(self, request: pb.EvaluateRequest) -> None:
        self.in_flight += 1
        self._requests.put(request)

    def finish(self) -> None:
        """No more batches will come."""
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

    def close(self, abandon: bool, wait: bool = True) -> None:
        self.finish()
        if abandon:
            self._call.cancel()
        if wait:
            with contextlib.suppress(grpc.RpcError):
                deque(self._call, 0)


@dataclass
class _Sent:
    request: pb.EvaluateRequest
    stream: _Stream | None = None


class EvaluatorStreams:
    """Streams with one setup. They open when needed."""

    def __init__(
        self, channel: grpc.Channel, network: Network, setup: pb.EvaluateSetup, digest: str = "",
        *, replicated: bool = False, on_loss: Callable[[], object] = lambda: None,
    ) -> None:  # fmt: skip
        """`digest` is what an evaluator has called this network before, if one has."""
        self._stub, self._setup, self._on_loss = EvaluatorServiceStub(channel), setup, on_loss
        self._network, self.digest, self._replicated = network, digest, replicated
        self._streams: deque[_Stream] = deque()
        self._unanswered: deque[_Sent] = deque()
        self._in_full, self._survey_due = not digest, time.monotonic() + FIRST_SURVEY_SECONDS

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        for stream in self._streams:
            stream.close(abandon=bool(error or stream.in_flight))

    def ready(self) -> pb.Ready:
        """The evaluator's answer to the setup."""
        return persistently(
            lambda: self._read(
                lambda: self._streams[0] if self._streams else self._open(),
                _Stream.wait_until_ready,
            ),
            self._on_loss,
        )

    def run(
        self, batches: Iterable[pb.CandidateBatch], last: bool = False
    ) -> Iterator[pb.ResultBatch]:
        """Each batch's results, in order. Read them all before the next run, if there is one."""
        for number, batch in enumerate(batches):
            if number == 1 and len(self._streams) < STREAMS_PER_REPLICA:
                self.ready()  # so that the next stream can name the network by its digest
                self._open()
            if self._replicated and time.monotonic() > self._survey_due:
                self._survey()
            self._unanswered.append(_Sent(pb.EvaluateRequest(batch=batch)))
            self._dispatch()
            while (
                self._unanswered
                and len(self._unanswered) >= len(self._streams) * IN_FLIGHT_PER_STREAM
            ):
                yield self._receive()
        for stream in self._streams if last else ():
            stream.finish()  # saves a round trip at the end
        while self._unanswered:
            yield self._receive()

    def _open(self) -> _Stream:
        first = pb.EvaluateRequest(setup=self._setup)
        if self._in_full:
            first.setup.network.CopyFrom(self._network)
        else:
            first.setup.network_digest = self.digest
        self._streams.append(_Stream(self._stub, first))
        return self._streams[-1]

    def _dispatch(self) -> _Stream:
        """Send what has no stream, and return the stream of the oldest batch.

        A stream answers in order, so it takes no batch older than one that it has.
        """
        later: set[_Stream] = set()
        barred = []
        for sent in reversed(self._unanswered):
            barred.append(set(later) if sent.stream is None else None)
            later.update([sent.stream] if sent.stream else [])
        for sent, taken in zip(self._unanswered, reversed(barred), strict=True):
            if taken is not None:
                self._streams.rotate()
                free = [own for own in self._streams if own not in taken and not own.finished]
                sent.stream = min(free, key=lambda own: own.in_flight) if free else self._open()
                sent.stream.send(sent.request)
        assert self._unanswered[0].stream
        return self._unanswered[0].stream

    def _receive(self) -> pb.ResultBatch:
        results = persistently(lambda: self._read(self._dispatch, _Stream.receive), self._on_loss)
        self._unanswered.popleft()
        return results

    def _read(self, choose: Callable[[], _Stream], read: Callable[[_Stream], Answer]) -> Answer:
        while True:
            stream = choose()
            try:
                answer = read(stream)
            except grpc.RpcError as error:
                self._drop(stream)
                self._in_full = True
                if error.code() != grpc.StatusCode.NOT_FOUND:
                    raise
            else:
                self._in_full &= bool(self.digest)
                self.digest = stream.wait_until_ready().network_digest
                return answer

    def _drop(self, lost: _Stream) -> None:
        """Drop a stream, and the others to its replica."""
        replica = lost.ready and lost.ready.replica
        for stream in [
            s for s in self._streams if s is lost or (s.ready and s.ready.replica == replica)
        ]:
            stream.close(abandon=True)
            self._streams.remove(stream)
            for sent in self._unanswered:
                sent.stream = None if sent.stream is stream else sent.stream

    def _survey(self) -> None:
        """Open streams until they keep reaching replicas that have enough."""
        self.ready()
        repeats = 0
        while repeats < 2 + len(self._streams) // 4 and len(self._streams) < MOST_STREAMS:
            try:
                replica = self._read(self._open, _Stream.wait_until_ready).replica
            except grpc.RpcError:
                break
            if (
                sum(bool(s.ready and s.ready.replica == replica) for s in self._streams)
                > STREAMS_PER_REPLICA
            ):
                self._streams.pop().close(abandon=False)
                repeats += 1
        # Not before now: the stream after a NOT_FOUND goes to another replica than the one that asked.
        self._in_full, self._survey_due = False, time.monotonic() + SURVEY_SECONDS

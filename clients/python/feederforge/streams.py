"""Sends batches to the evaluator over a few streams, so that transport overlaps with compute."""

import contextlib
import queue
import time
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any, Self

import grpc

from feederforge.v1 import evaluator_pb2 as pb
from feederforge.v1.evaluator_pb2_grpc import EvaluatorServiceStub
from feederforge.v1.network_pb2 import Network

IN_FLIGHT_PER_STREAM = 2
RETRY_PAUSES = (0.0, 0.1, 0.4, 1.5)  # seconds before each new try, when a replica has gone
_GONE = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED)


class _Stream:
    def __init__(self, stub: EvaluatorServiceStub, first: pb.EvaluateRequest) -> None:
        self._requests: queue.SimpleQueue[pb.EvaluateRequest | None] = queue.SimpleQueue()
        self._requests.put(first)
        self._call: Any = stub.Evaluate(iter(self._requests.get, None))
        self.ready: pb.Ready | None = None

    def send(self, request: pb.EvaluateRequest) -> None:
        self._requests.put(request)

    def finish(self) -> None:
        """No more batches will come."""
        self._requests.put(None)

    def wait_until_ready(self) -> pb.Ready:
        if self.ready is None:
            self.ready = next(self._call).ready
        return self.ready

    def receive(self) -> pb.ResultBatch:
        self.wait_until_ready()
        return next(self._call).results

    def close(self, abandon: bool) -> None:
        self.finish()
        if abandon:
            self._call.cancel()
        with contextlib.suppress(grpc.RpcError):
            deque(self._call, 0)


class EvaluatorStreams:
    """Streams with one setup. They open when needed, and again if their replica goes away."""

    def __init__(
        self,
        channel: grpc.Channel,
        network: Network,
        setup: pb.EvaluateSetup,
        width: int,
        digest: str = "",
    ) -> None:
        """`digest` is what an evaluator has called this network before, if one has."""
        self._stub, self._setup = EvaluatorServiceStub(channel), setup
        self._network, self.digest = network, digest
        self._streams: list[_Stream | None] = [None] * width
        self._unanswered: deque[tuple[int, pb.EvaluateRequest]] = deque()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        for stream in filter(None, self._streams):
            stream.close(abandon=bool(error or self._unanswered))

    def ready(self) -> pb.Ready:
        """The evaluator's answer to the setup."""
        return self._persist(0, _Stream.wait_until_ready)

    def run(
        self, batches: Iterable[pb.CandidateBatch], last: bool = False
    ) -> Iterator[pb.ResultBatch]:
        """Each batch's results, in order. Read them all before the next run, if there is one."""
        width = len(self._streams)
        for number, batch in enumerate(batches):
            if number == 1:
                self.ready()  # so that further streams can name the network by its digest
            request = pb.EvaluateRequest(batch=batch)
            self._stream(number % width).send(request)
            self._unanswered.append((number % width, request))
            if len(self._unanswered) == width * IN_FLIGHT_PER_STREAM:
                yield self._receive()
        for stream in filter(None, self._streams if last else ()):
            stream.finish()  # saves a round trip at the end
        while self._unanswered:
            yield self._receive()

    def _receive(self) -> pb.ResultBatch:
        results = self._persist(self._unanswered[0][0], _Stream.receive)
        self._unanswered.popleft()
        return results

    def _stream(self, slot: int, in_full: bool = False) -> _Stream:
        stream = self._streams[slot]
        if stream is None:
            first = pb.EvaluateRequest(setup=self._setup)
            if self.digest and not in_full:
                first.setup.network_digest = self.digest
            else:
                first.setup.network.CopyFrom(self._network)
            stream = self._streams[slot] = _Stream(self._stub, first)
            for own, request in self._unanswered:
                if own == slot:
                    stream.send(request)
        return stream

    def _persist(self, slot: int, read: Any) -> Any:
        pauses, in_full = list(RETRY_PAUSES), False
        while True:
            stream = self._stream(slot, in_full)
            try:
                answer = read(stream)
            except grpc.RpcError as error:
                stream.close(abandon=True)
                self._streams[slot] = None
                if error.code() in _GONE and pauses:
                    time.sleep(pauses.pop(0))
                elif error.code() != grpc.StatusCode.NOT_FOUND or in_full:
                    raise
                in_full = True
            else:
                self.digest = stream.wait_until_ready().network_digest
                return answer

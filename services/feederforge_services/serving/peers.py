"""A solver's way to the other services' replicas."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import grpc

from feederforge.transport import cancellation, channels
from feederforge.transport.streams import EvaluatorStreams, persistently
from feederforge.v1 import files_pb2
from feederforge.v1.evaluator_pb2 import (
    EvaluateSetup,
    RunFlowRequest,
    RunFlowResponse,
    RunShortCircuitRequest,
    RunShortCircuitResponse,
)
from feederforge.v1.evaluator_pb2_grpc import EvaluatorServiceStub
from feederforge.v1.files_pb2_grpc import FileServiceStub
from feederforge.v1.network_pb2 import Bus, Network, Source
from feederforge.v1.reconfiguration_pb2 import RestoreRequest, RestoreResult, RestoreUnaryRequest
from feederforge.v1.reconfiguration_pb2_grpc import ReconfigurationServiceStub
from feederforge_services.base import clock
from feederforge_services.base.errors import DeadlineError, InputError
from feederforge_services.serving import metrics
from feederforge_services.serving.server import Host
from feederforge_services.serving.status_codes import TOO_LITTLE_TIME, status_of

BUSY_PAUSES = (0.05, 0.2, *[0.5] * 240)  # seconds, while the reconfiguration service is full


class Peers:
    """Calls to other services. Each ends with the call that it is made for.

    gRPC balances a channel round-robin over every address that its target resolves to.
    """

    def __init__(self, host: Host) -> None:
        settings = host.settings
        self._channel = host.channel_to(settings.evaluator)
        self._replicated = bool(settings.evaluator) and not channels.is_one_server(
            settings.evaluator
        )
        self.evaluator_is_here = not settings.evaluator  # in this process
        self._evaluator = EvaluatorServiceStub(self._channel)
        self._files = FileServiceStub(self._channel)
        self._evaluator_has_compiled = False

        reconfiguration = None
        self._reconfiguration = None
        if settings.reconfiguration or settings.runs("reconfiguration"):
            reconfiguration = host.channel_to(settings.reconfiguration)
            self._reconfiguration = ReconfigurationServiceStub(reconfiguration)

        file_server = self._channel if settings.evaluator else reconfiguration
        if file_server and not settings.runs("evaluator"):
            _relay_file_calls(host, FileServiceStub(file_server))

    def wait_for_evaluator(self) -> None:
        """Wait until the evaluator has compiled its engine. An embedded one does so on first use."""
        if self._evaluator_has_compiled:
            return
        one_bus = Network(buses=[Bus(id="1", nominal_kv=1)], sources=[Source(bus="1")])
        with self.streams(one_bus, EvaluateSetup()) as streams:
            streams.ready()
        self._evaluator_has_compiled = True

    def streams(self, network: Network, setup: EvaluateSetup, digest: str = "") -> EvaluatorStreams:
        """Return streams to the evaluator. Solvers use them through an `EvaluatorClient`."""
        return EvaluatorStreams(
            self._channel,
            network,
            setup,
            digest,
            replicated=self._replicated,
            on_loss=metrics.REPLICA_LOSSES.inc,
        )

    def run_flow(self, request: RunFlowRequest) -> RunFlowResponse:
        return _call(self._evaluator.RunFlow, request)

    def run_short_circuit(self, request: RunShortCircuitRequest) -> RunShortCircuitResponse:
        return _call(self._evaluator.RunShortCircuit, request)

    def restore(self, request: RestoreRequest) -> RestoreResult:
        """Have the reconfiguration service solve a restoration.

        Raise DeadlineError if it runs out of time, or refuses the request for lack of it.
        """
        try:
            return self._restore_when_free(request)
        except grpc.RpcError as error:
            status = status_of(error)
            if status.code == grpc.StatusCode.DEADLINE_EXCEEDED or status.reason == TOO_LITTLE_TIME:
                raise DeadlineError from error
            raise

    def _restore_when_free(self, request: RestoreRequest) -> RestoreResult:
        if self._reconfiguration is None:
            raise InputError(
                "`outages`: this server was started with neither an evaluator nor a reconfiguration "
                "service, so it cannot take a network."
            )
        method, wrapped = self._reconfiguration.RestoreUnary, RestoreUnaryRequest(request=request)
        for pause in BUSY_PAUSES:
            try:
                return _call(method, wrapped).result
            except grpc.RpcError as error:
                if not status_of(error).is_busy:
                    raise
            clock.current().sleep(pause)
        return _call(method, wrapped).result

    def line_types(self) -> Sequence[files_pb2.LineType]:
        return _call(self._files.ListLineTypes, files_pb2.ListLineTypesRequest()).types

    def replace_lines(self, request: files_pb2.ReplaceLinesRequest) -> Network:
        return _call(self._files.ReplaceLines, request).network


def _call(method: Any, request: Any) -> Any:
    """Make a unary call with the current call's deadline, again if its replica goes away."""

    def attempt() -> Any:
        clock.checkpoint()
        seconds = clock.current().seconds_left()
        call = method.future(request, timeout=seconds if math.isfinite(seconds) else None)
        return cancellation.watched(call).result()

    return persistently(attempt, metrics.REPLICA_LOSSES.inc)


def _relay_file_calls(host: Host, onward: FileServiceStub) -> None:
    """Serve the file calls by passing them on, so that a client needs only a solver's address."""

    def relay(method: Any) -> Callable[[Any, grpc.ServicerContext], Any]:
        return lambda request, _: _call(method, request)

    names = files_pb2.DESCRIPTOR.services_by_name["FileService"].methods_by_name
    host.add(files_pb2, **{name: relay(getattr(onward, name)) for name in names})

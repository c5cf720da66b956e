"""A solver's way to the other services' replicas."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import grpc

from feederforge.transport import cancellation, channels
from feederforge.transport.streams import EvaluatorStreams, persistently
from feederforge.v1 import files_pb2
from feederforge.v1.evaluator_pb2 import EvaluateSetup, RunFlowRequest, RunFlowResponse
from feederforge.v1.evaluator_pb2_grpc import EvaluatorServiceStub
from feederforge.v1.files_pb2_grpc import FileServiceStub
from feederforge.v1.network_pb2 import Network
from feederforge.v1.reconfiguration_pb2 import RestoreRequest, RestoreResult, RestoreUnaryRequest
from feederforge.v1.reconfiguration_pb2_grpc import ReconfigurationServiceStub
from feederforge_services.base.errors import InputError
from feederforge_services.serving import metrics
from feederforge_services.serving.server import Host

BUSY_PAUSES = (0.05, 0.2, *[0.5] * 240)  # seconds, while the reconfiguration service is full


class Peers:
    """gRPC balances each channel round-robin over every address that its target resolves to."""

    def __init__(self, host: Host) -> None:
        settings = host.settings
        self._channel = host.channel_to(settings.evaluator)
        self._replicated = bool(settings.evaluator) and not channels.is_one_server(
            settings.evaluator
        )
        self._stub, self._files = (
            EvaluatorServiceStub(self._channel),
            FileServiceStub(self._channel),
        )
        self._reconfiguration = None
        if settings.reconfiguration or settings.runs("reconfiguration"):
            self._reconfiguration = ReconfigurationServiceStub(
                host.channel_to(settings.reconfiguration)
            )
        if not settings.runs("evaluator") and (settings.evaluator or settings.reconfiguration):
            onward = (
                self._channel if settings.evaluator else host.channel_to(settings.reconfiguration)
            )
            names = files_pb2.DESCRIPTOR.services_by_name["FileService"].methods_by_name
            host.add(
                files_pb2,
                **{name: _relay(getattr(FileServiceStub(onward), name)) for name in names},
            )

    def streams(self, network: Network, setup: EvaluateSetup, digest: str = "") -> EvaluatorStreams:
        return EvaluatorStreams(
            self._channel,
            network,
            setup,
            digest,
            replicated=self._replicated,
            on_loss=metrics.REPLICA_LOSSES.inc,
        )

    def run_flow(self, request: RunFlowRequest) -> RunFlowResponse:
        return _call(self._stub.RunFlow, request)

    def restore(self, request: RestoreRequest) -> RestoreResult:
        if self._reconfiguration is None:
            raise InputError(
                "outages: this server was started without --evaluator or --reconfiguration."
            )
        method, wrapped = self._reconfiguration.RestoreUnary, RestoreUnaryRequest(request=request)
        for pause in BUSY_PAUSES:
            try:
                return _call(method, wrapped).result
            except grpc.RpcError as error:
                if error.code() != grpc.StatusCode.RESOURCE_EXHAUSTED or "larger than" in str(
                    error.details()
                ):
                    raise
                time.sleep(pause)
        return _call(method, wrapped).result

    def line_types(self) -> Sequence[files_pb2.LineType]:
        return _call(self._files.ListLineTypes, files_pb2.ListLineTypesRequest()).types

    def replace_lines(self, request: files_pb2.ReplaceLinesRequest) -> Network:
        return _call(self._files.ReplaceLines, request).network


def _call(method: Any, request: Any) -> Any:
    return persistently(
        lambda: cancellation.watched(method.future(request)).result(), metrics.REPLICA_LOSSES.inc
    )


def _relay(method: Any) -> Callable[[Any, grpc.ServicerContext], Any]:
    def relay(request: Any, context: grpc.ServicerContext) -> Any:
        own = cancellation.Cancellation()
        context.add_callback(own.cancel)
        with own.covering():
            return _call(method, request)

    return relay

"""A solver's way to the evaluator replicas."""

from collections.abc import Callable
from typing import Any

import grpc

from feederforge import wire
from feederforge.streams import EvaluatorStreams
from feederforge.v1 import files_pb2, files_pb2_grpc
from feederforge.v1.evaluator_pb2 import EvaluateSetup, RunFlowRequest, RunFlowResponse
from feederforge.v1.evaluator_pb2_grpc import EvaluatorServiceStub
from feederforge.v1.network_pb2 import Network
from feederforge_services.runtime.server import Host


class EvaluatorPool:
    """One channel, balanced round-robin by gRPC over every address that its target resolves to."""

    def __init__(self, host: Host) -> None:
        self._channel = wire.open_channel(host.settings.evaluator or host.address)
        self._stub = EvaluatorServiceStub(self._channel)
        self._width = host.settings.evaluator_streams
        if not host.settings.runs("evaluator"):
            files_pb2_grpc.add_FileServiceServicer_to_server(_FileRelay(self._channel), host.server)
            host.announce(files_pb2)

    def streams(self, network: Network, setup: EvaluateSetup, digest: str = "") -> EvaluatorStreams:
        return EvaluatorStreams(self._channel, network, setup, self._width, digest)

    def run_flow(self, request: RunFlowRequest) -> RunFlowResponse:
        return self._stub.RunFlow(request)


class _FileRelay(files_pb2_grpc.FileServiceServicer):
    def __init__(self, channel: grpc.Channel) -> None:
        self._stub = files_pb2_grpc.FileServiceStub(channel)

    def ImportNetwork(self, request: Any, context: grpc.ServicerContext) -> Any:
        return _relay(self._stub.ImportNetwork.future, request, context)

    def ImportProfiles(self, request: Any, context: grpc.ServicerContext) -> Any:
        return _relay(self._stub.ImportProfiles.future, request, context)

    def ExportNetwork(self, request: Any, context: grpc.ServicerContext) -> Any:
        return _relay(self._stub.ExportNetwork.future, request, context)


def _relay(start: Callable[[Any], Any], request: Any, context: grpc.ServicerContext) -> Any:
    call = start(request)
    context.add_callback(call.cancel)
    return call.result()

"""The reconfiguration service's gRPC face."""

from collections.abc import Callable, Iterator
from typing import Any

import grpc

from feederforge.v1 import reconfiguration_pb2 as pb
from feederforge.v1 import reconfiguration_pb2_grpc
from feederforge_services.reconfiguration.methods import trees
from feederforge_services.reconfiguration.reconfigure import reconfigure
from feederforge_services.reconfiguration.restore import restore
from feederforge_services.runtime import solve
from feederforge_services.runtime.pool import EvaluatorPool
from feederforge_services.runtime.server import Host
from feederforge_services.runtime.stop import Run


def mount(host: Host, pool: EvaluatorPool) -> None:
    reconfiguration_pb2_grpc.add_ReconfigurationServiceServicer_to_server(
        Reconfiguration(host, pool), host.server
    )
    host.announce(pb)
    host.before_ready(trees.compile_all)


class Reconfiguration(reconfiguration_pb2_grpc.ReconfigurationServiceServicer):
    def __init__(self, host: Host, pool: EvaluatorPool) -> None:
        self._host, self._pool = host, pool

    def Reconfigure(
        self, request: pb.ReconfigureRequest, context: grpc.ServicerContext
    ) -> Iterator[pb.ReconfigureResponse]:
        return self._stream(reconfigure, request, context, pb.ReconfigureResponse)

    def Restore(
        self, request: pb.RestoreRequest, context: grpc.ServicerContext
    ) -> Iterator[pb.RestoreResponse]:
        return self._stream(restore, request, context, pb.RestoreResponse)

    def _stream(
        self, job: Callable[..., Any], request: Any, context: grpc.ServicerContext, wrap: Any
    ) -> Iterator[Any]:
        def work(run: Run, emit: Callable[[Any], None]) -> Any:
            return wrap(
                result=job(request, self._pool, run, lambda state: emit(wrap(incumbent=state)))
            )

        return solve.stream(self._host, context, request.options, work, wrap)

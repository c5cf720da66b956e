"""What every call passes through: its token, clock, validation, status, metrics and a log line."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import grpc
from google.protobuf.message import DecodeError
from grpc import StatusCode

from feederforge_services.base.clock import Clock
from feederforge_services.base.errors import CancelledError, InputError
from feederforge_services.serving import metrics, status_codes
from feederforge_services.serving.logs import log
from feederforge_services.serving.security import Security
from feederforge_services.serving.status_codes import Status
from feederforge_services.serving.tracing import Tracing
from feederforge_services.serving.validation import validate

NO_DEADLINE_SECONDS = 1e9  # gRPC reports a call without a deadline as having far more than this


class CallInterceptor(grpc.ServerInterceptor):
    """Wraps the handler of each of the contract's calls. Health needs no token."""

    def __init__(self, security: Security, tracing: Tracing) -> None:
        self._security = security
        self._tracing = tracing

    def intercept_service(self, continuation: Callable[[Any], Any], details: Any) -> Any:
        handler = continuation(details)
        if handler is None or details.method.startswith("/grpc.health."):
            return handler
        method = details.method.rpartition("/")[2]
        metadata = details.invocation_metadata or ()
        if not self._security.admits(metadata):
            return _refusing(method)
        if not details.method.startswith("/feederforge."):
            return handler
        return self._wrapped(handler, method, metadata)

    def _wrapped(self, handler: Any, method: str, metadata: Any) -> Any:
        request_kind = "stream" if handler.request_streaming else "unary"
        response_kind = "stream" if handler.response_streaming else "unary"
        kind = f"{request_kind}_{response_kind}"

        def parsed(content: bytes) -> Any:
            try:
                request = handler.request_deserializer(content)
            except DecodeError:
                raise InputError(f"The request is not a message for {method}.") from None
            validate(request)
            return request

        def call(request: Any, context: grpc.ServicerContext) -> Any:
            checked = map(parsed, request) if handler.request_streaming else parsed(request)
            return getattr(handler, kind)(checked, context)

        def unary(request: Any, context: grpc.ServicerContext) -> Any:
            with _serving(method, context), self._tracing.span(method, metadata):
                return call(request, context)

        def streaming(request: Any, context: grpc.ServicerContext) -> Iterator[Any]:
            with _serving(method, context), self._tracing.span(method, metadata):
                yield from call(request, context)

        behaviour = streaming if handler.response_streaming else unary
        return handler._replace(request_deserializer=None, **{kind: behaviour})


def _refusing(method: str) -> Any:
    """Return a handler that refuses a call without even reading its request."""

    def refuse(_: Any, context: grpc.ServicerContext) -> None:
        with _serving(method, context):
            raise status_codes.WrongTokenError

    return grpc.stream_unary_rpc_method_handler(refuse)


@contextmanager
def _serving(method: str, context: grpc.ServicerContext) -> Iterator[None]:
    """Run a call on its own clock, record how it ends, and give an exception its status."""
    began = time.monotonic()
    status = Status(StatusCode.CANCELLED)  # as for a stream that gRPC abandons
    fault = None
    try:
        with _clock_of(context).running():
            yield
        status = Status(StatusCode.OK)
    except Exception as error:
        caller_left = isinstance(error, grpc.RpcError) and not context.is_active()
        status = status_codes.status_of(CancelledError() if caller_left else error)
        fault = error if status.code == StatusCode.INTERNAL else None
    finally:
        _record(method, status, fault, time.monotonic() - began)
    if status.code != StatusCode.OK:
        status_codes.abort(context, status)


def _clock_of(context: grpc.ServicerContext) -> Clock:
    seconds = context.time_remaining()
    clock = Clock(math.inf if seconds is None or seconds > NO_DEADLINE_SECONDS else seconds)
    if not context.add_callback(clock.cancellation.cancel):
        raise CancelledError
    return clock


def _record(method: str, status: Status, fault: Exception | None, seconds: float) -> None:
    code = status.code.name
    metrics.RPCS.labels(method, code).inc()
    metrics.RPC_SECONDS.labels(method).observe(seconds)
    level = logging.ERROR if fault else logging.INFO
    log(
        "call",
        level,
        fault,
        method=method,
        code=code,
        seconds=round(seconds, 4),
        details=status.details,
    )

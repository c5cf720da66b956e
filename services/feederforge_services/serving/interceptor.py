"""What every call passes through: its token, validation, status codes, metrics and a log line."""

import logging
import time
from bisect import bisect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from itertools import accumulate
from typing import Any

import grpc
from google.protobuf.message import DecodeError
from google.rpc import status_pb2
from google.rpc.error_details_pb2 import RetryInfo
from grpc import StatusCode

from feederforge.errors import RETRY_HINT
from feederforge_services.base.errors import (
    BusyError,
    CancelledError,
    InputError,
    UnknownDigestError,
)
from feederforge_services.serving import metrics
from feederforge_services.serving.logs import log
from feederforge_services.serving.security import Security
from feederforge_services.serving.tracing import Tracing
from feederforge_services.serving.validation import validate

RETRY_MILLISECONDS = 1000
LONGEST_DETAILS = 6000  # they travel percent-encoded in metadata, which clients limit to 8 KiB


class _StrangerError(Exception):
    pass


def _status(error: Exception, context: grpc.ServicerContext) -> tuple[StatusCode, str]:
    if isinstance(error, InputError):
        return StatusCode.INVALID_ARGUMENT, str(error)
    if isinstance(error, _StrangerError):
        return StatusCode.UNAUTHENTICATED, "The bearer token is missing or wrong."
    if isinstance(error, BusyError):
        return StatusCode.RESOURCE_EXHAUSTED, str(error)
    if isinstance(error, OverflowError):
        return (
            StatusCode.INVALID_ARGUMENT,
            "The request's figures are too large, or too far apart, to compute with.",
        )
    if isinstance(error, UnknownDigestError):
        return StatusCode.NOT_FOUND, str(error)
    if isinstance(error, CancelledError) or not context.is_active():
        return StatusCode.CANCELLED, "The call was cancelled."
    if isinstance(error, grpc.Call):  # from the evaluator
        if error.code() in (StatusCode.UNAVAILABLE, StatusCode.CANCELLED):
            return (
                StatusCode.UNAVAILABLE,
                f"A service behind this one is unavailable: {error.details()}",
            )
        if error.code() == StatusCode.UNAUTHENTICATED:
            return StatusCode.UNAVAILABLE, "A service behind this one refuses its token."
        return error.code(), error.details() or ""
    return (
        StatusCode.INTERNAL,
        f"An internal error ({type(error).__name__}). The server's log has it.",
    )


@contextmanager
def _observed(method: str, context: grpc.ServicerContext) -> Iterator[None]:
    began, code, details, fault = time.monotonic(), StatusCode.CANCELLED, "", None
    try:
        yield
        code = StatusCode.OK
    except Exception as error:
        code, details = _status(error, context)
        fault = error if code == StatusCode.INTERNAL else None
    finally:
        seconds = time.monotonic() - began
        metrics.RPCS.labels(method, code.name).inc()
        metrics.RPC_SECONDS.labels(method).observe(seconds)
        level = logging.ERROR if fault else logging.INFO
        log(
            "call",
            level,
            fault,
            method=method,
            code=code.name,
            seconds=round(seconds, 4),
            details=details,
        )
    if code == StatusCode.RESOURCE_EXHAUSTED:
        status = status_pb2.Status(code=code.value[0], message=details)
        status.details.add().Pack(RetryInfo(retry_delay=timedelta(milliseconds=RETRY_MILLISECONDS)))
        context.set_trailing_metadata(
            (
                ("grpc-status-details-bin", status.SerializeToString()),
                (RETRY_HINT, str(RETRY_MILLISECONDS)),
            )
        )
    if code != StatusCode.OK:
        context.abort(code, _shortened(details))


def _shortened(details: str) -> str:
    sizes = accumulate(
        1 if " " <= c <= "~" else 3 * len(c.encode(errors="replace")) for c in details
    )
    return details[: bisect(list(sizes), LONGEST_DETAILS)]


class CallInterceptor(grpc.ServerInterceptor):
    def __init__(self, security: Security, tracing: Tracing) -> None:
        self._security, self._tracing = security, tracing

    def intercept_service(self, continuation: Callable[[Any], Any], details: Any) -> Any:
        handler = continuation(details)
        if handler is None or details.method.startswith("/grpc.health."):
            return handler
        method, metadata = details.method.rpartition("/")[2], details.invocation_metadata or ()
        if not self._security.admits(metadata):

            def refuse(_: Any, context: grpc.ServicerContext) -> None:
                with _observed(method, context):
                    raise _StrangerError

            return grpc.stream_unary_rpc_method_handler(refuse)  # so that no request is even read
        if not details.method.startswith("/feederforge."):
            return handler
        kind = "_".join(
            "stream" if streams else "unary"
            for streams in (handler.request_streaming, handler.response_streaming)
        )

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
            with _observed(method, context), self._tracing.span(method, metadata):
                return call(request, context)

        def stream(request: Any, context: grpc.ServicerContext) -> Iterator[Any]:
            with _observed(method, context), self._tracing.span(method, metadata):
                yield from call(request, context)

        behaviour = {kind: stream if handler.response_streaming else unary}
        return handler._replace(request_deserializer=None, **behaviour)

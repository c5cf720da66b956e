"""What every call passes through: validation, status codes, metrics and a log line."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import grpc
from grpc import StatusCode

from feederforge_services.runtime import metrics
from feederforge_services.runtime.errors import CancelledError, InputError, UnknownDigestError
from feederforge_services.runtime.logs import log
from feederforge_services.runtime.validation import validate

LONGEST_DETAILS = 1500  # characters; they travel in metadata, which clients limit to 8 KiB


def _status(error: Exception, context: grpc.ServicerContext) -> tuple[StatusCode, str]:
    if isinstance(error, InputError):
        return StatusCode.INVALID_ARGUMENT, str(error)
    if isinstance(error, UnknownDigestError):
        return StatusCode.NOT_FOUND, str(error)
    if isinstance(error, CancelledError) or not context.is_active():
        return StatusCode.CANCELLED, "The call was cancelled."
    if isinstance(error, grpc.Call):  # from the evaluator
        if error.code() in (StatusCode.UNAVAILABLE, StatusCode.CANCELLED):
            return StatusCode.UNAVAILABLE, f"The evaluator is unavailable: {error.details()}"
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
    if code != StatusCode.OK:
        context.abort(code, details[:LONGEST_DETAILS])


def _validated(request: Any) -> Any:
    validate(request)
    return request


class Guard(grpc.ServerInterceptor):
    def intercept_service(self, continuation: Callable[[Any], Any], details: Any) -> Any:
        handler = continuation(details)
        if handler is None or not details.method.startswith("/feederforge."):
            return handler
        method = details.method.rpartition("/")[2]
        kind = "_".join(
            "stream" if streams else "unary"
            for streams in (handler.request_streaming, handler.response_streaming)
        )

        def call(request: Any, context: grpc.ServicerContext) -> Any:
            checked = map(_validated, request) if handler.request_streaming else _validated(request)
            return getattr(handler, kind)(checked, context)

        def unary(request: Any, context: grpc.ServicerContext) -> Any:
            with _observed(method, context):
                return call(request, context)

        def stream(request: Any, context: grpc.ServicerContext) -> Iterator[Any]:
            with _observed(method, context):
                yield from call(request, context)

        return handler._replace(**{kind: stream if handler.response_streaming else unary})

"""Turns an exception into the gRPC status with which its call ends."""

from datetime import timedelta
from typing import NoReturn

import grpc
from google.rpc import status_pb2
from google.rpc.error_details_pb2 import RetryInfo
from grpc import StatusCode

from feederforge.transport.channels import RETRY_HINT
from feederforge_services.base.errors import (
    BusyError,
    CancelledError,
    DeadlineError,
    InputError,
    UnknownDigestError,
)

RETRY_MILLISECONDS = 1000
LONGEST_DETAILS = 6000  # they travel percent-encoded in metadata, which clients limit to 8 KiB


class WrongTokenError(Exception):
    """The caller's bearer token is missing or wrong."""


def status_of(error: Exception) -> tuple[StatusCode, str]:
    """Return the code and the message. Whatever is not known to be the caller's fault is ours."""
    if isinstance(error, InputError):
        return StatusCode.INVALID_ARGUMENT, str(error)
    if isinstance(error, WrongTokenError):
        return StatusCode.UNAUTHENTICATED, "The bearer token is missing or wrong."
    if isinstance(error, BusyError):
        return StatusCode.RESOURCE_EXHAUSTED, str(error)
    if isinstance(error, UnknownDigestError):
        return StatusCode.NOT_FOUND, str(error)
    if isinstance(error, DeadlineError):
        return StatusCode.DEADLINE_EXCEEDED, "The deadline passed."
    if isinstance(error, CancelledError | grpc.FutureCancelledError):
        return StatusCode.CANCELLED, "The call was cancelled."
    if isinstance(error, grpc.Call):
        return _status_from_peer(error)
    return (
        StatusCode.INTERNAL,
        f"An internal error ({type(error).__name__}). The server's log has it.",
    )


def _status_from_peer(call: grpc.Call) -> tuple[StatusCode, str]:
    if call.code() in (StatusCode.UNAVAILABLE, StatusCode.CANCELLED):
        return StatusCode.UNAVAILABLE, f"A service behind this one is unavailable: {call.details()}"
    if call.code() == StatusCode.UNAUTHENTICATED:
        return StatusCode.UNAVAILABLE, "A service behind this one refuses its token."
    return call.code(), call.details() or ""


def abort(context: grpc.ServicerContext, code: StatusCode, details: str) -> NoReturn:
    """End a call with an error. A busy server says when to try again."""
    if code == StatusCode.RESOURCE_EXHAUSTED:
        status = status_pb2.Status(code=code.value[0], message=details)
        status.details.add().Pack(RetryInfo(retry_delay=timedelta(milliseconds=RETRY_MILLISECONDS)))
        context.set_trailing_metadata(
            (
                ("grpc-status-details-bin", status.SerializeToString()),
                (RETRY_HINT, str(RETRY_MILLISECONDS)),
            )
        )
    context.abort(code, _shortened(details))


def _shortened(details: str) -> str:
    """Cut a message to what fits once it is percent-encoded."""
    encoded_bytes = 0
    for position, character in enumerate(details):
        is_plain = " " <= character <= "~" and character != "%"
        encoded_bytes += 1 if is_plain else 3 * len(character.encode(errors="replace"))
        if encoded_bytes > LONGEST_DETAILS:
            return details[:position]
    return details

"""Turns an exception into the gRPC status with which its call ends, and reads a peer's status."""

from datetime import timedelta
from typing import NamedTuple, NoReturn

import grpc
from google.rpc import status_pb2
from google.rpc.error_details_pb2 import ErrorInfo, RetryInfo
from grpc import StatusCode

from feederforge.transport.channels import RETRY_HINT, TOO_LARGE
from feederforge_services.base.errors import (
    BatchError,
    BusyError,
    CancelledError,
    DeadlineError,
    InputError,
    TooLittleTimeError,
    UnknownDigestError,
)

RETRY_MILLISECONDS = 1000
LONGEST_DETAILS = 6000  # they travel percent-encoded in metadata, which clients limit to 8 KiB
RICH_STATUS = "grpc-status-details-bin"  # the trailer that holds a google.rpc.Status

# The reasons that an ErrorInfo gives for some refusals, so that no program has to read their text.
TOO_LITTLE_TIME = "TOO_LITTLE_TIME"
BAD_BATCH = "BAD_BATCH"
REASON_DOMAIN = "feederforge"


class WrongTokenError(Exception):
    """The caller's bearer token is missing or wrong."""


class Status(NamedTuple):
    """How a call ends."""

    code: StatusCode
    details: str = ""
    reason: str = ""

    @property
    def is_busy(self) -> bool:
        """Whether the same call may succeed later."""
        return self.code == StatusCode.RESOURCE_EXHAUSTED and TOO_LARGE not in self.details


def status_of(error: Exception) -> Status:
    """Return an exception's status. Whatever is not known to be the caller's fault is ours."""
    if isinstance(error, TooLittleTimeError):
        return Status(StatusCode.INVALID_ARGUMENT, str(error), TOO_LITTLE_TIME)
    if isinstance(error, BatchError):
        return Status(StatusCode.INVALID_ARGUMENT, str(error), BAD_BATCH)
    if isinstance(error, InputError):
        return Status(StatusCode.INVALID_ARGUMENT, str(error))
    if isinstance(error, WrongTokenError):
        return Status(StatusCode.UNAUTHENTICATED, "The bearer token is missing or wrong.")
    if isinstance(error, BusyError):
        return Status(StatusCode.RESOURCE_EXHAUSTED, str(error))
    if isinstance(error, UnknownDigestError):
        return Status(StatusCode.NOT_FOUND, str(error))
    if isinstance(error, DeadlineError):
        return Status(StatusCode.DEADLINE_EXCEEDED, "The deadline passed.")
    if isinstance(error, CancelledError | grpc.FutureCancelledError):
        return Status(StatusCode.CANCELLED, "The call was cancelled.")
    if isinstance(error, grpc.Call):
        return _status_from_peer(error)
    message = f"An internal error ({type(error).__name__}). The server's log has it."
    return Status(StatusCode.INTERNAL, message)


def _status_from_peer(call: grpc.Call) -> Status:
    if call.code() in (StatusCode.UNAVAILABLE, StatusCode.CANCELLED):
        message = f"A service behind this one is unavailable: {call.details()}"
        return Status(StatusCode.UNAVAILABLE, message)
    if call.code() == StatusCode.UNAUTHENTICATED:
        return Status(StatusCode.UNAVAILABLE, "A service behind this one refuses its token.")
    return Status(call.code(), call.details() or "", _reason_of(call))


def _reason_of(call: grpc.Call) -> str:
    info = ErrorInfo()
    for key, value in call.trailing_metadata() or ():
        if key == RICH_STATUS:
            for detail in status_pb2.Status.FromString(value).details:
                detail.Unpack(info)  # which passes over a detail of another type
    return str(info.reason)


def abort(context: grpc.ServicerContext, status: Status) -> NoReturn:
    """End a call with an error. A busy server says when to try again."""
    # A rich status repeats the message, and both have to fit.
    has_rich_status = status.is_busy or bool(status.reason)
    details = _shortened(status.details, LONGEST_DETAILS // (3 if has_rich_status else 1))
    rich = status_pb2.Status(code=status.code.value[0], message=details)
    if status.is_busy:
        rich.details.add().Pack(RetryInfo(retry_delay=timedelta(milliseconds=RETRY_MILLISECONDS)))
        hint = (RETRY_HINT, str(RETRY_MILLISECONDS))
        context.set_trailing_metadata(((RICH_STATUS, rich.SerializeToString()), hint))
    elif status.reason:
        rich.details.add().Pack(ErrorInfo(reason=status.reason, domain=REASON_DOMAIN))
        context.set_trailing_metadata(((RICH_STATUS, rich.SerializeToString()),))
    context.abort(status.code, details)


def _shortened(details: str, most_bytes: int) -> str:
    """Cut a message to what fits once it is percent-encoded."""
    encoded_bytes = 0
    for position, character in enumerate(details):
        is_plain = " " <= character <= "~" and character != "%"
        encoded_bytes += 1 if is_plain else 3 * len(character.encode(errors="replace"))
        if encoded_bytes > most_bytes:
            return details[:position]
    return details

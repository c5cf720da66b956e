"""What the SDK raises."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

RETRY_HINT = "grpc-retry-pushback-ms"  # the trailer in which a busy server says how long to wait
TOO_LARGE = (
    "larger than max"  # gRPC's own words, which alone tell this refusal from a full server's
)


class FeederforgeError(Exception):
    """A job could not be done. `incumbent` is the last answer that its solve sent, if any."""

    incumbent: Any = None


class InputError(FeederforgeError, ValueError):
    """A file or an argument is wrong. The message has a line for each fault."""


class UnavailableError(FeederforgeError, ConnectionError):
    """The server, or its evaluator, does not answer."""


class AuthenticationError(FeederforgeError, PermissionError):
    """The token is missing or wrong."""


class BusyError(FeederforgeError):
    """The server runs as many solves as it may. Try again after `retry_after` seconds."""

    retry_after = 1.0


class TooLargeError(InputError):
    """A message is larger than the server or the client takes."""


class CancelledError(FeederforgeError):
    """The caller cancelled the call."""


class DeadlineError(FeederforgeError, TimeoutError):
    """The call's timeout passed before its result came."""


@contextmanager
def translated(target: str) -> Iterator[None]:
    """Raise the SDK's exceptions in place of gRPC's, for the calls in the block to this target."""
    import grpc  # not before the embedded services have begun to start

    try:
        yield
    except grpc.FutureCancelledError:
        raise CancelledError("The call was cancelled.") from None
    except grpc.RpcError as error:
        raise _exception_for(error, target) from None


def _exception_for(error: Any, target: str) -> FeederforgeError:
    details = error.details()
    match error.code().name:
        case "INVALID_ARGUMENT":
            return InputError(details)
        case "RESOURCE_EXHAUSTED" if TOO_LARGE in (details or ""):
            return TooLargeError(details)
        case "RESOURCE_EXHAUSTED":
            busy = BusyError(details)
            if milliseconds := dict(error.trailing_metadata() or ()).get(RETRY_HINT):
                busy.retry_after = int(milliseconds) / 1000
            return busy
        case "UNAVAILABLE":
            return UnavailableError(f"No answer from {target}: {details}")
        case "UNAUTHENTICATED":
            return AuthenticationError(f"{target}: {details}")
        case "CANCELLED":
            return CancelledError("The call was cancelled.")
        case "DEADLINE_EXCEEDED":
            return DeadlineError("The timeout passed before the result came.")
        case "UNIMPLEMENTED":
            return FeederforgeError(
                f"The server at {target} does not run the service for this job."
            )
        case code:
            return FeederforgeError(f"{code}: {details}")

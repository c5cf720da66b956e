"""What the SDK raises."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

RETRY_HINT = "grpc-retry-pushback-ms"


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
    import grpc  # not before the embedded services have begun to start

    try:
        yield
    except grpc.FutureCancelledError:
        raise CancelledError("The call was cancelled.") from None
    except grpc.RpcError as error:
        name, details = error.code().name, error.details()
        trailers: Any = error.trailing_metadata() or ()
        hint = dict(trailers).get(RETRY_HINT)
        if name == "RESOURCE_EXHAUSTED" and "larger than max" not in (details or ""):
            busy = BusyError(details)
            busy.retry_after = int(hint or 1000) / 1000
            raise busy from None
        known = {
            "INVALID_ARGUMENT": InputError(details),
            "RESOURCE_EXHAUSTED": TooLargeError(details),
            "UNAVAILABLE": UnavailableError(f"No answer from {target}: {details}"),
            "UNAUTHENTICATED": AuthenticationError(f"{target}: {details}"),
            "CANCELLED": CancelledError("The call was cancelled."),
            "DEADLINE_EXCEEDED": DeadlineError("The timeout passed before the result came."),
            "UNIMPLEMENTED": FeederforgeError(
                f"The server at {target} does not run the service for this job."
            ),
        }
        raise known.get(name, FeederforgeError(f"{name}: {details}")) from None

"""What the SDK raises."""

from collections.abc import Iterator
from contextlib import contextmanager


class FeederforgeError(Exception):
    """A job could not be done."""


class InputError(FeederforgeError, ValueError):
    """A file or an argument is wrong. The message says where, and how to fix it."""


class UnavailableError(FeederforgeError, ConnectionError):
    """The server, or its evaluator, does not answer."""


@contextmanager
def translated(target: str) -> Iterator[None]:
    import grpc  # not before the embedded services have begun to start

    try:
        yield
    except grpc.RpcError as error:
        code, details = error.code(), error.details()
        if code == grpc.StatusCode.INVALID_ARGUMENT:
            raise InputError(details) from None
        if code == grpc.StatusCode.UNAVAILABLE:
            raise UnavailableError(f"No answer from {target}: {details}") from None
        if code == grpc.StatusCode.UNIMPLEMENTED:
            raise FeederforgeError(
                f"The server at {target} does not run the service for this job."
            ) from None
        raise FeederforgeError(f"{code.name}: {details}") from None

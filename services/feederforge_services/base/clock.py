"""The one clock of a call: its deadline, and whether its caller still waits.

The server starts a clock for every call. Any long loop, whether it reads, prepares, searches or
checks, calls `checkpoint()` now and then, so that all work ends with its caller.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from feederforge.transport.cancellation import Cancellation
from feederforge_services.base.errors import CancelledError, DeadlineError


class Clock:
    """The time that a call has left. Without arguments, it has no end."""

    def __init__(self, seconds: float = math.inf) -> None:
        self._deadline = time.monotonic() + seconds
        self.cancellation = Cancellation()

    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    def has_ended(self) -> bool:
        """Return whether nobody waits for an answer any more."""
        return self.cancellation.cancelled or self.seconds_left() <= 0

    def checkpoint(self) -> None:
        """Raise if nobody waits for an answer any more."""
        if self.seconds_left() <= 0:
            raise DeadlineError
        if self.cancellation.cancelled:
            raise CancelledError

    def sleep(self, seconds: float) -> None:
        """Wait, but raise as soon as the call ends."""
        self.cancellation.wait(max(min(seconds, self.seconds_left()), 0))
        self.checkpoint()

    @contextmanager
    def running(self) -> Iterator[None]:
        """Make this the current clock in the block, for the gRPC calls that it makes too."""
        token = _CURRENT.set(self)
        try:
            with self.cancellation.covering():
                yield
        finally:
            _CURRENT.reset(token)


_CURRENT: ContextVar[Clock] = ContextVar("clock")


def current() -> Clock:
    """Return the clock of the call that this thread serves, or else one without an end.

    A new thread gets it through `contextvars.copy_context().run`.
    """
    return _CURRENT.get(None) or Clock()


def checkpoint() -> None:
    """Raise if nobody waits for the current call any more."""
    if clock := _CURRENT.get(None):
        clock.checkpoint()

"""Stops calls that are in flight, from another thread."""

import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Call = TypeVar("Call")

_COVERING: ContextVar[tuple["Cancellation", ...]] = ContextVar("cancellations", default=())


class Cancellation:
    """Pass one to a solve as `cancel`, and call `cancel()` from anywhere."""

    def __init__(self) -> None:
        self._event = threading.Event()
        self._lock = threading.Lock()
        self._calls: weakref.WeakSet[Any] = weakref.WeakSet()

    def cancel(self) -> None:
        """Cancel the calls that this covers, and any that it covers later."""
        with self._lock:
            self._event.set()
            calls = list(self._calls)
        for call in calls:
            call.cancel()

    @property
    def cancelled(self) -> bool:
        return self._event.is_set()

    def wait(self, seconds: float) -> bool:
        """Sleep until this is cancelled or the time has passed. Return whether it is cancelled."""
        return self._event.wait(seconds)

    @contextmanager
    def covering(self) -> Iterator[None]:
        """Cover every call that this thread or task makes in the block."""
        token = _COVERING.set((*_COVERING.get(), self))
        try:
            yield
        finally:
            _COVERING.reset(token)

    def _watch(self, call: Any) -> None:
        with self._lock:
            self._calls.add(call)
        if self.cancelled:
            call.cancel()


def watched(call: Call) -> Call:
    """Tie a call, or anything with a `cancel()`, to the cancellations that cover this context."""
    for cancellation in _COVERING.get():
        cancellation._watch(call)
    return call


def is_cancelled() -> bool:
    """Return whether any cancellation that covers this context is cancelled."""
    return any(cancellation.cancelled for cancellation in _COVERING.get())


def cancelled_within(seconds: float) -> bool:
    """Sleep, but wake at once if this context is cancelled. Return whether it is."""
    return watched(Cancellation()).wait(seconds)

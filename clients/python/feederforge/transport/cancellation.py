"""Stops calls that are in flight, from another thread."""

import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Call = TypeVar("Call")

_CURRENT: ContextVar[tuple["Cancellation", ...]] = ContextVar("cancellations", default=())


class Cancellation:
    """Pass one to a solve as `cancel`, and call `cancel()` from anywhere."""

    def __init__(self) -> None:
        self._event, self._lock = threading.Event(), threading.Lock()
        self._calls: weakref.WeakSet[Any] = weakref.WeakSet()

    def cancel(self) -> None:
        with self._lock:
            self._event.set()
            calls = list(self._calls)
        for call in calls:
            call.cancel()

    @property
    def cancelled(self) -> bool:
        return self._event.is_set()

    def wait(self, seconds: float) -> bool:
        """Sleep, unless cancelled. Return whether it is."""
        return self._event.wait(seconds)

    @contextmanager
    def covering(self) -> Iterator[None]:
        """Cover every call that this thread or task makes in the block."""
        token = _CURRENT.set((*_CURRENT.get(), self))
        try:
            yield
        finally:
            _CURRENT.reset(token)


def watched(call: Call) -> Call:
    """A gRPC call, tied to the cancellations that cover the present context."""
    for own in _CURRENT.get():
        with own._lock:
            own._calls.add(call)
        if own.cancelled:
            call.cancel()  # type: ignore[attr-defined]
    return call


def is_cancelled() -> bool:
    return any(own.cancelled for own in _CURRENT.get())

"""The limit on solves at once."""

import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from feederforge_services.base.errors import BusyError
from feederforge_services.serving import metrics


class SolveSlots:
    """Counts each service's solves apart, so that one never waits for a place that it holds."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._running = Counter[str]()
        self._changed = threading.Condition()

    @contextmanager
    def taken(self, service: str) -> Iterator[None]:
        """Hold a place for the block, or refuse the solve if the service has none."""
        with self._changed:
            if self._running[service] >= self._most:
                raise BusyError(
                    f"The {service} service runs {self._most} solves already. Try again shortly."
                )
            self._running[service] += 1
        try:
            with metrics.ACTIVE_SOLVES.labels(service).track_inprogress():
                yield
        finally:
            with self._changed:
                self._running[service] -= 1
                self._changed.notify_all()

    def wait_until_free(self, seconds: float) -> None:
        """Wait until no solve runs, but no longer than this."""
        with self._changed:
            self._changed.wait_for(lambda: not self._running.total(), seconds)

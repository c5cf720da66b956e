"""When a search has to end, and what it tells the caller meanwhile."""

import math
import threading
import time
from collections.abc import Callable


class StopSearch(Exception):
    """Raised into a method when its budget is spent. What it has reported so far stands."""


class Run:
    """A solve's clock, budget and progress. The search writes to it, and the caller's thread reads."""

    def __init__(
        self,
        time_limit: float = math.inf,
        max_evaluations: float = math.inf,
        interrupted: Callable[[], str] = lambda: "",
    ) -> None:
        self.time_limit, self.max_evaluations = time_limit, max_evaluations
        self._interrupted, self._began = interrupted, time.monotonic()
        self.abandoned = threading.Event()
        self.phase, self.stop_reason, self.evaluations = "starting", "finished", 0
        self.objective: float | None = None
        self.lower_bound: float | None = None

    def start_clock(self) -> None:
        self._began = time.monotonic()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    def raise_bound(self, bound: float) -> None:
        """An infinite bound proves that nothing is feasible."""
        self.lower_bound = max(bound, self.lower_bound or 0.0)

    def reason_to_stop(self) -> str:
        if self.abandoned.is_set():
            return "cancelled"
        return self._interrupted() or ("time_limit" if self.seconds >= self.time_limit else "")

    def check(self) -> None:
        if reason := self.reason_to_stop():
            self.stop(reason)

    def stop(self, reason: str) -> None:
        self.stop_reason = reason
        raise StopSearch

    def spend(self, wanted: int) -> int:
        """Take up to this many evaluations from the budget. Stop if there are none."""
        self.check()
        granted = int(min(wanted, self.max_evaluations - self.evaluations))
        if wanted and granted <= 0:
            self.stop("max_evaluations")
        self.evaluations += granted
        return granted

"""When a search has to end, and what it tells the caller meanwhile."""

import math
import time
from collections.abc import Callable

from feederforge.transport.cancellation import Cancellation

OPTIMAL_GAP = 1e-4
LONGEST_HISTORY = 300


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
        self.cancellation = Cancellation()
        self.phase, self.stop_reason, self.evaluations = "starting", "finished", 0
        self.seconds_to_best = 0.0
        self.history: list[tuple[float, int, float | None, float | None]] = []
        self.objective: float | None = None
        self.lower_bound: float | None = None

    def start_clock(self) -> None:
        self._began = time.monotonic()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    @property
    def timed(self) -> bool:
        return math.isfinite(self.time_limit)

    def seconds_for(self, default: float) -> float:
        """For a step that may take what is left of a time limit, and otherwise the default."""
        return max(self.time_limit - self.seconds, 0) * 0.97 if self.timed else default

    def improve(self, objective: float) -> None:
        """There is a new best answer within limits."""
        self.objective, self.seconds_to_best = objective, self.seconds
        self._note()

    def raise_bound(self, bound: float) -> None:
        """An infinite bound proves that nothing is feasible."""
        if bound > (-math.inf if self.lower_bound is None else self.lower_bound):
            self.lower_bound = bound
            self._note()

    def _note(self) -> None:
        self.history.append((self.seconds, self.evaluations, self.objective, self.lower_bound))
        if len(self.history) > LONGEST_HISTORY:
            del self.history[-2::-2]

    @property
    def proven(self) -> bool:
        """Whether the bound meets the best answer, or rules out any."""
        if self.lower_bound is None or self.objective is None:
            return self.lower_bound == math.inf
        return self.lower_bound >= self.objective - OPTIMAL_GAP * abs(self.objective)

    def carry_on(self, bound: float = -math.inf) -> bool:
        """For a MILP solver to ask. Its bound, if it gives one, holds for the whole problem."""
        if bound < math.inf:
            self.raise_bound(bound)
        return not self.reason_to_stop()

    def reason_to_stop(self) -> str:
        if self.cancellation.cancelled:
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

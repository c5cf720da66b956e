"""One solve's budget and progress: when its search has to end, and what it has so far."""

import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple, NoReturn

from feederforge_services.base.clock import Clock
from feederforge_services.base.errors import TooLittleTimeError
from feederforge_services.base.gap import is_closed
from feederforge_services.solving.bound import Bound, Feature, Proofs

LONGEST_HISTORY = 300
KEPT_FOR_LATER_SEARCHES = 0.4  # of the time limit that is left, while one searches on a sample

# A job estimates its own steps for a fast, quiet machine. These allow for a slower or busier one.
LEAST_MARGIN = 2.0  # a step is refused unless it fits in the deadline this many times
CHECK_MARGIN = 2.5  # the check gets this many times its estimate, if the time left is ample
SPARE_SECONDS = 3.0  # kept back besides, for a worker that has yet to start and for the reply
REPLY_SECONDS = 1.0  # to build and send the result. A check that can be cut short leaves this.


class StopSearch(Exception):
    """Raised into a method when its budget is spent. What it has reported so far stands."""


class Milestone(NamedTuple):
    """A moment at which the best answer or the bound moved."""

    seconds: float
    evaluations: int
    objective: float | None
    lower_bound: float | None


class Run:
    """A solve's budget and progress. The search writes to it, and the caller's thread reads.

    The time limit counts from the start of the call, reading and preparing included. The search
    also ends in time for the final check before the call's deadline.
    """

    def __init__(
        self,
        time_limit: float = math.inf,
        max_evaluations: float = math.inf,
        *,
        clock: Clock | None = None,
        longest_seconds: float = math.inf,
        shutdown: threading.Event | None = None,
    ) -> None:
        self.time_limit = time_limit
        self.max_evaluations = max_evaluations
        self._counts_evaluations = True
        self.clock = clock or Clock()
        self._longest_seconds = longest_seconds  # the server's own limit on a search
        self._shutdown = shutdown or threading.Event()
        self._began = time.monotonic()
        self._seconds_for_check = min(SPARE_SECONDS, self.clock.seconds_left() / 2)

        self.phase = "starting"
        self.stop_reason = "finished"
        self.evaluations = 0
        self.objective: float | None = None
        self.seconds_to_best = 0.0
        self.proofs = Proofs()
        self.history: list[Milestone] = []

    # Time

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    @property
    def timed(self) -> bool:
        """Whether the caller set a time limit. Without one, the answer must not depend on time."""
        return math.isfinite(self.time_limit)

    @contextmanager
    def compiling(self) -> Iterator[None]:
        """Keep the block, which waits for machine code, from counting against the time limit."""
        began = time.monotonic()
        yield
        self._began += time.monotonic() - began
        self.clock.checkpoint()

    def reserve(
        self,
        check_seconds: float,
        *,
        first_answer_seconds: float = 0.0,
        work: str = "checking an answer of this size",
    ) -> None:
        """Have the search end in time for a final check of about this length.

        The request is refused if a first answer and its check cannot be done before the deadline.
        `work` is what the refusal says takes too long. A job may reserve again with a closer estimate.
        """
        needed = LEAST_MARGIN * (first_answer_seconds + check_seconds)
        left = self.clock.seconds_left()
        if needed > left:
            raise TooLittleTimeError(
                f"deadline: {work} needs at least {needed:.3g} s, and the call has "
                f"{max(left, 0):.3g} s left. Give the call a later deadline, or none."
            )
        generous = min(CHECK_MARGIN * check_seconds + SPARE_SECONDS, left / 2)
        self._seconds_for_check = max(LEAST_MARGIN * check_seconds, generous)

    def search_seconds_to_deadline(self) -> float:
        """Return how long the search may go on, whatever its time limit is."""
        by_caller = self.clock.seconds_left()
        if math.isfinite(by_caller):
            by_caller -= self._seconds_for_check
        return min(by_caller, self._longest_seconds - self.seconds)

    def search_seconds_left(self) -> float:
        """Return how long the search may go on, by its time limit and the call's deadline."""
        return max(min(self.time_limit - self.seconds, self.search_seconds_to_deadline()), 0)

    def seconds_for(self, default: float) -> float:
        """Return the time for a step: the rest of a time limit, and otherwise the default."""
        left = self.search_seconds_left() * 0.97
        return left if self.timed else min(default, left)

    # Stopping

    def reason_to_stop(self) -> str:
        """Return why the search has to end now, or nothing."""
        if self.clock.cancellation.cancelled:
            return "cancelled"
        if self._shutdown.is_set():
            return "shutdown"
        if self.search_seconds_to_deadline() <= 0:
            return "deadline"
        return "time_limit" if self.seconds >= self.time_limit else ""

    def should_continue(self) -> bool:
        """Return whether the search may go on. If not, the summary will say why."""
        reason = self.reason_to_stop()
        if reason:
            self.stop_reason = reason
        return not reason

    def raise_if_stopped(self) -> None:
        """Raise StopSearch if the search has to end."""
        if not self.should_continue():
            raise StopSearch

    def note_cut_short(self) -> None:
        """Have the summary say that the clock has cut a step short, though the solve goes on."""
        if self.stop_reason in ("finished", "max_evaluations"):
            self.stop_reason = self.reason_to_stop() or ("time_limit" if self.timed else "deadline")

    def can_search_again(self) -> bool:
        """Return whether both time and evaluations are left. If not, the summary will say why."""
        if not self.should_continue():
            return False
        if self.evaluations < self.max_evaluations:
            return True
        self._note_stop("max_evaluations")
        return False

    def stop(self, reason: str) -> NoReturn:
        self._note_stop(reason)
        raise StopSearch

    def _note_stop(self, reason: str) -> None:
        """A spent budget does not hide that the clock has cut an earlier search short."""
        if reason != "max_evaluations" or self.stop_reason == "finished":
            self.stop_reason = reason

    def stop_for_time(self) -> NoReturn:
        """End the search because a step has used up what `seconds_for` gave it."""
        self.raise_if_stopped()
        by_deadline = self.search_seconds_to_deadline() < (
            self.time_limit - self.seconds if self.timed else SPARE_SECONDS
        )
        self.stop("deadline" if by_deadline else "time_limit")

    def spend(self, wanted: int) -> int:
        """Take up to this many evaluations from the budget. Stop the search if there are none."""
        self.raise_if_stopped()
        if not self._counts_evaluations:
            return wanted
        granted = int(min(wanted, self.max_evaluations - self.evaluations))
        if wanted and granted <= 0:
            self.stop("max_evaluations")
        self.evaluations += granted
        return granted

    @contextmanager
    def outside_budget(self) -> Iterator[None]:
        """Leave the block's evaluations uncounted. The time limit and the deadline still hold."""
        self._counts_evaluations = False
        try:
            yield
        finally:
            self._counts_evaluations = True

    @contextmanager
    def searching(self) -> Iterator[None]:
        """Run a search that its budget may cut short. The job then goes on, unless nobody waits."""
        self.phase = "searching"
        with suppress(StopSearch):
            yield
        self.clock.checkpoint()

    # Answers and bounds

    def declare(self, features: Iterable[Feature]) -> None:
        """State the problem's features, before any bound is recorded."""
        self.proofs = Proofs(features)

    @contextmanager
    def estimating(self) -> Iterator[None]:
        """Search on a sample of the snapshots. Its limits are real, but its losses prove nothing.

        The block gets only a share of a time limit, since its answer may call for another search.
        """
        time_limit = self.time_limit
        if self.timed:
            self.time_limit -= max(time_limit - self.seconds, 0) * KEPT_FOR_LATER_SEARCHES
        self.proofs.on_estimates = True
        try:
            yield
        finally:
            self.time_limit = time_limit
            self.proofs.on_estimates = False

    def improve(self, objective: float) -> None:
        """Note a new best answer within limits."""
        self.objective = objective
        self.seconds_to_best = self.seconds
        self._add_milestone()

    def record_bound(self, bound: Bound, value: float) -> None:
        """Note what a bound has proven. It is passed over if it does not hold for this problem."""
        if self.proofs.record(bound, value):
            self._add_milestone()

    def watching(self, bound: Bound) -> Callable[[float], bool]:
        """Return a callback for a solver, which takes its bound so far and says whether to go on."""

        def should_continue(value: float) -> bool:
            if value < math.inf:  # infeasibility counts only once the solver has ended on it
                self.record_bound(bound, value)
            return self.should_continue()

        return should_continue

    @property
    def lower_bound(self) -> float | None:
        return self.proofs.lower_bound

    @property
    def proven(self) -> bool:
        """Whether the bound meets the best answer, or rules out any."""
        if self.lower_bound is None or self.objective is None:
            return self.lower_bound == math.inf
        return is_closed(self.objective, self.lower_bound)

    def _add_milestone(self) -> None:
        self.history.append(
            Milestone(self.seconds, self.evaluations, self.objective, self.lower_bound)
        )
        if len(self.history) > LONGEST_HISTORY:
            del self.history[-2::-2]

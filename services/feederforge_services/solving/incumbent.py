"""The best answer so far, and telling the caller about it."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

Answer = TypeVar("Answer")
Message = TypeVar("Message")

ANNOUNCE_SECONDS = 0.2  # the least between two announcements
ANNOUNCE_SHARE = 0.05  # of the search's time, at most, goes on building them


@dataclass(frozen=True, order=True, kw_only=True)
class Rank:
    """How good an answer is. The lesser of two is better, field by field in this order."""

    broken_rules: float = 0.0  # how far it breaks rules that take no power flow to see
    violation: float = 0.0  # how far it breaks the electrical limits
    cost: float

    @property
    def within_limits(self) -> bool:
        return self.broken_rules == 0 and self.violation == 0


NO_ANSWER = Rank(broken_rules=math.inf, violation=math.inf, cost=math.inf)


class Incumbent(Generic[Answer]):
    """The least violating answer so far, and of those the cheapest. Of equals, the first stays."""

    def __init__(self, on_improvement: Callable[[Answer, Rank], object] | None = None) -> None:
        self._on_improvement = on_improvement
        self._answer: Answer | None = None
        self.rank = NO_ANSWER

    def __bool__(self) -> bool:
        """Whether there is an answer yet."""
        return self._answer is not None

    @property
    def answer(self) -> Answer:
        if self._answer is None:
            raise LookupError("No answer has been offered yet.")
        return self._answer

    def offer(self, answer: Answer, rank: Rank) -> bool:
        """Keep the answer if it is the first, or better than the best. Return whether it is kept."""
        if self and not rank < self.rank:
            return False
        self._answer, self.rank = answer, rank
        if self._on_improvement:
            self._on_improvement(answer, rank)
        return True


class Announcer(Generic[Message]):
    """Sends incumbents to the caller, but no faster than is worth their making."""

    def __init__(self, send: Callable[[Message], None]) -> None:
        self._send = send
        self._due = 0.0

    def __call__(self, build: Callable[[], Message]) -> None:
        began = time.monotonic()
        if began >= self._due:
            self._send(build())
            self._due = began + max(ANNOUNCE_SECONDS, (time.monotonic() - began) / ANNOUNCE_SHARE)

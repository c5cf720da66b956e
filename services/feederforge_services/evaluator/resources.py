"""The threads and processes on which all sessions compute."""

import contextvars
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TypeVar

from feederforge_services.base import clock
from feederforge_services.base.workers import Workers

Item = TypeVar("Item")
Answer = TypeVar("Answer")

POLL_SECONDS = 0.1


class Threads:
    """A pool of threads that work for their caller's clock."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._executor = ThreadPoolExecutor(count)

    def map(self, function: Callable[[Item], Answer], items: Iterable[Item]) -> Iterator[Answer]:
        """Yield the answers in order. Few items wait at a time, so that callers take turns."""
        running: deque[Future[Answer]] = deque()
        try:
            for item in items:
                running.append(
                    self._executor.submit(contextvars.copy_context().run, function, item)
                )
                if len(running) > 2 * self.count:
                    yield _take_first(running)
            while running:
                yield _take_first(running)
        finally:
            for future in running:
                future.cancel()


def _take_first(running: deque[Future[Answer]]) -> Answer:
    clock.checkpoint()
    while not running[0].done():
        wait([running[0]], POLL_SECONDS)
        clock.checkpoint()
    return running.popleft().result()


class ComputeResources:
    """Threads for compiled code, and worker processes for the reference engine."""

    def __init__(self, cores: int, workers: Workers) -> None:
        self.threads = Threads(cores)
        self.workers = workers
        self.waiters = Threads(cores)  # wait for the workers, so that `threads` never do

"""Time and memory, as the benchmarks take them."""

import threading
import time
from collections.abc import Callable
from typing import Self

import psutil

import feederforge as ff


def fastest(work: Callable[[], object], repeats: int = 3) -> float:
    """The least of a few timings, in seconds."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def resident_mib(pid: int) -> float:
    """Of a server and its workers."""
    server = psutil.Process(pid)
    return sum(p.memory_info().rss for p in [server, *server.children(recursive=True)]) / 2**20


class Watch:
    """The wall-clock time of a block, and the embedded services' peak memory during it."""

    def __init__(self, suite: ff.Suite) -> None:
        assert suite.embedded
        self._pid, self._done = suite.embedded.pid, threading.Event()
        self.seconds, self.peak_mib = 0.0, resident_mib(self._pid)

    def _sample(self) -> None:
        while not self._done.wait(0.1):
            self.peak_mib = max(self.peak_mib, resident_mib(self._pid))

    def __enter__(self) -> Self:
        self._began = time.perf_counter()
        threading.Thread(target=self._sample, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.seconds = time.perf_counter() - self._began
        self._done.set()

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.peak_mib:.0f} MiB"

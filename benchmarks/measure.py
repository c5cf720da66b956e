"""Time, memory and the gap to a bound, as the benchmarks take them."""

import threading
import time
from collections.abc import Callable
from typing import Self

import psutil

import feederforge as ff
from feederforge.v1.solve_pb2 import Summary


def fastest(work: Callable[[], object], repeats: int = 3) -> float:
    """Time some work a few times, and return the least, in seconds."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def gap(summary: Summary) -> float:
    """Return how far a solve's bound is below its answer, as a share of the answer."""
    return 1 - summary.lower_bound / summary.objective


def resident_mib(pid: int) -> float:
    """Return the memory that a server and its workers hold."""
    server = psutil.Process(pid)
    processes = [server, *server.children(recursive=True)]
    return sum(process.memory_info().rss for process in processes) / 2**20


class Watch:
    """Measures a block's wall-clock time, and the embedded services' peak memory during it."""

    def __init__(self, suite: ff.Suite) -> None:
        assert suite.embedded
        self._pid = suite.embedded.pid
        self._done = threading.Event()
        self._began = 0.0
        self.seconds = 0.0
        self.peak_mib = resident_mib(self._pid)

    def _sample_memory(self) -> None:
        while not self._done.wait(0.1):
            self.peak_mib = max(self.peak_mib, resident_mib(self._pid))

    def __enter__(self) -> Self:
        self._began = time.perf_counter()
        threading.Thread(target=self._sample_memory, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.seconds = time.perf_counter() - self._began
        self._done.set()

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.peak_mib:.0f} MiB"

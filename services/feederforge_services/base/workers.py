"""A pool of processes for library calls that hold the GIL, or that cannot be interrupted.

A process can always be ended, so such a call still answers to its clock. A worker that dies or
hangs is replaced, and its task is tried again.
"""

import contextlib
import logging
import math
import os
import pickle
import queue
import selectors
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

import psutil

from feederforge_services.base import clock
from feederforge_services.base.errors import InputError
from feederforge_services.base.worker import LENGTH, Reply, framed

ATTEMPTS = 3  # at a task, and at starting a worker for it
POLL_SECONDS = 0.05
HUNG_SECONDS = 5.0  # a worker that has a task and uses no CPU for this long is hung
LONGEST_TASK_CPU_SECONDS = 600.0  # and so is one that computes this long
# A worker may take seconds to start. So when its caller leaves, it gets this long to finish.
GRACE_SECONDS = 0.4
CHUNK_BYTES = 2**20

_LOGGER = logging.getLogger("feederforge")


class Abandoned(Exception):
    """The caller of `Workers.follow` no longer wanted the result."""


class _WorkerLost(Exception):
    """A worker died or hung."""


class _Worker:
    """One process. No exchange with it blocks for longer than POLL_SECONDS."""

    def __init__(self, tasks: str) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "feederforge_services.base.worker", tasks],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
            start_new_session=True,  # Ctrl-C is for the server, which then closes its input
        )
        assert self._process.stdin and self._process.stdout
        self._input = self._process.stdin.fileno()
        self._output = self._process.stdout.fileno()
        os.set_blocking(self._input, False)
        self._usage = psutil.Process(self._process.pid)
        self._unsent = memoryview(b"")
        self._received = bytearray()
        self._cpu_seconds = 0.0  # when it was last looked at
        self._cpu_limit = LONGEST_TASK_CPU_SECONDS
        self._last_active = time.monotonic()

    @property
    def has_ended(self) -> bool:
        return self._process.poll() is not None

    def begin(self, request: bytes, longest_cpu_seconds: float) -> None:
        """Give it a task, which `poll` sends."""
        self._unsent = memoryview(request)
        self._last_active = time.monotonic()
        self._cpu_limit = self._cpu_used() + longest_cpu_seconds

    def poll(self) -> tuple[Reply, Any] | None:
        """Send and receive for a moment. Return the next reply, if it has come whole."""
        try:
            if not self._has_reply() and not self._exchange():
                self._check_activity()
        except OSError as error:
            raise _WorkerLost("it ended") from error
        if not self._has_reply():
            return None
        end = LENGTH.size + LENGTH.unpack_from(self._received)[0]
        kind, value = pickle.loads(self._received[LENGTH.size : end])
        del self._received[:end]
        return Reply[kind], value

    def end(self) -> None:
        self._process.kill()
        with contextlib.suppress(OSError), self._process:  # closes its pipes, and waits
            pass

    def kill(self) -> None:
        """End it from another thread than the one that is using it."""
        self._process.kill()

    def _has_reply(self) -> bool:
        content = len(self._received) - LENGTH.size
        return content >= 0 and content >= LENGTH.unpack_from(self._received)[0]

    def _exchange(self) -> bool:
        """Move bytes in either direction. Return whether any moved."""
        with selectors.PollSelector() as selector:
            selector.register(self._output, selectors.EVENT_READ)
            if self._unsent:
                selector.register(self._input, selectors.EVENT_WRITE)
            ready = [key.fd for key, _ in selector.select(POLL_SECONDS)]
        if self._input in ready:
            self._unsent = self._unsent[os.write(self._input, self._unsent[:CHUNK_BYTES]) :]
        if self._output in ready:
            chunk = os.read(self._output, CHUNK_BYTES)
            if not chunk:
                raise _WorkerLost("it ended")
            self._received += chunk
        return bool(ready)

    def _cpu_used(self) -> float:
        try:
            times = self._usage.cpu_times()
        except psutil.NoSuchProcess:
            raise _WorkerLost("it ended") from None
        return times.user + times.system

    def _check_activity(self) -> None:
        cpu_seconds = self._cpu_used()
        if cpu_seconds > self._cpu_limit:
            raise _WorkerLost("its task never ended")
        if cpu_seconds > self._cpu_seconds:
            self._cpu_seconds = cpu_seconds
            self._last_active = time.monotonic()
        elif time.monotonic() - self._last_active > HUNG_SECONDS:
            raise _WorkerLost("it hung")


class Workers:
    """Up to `most` processes that run the functions of the module `tasks`.

    The first starts at once if `warm`, and the others when they are needed. A task that raises an
    InputError raises it here too. Any other exception is a fault of ours.
    """

    def __init__(self, tasks: str, most: int, warm: bool = True) -> None:
        self._tasks = tasks
        self._most = most
        self._idle: queue.LifoQueue[_Worker] = queue.LifoQueue()
        self._lock = threading.Lock()  # for all that follows
        self._alive: set[_Worker] = set()
        self._starting = 0
        self._waiting = 0  # callers, for an idle worker
        self._failed_starts = 0
        if warm:
            with self._lock:
                self._start()

    def call(self, task: str, *arguments: Any) -> Any:
        """Run a task, and return its result."""
        call_clock = clock.current()
        give_up_at = math.inf

        def should_wait() -> bool:
            nonlocal give_up_at
            if call_clock.has_ended():
                give_up_at = min(give_up_at, time.monotonic() + GRACE_SECONDS)
            return time.monotonic() < give_up_at

        try:
            request = framed((task, arguments, False))
            result = self._run(request, lambda _: None, should_wait, LONGEST_TASK_CPU_SECONDS)
        except Abandoned:
            call_clock.checkpoint()
            raise
        call_clock.checkpoint()  # the task may have ended in its grace time
        return result

    def follow(
        self,
        task: str,
        *arguments: Any,
        on_report: Callable[[Any], None],
        should_continue: Callable[[], bool],
    ) -> Any:
        """Run a task that may take any time, and whose last argument is a function for reports.

        Once `should_continue` says no, end its worker and raise Abandoned.
        """

        def should_wait() -> bool:
            clock.checkpoint()
            return should_continue()

        return self._run(framed((task, arguments, True)), on_report, should_wait, math.inf)

    def close(self) -> None:
        with self._lock:
            self._most = 0
            for worker in self._alive:
                worker.kill()

    def _run(
        self,
        request: bytes,
        on_report: Callable[[Any], None],
        should_wait: Callable[[], bool],
        longest_cpu_seconds: float,
    ) -> Any:
        for attempt in range(1, ATTEMPTS + 1):
            worker = self._take(should_wait)
            try:
                worker.begin(request, longest_cpu_seconds)
                kind, value = _final_reply(worker, on_report, should_wait)
            except _WorkerLost as loss:
                self._discard(worker)
                _LOGGER.warning("a worker for %s was replaced: %s", self._tasks, loss)
                if attempt == ATTEMPTS:
                    raise RuntimeError(f"{ATTEMPTS} workers were lost on one task.") from loss
            except BaseException:
                self._discard(worker)
                raise
            else:
                self._idle.put(worker)
                break
        if kind is Reply.REFUSAL:
            raise InputError(value)
        if kind is Reply.FAULT:
            raise RuntimeError(f"A task failed in its worker:\n{value}")
        return value

    def _take(self, should_wait: Callable[[], bool]) -> _Worker:
        """Return whichever worker is free first: one that finishes its task, or a new one."""
        with self._lock:
            self._waiting += 1
            failed_before = self._failed_starts
        try:
            while should_wait():
                clock.checkpoint()
                self._start_if_needed(failed_before)
                with contextlib.suppress(queue.Empty):
                    worker = self._idle.get(timeout=POLL_SECONDS)
                    if not worker.has_ended:
                        return worker
                    self._discard(worker)
            raise Abandoned
        finally:
            with self._lock:
                self._waiting -= 1

    def _start_if_needed(self, failed_before: int) -> None:
        with self._lock:
            if self._failed_starts - failed_before >= ATTEMPTS * max(self._waiting, 1):
                raise RuntimeError(f"No worker for {self._tasks} could be started.")
            on_the_way = self._idle.qsize() + self._starting
            if on_the_way < self._waiting and len(self._alive) < self._most:
                self._start()

    def _start(self) -> None:
        """Start a worker, which becomes idle once it is ready. The caller holds the lock."""
        worker = _Worker(self._tasks)
        self._alive.add(worker)
        self._starting += 1
        threading.Thread(target=self._await_ready, args=[worker], daemon=True).start()

    def _await_ready(self, worker: _Worker) -> None:
        try:
            _final_reply(worker, lambda _: None, lambda: True)
        except _WorkerLost as loss:
            self._discard(worker)
            with self._lock:
                self._failed_starts += 1
                if self._most:  # else the pool was closed
                    _LOGGER.warning("a worker for %s did not start: %s", self._tasks, loss)
        else:
            self._idle.put(worker)
        finally:
            with self._lock:
                self._starting -= 1

    def _discard(self, worker: _Worker) -> None:
        worker.end()
        with self._lock:
            self._alive.discard(worker)


def _final_reply(
    worker: _Worker, on_report: Callable[[Any], None], should_wait: Callable[[], bool]
) -> tuple[Reply, Any]:
    while should_wait():
        if reply := worker.poll():
            if reply[0] is not Reply.REPORT:
                return reply
            on_report(reply[1])
    raise Abandoned

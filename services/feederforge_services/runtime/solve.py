"""The loop that every solver's stream runs: a search in one thread, its news in another."""

import math
import queue
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import grpc

from feederforge.v1.solve_pb2 import Progress, SolveOptions, Summary
from feederforge_services.runtime.errors import InputError, quoted
from feederforge_services.runtime.server import Host
from feederforge_services.runtime.stop import Run

Response = TypeVar("Response")

PROGRESS_SECONDS = 0.2
FINAL_CHECK_SECONDS = 4.0  # kept back from a call's deadline; at most half of it


def stream(
    host: Host,
    context: grpc.ServicerContext,
    options: SolveOptions,
    solve: Callable[[Run, Callable[[Response], None]], Response],
    wrap: Callable[..., Response],
) -> Iterator[Response]:
    """Run `solve`, and yield what it emits, its progress as `wrap(progress=)`, and its result."""
    remaining = context.time_remaining() or math.inf
    deadline = time.monotonic() + remaining - min(FINAL_CHECK_SECONDS, remaining / 2)

    def interrupted() -> str:
        return (
            "shutdown"
            if host.stopping.is_set()
            else "deadline"
            if time.monotonic() > deadline
            else ""
        )

    budget = options.budget
    run = Run(
        budget.time_limit_seconds or math.inf, budget.max_evaluations or math.inf, interrupted
    )
    news: queue.SimpleQueue[tuple[Any, bool]] = queue.SimpleQueue()

    def work() -> None:
        try:
            news.put((solve(run, lambda message: news.put((message, False))), True))
        except Exception as error:
            news.put((error, True))

    if not context.add_callback(run.abandoned.set):
        return
    with host.solving():
        threading.Thread(target=work, daemon=True).start()
        due, done = time.monotonic(), False
        while not done:
            if time.monotonic() >= due:
                due = time.monotonic() + PROGRESS_SECONDS
                yield wrap(progress=_progress(run))
            try:
                message, done = news.get(timeout=max(due - time.monotonic(), 0))
            except queue.Empty:
                continue
            if isinstance(message, Exception):
                raise message
            yield message


def _progress(run: Run) -> Progress:
    return Progress(
        phase=run.phase,
        evaluations=run.evaluations,
        seconds=run.seconds,
        objective=run.objective,
        lower_bound=None if run.lower_bound == math.inf else run.lower_bound,
    )


def method_of(options: SolveOptions, known: Sequence[str]) -> str:
    method = options.method or "auto"
    if method not in known:
        raise InputError(f"method: there is no {quoted(method)}. Use {', '.join(known)}.")
    return method


def summary(run: Run, options: SolveOptions) -> Summary:
    """What every solver reports alike, at the end of its search."""
    return Summary(
        evaluations=run.evaluations,
        seconds=run.seconds,
        method=options.method or "auto",
        seed=options.seed,
        stop_reason=run.stop_reason,
    )

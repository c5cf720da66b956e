"""The loop that every solver's stream runs: a search in one thread, its news in another."""

import contextlib
import contextvars
import dataclasses
import math
import queue
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from importlib import import_module
from types import ModuleType
from typing import Any, TypeVar

import grpc

from feederforge.v1 import solve_pb2
from feederforge.v1.solve_pb2 import Progress, SolveOptions, Summary
from feederforge_services.base.errors import CancelledError, InputError, quoted
from feederforge_services.serving import metrics
from feederforge_services.serving.peers import Peers
from feederforge_services.serving.server import Host
from feederforge_services.solving.run import Run, StopSearch

Response = TypeVar("Response")
Params = TypeVar("Params")

PROGRESS_SECONDS = 0.2
FINAL_CHECK_SECONDS = 4.0  # kept back from a call's deadline; at most half of it


Job = Callable[[Any, Peers, Run, Callable[[Any], None]], Any]


def calls(host: Host, pool: Peers, module: ModuleType, name: str, job: Job) -> dict[str, Any]:
    """A job's streaming and unary RPC, by name.

    The job takes a request, the pool, a run and a function for incumbents, and returns a result.
    """
    streamed, unary = (getattr(module, f"{name}{kind}Response") for kind in ("", "Unary"))

    service = module.__name__.rpartition(".")[2].removesuffix("_pb2")

    def stream(request: Any, context: grpc.ServicerContext) -> Iterator[Any]:
        def work(run: Run, emit: Callable[[Any], None]) -> Any:
            with host.solving(service), run.cancellation.covering():
                result = job(request, pool, run, lambda own: emit(streamed(incumbent=own)))
            _count(name, result.summary)
            return streamed(result=result)

        return _stream(host, context, request.options, work, streamed)

    def once(outer: Any, context: grpc.ServicerContext) -> Any:
        for response in stream(outer.request, context):
            if response.HasField("result"):
                return unary(result=response.result)
        raise CancelledError

    return {name: stream, f"{name}Unary": once}


def _count(name: str, summary: Summary) -> None:
    status = solve_pb2.SolveStatus.Name(summary.status).removeprefix("SOLVE_STATUS_")
    metrics.SOLVES.labels(name, status.lower()).inc()
    if summary.HasField("lower_bound"):
        metrics.GAP.labels(name).observe(
            (summary.objective - summary.lower_bound) / (abs(summary.objective) or 1)
        )


def _stream(
    host: Host,
    context: grpc.ServicerContext,
    options: SolveOptions,
    solve: Callable[[Run, Callable[[Response], None]], Response],
    wrap: Callable[..., Response],
) -> Iterator[Response]:
    """Run `solve`, and yield what it emits, its progress as `wrap(progress=)`, and its result."""
    longest, remaining = host.settings.max_solve_seconds, context.time_remaining()
    if options.budget.time_limit_seconds > longest:
        raise InputError(f"time_limit_seconds: this server allows at most {longest}.")
    remaining = min(math.inf if remaining is None else remaining, longest + FINAL_CHECK_SECONDS)
    deadline = time.monotonic() + remaining - min(FINAL_CHECK_SECONDS, remaining / 2)

    def interrupted() -> str:
        if host.stopping.is_set():
            return "shutdown"
        return "deadline" if time.monotonic() > deadline else ""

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

    if not context.add_callback(run.cancellation.cancel):
        return
    threading.Thread(target=contextvars.copy_context().run, args=[work], daemon=True).start()
    due, done, told = time.monotonic() + PROGRESS_SECONDS / 4, False, False
    while not done:
        try:
            message, done = news.get(timeout=max(due - time.monotonic(), 0))
        except queue.Empty:
            message = None
        if isinstance(message, Exception):
            raise message
        if time.monotonic() >= due or (done and not told):
            due, told = time.monotonic() + PROGRESS_SECONDS, True
            yield wrap(progress=_progress(run))
        if message is not None:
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


def tuned(
    params: Params, options: SolveOptions, population: str, iterations: str = "iterations"
) -> Params:
    """A published method's settings, with those that the request overrides. Populations are even."""
    given = {
        population: options.population + options.population % 2,
        iterations: options.iterations,
    }
    return dataclasses.replace(params, **{name: value for name, value in given.items() if value})  # type: ignore[type-var]


def summary(run: Run, options: SolveOptions) -> Summary:
    """What every solver reports alike, at the end of its search."""
    return Summary(
        evaluations=run.evaluations,
        seconds=run.seconds,
        method=options.method or "auto",
        seed=options.seed,
        stop_reason=run.stop_reason,
        seconds_to_best=run.seconds_to_best,
        history=[
            Progress(seconds=seconds, evaluations=count, objective=best, lower_bound=bound)
            for seconds, count, best, bound in run.history
            if bound != math.inf
        ],
    )


def conclude(summary: Summary, run: Run, objective: float | None, feasible: bool) -> None:
    """Set the status, given the checked answer's objective and whether it keeps every limit."""
    if objective is not None:
        summary.objective = objective
    if not feasible:
        proven = run.lower_bound == math.inf
        summary.status = (
            solve_pb2.SOLVE_STATUS_INFEASIBLE if proven else solve_pb2.SOLVE_STATUS_NOT_FOUND
        )
        return
    run.objective = objective
    summary.status = (
        solve_pb2.SOLVE_STATUS_OPTIMAL if run.proven else solve_pb2.SOLVE_STATUS_FEASIBLE
    )
    if run.lower_bound is not None:
        if run.lower_bound > summary.objective + 1e-5 * abs(summary.objective) + 1e-5:
            raise RuntimeError("The bound exceeds a checked answer.")
        summary.lower_bound = min(run.lower_bound, summary.objective)


@contextlib.contextmanager
def searching(run: Run) -> Iterator[None]:
    """A search that its budget may cut short. It goes on to a result unless nobody waits."""
    with contextlib.suppress(StopSearch):
        yield
    if run.cancellation.cancelled:
        raise CancelledError


class Announcer:
    """Builds and sends incumbents no faster than is worth their making."""

    def __init__(self, announce: Callable[[Any], None]) -> None:
        self._announce, self._due = announce, 0.0

    def __call__(self, build: Callable[[], Any]) -> None:
        if (began := time.monotonic()) >= self._due:
            self._announce(build())
            self._due = began + max(PROGRESS_SECONDS, 20 * (time.monotonic() - began))


def deferred(module: str) -> Callable[[str], Callable[..., Any]]:
    """Functions of a module by name, which import it on their first call."""
    return lambda name: lambda *arguments: getattr(import_module(module), name)(*arguments)

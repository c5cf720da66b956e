"""Serves a job as two RPCs. Its search runs in one thread, and its news leaves from another."""

import contextvars
import logging
import math
import queue
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib import import_module
from pathlib import PurePosixPath
from types import ModuleType
from typing import Any

import grpc

from feederforge.v1 import solve_pb2
from feederforge.v1.solve_pb2 import Budget, Progress
from feederforge_services.base import clock
from feederforge_services.base.errors import CancelledError, InputError
from feederforge_services.serving import metrics
from feederforge_services.serving.logs import log
from feederforge_services.serving.peers import Peers
from feederforge_services.serving.server import Host
from feederforge_services.solving.conclusion import FALSE_BOUND
from feederforge_services.solving.run import Run

PROGRESS_SECONDS = 0.2

# Takes a request, the other services, a run and a function for incumbents. Returns the result.
Job = Callable[[Any, Peers, Run, Callable[[Any], None]], Any]


def calls(host: Host, peers: Peers, contract: ModuleType, name: str, job: Job) -> dict[str, Any]:
    """Return a job's streaming and unary RPC by name, for `Host.add`."""
    rpc = _SolveRpc(host, peers, contract, name, job)
    metrics.FALSE_BOUNDS.labels(name)  # starts at 0, so that an alert sees the first one
    return {name: rpc.streaming, f"{name}Unary": rpc.unary}


def deferred(module: str, function: str) -> Callable[..., Any]:
    """Return a stand-in for a function, which imports its module only when it is first called."""

    def call(*arguments: Any) -> Any:
        return getattr(import_module(module), function)(*arguments)

    return call


@dataclass(frozen=True)
class _SolveRpc:
    host: Host
    peers: Peers
    contract: ModuleType  # the generated module with the job's messages
    name: str
    job: Job

    def unary(self, wrapped: Any, context: grpc.ServicerContext) -> Any:
        for response in self.streaming(wrapped.request, context):
            if response.HasField("result"):
                return getattr(self.contract, f"{self.name}UnaryResponse")(result=response.result)
        raise CancelledError

    def streaming(self, request: Any, _: grpc.ServicerContext) -> Iterator[Any]:
        """Yield progress and incumbents while the job runs, and then its result."""
        run = self._new_run(request.options.budget)
        news: queue.SimpleQueue[Any] = queue.SimpleQueue()  # responses, or an exception
        in_this_context = contextvars.copy_context().run
        threading.Thread(
            target=in_this_context, args=(self._solve, request, run, news), daemon=True
        ).start()

        progress_due = time.monotonic() + PROGRESS_SECONDS / 4
        progress_sent = finished = False
        while not finished:
            try:
                response = news.get(timeout=max(progress_due - time.monotonic(), 0))
            except queue.Empty:
                response = None
            if isinstance(response, Exception):
                raise response
            finished = response is not None and response.HasField("result")
            if time.monotonic() >= progress_due or (finished and not progress_sent):
                progress_due = time.monotonic() + PROGRESS_SECONDS
                progress_sent = True
                yield self._response(progress=_progress(run))
            if response is not None:
                yield response

    def _new_run(self, budget: Budget) -> Run:
        longest = self.host.settings.max_solve_seconds
        if budget.time_limit_seconds > longest:
            raise InputError(
                f"`options.budget.time_limit_seconds`: this server allows at most {longest}."
            )
        return Run(
            budget.time_limit_seconds or math.inf,
            budget.max_evaluations or math.inf,
            clock=clock.current(),
            longest_seconds=longest,
            shutdown=self.host.stopping,
        )

    def _solve(self, request: Any, run: Run, news: queue.SimpleQueue[Any]) -> None:
        def announce(incumbent: Any) -> None:
            news.put(self._response(incumbent=incumbent))

        service = PurePosixPath(self.contract.DESCRIPTOR.name).stem  # its proto is named after it
        try:
            with self.host.solve_slots.taken(service):
                result = self.job(request, self.peers, run, announce)
            self._count(result)
            news.put(self._response(result=result))
        except Exception as error:
            news.put(error)

    def _response(self, **content: Any) -> Any:
        return getattr(self.contract, f"{self.name}Response")(**content)

    def _count(self, result: Any) -> None:
        summary = result.summary
        status = solve_pb2.SolveStatus.Name(summary.status).removeprefix("SOLVE_STATUS_")
        metrics.SOLVES.labels(self.name, status.lower()).inc()
        if summary.HasField("lower_bound"):
            gap = (summary.objective - summary.lower_bound) / (abs(summary.objective) or 1)
            metrics.GAP.labels(self.name).observe(gap)
        for warning in result.warnings:
            if warning.code == FALSE_BOUND:
                metrics.FALSE_BOUNDS.labels(self.name).inc()
                log("false bound", logging.ERROR, method=self.name, details=warning.message)


def _progress(run: Run) -> Progress:
    lower_bound = run.lower_bound
    return Progress(
        phase=run.phase,
        evaluations=run.evaluations,
        seconds=run.seconds,
        objective=run.objective,
        lower_bound=None if lower_bound == math.inf else lower_bound,
    )

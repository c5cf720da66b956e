"""A gRPC server with health, reflection, metrics and a graceful stop."""

import logging
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import ModuleType

import grpc
import prometheus_client
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from feederforge import wire
from feederforge_services.runtime import metrics
from feederforge_services.runtime.errors import InputError
from feederforge_services.runtime.guard import Guard
from feederforge_services.runtime.logs import log
from feederforge_services.runtime.settings import Settings

# A call keeps its thread while it waits, and a solve makes calls to the same server. Calls are
# refused before the threads run out, so that those never queue behind the solves that wait on them.
MAX_CALLS = 1024


class Host:
    def __init__(self, settings: Settings) -> None:
        self.settings, self.stopping = settings, threading.Event()
        self.server = grpc.server(
            ThreadPoolExecutor(MAX_CALLS),
            interceptors=[Guard()],
            options=[*wire.CHANNEL_OPTIONS, ("grpc.so_reuseport", 0)],
            maximum_concurrent_rpcs=MAX_CALLS,
        )
        try:
            port = self.server.add_insecure_port(settings.listen)
        except RuntimeError:
            raise InputError(f"Cannot listen on {settings.listen}. Is it in use?") from None
        is_socket = settings.listen.startswith("unix:")
        self.address = (
            settings.listen if is_socket else f"{settings.listen.rpartition(':')[0]}:{port}"
        )
        self._health = health.HealthServicer()
        self._names: list[str] = []
        self._preparations: list[Callable[[], None]] = []
        self._solves, self._solve_ended = 0, threading.Condition()

    def announce(self, *modules: ModuleType) -> None:
        """Offer health and reflection for the services of these generated modules."""
        self._names += [
            s.full_name for m in modules for s in m.DESCRIPTOR.services_by_name.values()
        ]

    def before_ready(self, preparation: Callable[[], None]) -> None:
        """Run this before reporting health. Calls are taken meanwhile, and may have to wait."""
        self._preparations.append(preparation)

    @contextmanager
    def solving(self) -> Iterator[None]:
        with self._solve_ended:
            self._solves += 1
        try:
            with metrics.ACTIVE_SOLVES.track_inprogress():
                yield
        finally:
            with self._solve_ended:
                self._solves -= 1
                self._solve_ended.notify_all()

    def start(self) -> None:
        health_pb2_grpc.add_HealthServicer_to_server(self._health, self.server)
        names = [*self._names, health.SERVICE_NAME, reflection.SERVICE_NAME]
        reflection.enable_server_reflection(names, self.server)
        self._report(health_pb2.HealthCheckResponse.NOT_SERVING)
        metrics_address = self._serve_metrics()
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: self.stopping.set())
        self.server.start()
        log(
            "listening",
            address=self.address,
            metrics=metrics_address,
            services=self._names,
            pid=os.getpid(),
        )
        threading.Thread(target=self._prepare, daemon=True).start()

    def wait(self) -> None:
        """Serve until a signal comes. Solves then give their best so far, and other calls finish."""
        while not self.stopping.wait(0.2):
            pass
        log("stopping")
        self._health.enter_graceful_shutdown()
        with self._solve_ended:  # they still need this server's evaluator, for their final check
            self._solve_ended.wait_for(lambda: not self._solves, self.settings.grace_seconds)
        self.server.stop(self.settings.grace_seconds).wait()

    def _serve_metrics(self) -> str:
        if not self.settings.metrics_listen:
            return ""
        host, _, port = self.settings.metrics_listen.rpartition(":")
        try:
            server, _ = prometheus_client.start_http_server(int(port), host.strip("[]"))
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot listen on {self.settings.metrics_listen}: {error}") from None
        return f"{host}:{server.server_port}"

    def _prepare(self) -> None:
        try:
            for preparation in self._preparations:
                preparation()
        except Exception as error:
            log("failed to start", logging.ERROR, error)
            self.stopping.set()
            return
        self._report(health_pb2.HealthCheckResponse.SERVING)
        log("ready")

    def _report(self, status: int) -> None:
        for name in ("", *self._names):
            self._health.set(name, status)

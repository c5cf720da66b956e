"""A gRPC server with health, reflection, metrics and a graceful stop."""

import logging
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from types import ModuleType, SimpleNamespace
from typing import Any

import grpc
import prometheus_client
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from feederforge.transport import channels
from feederforge_services.base.errors import InputError
from feederforge_services.serving.descriptors import descriptors_of
from feederforge_services.serving.interceptor import CallInterceptor
from feederforge_services.serving.logs import log
from feederforge_services.serving.security import Security
from feederforge_services.serving.settings import Settings
from feederforge_services.serving.solve_slots import SolveSlots
from feederforge_services.serving.tracing import Tracing

# A call keeps its thread while it waits, and a solve makes calls to the same server. Calls are
# refused before the threads run out, so that those never queue behind the solves that wait on them.
MAX_CALLS = 1024
LONE_EVALUATOR_GRACE_SECONDS = 2  # its callers send what it leaves unanswered to another replica


def _bind(
    server: grpc.Server, address: str, credentials: grpc.ServerCredentials | None = None
) -> str:
    """Listen on an address, and return it with the port that was picked."""
    try:
        port = (
            server.add_secure_port(address, credentials)
            if credentials
            else server.add_insecure_port(address)
        )
    except RuntimeError:
        raise InputError(f"Cannot listen on {address}. Is it in use?") from None
    return address if address.startswith("unix:") else f"{address.rpartition(':')[0]}:{port}"


def _server_options(settings: Settings) -> list[tuple[str, int]]:
    options = {
        "max_send_message_length": channels.MAX_MESSAGE_BYTES,
        "max_receive_message_length": min(settings.max_message_mib * 2**20, 2**31 - 1),
        "so_reuseport": 0,
        "http2.min_ping_interval_without_data_ms": channels.PING_MILLISECONDS // 2,
        "keepalive_permit_without_calls": 1,
    }
    if not settings.embedded_in:  # a caller that vanishes must not keep its solve running
        options |= {"keepalive_time_ms": 30_000, "keepalive_timeout_ms": 30_000}
    if settings.service == "evaluator":  # callers then resolve the name again; streams go on
        options["max_connection_age_ms"] = settings.connection_seconds * 1000
    return [(f"grpc.{name}", value) for name, value in options.items()]


class Host:
    """One server process, to which services add their calls."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.stopping = threading.Event()
        self.failed = False
        self.solve_slots = SolveSlots(settings.max_solves)
        self.tracing = Tracing(settings.service, wanted=not settings.embedded_in)
        self._security = Security(settings)
        self.server = grpc.server(
            ThreadPoolExecutor(MAX_CALLS),
            interceptors=[CallInterceptor(self._security, self.tracing)],
            options=_server_options(settings),
            maximum_concurrent_rpcs=MAX_CALLS,
        )
        credentials = self._security.server_credentials()
        self.address = self._inner_address = _bind(self.server, settings.listen, credentials)
        self._private_folder = ""
        calls_itself = settings.runs("reconfiguration") and settings.runs("maintenance")
        if calls_itself and (credentials or not channels.is_loopback(settings.listen)):
            # Its services meet on a socket that only this user can open.
            self._private_folder = tempfile.mkdtemp(prefix="feederforge-")
            self._inner_address = _bind(self.server, f"unix:{self._private_folder}/socket")
        self._health = health.HealthServicer()
        self._probes = grpc.server(
            ThreadPoolExecutor(4), options=[("grpc.so_reuseport", 0)], maximum_concurrent_rpcs=64
        )
        self._probe_address = settings.health_listen and _bind(self._probes, settings.health_listen)
        self._names: list[str] = []
        self._preparations: list[Callable[[], None]] = []

    def channel_to(self, target: str) -> grpc.Channel:
        """Open a channel to another service, or without a target to this server itself."""
        credentials = self._security.outgoing
        if not target:
            target, credentials = self._inner_address, channels.Credentials(credentials.token)
        return channels.open_channel(
            target, credentials, self.tracing.headers if self.tracing.enabled else None
        )

    def announce(self, *modules: ModuleType) -> None:
        """Offer health and reflection for the services of these generated modules."""
        self._names += [
            s.full_name for m in modules for s in m.DESCRIPTOR.services_by_name.values()
        ]

    def add(self, module: ModuleType, **calls: Callable[..., Any]) -> None:
        """Serve the one service of a generated module, with a function for each RPC."""
        (name,) = module.DESCRIPTOR.services_by_name
        register = getattr(
            import_module(f"{module.__name__}_grpc"), f"add_{name}Servicer_to_server"
        )
        register(SimpleNamespace(**calls), self.server)
        self.announce(module)

    def before_ready(self, preparation: Callable[[], None]) -> None:
        """Run this before reporting health. Calls are taken meanwhile, and may have to wait."""
        self._preparations.append(preparation)

    def start(self) -> None:
        """Take calls from now on, and report health once the preparations are done."""
        health_pb2_grpc.add_HealthServicer_to_server(self._health, self.server)
        names = [*self._names, health.SERVICE_NAME, reflection.SERVICE_NAME]
        reflection.enable_server_reflection(names, self.server, descriptors_of(names))
        self._report(health_pb2.HealthCheckResponse.NOT_SERVING)
        metrics_address = self._serve_metrics()
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: self.stopping.set())
        self.server.start()
        if self._probe_address:
            health_pb2_grpc.add_HealthServicer_to_server(self._health, self._probes)
            self._probes.start()
        log(
            "listening",
            address=self.address,
            metrics=metrics_address,
            health=self._probe_address,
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
        grace_seconds = self.settings.grace_seconds
        self.solve_slots.wait_until_free(grace_seconds)  # their checks may need this evaluator
        if self.settings.service == "evaluator":
            grace_seconds = min(grace_seconds, LONE_EVALUATOR_GRACE_SECONDS)
        self.server.stop(grace_seconds).wait()
        self.tracing.close()
        if self._private_folder:
            shutil.rmtree(self._private_folder, ignore_errors=True)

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
        preparations = self._preparations
        if self.settings.embedded_in:  # its one caller should wait only for what it uses
            preparations = preparations[:1]  # the evaluator's
        try:
            for preparation in preparations:
                preparation()
        except Exception as error:
            log("failed to start", logging.ERROR, error)
            self.failed = True
            self.stopping.set()
            return
        self._report(health_pb2.HealthCheckResponse.SERVING)
        log("ready")
        if self.settings.exit_when_ready:
            self.stopping.set()

    def _report(self, status: int) -> None:
        for name in ("", *self._names):
            self._health.set(name, status)

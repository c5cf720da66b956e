"""A server's configuration. A flag overrides its environment variable."""

import argparse
import contextlib
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import Field, dataclass, field, fields
from pathlib import Path
from typing import Any

SERVICES = ("evaluator", "reconfiguration", "layout", "conductors", "maintenance")
CPU_LIMITS = (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"])  # cgroup 2, and 1


def available_cores(cgroup: Path = Path("/sys/fs/cgroup")) -> int:
    """Count the cores that this process may use, within its container's CPU limit."""
    cores = os.cpu_count() or 1
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    for names in CPU_LIMITS:
        with contextlib.suppress(OSError, ValueError):  # no such files, or a quota of "max"
            text = " ".join((cgroup / name).read_text() for name in names)
            quota, period = map(int, text.split())
            if quota > 0:
                cores = min(cores, math.ceil(quota / period))
    return cores


def _count(text: str) -> int:
    if not text.isdecimal() or not 0 < int(text) <= 10**6:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 to 1000000")
    return int(text)


def _address(text: str) -> str:
    host, _, port = text.rpartition(":")
    is_host_and_port = host and port.isdecimal() and int(port) < 2**16
    if text and not text.startswith("unix:") and not is_host_and_port:
        raise argparse.ArgumentTypeError(f"{text!r} is not HOST:PORT")
    return text


def _level(text: str) -> str:
    if text.lower() not in ("debug", "info", "warning", "error"):
        raise argparse.ArgumentTypeError(f"{text!r} is not debug, info, warning or error")
    return text.upper()


def _option(default: Any, kind: Callable[[str], Any], metavar: str, about: str) -> Any:
    return field(default=default, metadata={"type": kind, "metavar": metavar, "help": about})


@dataclass(frozen=True)
class Settings:
    """Each field but the service is a flag, and a variable that starts with FEEDERFORGE_."""

    service: str
    listen: str = _option(
        "127.0.0.1:50051", _address, "HOST:PORT", "where to serve; port 0 picks a free one"
    )
    metrics_listen: str = _option("", _address, "HOST:PORT", "where to serve Prometheus metrics")
    health_listen: str = _option(
        "", _address, "HOST:PORT", "where to serve health alone, without TLS, for probes"
    )
    evaluator: str = _option(
        "", str, "TARGET", "the evaluator's gRPC target, for a solver that runs alone"
    )
    reconfiguration: str = _option(
        "", str, "TARGET", "that service's target, for maintenance; without it, that runs its own"
    )
    threads: int = _option(available_cores(), _count, "N", "the evaluator's computing threads")
    max_solves: int = _option(
        max(4, 2 * available_cores()), _count, "N", "solves at once, for each solver service"
    )
    max_solve_seconds: int = _option(3600, _count, "N", "the longest that a solve may search")
    max_message_mib: int = _option(256, _count, "N", "the largest request")
    cache_mib: int = _option(2048, _count, "N", "memory for networks that no stream is using")
    connection_seconds: int = _option(
        30, _count, "N", "how often a lone evaluator has callers look for replicas"
    )
    grace_seconds: int = _option(20, _count, "N", "how long calls may take to finish after SIGTERM")
    log_level: str = _option("info", _level, "LEVEL", "debug, info, warning or error")
    token_file: str = _option(
        "", str, "FILE", "bearer tokens to accept, one a line; the first is sent onward"
    )
    tls_cert: str = _option(
        "", str, "FILE", "this server's certificate chain, also for the calls that it makes"
    )
    tls_key: str = _option("", str, "FILE", "its private key")
    tls_ca: str = _option(
        "", str, "FILE", "the authority for other services' and callers' certificates"
    )
    tls_server_name: str = _option(
        "", str, "NAME", "the name in other services' certificates, if not their target"
    )
    require_client_cert: bool = _option(
        False, bool, "", "mutual TLS: refuse callers without a certificate"
    )
    allow_insecure: bool = _option(
        False, bool, "", "listen beyond loopback without TLS and credentials"
    )
    exit_when_ready: bool = _option(False, bool, "", "only compile the solvers into the cache")
    embedded_in: str = _option("", str, "", argparse.SUPPRESS)

    def runs(self, service: str) -> bool:
        """Return whether this process serves a service."""
        if (self.service, service) == ("maintenance", "reconfiguration"):
            return bool(self.evaluator and not self.reconfiguration)  # for its own restorations
        return self.service in ("all", service)


def _add_flag(parser: argparse.ArgumentParser, setting: Field[Any]) -> None:
    """Add a setting's flag, whose default is its environment variable if that is set."""
    flag = "--" + setting.name.replace("_", "-")
    variable = f"FEEDERFORGE_{setting.name.upper()}"
    default = os.environ.get(variable) or str(setting.default)
    options = dict(setting.metadata)
    if options["help"] != argparse.SUPPRESS:
        note = f"{variable}; default {setting.default}" if setting.default else variable
        options["help"] += f" [{note}]"
    if options["type"] is not bool:
        parser.add_argument(flag, default=default, **options)
    elif default.lower() in ("1", "true", "0", "false"):
        is_on = default.lower() in ("1", "true")
        parser.add_argument(flag, action="store_true", default=is_on, help=options["help"])
    else:
        parser.error(f"{variable} must be 1 or 0")


def parse(arguments: Sequence[str] | None = None) -> Settings:
    """Read the settings from the command line and the environment, or exit with code 2."""
    parser = argparse.ArgumentParser(
        prog="feederforge serve", description="Serve over gRPC until stopped."
    )
    parser.add_argument("service", choices=("all", *SERVICES))
    for setting in fields(Settings):
        if setting.metadata:
            _add_flag(parser, setting)
    settings = Settings(**vars(parser.parse_args(arguments)))
    if settings.service in ("reconfiguration", "layout", "conductors") and not settings.evaluator:
        parser.error(f"{settings.service} needs --evaluator TARGET. Or serve all.")
    return settings

"""A server's configuration. A flag overrides its environment variable."""

import argparse
import contextlib
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

SERVICES = ("evaluator", "reconfiguration")


@dataclass(frozen=True)
class Settings:
    service: str
    listen: str
    metrics_listen: str
    evaluator: str
    evaluator_streams: int
    threads: int
    cache_mib: int
    grace_seconds: int
    log_level: str
    embedded_in: str

    def runs(self, service: str) -> bool:
        return self.service in ("all", service)


def available_cores() -> int:
    """The cores that this process may use, within its container's CPU limit."""
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    with contextlib.suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        cores = min(cores, math.ceil(quota / period))
    return cores


def _count(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def _address(text: str) -> str:
    host, _, port = text.rpartition(":")
    if (
        text
        and not text.startswith("unix:")
        and not (host and port.isdecimal() and int(port) < 2**16)
    ):
        raise argparse.ArgumentTypeError(f"{text!r} is not HOST:PORT")
    return text


def _level(text: str) -> str:
    if text.lower() not in ("debug", "info", "warning", "error"):
        raise argparse.ArgumentTypeError(f"{text!r} is not debug, info, warning or error")
    return text.upper()


def parse(arguments: Sequence[str] | None = None) -> Settings:
    parser = argparse.ArgumentParser(
        prog="feederforge serve", description="Serve over gRPC until stopped."
    )
    parser.add_argument("service", choices=("all", *SERVICES))

    def option(
        flag: str, kind: Callable[[str], Any], default: object, metavar: str, about: str
    ) -> None:
        variable = "FEEDERFORGE_" + flag.upper().replace("-", "_")
        shown = f"; default {default}" if default else ""
        parser.add_argument(
            f"--{flag}", type=kind, default=os.environ.get(variable) or str(default), metavar=metavar,
            help=f"{about} [{variable}{shown}]",
        )  # fmt: skip

    option(
        "listen",
        _address,
        "127.0.0.1:50051",
        "HOST:PORT",
        "where to serve; port 0 picks a free one",
    )
    option("metrics-listen", _address, "", "HOST:PORT", "where to serve Prometheus metrics")
    option(
        "evaluator", str, "", "TARGET", "the evaluator's gRPC target, for a solver that runs alone"
    )
    option(
        "evaluator-streams", _count, 2, "N", "streams for each solve; at least one for each replica"
    )
    option("threads", _count, available_cores(), "N", "the evaluator's computing threads")
    option("cache-mib", _count, 2048, "N", "memory for networks that no stream is using")
    option("grace-seconds", _count, 20, "N", "how long calls may take to finish after SIGTERM")
    option("log-level", _level, "info", "LEVEL", "debug, info, warning or error")
    parser.add_argument("--embedded-in", default="", help=argparse.SUPPRESS)
    settings = Settings(**vars(parser.parse_args(arguments)))
    if not settings.runs("evaluator") and not settings.evaluator:
        parser.error(f"{settings.service} needs --evaluator TARGET. Or serve all.")
    return settings

"""Real server processes on loopback. The tests use them too."""

import json
import os
import queue
import socket
import subprocess
import sys
import threading
import time
import urllib.request
from collections.abc import Callable, Mapping
from typing import Any, Self

PATIENCE_SECONDS = 400  # the first start compiles


class Server:
    """It starts at once. Entering it waits until it is ready, and leaving it kills it."""

    def __init__(
        self,
        *arguments: object,
        environment: Mapping[str, str] | None = None,
        listen: str = "127.0.0.1:0",
    ) -> None:
        self.process = subprocess.Popen(
            [
                sys.executable,
                "-m",
                "feederforge",
                "serve",
                *map(str, arguments),
                "--listen",
                listen,
            ],
            stderr=subprocess.PIPE,
            text=True,
            env={**os.environ, "FEEDERFORGE_METRICS_LISTEN": "127.0.0.1:0", **(environment or {})},
        )
        self.lines: list[str] = []
        self._news: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self) -> None:
        with self.process.stderr as lines:  # type: ignore[union-attr]
            for line in lines:
                self.lines.append(line)
                self._news.put(line)
        self._news.put("")

    def wait_for(self, event: str) -> dict[str, Any]:
        while line := self._news.get(timeout=PATIENCE_SECONDS):
            if line.startswith("{") and json.loads(line)["event"] == event:
                return dict(json.loads(line))
        raise RuntimeError(f"The server ended before {event}: {self.lines}")

    def __enter__(self) -> Self:
        try:
            own = self.wait_for("listening")
            self.address, self.metrics_address, self.health_address = (
                own["address"],
                own["metrics"],
                own["health"],
            )
            self.wait_for("ready")
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.process.kill()
        self.process.wait()
        self._reader.join()

    def metrics(self) -> str:
        return fetch(f"http://{self.metrics_address}/metrics")

    def metric(self, name: str) -> float:
        """The sum of the samples whose name and labels start like this."""
        samples = (line for line in self.metrics().splitlines() if line.startswith(name))
        return sum(float(line.rpartition(" ")[2]) for line in samples)


def free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as own:
        return f"127.0.0.1:{own.getsockname()[1]}"


def fetch(url: str) -> str:
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as response:
        return str(response.read().decode())


def eventually(condition: Callable[[], Any], seconds: float = 120) -> Any:
    give_up = time.monotonic() + seconds
    while not (answer := condition()):
        if time.monotonic() > give_up:
            raise TimeoutError("The condition never came to hold.")
        time.sleep(0.05)
    return answer

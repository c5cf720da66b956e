"""Real server processes on loopback, for tests, checks and benchmarks."""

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
    """`feederforge serve`, started at once. Entering waits until it is ready; leaving kills it."""

    def __init__(
        self,
        *arguments: object,
        environment: Mapping[str, str] | None = None,
        listen: str = "127.0.0.1:0",
    ) -> None:
        command = [sys.executable, "-m", "feederforge", "serve", *map(str, arguments)]
        self.process = subprocess.Popen(
            [*command, "--listen", listen],
            stderr=subprocess.PIPE,
            text=True,
            env={**os.environ, "FEEDERFORGE_METRICS_LISTEN": "127.0.0.1:0", **(environment or {})},
        )
        # The addresses are known once it is entered.
        self.address = ""
        self.metrics_address = ""
        self.health_address = ""
        self.lines: list[str] = []  # of its log so far
        self._unread_lines: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._reader = threading.Thread(target=self._read_log, daemon=True)
        self._reader.start()

    def _read_log(self) -> None:
        assert self.process.stderr
        with self.process.stderr as log:
            for line in log:
                self.lines.append(line)
                self._unread_lines.put(line)
        self._unread_lines.put("")  # the end

    def wait_for(self, event: str) -> dict[str, Any]:
        """Wait for the log's next entry of this event, and return it."""
        while line := self._unread_lines.get(timeout=PATIENCE_SECONDS):
            entry = json.loads(line) if line.startswith("{") else {}
            if entry.get("event") == event:
                return entry
        raise RuntimeError(f"The server ended before {event}: {self.lines}")

    def __enter__(self) -> Self:
        try:
            listening = self.wait_for("listening")
            self.address = listening["address"]
            self.metrics_address = listening["metrics"]
            self.health_address = listening["health"]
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
        """Return the metrics as Prometheus would scrape them."""
        return fetch(f"http://{self.metrics_address}/metrics")

    def metric(self, name: str) -> float:
        """Return the sum of the samples whose name and labels start like this."""
        samples = (line for line in self.metrics().splitlines() if line.startswith(name))
        return sum(float(line.rpartition(" ")[2]) for line in samples)


def free_address() -> str:
    """Return a loopback address that nothing listens on at present."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return f"127.0.0.1:{listener.getsockname()[1]}"


def fetch(url: str) -> str:
    """Return a local page's text, without going through a proxy."""
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as response:
        return str(response.read().decode())


def eventually(condition: Callable[[], Any], seconds: float = 120) -> Any:
    """Wait until a condition gives a true value, and return that."""
    give_up = time.monotonic() + seconds
    while not (answer := condition()):
        if time.monotonic() > give_up:
            raise TimeoutError("The condition never came to hold.")
        time.sleep(0.05)
    return answer

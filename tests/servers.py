"""Real server processes on loopback."""

import json
import os
import queue
import subprocess
import threading
import time
import urllib.request

from tests.support import COMMAND

PATIENCE_SECONDS = 240  # the first start compiles


class Server:
    def __init__(self, *arguments, environment=None, listen="127.0.0.1:0"):
        self.process = subprocess.Popen(
            [*COMMAND, "serve", *map(str, arguments), "--listen", listen],
            stderr=subprocess.PIPE,
            text=True,
            env=os.environ | {"FEEDERFORGE_METRICS_LISTEN": "127.0.0.1:0"} | (environment or {}),
        )
        self.lines, self._news = [], queue.SimpleQueue()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        for line in self.process.stderr:
            self.lines.append(line)
            self._news.put(line)
        self._news.put(None)

    def wait_for(self, event):
        while line := self._news.get(timeout=PATIENCE_SECONDS):
            if line.startswith("{") and json.loads(line)["event"] == event:
                return json.loads(line)
        raise AssertionError(f"The server ended before {event}: {self.lines}")

    def __enter__(self):
        try:
            listening = self.wait_for("listening")
            self.address, self.metrics_address = listening["address"], listening["metrics"]
            self.wait_for("ready")
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        self._reader.join()
        self.process.stderr.close()

    def metrics(self):
        return fetch(f"http://{self.metrics_address}/metrics")

    def metric(self, name):
        """The sum of the samples whose name and labels start like this."""
        samples = (line for line in self.metrics().splitlines() if line.startswith(name))
        return sum(float(line.rpartition(" ")[2]) for line in samples)


def fetch(url):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as response:
        return response.read().decode()


def eventually(condition):
    give_up = time.monotonic() + PATIENCE_SECONDS
    while not (answer := condition()):
        assert time.monotonic() < give_up
        time.sleep(0.05)
    return answer

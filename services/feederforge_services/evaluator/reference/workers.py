"""Runs pandapower in processes of its own.

Its import takes seconds and its power flow holds the GIL. Out of process, both happen beside the
search, and neither delays a health check.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
from typing import Any

from feederforge_services.base.errors import InputError

Process = subprocess.Popen[bytes]


def _start() -> Process:
    return subprocess.Popen(
        [sys.executable, "-P", "-m", f"{__package__}.worker"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
        start_new_session=True,  # Ctrl-C is for the server, which then closes its input
    )


def _end(process: Process) -> None:
    process.kill()
    with contextlib.suppress(OSError), process:  # closes its pipes, and waits
        pass


class Workers:
    """Up to `most` processes. The first starts at once if `warm`, and the others when needed."""

    def __init__(self, most: int, warm: bool = True) -> None:
        self._idle: queue.LifoQueue[Process | None] = queue.LifoQueue()
        self._started = [_start()] if warm else []
        for process in [*[None] * (most - warm), *self._started]:
            self._idle.put(process)

    def call(self, task: str, *arguments: Any) -> Any:
        """Run a function of the tasks module."""
        process = self._idle.get()
        try:
            if process is None or process.poll() is not None:
                process = self._replace(process)
            assert process.stdin and process.stdout
            pickle.dump((task, arguments), process.stdin)
            process.stdin.flush()
            result, error = pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError) as failure:
            if process:
                _end(process)
            raise RuntimeError("The pandapower process ended unexpectedly.") from failure
        finally:
            self._idle.put(process)
        if error:
            raise InputError(
                f"pandapower cannot handle this network: {' '.join(error.split())[:300]}"
            )
        return result

    def _replace(self, ended: Process | None) -> Process:
        if ended:
            _end(ended)
            self._started.remove(ended)
        process = _start()
        self._started.append(process)
        return process

    def close(self) -> None:
        for process in self._started:
            _end(process)

"""Starts the services for one caller, on a socket that only its user can reach."""

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile

from feederforge.errors import UnavailableError

SERVER = [sys.executable, "-P", "-m", "feederforge_services"]
INHERITED = (
    "LOG_LEVEL",
    "THREADS",
    "CACHE_MIB",
    "CACHE_DIR",
)  # other settings are for real servers
LONGEST_FOLDER = 70  # a socket's whole path may have about 100 bytes


class Embedded:
    """The server ends when its input closes, which the system sees to even if we are killed."""

    def __init__(self, threads: int | None = None) -> None:
        root = tempfile.gettempdir()
        usable = len(root) < LONGEST_FOLDER and root.isascii() and not set(root) & set(" %?#")
        self._folder = tempfile.mkdtemp(prefix="feederforge-", dir=root if usable else "/tmp")
        self.target = f"unix:{self._folder}/socket"
        environment = {"FEEDERFORGE_LOG_LEVEL": "error", "FEEDERFORGE_MAX_SOLVES": "64"} | {
            name: value
            for name, value in os.environ.items()
            if not name.startswith("FEEDERFORGE_") or name.removeprefix("FEEDERFORGE_") in INHERITED
        }
        environment |= {
            "FEEDERFORGE_MAX_MESSAGE_MIB": "512",
            "FEEDERFORGE_MAX_SOLVE_SECONDS": "1000000",
        }
        self._process = subprocess.Popen(
            [*SERVER, "all", "--listen", self.target, "--embedded-in", self._folder]
            + (["--threads", str(threads)] if threads else []),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            start_new_session=True,  # Ctrl-C is the caller's to handle
        )

    @property
    def pid(self) -> int:
        return self._process.pid

    def wait_until_listening(self) -> None:
        assert self._process.stdout
        if not self._process.stdout.readline():
            raise UnavailableError("The embedded services failed to start.")

    def close(self) -> None:
        assert self._process.stdin and self._process.stdout
        self._process.stdin.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(2)
        self._process.kill()
        self._process.wait()
        self._process.stdout.close()
        shutil.rmtree(self._folder, ignore_errors=True)

"""Starts the services for one caller, on a socket that only its user can reach."""

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile

from feederforge.errors import UnavailableError

SERVER = [sys.executable, "-P", "-m", "feederforge_services"]
# The settings that an embedded server takes from the environment. The others are for real servers.
INHERITED = ("LOG_LEVEL", "THREADS", "CACHE_MIB", "CACHE_DIR")
LONGEST_FOLDER = 70  # a socket's whole path may have about 100 bytes


def _socket_folder() -> str:
    """Make a private folder whose path can stand in a gRPC target."""
    root = tempfile.gettempdir()
    usable = len(root) < LONGEST_FOLDER and root.isascii() and not set(root) & set(" %?#")
    return tempfile.mkdtemp(prefix="feederforge-", dir=root if usable else "/tmp")


def _server_environment() -> dict[str, str]:
    inherited = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("FEEDERFORGE_") or name.removeprefix("FEEDERFORGE_") in INHERITED
    }
    return {
        "FEEDERFORGE_LOG_LEVEL": "error",
        "FEEDERFORGE_MAX_SOLVES": "64",
        "FEEDERFORGE_MAX_MESSAGE_MIB": "512",
        "FEEDERFORGE_MAX_SOLVE_SECONDS": "1000000",
        **inherited,
    }


class Embedded:
    """A server process. It ends when its input closes, as it does even if its caller is killed."""

    def __init__(self, threads: int | None = None) -> None:
        self._folder = _socket_folder()
        self.target = f"unix:{self._folder}/socket"
        command = [*SERVER, "all", "--listen", self.target, "--embedded-in", self._folder]
        if threads:
            command += ["--threads", str(threads)]
        self._process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=_server_environment(),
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
        """End the server, by force if it does not end at once."""
        assert self._process.stdin and self._process.stdout
        self._process.stdin.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(timeout=2)
        self._process.kill()
        self._process.wait()
        self._process.stdout.close()
        shutil.rmtree(self._folder, ignore_errors=True)

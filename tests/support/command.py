"""Runs the command line."""

import subprocess
import sys

COMMAND = [sys.executable, "-m", "feederforge"]


def run(*arguments, **options):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, **options
    )

"""Tasks that misbehave, for the tests of the worker pool."""

import os
import signal
import sys
import time
from pathlib import Path

from feederforge_services.base.errors import InputError

time.sleep(0.3)  # a slow import, during which the first request arrives
IMPORTED_EARLY = "numpy" in sys.modules


def pid():
    return os.getpid()


def total(values):
    return values.sum(), IMPORTED_EARLY


def signal_once(marker, number):
    if not Path(marker).exists():
        Path(marker).touch()
        os.kill(os.getpid(), number)
    return "done"


def always_die():
    os.kill(os.getpid(), signal.SIGKILL)


def refuse():
    raise InputError("lines.csv, row 3: no such bus.")


def slip():
    return {}["missing"]


def spin(marker):
    Path(marker).write_text(str(os.getpid()))
    while True:
        pass


def wait_for(begun, go_on):
    Path(begun).touch()
    while not Path(go_on).exists():
        pass
    return "done"

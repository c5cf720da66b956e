"""A worker process: runs the tasks that arrive on its input, and ends when that input closes.

Its one argument is the module that holds the tasks. Each message, in either direction, is a pickle
behind its length.
"""

import importlib
import logging
import os
import pickle
import queue
import struct
import sys
import threading
import traceback
import warnings
from collections.abc import Callable
from enum import Enum, auto
from typing import Any

from feederforge_services.base.errors import InputError

LENGTH = struct.Struct("<Q")


class Reply(Enum):
    """What a message from a worker is. It comes paired with a value."""

    READY = auto()
    REPORT = auto()  # from a task that goes on
    RESULT = auto()
    REFUSAL = auto()  # an InputError's message
    FAULT = auto()  # any other exception's traceback


def framed(message: Any) -> bytes:
    content = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return LENGTH.pack(len(content)) + content


def _listen(requests: queue.SimpleQueue[bytes]) -> None:
    """Pass requests on as bytes. Unpickling here would import modules beside the main thread."""
    try:
        while header := sys.stdin.buffer.read(LENGTH.size):
            requests.put(sys.stdin.buffer.read(*LENGTH.unpack(header)))
    finally:
        os._exit(0)  # even in the middle of a task


def _run(tasks: Any, request: bytes, report: Callable[[Any], None]) -> tuple[Reply, Any]:
    try:
        name, arguments, reports = pickle.loads(request)
        task = getattr(tasks, name)
        return Reply.RESULT, task(*arguments, report) if reports else task(*arguments)
    except InputError as error:
        return Reply.REFUSAL, str(error)
    except Exception:
        return Reply.FAULT, traceback.format_exc()


def main(module: str) -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # libraries print
    logging.disable()
    warnings.simplefilter("ignore")
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=[requests], daemon=True).start()

    def send(kind: Reply, value: Any) -> None:
        replies.write(framed((kind.name, value)))
        replies.flush()

    tasks = importlib.import_module(module)
    if hasattr(tasks, "warm_up"):
        tasks.warm_up()
    send(Reply.READY, None)
    while True:
        send(*_run(tasks, requests.get(), lambda value: send(Reply.REPORT, value)))


if __name__ == "__main__":
    main(sys.argv[1])

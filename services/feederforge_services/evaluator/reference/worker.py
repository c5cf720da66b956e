"""A worker process: runs the tasks that arrive on its input, and ends when that input closes."""

import logging
import os
import pickle
import queue
import sys
import threading
import warnings
from typing import Any


def _listen(requests: queue.SimpleQueue[Any]) -> None:
    try:
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)  # even in the middle of a task


def main() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # pandapower prints
    logging.disable()
    warnings.simplefilter("ignore")
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=[requests], daemon=True).start()

    from feederforge_services.evaluator.reference import tasks

    tasks.warm_up()
    while True:
        name, arguments = requests.get()
        answer: tuple[Any, str | None]
        try:
            answer = (getattr(tasks, name)(*arguments), None)
        except Exception as error:
            answer = (None, f"{type(error).__name__}: {error}")
        pickle.dump(answer, answers)
        answers.flush()


if __name__ == "__main__":
    main()

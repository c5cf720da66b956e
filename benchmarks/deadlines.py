"""Every job on large cases: does it answer before a deadline, and stop when it is cancelled?"""

import argparse
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from importlib import import_module
from typing import Any

import psutil

import feederforge as ff
from feederforge_services.jobs import PACKAGE_OF_JOB
from tests.support.servers import Server

Solve = Callable[..., Any]

WINDOW_SECONDS = 0.1
IDLE_SHARE = 0.25  # of one core


def cpu_seconds(server: psutil.Process) -> float:
    """Return the CPU time that a server and its workers, living or ended, have used."""
    total = 0.0
    for process in [server, *server.children(recursive=True)]:
        with suppress(psutil.NoSuchProcess):
            times = process.cpu_times()
            total += times.user + times.system + times.children_user + times.children_system
    return total


def seconds_until_idle(server: psutil.Process) -> float:
    """Wait until the services have been idle for three windows, and return when that began."""
    began = last_busy = time.perf_counter()
    used = cpu_seconds(server)
    while time.perf_counter() - last_busy < 3 * WINDOW_SECONDS:
        time.sleep(WINDOW_SECONDS)
        used_before, used = used, cpu_seconds(server)
        if used - used_before > IDLE_SHARE * WINDOW_SECONDS:
            last_busy = time.perf_counter()
    return last_busy - began


def _described(result: Any) -> str:
    if not hasattr(result, "summary"):  # one of the evaluator's calls
        return "finished"
    status = ff.SolveStatus.Name(result.summary.status).removeprefix("SOLVE_STATUS_")
    return f"{status}, {result.summary.stop_reason}"


def with_deadline(solve: Solve, seconds: float) -> tuple[str, float]:
    """Return how a solve with a deadline ends, and when."""
    began = time.perf_counter()
    try:
        outcome = _described(solve(timeout=seconds))
    except ff.InputError as error:
        outcome = f"refused: {error}"
    except ff.FeederforgeError as error:
        outcome = f"FAILED: {error}"
    return outcome, time.perf_counter() - began


def cancelled(solve: Solve, after_seconds: float, server: psutil.Process) -> float:
    """Cancel a solve, and return how long the services go on computing."""
    cancel = ff.Cancellation()
    with ThreadPoolExecutor(1) as threads:
        threads.submit(solve, cancel=cancel)
        time.sleep(after_seconds)
        cancel.cancel()
        return seconds_until_idle(server)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=list(PACKAGE_OF_JOB))
    parser.add_argument("--deadline", type=float, default=15)
    parser.add_argument("--time-limit", type=float, help="a long one sends a job into its proofs")
    parser.add_argument("--cancel-after", type=float, nargs="+", default=[0.5, 2, 6])
    parser.add_argument("--only", default="", help="a part of a case's name")
    arguments = parser.parse_args()
    with Server("all") as services, ff.connect(services.address) as suite:
        server = psutil.Process(services.process.pid)
        for job in arguments.jobs:
            for name, build in import_module(f"tests.support.large.{job}").CASES.items():
                if arguments.only not in name:
                    continue
                solve = partial(build(suite), time_limit=arguments.time_limit)
                seconds_until_idle(server)
                outcome, seconds = with_deadline(solve, arguments.deadline)
                seconds_until_idle(server)
                busy = [cancelled(solve, after, server) for after in arguments.cancel_after]
                print(
                    f"{job}, {name}: {seconds:.1f} s, {outcome}; idle after a cancel in",
                    ", ".join(f"{each:.1f}" for each in busy),
                    "s",
                    flush=True,
                )


if __name__ == "__main__":
    main()

"""The server process behind `feederforge serve` and the SDK's `local()`."""

import contextlib
import gc
import importlib
import os
import shutil
import sys
import threading
from typing import TYPE_CHECKING, NoReturn

from feederforge_services.serving import allocator, logs
from feederforge_services.serving.settings import SERVICES, Settings, parse

if TYPE_CHECKING:
    from feederforge_services.serving.server import Host


REFERENCE_TASKS = "feederforge_services.evaluator.engines.pandapower.tasks"


def main() -> NoReturn:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the services have their own threads
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    gc.set_threshold(50_000)  # at the usual 700, reading a large file keeps the collector busy
    settings = parse()
    allocator.limit_arenas(settings.threads)
    logs.configure(settings.log_level)
    cleanup = contextlib.ExitStack()

    def leave(code: int) -> NoReturn:
        try:
            cleanup.close()
        finally:
            os._exit(code)  # without waiting for threads that may be compiling

    def follow_parent() -> None:
        while os.read(sys.stdin.fileno(), 1):  # ends when the parent does, however it does
            pass
        leave(0)

    if settings.embedded_in:
        cleanup.callback(shutil.rmtree, settings.embedded_in, ignore_errors=True)
        threading.Thread(target=follow_parent, daemon=True).start()
    try:
        leave(_serve(settings, cleanup))
    except KeyboardInterrupt:
        leave(130)


def _serve(settings: Settings, cleanup: contextlib.ExitStack) -> int:
    # Imports are in the order that starts fastest: pandapower's, the slowest, goes on beside the rest.
    if settings.runs("evaluator"):
        from feederforge_services.base.workers import Workers

        workers = Workers(REFERENCE_TASKS, settings.threads)
        cleanup.callback(workers.close)

    from feederforge_services.base.errors import InputError
    from feederforge_services.serving.server import Host

    try:
        host = Host(settings)
        if settings.runs("evaluator"):
            from feederforge_services.evaluator import servicer as evaluator

            evaluator.mount(host, workers)
        if settings.service != "evaluator":
            _mount_solvers(host)
        host.start()
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    if settings.embedded_in:
        print("listening", flush=True)
    host.wait()
    return int(host.failed)


def _mount_solvers(host: "Host") -> None:
    from feederforge_services.serving import site_service as sites
    from feederforge_services.serving.peers import Peers

    peers = Peers(host)
    if host.settings.runs("layout") or host.settings.runs("conductors"):
        sites.mount(host, peers)
    for name in filter(host.settings.runs, SERVICES[1:]):
        importlib.import_module(f"feederforge_services.{name}.servicer").mount(host, peers)


if __name__ == "__main__":
    main()

"""The pool of worker processes, when its workers die, hang, fail or are abandoned."""

import signal
import threading
from pathlib import Path

import numpy as np
import psutil
import pytest

from feederforge_services.base import workers
from feederforge_services.base.clock import Clock
from feederforge_services.base.errors import CancelledError, InputError
from tests.support.servers import eventually


@pytest.fixture
def pool(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parent), prepend=":")
    monkeypatch.setattr(workers, "HUNG_SECONDS", 2.0)
    pool = workers.Workers("worker_tasks", most=1)
    yield pool
    pool.close()


def test_a_request_is_not_unpickled_while_the_worker_still_imports(pool):
    assert pool.call("total", np.ones(1_000_000)) == (1_000_000, False)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP], ids=["dead", "hung"])
def test_a_lost_worker_is_replaced_and_its_task_tried_again(pool, tmp_path, number):
    first = pool.call("pid")
    assert pool.call("signal_once", tmp_path / "marker", number) == "done"
    assert not psutil.pid_exists(first)


def test_a_worker_that_hangs_while_idle_does_not_block_a_large_request(pool):
    psutil.Process(pool.call("pid")).suspend()
    assert pool.call("total", np.ones(1_000_000))[0] == 1_000_000


def test_a_task_that_never_ends_is_given_up(pool, tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "LONGEST_TASK_CPU_SECONDS", 0.5)
    monkeypatch.setattr(workers, "ATTEMPTS", 1)
    with pytest.raises(RuntimeError, match="lost"):
        pool.call("spin", tmp_path / "marker")


def test_a_task_that_kills_every_worker_is_our_fault_and_the_pool_goes_on(pool):
    with pytest.raises(RuntimeError, match="3 workers were lost"):
        pool.call("always_die")
    assert psutil.pid_exists(pool.call("pid"))


def test_only_an_input_error_is_passed_on_as_one(pool):
    with pytest.raises(InputError, match="row 3"):
        pool.call("refuse")
    with pytest.raises(RuntimeError, match=r"(?s)Traceback.*in slip.*KeyError"):
        pool.call("slip")


def test_workers_that_cannot_start_are_our_fault():
    pool = workers.Workers("no_such_tasks", most=1, warm=False)
    with pytest.raises(RuntimeError, match="could be started"):
        pool.call("pid")
    pool.close()


def test_a_task_ends_with_its_caller(pool, tmp_path):
    clock, marker = Clock(), tmp_path / "marker"

    def cancel_once_it_spins():
        eventually(lambda: marker.exists() and marker.read_text())
        clock.cancellation.cancel()

    threading.Thread(target=cancel_once_it_spins).start()
    with clock.running(), pytest.raises(CancelledError):
        pool.call("spin", marker)
    assert not psutil.pid_exists(int(marker.read_text()))


def test_a_task_that_ends_just_after_its_caller_gives_no_result_and_keeps_its_worker(
    pool, tmp_path, monkeypatch
):
    monkeypatch.setattr(workers, "GRACE_SECONDS", 60.0)
    clock, begun, go_on = Clock(), tmp_path / "begun", tmp_path / "go_on"
    worker = pool.call("pid")

    def cancel_and_let_it_end():
        eventually(begun.exists)
        clock.cancellation.cancel()
        go_on.touch()

    threading.Thread(target=cancel_and_let_it_end).start()
    with clock.running(), pytest.raises(CancelledError):
        pool.call("wait_for", begun, go_on)
    assert pool.call("pid") == worker

"""Busy servers, oversized requests, deadlines, cancellation and CPU limits."""

import asyncio
import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

import feederforge as ff
from feederforge_services.serving.settings import available_cores
from tests.support import networks, outcomes, sites
from tests.support.networks import WIDE_LIMITS, generated, matpower_case
from tests.support.plans import economics
from tests.support.servers import Server, eventually
from tests.support.sites import scattered

ACTIVE = "feederforge_active_solves"


@pytest.fixture(scope="module")
def server():
    with Server(
        "all", "--max-solves", 1, "--max-message-mib", 1, "--max-solve-seconds", 900
    ) as server:
        yield server


@pytest.fixture(scope="module")
def remote(server):
    with ff.connect(server.address) as suite:
        yield suite


@pytest.fixture(scope="module")
def long_solves(remote):
    """For each job, a function that solves for longer than any test waits."""
    network = remote.load_network(matpower_case("case136ma"))
    month = remote.load_works(networks.EXAMPLES / "month56")
    catalogue = ff.Catalogue(sites.CABLES)
    return {
        "reconfigure": partial(remote.reconfigure, network, limits=WIDE_LIMITS, time_limit=900),
        "layout": partial(remote.layout, scattered(70), feeder_capacity_kva=1100, time_limit=900),
        "plan": partial(
            remote.plan, scattered(12), catalogue, economics(), method="ga", iterations=10**6
        ),
        "schedule": partial(remote.schedule, month, method="ipso", iterations=10**6),
    }


@pytest.mark.parametrize("job", ["reconfigure", "layout", "plan", "schedule"])
def test_cancelling_ends_the_solve(server, long_solves, job):
    cancel = ff.Cancellation()
    with pytest.raises(ff.CancelledError) as caught:
        long_solves[job](cancel=cancel, on_incumbent=lambda _: cancel.cancel())
    assert caught.value.incumbent is not None
    eventually(lambda: server.metric(ACTIVE) == 0)


def test_a_deadline_gets_the_best_so_far(long_solves):
    result = long_solves["schedule"](timeout=8)
    assert (result.summary.stop_reason, result.summary.status) == ("deadline", outcomes.FEASIBLE)


def test_a_full_service_refuses_with_a_retry_hint_and_the_others_go_on(
    server, remote, long_solves, feeder33
):
    cancel = ff.Cancellation()
    with ThreadPoolExecutor(1) as threads:
        threads.submit(long_solves["layout"], cancel=cancel)
        try:
            eventually(lambda: server.metric(ACTIVE) == 1)
            with pytest.raises(ff.BusyError) as caught:
                remote.layout(scattered(3))
            assert caught.value.retry_after == 1
            assert remote.reconfigure(feeder33).summary.status == outcomes.OPTIMAL
        finally:
            cancel.cancel()
    eventually(lambda: server.metric(ACTIVE) == 0)


def test_asyncio_runs_calls_side_by_side_and_cancels_them(server, remote, long_solves, feeder33):
    async def main():
        endless = asyncio.create_task(remote.run(long_solves["schedule"]))
        flow = await remote.run(remote.flow, feeder33)
        await asyncio.to_thread(eventually, lambda: server.metric(ACTIVE) == 1)
        endless.cancel()
        return flow

    assert asyncio.run(main()).loss_kw == pytest.approx(202.677, abs=1e-3)
    eventually(lambda: server.metric(ACTIVE) == 0)


def test_past_a_stated_limit_comes_a_clear_refusal(remote, feeder33):
    with pytest.raises(ff.TooLargeError):
        remote.flow(generated(20_000, 1))
    with pytest.raises(ff.InputError, match="at most 900"):
        remote.reconfigure(feeder33, time_limit=901)
    with pytest.raises(ff.InputError, match="population"):
        remote.reconfigure(feeder33, method="abc", population=10_001)
    with pytest.raises(ff.InputError, match="fuzzy-pso takes at most"):
        remote.layout(scattered(400), method="fuzzy-pso")


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({}, 8),
        ({"cpu.max": "50000 100000"}, 1),
        ({"cpu.max": "max 100000"}, 8),
        ({"cpu/cpu.cfs_quota_us": "100000", "cpu/cpu.cfs_period_us": "100000"}, 1),
    ],
)
def test_threads_follow_the_containers_cpu_limit(tmp_path, monkeypatch, files, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text + "\n")
    assert available_cores(tmp_path) == cores

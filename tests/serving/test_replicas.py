"""One solve on several evaluator processes, which die, freeze and join while it runs."""

import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

import feederforge as ff
from tests.support.networks import generated
from tests.support.servers import Server, eventually

CANDIDATES = "feederforge_candidates_total"


def solve(suite, **options):
    """Run a solve whose work is mostly the evaluator's."""
    profiles = ff.Profiles(
        snapshots=[ff.Snapshot(hours=1, load_factor=0.5 + i / 2000) for i in range(400)]
    )
    solving = {"method": "abc", "max_evaluations": 8000, "seed": 3} | options
    return suite.reconfigure(generated(120, 8, feeder_buses=30), profiles=profiles, **solving)


@pytest.mark.slow
def test_the_answer_survives_replicas_that_join_freeze_and_die(suite):
    expected = solve(suite)
    with ExitStack() as stack, ThreadPoolExecutor(1) as threads:
        replicas = [stack.enter_context(Server("evaluator", "--threads", 1)) for _ in range(3)]
        first, second, third = replicas
        third.process.send_signal(signal.SIGSTOP)  # to the solver, it has yet to start
        target = "ipv4:" + ",".join(replica.address for replica in replicas)
        solver = stack.enter_context(Server("reconfiguration", "--evaluator", target))
        running = threads.submit(solve, stack.enter_context(ff.connect(solver.address)))
        eventually(lambda: min(first.metric(CANDIDATES), second.metric(CANDIDATES)) > 100)

        first.process.send_signal(signal.SIGSTOP)
        third.process.send_signal(signal.SIGCONT)
        eventually(lambda: third.metric(CANDIDATES) > 100 or running.done())
        assert not running.done()
        second.process.kill()

        result = running.result()
        assert solver.metric("feederforge_evaluator_retries_total") >= 2
    assert result.best == expected.best
    assert result.summary.evaluations == expected.summary.evaluations


@pytest.mark.slow
def test_with_no_replica_left_the_caller_keeps_the_last_incumbent():
    with (
        Server("evaluator") as evaluator,
        Server("reconfiguration", "--evaluator", evaluator.address) as solver,
        ff.connect(solver.address) as suite,
        pytest.raises(ff.UnavailableError) as caught,
    ):
        solve(suite, max_evaluations=10**7, on_incumbent=lambda _: evaluator.process.kill())
    assert len(caught.value.incumbent.open) == 8

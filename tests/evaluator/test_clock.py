"""The evaluator's work ends with its call."""

import numpy as np
import pytest

import feederforge as ff
from feederforge.v1 import evaluator_pb2 as pb
from feederforge_services.base.clock import Clock
from feederforge_services.base.errors import CancelledError
from feederforge_services.evaluator.checks import check_network
from feederforge_services.evaluator.engines.pandapower import exchange
from feederforge_services.evaluator.engines.pandapower.engine import MOST_RUNS_PER_TASK
from feederforge_services.evaluator.flow import run_flow
from feederforge_services.evaluator.kernel import runner
from feederforge_services.evaluator.loaded_network import LoadedNetwork
from feederforge_services.evaluator.reliability.report import run_reliability
from feederforge_services.evaluator.resources import ComputeResources
from feederforge_services.evaluator.session import Session
from tests.support.networks import generated


class CancellingWorkers:
    """Stands in for pandapower's workers, and cancels the call during its first task."""

    def __init__(self, clock):
        self.clock = clock
        self.runs = 0

    def call(self, task, packed_frames, is_users_file, runs, tries_harder, regulators):
        self.runs += len(runs)
        self.clock.cancellation.cancel()
        return [None] * len(runs)


def loaded(buses, workers=None):
    return LoadedNetwork(generated(buses, 3).message, ComputeResources(2, workers))


def hours(count):
    return ff.Profiles(snapshots=[ff.Snapshot(hours=1)] * count)


@pytest.mark.parametrize(
    "work",
    [
        lambda network: run_flow(network, pb.RunFlowRequest()),
        lambda network: run_reliability(network, pb.RunReliabilityRequest()),
        check_network,
        lambda network: exchange.export(network, network.grid.switches.open),
    ],
    ids=["flow", "reliability", "check", "export"],
)
def test_a_cancelled_call_goes_no_further(work):
    network = loaded(50)
    clock = Clock()
    clock.cancellation.cancel()
    with clock.running(), pytest.raises(CancelledError):
        work(network)


@pytest.mark.parametrize("count", [1, 5000], ids=["in the caller's thread", "in the pool"])
def test_a_cancel_reaches_compiled_code_and_spoils_no_later_batch(monkeypatch, count):
    network = loaded(50)
    session = Session(network, pb.EvaluateSetup())
    batch = pb.CandidateBatch(count=count)
    expected = session.evaluate(batch).figures["loss_kw"]
    clock = Clock()
    screen = runner.screen
    untouched = []

    def cancel_and_screen(graph, faults, model, base, changes, results, work, start, end, stop):
        results.overall[:, start:end] = -1
        clock.cancellation.cancel()
        screen(graph, faults, model, base, changes, results, work, start, end, stop)
        untouched.append((results.overall[:, start:end] == -1).all())

    with monkeypatch.context() as patch, clock.running(), pytest.raises(CancelledError):
        patch.setattr(runner, "screen", cancel_and_screen)
        session.evaluate(batch)
    assert any(untouched)
    np.testing.assert_array_equal(session.evaluate(batch).figures["loss_kw"], expected)


def test_a_cancel_leaves_the_references_other_runs_undone():
    clock = Clock()
    workers = CancellingWorkers(clock)
    request = pb.RunFlowRequest(engine=pb.ENGINE_PANDAPOWER, profiles=hours(5000))
    with clock.running(), pytest.raises(CancelledError):
        run_flow(loaded(50, workers), request)
    assert 0 < workers.runs <= 5 * MOST_RUNS_PER_TASK

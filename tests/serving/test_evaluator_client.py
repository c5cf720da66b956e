"""The solvers' client of the evaluator."""

from types import SimpleNamespace

import grpc
import numpy as np
import pytest

from feederforge.transport import wire
from feederforge.transport.channels import open_channel
from feederforge.transport.streams import EvaluatorStreams
from feederforge.v1.evaluator_pb2 import CandidateBatch, EvaluateSetup
from feederforge.v1.network_pb2 import Limits, Network
from feederforge_services.serving.evaluator_client import EvaluatorClient
from feederforge_services.serving.status_codes import status_of
from tests.support.peers import peers_of


@pytest.fixture
def client(suite, feeder33):
    with open_channel(suite.target) as channel:
        peers = SimpleNamespace(streams=lambda *arguments: EvaluatorStreams(channel, *arguments))
        with EvaluatorClient(peers, feeder33.message) as client:
            yield client


def as_stored(rows):
    return CandidateBatch(count=rows.stop - rows.start)


def test_a_search_that_has_to_stop_gets_the_first_results_and_the_session_goes_on(client):
    session, answers = client.reference_session(EvaluateSetup()), iter([True, False])
    results = session.evaluate(1000, as_stored, lambda: next(answers))
    assert session.by_reference and len(results) == 4
    assert results.loss_kw == pytest.approx(np.full(4, 202.677), abs=1e-3)
    assert len(session.evaluate(3, as_stored)) == 3


@pytest.mark.parametrize(
    "wrong",
    [CandidateBatch(count=1, base_open=wire.pack_positions([10**6])), CandidateBatch(count=2**31)],
    ids=["by its session", "by the contract"],
)
def test_a_batch_that_the_evaluator_refuses_is_our_fault(client, wrong):
    with pytest.raises(RuntimeError, match="refused a batch"):
        client.session(EvaluateSetup()).evaluate(1, lambda _: wrong)


@pytest.mark.parametrize(
    "use",
    [
        lambda client: client.session(EvaluateSetup()).evaluate_stored(),
        lambda client: client.reference_flow(Limits(), None, None),
    ],
    ids=["in a session", "in a flow"],
)
@pytest.mark.parametrize(
    "built_by_solver, code",
    [(False, grpc.StatusCode.INVALID_ARGUMENT), (True, grpc.StatusCode.INTERNAL)],
)
def test_a_refused_network_is_the_fault_of_whoever_made_it(suite, use, built_by_solver, code):
    network = Network(buses=[{"id": "a", "nominal_kv": 10}], sources=[{"bus": "unknown"}])
    with (
        peers_of(suite) as peers,
        EvaluatorClient(peers, network, built_by_solver=built_by_solver) as client,
        pytest.raises((grpc.RpcError, RuntimeError)) as raised,
    ):
        use(client)
    assert status_of(raised.value).code == code

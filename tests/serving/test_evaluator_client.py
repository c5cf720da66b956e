"""The solvers' client of the evaluator."""

from types import SimpleNamespace

import numpy as np
import pytest

from feederforge.transport import wire
from feederforge.transport.channels import open_channel
from feederforge.transport.streams import EvaluatorStreams
from feederforge.v1.evaluator_pb2 import CandidateBatch, EvaluateSetup
from feederforge_services.serving.evaluator_client import EvaluatorClient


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


def test_a_batch_that_the_evaluator_refuses_is_our_fault(client):
    wrong = CandidateBatch(count=1, base_open=wire.pack_positions([10**6]))
    with pytest.raises(RuntimeError, match="refused a batch"):
        client.session(EvaluateSetup()).evaluate(1, lambda _: wrong)

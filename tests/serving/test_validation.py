"""The contract's rules, applied in this process or, for a large message, in a worker."""

import pytest

from feederforge.v1.evaluator_pb2 import RunFlowRequest
from feederforge_services.base.clock import Clock
from feederforge_services.base.errors import CancelledError, InputError
from feederforge_services.serving import validation
from tests.support.networks import generated


@pytest.fixture
def large_request(monkeypatch):
    monkeypatch.setattr(validation, "MOST_ELEMENTS_HERE", 100)
    return RunFlowRequest(network=generated(50, 2).message)


def test_a_large_message_is_refused_in_the_same_words(large_request):
    validation.validate(large_request)
    large_request.network.buses[7].nominal_kv = -1
    for check in (validation.validate, validation.apply_rules):
        with pytest.raises(InputError, match=r'`network.buses\[7\].nominal_kv` \(id "7"\)'):
            check(large_request)


def test_checking_a_large_message_ends_with_the_call(large_request):
    clock = Clock()
    clock.cancellation.cancel()
    with clock.running(), pytest.raises(CancelledError):
        validation.validate(large_request)

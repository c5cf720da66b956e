"""A solver's calls to the other services."""

import pytest

from feederforge.v1.reconfiguration_pb2 import RestoreRequest
from feederforge_services.base.errors import DeadlineError
from tests.support import networks
from tests.support.clocks import StillClock
from tests.support.peers import peers_of


def test_a_restoration_that_is_refused_for_lack_of_time_is_a_missed_deadline(suite):
    network = networks.generated(30_000, ties=10).message
    request = RestoreRequest(network=network, faults=["1"])
    with peers_of(suite) as peers, StillClock(seconds=5).running(), pytest.raises(DeadlineError):
        peers.restore(request)

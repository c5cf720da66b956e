"""A restoration's time limit where every power flow is slow, on a clock that counts flows."""

from feederforge.v1.reconfiguration_pb2 import RestoreRequest
from feederforge_services.reconfiguration.restore import job
from feederforge_services.solving.run import Run
from tests.support import networks
from tests.support.large.restore import with_controlled_generator
from tests.support.peers import peers_of

SECONDS_PER_FLOW = 0.1


class SlowFlows(Run):
    """A run in which time passes only as plans are solved."""

    @property
    def seconds(self):
        return self.evaluations * SECONDS_PER_FLOW


def test_with_a_voltage_controlled_generator_the_search_ends_at_its_time_limit(suite):
    network = with_controlled_generator(networks.generated(181, ties=12, feeder_buses=60))
    for line in network.message.lines:
        if line.id in network.open_ids:
            line.max_a = 20  # so that no single tie takes all
    request = RestoreRequest(
        network=network.message, faults=["61"], limits={"min_voltage_pu": 0.97}, quick=True
    )
    with peers_of(suite) as peers:
        result = job.restore(request, peers, SlowFlows(time_limit=30), announce=lambda _: None)
    summary = result.summary
    assert summary.stop_reason == "time_limit"
    assert result.best.within_limits and result.restored_kw > 0
    assert 30 <= summary.evaluations * SECONDS_PER_FLOW <= 31

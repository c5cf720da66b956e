"""Which reconfigurations a deadline rules out before any power flow, on a clock that stands still."""

import numpy as np
import pytest

from feederforge.v1.reconfiguration_pb2 import ReconfigureRequest, SwitchingRules
from feederforge_services.base.errors import InputError
from feederforge_services.network.grid import Grid
from feederforge_services.reconfiguration.reconfigure import job
from feederforge_services.reconfiguration.reconfigure.problem import ReconfigurationProblem
from feederforge_services.reconfiguration.switchgear import Switchgear
from feederforge_services.solving.run import Run
from tests.support import mixed, networks
from tests.support.clocks import StillClock


class LetIn(Exception):
    """The job went on to call the evaluator."""


class NoPeers:
    def wait_for_evaluator(self):
        raise LetIn


@pytest.fixture(scope="module")
def network():
    return networks.generated(2000, ties=400).message


def reconfigure(network, **fields):
    request = ReconfigureRequest(network=network, **fields)
    job.reconfigure(request, NoPeers(), Run(clock=StillClock(seconds=1.3)), announce=lambda _: None)


def test_a_switching_order_that_cannot_fit_is_refused_before_the_evaluator_is_called(network):
    with pytest.raises(InputError, match=r"^deadline: preparing and checking a network of 2000"):
        reconfigure(network)


def test_rules_that_shorten_the_order_let_the_same_network_in(network):
    ties = [switch.id for switch in network.switches if switch.open]
    for rules in ({"max_operations": 10}, {"locked": ties[5:]}):
        with pytest.raises(LetIn):
            reconfigure(network, rules=rules)


def test_snapshots_count_too(network):
    profiles = {"snapshots": [{"id": str(hour), "hours": 1} for hour in range(24)]}
    with pytest.raises(InputError, match=r"^deadline: preparing and checking"):
        reconfigure(network, rules={"max_operations": 10}, profiles=profiles)


def test_spare_bays_are_no_open_points():
    network = networks.generated(2000, ties=5).message
    for number in range(400):
        bay = f"bay {number}"
        network.buses.add(id=bay, nominal_kv=20)
        network.lines.add(id=bay, from_bus="0", to_bus=bay, r_ohm=0.1)
        network.switches.add(id=bay, branch=bay, open=True)
    with pytest.raises(LetIn):
        reconfigure(network)


def test_the_ties_that_a_refusal_counts_are_never_more_than_the_loops():
    counted = 0
    for seed in range(100):
        network = mixed.MixedNetwork(np.random.default_rng(seed), ties=3).message
        rules = SwitchingRules(remote_only=seed % 3 == 0)
        switchgear = Switchgear.of(network, Grid.of(network), rules)
        assert switchgear.count_ties() <= ReconfigurationProblem.of(switchgear).loops
        counted += switchgear.count_ties()
    assert counted > 100

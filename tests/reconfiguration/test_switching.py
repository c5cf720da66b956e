"""The order of operations."""

from contextlib import contextmanager

import networkx as nx
import pandapower as pp
import pytest

import feederforge as ff
from feederforge.v1.reconfiguration_pb2 import SWITCH_ACTION_OPEN, ReconfigureRequest
from feederforge_services.reconfiguration.orders.transfers import TransferPlanner
from feederforge_services.reconfiguration.reconfigure import job
from feederforge_services.solving.run import Run
from tests.support import networks, outcomes, pandapower_nets
from tests.support.clocks import StillClock
from tests.support.networks import generated
from tests.support.peers import peers_of


def spoken(result):
    return [
        ("open " if step.action == SWITCH_ACTION_OPEN else "close ") + step.id
        for step in result.switching
    ]


def flags(result):
    return [[flag.code for flag in step.flags] for step in result.switching]


def test_every_step_keeps_all_buses_fed_and_matches_pandapower(suite):
    network = generated(150, 10, feeder_buses=30, seed=2)
    result, state = suite.reconfigure(network, max_evaluations=5000), set(network.open_ids)
    assert len(result.switching) == result.best.switch_operations > 4
    for number, step in enumerate(result.switching):
        assert (step.action == SWITCH_ACTION_OPEN) == (step.id not in state) == (number % 2 == 1)
        state ^= {step.id}
        assert nx.is_connected(networks.closed_graph(network.message, state))
        reference = suite.flow(network, state, engine="pandapower")
        assert (step.loss_kw, step.min_voltage_pu) == pytest.approx(
            (reference.loss_kw, reference.min_voltage_pu), rel=1e-6
        )
    assert state == set(result.best.open)


class LateAfterTheSearch(Run):
    """A run whose deadline is suddenly near when its check begins."""

    def __init__(self):
        super().__init__(clock=StillClock(seconds=1000))

    @contextmanager
    def searching(self):
        with super().searching():
            yield
        self.clock.seconds = 0.001


def test_near_a_deadline_an_order_is_still_whole_and_the_summary_says_why_it_may_differ(
    suite, monkeypatch
):
    monkeypatch.setattr(TransferPlanner, "_transfer_gentlest", None)  # it must compare nothing
    network = generated(150, 10, feeder_buses=30, seed=2)
    request = ReconfigureRequest(network=network.message)
    with peers_of(suite) as peers:
        result = job.reconfigure(request, peers, LateAfterTheSearch(), announce=lambda _: None)
    assert result.summary.stop_reason == "deadline"
    assert not result.way_back and "no_way_back" in [each.code for each in result.warnings]
    state = set(network.open_ids)
    for step in result.switching:
        state ^= {step.id}
        assert step.loss_kw > 0 and step.unserved_kw == 0
    assert state == set(result.best.open) != set(network.open_ids)


def two_substations(shift=150, voltage=1.0):
    """The load is better fed from the second substation. Switch 0 feeds it now."""
    net = pp.create_empty_network()
    middle = pp.create_bus(net, 20)
    pp.create_load(net, middle, 2, 0.5)
    for km, shift_degree, voltage_pu in ((8, 150, 1.0), (1, shift, voltage)):
        hv, lv = pp.create_bus(net, 110), pp.create_bus(net, 20)
        pp.create_ext_grid(net, hv, voltage_pu)
        pandapower_nets.transformer(net, hv, lv, shift_degree=shift_degree, vn_lv_kv=20)
        pp.create_switch(
            net,
            middle,
            pandapower_nets.line(net, lv, middle, km, max_i_ka=0.08),
            "l",
            closed=km == 8,
        )
    return net


def test_a_step_that_parallels_two_substations_is_flagged(suite):
    result = suite.reconfigure(suite.load_network(two_substations()))
    assert spoken(result) == ["close switch:1", "open switch:0"]
    assert flags(result) == [["parallels_substations"], []]


def test_an_overload_in_the_closed_loop_is_flagged(suite):
    result = suite.reconfigure(suite.load_network(two_substations(voltage=1.09)))
    assert flags(result) == [["parallels_substations", "overload"], []]
    assert "line:1" in result.switching[0].flags[1].ids


def test_a_loop_across_unequal_phase_shifts_is_never_closed(suite):
    result = suite.reconfigure(suite.load_network(two_substations(shift=0)))
    assert spoken(result) == ["open switch:0", "close switch:1"]
    assert flags(result) == [["interruption"], []]
    assert [step.unserved_kw for step in result.switching] == [2000, 0]


def test_a_lone_disconnector_is_not_opened(suite):
    net = two_substations()
    net.switch["type"] = "DS"
    result = suite.reconfigure(suite.load_network(net))
    assert not result.switching and "disconnectors_held" in outcomes.codes(result)


def test_a_breaker_takes_the_load_off_a_disconnector_first(suite):
    net = two_substations()
    net.switch["type"] = ["DS", "LBS"]
    pp.create_switch(net, net.line.from_bus[0], 0, "l", type="CB")
    network = suite.load_network(net)
    # Warm starts with no search leave the choice of the line's end to the test.
    orders = {
        tuple(spoken(suite.reconfigure(network, warm_start=[end], max_evaluations=1, method="abc")))
        for end in ("switch:0", "switch:2")
    }
    assert orders == {
        ("close switch:1", "open switch:2"),
        ("close switch:1", "open switch:2", "open switch:0", "close switch:2"),
    }


def test_a_disconnector_in_the_tables_is_respected(suite, ring):
    text = (ring / "branches.csv").read_text().replace("closed\n", "closed,from_device\n")
    (ring / "branches.csv").write_text(text.replace("0.6,1\n", "0.6,1,disconnector\n"))
    assert list(suite.reconfigure(suite.load_network(ring)).best.open) == ["L2"]


def test_a_stored_loop_is_opened_first_and_named(suite, feeder33):
    message = networks.edited(feeder33)
    message.switches[32].open = False
    result = suite.reconfigure(ff.Network(message))
    assert result.switching[0].action == SWITCH_ACTION_OPEN
    assert not any(step.unserved_kw for step in result.switching)
    assert "stored_loop_opened" in outcomes.codes(result)
    assert result.best.loss_kw == pytest.approx(139.551, abs=1e-3)

"""Faults that adjoin or overlap in time, and their repairs in any order."""

from itertools import pairwise

import numpy as np
import pandapower as pp
import pytest

import feederforge as ff
from feederforge.v1 import network_pb2 as pb
from feederforge.v1.files_pb2 import ImportNetworkRequest
from feederforge.v1.reconfiguration_pb2 import SWITCH_ACTION_CLOSE
from feederforge_services.evaluator.formats.reading import read_network
from tests.support import command, mixed
from tests.support.feeders import feeders, spoken
from tests.support.outcomes import OPTIMAL, codes


def after_each(suite, network, *faults):
    for fault in faults:
        network = ff.after(network, suite.restore(network, [fault]))
    return network


@pytest.mark.parametrize("keeps_holds", [True, False])
def test_the_switch_between_two_faults_stays_open_and_is_earthed_on_both_sides(suite, keeps_holds):
    network = feeders()
    network.message.switches[1].bus = "w2"  # W2 is switched at that end
    network = after_each(suite, network, "W2", "w2", "N1")
    if not keeps_holds:
        network.message.standing_faults.ClearField("held_switches")
    result = suite.restore(network, repaired=["N1"])
    assert spoken(result.switching) == "close N1"
    assert "W2" in result.standing_faults.held_switches
    sides = [point.branch or point.bus for point in result.earthing if point.id == "W2"]
    assert sides == ["W2", "w2"]


def test_a_repaired_bus_is_parted_from_the_fault_beside_it_and_fed(suite):
    network = feeders()
    network = ff.after(network, suite.restore(network, ["w2", "w3"]))
    result = suite.restore(network, repaired=["w3"])
    assert (spoken(result.switching), result.unserved_kw) == ("open W3, close W4", 400)


@pytest.mark.parametrize("format", ["pandapower", "tables"])
def test_a_breaker_that_an_order_opened_is_no_unexplained_trip(suite, format):
    network = after_each(suite, feeders(tie="30A", W4="breaker"), "W2")
    assert network.message.standing_faults.left_open == ["W4"]
    files = suite.export(network, format=format).files
    saved = ff.Network(read_network(ImportNetworkRequest(files=files))[0])
    (fault,) = saved.message.standing_faults.branches
    assert "unexplained_trip" not in codes(suite.restore(saved, repaired=[fault]))
    saved.message.standing_faults.ClearField("left_open")
    assert "unexplained_trip" in codes(suite.restore(saved, repaired=[fault]))


def test_a_breaker_that_an_order_opened_is_not_closed_for_a_fault_behind_it(suite):
    network = after_each(suite, feeders(tie="30A", W4="breaker"), "W2")
    result = suite.restore(network, ["w2"])
    assert (result.tripped, spoken(result.switching)) == ([], "open W3")


def test_a_reconfiguration_records_the_breakers_that_it_opens_and_closes(suite, tmp_path):
    network = after_each(suite, feeders(W3="breaker", W1="1ohm"), "N1")
    (tmp_path / "network.json").write_bytes(suite.export(network).files[0].content)
    assert (
        command.run("reconfigure", tmp_path / "network.json", "--out", tmp_path / "out").returncode
        == 0
    )
    written = suite.load_network(tmp_path / "out/network.json")
    assert written.message.standing_faults.left_open == ["switch:2"]
    net = pp.from_json(tmp_path / "network.json")
    result = suite.reconfigure(suite.load_network(net))
    assert ff.apply(result, net).switch.query("left_open").index.tolist() == [2]

    network = ff.after(network, suite.reconfigure(network))
    assert network.message.standing_faults.left_open == ["W3"]
    network.message.lines[-1].r_ohm = 30
    network = ff.after(network, suite.reconfigure(network))
    assert "W3" not in [*network.open_ids, *network.message.standing_faults.left_open]


def test_a_source_comes_back_before_the_fault_beside_it(suite):
    network = feeders()
    network.message.switches[0].bus = "s"
    result = suite.restore(network, ["s", "W1"])
    network = ff.after(network, result)
    repaired = suite.restore(network, repaired=["s"])
    assert (repaired.returned_sources, repaired.unserved_kw) == (["grid"], 400)

    network.message.switches[0].open = False
    with pytest.raises(ff.InputError, match='source "grid" is still joined to a fault'):
        suite.restore(network, repaired=["s"])


def test_a_limit_on_switching_does_not_undo_another_faults_restoration(suite):
    network = after_each(suite, feeders(), "W2", "N1")
    result = suite.restore(network, repaired=["N1"], max_switching=0)
    assert (spoken(result.switching), result.unserved_kw) == ("close N1", 0)
    assert "supply_lost" not in codes(result)


def test_a_repair_names_the_load_that_loses_its_supply(suite):
    network = after_each(suite, feeders(), "W2", "N1")
    network.message.lines[-1].max_a = 50
    result = suite.restore(network, repaired=["N1"])
    assert [each.ids for each in result.warnings if each.code == "supply_lost"] == [["w2"]]


def test_a_hold_that_a_nearer_switch_has_made_needless_is_named(suite):
    network = feeders()
    network = ff.after(network, suite.restore(network, ["w2"], locked=["W3"]))
    result = suite.restore(network)
    assert [each.ids for each in result.warnings if each.code == "still_held"] == [["W4"]]


def test_a_reconfigurations_steps_count_those_who_wait_for_the_repair(suite):
    network = after_each(suite, feeders(W1="5ohm"), "N1")
    steps = suite.reconfigure(network).switching
    assert {(step.unserved_kw, step.unserved_customers) for step in steps} == {(400, 10)}


def random_feeders(rng):
    """Three feeders with ties, of which most lines have a switch at each end."""
    lines = {}
    for feeder in "wen":
        buses = ["s", *(f"{feeder}{number}" for number in range(1, 4))]
        for first, second in pairwise(buses):
            lines[second.upper()] = f"{first} {second} {rng.choice([80, 120, 400])}A"
    for number, ends in enumerate(["w3 e3", "e2 n3", "w2 n1"]):
        lines[f"T{number}"] = f"{ends} open {rng.choice([30, 60, 400])}A"
    network = feeders(lines=lines)
    devices = [pb.DEVICE_BREAKER, pb.DEVICE_SWITCH, pb.DEVICE_DISCONNECTOR]
    for line, switch in zip(network.message.lines, list(network.message.switches), strict=True):
        is_head = line.from_bus == "s"
        switch.device = pb.DEVICE_BREAKER if is_head else rng.choice(devices[:2])
        # With a breaker, a faulted tie would look like a parallel line that has tripped.
        if switch.open:
            switch.device = pb.DEVICE_SWITCH
        switch.remote = rng.random() < 0.4
        if rng.random() < 0.7:
            switch.bus = line.from_bus
            network.message.switches.add(
                id=f"{line.id} end", branch=line.id, bus=line.to_bus, device=rng.choice(devices)
            )
    return network


@pytest.mark.parametrize("seed", mixed.seeds(in_ci=9))
def test_mixed_cases_of_faults_and_repairs_keep_their_locks_and_end_as_they_began(suite, seed):
    rng = np.random.default_rng(seed)
    network = normal = random_feeders(rng)
    places = ["W1", "w1", "W2", "w2", "W3", "w3", "T0", "e3", "E3", "e2", "N2"]
    first = rng.integers(len(places) - 1)
    faults = list(dict.fromkeys([*places[first : first + 2], str(rng.choice(places))]))
    tasks = [{"faults": [fault], "planned": rng.random() < 0.3} for fault in faults]
    if rng.random() < 0.3:
        tasks = [{"faults": faults}]
    tasks += [{"repaired": [str(fault)]} for fault in rng.permutation(faults)]

    earthing = []
    for task in tasks:
        result = suite.restore(network, **task)
        assert "unexplained_trip" not in codes(result)
        standing = [*result.standing_faults.branches, *result.standing_faults.buses]
        locked = {point.id for point in earthing if (point.branch or point.bus) in standing}
        closed = {step.id for step in result.switching if step.action == SWITCH_ACTION_CLOSE}
        assert locked.isdisjoint(closed) and locked <= {point.id for point in result.earthing}
        if "repaired" in task and standing:
            afresh = suite.restore(normal, standing, planned=True)
            if result.summary.status == afresh.summary.status == OPTIMAL:
                assert result.unserved_kw == afresh.unserved_kw
        network = ff.after(network, result)
        earthing = result.earthing
    assert network.message == normal.message

"""Faults stand from one call to the next, until they are repaired."""

import pandapower as pp
import pytest

import feederforge as ff
from tests.support import command, networks, pandapower_nets
from tests.support.feeders import feeders, flagged, spoken
from tests.support.outcomes import codes


@pytest.fixture
def after_w2(suite):
    """The network once the fault on W2 has been restored. Losses would be less with W2 closed."""
    network = feeders()
    return ff.after(network, suite.restore(network, ["W2"]))


def test_a_reconfiguration_leaves_the_fault_isolated(suite, after_w2):
    assert suite.reconfigure(without_faults(after_w2)).switching
    result = suite.reconfigure(after_w2)
    assert "W2" in result.best.open and "standing_faults" in codes(result)


def without_faults(network):
    message = networks.edited(network)
    message.ClearField("standing_faults")
    return ff.Network(message)


def test_the_fault_alone_holds_the_switches_around_it(suite, after_w2):
    after_w2.message.standing_faults.ClearField("held_switches")
    assert "W2" in suite.reconfigure(after_w2).best.open
    assert suite.restore(after_w2, ["E2"]).unserved_kw == 1600


def test_a_second_restoration_does_not_close_onto_the_first_fault(suite, after_w2):
    assert suite.restore(without_faults(after_w2), ["E2"]).unserved_kw == 0
    result = suite.restore(after_w2, ["E2"])
    assert (spoken(result.switching), result.unserved_kw) == ("open E2, close E1", 1600)
    assert result.faults == ["E2", "W2"] and result.normal_state.open == ["tie"]
    assert set(result.standing_faults.held_switches) == {"W2", "E2"}


def test_the_same_fault_again_needs_no_switching(suite, after_w2):
    for faults in ([], ["W2"]):
        result = suite.restore(after_w2, faults)
        assert not result.switching and spoken(result.way_back) == "close W2, open tie"


def test_reliability_counts_on_no_held_switch(suite, after_w2):
    assert suite.reliability(after_w2).saidi > suite.reliability(without_faults(after_w2)).saidi


def test_a_live_fault_is_named_refused_or_isolated(suite):
    network = feeders()
    network.message.standing_faults.branches.append("W2")
    assert "live_fault" in codes(suite.flow(network))
    assert "live_fault" in {finding.code for finding in suite.check(network).findings}
    with pytest.raises(ff.InputError, match=r'reaches the fault at "W2"'):
        suite.reconfigure(network)
    assert spoken(suite.restore(network).switching) == "open W2, close tie, close W1"


def test_a_repair_leads_back_to_normal_and_clears_the_marks(suite, after_w2):
    result = suite.restore(after_w2, repaired=["W2"])
    assert spoken(result.switching) == "close W2, open tie"
    assert ff.after(after_w2, result).message == feeders().message


def test_after_one_of_two_repairs_the_other_fault_still_stands(suite, after_w2):
    both = ff.after(after_w2, suite.restore(after_w2, ["E2"]))
    result = suite.restore(both, repaired=["W2"])
    assert (spoken(result.switching), result.restored_kw) == ("close W2", 1600)
    assert result.standing_faults.branches == result.standing_faults.held_switches == ["E2"]
    last = suite.restore(ff.after(both, result), repaired=["E2"])
    assert spoken(last.switching) == "close E2, open tie"


def test_a_tag_that_blocks_the_way_back_leaves_nobody_dark(suite, after_w2):
    after_w2.message.switches[1].tag = "permit 17"
    result = suite.restore(after_w2, repaired=["W2"])
    assert not result.switching and not result.unserved_kw and "no_way_back" in codes(result)


def test_a_lost_source_comes_back_with_the_repair(suite):
    network = feeders(lines={"W1": "s a", "tie": "a b open", "E1": "t b"}, idle=["t"])
    network.message.sources.add(id="other", bus="t")
    faulted = ff.after(network, suite.restore(network, ["s"]))
    assert faulted.message.standing_faults.lost_sources == ["grid"]
    assert spoken(suite.restore(faulted).way_back) == "close W1, open tie"
    result = suite.restore(faulted, repaired=["s"])
    assert result.returned_sources == ["grid"]
    assert ff.after(faulted, result).message == network.message


def test_what_cannot_be_repaired_or_is_unknown_is_named(suite, after_w2):
    with pytest.raises(ff.InputError, match=r'no fault stands at "W3". The network has "W2"'):
        suite.restore(after_w2, repaired=["W3"])
    with pytest.raises(ff.InputError, match="one of the three"):
        suite.restore(after_w2, ["W3"], repaired=["W2"])
    after_w2.message.ClearField("normal_state")
    with pytest.raises(ff.InputError, match="which state is normal"):
        suite.restore(after_w2, repaired=["W2"])
    after_w2.message.standing_faults.buses.append("nope")
    with pytest.raises(
        ff.InputError, match=r'standing_faults.buses`: the network has no bus "nope"'
    ):
        suite.flow(after_w2)


def test_the_written_network_carries_the_fault_to_later_commands(suite, tmp_path):
    net = pandapower_nets.small_net()
    pp.to_json(net, str(tmp_path / "net.json"))

    def run(job, source, out, *flags):
        done = command.run(
            job, source, *flags, "--out", out, "--server", suite.target, cwd=tmp_path
        )
        assert done.returncode == 0, done.stderr
        return pp.from_json(str(tmp_path / out / "network.json"))

    restored = run("restore", "net.json", "fault", "--fault", "line:0")
    assert restored.line.faulted.tolist() == [True] + [False] * (len(net.line) - 1)
    assert restored.switch.held[:2].all()
    assert not run("reconfigure", "fault/network.json", "loss").switch.closed[:2].any()
    normal = run("restore", "loss/network.json", "normal", "--repaired", "line:0")
    assert normal.switch.closed.tolist() == net.switch.closed.tolist()
    assert not normal.line.get("faulted", net.line.in_service * False).any()


def with_fault(network, branch):
    network.message.standing_faults.branches.append(branch)
    return network


@pytest.mark.parametrize("breaker", ["", "open"])
def test_a_fault_that_is_not_yet_isolated_comes_before_planned_work(suite, breaker):
    result = suite.restore(with_fault(feeders(W1=breaker), "W2"), ["N1"], planned=True)
    assert spoken(result.switching) == "open W2, open N1, close tie, close W1"
    assert [step.isolates for step in result.switching] == [True, False, False, False]


def test_a_repair_restores_around_another_fault_that_is_not_yet_isolated(suite):
    network = feeders()
    network = with_fault(ff.after(network, suite.restore(network, ["N1"])), "W2")
    result = suite.restore(network, repaired=["N1"])
    assert result.switching[0].id == "W2" and not result.unserved_kw
    assert result.standing_faults.held_switches == ["W2"]


def test_a_repair_closes_no_loop_through_a_tie_that_is_tagged(suite, after_w2):
    after_w2.message.switches[-1].tag = "permit 18"
    result = suite.restore(after_w2, repaired=["W2"])
    assert result.best.open == ["W2"] and "no_way_back" in codes(result)


def test_a_breaker_that_no_fault_explains_is_named(suite, after_w2):
    after_w2.message.switches[6].open = True
    result = suite.restore(after_w2)
    assert [each.ids for each in result.warnings if each.code == "unexplained_trip"] == [["N1"]]
    assert flagged(result.switching, "unexplained_trip") == ["N1"]


def test_with_the_only_source_lost_only_its_repair_helps(suite):
    network = feeders()
    dark = ff.after(network, suite.restore(network, ["s"]))
    with pytest.raises(ff.InputError, match='until the fault at source "grid" is in `repaired`'):
        suite.restore(dark, ["W2"])
    assert ff.after(dark, suite.restore(dark, repaired=["s"])).message == network.message


def test_a_held_switch_that_is_found_closed_is_opened_again(suite, after_w2):
    after_w2.message.switches[1].open = False
    result = suite.restore(after_w2)
    assert "open W2" in spoken(result.switching) and not result.unserved_kw


def test_the_dead_side_of_a_tagged_switch_is_fed_from_nowhere(suite):
    network = feeders(N1="open", W4="open")
    assert "close tie" in spoken(suite.restore(network, ["N1"]).switching)
    network.message.switches[3].tag = "permit 19"
    result = suite.restore(network, ["N1"])
    assert not result.switching
    assert any(
        "permit 19" in each.message for each in result.warnings if each.code == "dead_behind_tag"
    )


def test_a_tag_on_a_tie_does_not_keep_a_tripped_feeder_dark(suite):
    network = feeders(W1="open", other="w2 n1 open")
    network.message.switches[7].tag = "permit 20"
    assert spoken(suite.restore(network, ["W1"]).switching) == "close other"


def test_a_repaired_cable_stays_dead_while_one_end_has_its_permit(suite):
    network = suite.load_network(pandapower_nets.small_net())
    faulted = ff.after(network, suite.restore(network, ["line:0"]))
    faulted.message.switches[1].tag = "permit 21"
    result = suite.restore(faulted, repaired=["line:0"])
    assert not result.switching and "dead_behind_tag" in codes(result)


def test_the_return_to_normal_names_a_breaker_that_was_held_for_no_fault(suite):
    network = feeders(N1="breaker", E1="breaker")
    waiting = ff.after(network, suite.restore(network, ["E1"], max_switching=0))
    waiting.message.switches[6].open = True
    only_tripped = feeders(N1="breaker open")
    only_tripped.message.normal_state.open.append("tie")
    for state, repaired in ((waiting, ["E1"]), (only_tripped, [])):
        incumbents = []
        result = suite.restore(state, repaired=repaired, on_incumbent=incumbents.append)
        for answer in (incumbents[0], result):
            assert flagged(answer.switching, "unexplained_trip") == ["N1"]

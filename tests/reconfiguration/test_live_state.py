"""Where a restoration starts: what trips, what has tripped, and what is refused."""

import pytest

import feederforge as ff
from tests.support.feeders import feeders, spoken
from tests.support.outcomes import OPTIMAL, codes


def test_from_the_state_before_the_fault_the_breaker_trips_and_is_closed_again(suite):
    result = suite.restore(feeders(), ["W2"])
    assert result.tripped == ["W1"] and "assumed_protection" in codes(result)
    assert spoken(result.switching) == "open W2, close tie, close W1"
    assert [step.unserved_kw for step in result.switching] == [1600, 400, 0]
    assert [step.unserved_customers for step in result.switching] == [40, 10, 0]
    assert [step.recloses for step in result.switching] == [False, False, True]
    assert (result.interrupted_kw, result.restored_kw, result.unserved_kw) == (1600, 1200, 0)


@pytest.mark.parametrize("tripped", [[], ["W1"]])
def test_from_the_live_state_all_that_is_dark_comes_back(suite, tripped):
    result = suite.restore(feeders(W1="open"), ["W2"], tripped=tripped)
    assert (result.summary.status, result.tripped) == (OPTIMAL, ["W1"])
    assert spoken(result.switching) == "open W2, close tie, close W1"
    assert (result.restored_kw, result.unserved_kw) == (1600, 0)
    assert result.normal_state.open == ["tie"]
    assert "unfed_buses" not in codes(result)


@pytest.mark.parametrize("device", ["breaker", "recloser", "fuse"])
def test_the_nearest_protective_device_trips(suite, device):
    result = suite.restore(feeders(W1="breaker", W2=device, W4="fuse"), ["W3"])
    assert (result.tripped, result.interrupted_kw) == (["W2"], 1200)
    assert "assumed_protection" not in codes(result)


def test_a_closed_ring_trips_at_both_ends(suite):
    ring = {"W1": "s a breaker", "W2": "a b", "W3": "b s breaker"}
    result = suite.restore(feeders(lines=ring), ["W2"])
    assert spoken(result.switching) == "open W2, close W1, close W3"


def test_a_device_that_isolates_the_fault_stays_open(suite):
    result = suite.restore(feeders(), ["W1"])
    assert (result.tripped, spoken(result.switching)) == (["W1"], "close tie")
    assert result.standing_faults.held_switches == ["W1"]


def test_a_tripped_device_is_closed_again_even_if_it_feeds_no_load(suite):
    result = suite.restore(feeders(idle=["w1"]), ["W2"])
    assert "close W1" in spoken(result.switching) and not result.dark_buses


def test_reclosing_is_free_of_the_limits_on_switching(suite):
    result = suite.restore(feeders(), ["W2"], max_switching=0, remote_only=True, max_evaluations=1)
    assert spoken(result.switching) == "open W2, close W1"


def test_a_tagged_device_that_trips_stays_open(suite):
    network = feeders(W1="breaker")
    network.message.switches[0].tag = "live work, do not reclose"
    result = suite.restore(network, ["W2"])
    assert (spoken(result.switching), result.dark_buses) == ("open W2, close tie", ["w1"])
    assert {"tripped_and_locked", "no_way_back"} <= codes(result)


def test_with_only_disconnectors_before_the_fault_the_source_trips_itself(suite):
    result = suite.restore(feeders(W1="disconnector", W2="disconnector"), ["w1"])
    assert (result.tripped, result.interrupted_kw) == ([], 2800)
    first, second, third = result.switching
    assert (first.id, first.unserved_kw, second.id, third.id) == ("W1", 1600, "W2", "tie")


def test_of_two_open_breakers_the_nearer_to_the_source_is_taken_to_have_tripped(suite):
    network = feeders(W1="open breaker", tie="breaker")
    assumed = suite.restore(network, ["W2"])
    assert assumed.tripped == ["W1"] and "assumed_tripped" in codes(assumed)
    told = suite.restore(network, ["W2"], tripped=["tie"])
    assert told.tripped == ["tie"] and "assumed_tripped" not in codes(told)


def test_what_is_dark_for_another_reason_is_restored_too_unless_it_is_locked(suite):
    result = suite.restore(feeders(W1="open", N1="open"), ["W2"])
    assert "close N1" in spoken(result.switching) and "assumed_normal_state" in codes(result)
    result = suite.restore(feeders(W1="open", N1="open locked"), ["W2"])
    assert "N1" not in spoken(result.switching) and "unfed_buses" in codes(result)
    result = suite.restore(feeders(N1="open"), ["W2"])
    assert "N1" not in spoken(result.switching) and result.unserved_kw == 0


def test_a_fault_that_the_operator_has_isolated_already_is_restored_around(suite):
    for tripped in ([], ["W1"]):
        result = suite.restore(feeders(W1="open", W2="open"), ["W2"], tripped=tripped)
        assert spoken(result.switching) == "close tie, close W1"
        assert spoken(result.way_back) == "close W2, open tie"


@pytest.mark.parametrize(
    ("changes", "tripped", "complaint"),
    [
        ({}, ["W1"], '"W1" is closed'),
        ({"W1": "open"}, ["W1", "E1"], '"E1" is closed'),
        (
            {"W1": "open", "N1": "open"},
            ["N1"],
            '"N1" does not protect .*"W2".* does not lie between',
        ),
        ({"W1": "open", "W4": "open fuse"}, ["W1", "W4"], '"W4" does not protect'),
        ({"W1": "open"}, ["tie"], '"tie" does not protect .* no breaker'),
        ({"E1": "open"}, ["E1"], '"E1" does not protect .* still reaches'),
        ({"W1": "open"}, ["nope"], 'no switch "nope"'),
    ],
)
def test_a_tripped_device_that_is_closed_or_protects_nothing_is_named(
    suite, changes, tripped, complaint
):
    with pytest.raises(ff.InputError, match=f"`tripped`.*{complaint}"):
        suite.restore(feeders(**changes), ["W2"], tripped=tripped)


def test_a_backup_breaker_may_trip_too_and_so_may_a_switch_of_no_stated_kind(suite):
    result = suite.restore(
        feeders(W1="open breaker", W2="open breaker"), ["W3"], tripped=["W1", "W2"]
    )
    assert spoken(result.switching).endswith("close W1, close W2") and not result.unserved_kw
    for one in ("W1", "W2"):
        in_series = feeders(W1="open breaker", W2="open breaker")
        assert not suite.restore(in_series, ["W3"], tripped=[one]).unserved_kw
    assert suite.restore(feeders(W2="open"), ["W3"], tripped=["W2"]).interrupted_kw == 1200


@pytest.mark.parametrize("tie", ["", "breaker"])
def test_two_open_breakers_in_series_are_both_taken_to_have_tripped(suite, tie):
    network = feeders(W1="open breaker", W3="open recloser", tie=tie)
    result = suite.restore(network, ["W4"])
    assert result.tripped == ["W1", "W3"] and codes(result) >= {"assumed_tripped"}
    assert (result.normal_state.open, result.unserved_kw) == (["tie"], 0)

    network.message.normal_state.open.append("tie")
    result = suite.restore(network, ["W4"])
    assert result.tripped == ["W1", "W3"]
    assert not {"assumed_tripped", "unexplained_trip"} & codes(result)


def test_breakers_that_are_held_for_an_earlier_fault_are_not_taken_to_have_tripped(suite):
    network = feeders(W1="breaker", W2="breaker", E1="breaker", tie="breaker")
    live = ff.after(network, suite.restore(network, ["w1"]))
    live.message.switches[-1].open = True
    result = suite.restore(live, ["w3"], max_switching=0)
    assert (result.tripped, result.unserved_kw) == (["tie"], 1200)


def test_a_tie_between_two_tripped_feeders_is_not_taken_to_have_tripped(suite):
    network = feeders(W1="open breaker", E1="open breaker", tie="breaker")
    assert suite.restore(network, ["W3", "E2"]).tripped == ["W1", "E1"]


def test_the_first_incumbent_has_the_simple_transfers_as_an_order(suite):
    incumbents = []
    suite.restore(feeders(W1="open"), ["W2"], on_incumbent=incumbents.append)
    assert spoken(incumbents[0].switching) == "open W2, close W1, close tie"
    assert incumbents[0].within_limits


def test_what_a_fault_on_a_parallel_line_causes_is_no_earlier_violation(suite):
    lines = {"A": "s a breaker 40A open", "B": "s a breaker 40A", "C": "a b"}
    result = suite.restore(feeders(lines=lines), ["A"])
    assert (result.tripped, result.best.within_limits) == (["A"], False)
    assert "assumed_tripped" in codes(result) and spoken(result.way_back) == "close A"

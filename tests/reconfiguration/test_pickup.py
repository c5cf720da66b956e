"""How a restoration is judged: tripped generation, cold load, curtailment and earlier violations."""

import pytest

import feederforge as ff
from tests.support.feeders import feeders, flagged, spoken
from tests.support.outcomes import NOT_FOUND, OPTIMAL, codes

# After a fault on W2, the tie picks up w2, w3 and w4, which draw 23 A each.


def test_generation_that_lost_supply_is_off_at_the_pick_up(suite):
    network = feeders({"w3": 700}, tie="50A")
    result = suite.restore(network, ["W2"])
    assert (result.summary.status, result.dark_buses) == (OPTIMAL, ["w2"])
    assert result.tripped_generation == ["pv w3"] and not result.curtailment
    assert result.pickup.max_loading_percent == pytest.approx(93, abs=1)
    assert result.switching[-1].max_loading_percent == pytest.approx(
        result.pickup.max_loading_percent
    )
    assert result.best.max_loading_percent < 20
    assert result.pickup_check.loss_kw == pytest.approx(result.pickup.loss_kw, rel=1e-5)
    assert suite.restore(network, ["W2"], generation_rides_through=True).unserved_kw == 0


def test_a_battery_and_a_negative_load_trip_as_a_generator_does(suite):
    for kind, p_kw in (("storages", -700), ("loads", -700)):
        network = feeders(tie="50A")
        getattr(network.message, kind).add(id="unit", bus="w3", p_kw=p_kw)
        result = suite.restore(network, ["W2"])
        assert (result.unserved_kw, result.tripped_generation) == (400, ["unit"])


def test_a_generator_that_is_off_holds_no_voltage(suite):
    network = feeders(tie="3ohm")
    network.message.generators.add(id="engine", bus="w3", p_kw=100, voltage_pu=0.958)
    result = suite.restore(network, ["W2"])
    without = suite.restore(feeders(tie="3ohm"), ["W2"])
    assert result.pickup.min_voltage_pu == pytest.approx(without.best.min_voltage_pu)
    assert result.best.min_voltage_pu > result.pickup.min_voltage_pu + 0.003


def test_generation_before_the_fault_is_off_too_when_the_breaker_recloses(suite):
    result = suite.restore(feeders({"w1": 900}, W1="50A"), ["W4"])
    assert result.dark_buses == ["w3"]  # W1 can pick up two stations, and not three


def test_a_planned_outage_trips_nothing(suite):
    result = suite.restore(feeders({"w3": 700}, tie="50A"), ["W2"], planned=True, cold_load=2)
    assert spoken(result.switching) == "close tie, open W2"
    assert not (result.tripped or result.tripped_generation or result.HasField("pickup"))


def test_cold_load_counts_only_where_supply_was_lost(suite):
    network = feeders(tie="75A", N1="25A")
    assert suite.restore(network, ["W2"]).unserved_kw == 0
    result = suite.restore(network, ["W2"], cold_load=1.5)
    assert (result.summary.status, result.unserved_kw) == (OPTIMAL, 400)


def test_an_overvoltage_is_cured_by_curtailing_the_unit_that_causes_it(suite):
    network = feeders({"w2": 3000, "w1": 300, "n1": 300}, tie="4ohm")
    limits = ff.Limits(max_voltage_pu=1.04)
    result = suite.restore(network, ["W2"], limits=limits)
    assert (result.summary.status, result.unserved_kw) == (OPTIMAL, 0)
    (unit,) = result.curtailment
    assert (unit.id, unit.share, unit.max_kw, unit.before_switching) == ("pv w2", 0.6, 1800, False)
    assert result.check.max_voltage_pu <= 1.04 and "curtailment" in codes(result)
    a_tenth_more = feeders({"w2": 2100, "w1": 300, "n1": 300}, tie="4ohm")
    assert suite.flow(a_tenth_more, result.best.open).max_voltage_pu > 1.04

    (unit,) = suite.restore(
        network, ["W2"], limits=limits, generation_rides_through=True
    ).curtailment
    assert (unit.share, unit.before_switching) == (0.6, True)
    assert suite.restore(network, ["W2"], limits=limits, strict_limits=True).dark_buses == ["w2"]


def test_switching_that_needs_no_curtailment_goes_before_fewer_operations(suite):
    """The weak tie alone would do with curtailment. The other can take the feed-in, but not all the load."""
    network = feeders({"w2": 1500}, tie="4ohm", other="w2 n1 open 50A")
    limits = ff.Limits(max_voltage_pu=1.005)
    result = suite.restore(network, ["W2"], limits=limits)
    assert result.summary.status == OPTIMAL and not (result.curtailment or result.unserved_kw)
    assert sum(not (step.isolates or step.recloses) for step in result.switching) == 3
    assert suite.restore(network, ["W2"], limits=limits, max_switching=1).curtailment


def test_the_outage_is_judged_over_the_hours_until_the_repair(suite):
    hourly = ff.Profiles(snapshots=[{"hours": 1, "load_factor": each} for each in (0.5, 1, 1, 2)])
    network = feeders(tie="75A")

    def dark_buses(**options):
        return len(suite.restore(network, ["W2"], profiles=hourly, **options).dark_buses)

    assert dark_buses() == dark_buses(outage_hours=4) == 2
    assert dark_buses(outage_hours=3) == dark_buses(outage_hours=3, cold_load=2) == 0
    assert dark_buses(outage_hours=3, cold_load=3) == 1
    assert dark_buses(outage_hours=1e-10) == 0
    with pytest.raises(ff.InputError, match="cover only 4 hours"):
        dark_buses(outage_hours=5)
    with pytest.raises(ff.InputError, match="needs `profiles`"):
        suite.restore(network, ["W2"], outage_hours=1)


def test_an_earlier_violation_elsewhere_is_listed_apart_and_fails_nothing(suite):
    result = suite.restore(feeders(N1="30ohm"), ["W2"])
    assert (result.summary.status, result.unserved_kw) == (OPTIMAL, 0)
    assert [violation.id for violation in result.earlier_violations] == ["n1"]
    assert not result.check.violations and all(step.within_limits for step in result.switching)
    assert (
        suite.restore(feeders(N1="30ohm"), ["W2"], strict_limits=True).summary.status == NOT_FOUND
    )


def test_an_earlier_violation_may_not_get_worse(suite):
    result = suite.restore(feeders(E1="40A"), ["W2"])
    assert (result.unserved_kw, result.stopped_by.id, result.stopped_by.limit) == (1200, "E1", 100)


def test_an_earlier_violation_is_not_traded_for_a_new_one(suite):
    """The feed-in overloads E1. Each station that the tie takes relieves it, but the tie takes one."""
    result = suite.restore(feeders({"e2": 4000}, E1="120A", tie="40A"), ["W2"])
    assert (result.summary.status, result.restored_kw) == (OPTIMAL, 400)
    assert [violation.id for violation in result.earlier_violations] == ["E1"]


def test_a_violation_that_the_fault_causes_fails_though_load_is_brought_back(suite):
    lines = {"A": "s a breaker 40A", "B": "s a breaker 40A", "C": "a b", "D": "s d", "F": "d e"}
    network = feeders(lines=lines, tie="e n open", N="s n")
    result = suite.restore(network, ["A", "F"])
    assert (result.summary.status, result.restored_kw) == (NOT_FOUND, 400)
    assert [violation.id for violation in result.check.violations] == ["B"]


def test_an_audit_fails_a_fault_that_takes_curtailment_or_breaks_a_limit_in_any_case(suite):
    parallel = {"A": "s a breaker 60A", "B": "s a breaker 60A"}
    cases = ff.Profiles(snapshots=[{"hours": 1, "generation_factor": each} for each in (0, 1)])

    def audit(generation_kw):
        network = feeders({"a": generation_kw}, lines=parallel)
        return suite.restore(network, every_fault=True, profiles=cases)

    assert all(outcome.passes and outcome.within_limits for outcome in audit(1000).audit)
    result = audit(2000)
    assert result.summary.status == NOT_FOUND
    for outcome in result.audit:
        assert outcome.needs_curtailment and not (outcome.passes or outcome.within_limits)
        assert outcome.breaks.id != outcome.id and outcome.breaks.value > 150


def test_an_audit_counts_the_faults_that_it_did_not_reach(suite):
    result = suite.restore(feeders(), every_fault=True, max_evaluations=2)
    reached = [outcome.id for outcome in result.audit]
    assert result.not_reached and sorted([*reached, *result.not_reached]) == sorted(
        ["W1", "W2", "W3", "W4", "E1", "E2", "N1"]
    )
    assert all(outcome.passes for outcome in result.audit) and result.summary.status != OPTIMAL


def test_an_audit_covers_live_ties_if_asked(suite):
    network = feeders()
    network.message.switches[-1].bus = "w4"  # so e2 goes with a fault on the tie
    assert "tie" not in [outcome.id for outcome in suite.restore(network, every_fault=True).audit]
    audit = suite.restore(network, every_fault=True, live_ties_fail=True).audit
    assert [(each.id, each.unserved_kw) for each in audit if each.id == "tie"] == [("tie", 400)]
    with pytest.raises(ff.InputError, match="goes with `every_fault`"):
        suite.restore(network, ["W2"], live_ties_fail=True)


def test_an_incumbent_and_the_steps_name_the_curtailment_that_they_rest_on(suite):
    incumbents = []
    network = feeders({"w2": 3000}, tie="4ohm")
    limits = ff.Limits(max_voltage_pu=1.04)
    result = suite.restore(network, ["W2"], limits=limits, on_incumbent=incumbents.append)
    for answer in (incumbents[0], result):
        assert [unit.id for unit in answer.curtailment] == ["pv w2"]
        assert flagged(answer.switching, "curtailment") == [answer.switching[-1].id]


def test_an_overload_is_curtailed_even_if_another_violation_stays(suite):
    lines = {
        "A": "s a breaker 60A",
        "B": "s a breaker 60A",
        "C": "s c breaker 20A",
        "D": "s c breaker 20A",
    }
    result = suite.restore(feeders({"a": 2400}, lines=lines), ["A", "C"])
    assert result.summary.status == NOT_FOUND
    assert [violation.id for violation in result.check.violations] == ["D"]
    assert [(unit.id, unit.share) for unit in result.curtailment] == [("pv a", 0.6)]


def test_every_incumbent_bears_the_generation_that_its_own_order_trips(suite):
    """The tie is closed with e2 switched off. Without e2's generation, E1 can take one station more."""
    network = feeders({"e2": 900}, E1="80A", tie="disconnector")
    incumbents = []
    result = suite.restore(network, ["W2"], on_incumbent=incumbents.append)
    assert flagged(result.switching, "interruption") == ["E2"]
    assert (result.unserved_kw, result.tripped_generation) == (800, ["pv e2"])
    assert all(step.within_limits for step in result.switching)
    assert min(each.switching[-1].unserved_kw for each in incumbents) >= 800
    assert result.summary.lower_bound <= 800


def test_the_sheet_interrupts_nobody_whom_the_pick_up_leaves_out(suite):
    """C0 has to open for the disconnector, and must not do so while it still carries feeder B."""
    lines = {
        "A0": "s a0 breaker",
        "B0": "s b0 breaker 1ohm 100A",
        "B1": "b0 b1",
        "B2": "b1 b2",
        "C0": "s c0 breaker 1ohm",
        "C1": "c0 c1 1ohm",
        "T0": "b0 c1 open breaker 2ohm",
        "T2": "a0 c0 open disconnector",
    }
    network = feeders(lines=lines)
    network = ff.after(network, suite.restore(network, ["B0"], planned=True))
    network = ff.after(network, suite.restore(network, ["A0"], max_switching=0))
    result = suite.restore(network, repaired=["B0"], cold_load=2)
    assert flagged(result.switching, "interruption") == ["C0"]
    assert all(step.within_limits for step in result.switching)
    assert result.switching[-1].loss_kw == pytest.approx(result.pickup.loss_kw)


def test_the_incumbent_of_a_repair_is_judged_at_the_pick_up_too(suite):
    network = feeders(N1="30A")
    dark = ff.after(network, suite.restore(network, ["N1"]))
    incumbents = []
    result = suite.restore(dark, repaired=["N1"], cold_load=2, on_incumbent=incumbents.append)
    assert result.summary.status == NOT_FOUND
    assert [each.within_limits for each in incumbents] == [False]

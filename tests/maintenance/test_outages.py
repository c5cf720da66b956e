"""Schedules with a network, which decides what each day's outages cost."""

import numpy as np
import pytest

import feederforge as ff
from feederforge.v1 import maintenance_pb2 as pb
from feederforge.v1.network_pb2 import Network
from tests.support.feeders import feeders
from tests.support.outcomes import FEASIBLE, INFEASIBLE, OPTIMAL, codes


def one_day_jobs(*branches, days=2):
    """Each day is dearer than the one before."""
    works = pb.Works()
    for id_, branch in zip("ab", branches, strict=False):
        works.jobs.add(id=id_, duration_days=1, work_cost=10, branch=branch)
    for day in range(1, days + 1):
        works.days.add(crews=2, work_factor=day)
    return ff.Works(works)


def add_line(network, from_bus, to_bus, is_open=False, max_a=None):
    id_ = f"{from_bus}-{to_bus}"
    network.lines.add(id=id_, from_bus=from_bus, to_bus=to_bus, r_ohm=0.1, x_ohm=0.1, max_a=max_a)
    network.switches.add(id=id_, branch=id_, open=is_open)


def full_feeders(seed, feeders=6, length=14):
    """Feeders near their ratings, with so many ties that no restoration can try all transfers."""
    rng = np.random.default_rng(seed)
    network = Network(buses=[{"id": "s", "nominal_kv": 10}], sources=[{"bus": "s"}])
    for feeder in range(feeders):
        previous = "s"
        for place in range(length):
            bus = f"f{feeder}.{place}"
            network.buses.add(id=bus, nominal_kv=10)
            network.loads.add(bus=bus, p_kw=rng.integers(80, 250))
            add_line(network, previous, bus, max_a=150)
            previous = bus
    for tie in range(15):
        ends = [f"f{(tie + step) % feeders}.{rng.integers(length)}" for step in (0, 1 + tie // 6)]
        add_line(network, *ends, is_open=True, max_a=150)
    return ff.Network(network)


def test_jobs_that_take_away_each_others_back_up_move_apart(suite, ring):
    works = one_day_jobs("L1", "L3")
    network = suite.load_network(ring)
    assert [job.start_day for job in suite.schedule(works).jobs] == [1, 1]
    together = suite.schedule(works, network=network, check={"a": 1, "b": 1})
    assert together.outages[0].unserved_kw == 700.5
    result = suite.schedule(works, network=network)
    assert {job.start_day for job in result.jobs} == {1, 2} and result.costs.outage == 0
    for day in result.outages:  # the tie closes first, so that nobody notices
        assert [step.id for step in day.switching] == ["L4", *day.branches]
        assert day.state.within_limits and not any(step.unserved_kw for step in day.switching)


@pytest.mark.parametrize(("method", "cost"), [("auto", 1200), ("ipso", 1200 + 900)])
def test_auto_lets_jobs_share_an_outage_and_a_swarm_prices_each_alone(suite, ring, method, cost):
    table = ring / "branches.csv"
    table.write_text(table.read_text().replace("L4,C,S,0.6,0.45,0\n", ""))
    works = one_day_jobs("L2", "L3")
    works.message.jobs[1].earliest_start = 2
    result = suite.schedule(works, network=suite.load_network(ring), outage_hours=1, method=method)
    assert result.costs.outage == cost


@pytest.mark.slow
def test_a_restoration_that_is_cut_short_neither_proves_nor_prices_the_answer(suite):
    network = full_feeders(seed=1)
    usual = suite.restore(network, "s-f0.0")
    result = suite.schedule(one_day_jobs("s-f0.0", days=1), network=network, outage_hours=1)
    assert result.costs.outage < usual.unserved_kw
    assert result.summary.status == FEASIBLE and result.summary.lower_bound == pytest.approx(10)


@pytest.mark.parametrize(("priority", "status", "dark_kw"), [(1, OPTIMAL, 300), (5, FEASIBLE, 800)])
def test_priorities_choose_the_switching_and_the_bound_is_on_plain_kw(
    suite, priority, status, dark_kw
):
    """The tie can carry either load, but not both."""
    network = Network(sources=[{"bus": "s"}])
    for bus in ("s", "hub", "clinic", "mill"):
        network.buses.add(id=bus, nominal_kv=10)
    network.loads.add(bus="clinic", p_kw=300, priority=priority)
    network.loads.add(bus="mill", p_kw=800)
    for ends in (("s", "hub"), ("hub", "clinic"), ("hub", "mill")):
        add_line(network, *ends)
    add_line(network, "hub", "s", is_open=True, max_a=50)
    works = one_day_jobs("s-hub", days=1)
    summary = suite.schedule(works, network=ff.Network(network), outage_hours=1).summary
    assert (summary.status, summary.objective) == (status, pytest.approx(10 + dark_kw))
    assert summary.lower_bound == pytest.approx(10 + 300)


def test_a_day_that_breaks_the_networks_limits_names_the_requests_own_field(suite, ring):
    result = suite.schedule(
        one_day_jobs("L3"),
        network=suite.load_network(ring),
        limits=ff.Limits(min_voltage_pu=0.999),
        check={"a": 1},
    )
    assert [finding.code for finding in result.broken] == ["network"]
    assert "`outages.limits.min_voltage_pu`" in result.broken[0].message


def test_nothing_is_proven_if_the_engines_differ_on_a_day(suite):
    """pandapower gives both halves of a busbar one load model, once the coupler joins them."""
    network = Network(buses=[{"id": id_, "nominal_kv": 10} for id_ in "sab"])
    network.sources.add(bus="s")
    for bus in "ab":
        network.lines.add(id=f"to {bus}", from_bus="s", to_bus=bus, r_ohm=2, x_ohm=1)
        network.switches.add(id=f"{bus} near", branch=f"to {bus}", bus="s")
        network.switches.add(id=f"{bus} far", branch=f"to {bus}", bus=bus)
        network.loads.add(bus=bus, p_kw=1000, const_z_p_percent=100 if bus == "a" else 0)
    network.switches.add(id="coupler", bus="a", other_bus="b", open=True)
    result = suite.schedule(one_day_jobs("to a"), network=ff.Network(network))
    warnings = [(each.code, each.ids) for each in result.warnings]
    assert warnings == [("engines_differ", ["1"]), ("unrated", ["to a", "to b"])]
    assert result.summary.status == FEASIBLE and not result.summary.HasField("lower_bound")

    without_crews = one_day_jobs("to a")
    for day in without_crews.message.days:
        day.crews = 0
    assert suite.schedule(without_crews, network=ff.Network(network)).summary.status == INFEASIBLE


@pytest.mark.parametrize("fault", ["w2", "far"])
def test_a_standing_fault_stays_isolated_and_no_job_pays_for_it(suite, fault):
    network = feeders(F="far f1", spare="f1 n1 open 30A")
    network.message.sources.add(bus="far")
    standing = ff.after(network, suite.restore(network, [fault]))
    held = set(standing.message.standing_faults.held_switches)
    result = suite.schedule(one_day_jobs("W1", "W2"), network=standing, outage_hours=1)
    expected_kw = {"w2": 400, "far": 0}[fault]  # w1 has no other way in while w2 is faulted
    assert result.summary.status == OPTIMAL and result.costs.outage == expected_kw
    assert {id_ for day in result.outages for id_ in day.branches} == {"W1", "W2"}
    assert all(held <= set(day.state.open) for day in result.outages)
    assert "standing_faults" in codes(result)

    network.message.standing_faults.buses.append(fault)
    with pytest.raises(ff.InputError, match="a source reaches the fault"):
        suite.schedule(one_day_jobs("W1"), network=network)


def test_what_is_dark_as_stored_is_named_and_so_is_generation_in_a_days_work(suite):
    network = feeders({"e2": 300}, N1="open")
    del network.message.switches[5]  # so that work on E2 takes e1 and e2 with it
    result = suite.schedule(one_day_jobs("E2"), network=network, outage_hours=1)
    warnings = {warning.code: warning for warning in result.warnings}
    assert warnings["unfed_buses"].ids == ["n1"] and warnings["back_feed"].ids == ["pv e2"]
    assert warnings["back_feed"].message.startswith(f"On day {result.outages[0].day}: ")
    assert result.outages[0].unserved_kw == 800

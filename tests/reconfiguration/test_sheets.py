"""Switching sheets: their words, remote steps first, disconnectors, earthing and closed loops."""

import copy
import csv

import pandapower as pp
import pandapower.shortcircuit
import pytest

import feederforge as ff
from feederforge.report.names import Names
from feederforge.report.views import sheet
from feederforge.v1 import network_pb2 as pb
from tests.support import command, pandapower_nets
from tests.support.feeders import feeders, flagged, spoken
from tests.support.outcomes import codes


def ring_net(**source):
    """Three stations in a ring, with a named switch at each end of each line. Switch 5 is open."""
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 20, name=["Busbar", "Mill", "Church", "School"])
    net.bus["station"] = ["Primary", None, None, None]
    pp.create_ext_grid(net, 0, **source)
    for bus, mw in ((1, 2), (2, 1), (3, 3)):
        pp.create_load(net, bus, mw, mw / 4)
    for first, second in ((0, 1), (1, 2), (2, 3), (3, 0)):
        line = pandapower_nets.line(net, first, second, km=2)
        for bus in (first, second):
            kind = "LBS" if bus else "CB"
            pp.create_switch(net, bus, line, "l", type=kind, name=f"Q{len(net.switch)}")
    net.switch.loc[5, "closed"] = False
    return net


def test_a_step_says_what_the_switch_is_called_where_it_stands_and_which_way_it_faces(suite):
    result = suite.restore(suite.load_network(ring_net()), ["line:1"])
    assert [(s.number, s.name, s.bus, s.station, s.towards) for s in result.switching] == [
        (1, "Q2", "bus:1", "Mill", "Church"),
        (2, "Q3", "bus:2", "Church", "Mill"),
        (3, "Q0", "bus:0", "Primary", "Mill"),
        (4, "Q5", "bus:3", "School", "Church"),
    ]
    assert result.switching[2].device == pb.DEVICE_BREAKER
    assert [(p.name, p.station, p.branch) for p in result.earthing] == [
        ("Q2", "Mill", "line:1"),
        ("Q3", "Church", "line:1"),
    ]


def test_a_faulted_bus_is_earthed_at_each_switch_and_its_generation_is_named(suite):
    result = suite.restore(feeders({"w4": 100}), ["w4"])
    assert [(point.id, point.bus) for point in result.earthing] == [("W4", "w4"), ("tie", "w4")]
    assert [each.ids for each in result.warnings if each.code == "back_feed"] == [["pv w4"]]


def test_remote_switches_bring_back_what_they_can_before_a_crew_arrives(suite):
    network = feeders(W1="remote", W2="remote", W4="remote", tie="remote")
    steps = suite.restore(network, ["W3"]).switching
    assert spoken(steps) == "open W2, open W4, close W1, close tie, open W3, close W2, close W4"
    assert [step.remote for step in steps] == [True] * 4 + [False] + [True] * 2
    assert [step.unserved_customers for step in steps] == [40, 40, 30, 20, 20, 10, 0]


def test_no_remote_stage_is_made_that_brings_nobody_back(suite):
    steps = suite.restore(feeders(W1="remote", W4="remote"), ["W3"]).switching
    assert spoken(steps) == "open W3, close W1, close tie"


def test_no_remote_stage_is_made_that_leaves_the_crew_no_room(suite):
    lines = {
        "W1": "s w1 breaker remote 143A",
        "W2": "w1 w2 breaker remote 133A 1ohm",
        "W3": "w2 w3 2ohm",
        "W4": "w3 w4 remote",
        "E1": "s e1 breaker remote",
        "E2": "e1 e2 remote",
        "E3": "e2 e3",
        "E4": "e3 e4 remote",
        "N1": "s n1 breaker remote 113A",
        "N2": "n1 n2",
        "N3": "n2 n3",
        "near": "n2 w1 open",
        "tie": "e2 w1 open remote 128A 1ohm",
        "far": "n1 w2 open",
    }
    steps = suite.restore(feeders(lines=lines), ["E1"]).switching
    assert "close far" in spoken(steps) and all(step.within_limits for step in steps)


def test_a_remote_tie_serves_until_the_manual_one_can_take_all(suite):
    network = feeders(W1="remote", W4="remote", tie="remote 30A", strong="w2 n1 open")
    steps = suite.restore(network, ["W1"]).switching
    assert spoken(steps) == "open W4, close tie, close strong, close W4, open tie"
    assert all(step.within_limits for step in steps)


def test_work_behind_a_disconnector_takes_the_breaker_first(suite):
    network = feeders({"w1": 100}, lines={"W1": "s w1 breaker", "W2": "w1 w2 disconnector"})
    result = suite.restore(network, ["W2"], planned=True)
    assert spoken(result.switching) == "open W1, open W2, close W1"
    assert flagged(result.switching, "interruption") == ["W1"]
    assert [step.unserved_kw for step in result.switching] == [800, 800, 400]
    assert result.tripped_generation == ["pv w1"]
    assert spoken(result.way_back) == "open W1, close W2, close W1"


def test_a_disconnector_tie_is_closed_with_its_live_side_off(suite):
    result = suite.restore(feeders(tie="disconnector"), ["W1"])
    assert spoken(result.switching) == "open E2, close tie, close E2"
    assert flagged(result.switching, "interruption") == ["E2"]


def test_a_longer_way_that_interrupts_nobody_goes_before_a_disconnector_tie(suite):
    network = feeders(tie="disconnector", a="w1 n1 open 50A", b="w4 e1 open 50A")
    result = suite.restore(network, ["W1"])
    assert (result.unserved_kw, len(result.switching)) == (0, 3)
    assert not flagged(result.switching, "interruption")


def test_an_answer_does_not_count_on_generation_that_its_own_order_trips(suite):
    network = feeders({"e2": 1200}, tie="disconnector", E1="100A")
    result = suite.restore(network, ["W1"])
    assert result.unserved_kw == 800 and result.tripped_generation == ["pv e2"]
    assert all(step.within_limits for step in result.switching)


def test_a_reconfiguration_closes_a_disconnector_only_in_a_bay(suite):
    long_and_short = {"W1": "s a 5ohm", "E1": "s b"}
    held = suite.reconfigure(feeders(lines=long_and_short, tie="b a open disconnector"))
    assert not held.switching and "disconnectors_held" in codes(held)
    in_a_bay = feeders(
        lines=long_and_short, idle=["bay"], cb="b bay breaker", tie="bay a open disconnector"
    )
    result = suite.reconfigure(in_a_bay)
    assert spoken(result.switching) == "open cb, close tie, close cb, open W1"
    assert spoken(result.way_back) == "close W1, open cb, open tie, close cb"
    assert not any(step.unserved_kw for step in [*result.switching, *result.way_back])
    assert [step.loop.opened_by for step in result.switching] == ["", "", "W1", ""]


def with_loop_closed(net, steps):
    """Yield each step that closes a loop, with the network as it is then."""
    net = copy.deepcopy(net)
    for step in steps:
        net.switch.loc[int(step.id.split(":")[1]), "closed"] ^= True
        if step.HasField("loop"):
            yield step, net


def amperes_through(net, switch_id):
    switch = net.switch.loc[int(switch_id.split(":")[1])]
    end = "from" if net.line.from_bus[switch.element] == switch.bus else "to"
    return net.res_line[f"i_{end}_ka"][switch.element] * 1e3


def test_a_closed_loop_has_pandapowers_currents_and_fault_level(suite):
    net = ring_net(s_sc_max_mva=300, rx_max=0.1)
    result = suite.restore(suite.load_network(net), ["line:0"], planned=True)
    ((step, closed),) = [
        (step, copy.deepcopy(net)) for step, net in with_loop_closed(net, result.switching)
    ]
    pp.runpp(closed, numba=False)
    assert step.loop.made_a == pytest.approx(amperes_through(closed, step.id), rel=1e-5)
    assert step.loop.broken_a == pytest.approx(
        amperes_through(closed, step.loop.opened_by), rel=1e-5
    )
    pandapower.shortcircuit.calc_sc(closed, case="max")
    assert step.loop.fault_level_ka == pytest.approx(closed.res_bus_sc.ikss_ka.max())
    assert "no_fault_rating" in codes(result) and "fault_level_not_checked" not in codes(result)


def test_a_fault_level_above_a_rating_is_flagged(suite):
    net = ring_net(s_sc_max_mva=300, rx_max=0.1)

    def flagged_steps(**options):
        result = suite.restore(suite.load_network(net), ["line:0"], planned=True, **options)
        assert "no_fault_rating" not in codes(result)
        return flagged(result.switching, "fault_level")

    assert flagged_steps(max_fault_ka=16) == []
    assert flagged_steps(max_fault_ka=8) == ["switch:5"]
    net.switch["max_fault_ka"] = [None] * 3 + [4] + [None] * 4
    assert flagged_steps(max_fault_ka=16) == ["switch:5"]


def test_without_the_data_the_fault_level_is_said_not_to_be_checked(suite):
    for network in (suite.load_network(ring_net()), feeders()):
        result = suite.restore(network, network.branch_ids[:1], planned=True)
        (loop,) = [step.loop for step in result.switching if step.HasField("loop")]
        assert loop.made_a > 0 and not loop.HasField("fault_level_ka")
        assert "fault_level_not_checked" in codes(result)


def test_a_way_back_closes_a_stored_loop_again(suite):
    result = suite.restore(feeders(lines={"A": "s a breaker", "B": "s a breaker"}), ["A"])
    (step,) = result.way_back
    assert (step.id, step.loop.opened_by) == ("A", "")
    assert step.loop.made_a == pytest.approx(11.55, abs=0.05)


def test_the_sheet_is_printed_and_written_with_users_text_as_text(suite, tmp_path):
    net = ring_net()
    net.switch.loc[2, "name"] = "=<b>Q2</b>"
    pp.to_json(net, str(tmp_path / "net.json"))
    done = command.run(
        "restore",
        "net.json",
        "--fault",
        "line:1",
        "--out",
        "out",
        "--server",
        suite.target,
        cwd=tmp_path,
    )
    for words in ("Tripped, and open", "Before work begins", "Back to normal", "makes "):
        assert words in done.stdout and words in (tmp_path / "out/sheet.html").read_text()
    assert "&lt;b&gt;Q2" in (tmp_path / "out/sheet.html").read_text()
    rows = {}
    for table in ("switching", "way_back", "earthing"):
        with (tmp_path / f"out/{table}.csv").open(encoding="utf-8-sig") as file:
            rows[table] = list(csv.DictReader(file))
    first = rows["switching"][0]
    assert (first["number"], first["name"], first["station"]) == ("1", "'=<b>Q2</b>", "Mill")
    assert len(rows["earthing"]) == 2 and any(row["loop_made_a"] for row in rows["way_back"])


def test_a_loop_that_is_closed_on_the_high_voltage_side_has_its_fault_level_checked_below(suite):
    net = pp.create_empty_network()
    high, low = pp.create_bus(net, 110), pp.create_bus(net, 20)
    pp.create_ext_grid(net, high, s_sc_max_mva=3000, rx_max=0.1)
    pp.create_load(net, low, 2)
    for _ in range(2):
        unit = pp.create_transformer(net, high, low, "25 MVA 110/20 kV")
        pp.create_switch(net, high, unit, "t", type="CB")
        pp.create_switch(net, low, unit, "t", type="CB")
    net.switch["remote"] = [False, True] * 2  # so that the way back closes this side first
    result = suite.restore(suite.load_network(net), ["trafo:0"], max_fault_ka=10)
    pandapower.shortcircuit.calc_sc(net, case="max")
    closing = result.way_back[-1]
    assert (closing.bus, closing.loop.fault_level_bus) == ("bus:0", "bus:1")
    assert closing.loop.fault_level_ka == pytest.approx(net.res_bus_sc.ikss_ka[low])
    assert [flag.ids for flag in closing.flags if flag.code == "fault_level"] == [["bus:1"]]


def test_a_disconnector_does_not_switch_a_transformer(suite):
    network = feeders(lines={"cb": "s a breaker", "ds": "a b disconnector"}, idle=["a", "b"])
    network.message.buses.add(id="low", nominal_kv=0.4)
    network.message.transformers.add(
        id="unit", hv_bus="b", lv_bus="low", rated_kva=630, hv_kv=10, lv_kv=0.4, x_percent=4
    )
    assert (
        spoken(suite.restore(network, ["unit"], planned=True).switching)
        == "open cb, open ds, close cb"
    )


def test_a_loop_is_opened_at_a_breaker_before_a_disconnector_on_it(suite):
    lines = {
        "cb": "s busbar breaker",
        "ds": "busbar a disconnector",
        "E1": "s b",
        "tie": "a b open",
    }
    result = suite.restore(feeders(lines=lines, idle=["busbar"]), ["busbar"], planned=True)
    assert spoken(result.switching) == "close tie, open cb, open ds"


@pytest.mark.parametrize("tie", ["", "disconnector"])
def test_room_is_made_before_the_dark_load_is_picked_up(suite, tie):
    """E1 takes the three dark stations only once e3 has gone over to N1."""
    network = feeders(E1="130A", tie=tie, E3="e1 e3", relief="e3 n1 open")
    incumbents = []
    result = suite.restore(network, ["W2"], on_incumbent=incumbents.append)
    assert not result.unserved_kw and all(step.within_limits for step in result.switching)
    for order in (result.switching, incumbents[-1].switching):
        assert not flagged(order, "overload")


def test_a_streamed_order_that_moves_live_load_has_figures_and_flags(suite):
    incumbents = []
    suite.restore(feeders(), ["W2"], planned=True, on_incumbent=incumbents.append)
    assert all(step.within_limits and step.loss_kw for step in incumbents[0].switching)
    network = feeders(tie="30A", W1="2ohm")  # the loop feeds more than w4 through the tie
    incumbents.clear()
    suite.restore(network, ["W4"], planned=True, on_incumbent=incumbents.append)
    assert flagged(incumbents[0].switching, "overload") == ["tie"]


def test_a_streamed_step_is_not_flagged_for_an_earlier_violation(suite):
    incumbents = []
    suite.restore(
        feeders(tie="30A", W1="2ohm", N1="20ohm"),
        ["W4"],
        planned=True,
        limits=ff.Limits(min_voltage_pu=0.95),
        on_incumbent=incumbents.append,
    )
    steps = incumbents[-1].switching
    assert (flagged(steps, "overload"), flagged(steps, "voltage")) == (["tie"], [])


def test_the_sheet_says_what_is_opened_only_for_a_while_and_what_stays_curtailed(suite):
    remote = dict.fromkeys(("W1", "W2", "W4", "tie"), "remote")
    network = feeders({"n1": 900}, **remote)
    network.message.standing_faults.curtailed.add(
        kind="ELEMENT_KIND_GENERATOR", id="pv n1", p_kw=500
    )
    half = ff.Profiles(snapshots=[{"hours": 1, "generation_factor": 0.5}])
    result = suite.restore(network, ["W3"], profiles=half)
    still, order, *_ = sheet.sections(result, Names(network.message))
    assert still.rows == [["pv n1", "n1", "at most 55 % of its power (250 kW)"]]
    assert "until step 6" in order.rows[0][-1] and order.rows[4][-1] == "Isolates the fault."

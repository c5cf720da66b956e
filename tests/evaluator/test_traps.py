"""Oddities of real networks: huge ids, unfed buses, fixed loops, idle taps and wrong units."""

import json

import pandapower as pp
import pandapower.control
import pytest

import feederforge as ff
from tests.support import networks, outcomes, pandapower_nets
from tests.support.networks import matpower_case
from tests.support.outcomes import codes
from tests.support.pandapower_nets import assert_agrees, exported, pandapower_loss, small_net


def move_source_to_110_kv(net):
    """Give the source a new 110 kV bus, and return that."""
    high = pp.create_bus(net, 110)
    net.ext_grid.bus = high
    return high


def finding_codes(suite, net):
    return {finding.code for finding in suite.check(suite.load_network(net)).findings}


def test_ten_digit_bus_ids_are_joined_by_id_and_renumbered_for_pandapower(suite):
    ids = (4_000_000_007, 12, 3_999_999_999, 2_000_000_000)
    net = small_net()
    expected = pandapower_loss(net)
    net.bus.index = ids
    bus_columns = [("line", "from_bus"), ("line", "to_bus")]
    bus_columns += [(table, "bus") for table in ("load", "ext_grid", "switch")]
    for table, column in bus_columns:
        net[table][column] = [ids[bus] for bus in net[table][column]]
    network = suite.load_network(net)
    for engine in ("sweep", "pandapower"):
        flow = suite.flow(network, engine=engine)
        assert flow.loss_kw == pytest.approx(expected)
        assert [bus.id for bus in flow.buses] == [f"bus:{id_}" for id_ in ids]


def test_unfed_buses_are_listed_once_and_the_rest_is_solved(suite):
    net = small_net()
    pp.create_load(net, pp.create_bus(net, 20), 5)
    network = suite.load_network(net)
    flow = suite.flow(network)
    result = suite.reconfigure(network)
    assert_agrees(flow, net)
    assert list(flow.unfed_buses) == ["bus:4"]
    assert [warning.code for warning in result.warnings].count("unfed_buses") == 1
    assert len(result.best.open) == 1  # opening more would shed load, and save loss


def test_what_cannot_be_opened_is_kept_and_radiality_is_judged_on_the_rest(suite):
    net = small_net()
    high = move_source_to_110_kv(net)
    other = pp.create_bus(net, 20)
    pandapower_nets.transformer(net, high, 0)
    pandapower_nets.transformer(net, high, other)
    pp.create_switch(net, 0, other, "b")
    spur = pp.create_bus(net, 20)
    pandapower_nets.line(net, 3, spur)
    pandapower_nets.line(net, 3, spur)  # a loop with no switch
    pp.create_load(net, spur, 0.3)
    network = suite.load_network(net)
    assert suite.flow(network).status == outcomes.SOLVED
    assert_agrees(suite.flow(network), net)
    result = suite.reconfigure(network)
    assert result.summary.status == outcomes.OPTIMAL and "switch:4" not in result.best.open
    assert {"fixed_loop", "parallel_transformers"} <= finding_codes(suite, net)


def test_a_coupler_across_a_line_is_solved(suite):
    net = small_net()
    pp.create_switch(net, 1, 2, "b")
    assert_agrees(suite.flow(suite.load_network(net)), net)


def test_a_path_between_two_sources_is_a_loop(suite):
    net = small_net()
    pp.create_ext_grid(net, 2, 1.01)
    network = suite.load_network(net)
    assert suite.flow(network).status == outcomes.NOT_RADIAL
    assert "stored_loop_opened" in codes(suite.reconfigure(network))


def test_a_line_out_of_service_is_a_tie_only_in_a_network_without_switches(suite):
    net = small_net()
    net.line.loc[3, "in_service"] = False
    assert "no_ties" in codes(suite.reconfigure(suite.load_network(net)))
    net.switch = net.switch.iloc[:0]
    result = suite.reconfigure(suite.load_network(net))
    assert list(result.initial.open) == ["line:3"] != list(result.best.open)


def test_at_a_dead_bus_a_line_stays_charged_and_a_transformer_drops_out(suite):
    net = small_net()
    pandapower_nets.line(net, 2, pp.create_bus(net, 20, in_service=False), km=30)
    low = pp.create_bus(net, 0.4, in_service=False)
    pandapower_nets.transformer(net, 1, low, vn_hv_kv=20, vn_lv_kv=0.4)
    flow = suite.flow(suite.load_network(net))
    assert_agrees(flow, net)
    assert flow.branches[4].current_a > 10 and flow.branches[5].loss_kw == 0


def test_a_tap_without_a_changer_type_is_ignored_with_a_warning(suite):
    net = small_net()
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 4, "tap_step_percent": 1.5}
    pandapower_nets.transformer(net, move_source_to_110_kv(net), 0, tap_changer_type=None, **tap)
    flow = suite.flow(suite.load_network(net))
    assert_agrees(flow, net)
    assert "ignored_taps" in codes(flow)


def test_controllers_are_named_not_run_and_kept(suite):
    net = small_net()
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 4, "tap_step_percent": 1.5}
    tap |= {"tap_min": -9, "tap_max": 9, "tap_changer_type": "Ratio"}
    pandapower_nets.transformer(net, move_source_to_110_kv(net), 0, **tap)
    pandapower.control.DiscreteTapControl(net, 0, 0.99, 1.01)
    network = suite.load_network(net)
    flow = suite.flow(network)
    assert_agrees(flow, net)
    (warning,) = (each for each in flow.warnings if each.code == "objects_not_run")
    assert "frozen" in warning.message and list(warning.ids) == ["controller:0"]
    assert b"DiscreteTapControl" in suite.export(network).files[0].content


def test_load_shares_at_one_bus_are_averaged_as_pandapower_does(suite):
    net = small_net()
    pp.create_load(net, 3, 3, 1, const_z_p_percent=100, const_i_q_percent=100)
    flow = suite.flow(suite.load_network(net))
    assert_agrees(flow, net)
    assert "averaged_load_shares" in codes(flow)


def test_per_phase_loads_keep_their_power_and_get_a_warning(suite):
    net = small_net()
    before = pandapower_loss(net)
    pp.create_asymmetric_load(net, 3, 0.6, 0.1, 0)
    flow = suite.flow(suite.load_network(net))
    assert_agrees(flow, net)
    assert flow.loss_kw > 1.2 * before and "balanced_model" in codes(flow)


@pytest.mark.parametrize("ohm", ["0", "1e-12"])
def test_a_line_without_impedance_is_solved_and_exported_as_a_switch(suite, ring, ohm):
    table = ring / "branches.csv"
    table.write_text(table.read_text().replace("0.7,0.5", f"{ohm},{ohm}"))
    network = suite.load_network(ring)
    flow = suite.flow(network)
    assert [branch.id for branch in flow.branches] == ["L1", "L2", "L3", "L4"]
    assert suite.flow(network, engine="pandapower").loss_kw == pytest.approx(flow.loss_kw)
    net = exported(suite, network)
    assert net.switch.name[net.switch.et == "b"].tolist() == ["L2"]
    assert pandapower_loss(net) == pytest.approx(flow.loss_kw)
    assert "zero_impedance" in {finding.code for finding in suite.check(network).findings}


def test_limits_that_no_state_meets_are_named_with_their_flag(suite):
    result = suite.reconfigure(suite.load_network(matpower_case("case16ci")))
    assert result.summary.status == outcomes.INFEASIBLE and not result.best.within_limits
    (warning,) = (each for each in result.warnings if each.code == "limits_broken")
    assert 'bus "4"' in warning.message and "limits.min_voltage_pu" in warning.message


def test_far_too_much_load_has_no_solution_and_a_likely_cause(suite):
    net = small_net()
    net.load.p_mw *= 1000
    network = suite.load_network(net)
    for result in (suite.flow(network), suite.reconfigure(network)):
        assert any("wrong unit" in warning.message for warning in result.warnings)
    assert not suite.flow(network).HasField("loss_kw")


def test_projected_coordinates_stay_on_their_plane(suite, ring):
    (ring / "buses.csv").write_text(
        "bus,kv,p_kw,q_kvar,is_source,x,y\n"
        + "".join(f"{bus},10,1,0,{bus == 'S'},{4e5 + i},5.3e6\n" for i, bus in enumerate("SABC"))
    )
    network = suite.load_network(ring)
    assert network.message.buses[1].x == 400_001
    net = exported(suite, network)
    assert json.loads(net.bus.geo[1])["coordinates"] == [400_001, 5.3e6]


@pytest.mark.parametrize(
    ("table", "column", "factor", "hint"),
    [
        ("line", "max_i_ka", 1e-3, "in kA"),
        ("line", "length_km", 1e3, "in metres"),
        ("line", "r_ohm_per_km", 1e3, "milliohm"),
        ("bus", "vn_kv", 1e3, "in volts"),
        ("load", "p_mw", 1e3, "kW for MW"),
    ],
)
def test_the_check_spots_a_wrong_unit(suite, table, column, factor, hint):
    net = small_net()
    assert not finding_codes(suite, net)
    net[table][column] *= factor
    assert any(hint in finding.message for finding in suite.check(suite.load_network(net)).findings)


def test_two_setpoints_at_one_bus_are_refused_unless_only_a_coupler_joins_them(suite):
    message = networks.random_feeder(1)
    source = message.sources[0].bus
    message.buses.add(id="plant", nominal_kv=10)
    message.lines.add(id="to plant", from_bus=source, to_bus="plant", r_ohm=1, x_ohm=2)
    message.generators.add(bus="plant", p_kw=100, voltage_pu=1.005)
    message.switches.add(id="coupler", bus=source, other_bus="plant", open=True)
    network = ff.Network(message)
    joined = [id_ for id_ in network.open_ids if id_ != "coupler"]
    batch = suite.evaluate(network, [network.open_ids, joined])
    assert list(batch.status) == [outcomes.SOLVED, outcomes.NOT_CONVERGED]

    message.generators[-1].bus = source
    for call in (suite.flow, suite.reconfigure):
        with pytest.raises(ff.InputError, match="different setpoints"):
            call(ff.Network(message))

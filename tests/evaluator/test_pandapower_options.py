"""The power flow options that a pandapower file stores, against pandapower's own results."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object

import feederforge as ff
from tests.conductors.cases import CATALOGUE
from tests.support import pandapower_nets
from tests.support.pandapower_nets import assert_agrees, exported, pandapower_loss, small_net
from tests.support.plans import economics
from tests.support.reading import named, read


@cache
def _substation():
    net = small_net()
    high, coupled, middle, low = (pp.create_bus(net, kv) for kv in (110, 20, 20, 10))
    net.ext_grid.bus = high
    net.ext_grid.va_degree = 10.0
    pandapower_nets.transformer(net, high, 0, i0_percent=3)
    pp.create_transformer3w(net, high, middle, low, "63/25/38 MVA 110/20/10 kV")
    pp.create_switch(net, 2, coupled, "b", z_ohm=1.5)
    pp.create_load(net, coupled, 2, 1)
    pp.create_load(net, low, 20, 9, const_z_p_percent=60, const_i_q_percent=50)
    limits = {"min_p_mw": 0, "max_p_mw": 1, "min_q_mvar": -0.2, "max_q_mvar": 0.2}
    pp.create_sgen(net, 3, 3, -1, scaling=0.8, **limits)
    net.line["temperature_degree_celsius"] = [80.0, 70, 20, 50]
    return net


def substation():
    """Return a network on which each option has something to change."""
    return copy.deepcopy(_substation())


def add_generator(net, **more):
    return pp.create_gen(net, 2, 1, 1.0, min_q_mvar=-20, max_q_mvar=20, slack_weight=0.2, **more)


def add_curve(net, table):
    """Give a table's first generator a curve that allows less reactive power as its power rises."""
    points = {"p_mw": [0.0, 4], "q_min_mvar": [-0.9, -0.1], "q_max_mvar": [0.9, 0.1]}
    net["q_capability_curve_table"] = pd.DataFrame({"id_q_capability_curve": 0} | points)
    net[table].loc[0, ["id_q_capability_characteristic", "curve_style"]] = 0, "straightLineYValues"
    create_q_capability_characteristics_object(net)


def figures(net):
    return np.nan_to_num([*net.res_bus.to_numpy().ravel(), *net.res_trafo.loading_percent])


def assert_applied(suite, net, options, engines):
    """Assert that options change pandapower's results, and that these engines give the new ones."""
    pandapower_loss(net)
    before = figures(net)
    pp.set_user_pf_options(net, **options)
    network = suite.load_network(net)
    for engine in engines:
        assert_agrees(suite.flow(network, engine=engine), net)
    after = figures(net)
    assert abs(after - before).max() > 1e-5
    assert not {"ignored_options", "ignored_tables"} & named(network.warnings).keys()
    return network


@pytest.mark.parametrize(
    "options",
    [
        {"calculate_voltage_angles": False},
        {"voltage_depend_loads": np.False_},
        {"switch_rx_ratio": np.float64(0.5)},
        {"trafo3w_losses": "LV"},
        {"enforce_p_lims": True},
        {"enforce_q_lims": True},
    ],
    ids=str,
)
def test_an_option_that_a_network_can_hold_is_applied_by_both_engines(suite, options):
    assert_applied(suite, substation(), options, ["sweep", "pandapower"])


@pytest.mark.parametrize(
    "options",
    [
        {"consider_line_temperature": np.True_},
        {"trafo_model": "pi"},
        {"trafo3w_losses": "star"},
        {"neglect_open_switch_branches": True},
        {"tdpf": True, "tdpf_delay_s": 300},
    ],
    ids=str,
)
def test_any_other_option_of_the_model_is_applied_by_pandapower(suite, options):
    net = substation()
    net.line[["tdpf", "conductor_outer_diameter_m", "mc_joule_per_m_k"]] = True, 0.02, 500.0
    network = assert_applied(suite, net, options, ["auto"])
    assert list(network.message.origin.reference_only) == [f"user_pf_options:{next(iter(options))}"]


def test_loading_by_power_is_applied_to_two_windings_and_named_for_three(suite):
    net = substation()
    net.trafo3w = net.trafo3w.iloc[:0]
    net.trafo.df = 0.2
    net.ext_grid.vm_pu = 1.04
    assert_applied(suite, net, {"trafo_loading": "power"}, ["auto"])
    net.trafo3w = substation().trafo3w
    warnings = read("net.json", pp.to_json(net))[1]
    assert named(warnings)["ignored_options"] == ["trafo_loading for trafo3w"]


def test_the_slack_is_distributed(suite):
    net = substation()
    add_generator(net)
    assert_applied(suite, net, {"distributed_slack": True}, ["auto"])


def test_the_slack_is_not_distributed_over_separate_parts(suite):
    net = small_net()
    pp.create_ext_grid(net, 2)
    pp.set_user_pf_options(net, distributed_slack=True)
    network = suite.load_network(net)
    net.switch.loc[1, "closed"] = False
    net.user_pf_options = {}
    assert_agrees(suite.flow(network, open=["switch:1", "switch:3"]), net)
    assert "distributed_slack" in named(network.warnings)["ignored_options"][0]


def test_a_capability_curve_limits_a_generator_that_holds_a_voltage(suite):
    net = substation()
    add_generator(net)
    add_curve(net, "gen")
    assert_applied(suite, net, {"enforce_q_lims": True, "delta_q": 0.1}, ["auto"])
    assert abs(net.res_gen.q_mvar[0]) == pytest.approx(0.7 + 0.1)


def test_a_capability_curve_limits_a_static_generator_in_both_engines(suite):
    net = substation()
    add_curve(net, "sgen")
    network = assert_applied(suite, net, {"enforce_q_lims": True}, ["sweep", "pandapower"])
    assert network.message.generators[0].q_kvar == pytest.approx(-300 * 0.8)


def test_a_capability_curve_that_is_missing_is_named():
    net = substation()
    net.sgen["reactive_capability_curve"] = True
    pp.set_user_pf_options(net, enforce_q_lims=True)
    assert named(read("net.json", pp.to_json(net))[1])["ignored_capability_curves"] == ["sgen:0"]


def test_without_angles_unequal_shifts_drive_no_current_but_stay_known(suite):
    net = substation()
    pandapower_nets.transformer(net, net.ext_grid.bus[0], 3, shift_degree=120)
    network = assert_applied(suite, net, {"calculate_voltage_angles": False}, ["auto"])
    assert [unit.shift_degree for unit in network.message.transformers[:2]] == [150, 120]


def test_angles_that_are_stored_as_auto_are_calculated(suite):
    net = substation()
    net.trafo.shift_degree = 30.0  # pandapower starts flat, and does not get to 150
    pp.set_user_pf_options(net, calculate_voltage_angles="auto")
    assert_agrees(suite.flow(suite.load_network(net)), net)


def test_a_new_conductor_is_as_warm_as_the_old_one(suite):
    net = small_net()
    net.line = net.line.iloc[:1].assign(temperature_degree_celsius=80.0, max_i_ka=0.001)
    net.switch = net.switch.iloc[:1]
    pp.set_user_pf_options(net, consider_line_temperature=True)
    result = suite.size(suite.load_network(net), CATALOGUE, economics())
    conductor = CATALOGUE[result.lines[0].conductor]
    sized = exported(suite, ff.Network(result.network))
    assert_agrees(suite.flow(ff.Network(result.network)), sized)
    assert sized.res_line.r_ohm_per_km[0] == pytest.approx(conductor.r_ohm_per_km * 1.24)


def test_an_option_with_nothing_to_change_leaves_the_network_to_the_sweep():
    net = small_net()
    net.line["temperature_degree_celsius"] = 20.0
    options = {"trafo_loading": "power", "distributed_slack": True, "enforce_q_lims": True}
    pp.set_user_pf_options(net, consider_line_temperature=True, **options)
    assert not read("net.json", pp.to_json(net))[0].origin.reference_only


def test_the_options_that_are_not_applied_are_named_once():
    net = small_net()
    not_applied = {"ac": False, "run_control": True, "tolerance_mva": 0.1, "trafo_model": "gamma"}
    not_applied |= {"consider_line_temperature": True, "misspelt": 1}  # no line has a temperature
    pp.set_user_pf_options(net, algorithm="nr", **not_applied)
    network, warnings = read("net.json", pp.to_json(net))
    assert named(warnings) == {"ignored_options": list(not_applied)}
    assert not network.origin.reference_only

"""What a pandapower file holds is used or named, and what is assumed is said."""

import json
import sqlite3
from contextlib import closing

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from feederforge_services.base.errors import InputError
from tests.support import pandapower_nets
from tests.support.pandapower_nets import assert_agrees, exported, small_net
from tests.support.reading import named, read

TAP = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 4, "tap_step_percent": 1.5}


def notes_on(net):
    return named(read("net.json", pp.to_json(net))[1])


def net_with_tap(**changes):
    net = small_net()
    net.ext_grid.bus = pp.create_bus(net, 110)
    pandapower_nets.transformer(net, net.ext_grid.bus[0], 0, tap_changer_type="Ratio", **TAP)
    for column, value in changes.items():
        net.trafo[column] = value
    return net


def test_pandapowers_own_data_for_other_studies_gets_no_warning(oberrhein):
    net = net_with_tap(vk0_percent=12.0, vector_group="YNd5")
    net.line[["r0_ohm_per_km", "endtemp_degree"]] = 1.0, 80.0
    net.ext_grid[["s_sc_max_mva", "max_p_mw"]] = 1000.0, 50.0
    pp.create_poly_cost(net, 0, "ext_grid", 1)
    pp.runpp(net, numba=False)
    assert notes_on(net) == {}
    assert not oberrhein.warnings


def test_every_column_and_table_of_the_users_own_is_named_once():
    net = small_net()
    columns = [f"extra_{number}" for number in range(6)] + ["ampacity"]
    net.line[columns] = 200
    net.line["still_empty"] = None
    net.switch["operable"] = False
    net["ratings"] = pd.DataFrame({"line": [0], "amperes": [100]})
    net["nothing_yet"] = pd.DataFrame(columns=["bus"])
    net["outages"] = {"line": [2]}
    _, warnings = read("net.json", pp.to_json(net))
    assert named(warnings) == {
        "ignored_tables": ["ratings", "outages"],
        "ignored_columns": [*(f"line.{column}" for column in columns), "switch.operable"],
    }
    assert "line.ampacity" in warnings[1].message


def test_pandapowers_own_columns_are_named_if_they_could_change_the_answer():
    net = small_net()
    net.ext_grid["max_p_mw"] = 2.0  # of a load of 3 MW
    pp.create_sgen(net, 1, 1, max_p_mw=0.5, max_q_mvar=0.1)
    pp.create_gen(net, 2, 1, max_q_mvar=0.1)
    net.line["temperature_degree_celsius"] = 70.0
    net.switch["z_ohm"] = 0.1
    assert notes_on(net)["ignored_columns"] == [
        "ext_grid.max_p_mw",
        "sgen.max_p_mw",
        "gen.max_q_mvar",
        "line.temperature_degree_celsius",
        "switch.z_ohm",
    ]


def test_load_cases_that_are_not_used_get_a_note(tmp_path):
    net = small_net()
    net.load["profile"] = "homes"
    net["profiles"] = {"load": pd.DataFrame({"homes_pload": [0.2, 1.4]})}
    net["loadcases"] = pd.DataFrame({"pload": [1.0, 0.1]}, index=["high", "low"])
    pp.to_excel(net, str(tmp_path / "net.xlsx"))
    from_excel = named(read("net.xlsx", (tmp_path / "net.xlsx").read_bytes())[1])
    assert notes_on(net) == from_excel == {"ignored_load_cases": ["profiles", "loadcases"]}


@pytest.mark.parametrize(
    "changes",
    [
        {"tap_neutral": np.nan},
        {"tap_pos": np.nan},
        {"tap_side": None},
        {"tap_step_percent": np.nan},
        {"tap_changer_type": "Tabular"},
    ],
    ids=str,
)
def test_a_tap_that_lacks_something_is_at_neutral_with_a_note(suite, changes):
    net = net_with_tap(**changes)
    network = suite.load_network(net)
    assert_agrees(suite.flow(network), net)
    assert named(network.warnings) == {"incomplete_taps": ["trafo:0"]}


def test_empty_cells_that_pandapower_fails_on_mean_the_same_to_both_engines(suite):
    empty = dict.fromkeys(("tap_pos", "df", "leakage_reactance_ratio_hv"), np.nan)
    network = suite.load_network(net_with_tap(tap_changer_type="Ideal", **empty))
    for engine in ("sweep", "pandapower"):
        assert_agrees(suite.flow(network, engine=engine), net_with_tap(tap_pos=0))
    assert named(network.warnings)["assumed_values"] == ["trafo.df = 1"]


def test_lines_that_are_taken_as_ties_get_a_note():
    net = small_net()
    net.line.loc[3, "in_service"] = False
    assert notes_on(net) == {}
    net.switch = net.switch.iloc[:0]
    assert notes_on(net) == {"lines_taken_as_ties": ["line:3"]}


def test_a_switch_type_that_is_not_known_gets_a_note():
    net = small_net()
    net.switch["type"] = ["CB", "RMU", "Recloser", "RMU"]
    assert notes_on(net) == {"unknown_switch_types": ["RMU"]}


def test_elements_that_are_stored_as_no_plain_table_are_refused():
    document = json.loads(pp.to_json(small_net()))
    document["_object"]["load"]["_class"] = "GeoDataFrame"
    with pytest.raises(InputError, match="table load: it is not stored as a plain DataFrame"):
        read("net.json", json.dumps(document))


def test_a_workbooks_positions_and_infinite_limits_are_read(suite, tmp_path):
    net = small_net()
    net.bus.loc[1, "geo"] = '{"coordinates": [7.5, 48.25], "type": "Point"}'
    net.line.loc[0, "max_i_ka"] = np.inf
    net.bus[["min_vm_pu", "max_vm_pu"]] = -np.inf, np.inf
    pp.to_excel(net, str(tmp_path / "net.xlsx"))
    network = suite.load_network(tmp_path / "net.xlsx")
    buses = network.message.buses
    assert (buses[1].x, buses[1].y) == (7.5, 48.25) and not buses[0].HasField("x")
    assert not network.message.lines[0].HasField("max_a") and not network.warnings
    assert_agrees(suite.flow(network, engine="pandapower"), net)
    assert exported(suite, network).bus.geo[1] == net.bus.geo[1]


@pytest.mark.parametrize(
    "document",
    [
        {"bus": {"vn_kv": {"0": 20.0}}, "parameters": {"parameter": {"version": 1.5}}},
        {
            "bus": {"_class": "DataFrame", "_object": '{"vn_kv": {"0": 20.0}}'},
            "sgen": {"_class": "DataFrame", "_object": '{"p_kw": {"0": -5.0}}'},
        },
    ],
    ids=["1.5", "1.6"],
)
def test_a_file_from_pandapower_1_is_refused_as_such(document):
    with pytest.raises(InputError, match=r"old\.json: this is from pandapower 1"):
        read("old.json", json.dumps(document))


def test_a_pickle_and_a_database_are_refused_as_such(tmp_path):
    pp.to_pickle(small_net(), str(tmp_path / "net.p"))
    with closing(sqlite3.connect(tmp_path / "net.db")) as database:
        database.execute("create table bus (vn_kv real)")
    for name, cause in (("net.p", "a Python pickle"), ("net.db", "an SQLite database")):
        with pytest.raises(InputError, match=f"{name}: this is {cause}.*to_json"):
            read(name, (tmp_path / name).read_bytes())


def test_the_cgmes_converters_columns_are_quiet_unless_they_hold_another_limit():
    net = net_with_tap(terminal_hv="_t1", origin_id="_unit")
    net.bus["origin_profile"] = "tp"
    rated_a = net.trafo.sn_mva * 1e3 / (3**0.5 * net.trafo.vn_hv_kv)
    net.trafo["CurrentLimit.value_hv"] = rated_a.round(1)
    network, warnings = read("net.json", pp.to_json(net))
    assert not warnings and network.transformers[0].mrid == "_unit"
    net.trafo["CurrentLimit.value_hv"] /= 2
    assert notes_on(net) == {"ignored_columns": ["trafo.CurrentLimit.value_hv"]}


def test_a_column_of_the_users_own_under_one_of_our_names_is_named():
    net = small_net()
    net.line["from_device"] = "cabinet 12"
    assert notes_on(net) == {"ignored_columns": ["line.from_device"]}


def test_a_negative_rating_is_named():
    net = small_net()
    net.line.loc[1, "max_i_ka"] = -0.2
    net.switch.loc[2, "in_ka"] = -0.1
    assert notes_on(net) == {"ignored_values": ["line:1.max_i_ka", "switch:2.in_ka"]}


def test_a_distributed_slack_without_weights_is_named():
    net = small_net()
    pp.create_gen(net, 2, 0.1, slack_weight=0)
    pp.set_user_pf_options(net, distributed_slack=True)
    assert notes_on(net) == {}
    net.ext_grid["slack_weight"] = 0.0
    assert "slack_weight" in notes_on(net)["ignored_options"][0]

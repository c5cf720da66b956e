"""Each format, read and written, against the tool that it comes from."""

import json
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest

import feederforge as ff
from tests.support import networks, pandapower_nets
from tests.support.damage import zipped
from tests.support.outcomes import codes
from tests.support.pandapower_nets import assert_agrees, exported, pandapower_loss, small_net
from tests.support.sample_files import power_grid_model_document

CGMES_FOLDER = Path(__file__).with_name("cgmes")


def test_pandapower_excel_equals_its_json(suite, tmp_path):
    net = pandapower_nets.random_net(1)
    pp.to_excel(net, str(tmp_path / "net.xlsx"))
    network = suite.load_network(tmp_path / "net.xlsx")
    flow = suite.flow(network)
    assert_agrees(flow, net)
    assert pandapower_loss(exported(suite, network)) == pytest.approx(flow.loss_kw, rel=1e-4)


def test_a_pandapower_2_file_is_upgraded_by_its_columns_whatever_its_stamp(suite, tmp_path):
    net = small_net()
    high = pp.create_bus(net, 110)
    net.ext_grid.bus = high
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": -3, "tap_step_percent": 1.5}
    pandapower_nets.transformer(net, high, 0, tap_changer_type="Ratio", **tap)
    net.load[["const_z_p_percent", "const_z_q_percent"]] = 40.0
    old = pp.from_json_string(pp.to_json(net))
    old.trafo = old.trafo.drop(columns="tap_changer_type").assign(tap_phase_shifter=False)
    shares = [name for name in old.load if name.startswith("const_")]
    old.load = old.load.drop(columns=shares).assign(const_z_percent=40.0, const_i_percent=0.0)
    pp.to_json(old, str(tmp_path / "old.json"))  # stamped as version 3
    network = suite.load_network(tmp_path / "old.json")
    for engine in ("sweep", "pandapower"):
        assert_agrees(suite.flow(network, engine=engine), net)


def test_power_grid_model_json_agrees_with_power_grid_model(suite, tmp_path):
    from power_grid_model import PowerGridModel
    from power_grid_model.utils import json_deserialize, json_serialize_to_file

    text = json.dumps(power_grid_model_document())
    theirs = PowerGridModel(json_deserialize(text)).calculate_power_flow()
    (tmp_path / "plain.json").write_text(text)
    json_serialize_to_file(tmp_path / "compact.json", json_deserialize(text), use_compact_list=True)
    for name in ("plain.json", "compact.json"):
        flow = suite.flow(suite.load_network(tmp_path / name))
        assert [bus.voltage_pu for bus in flow.buses] == pytest.approx(
            theirs["node"]["u_pu"], abs=1e-5
        )
        branches = (theirs["line"], theirs["transformer"])
        loss_w = sum((results["p_from"] + results["p_to"]).sum() for results in branches)
        assert flow.loss_kw == pytest.approx(loss_w / 1e3, rel=1e-3)


def test_a_cgmes_archive_is_read(suite, tmp_path):
    documents = {path.name: path.read_bytes() for path in CGMES_FOLDER.iterdir()}
    (tmp_path / "model.zip").write_bytes(zipped(documents))
    net = pp.create_empty_network()
    a, b = pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, a)
    pandapower_nets.line(net, a, b, 4, r_ohm_per_km=0.5, x_ohm_per_km=0.25, c_nf_per_km=0)
    pp.create_load(net, b, 2, 0.5)
    flow = suite.flow(suite.load_network(tmp_path / "model.zip"))
    assert flow.loss_kw == pytest.approx(pandapower_loss(net), rel=1e-4)


def test_the_tables_keep_a_network_through_a_round_trip(suite, tmp_path):
    network = suite.load_network(networks.EXAMPLES / "rbts2")
    export = suite.export(network, format="tables")
    for file in export.files:
        (tmp_path / file.name).write_bytes(file.content)
    again = suite.load_network(tmp_path)
    assert not export.warnings
    assert suite.flow(again).loss_kw == pytest.approx(suite.flow(network).loss_kw, rel=1e-9)
    assert suite.reliability(again) == suite.reliability(network)


def test_what_the_tables_cannot_hold_is_named(suite, oberrhein):
    assert codes(suite.export(oberrhein, format="tables")) == {"not_exported", "assumed_values"}


def test_an_export_changes_nothing_but_the_switch_states(suite):
    net = small_net()
    net.line["owner"] = "=north"
    written = exported(suite, suite.load_network(net), open=["switch:1"])
    assert written.switch.closed.tolist() == [True, False, True, True]
    written.switch["closed"] = net.switch.closed
    assert pp.toolbox.nets_equal(written, net)


def test_profiles_vary_load_generation_and_source_separately(suite, tmp_path):
    net = small_net()
    pp.create_sgen(net, 2, 1.0)
    (tmp_path / "profiles.csv").write_text(
        "snapshot,hours,load,generation,source_pu,bus:3\nnight,10,0.3,0,1.0,0.5\nnoon,2,1.1,2,1.03,1.5\n"
    )
    network = suite.load_network(net)
    flow = suite.flow(network, profiles=suite.load_profiles(tmp_path / "profiles.csv", network))
    losses = []
    for load, generation, source, last_load in [(0.3, 0, 1.0, 0.5), (1.1, 2, 1.03, 1.5)]:
        net.load["scaling"] = [load, load, last_load]
        net.sgen["scaling"] = generation
        net.ext_grid["vm_pu"] = source
        losses.append(pandapower_loss(net))
    assert flow.energy_loss_kwh == pytest.approx(np.dot(losses, [10, 2]), rel=1e-6)


def test_a_profiles_column_that_names_no_bus_is_not_dropped_silently(suite, ring, tmp_path):
    (tmp_path / "profiles.csv").write_text("snapshot,hours,load,Z\nall,1,1,2\n")
    with pytest.raises(ff.InputError, match='"Z" is not read'):
        suite.load_profiles(tmp_path / "profiles.csv", suite.load_network(ring))

"""Each format, read and written, against the tool that it comes from."""

import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest

import feederforge as ff
from tests.support import networks, pandapower_nets
from tests.support.networks import matpower_case
from tests.support.outcomes import codes
from tests.support.pandapower_nets import assert_agrees, pandapower_loss, small_net

# Every distribution feeder in the matpower package.
FEEDERS = """4_dist 10ba 12da 15da 15nbr 16ci 17me 18 18nbr 22 28da 33bw 33mg 34sa 38si 51ga 51he
69 70da 74ds 85 94pi 118zh 136ma 141 533mt_hi 533mt_lo 1197""".split()  # noqa: SIM905


def exported(suite, network, **options):
    return pp.from_json_string(suite.export(network, **options).files[0].content.decode())


@pytest.mark.parametrize("name", FEEDERS)
def test_matpower_feeders_are_read_and_both_engines_agree(suite, name):
    network = suite.load_network(matpower_case(f"case{name}"))
    flow, reference = suite.flow(network), suite.flow(network, engine="pandapower")
    assert flow.loss_kw == pytest.approx(reference.loss_kw, rel=1e-4)
    assert [bus.voltage_pu for bus in flow.buses] == pytest.approx(
        [bus.voltage_pu for bus in reference.buses], abs=1e-6
    )
    assert 0.75 < flow.min_voltage_pu < 1.06  # far off if a unit conversion were missed


@pytest.mark.parametrize(
    ("name", "loss_kw"),
    [("16ci", 312.777), ("70da", 341.427), ("118zh", 1298.092), ("533mt_hi", 175.124)],
)
def test_matpower_feeders_give_their_known_loss(suite, name, loss_kw):
    flow = suite.flow(suite.load_network(matpower_case(f"case{name}")))
    assert flow.loss_kw == pytest.approx(loss_kw, abs=1e-3)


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

    ends = {"from_status": 1, "to_status": 1}
    cable = {"r1": 0.8, "x1": 0.5, "c1": 6e-7, "tan1": 0.01, "i_n": 300} | ends
    data = {
        "node": [{"id": 1, "u_rated": 110e3}] + [{"id": n, "u_rated": 20e3} for n in (2, 3, 4, 5)],
        "source": [{"id": 10, "node": 1, "status": 1, "u_ref": 1.02, "sk": 2e9}],
        "transformer": [
            {"id": 11, "from_node": 1, "to_node": 2, "u1": 110e3, "u2": 20.5e3, "sn": 25e6}
            | {"uk": 0.12, "pk": 1e5, "i0": 0.001, "p0": 14e3, "winding_from": 1, "winding_to": 2}
            | {"clock": 5, "tap_side": 0, "tap_pos": 2, "tap_min": -9, "tap_max": 9, "tap_nom": 0}
            | {"tap_size": 1500} | ends
        ],
        "line": [
            {"id": 12, "from_node": 2, "to_node": 3} | cable,
            {"id": 13, "from_node": 3, "to_node": 4} | cable,
            {"id": 14, "from_node": 4, "to_node": 2} | cable | {"to_status": 0},
        ],
        "link": [{"id": 15, "from_node": 4, "to_node": 5} | ends],
        "sym_load": [
            {"id": 20, "node": 3, "status": 1, "type": 0, "p_specified": 3e6, "q_specified": 1e6},
            {"id": 21, "node": 5, "status": 1, "type": 1, "p_specified": 2e6, "q_specified": 5e5},
        ],
        "sym_gen": [
            {"id": 22, "node": 2, "status": 1, "type": 0, "p_specified": 1e6, "q_specified": 0}
        ],
        "shunt": [{"id": 23, "node": 3, "status": 1, "g1": 0, "b1": 1e-3}],
    }  # fmt: skip
    document = {"version": "1.0", "type": "input", "is_batch": False, "attributes": {}}
    text = json.dumps(document | {"data": data})
    theirs = PowerGridModel(json_deserialize(text)).calculate_power_flow()
    (tmp_path / "plain.json").write_text(text)
    json_serialize_to_file(tmp_path / "compact.json", json_deserialize(text), use_compact_list=True)
    for name in ("plain.json", "compact.json"):
        flow = suite.flow(suite.load_network(tmp_path / name))
        assert [bus.voltage_pu for bus in flow.buses] == pytest.approx(
            theirs["node"]["u_pu"], abs=1e-5
        )
        loss = sum((theirs[k]["p_from"] + theirs[k]["p_to"]).sum() for k in ("line", "transformer"))
        assert flow.loss_kw == pytest.approx(loss / 1e3, rel=1e-3)


def test_a_cgmes_archive_is_read(suite, tmp_path):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as members:
        for path in Path(__file__).with_name("cgmes").iterdir():
            members.write(path, path.name)
    (tmp_path / "model.zip").write_bytes(archive.getvalue())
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
    assert codes(suite.export(oberrhein, format="tables")) == {"not_exported"}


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
    for load, generation, source, own in [(0.3, 0, 1.0, 0.5), (1.1, 2, 1.03, 1.5)]:
        net.load["scaling"], net.sgen["scaling"] = [load, load, own], generation
        net.ext_grid["vm_pu"] = source
        losses.append(pandapower_loss(net))
    assert flow.energy_loss_kwh == pytest.approx(np.dot(losses, [10, 2]), rel=1e-6)


def test_a_profiles_column_that_names_no_bus_is_not_dropped_silently(suite, ring, tmp_path):
    (tmp_path / "profiles.csv").write_text("snapshot,hours,load,Z\nall,1,1,2\n")
    with pytest.raises(ff.InputError, match='"z" is neither'):
        suite.load_profiles(tmp_path / "profiles.csv", suite.load_network(ring))

"""Tap changers and their controls, as each format gives them."""

import copy
import json

import numpy as np
import pandapower as pp
import pytest
from pandapower.control import ConstControl, ContinuousTapControl, DiscreteTapControl
from power_grid_model import PowerGridModel, TapChangingStrategy
from power_grid_model.utils import json_deserialize

import feederforge as ff
from feederforge.v1 import network_pb2 as pb
from feederforge.v1.files_pb2 import File, ImportNetworkRequest
from feederforge_services.base.errors import InputError
from feederforge_services.evaluator.formats.reading import read_network
from tests.support import pandapower_nets
from tests.support.cim_models import with_transformer
from tests.support.cim_writer import noted
from tests.support.sample_files import MATPOWER_CASE, power_grid_model_document

ON = pb.Controls(enabled=True)
SET_POINT = pb.Controls(tap_set_point_pu=1.02)
TAP = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -9, "tap_max": 9, "tap_pos": 2}
TAP |= {"tap_step_percent": 1.5, "tap_changer_type": "Ratio"}


def read(content, controls=None):
    """Return the network in a file's text, or in several files by name, and its warnings."""
    contents = content if isinstance(content, dict) else {"net": content.encode()}
    files = [File(name=name, content=data) for name, data in contents.items()]
    return read_network(ImportNetworkRequest(files=files, controls=controls))


def changers(network):
    units = (unit for unit in network.transformers if unit.HasField("tap_changer"))
    return {unit.id: unit.tap_changer for unit in units}


def message_of(warnings, code):
    return " ".join(warning.message for warning in warnings if warning.code == code)


@pytest.fixture(scope="module")
def substation():
    """Two transformers, and one with three windings, as a document without controllers."""
    net = pp.create_empty_network()
    high, middle, low = (pp.create_bus(net, kv) for kv in (110, 20, 10))
    pp.create_ext_grid(net, high)
    pp.create_load(net, middle, 10, 3)
    for _ in range(2):
        pandapower_nets.transformer(net, high, middle, **TAP)
    pp.create_transformer3w(net, high, middle, low, "63/25/38 MVA 110/20/10 kV")
    net.trafo3w["tap_changer_type"] = "Ratio"
    return net


@pytest.fixture
def net(substation):
    return copy.deepcopy(substation)


def with_attributes(net, module=None, **attributes):
    """Return a net's JSON, with these attributes in place of its first controller's."""
    document = json.loads(pp.to_json(net))
    table = json.loads(document["_object"]["controller"]["_object"])
    stored = table["data"][0][table["columns"].index("object")]
    stored["_object"] = json.dumps(attributes)
    stored["_module"] = module or stored["_module"]
    document["_object"]["controller"]["_object"] = json.dumps(table)
    return json.dumps(document)


def test_a_ratio_changer_keeps_its_range_and_starts_at_neutral_without_a_position(net):
    net.trafo.loc[1, ["tap_side", "tap_pos", "tap_neutral"]] = "lv", np.nan, 1
    net.trafo3w["tap_side"] = "mv"
    kept = changers(read(pp.to_json(net))[0])
    steps = {"step_percent": 1.5, "min_position": -9, "max_position": 9}
    assert kept["trafo:0"] == pb.TapChanger(position=2, **steps)
    assert kept["trafo:1"] == pb.TapChanger(
        on_lv_side=True, position=1, neutral_position=1, **steps
    )
    assert list(kept)[2:] == ["trafo3w:0:mv"] and kept["trafo3w:0:mv"].on_lv_side


def test_controllers_become_controls_with_their_bands_buses_and_order_of_levels(net):
    DiscreteTapControl(net, [0, 1], np.array([0.99, 1.0]), 1.03, level=[-0.5, 0.5])
    ContinuousTapControl(
        net, np.int64(0), 1.02, 0.01, "mv", "trafo3w", check_tap_bounds=False, level=0.25
    )
    network, warnings = read(pp.to_json(net), ON)
    first, second, third = (changer.control for changer in changers(network).values())
    assert (first.set_point_pu, first.band_pu) == pytest.approx((1.01, 0.04))
    assert (second.set_point_pu, second.band_pu) == pytest.approx((1.015, 0.03))
    assert (third.set_point_pu, third.band_pu) == pytest.approx((1.02, 0.0204))
    assert third.continuous and third.unbounded and not first.continuous
    assert (first.levels, third.levels) == ([-1, 2], [1])
    assert first.bus == third.bus == "bus:1"
    assert network.controls == ON and not warnings


def test_while_controls_are_off_a_controller_is_named_with_how_to_run_it(net):
    DiscreteTapControl.from_tap_step_percent(net, 0, 1.02)
    network, (warning,) = read(pp.to_json(net))
    assert changers(network)["trafo:0"].control.band_pu == pytest.approx(0.017)
    assert (warning.code, warning.ids) == ("objects_not_run", ["controller:0"])
    assert "`controls.enabled`" in warning.message


def test_a_controller_is_read_from_a_workbook_and_from_version_2(net, tmp_path):
    DiscreteTapControl(net, 0, 0.99, 1.01, side="mv", element="trafo3w")
    expected = changers(read(pp.to_json(net))[0])
    assert expected["trafo3w:0:hv"].control.bus == "bus:1"
    old = with_attributes(net, tid=0, trafotype="3W", side="mv", u_lower=0.99, u_upper=1.01)
    assert changers(read(old)[0]) == expected
    pp.to_excel(net, str(tmp_path / "net.xlsx"))
    assert changers(read({"net.xlsx": (tmp_path / "net.xlsx").read_bytes()})[0]) == expected


@pytest.mark.parametrize(
    ("table", "column", "value", "reason"),
    [
        ("trafo", "tap_changer_type", None, "no tap_changer_type"),
        ("trafo", "tap_changer_type", "Ideal", "neither Ratio nor Symmetrical"),
        ("trafo", "tap_max", "nine", "empty or not valid"),
        ("trafo", "tap_min", -5000, "empty or not valid"),
        ("trafo3w", "tap_at_star_point", True, "at the star point"),
        ("trafo3w", "tap_dependency_table", True, "come from a table"),
        ("trafo3w", "tap_side", "mv", "only hold that winding's bus"),
        ("controller", "in_service", False, "out of service"),
        ("controller", "level", None, "level is missing"),
    ],
)
def test_a_controller_that_cannot_be_run_is_named_with_the_reason(
    net, table, column, value, reason
):
    DiscreteTapControl(net, 0, 0.99, 1.01, element="trafo3w" if table == "trafo3w" else "trafo")
    net[table][column] = value
    network, warnings = read(pp.to_json(net), ON)
    assert not any(changer.HasField("control") for changer in changers(network).values())
    assert noted(warnings, "objects_not_run") == ["controller:0"]
    assert reason in message_of(warnings, "objects_not_run")
    assert "`controls.tap_set_point_pu`" in message_of(warnings, "no_controls")


def test_other_classes_and_a_second_controller_are_named(net):
    DiscreteTapControl(net, 0, 0.99, 1.01)
    DiscreteTapControl(net, [0, 1], 1.03, 1.05)
    ConstControl(net, "load", "p_mw", 0)
    network, warnings = read(pp.to_json(net), ON)
    set_points = [changer.control.set_point_pu for changer in changers(network).values()]
    assert set_points == pytest.approx([1, 1.04, 0])
    assert noted(warnings, "objects_not_run") == ["controller:1", "controller:2"]
    assert 'on "trafo:0", because an earlier controller' in warnings[0].message


@pytest.mark.parametrize(
    "damage",
    [
        {"module": "my_own.controllers"},
        {"element_index": 7},
        {"element_index": [[0]]},
        {"element": {}},
        {"side": ["lv"]},
        {"vm_lower_pu": [0.9, 0.9]},
        {"vm_lower_pu": 1.2},
        {"vm_upper_pu": 1e308},
    ],
    ids=str,
)
def test_a_damaged_controller_is_named(net, damage):
    DiscreteTapControl(net, 0, 0.99, 1.01)
    sound = {"element_index": 0, "vm_lower_pu": 0.99, "vm_upper_pu": 1.01}
    _, warnings = read(with_attributes(net, **sound | damage), ON)
    assert [warning.code for warning in warnings] == ["objects_not_run", "no_controls"]


def test_a_set_point_takes_up_a_changer_without_a_type_and_names_those_it_cannot_move(net):
    net.trafo["tap_changer_type"] = None, "Ideal"
    network, warnings = read(pp.to_json(net))
    assert changers(network)["trafo:0"].ignored and not network.transformers[0].hv_tap_pu
    assert noted(warnings, "ignored_taps") == ["trafo:0"]
    _, warnings = read(pp.to_json(net), SET_POINT)
    assert {warning.code: warning.ids for warning in warnings} == {
        "assumed_tap_changers": ["trafo:0"],
        "uncontrolled_taps": ["trafo:1"],
    }


@pytest.mark.parametrize("controls", [ON, SET_POINT])
def test_controls_on_a_network_without_tap_steps_get_a_warning(controls):
    assert noted(read(MATPOWER_CASE, controls)[1], "no_controls") == []


def test_only_batteries_follow_a_storage_factor(net):
    pp.create_storage(net, 1, 0.5, 2)
    pp.create_ward(net, 1, 0.1, 0, 0, 0)
    storages = read(pp.to_json(net))[0].storages
    assert {each.id: each.fixed for each in storages} == {"storage:0": False, "ward:0": True}


def regulated_document(**changes):
    """Return power-grid-model's input with three regulated transformers. 18 is behind 11."""
    document = power_grid_model_document(three_windings=True)
    data = document["data"]
    data["three_winding_transformer"][0] |= {"winding_1": 1, "winding_2": 1, "winding_3": 2}
    data["node"].append({"id": 8, "u_rated": 400})
    small = {"id": 18, "from_node": 5, "to_node": 8, "u1": 20e3, "u2": 400, "sn": 1e6, "pk": 5e3}
    small |= {"p0": 0, "tap_side": 1, "tap_min": 4, "tap_max": -4, "tap_pos": 1, "tap_size": 5}
    data["transformer"].append(data["transformer"][0] | small)
    data["sym_load"].append(
        data["sym_load"][0] | {"id": 25, "node": 8, "p_specified": 2e5, "q_specified": 5e4}
    )
    on = {"status": 1, "control_side": 1}
    compensation = {"line_drop_compensation_r": 2.0, "line_drop_compensation_x": 4.0}
    data["transformer_tap_regulator"] = [
        on | {"id": 30, "regulated_object": 11, "u_set": 20.2e3, "u_band": 400} | compensation,
        on | {"id": 31, "regulated_object": 18, "u_set": 395, "u_band": 8} | changes,
        on | {"id": 32, "regulated_object": 16, "u_set": 20.8e3, "u_band": 400},
    ]
    return json.dumps(document)


def test_regulators_are_ranked_from_the_source_and_a_reversed_range_reverses_the_step():
    network, warnings = read(regulated_document(), ON)
    kept = changers(network)
    assert {id_: each.control.rank for id_, each in kept.items()} == {"11": 0, "18": 1, "16:hv": 0}
    assert kept["18"] == pb.TapChanger(
        on_lv_side=True,
        step_percent=-1.25,
        min_position=-4,
        max_position=4,
        position=1,
        control=pb.TapControl(bus="8", set_point_pu=0.9875, band_pu=0.02, rank=1),
    )
    assert (kept["11"].control.compensation_x_ohm, kept["16:hv"].control.bus) == (4, "6")
    assert noted(warnings, "fixed_impedance") == ["16"]
    assert noted(warnings, "objects_not_run") is None


def test_a_regulator_that_is_off_or_holds_the_source_side_is_not_run():
    assert not changers(read(regulated_document(status=0), ON)[0])["18"].HasField("control")
    network, warnings = read(regulated_document(control_side=0), ON)
    assert not changers(network)["18"].HasField("control")
    assert noted(warnings, "objects_not_run") == ["31"]


@pytest.mark.parametrize(
    "fault",
    [{"regulated_object": 12}, {"regulated_object": 11}, {"u_set": None}, {"control_side": 2}],
)
def test_a_wrong_regulator_is_refused_only_if_it_is_to_run(fault):
    document = regulated_document(**fault)
    assert noted(read(document)[1], "objects_not_run") == ["transformer_tap_regulator"]
    with pytest.raises(InputError, match=f"tap_regulator, entry 2: .*{next(iter(fault))}"):
        read(document, ON)


def controlled_cim(terminal="load.1", mode="RegulatingControlModeKind.voltage"):
    cim = with_transformer()
    control = cim.add("TapChangerControl", "control", Terminal=terminal, mode=mode)
    cim.set(control, "SSH", enabled=True, targetValue=20.4, targetDeadband=0.4)
    cim.tap_changer("unit.end1", 1, stepVoltageIncrement=1.25, TapChangerControl=control)
    return cim.files()


def test_a_cim_control_of_the_transformers_own_bus_is_run():
    network, warnings = read(controlled_cim(), ON)
    (unit,) = network.transformers
    changer = unit.tap_changer
    assert (changer.step_percent, changer.position, changer.min_position) == (1.25, 1, -10)
    assert (changer.control.set_point_pu, changer.control.band_pu) == pytest.approx((1.02, 0.02))
    assert changer.control.bus == unit.lv_bus
    assert noted(warnings, "objects_not_run") is None
    assert "`controls.enabled`" in message_of(read(controlled_cim())[1], "objects_not_run")


@pytest.mark.parametrize("other", [{"terminal": "elsewhere"}, {"mode": "reactivePower"}], ids=str)
def test_any_other_cim_control_stays_named(other):
    network, warnings = read(controlled_cim(**other), ON)
    assert not changers(network)["trafo:0"].HasField("control")
    assert noted(warnings, "objects_not_run") == ["trafo:0"]


@pytest.mark.parametrize(
    "changes", [{}, {"u_set": 420}, {"line_drop_compensation_r": 0.02}], ids=str
)
def test_regulators_settle_where_power_grid_model_puts_them(suite, changes):
    document = regulated_document(**changes)
    model = PowerGridModel(json_deserialize(document))
    theirs = model.calculate_power_flow(tap_changing_strategy=TapChangingStrategy.any_valid_tap)
    flow = suite.flow(ff.Network(read(document, ON)[0]))
    positions = theirs["transformer_tap_regulator"]["tap_pos"].tolist()
    assert [tap.position for tap in flow.taps] == positions

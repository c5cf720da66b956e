"""power-grid-model's absent values and defaults, against power-grid-model itself."""

import json
import math
import os
import random

import pytest
from power_grid_model import PowerGridModel
from power_grid_model.utils import json_deserialize, msgpack_serialize

import feederforge as ff
from feederforge_services.base.errors import InputError
from tests.support.reading import named, read
from tests.support.sample_files import power_grid_model_document

CASES = int(os.environ.get("MIXED_CASES", "25"))
LEFT_OUT = "left out"


def set_or_leave_absent(entry, values, rng):
    """Give each attribute its value, or one of the ways to say that it has none."""
    for name, value in values.items():
        absences = [LEFT_OUT, None, -128] if name.startswith("tap_") else [LEFT_OUT, None]
        entry[name] = value if rng.random() < 0.5 else rng.choice(absences)
        if entry[name] == LEFT_OUT:
            del entry[name]


def random_document(seed):
    rng = random.Random(seed)
    document = power_grid_model_document(three_windings=True)
    data = document["data"]
    source = {"sk": rng.uniform(1e9, 5e9), "rx_ratio": rng.random(), "u_ref_angle": rng.random()}
    set_or_leave_absent(data["source"][0], source, rng)
    for line in data["line"]:
        set_or_leave_absent(line, {"i_n": rng.choice([300, "inf", "+inf"])}, rng)

    (two,) = data["transformer"]
    (three,) = data["three_winding_transformer"]
    three |= {"winding_1": 1, "winding_2": 1, "winding_3": 2, "status_3": 1, "pk_12": 4e5}
    data["asym_load"][0] |= {"p_specified": [4e6] * 3, "q_specified": [2e6] * 3}
    for unit, figures, windings in ((two, ["uk", "pk"], 2), (three, ["uk_12", "pk_13"], 3)):
        unit["tap_min"], unit["tap_max"] = rng.choice([(-5, 5), (5, -5), (1, 7), (0, 4), (0, 0)])
        unit |= {"tap_side": rng.randrange(windings), "tap_size": 150}
        optional = {"tap_pos": rng.randint(-7, 7), "tap_nom": rng.randint(-1, 2)}
        for figure in figures:
            optional[f"{figure}_min"] = unit[figure] * 0.95
            optional[f"{figure}_max"] = unit[figure] * 1.1
        set_or_leave_absent(unit, optional, rng)
    return document


def read_document(document):
    return read("net.json", json.dumps(document))


@pytest.mark.parametrize("seed", range(CASES))
def test_mixed_cases_with_absent_values_agree_with_power_grid_model(suite, seed):
    document = random_document(seed)
    theirs = PowerGridModel(json_deserialize(json.dumps(document))).calculate_power_flow()["node"]
    flow = suite.flow(ff.Network(read_document(document)[0]))
    assert [bus.voltage_pu for bus in flow.buses] == pytest.approx(theirs["u_pu"], abs=2e-5)
    for bus, angle in zip(flow.buses, theirs["u_angle"], strict=True):
        assert math.cos(math.radians(bus.angle_degree) - angle) == pytest.approx(1, abs=1e-8)


def test_an_absent_nominal_tap_is_0_and_every_default_is_said():
    document = power_grid_model_document()
    document["data"]["transformer"][0]["tap_nom"] = -128
    document["data"]["source"][0]["sk"] = math.nan
    network, warnings = read_document(document)
    assert network.transformers[0].hv_tap_pu == pytest.approx(1 + 2 * 1500 / 110e3)
    assumed = ["source.sk = 10000 MVA", "source.rx_ratio = 0.1", "transformer.tap_nom = 0"]
    assert named(warnings) == {"assumed_values": [*assumed, "frequency = 50 Hz"]}


def test_a_tap_beyond_its_range_stops_at_the_end_with_a_note():
    document = power_grid_model_document()
    document["data"]["transformer"][0]["tap_pos"] = 12
    network, warnings = read_document(document)
    assert network.transformers[0].hv_tap_pu == pytest.approx(1 + 9 * 1500 / 110e3)
    assert named(warnings)["limited_taps"] == ["11"]


def test_an_infinite_source_is_ideal_and_an_infinite_rating_is_none():
    document = power_grid_model_document()
    document["data"]["source"][0]["sk"] = "inf"
    document["data"]["line"][0]["i_n"] = "+inf"
    network, _ = read_document(document)
    assert not network.impedances and not network.lines[0].HasField("max_a")


@pytest.mark.parametrize(
    ("component", "attribute", "absent"),
    [
        ("transformer", "clock", -128),
        ("transformer", "tap_max", -128),
        ("transformer", "tap_min", "-128"),
        ("transformer", "tap_side", None),
        ("sym_load", "id", -(2**31)),
        ("sym_load", "status", -128),
        ("asym_load", "p_specified", [1e3, None, 1e3]),
    ],
)
def test_an_absent_value_without_a_default_is_refused(component, attribute, absent):
    document = power_grid_model_document(three_windings=True)
    document["data"][component][0][attribute] = absent
    with pytest.raises(InputError, match=f"{component}, entry 1: {attribute} is (absent|empty)"):
        read_document(document)


def test_what_is_not_read_is_named_once():
    document = power_grid_model_document() | {"ratings": {"12": 100}}
    for line in document["data"]["line"]:
        line |= {"ampacity": 100, "r0": 2.4, "remark": None}
    document["data"]["sym_voltage_sensor"] = [{"id": 30, "measured_object": 1}]
    ids = named(read_document(document)[1])
    assert ids["ignored_columns"] == ["line.ampacity"]
    assert ids["ignored_tables"] == ["ratings"]
    assert ids["objects_not_run"] == ["sym_voltage_sensor"]


def test_msgpack_updates_and_batches_are_refused_as_such():
    document = power_grid_model_document()
    with pytest.raises(InputError, match="power-grid-model's msgpack"):
        read("net.pgmb", msgpack_serialize(json_deserialize(json.dumps(document))))
    with pytest.raises(InputError, match='type is "update"'):
        read_document(document | {"type": "update", "data": {"sym_load": []}})
    with pytest.raises(InputError, match="no batch"):
        read_document(document | {"is_batch": True, "data": [document["data"]]})

"""The features of a network, on which its bounds depend."""

import pytest
from google.protobuf import text_format

from feederforge.v1.network_pb2 import Network
from feederforge_services.network.features import NetworkFeature as Has
from feederforge_services.network.features import features_of
from feederforge_services.network.grid import Grid

PLAIN = """
buses {id: "s" nominal_kv: 10} buses {id: "a" nominal_kv: 10} buses {id: "b" nominal_kv: 10}
sources {bus: "s"} loads {bus: "a" p_kw: 100}
lines {id: "sa" from_bus: "s" to_bus: "a" r_ohm: 1 x_ohm: 1}
"""
LINE = 'lines {{id: "ab" from_bus: "a" to_bus: "b" {}}}'


@pytest.mark.parametrize(
    ("addition", "features"),
    [
        ("", set()),
        ('generators {bus: "a" p_kw: 5}', {Has.GENERATION}),
        ('loads {bus: "b" q_kvar: -5}', {Has.GENERATION}),
        ('generators {bus: "a" voltage_pu: 1}', {Has.REFERENCE_ONLY}),
        ('storages {bus: "a" p_kw: 5}', {Has.STORAGE}),
        ('shunts {bus: "a" q_kvar: 5}', {Has.SHUNTS}),
        ('sources {bus: "b"}', {Has.SEVERAL_SOURCES}),
        ('loads {bus: "b" p_kw: 5 const_z_p_percent: 50}', {Has.VOLTAGE_DEPENDENT_LOADS}),
        ('switches {id: "c" bus: "a" other_bus: "b"}', {Has.COUPLERS}),
        ('switches {id: "c" bus: "a" branch: "sa"}', {Has.ONE_ENDED_SWITCHES}),
        ('switches {id: "c" branch: "sa" max_a: 50}', {Has.RATED_SWITCHES}),
        ('lines {id: "twin" from_bus: "s" to_bus: "a" r_ohm: 1}', {Has.CLOSED_LOOPS}),
        (LINE.format("b_us: 5"), {Has.CHARGING}),
        (LINE.format("r_ohm: -1"), {Has.NEGATIVE_RESISTANCE}),
        (LINE.format("x_ohm: -1"), {Has.NEGATIVE_REACTANCE}),
        ('impedances {id: "z" from_bus: "a" to_bus: "b" r_pu: 1 base_kva: 1}', {Has.IMPEDANCES}),
        (
            'transformers {id: "t" hv_bus: "a" lv_bus: "b" rated_kva: 9 hv_kv: 10 lv_kv: 10}',
            {Has.TRANSFORMERS},
        ),
    ],
)
def test_each_kind_of_element_is_noticed(addition, features):
    network = text_format.Parse(PLAIN + addition, Network())
    assert features_of(network, Grid.of(network)) == features

"""An export that is read again gives the same answers, or names what it has lost."""

import pandapower as pp
import pytest

import feederforge as ff
from feederforge.v1 import network_pb2 as pb
from feederforge_services.evaluator.engines.pandapower.export_warnings import ADDED_FIELDS
from feederforge_services.evaluator.engines.pandapower.origin import _NOT_ELECTRICAL
from tests.support import command, rated
from tests.support.pandapower_nets import small_net


def written_and_read(suite, message, folder, format="pandapower"):
    """Return the network as it is read from its export, and what the export's warnings name."""
    export = suite.export(ff.Network(message), format=format)
    for file in export.files:
        (folder / file.name).write_bytes(file.content)
    again = suite.load_network(folder if format == "tables" else folder / "network.json")
    return again, rated.ids_warned_of(export.warnings, "not_exported")


def indices(suite, network):
    result = suite.reliability(network)
    return [result.saifi, result.saidi]


def ring_with_transformer():
    message = rated.ring()
    message.buses.add(id="high", nominal_kv=110)
    message.sources[0].bus = "high"
    message.transformers.add(
        id="T", hv_bus="high", lv_bus="S", rated_kva=5000, hv_kv=110, lv_kv=10, x_percent=8
    )
    return message


def test_a_built_file_keeps_locks_customers_priorities_and_reliability(suite, tmp_path):
    message = ring_with_transformer()
    message.switches[3].locked = True
    message.switches[1].remote = True
    message.loads[0].customers = 40
    message.loads[1].priority = 0
    message.lines[0].reliability.from_device = pb.DEVICE_BREAKER
    message.lines[1].reliability.failures_per_year = 0.3
    message.lines[1].ClearField("length_km")
    message.lines[2].length_km = 0
    message.transformers[0].reliability.repair_hours = 70
    again, lost = written_and_read(suite, message, tmp_path)
    assert not lost and not again.warnings
    assert [switch.locked for switch in again.message.switches] == [False, False, False, True]
    assert [switch.remote for switch in again.message.switches] == [False, True, False, False]
    assert [load.HasField("priority") for load in again.message.loads] == [False, True, False]
    assert not again.message.lines[1].HasField("length_km")
    assert indices(suite, again) == pytest.approx(indices(suite, ff.Network(message)))


def test_a_switch_at_each_end_of_a_cable_adds_no_device(suite, tmp_path):
    message = rated.ring()
    message.lines[0].reliability.from_device = pb.DEVICE_BREAKER
    message.lines[1].b_us = 50
    again, _ = written_and_read(suite, message, tmp_path)
    assert indices(suite, again) == pytest.approx(indices(suite, ff.Network(message)))


@pytest.mark.parametrize("fault", ["Line 2", "L2"])
def test_a_built_file_is_restored_as_before_by_name_or_earlier_id(suite, tmp_path, fault):
    message = rated.ring()
    message.lines[1].ClearField("mrid")
    again, _ = written_and_read(suite, message, tmp_path)
    assert again.message.lines[0].mrid == "line-1"
    assert not suite.restore(again, [fault]).isolated_buses


def test_a_star_point_stays_internal(suite, tmp_path):
    again, _ = written_and_read(suite, rated.feed_by_three_windings(rated.ring()), tmp_path)
    assert [bus.name for bus in again.message.buses if bus.internal] == ["T:star"]


def test_what_a_built_file_cannot_hold_is_named(suite, tmp_path):
    message = rated.ring()
    message.lines[1].r_ohm = message.lines[1].x_ohm = 0
    del message.switches[1]
    message.buses[1].min_voltage_pu = 0
    again, lost = written_and_read(suite, message, tmp_path)
    assert lost == [["L2"], ["A"]]
    assert [switch.name for switch in again.message.switches if switch.locked] == ["Line 2"]


def test_what_a_side_table_added_to_a_users_file_is_named(suite, tmp_path):
    pp.to_json(small_net(), tmp_path / "net.json")
    (tmp_path / "data.csv").write_text(
        "id,locked,max_a,customers\nswitch:3,1,,\nline:1,,90,\nload:0,,,12\n"
    )
    assert not suite.export(suite.load_network(tmp_path / "net.json")).warnings
    network = suite.load_network(tmp_path / "net.json", [tmp_path / "data.csv"])
    lost = rated.ids_warned_of(suite.export(network).warnings, "not_exported")
    assert lost == [["line:1"], ["switch:3"], ["load:0"]]

    arguments = ["net.json", "--data", "data.csv", "--fault", "line:2", "--out", "out"]
    done = command.run("restore", *arguments, "--server", suite.target, cwd=tmp_path)
    assert 'lacks the lock given for "switch:3"' in " ".join(done.stderr.split())


def test_every_edit_that_keeps_the_users_file_in_use_is_looked_for():
    for table, fields in _NOT_ELECTRICAL.items():
        assert set(fields) - {"name", "mrid", "x", "y", "open", "tag"} <= set(
            ADDED_FIELDS.get(table, ())
        )


def test_tables_keep_loading_reliability_and_names(suite, tmp_path):
    message = ring_with_transformer()
    message.buses.add(id="D", nominal_kv=10)
    message.switches.add(id="coupler", name="Bus tie", bus="C", other_bus="D")
    message.loads.add(id="one", bus="D", p_kw=10)
    message.loads.add(id="two", bus="D", p_kw=10)
    again, lost = written_and_read(suite, message, tmp_path, "tables")
    before = suite.flow(ff.Network(message))
    after = suite.flow(again)
    assert not lost and not after.warnings
    assert after.max_loading_percent == pytest.approx(before.max_loading_percent)
    assert indices(suite, again) == pytest.approx(indices(suite, ff.Network(message)))
    assert again.message.buses[1].name == "Station A"
    assert [line.name for line in again.message.lines[3:]] == ["Line 4", "", "Bus tie"]


def test_switches_without_a_rating_are_named_only_if_others_have_one(suite):
    message = rated.ring()
    assert not suite.flow(ff.Network(message)).warnings
    message.switches[0].max_a = 400
    warnings = suite.flow(ff.Network(message)).warnings
    assert rated.ids_warned_of(warnings, "unrated_switches") == [["S2", "S3", "S4"]]

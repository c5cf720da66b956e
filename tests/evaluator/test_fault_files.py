"""Files carry standing faults, the normal state, tags, stations and reclosers, both ways."""

import json

import pandapower as pp
import pytest

import feederforge as ff
from feederforge.v1 import network_pb2 as pb
from feederforge.v1.files_pb2 import File, ImportNetworkRequest
from feederforge_services.base.errors import InputError
from feederforge_services.evaluator.engines.pandapower.origin import model_digest, read_document
from feederforge_services.evaluator.formats.reading import read_network
from tests.support import cim_models, rated
from tests.support.pandapower_nets import exported, pandapower_loss, small_net
from tests.support.reading import named, read

BUSES = "bus,kv,p_kw,q_kvar,is_source\n1,10,0,0,1\n2,10,400,100,0\n3,10,300,100,0\n"
BRANCHES = "branch,from_bus,to_bus,r_ohm,x_ohm,closed\n1,1,2,1,1,1\n2,2,3,1,1,1\nT,3,1,1,1,0\n"


def with_columns(table, *lines):
    return "".join(f"{row},{more}\n" for row, more in zip(table.splitlines(), lines, strict=True))


def read_files(files, *side_tables):
    request = ImportNetworkRequest(
        files=[File(name=name, content=text.encode()) for name, text in files.items()],
        side_tables=[File(name="data.csv", content=text.encode()) for text in side_tables],
    )
    return read_network(request)


def read_tables(*side_tables, buses=BUSES, branches=BRANCHES):
    return read_files({"buses.csv": buses, "branches.csv": branches}, *side_tables)


def read_net(net, *side_tables):
    return read_files({"net.json": pp.to_json(net)}, *side_tables)


def round_trip(suite, message, format="pandapower"):
    """Return the network as it is read from its export, and the export's warnings."""
    export = suite.export(ff.Network(message), format=format)
    again, warnings = read_network(ImportNetworkRequest(files=export.files))
    assert "ignored_columns" not in [warning.code for warning in warnings]
    return again, export.warnings


def two_sources():
    net = small_net()
    pp.create_ext_grid(net, 2, index=5)
    return net


def put_fault_on_second_source(message, switches="switch"):
    message.standing_faults.buses.append("bus:2")
    message.standing_faults.branches.append("line:1")
    message.standing_faults.held_switches.extend([f"{switches}:1", f"{switches}:2"])
    message.standing_faults.lost_sources.append("ext_grid:5")
    message.normal_state.open.extend([f"{switches}:1", f"{switches}:3"])
    message.sources[1].out_of_service = True
    for switch in message.switches:
        switch.open = switch.id in message.standing_faults.held_switches


def test_none_of_the_operating_data_puts_the_users_file_out_of_use():
    message, _ = read_net(small_net())
    message.standing_faults.branches.append("line:1")
    message.normal_state.open.append("switch:3")
    message.buses[0].station = "North"
    message.switches[0].tag = "Permit 7"
    message.switches[0].max_fault_ka = 16
    message.switches[0].device = pb.DEVICE_RECLOSER
    message.lines[0].reliability.temporary_failures_per_year = 2
    assert model_digest(message) == message.origin.model_digest


def test_a_pandapower_files_columns_are_read():
    net = small_net()
    net.bus["substation"] = ["North", "Mill", None, None]
    net.bus["station"] = [None, "Mill kiosk", None, None]
    net.line["faulted"] = [0, 1, None, 0]
    net.line["temporary_failures_per_year"] = [0.5, None, None, None]
    net.switch["type"] = ["RECLOSER", "CB", None, None]
    net.switch["safety_tag"] = [None, "007", "no", ""]
    net.switch["tag"] = ["A1", "A2", "A3", "A4"]
    net.switch["max_fault_ka"] = [12.5, 0, None, 20]
    net.switch["open_when_normal"] = None
    message, warnings = read_net(net)
    assert named(warnings) == {"ignored_columns": ["switch.tag"]}
    assert message.standing_faults == pb.StandingFaults(branches=["line:1"])
    assert not message.HasField("normal_state")
    assert [bus.station for bus in message.buses] == ["North", "Mill kiosk", "", ""]
    assert [switch.tag for switch in message.switches] == ["", "007", "", ""]
    assert [switch.max_fault_ka for switch in message.switches] == [12.5, 0, 0, 20]
    assert message.switches[0].device == pb.DEVICE_RECLOSER
    assert message.lines[0].reliability.temporary_failures_per_year == 0.5


@pytest.mark.parametrize(
    ("table", "column", "cell", "problem"),
    [
        ("line", "faulted", "maybe", 'is "maybe"'),
        ("switch", "held", 2, 'is "2"'),
        ("switch", "open_when_normal", "ajar", 'is "ajar"'),
        ("switch", "max_fault_ka", -1, "is -1"),
        ("ext_grid", "held", True, "is true, but this is not a source that is out of service"),
    ],
)
def test_a_bad_cell_in_a_pandapower_file_is_refused_by_index(table, column, cell, problem):
    net = small_net()
    net[table][column] = None
    net[table].loc[0, column] = cell
    with pytest.raises(InputError, match=f"net.json, table {table}, index 0: {column} {problem}"):
        read_net(net)


@pytest.mark.parametrize("switches", ["switch", "line"])
def test_the_users_file_takes_a_fault_and_is_as_before_after_the_repair(suite, switches):
    net = two_sources()
    pp.create_svc(net, 1, 1, -10, 1.0, 145)  # with which an edit would be refused
    net.switch["closed"] = [True, False, True, False]
    if switches == "line":
        net.line["in_service"] = net.switch.closed
        net.switch = net.switch.iloc[:0]
    message, _ = read_net(net)
    before = suite.export(ff.Network(message)).files[0].content
    put_fault_on_second_source(message, switches)

    faulted, warnings = round_trip(suite, message)
    assert not warnings
    assert faulted.standing_faults == message.standing_faults
    assert faulted.normal_state == message.normal_state
    written = exported(suite, ff.Network(message))
    assert written.bus.faulted.dtype == bool
    assert written.ext_grid.in_service.tolist() == [True, False]
    assert pandapower_loss(written) == pytest.approx(suite.flow(ff.Network(faulted)).loss_kw)

    for switch in faulted.switches:
        switch.open = switch.id in faulted.normal_state.open
    faulted.ClearField("standing_faults")
    faulted.ClearField("normal_state")
    faulted.sources[1].out_of_service = False
    export = suite.export(ff.Network(faulted))
    assert not export.warnings
    assert tables_in(export.files[0].content) == tables_in(before)


def tables_in(content):
    entries = json.loads(content)["_object"]
    return {
        name: (json.loads(entry["_object"]), entry.get("dtype"))
        for name, entry in entries.items()
        if isinstance(entry, dict) and entry.get("_class") == "DataFrame"
    }


def test_a_file_without_faults_keeps_its_columns_as_they_are(suite):
    net = small_net()
    net.line["faulted"] = [0, 0, None, 0]
    net.switch["safety_tag"] = "none"
    export = suite.export(ff.Network(read_net(net)[0]))
    assert tables_in(export.files[0].content) == tables_in(pp.to_json(net))


def test_one_source_may_return_while_another_is_lost():
    net = two_sources()
    net.ext_grid["in_service"] = [True, False]
    net.ext_grid["held"] = [False, True]
    message, _ = read_net(net)
    message.sources[0].out_of_service = True
    message.sources[1].out_of_service = False
    message.standing_faults.lost_sources[:] = ["ext_grid:0"]
    again, _ = read("net.json", json.dumps(read_document(message)))
    assert again.sources == message.sources
    assert again.standing_faults == message.standing_faults
    message.loads[0].p_kw += 1
    assert read_document(message) is None


@pytest.mark.parametrize(
    ("parts", "columns"),
    [
        (["hv", "mv", "lv"], ["faulted"]),
        (["mv"], ["faulted_mv"]),
        (["hv", "mv", "lv", "star"], ["faulted", "faulted_star"]),
    ],
)
def test_a_three_winding_transformer_is_faulted_whole_or_in_part(suite, parts, columns):
    net = small_net()
    high, low = pp.create_bus(net, 110), pp.create_bus(net, 10)
    pp.create_transformer3w(net, high, 1, low, "63/25/38 MVA 110/20/10 kV", index=4)
    message, _ = read_net(net)
    for part in parts:
        faults = message.standing_faults
        (faults.buses if part == "star" else faults.branches).append(f"trafo3w:4:{part}")
    assert round_trip(suite, message)[0].standing_faults == message.standing_faults
    assert list(exported(suite, ff.Network(message)).trafo3w.filter(like="faulted")) == columns


def test_a_normal_state_without_open_switches_is_kept(suite):
    for message in (read_net(small_net())[0], rated.ring()):
        message.normal_state.SetInParent()
        for format in ("pandapower", "tables"):
            again, _ = round_trip(suite, message, format)
            assert again.HasField("normal_state") and not again.normal_state.open


def test_a_side_tables_tag_goes_into_the_users_file_and_its_other_data_are_named(suite):
    side_table = "id,safety_tag,max_fault_ka,station\nswitch:3,007,16,\nbus:1,,,Mill\n"
    message, _ = read_net(small_net(), side_table)
    again, warnings = round_trip(suite, message)
    assert [switch.tag for switch in again.switches] == ["", "", "", "007"]
    assert exported(suite, ff.Network(message)).switch.safety_tag[3] == "007"
    assert rated.ids_warned_of(warnings, "not_exported") == [["bus:1"], ["switch:3"]]
    again.switches[3].tag = ""
    assert "safety_tag" not in exported(suite, ff.Network(again)).switch


def faulted_ring():
    """Return the ring with L2 and a source at B cut out, and fed through its tie."""
    message = rated.ring()
    message.sources.add(bus="B", voltage_pu=1.02, out_of_service=True)
    message.standing_faults.branches.append("L2")
    message.standing_faults.buses.append("B")
    message.standing_faults.held_switches.extend(["S2", "S3"])
    message.standing_faults.lost_sources.append("B")
    message.normal_state.open.extend(["S2", "S4"])
    for switch in message.switches:
        switch.open = switch.id in ("S2", "S3")
    message.buses[1].station = "Mill"
    message.switches[0].device = pb.DEVICE_RECLOSER
    message.switches[0].max_fault_ka = 12.5
    message.switches[2].tag = "Permit 7"
    message.lines[0].reliability.temporary_failures_per_year = 0.4
    return message


@pytest.mark.parametrize("variant", ["plain", "cable", "faulted link", "held link"])
def test_a_built_file_keeps_the_faults_and_the_switches_data(suite, variant):
    message = faulted_ring()
    if variant == "cable":  # its switch becomes two
        message.lines[1].b_us = 50
    elif variant != "plain":
        link = message.lines[1 if variant == "faulted link" else 2]
        link.r_ohm = link.x_ohm = 0
    again, _ = round_trip(suite, message)
    names = {each.id: each.name for each in [*again.buses, *again.lines, *again.switches]}
    faults = again.standing_faults
    second = ["Switch 2"] * (2 if variant == "cable" else 1)
    third = "Line 3" if variant == "held link" else "Switch 3"
    assert [names[id_] for id_ in [*faults.branches, *faults.buses]] == ["Line 2", "Station B"]
    assert sorted(names[id_] for id_ in faults.held_switches) == sorted([*second, third])
    assert [names[id_] for id_ in again.normal_state.open] == [*second, "Switch 4"]
    assert faults.lost_sources == ["ext_grid:1"]
    assert {switch.name: switch.tag for switch in again.switches if switch.tag} == {
        third: "Permit 7"
    }
    (recloser,) = [switch for switch in again.switches if switch.device == pb.DEVICE_RECLOSER]
    assert (recloser.name, recloser.max_fault_ka) == ("Switch 1", 12.5)
    assert again.buses[1].station == "Mill"
    assert again.lines[0].reliability.temporary_failures_per_year == 0.4
    assert pandapower_loss(exported(suite, ff.Network(message))) == pytest.approx(
        suite.flow(ff.Network(message)).loss_kw, rel=1e-4
    )


def test_tables_keep_the_faults_and_the_switches_data(suite):
    message = faulted_ring()
    message.standing_faults.branches[0] = "Line 2"  # a name will do
    again, warnings = round_trip(suite, message, "tables")
    assert not warnings
    assert again.standing_faults == pb.StandingFaults(
        branches=["L2"], buses=["B"], held_switches=["L2", "L3"], lost_sources=["B"]
    )
    assert again.normal_state.open == ["L2", "L4"]
    assert [(each.voltage_pu, each.out_of_service) for each in again.sources] == [
        (1, False),
        (1.02, True),
    ]
    assert [(each.tag, each.max_fault_ka) for each in again.switches] == [
        ("", 12.5),
        ("", 0),
        ("Permit 7", 0),
        ("", 0),
    ]
    assert again.buses[1].station == "Mill"
    assert again.lines[0].reliability.from_device == pb.DEVICE_RECLOSER
    assert again.lines[0].reliability.temporary_failures_per_year == 0.4


def test_what_tables_cannot_hold_of_a_fault_is_named(suite):
    message = faulted_ring()
    message.sources[1].bus = "S"
    message.standing_faults.lost_sources[0] = "S"
    message.switches[3].locked = True  # closed, though it is normally open
    _, warnings = round_trip(suite, message, "tables")
    assert rated.ids_warned_of(warnings, "not_exported") == [["S4"], ["S"], ["S4"]]


def test_tables_are_read_under_other_headers_and_a_plain_tag_is_not():
    branches = with_columns(
        BRANCHES,
        "length_km,Temporary fault rate (1/km/yr),Short circuit rating (A),from_device,Tag,switchable",
        "2,0.3,12500,重合器,A1,1",
        "1,,16000,Recloser,A2,0",
        "1,,,,A3,1",
    )
    buses = with_columns(BUSES, "Substation", "North", "", "Mill")
    message, warnings = read_tables(buses=buses, branches=branches)
    assert message.lines[0].reliability.temporary_failures_per_year == 0.6
    assert {line.reliability.from_device for line in message.lines[:2]} == {pb.DEVICE_RECLOSER}
    assert [(each.tag, each.max_fault_ka) for each in message.switches] == [("", 12.5), ("", 0)]
    assert [bus.station for bus in message.buses] == ["North", "", "Mill"]
    assert rated.ids_warned_of(warnings, "ignored_columns") == [["Tag"]]
    assert rated.ids_warned_of(warnings, "ignored_values") == [["2"]]
    assert not message.HasField("standing_faults") and not message.HasField("normal_state")


def test_bad_cells_in_tables_are_listed_by_row():
    with pytest.raises(InputError) as caught:
        read_tables(
            buses=with_columns(BUSES, "held", "", "1", ""),
            branches=with_columns(BRANCHES, "faulted,open_when_normal", "x,", ",", ",NO"),
        )
    assert str(caught.value).splitlines() == [
        "buses.csv, row 3: held marks a lost source, but this is no source.",
        'branches.csv, row 2: faulted is "x". Use 1 or 0.',
        'branches.csv, row 4: open_when_normal is "NO", which may be "no" or "normally open". '
        "Write open or closed.",
    ]


def test_a_side_table_sets_and_clears_faults_holds_and_tags():
    fault = "branch,faulted,held,safety_tag\n2,1,,\nT,,1,Permit 7\n"
    message, _ = read_tables(fault, "bus,faulted\n2,yes\n")
    assert message.standing_faults == pb.StandingFaults(
        branches=["2"], buses=["2"], held_switches=["T"]
    )
    assert message.switches[2].tag == "Permit 7"
    message, warnings = read_tables(fault, "branch,faulted\n2,0\n")
    assert message.standing_faults == pb.StandingFaults(held_switches=["T"])
    assert named(warnings) == {"still_held": ["T"]}
    message, warnings = read_tables(fault, "branch,faulted,held,safety_tag\n2,0,,\nT,,0,none\n")
    assert not warnings and message == read_tables()[0]


def test_a_side_tables_normal_state_starts_from_the_present_one():
    assert read_tables("switch,open_when_normal\n2,1\n")[0].normal_state.open == ["2", "T"]
    assert read_tables("switch,open_when_normal\n2,open\nT,0\n")[0].normal_state.open == ["2"]


def test_a_fault_on_an_id_that_a_bus_and_a_branch_share_is_refused():
    assert read_tables("id,faulted\n3,1\nT,1\n")[0].standing_faults == pb.StandingFaults(
        branches=["T"], buses=["3"]
    )
    with pytest.raises(
        InputError, match=r'data\.csv, row 2: faulted is given for "2", which is both'
    ):
        read_tables("id,faulted\n2,1\n")


@pytest.mark.parametrize("key", ["branch", "id"])
def test_the_station_of_a_branch_is_not_taken_for_a_buss(key):
    side_table = f"{key},station,length_km,temporary_failure_rate_per_km\n2,North,3,0.5\nT,Mill,,\n"
    message, warnings = read_tables(side_table)
    assert not any(bus.station for bus in message.buses)
    assert named(warnings) == {"ignored_columns": ["station"]}
    assert message.lines[1].reliability.temporary_failures_per_year == 1.5


@pytest.mark.parametrize("node_breaker", [False, True])
def test_a_cim_bus_is_in_its_substation(node_breaker):
    cim = cim_models.one_line(node_breaker=node_breaker)
    cim.set("station", name="North")
    files = [File(name=name, content=content) for name, content in cim.files().items()]
    message, _ = read_network(ImportNetworkRequest(files=files))
    assert {bus.station for bus in message.buses} == {"North"}

"""A name or an mRID is accepted wherever an id is."""

import numpy as np
import pytest

import feederforge as ff
from feederforge.cli.options import split_ids
from feederforge.transport.channels import open_channel
from feederforge.v1 import files_pb2
from feederforge.v1.network_pb2 import Bus
from feederforge_services.base.errors import InputError
from feederforge_services.base.ids import Index
from tests.support import rated, requests
from tests.support.cim_models import one_line
from tests.support.pandapower_nets import small_net

WINDINGS = ["T:hv", "T:mv", "T:lv"]


@pytest.fixture(scope="module")
def network():
    return ff.Network(rated.feed_by_three_windings(rated.ring()))


def test_an_id_wins_over_an_mrid_and_that_over_a_name():
    buses = [
        Bus(id="1", name="2", mrid="AB-1"),
        Bus(id="2", name="ab-1"),
        Bus(id="3", name="Twin"),
        Bus(id="4", name="Twin"),
    ]
    index = Index.of("bus", buses)
    assert index.lookup("2", "here") == [1]
    for spelling in ("AB-1", "_AB-1", "#_ab-1", "urn:uuid:Ab-1"):
        assert index.lookup(spelling, "here") == [0]
    with pytest.raises(InputError, match='"ab-1" is ambiguous: it names "1", "2"'):
        index.lookup("ab-1", "here")
    assert index.lookup("", "here") == index.lookup("twin", "here") == []
    with pytest.raises(InputError, match='here: "Twin" is ambiguous: it names "3", "4"'):
        index.lookup("Twin", "here")


def test_ids_alone_read_no_name():
    class OnlyAnId:
        id = "1"

    assert Index.of("bus", [OnlyAnId()]).find(["1"], "here").tolist() == [0]


@pytest.mark.parametrize("text", ["Switch 2", "_SWITCH-2"])
def test_switches_are_opened_locked_and_started_from_by_name(suite, network, text):
    assert suite.flow(network, [text]).open == ["S2"]
    assert suite.evaluate(network, [[text], ["S2"]]).loss_kw.std() == 0
    assert suite.reconfigure(network, locked=[text, "Switch 3"]).best.open in (["S1"], ["S4"])
    assert suite.reconfigure(network, warm_start=[text], max_evaluations=2).best.open == ["S2"]
    assert suite.restore(network, ["L2"], locked=[text]).isolated_buses == ["A", "B"]


def test_a_line_that_stands_for_its_switch_lends_it_its_name(suite):
    net = small_net()
    net.switch = net.switch.iloc[:0]
    net.line["name"] = ["north", "east", "south", "west"]
    network = suite.load_network(net)
    assert suite.flow(network, ["east"]).open == ["line:1"]
    assert suite.evaluate(network, [["east"], ["line:1"]]).loss_kw.std() == 0


def test_an_open_set_takes_a_branchs_name_as_it_takes_its_id(suite):
    message = rated.ring()
    message.lines[3].out_of_service = True
    assert not suite.flow(ff.Network(message), ["Line 4"]).open
    with pytest.raises(ff.InputError, match='"Line 1" is a branch, and not a switch'):
        suite.flow(ff.Network(message), ["Line 1"])


@pytest.mark.parametrize(
    ("text", "ids"),
    [("Line 2", ["L2"]), ("#_bus-b", ["B"]), ("Main unit", WINDINGS), ("UNIT-1", WINDINGS)],
)
def test_a_fault_is_found_by_name_and_reported_by_id(suite, network, text, ids):
    result = suite.restore(network, [text])
    assert result.faults == ids
    assert result.best.open == suite.restore(network, ids).best.open


def test_a_bus_is_faulted_by_name_even_if_a_branch_has_its_id(suite):
    message = rated.ring()
    message.lines[3].id = message.switches[3].branch = "B"
    assert suite.restore(ff.Network(message), ["Station B"]).isolated_buses == ["B"]


def test_a_shared_name_is_refused_with_the_ids(suite):
    message = rated.ring()
    message.buses[1].name = "Line 1"
    message.lines[2].name = "Line 2"
    message.switches[2].name = "Switch 2"
    network = ff.Network(message)
    calls = {
        "L1.*A": lambda: suite.restore(network, ["Line 1"]),
        "L2.*L3": lambda: suite.restore(network, ["Line 2"]),
        "S2.*S3": lambda: suite.flow(network, ["Switch 2"]),
        "'S2', 'S3'": lambda: suite.evaluate(network, [["Switch 2"]]),
        '"L2", "L3"': lambda: suite.schedule(rated.day_of_work_on("Line 2"), network=network),
    }
    for ids, call in calls.items():
        with pytest.raises(ff.InputError, match=f"ambiguous: it names .?{ids}"):
            call()


def test_separate_transformers_of_one_name_are_not_one_unit():
    message = rated.ring()
    for id_ in ("T1", "T2", "T3"):
        message.transformers.add(id=id_, name="Unit", hv_bus="S", lv_bus="A")
    with pytest.raises(InputError, match="ambiguous"):
        Index.of_branches(message).lookup("Unit", "here")


def test_an_audit_lists_a_three_winding_transformer_once(suite, network):
    audit = suite.restore(network, every_fault=True).audit
    assert sorted(outcome.id for outcome in audit) == ["L1", "L2", "L3", "T:hv"]


def test_a_profile_follows_a_bus_by_name_but_only_one_does(suite, network):
    def loss_kw(*buses):
        factors = np.full(len(buses), 2.0).tobytes()
        profiles = ff.Profiles(snapshots=[{"hours": 1}], buses=buses, bus_load_factors=factors)
        return suite.flow(network, profiles=profiles).loss_kw

    assert loss_kw("Station C") == loss_kw("C") > loss_kw()
    with pytest.raises(ff.InputError, match='bus "C" is named more than once'):
        loss_kw("C", "Station C")


def test_a_job_takes_out_a_branch_or_a_whole_transformer_by_name(suite, network):
    result = suite.schedule(rated.day_of_work_on("Line 2", "Main unit"), network=network)
    assert [job.branch for job in result.jobs] == ["L2", ",".join(WINDINGS)]
    assert set(result.outages[0].branches) == {"L2", *WINDINGS}


def test_candidates_take_outages_and_conductors_by_name(suite, network):
    outages = [["Line 3"], ["L3"], ["Main unit"]]
    assert suite.evaluate(network, outages=outages).unserved_kw.tolist() == [500, 500, 1500]
    thick = ff.Conductor(id="thick", r_ohm_per_km=0.1, max_a=500)
    conductors = [{"line-1": "thick"}, {"L1": "thick"}, {}]
    by_mrid, by_id, kept = suite.evaluate(network, conductors=conductors, catalogue=[thick]).loss_kw
    assert by_mrid == by_id < kept


def test_a_line_is_replaced_by_name(suite, network):
    request = files_pb2.ReplaceLinesRequest(network=network.message)
    cable = files_pb2.LineType(id="cable", r_ohm_per_km=0.1, max_a=500)
    request.replacements.add(line="Line 2", type=cable, circuits=1)
    with open_channel(suite.target) as channel:
        replaced = requests.call(channel, "FileService.ReplaceLines", request).network
    assert [line.max_a for line in replaced.lines] == [300, 500, 300, 300]


def test_side_tables_and_profiles_take_names_and_mrids(suite, tmp_path):
    cim = one_line()
    cim.set("line", name="High Street")
    cim.set("b", "TP", name="Mill")
    for name, content in cim.files().items():
        (tmp_path / name).write_bytes(content)
    side = tmp_path / "side.csv"
    side.write_text("mRID,Ampacity,customers\nHigh Street,150,\n_LOAD,,40\n")
    network = suite.load_network(tmp_path, [side])
    assert (network.message.lines[0].max_a, network.message.loads[0].customers) == (150, 40)
    (tmp_path / "profiles.csv").write_text("snapshot,hours,Mill\nall,1,0.5\n")
    assert suite.load_profiles(tmp_path / "profiles.csv", network).buses == ["bus:1"]


def test_a_side_table_is_refused_by_row_for_a_name_that_two_share(suite, tmp_path):
    net = small_net()
    net.line["name"] = "Twin"
    (tmp_path / "side.csv").write_text("line,repair_hours\n0,3\nTwin,4\n")
    with pytest.raises(ff.InputError, match='row 3: "Twin" is ambiguous'):
        suite.load_network(net, [tmp_path / "side.csv"])


@pytest.mark.parametrize(
    ("rows", "limits", "code"),
    [
        ("1,0.91\n4,0.94\n", [0.91, 0, 0, 0.94], None),  # there is no bus:4, so these are names
        ("1,0.91\n3,0.93\n", [0, 0.91, 0, 0.93], "ambiguous_keys"),
    ],
)
def test_a_side_tables_numbers_are_all_names_or_all_in_ids(suite, tmp_path, rows, limits, code):
    net = small_net()
    net.bus["name"] = ["1", "2", "3", "4"]
    (tmp_path / "side.csv").write_text(f"bus,min_voltage_pu\n{rows}")
    network = suite.load_network(net, [tmp_path / "side.csv"])
    assert [bus.min_voltage_pu for bus in network.message.buses] == limits
    assert [warning.code for warning in network.warnings] == [code] * bool(code)


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ("trafo,max_a\nNorth,700\n", 'given for "North", but the network has no such'),
        ("line,max_a\n0,100\nNorth,400\n", 'row 3: this is "line:0", and row 2 gives max_a'),
    ],
)
def test_a_name_in_a_side_table_is_of_its_keys_kind_and_comes_once(
    suite, tmp_path, table, complaint
):
    net = small_net()
    net.line.loc[0, "name"] = "North"
    (tmp_path / "side.csv").write_text(table)
    with pytest.raises(ff.InputError, match=complaint):
        suite.load_network(net, [tmp_path / "side.csv"])


def test_double_quotes_protect_a_name_in_a_flags_list():
    given = ['L1, "Cable 1, north" ,,"the ""old"" one"', '2" pipe,"open,']
    assert split_ids(given) == ["L1", "Cable 1, north", 'the "old" one', '2" pipe', '"open']


@pytest.mark.parametrize("text", ["S2", "Switch 2"])
def test_a_fault_on_a_switch_is_told_its_branch(suite, network, text):
    with pytest.raises(ff.InputError, match=r'is a switch, .* Give its branch, "L2"'):
        suite.restore(network, [text])

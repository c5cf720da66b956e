"""SimBench's profiles and load cases in a pandapower file, against SimBench's own rules."""

import copy
import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
import simbench

from feederforge.v1.files_pb2 import File, ImportProfilesRequest, ProfileSelection
from feederforge_services.base.errors import InputError
from feederforge_services.evaluator.formats import pandapower_json, profiles
from tests.support.pandapower_nets import small_net
from tests.support.reading import named, read
from tests.support.shapes import factors_of, hours_of, times_of

# Summer time begins at 02:00, and the file has no row for that hour.
TIMES = [f"27.03.2016 {clock}" for clock in ("00:30", "01:00", "01:30", "03:00", "03:30", "04:00")]
COLUMNS = {
    "load": ["homes_pload", "homes_qload", "farm_pload", "farm_qload", "idle_pload", "idle_qload"],
    "renewables": ["PV1", "farm", "WP1"],
    "powerplants": ["gas"],
    "storage": ["farm"],
}
CASES = ["pload", "qload", "Wind_p", "PV_p", "RES_p", "Slack_vm"]


@pytest.fixture(scope="module")
def village():
    rng = np.random.default_rng(0)
    net = small_net()
    net.load["profile"] = "homes", "farm", "homes"
    for kind, profile in (("PV_MV", "PV1"), ("Biomass", "farm"), ("WP", "WP1")):
        pp.create_sgen(net, 2, 0.4, 0.1, type=kind, profile=profile)
    pp.create_gen(net, 3, 0.3, profile="gas")
    pp.create_storage(net, 1, -0.2, 1, q_mvar=0.05, profile="farm")
    net["profiles"] = {
        name: pd.DataFrame({"time": TIMES} | {each: rng.random(6).round(4) for each in columns})
        for name, columns in COLUMNS.items()
    }
    figures = rng.uniform(0.9, 1.1, (3, 6)).round(3)
    net["loadcases"] = pd.DataFrame(figures, columns=CASES, index=["hL", "hW", "lPV"])
    return net


@pytest.fixture
def net(village):
    return copy.deepcopy(village)


def profiles_in(net, network=None, **selection):
    """Return a net's network, unless another is given, its profiles, and what the warnings name."""
    content = net if isinstance(net, bytes) else pp.to_json(net).encode()
    network = network or read("net.json", content)[0]
    request = ImportProfilesRequest(
        file=File(name="net.json", content=content),
        network=network,
        selection=ProfileSelection(**selection),
    )
    found, warnings = profiles.read(request)
    return network, found, named(warnings)


def assert_as_in_simbench(net, network, found, theirs):
    for element in [*network.loads, *network.generators, *network.storages]:
        table, index = element.id.split(":")
        p_factors, q_factors = factors_of(element, network, found)
        for column, kilo in (
            ("p_mw", p_factors * element.p_kw),
            ("q_mvar", q_factors * element.q_kvar),
        ):
            stored = net[table].get(column, pd.Series(0, net[table].index))
            expected = theirs.get((table, column), stored)[int(index)]
            assert kilo / 1e3 == pytest.approx(np.broadcast_to(expected, kilo.shape)), element.id


def test_every_element_follows_its_shape_as_in_simbench(net):
    network, found, warnings = profiles_in(net)
    assert_as_in_simbench(net, network, found, simbench.get_absolute_values(net, True))
    assert times_of(found)[2:4] == ["2016-03-27 01:30", "2016-03-27 03:00"]
    assert hours_of(found) == [0.5] * 6
    assert "idle" not in [shape.name for shape in found.shapes]
    assert warnings == {} and not found.design_cases


def test_load_cases_scale_loads_and_static_generators_as_in_simbench(net):
    network, found, warnings = profiles_in(net, cases=["lPV", "hL"])
    theirs = simbench.get_absolute_values(net, False)
    assert_as_in_simbench(
        net, network, found, {key: values.loc[["hL", "lPV"]] for key, values in theirs.items()}
    )
    assert [(case.id, case.hours, case.source_voltage_pu) for case in found.snapshots] == [
        (name, 1, net.loadcases.Slack_vm[name]) for name in ("hL", "lPV")
    ]
    assert found.design_cases and warnings == {"without_profile": ["gen:0"]}


def test_a_file_without_profiles_gives_all_its_load_cases(net):
    _, every_case, _ = profiles_in(net, cases=["all"])
    net.profiles = {name: table[:0] for name, table in net.profiles.items()}
    assert profiles_in(net)[1] == every_case and len(every_case.snapshots) == 3


def test_an_element_keeps_its_own_profile_or_takes_the_files_or_stays_as_stored(net):
    net.load.loc[2, "profile"] = None
    network = read("net.json", pp.to_json(net))[0]
    network.loads[0].profile = "idle"
    network.loads[1].profile = ""
    _, found, warnings = profiles_in(net, network)
    p_factors = [factors_of(load, network, found)[0].tolist() for load in network.loads]
    shapes = net.profiles["load"]
    assert p_factors == [shapes.idle_pload.tolist(), shapes.farm_pload.tolist(), [1] * 6]
    assert warnings == {"without_profile": ["load:2"]}


@pytest.mark.parametrize(
    ("rows", "hours", "warning"),
    [([5, 0, 1, 2], 0.5, "uneven_times"), ([0, 2], 1, None), ([3], 1, "assumed_step")],
)
def test_chosen_rows_count_equally(net, rows, hours, warning):
    net.profiles = {name: table.iloc[rows] for name, table in net.profiles.items()}
    network, found, warnings = profiles_in(net)
    assert hours_of(found) == [hours] * len(rows)
    assert list(warnings) == ([warning] if warning else [])
    homes = net.profiles["load"].homes_pload
    assert factors_of(network.loads[0], network, found)[0].tolist() == homes.tolist()


def test_times_may_be_stored_in_other_ways_and_in_a_workbook(net, tmp_path):
    expected = profiles_in(net)[1]
    pp.to_excel(net, str(tmp_path / "net.xlsx"))
    assert profiles_in((tmp_path / "net.xlsx").read_bytes())[1] == expected
    moments = pd.to_datetime(TIMES, dayfirst=True)
    net.profiles["load"]["time"] = moments
    net.profiles["renewables"]["time"] = [moment.isoformat() for moment in moments]
    net.profiles["storage"] = net.profiles["storage"].drop(columns="time").set_index(moments)
    assert profiles_in(net)[1] == expected


def test_without_times_each_row_is_an_hour(net):
    net.profiles = {name: table.drop(columns="time") for name, table in net.profiles.items()}
    _, found, warnings = profiles_in(net)
    assert [(each.id, each.hours) for each in found.snapshots] == [(str(n), 1) for n in range(6)]
    assert list(warnings) == ["assumed_step"]


def test_a_table_that_nothing_follows_may_be_empty_or_short(net):
    net.gen = net.gen[:0]
    net.storage = net.storage[:0]
    net.profiles["powerplants"] = pd.DataFrame()
    net.profiles["storage"] = net.profiles["storage"][:2]
    assert len(hours_of(profiles_in(net)[1])) == 6


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("load", "farm_qload", np.nan, r"profiles.load, index 4: farm_qload is empty"),
        ("renewables", "PV1", "sunny", r'profiles.renewables, index 4: PV1 is "sunny"'),
        ("load", "time", None, r"profiles.load, index 4: time is empty"),
        ("storage", "time", "28.03.2016 03:30", r"storage, index 4: time is 2016-03-28 03:30, but"),
    ],
)
def test_a_wrong_cell_is_refused_by_table_index_and_column(net, table, column, value, message):
    net.profiles[table] = net.profiles[table].astype(object)
    net.profiles[table].loc[4, column] = value
    with pytest.raises(InputError, match=f"^net.json, table .*{message}"):
        profiles_in(net)


def test_a_short_table_and_a_missing_shape_are_refused(net):
    net.profiles["renewables"] = net.profiles["renewables"][:4]
    with pytest.raises(InputError, match=r"renewables, index 3: .* 4 rows, but .*load has 6"):
        profiles_in(net)
    del net.profiles["load"]["farm_qload"]
    with pytest.raises(InputError, match=r'table load, index 1: profile is "farm".*"farm_qload"'):
        profiles_in(net)


def test_a_range_of_dates_includes_both_ends(net):
    network, found, _ = profiles_in(net, first="27.03.2016 01:30", last="2016-03-27T03:30")
    assert times_of(found) == ["2016-03-27 01:30", "2016-03-27 03:00", "2016-03-27 03:30"]
    q_factors = factors_of(network.loads[0], network, found)[1]
    assert q_factors.tolist() == net.profiles["load"].homes_qload[2:5].tolist()
    assert len(times_of(profiles_in(net, first="2016-03-27", last="2016-03-27")[1])) == 6


@pytest.mark.parametrize(
    ("selection", "message"),
    [
        ({"cases": ["hL", "peak"]}, '`selection.cases`: .* no case "peak". It has "hL", "hW"'),
        ({"first": "2027-01-01"}, "`selection.first`. .* 2016-03-27 00:30 to 2016-03-27 04:00"),
        ({"last": "01/02/2016"}, "`selection.last` .* ambiguous"),
        ({"last": "March"}, '`selection.last` is "March"'),
        ({"first": "2016-04-01", "last": "2016-03-01"}, "`selection.first` is after"),
        ({"first": "2016-03-27", "cases": ["hL"]}, "`selection.first` or `selection.cases`"),
    ],
)
def test_a_selection_that_cannot_be_met_is_refused(net, selection, message):
    with pytest.raises(InputError, match=message):
        profiles_in(net, **selection)


def test_a_file_with_neither_profiles_nor_load_cases_is_refused():
    with pytest.raises(InputError, match="neither SimBench's profiles nor its load cases"):
        profiles_in(small_net())


@pytest.mark.parametrize("cell", [0.5, "a],[b", [[1], [2]], '"data":['])
def test_a_long_table_is_the_same_wherever_it_is_cut(monkeypatch, cell):
    monkeypatch.setattr(pandapower_json, "BYTES_PER_CHECKPOINT", 3)
    table = {"columns": ["a", "b"], "index": [0, 1, 2], "data": [[n, cell] for n in range(3)]}
    text = json.dumps(table, separators=(",", ":"))
    assert pandapower_json.unwrapped({"_object": text}) == table

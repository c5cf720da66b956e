"""Shapes and timestamps in the profiles table, and the columns that name shapes."""

import io
from datetime import datetime

import numpy as np
import openpyxl
import pytest

from feederforge.v1 import network_pb2 as pb
from feederforge.v1.files_pb2 import File, ImportNetworkRequest, ImportProfilesRequest
from feederforge_services.base.errors import InputError
from feederforge_services.evaluator.formats import profiles, table_export
from feederforge_services.evaluator.formats.reading import read_network
from feederforge_services.network.grid import Grid
from tests.support.reading import named
from tests.support.shapes import factors_of, hours_of, times_of

BUSES = """\
bus,kv,p_kw,q_kvar,is_source,generation_kw,storage_kw,profile
S,10,0,0,1,,,
A,10,400,100,0,50,,homes
B,10,0,0,0,300,,PV
C,10,0,0,0,,-40,cycle
"""
BRANCHES = "branch,from_bus,to_bus,r_ohm,x_ohm,closed\n1,S,A,1,1,1\n2,A,B,1,1,1\n3,B,C,1,1,1\n"
QUARTERS = ["2027-03-13 23:45", "2027-03-14 00:00", "2027-03-14 00:15"]


def network_of(buses=BUSES, side=None, branches=BRANCHES):
    tables = {"buses.csv": buses, "branches.csv": branches}
    request = ImportNetworkRequest(
        files=[File(name=name, content=text.encode()) for name, text in tables.items()],
        side_tables=[File(name="side.csv", content=side.encode())] if side else [],
    )
    network, warnings = read_network(request)
    return network, named(warnings)


def imported(profile=""):
    """Return a network with ids as a pandapower file gives them."""
    network = pb.Network(buses=[pb.Bus(id="bus:0"), pb.Bus(id="bus:1", name="Storage")])
    network.loads.add(id="load:0", bus="bus:0", p_kw=5, profile=profile)
    network.loads.add(id="load:1", bus="bus:1", p_kw=5)
    network.generators.add(id="sgen:3", name="Solar park", bus="bus:0", p_kw=5)
    return network


def read(content, network=None, **selection):
    content = content.encode() if isinstance(content, str) else content
    file = File(name="profiles.csv", content=content)
    found, warnings = profiles.read(
        ImportProfilesRequest(file=file, network=network, selection=selection)
    )
    return found, named(warnings)


def table_of(header, cells, rest="1"):
    return "\n".join([header, *(f"{cell},{rest}" for cell in cells), ""])


def profile_names(network):
    kinds = (network.loads, network.generators, network.storages)
    return [{each.id: each.profile for each in kind if each.profile} for kind in kinds]


def test_a_buses_profile_is_that_of_its_load_or_else_its_generation_or_else_its_battery():
    network, warnings = network_of()
    assert profile_names(network) == [{"A": "homes"}, {"B": "PV"}, {"C": "cycle"}]
    assert [(each.id, each.p_kw) for each in network.generators] == [("A", 50), ("B", 300)]
    assert (network.storages[0].p_kw, network.storages[0].fixed) == (-40, False)
    assert network.profile_origins[1] == pb.ProfileOrigin(profile="PV", origin="buses.csv, row 4")
    assert warnings == {"profile_of_load": ["A"]}


def test_negative_generation_is_refused():
    with pytest.raises(InputError, match=r"buses\.csv, row 4: generation_kw is -300"):
        network_of(BUSES.replace(",300,", ",-300,"))


@pytest.mark.parametrize(
    ("side", "names"),
    [
        ("generator,profile\nA,wind\n", [{"A": "homes"}, {"A": "wind", "B": "PV"}, {"C": "cycle"}]),
        ("bus,profile\nB,wind\nC,wind\n", [{"A": "homes"}, {"B": "wind"}, {"C": "wind"}]),
        ("id,storage_profile\nC,wind\n", [{"A": "homes"}, {"B": "PV"}, {"C": "wind"}]),
    ],
)
def test_a_side_table_names_shapes_by_element_or_by_bus(side, names):
    network, _ = network_of(side=side)
    assert profile_names(network) == names
    origins = {each.profile: each.origin for each in network.profile_origins}
    assert origins["wind"] == "side.csv, row 2"
    assert origins.keys() == {name for kind in names for name in kind.values()}


def test_a_side_tables_unknown_element_is_refused_by_row():
    with pytest.raises(InputError, match=r'side\.csv, row 3: profile is given for "C".* generator'):
        network_of(side="sgen,profile\nB,wind\nC,wind\n")


def test_the_export_holds_generation_batteries_and_profiles_apart_and_names_the_rest():
    def exported(network):
        grid = Grid.of(network)
        (buses, branches), warnings = table_export.write(network, grid, grid.switches.open)
        again, notes = network_of(buses.content.decode(), branches=branches.content.decode())
        return again, notes, [list(warning.ids) for warning in warnings]

    network, _ = network_of()
    again, notes, lost = exported(network)
    for kind in ("loads", "generators", "storages"):
        assert getattr(again, kind) == getattr(network, kind)
    assert not notes and not lost

    network.loads.add(id="shop", bus="A", p_kw=10, profile="shops")
    network.storages.add(id="ward", bus="B", p_kw=7, fixed=True)
    again, _, lost = exported(network)
    assert lost == [["B"], ["A"]]
    assert [(load.p_kw, load.profile) for load in again.loads[1:3]] == [(410, ""), (7, "")]


def test_elements_follow_the_columns_that_their_profiles_name():
    network, _ = network_of()
    header = "time,Homes ,homes_q,pv,cycle_p,generation,storage,spare"
    found, warnings = read(table_of(header, QUARTERS, "0.1,0.2,0.3,0.4,0.5,-0.6,7"), network)
    elements = (network.loads[1], network.generators[1], network.storages[0])
    factors = [[each[0] for each in factors_of(element, network, found)] for element in elements]
    assert factors == [[0.1, 0.2], [0.3, 0.3], [0.4, 0.4]]
    assert np.frombuffer(found.series.storage_factors).tolist() == [-0.6] * 3
    assert (times_of(found), hours_of(found)) == (QUARTERS, [0.25] * 3)
    assert warnings == {"ignored_columns": ["spare"]}


def test_a_name_may_be_one_shape_for_loads_and_another_for_generators():
    network = imported("rural")
    network.generators[0].profile = "rural"
    found, warnings = read("snapshot,hours,rural,rural_pload,rural_qload\na,1,1,2,3\n", network)
    assert np.ravel(factors_of(network.loads[0], network, found)).tolist() == [2, 3]
    assert np.ravel(factors_of(network.generators[0], network, found)).tolist() == [1, 1]
    assert warnings == {"without_profile": ["load:1"]}


@pytest.mark.parametrize("name", ["1", "Load factor", "load"])
def test_a_profiles_name_wins_over_buses_and_synonyms(name):
    found, _ = read(f"snapshot,hours,{name}\na,1,0.5\n", imported(name))
    assert [shape.name for shape in found.shapes] == [name] and not found.buses


@pytest.mark.parametrize("header", ["sgen:3", "Solar park"])
def test_a_column_may_be_named_after_one_element_and_a_bus_keeps_its_own(header):
    found, _ = read(f"snapshot,hours,{header},{header}_q,Storage\na,1,0.5,0,0.7\n", imported())
    (shape,) = found.shapes
    assert (shape.name, shape.generators, np.frombuffer(shape.q_factors)[0]) == ("", [0], 0)
    assert found.buses == ["bus:1"] and not found.snapshots[0].HasField("storage_factor")


def test_a_table_without_named_shapes_leaves_a_files_profiles_aside_with_a_warning():
    found, warnings = read("snapshot,hours,load\na,1,0.5\n", imported("H0"))
    assert not found.shapes and warnings == {"profiles_not_followed": ["load:0"]}


def test_a_missing_shape_is_refused_where_it_was_named():
    with pytest.raises(
        InputError, match=r'^buses.csv, row 4: the profile is "PV", but profiles.csv'
    ):
        read("snapshot,hours,homes,cycle,PV_q\na,1,1,1,1\n", network_of()[0])
    network = imported("H0")
    network.loads[1].profile = "G0"
    with pytest.raises(InputError, match='"load:1": the profile is "G0"'):
        read("snapshot,hours,H0\na,1,1\n", network)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("snapshot,hours,load:999\na,1,1\n", 'row 1: the column "load:999" names no element'),
        ("Loads\nsnapshot,hours,H0,bus:9\na,1,1,1\n", 'row 2: the column "bus:9" names no'),
        ("snapshot,hours,H0,H0_p\na,1,1,2\n", 'row 1: the profile "H0" has two columns'),
        ("snapshot,hours,load,H0\na,1,1,1\nb,1,1\n", 'row 3: "H0" is empty'),
        ("time,H0\n2027-03-01 00:00,1\n,1\n", "row 3: time is empty"),
        ("time,H0\n2027-03-01 00:00,1\n2027-03-01 25:00,1\n", "row 3: time has the time of day"),
        ("time,H0\n01/03/2027 00:00,1\n01/03/2027 01:00,1\n", "row 2: .* ambiguous"),
        ("time,H0\n2027-03-01 00:00,1\n", "row 2: one row shows no step"),
        ("time,H0\n00:00,1\n00:15,1\n", "hours is missing. Without it, the table needs"),
    ],
)
def test_a_faulty_table_is_refused_by_row(table, message):
    with pytest.raises(InputError, match=f"^profiles.csv.*{message}"):
        read(table, imported("H0"))


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        (
            "Timestamp",
            ["2027-03-13T23:45:00+01:00", "2027-03-14T00:00+0100", "2027-03-14T00:15+01"],
        ),
        ("datetime", ["13.03.2027 23:45", "13.03.2027 24:00", "14.3.2027 0:15:00"]),
        ("time", ["3/13/2027 11:45 PM", "3/14/2027 12:00 AM", "3/14/2027 12:15 AM"]),
        ("time", ["46459.98958", "46460", "46460.01042"]),
        ("snapshot", QUARTERS),
        ("Date,Time", ["13/03/2027,23:45", "14/03/2027,00:00", "14/03/2027,00:15"]),
    ],
)
def test_timestamps_are_read_as_people_write_them(header, cells):
    found, warnings = read(table_of(f"{header},load", cells))
    assert (times_of(found), hours_of(found)) == (QUARTERS, [0.25] * 3)
    assert "ignored_columns" not in warnings


@pytest.mark.parametrize("in_two_columns", [False, True])
def test_a_workbooks_dates_and_times_are_read(in_two_columns):
    book = openpyxl.Workbook()
    book.active.append(["load", "date", "time"] if in_two_columns else ["load", "time"])
    for moment in map(datetime.fromisoformat, QUARTERS):
        book.active.append([1, moment.date(), moment.time()] if in_two_columns else [1, moment])
    content = io.BytesIO()
    book.save(content)
    assert times_of(read(content.getvalue())[0]) == QUARTERS


def hourly(day, hours):
    return [f"{day} {hour:02}:00" for hour in hours]


@pytest.mark.parametrize(
    ("hours", "message"),
    [
        (
            (0, 1, 3, 4),
            "row 4: time is 2027-03-01 03:00, which leaves a gap after 2027-03-01 01:00",
        ),
        ((0, 1, 2, 2, 3), "row 5: .* a duplicate"),
        ((5, 6, 7, 4), "row 5: .* goes back from 2027-03-01 07:00. The step is 1 h"),
    ],
)
def test_without_hours_the_steps_must_be_even(hours, message):
    with pytest.raises(InputError, match=message):
        read(table_of("time,load", hourly("2027-03-01", hours)))


@pytest.mark.parametrize(
    "cells",
    [
        hourly("2027-03-28", (0, 1, 3, 4)),
        hourly("2027-10-31", (1, 2, 2, 3)),
        [
            "2027-03-26 00:00+02",
            "2027-03-26 01:00+02",
            "2027-03-26 03:00+03",
            "2027-03-26 04:00+03",
        ],
    ],
)
def test_summer_time_may_begin_and_end(cells):
    assert hours_of(read(table_of("time,load", cells))[0]) == [1] * 4
    found, warnings = read(table_of("time,hours,storage", cells, "1,1"))
    assert (
        len({snapshot.id for snapshot in found.snapshots}) == 4 and "gaps_in_times" not in warnings
    )


def test_beside_hours_a_gap_is_refused_only_with_shapes_or_storage():
    cells = hourly("2027-03-01", (0, 1, 3))
    found, warnings = read(table_of("snapshot,hours,load", cells, "1,1"))
    assert [(each.id, each.time) for each in found.snapshots] == [(cell, cell) for cell in cells]
    assert list(warnings) == ["gaps_in_times"]
    assert not read(table_of("snapshot,hours,storage", cells, "90,1"))[1]
    for column in ("storage", "H0"):
        with pytest.raises(InputError, match=r"row 4: .* leaves a gap"):
            read(table_of(f"snapshot,hours,{column}", cells, "1,1"), imported("H0"))


def test_beside_hours_labels_need_not_be_times():
    found, warnings = read("snapshot,hours,load\n2027-01-15,10,1\npeak,1,1\n")
    assert times_of(found) == ["", ""] and list(warnings) == ["ignored_times"]
    assert times_of(read("time,hours,load\n43200,1,1\n46800,1,1\n")[0]) == ["", ""]


def test_a_date_may_be_a_spreadsheets_count_of_days():
    assert times_of(read("date,time,hours,load\n46459,23:45,1,1\n")[0]) == QUARTERS[:1]


def test_a_selection_takes_its_rows_from_every_column():
    network = imported("H0")
    table = "snapshot,date,hours,H0,1\na,2027-01-01,0,1,4\nb,2027-01-02,2,2,5\nc,2027-01-03,3,3,6\n"
    for selection in ({"first": "02.01.2027"}, {"cases": ["c", "b"]}):
        found, _ = read(table, network, **selection)
        assert [snapshot.id for snapshot in found.snapshots] == ["b", "c"]
        assert np.frombuffer(found.shapes[0].p_factors).tolist() == [2, 3]
        assert np.frombuffer(found.bus_load_factors).tolist() == [5, 6]
    with pytest.raises(InputError, match=r"hours is 0 in every snapshot .* `selection\.last`"):
        read(table, network, last="2027-01-01")
    with pytest.raises(InputError, match=r"have no times, so `selection\.first`"):
        read("snapshot,hours,load\na,1,1\n", first="2027-01-01")


def test_a_request_with_bus_ids_in_place_of_the_network_gives_the_same():
    network = imported()
    network.loads[0].p_kw = -5
    file = File(name="p.csv", content=b"snapshot,hours,load,generation,Storage\na,1,1,0.5,0.7\n")
    older = ImportProfilesRequest(
        file=file,
        bus_ids=["bus:0", "bus:1"],
        negative_load_buses=["bus:0"],
        named_buses=network.buses[1:],
    )
    assert profiles.read(older) == profiles.read(ImportProfilesRequest(file=file, network=network))
    assert profiles.read(older)[0].buses == ["bus:1", "bus:0"]


def test_a_plain_table_leaves_the_buses_profiles_aside_unless_it_has_an_unknown_column():
    network = network_of()[0]
    assert "profiles_not_followed" in read("snapshot,hours,load\na,1,0.5\n", network)[1]
    with pytest.raises(InputError, match='nothing follows "hoems"'):
        read("snapshot,hours,load,hoems\na,1,0.5,1\n", network)


@pytest.mark.parametrize(
    ("column", "values", "is_doubtful"),
    [
        ("hours", (15, 15), True),
        ("hours", (91, 91), False),
        ("source_pu", (1, 10.5), True),
        ("source_pu", (1, 1.05), False),
        ("generation", (0, -0.3), True),
        ("generation", (-0.01, 0.3), False),
    ],
)
def test_a_likely_slip_of_unit_or_sign_is_named(column, values, is_doubtful):
    first, second = values
    text = f"time,load,{column}\n2027-03-01 12:00,1,{first}\n2027-03-01 12:15,1,{second}\n"
    assert ("doubtful_values" in read(text, imported())[1]) == is_doubtful

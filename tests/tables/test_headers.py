"""Headers as utilities write them: synonyms, units, and what is left to the user."""

import pytest

import feederforge as ff
from feederforge.v1.files_pb2 import ColumnHeader
from feederforge_services.base.errors import InputError
from feederforge_services.tables import units
from feederforge_services.tables.headers import HeaderMatcher
from tests.support.table_files import READERS, TABLES, messages
from tests.tables.test_nothing_passed_over import SCHEMAS


@pytest.mark.parametrize(
    ("table", "header", "column", "factor"),
    [
        ("buses", "P [MW]", "p_kw", 1000),
        ("buses", "p_mw", "p_kw", 1000),
        ("buses", "Load (kVAr)", "q_kvar", 1),
        ("buses", "Q/Mvar", "q_kvar", 1000),
        ("buses", "有功（kW）", "p_kw", 1),  # noqa: RUF001
        ("buses", "Voltage in V", "kv", 0.001),
        ("buses", "Voltage (p.u.)", "voltage_pu", 1),
        ("buses", "Vmin (%)", "min_voltage_pu", 0.01),
        ("buses", "Source (Y/N)", "is_source", 1),
        ("branches", "FromBus", "from_bus", 1),
        ("branches", "To", "to_bus", 1),
        ("branches", "Status", "closed", 1),
        ("branches", "载流量", "max_a", 1),
        ("branches", "Ampacity (A)", "max_a", 1),
        ("branches", "max_i_ka", "max_a", 1000),
        ("branches", "Rating [MVA]", "max_kva", 1000),
        ("branches", "R (Ω)", "r_ohm", 1),
        ("branches", "R (ohm/km)", "r_ohm_per_km", 1),
        ("branches", "X (ohms/1000 ft)", "x_ohm_per_km", 1 / 0.3048),
        ("branches", "R [mΩ/m]", "r_ohm_per_km", 1),
        ("branches", "Length (ft)", "length_km", 0.0003048),
        ("branches", "Length/km", "length_km", 1),
        ("branches", "LengthMiles", "length_km", 1.609344),
        ("branches", "Max loading %", "max_loading_percent", 1),
        ("branches", "Failure rate (f/yr)", "failure_rate", 1),
        ("branches", "Failure rate (1/km/a)", "failure_rate_per_km", 1),
        ("branches", "故障率(次/(百公里·年))", "failure_rate_per_km", 0.01),
        ("branches", "MTTR (min)", "repair_hours", 1 / 60),
        ("points", "lng", "lon", 1),
        ("points", "X (deg)", "lon", 1),
        ("points", "Peak load (MVA)", "kva", 1000),
        ("conductors", "Cost ($/mi)", "cost_per_km", 1 / 1.609344),
        ("conductors", "造价(万元/km)", "cost_per_km", 10_000),
        ("conductors", "Size (kcmil)", "area_mm2", 0.5067075),
        ("conductors", "C (µF/km)", "c_nf_per_km", 1000),
        ("jobs", "Work cost ($)", "work_cost", 1),
        ("jobs", "损失电量(万kWh)", "lost_kwh", 10_000),
        ("jobs", "Deadline", "latest_finish", 1),
        ("jobs", "Duration (days)", "duration", 1),
        ("days", "Price (€/MWh)", "price", 0.001),
    ],
)
def test_a_header_gives_its_column_and_the_factor_to_its_unit(table, header, column, factor):
    ((name, matches),) = HeaderMatcher(SCHEMAS[table]).matches("", [header]).items()
    assert (name, matches[0].factor) == (column, pytest.approx(factor, rel=1e-6))


@pytest.mark.parametrize(
    ("table", "header"),
    [
        ("buses", "P"),
        ("buses", "V"),
        ("buses", "Load (kVA)"),
        ("buses", "p_kw (MW)"),
        ("branches", "Length"),
        ("branches", "Rating"),
        ("branches", "R (pu)"),
        ("branches", "Ampacity (winter)"),
        ("branches", "Status (0 = closed)"),
        ("branches", "Perm OutRate"),
        ("branches", "Repair times"),
        ("branches", "R (MΩ)"),
        ("buses", "Vmax"),
        ("jobs", "Duration (h)"),
        ("profiles", "Hours/year"),
        ("profiles", "Load (kW)"),
    ],
)
def test_a_header_that_leaves_doubt_is_not_taken(table, header):
    assert not HeaderMatcher(SCHEMAS[table]).matches("", [header])


@pytest.mark.parametrize("table", SCHEMAS)
def test_no_header_of_a_table_means_two_of_its_columns(table):
    matcher = HeaderMatcher(SCHEMAS[table])
    for column in SCHEMAS[table].columns:
        assert not column.unit or column.unit == "1" or units.parse(column.unit)
        headers = [word for word in column.synonyms.split(",") if word]
        if column.unit != "1":
            headers += [f"{word} ({column.unit})" for word in column.with_unit.split(",") if word]
        for header in headers:
            found = matcher.matches("", [header])
            assert [name for name in found if found[name][0].certainty] == [column.name], header


def write_network(folder, buses, branches):
    (folder / "buses.csv").write_text(buses)
    (folder / "branches.csv").write_text(branches)
    return folder


BUSES = "bus,kv,p_kw,q_kvar,is_source\nS,10,0,0,1\nA,10,1000,0,0\nB,10,1000,0,0\n"


def branches_with(headers, cells):
    rows = [f"L1,S,A,.2,.1,1,{cells}", f"L2,S,B,.2,.1,1,{cells}", f"T,A,B,.2,.1,0,{cells}"]
    return "\n".join([f"branch,from_bus,to_bus,r_ohm,x_ohm,closed,{headers}", *rows, ""])


@pytest.mark.parametrize(
    ("header", "cell", "columns"),
    [
        ("Ampacity (A)", 70, {}),
        ("Rating (MVA)", 1.2, {}),
        ("Summer limit", 70, {"max_a": "summer LIMIT"}),
        ("Summer limit", 0.07, {"branches.max_a": "Summer limit (kA)"}),
        ("Summer_kVA", 1200, {"max_a": "Summer_kVA"}),
    ],
)
def test_a_rating_under_another_header_keeps_a_tie_open(suite, tmp_path, header, cell, columns):
    folder = write_network(tmp_path, BUSES, branches_with(header, cell))
    result = suite.restore(suite.load_network(folder, columns=columns), ["L1"])
    assert result.restored_kw == 0  # both loads take 116 A, and one takes 58
    assert f'"{header}" as max_' in messages(result.warnings, "columns_taken")


def test_units_are_converted_and_the_result_says_how(suite, tmp_path):
    folder = write_network(
        tmp_path,
        "Node,U [V],P [MW],Q [Mvar],Source\nS,11000,0,0,yes\nA,11000,0.45,0.12,no\n",
        "ID,From,To,R (ohm/km),X (ohm/mi),Length (ft),Failure rate (1/km/yr),Status\n"
        "L,S,A,0.5,1.609344,10000,0.1,Closed\n",
    )
    network = suite.load_network(folder)
    (line,) = network.message.lines
    assert (network.message.buses[1].nominal_kv, network.message.loads[1].p_kw) == (11, 450)
    figures = (line.length_km, line.r_ohm, line.x_ohm, line.reliability.failures_per_year)
    assert figures == pytest.approx((3.048, 1.524, 3.048, 0.3048))
    taken = messages(network.warnings, "columns_taken")
    assert '"P [MW]" as p_kw, times 1000' in taken and '"From" as from_bus' in taken


def test_chinese_headers_and_words_in_gbk_are_read(suite, tmp_path):
    buses = "节点,电压(kV),有功(kW),无功(kvar),电源\n1,10,0,0,是\n2,10,300,100,否\n"
    branches = (
        "支路,首端,末端,电阻(Ω),电抗(Ω),状态,载流量\n1,1,2,0.5,0.4,闭合,210\n2,1,2,1,1,断开,90\n"
    )
    (tmp_path / "buses.csv").write_bytes(buses.encode("gbk"))
    (tmp_path / "branches.csv").write_bytes(branches.encode("gbk"))
    network = suite.load_network(tmp_path)
    assert network.open_ids == ["2"] and network.message.lines[0].max_a == 210


def test_full_width_digits_are_a_number(suite, tmp_path):
    folder = write_network(tmp_path, BUSES, branches_with("载流量", "\uff17\uff10\uff0e5"))
    assert suite.load_network(folder).message.lines[0].max_a == 70.5


def test_a_row_of_units_under_the_header_counts_as_part_of_it(suite, ring):
    (ring / "buses.csv").write_text(
        "Bus,Voltage,P,Q,Source\n,kV,MW,[Mvar],yes/no\n"
        "S,10,0,0,1\nA,10,0.4,0.1,0\nB,10,0.3,0.1,0\nC,10,0.9,0.3,0\n"
    )
    assert [load.p_kw for load in suite.load_network(ring).message.loads] == [0, 400, 300, 900]


def test_ids_that_spell_units_are_no_row_of_units(suite, folder):
    (folder / "routes.csv").write_text("from_id,to_id,length_m\nS,A,\nA,B,900\n")
    assert len(suite.load_site(folder, folder).message.routes) == 2


@pytest.mark.parametrize(
    ("header", "closed", "opened"),
    [
        ("closed", "closed", "open"),
        ("Status", "NC", "NO"),
        ("Normally open", "no", "yes"),
        ("Open", "0", "1"),
        ("Open", "closed", "open"),
    ],
)
def test_a_switchs_state_is_read_in_words_and_from_either_side(
    suite, tmp_path, header, closed, opened
):
    branches = (
        f"branch,from_bus,to_bus,r_ohm,x_ohm,{header}\nL,S,A,1,1,{closed}\nT,A,B,1,1,{opened}\n"
    )
    assert suite.load_network(write_network(tmp_path, BUSES, branches)).open_ids == ["T"]


@pytest.mark.parametrize(
    ("headers", "columns", "complaint"),
    [
        ("Ampacity,Rating (A)", {}, 'both "Ampacity" and "Rating .A." may be max_a'),
        ("max_a,Max A", {}, None),
        ("max_a,MAX_A", {}, 'the column "max_a" appears twice'),
        ("Limit (kW),z", {"max_a": "Limit (kW)"}, '"kW" cannot be taken as A'),
        ("Failure rate (1/km/yr),z", {}, "row 2: .* is per length, but there is no length_km"),
    ],
)
def test_ambiguity_is_refused(suite, tmp_path, headers, columns, complaint):
    folder = write_network(tmp_path, BUSES, branches_with(headers, "70,90"))
    with pytest.raises(ff.InputError, match=complaint or "may be max_a"):
        suite.load_network(folder, columns=columns)


@pytest.mark.parametrize(
    ("headers", "columns", "max_a", "unread"),
    [
        ("Ampacity,max_a", {}, 90, ["Ampacity"]),
        ("Ampacity,max_a", {"max_a": "Ampacity"}, 70, ["max_a"]),
        ("Ampacity,Rating (A)", {"max_a": "Rating (A)"}, 90, ["Ampacity"]),
        ("Ampacity,Rating (kVA)", {}, 70, ["Rating (kVA)"]),
        ("Ampacity,Owner", {"max_a": ""}, 0, ["Ampacity", "Owner"]),
    ],
)
def test_a_choice_beats_the_columns_own_name_and_that_a_synonym(
    suite, tmp_path, headers, columns, max_a, unread
):
    folder = write_network(tmp_path, BUSES, branches_with(headers, "70,90"))
    network = suite.load_network(folder, columns=columns)
    assert network.message.lines[0].max_a == max_a
    assert [each.ids for each in network.warnings if each.code == "ignored_columns"] == [unread]


def test_a_missing_columns_error_lists_the_headers_and_the_doubt(suite, folder):
    (folder / "buses.csv").write_text("bus,kv,P,q_kvar,is_source\nS,10,0,0,1\n")
    with pytest.raises(ff.InputError) as caught:
        suite.load_network(folder)
    assert (
        'buses.csv: the column p_kw is missing. "P" may be p_kw, but it states no unit, as in '
        '"P (kW)". The headers are "bus", "kv", "P", "q_kvar", "is_source".'
    ) in str(caught.value)
    (folder / "points.csv").write_text("Nr;Art;Ost;Nord\n1;UW;0;0\n")
    with pytest.raises(ff.InputError, match='its first row has "Nr", "Art", "Ost", "Nord"'):
        suite.load_site(folder)


def test_a_bad_cell_is_named_by_the_users_own_header(suite, tmp_path):
    folder = write_network(
        tmp_path, BUSES, branches_with("Ampacity (A)", 70).replace("70", "high", 1)
    )
    with pytest.raises(ff.InputError, match=r'row 2: "Ampacity \(A\)" \(max_a\) is "high"'):
        suite.load_network(folder)


def test_a_deadline_is_kept(suite, tmp_path):
    (tmp_path / "days.csv").write_text("day,crews\n1,1\n2,1\n")
    (tmp_path / "jobs.csv").write_text(
        "Task,Days,Deadline,failure_cost,failure_growth\nA,1,1,10,1\nB,1,2,1000,1\n"
    )
    assert suite.schedule(suite.load_works(tmp_path)).costs.total == 10 + 2000


def test_a_bus_keeps_its_column_of_the_profiles_whatever_it_is_called(suite, folder):
    for name in ("buses", "branches"):
        (folder / f"{name}.csv").write_text(TABLES[name].replace("B,", "Time,"))
    (folder / "profiles.csv").write_text("Step,hours,TIME,homes,sun\n1,24,70%,1,1\n")
    profiles, _ = READERS["profiles"](suite, folder)
    assert profiles.buses == ["Time"] and profiles.snapshots[0].id == "1"


def test_a_side_table_rates_lines_and_takes_failure_rates_by_length(suite, folder):
    (folder / "side.csv").write_text("Line ID,Ampacity,Failure rate (1/km/yr)\nL2,95,0.2\n")
    line = READERS["side"](suite, folder).data.lines[1]
    assert (line.max_a, line.reliability.failures_per_year) == (95, 0.4)


@pytest.mark.parametrize(
    ("table", "choice", "column", "factor"),
    [
        ("buses", "kv=BasekV", "kv", 1),
        ("buses", "p_kw=PeakMW", "p_kw", 1000),
        ("buses", "p_kw=MW peak", "p_kw", 1000),
        ("buses", "p_kw=Load (MW) 2030", "p_kw", 1000),
        ("buses", "p_kw=Last (Winter)", "p_kw", 1),
        ("branches", "max_a=Limit (MVA) summer", "max_kva", 1000),
        ("branches", "r_ohm=Widerstand ohm per km AC", "r_ohm_per_km", 1),
        ("branches", "repair_hours=Outages", "repair_hours", 1),
        ("jobs", "work_cost=Kosten (k€/day)", "work_cost", 1000),
    ],
)
def test_a_chosen_header_is_taken_in_the_unit_that_it_states(table, choice, column, factor):
    name, header = choice.split("=")
    matcher = HeaderMatcher(SCHEMAS[table], [ColumnHeader(name=name, header=header)])
    assert matcher.matches("", [header])[column][0].factor == factor


def test_a_chosen_header_in_an_unknown_unit_is_refused_until_one_is_added():
    def match(choice):
        matcher = HeaderMatcher(SCHEMAS["buses"], [ColumnHeader(name="p_kw", header=choice)])
        return matcher.matches("buses.csv", ["Last (TW)"])["p_kw"][0]

    with pytest.raises(InputError, match='"TW" cannot be taken as kW'):
        match("Last (TW)")
    assert match("Last (TW) (MW)").factor == 1000


def test_the_first_of_several_ratings_is_not_in_amperes():
    assert not HeaderMatcher(SCHEMAS["branches"]).matches("", ["Rating A", "Rating B"])


def test_one_length_in_two_units_is_no_ambiguity(suite, tmp_path):
    folder = write_network(tmp_path, BUSES, branches_with("length_m,length_ft", "100,328"))
    assert suite.load_network(folder).message.lines[0].length_km == 0.1


def test_a_synonym_over_words_is_not_a_column_of_numbers(suite, tmp_path):
    folder = write_network(tmp_path, BUSES, branches_with("Length (m)", "unknown"))
    assert "but has no numbers" in messages(suite.load_network(folder).warnings, "ignored_columns")


def test_no_among_other_words_may_be_normally_open(suite, tmp_path):
    branches = "branch,from_bus,to_bus,r_ohm,x_ohm,Open\nL,S,A,1,1,Closed\nT,A,B,1,1,NO\n"
    with pytest.raises(ff.InputError, match='row 3: open is "NO", which may be'):
        suite.load_network(write_network(tmp_path, BUSES, branches))


def test_a_bus_type_gives_the_source_in_words_but_not_in_numbers(suite, tmp_path):
    buses = "bus,kv,p_kw,q_kvar,Type\nS,10,0,0,Slack\nA,10,1,0,PQ\nB,10,1,0,PQ\n"
    folder = write_network(tmp_path, buses, branches_with("max_a", 70))
    assert [source.bus for source in suite.load_network(folder).message.sources] == ["S"]
    (folder / "buses.csv").write_text(buses.replace("Slack", "0").replace("PQ", "1"))
    with pytest.raises(ff.InputError, match="Use slack, pq"):
        suite.load_network(folder)


@pytest.mark.parametrize("row", ["1.1;load;1.200;0;", "A;load;1.200;0;2.5"])
def test_neither_an_id_nor_an_unread_column_shows_the_decimal_mark(suite, tmp_path, row):
    (tmp_path / "points.csv").write_text(f"id;kind;x;y;Remark\nS;substation;0;0;\n{row}\n")
    with pytest.raises(ff.InputError, match="may be a decimal or thousands"):
        suite.load_site(tmp_path)


def test_a_rating_in_kva_holds_across_a_change_of_voltage(suite, tmp_path):
    buses = "bus,kv,p_kw,q_kvar,is_source\nS,110,0,0,1\nA,20,5000,0,0\n"
    branches = "branch,from_bus,to_bus,r_ohm,x_ohm,closed,Rating (MVA)\nT,S,A,0.1,0.1,1,10\n"
    flow = suite.flow(suite.load_network(write_network(tmp_path, buses, branches)))
    assert flow.max_loading_percent == pytest.approx(50, rel=1e-3)

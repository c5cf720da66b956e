"""Workbooks as Excel shows them."""

from datetime import time, timedelta

import pytest
import xlsxwriter

import feederforge as ff
from tests.support.table_files import TABLES, book_of, messages

BUSES = "bus,kv,p_kw,q_kvar,is_source,min_voltage_pu\nS,10,0,0,1,\nA,10,900,200,0,0.95\n"
BRANCHES = """\
branch,from_bus,to_bus,r_ohm,x_ohm,closed,max_a,max_loading_percent
L,S,A,1,1,1,200,0.8
M,S,A,1,1,0,,
"""


@pytest.fixture
def book():
    return book_of(buses=BUSES, branches=BRANCHES)


@pytest.fixture
def load(suite, tmp_path):
    def save_and_load(book):
        book.save(tmp_path / "network.xlsx")
        return suite.load_network(tmp_path / "network.xlsx")

    return save_and_load


@pytest.mark.parametrize(
    ("value", "number_format"),
    [(0.8, "0%"), (0.8, "[Red]0.0 %"), (80, '0" %"'), (80, "0\\%"), ("80 %", "@"), (80, "0")],
)
def test_a_cell_that_shows_80_percent_is_a_limit_of_80_percent(book, load, value, number_format):
    book["branches"]["H2"] = value
    book["branches"]["H2"].number_format = number_format
    book["buses"]["F3"].number_format = "0%"
    network = load(book).message
    assert (network.lines[0].max_loading_percent, network.buses[1].min_voltage_pu) == (80, 0.95)


def test_a_merged_cell_holds_for_each_of_its_rows(book, load):
    book["branches"].merge_cells("G2:G3")
    network = load(book)
    assert [line.max_a for line in network.message.lines] == [200, 200]
    assert "as in row 3" in messages(network.warnings, "merged_cells")


def test_a_header_of_two_rows_with_merged_cells_is_read(load):
    buses = "Loads,,,,\nBus,kV,Load,,Source\n,,MW,Mvar,\nS,10,0,0,1\nA,10,0.9,0.2,0\n"
    book = book_of(Nodes=buses, Lines=BRANCHES)
    for cells in ("A1:E1", "A2:A3", "B2:B3", "C2:D2", "E2:E3"):
        book["Nodes"].merge_cells(cells)
    load_at_a = load(book).message.loads[1]
    assert (load_at_a.p_kw, load_at_a.q_kvar) == (900, 200)


def test_a_number_kept_as_text_follows_the_decimal_mark_of_its_sheet(book, load):
    book["buses"]["C3"] = "2.400"
    for q_kvar, p_kw in [("410,25", 2400), ("410.25", 2.4)]:
        book["buses"]["D3"] = q_kvar
        assert load(book).message.loads[1].p_kw == p_kw
    book["buses"]["D3"] = 410.25
    with pytest.raises(ff.InputError, match=r'row 3: p_kw is "2\.400", which may be a decimal'):
        load(book)


@pytest.mark.parametrize(
    ("cell", "complaint"),
    [("=G2/2", 'is "=G2/2", a formula with no stored value'), ("#REF!", 'is "#REF!", an error')],
)
def test_a_cell_without_a_value_is_refused_by_name(book, load, cell, complaint):
    book["branches"]["G3"] = cell
    with pytest.raises(ff.InputError, match=f"sheet branches, row 3: max_a {complaint}"):
        load(book)


def test_a_formula_counts_as_its_stored_value_unless_that_only_stands_in_for_one(suite, tmp_path):
    def read(**stored):
        with xlsxwriter.Workbook(tmp_path / "points.xlsx") as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, ["id", "kind", "x", "y"])
            sheet.write_row(1, 0, ["S", "substation", 5])
            sheet.write_formula("D2", "=C2*2", **stored)
        return suite.load_site(tmp_path / "points.xlsx").message.points[0].y

    assert read(value=10) == 10
    with pytest.raises(ff.InputError, match=r"row 2: y is .* no stored value"):
        read()  # stores 0, and asks Excel to calculate


def test_a_formula_in_a_column_that_is_not_read_stops_nothing(book, load):
    book["branches"]["J2"] = "=G2*2"
    assert "without a header, number 10" in messages(load(book).warnings, "ignored_columns")


def test_two_sheets_that_may_be_one_table_are_refused(load):
    with pytest.raises(ff.InputError, match='several sheets look like buses: "2026", "2027"'):
        load(book_of(**{"2026": BUSES, "2027": BUSES}, branches=BRANCHES))


def test_a_missing_sheets_error_lists_the_sheets(load):
    with pytest.raises(ff.InputError, match=r'no sheet is called branches, .* "buses", "jobs"'):
        load(book_of(buses=BUSES, jobs=TABLES["jobs"]))


def test_a_group_over_a_header_is_part_of_it(suite, load, tmp_path):
    buses = ",,Summer,,Winter,,\nBus,kV,P (kW),Q (kvar),P (kW),Q (kvar),Source\nS,10,0,0,0,0,1\nA,10,5,1,9,2,0\n"
    book = book_of(buses=buses, branches=BRANCHES)
    for cells in ("C1:D1", "E1:F1"):
        book["buses"].merge_cells(cells)
    with pytest.raises(ff.InputError, match=r'p_kw is missing.* "Summer P \(kW\)"'):
        load(book)
    columns = {"p_kw": "Winter P (kW)", "q_kvar": "Winter Q (kvar)"}
    assert suite.load_network(tmp_path / "network.xlsx", columns=columns).message.loads[1].p_kw == 9


def test_a_unit_that_a_cell_shows_must_be_its_headers(book, load):
    for number_format in ('0" kW"', '0.0," MW"'):  # the comma shows thousands
        book["buses"]["C3"].number_format = number_format
        assert load(book).message.loads[1].p_kw == 900
    book["buses"]["C3"].number_format = '0.00" MW"'
    with pytest.raises(ff.InputError, match='row 3: p_kw shows "900 MW", unlike'):
        load(book)


def test_a_duration_is_read_in_hours(book, load):
    book["branches"]["I1"] = "repair_hours"
    book["branches"]["I2"] = time(4, 30)
    book["branches"]["I3"] = timedelta(hours=30)
    assert [line.reliability.repair_hours for line in load(book).message.lines] == [4.5, 30]

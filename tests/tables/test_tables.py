"""Every reader of tables, on files as people and spreadsheets save them."""

import io

import openpyxl
import pytest

import feederforge as ff
from feederforge.v1.files_pb2 import File, TableOptions
from feederforge_services.base import pacing
from feederforge_services.sites.table_columns import POINTS
from feederforge_services.tables import csv_files, encodings
from feederforge_services.tables.reader import TableReader
from tests.support.table_files import READERS, as_csv, rows_of


def is_number(cell):
    return cell.lstrip("-").replace(".", "", 1).isdecimal()


def with_cells_changed(rows, change):
    header, *body = rows
    return [header, *([change(cell) for cell in row] for row in body)]


def with_decimal_commas(rows):
    def change(cell):
        return cell.replace(".", ",") if is_number(cell) else cell

    return as_csv(with_cells_changed(rows, change), separator=";")


def with_decimals_on_whole_numbers(rows):
    return as_csv(with_cells_changed(rows, lambda cell: f"{cell}.0" if cell.isdecimal() else cell))


def with_chinese_remarks(rows):
    header, *body = rows
    return as_csv([[*header, "备注"], *([*row, "配电变压器"] for row in body)], encoding="gbk")


def reversed_and_in_capitals(rows):
    header, *body = rows
    return as_csv(row[::-1] for row in [[name.upper() for name in header], *body])


def with_title_and_empty_rows(rows):
    header, *body = rows
    return as_csv([["Export of March"], [], header, [], *body, ["", "", ""]])


def as_workbook(rows):
    book = openpyxl.Workbook()
    typed = with_cells_changed(rows, lambda cell: float(cell) if is_number(cell) else cell or None)
    for row in [["Exported table"], [], *typed]:
        book.active.append(row)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


VARIANTS = {
    "tabs and CRLF": lambda rows: as_csv(rows, separator="\t", ending="\r\n"),
    "decimal commas": with_decimal_commas,
    "byte-order mark": lambda rows: as_csv(rows, separator="|", encoding="utf-8-sig"),
    "UTF-16": lambda rows: as_csv(rows, encoding="utf-16"),
    "GBK": with_chinese_remarks,
    "case and order": reversed_and_in_capitals,
    "spaces": lambda rows: as_csv([f" {cell} " for cell in row] for row in rows),
    "title and empty rows": with_title_and_empty_rows,
    "7.0 for 7": with_decimals_on_whole_numbers,
    "workbook": as_workbook,
}


@pytest.mark.parametrize("table", READERS)
def test_every_variant_gives_the_clean_files_result(suite, folder, table):
    expected = READERS[table](suite, folder).data
    path = folder / f"{table}.csv"
    rows = rows_of(path)
    for name, variant in VARIANTS.items():
        path.unlink()
        path = path.with_suffix(".xlsx" if variant is as_workbook else ".csv")
        path.write_bytes(variant(rows))
        assert READERS[table](suite, folder).data == expected, name


@pytest.mark.parametrize("encoding", ["utf-8", "gbk", "utf-16"])
def test_odd_ids_and_spellings_survive(suite, ring, encoding):
    ids = {"A": "007", "B": "NA", "C": "配变3"}
    for path in list(ring.iterdir()):
        rows = with_cells_changed(rows_of(path), lambda cell: ids.get(cell, cell))
        spelled = [[*row[:-1], {"1": "Yes", "0": "FALSE"}.get(row[-1], row[-1])] for row in rows]
        path.write_bytes(as_csv(spelled, encoding=encoding))
    network = suite.load_network(ring)
    assert (network.bus_ids, network.open_ids) == (["S", *ids.values()], ["L4"])


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ('id,kind,x,y\nS,substation,"1,234",0', 'row 2: x is "1,234", which may be'),
        ("id;kind;x;y\nS;substation;1.234;0", 'row 2: x is "1.234", which may be'),
        ("id,kind,x,y\nS,substation,1,0\nTotal,load,1,0", "row 3: .* row of totals"),
    ],
)
def test_what_is_ambiguous_is_not_guessed(suite, tmp_path, table, complaint):
    (tmp_path / "points.csv").write_text(table + "\n")
    with pytest.raises(ff.InputError, match=complaint):
        suite.load_site(tmp_path)


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("utf-8", "配变"), ("utf-16", "配变"), ("gbk", "配电变压器"), ("cp1251", "Подстанция")],
)
def test_a_file_of_many_blocks_is_read_whole(monkeypatch, encoding, name):
    for module in (pacing, encodings, csv_files):
        monkeypatch.setattr(module, "BYTES_PER_CHECKPOINT", 101)
    ids = [f"p{number}" for number in range(50)] + [f"{name}\n{number}" for number in range(50)]
    content = as_csv([["id", "x"], *([id_, 1] for id_ in ids)], ending="\r\n", encoding=encoding)
    table = TableReader(TableOptions()).table(File(name="points.csv", content=content), POINTS)
    assert table.ids("id") == ids


def test_all_faults_are_reported_at_once(suite, ring):
    buses = ring / "buses.csv"
    branches = ring / "branches.csv"
    buses.write_text(buses.read_text().replace("400.5", "much").replace("C,10", "C,-10"))
    branches.write_text(branches.read_text().replace("A,B", "A,Z").replace("x_ohm", "y"))
    with pytest.raises(ff.InputError) as caught:
        suite.load_network(ring)
    assert str(caught.value).replace(f"{ring}/", "").splitlines() == [
        'buses.csv, row 3: p_kw is "much", which is not a number.',
        "buses.csv, row 5: kv is -10. It must be above 0.",
        'branches.csv: the column x_ohm is missing. The headers are "branch", "from_bus", "to_bus", '
        '"r_ohm", "y", "closed". Rename one, or say what it holds with `table_options.columns`.',
        'branches.csv, row 3: to_bus "Z" is not in buses.csv. Add it or correct the id.',
    ]

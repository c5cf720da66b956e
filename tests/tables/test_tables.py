"""Every reader of tables, on files as people and spreadsheets save them."""

import csv
import io
import shutil

import openpyxl
import pytest

import feederforge as ff
from tests.support import networks

READERS = {
    "buses": lambda suite, folder: suite.load_network(folder).message,
    "branches": lambda suite, folder: suite.load_network(folder).message,
    "profiles": lambda suite, folder: suite.load_profiles(
        next(folder.glob("profiles.*")), suite.load_network(folder), print
    ),
    "side": lambda suite, folder: suite.load_network(folder, list(folder.glob("side.*"))).message,
    "points": lambda suite, folder: suite.load_site(folder).message,
    "routes": lambda suite, folder: suite.load_site(folder, folder).message,
    "conductors": lambda suite, folder: suite.load_catalogue(folder).conductors,
    "starts": lambda suite, folder: suite.load_starts(
        next(folder.glob("starts.*")), suite.load_works(folder)
    ),
    **dict.fromkeys(
        ["jobs", "days", "rules", "costs"],
        lambda suite, folder: without_rows(suite.load_works(folder).message),
    ),
}


def without_rows(works):
    for entry in [*works.jobs, *works.rules]:
        entry.ClearField("origin")
    return works


def is_number(cell):
    return cell.lstrip("-").replace(".", "", 1).isdecimal()


def text(rows, separator=",", ending="\n"):
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=separator, lineterminator=ending).writerows(rows)
    return buffer.getvalue()


def each(rows, change):
    return [rows[0], *([change(cell) for cell in row] for row in rows[1:])]


def workbook(rows):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in [
        ["Exported table"],
        [],
        *each(rows, lambda cell: float(cell) if is_number(cell) else cell or None),
    ]:
        book.active.append(row)
    book.save(content)
    return content.getvalue()


VARIANTS = {
    "tabs and CRLF": lambda rows: text(rows, "\t", "\r\n").encode(),
    "decimal commas": lambda rows: text(
        each(rows, lambda c: c.replace(".", ",") if is_number(c) else c), ";"
    ).encode(),
    "byte-order mark": lambda rows: text(rows, "|").encode("utf-8-sig"),
    "UTF-16": lambda rows: text(rows).encode("utf-16"),
    "GBK": lambda rows: text(
        [[*row, "备注" if not i else "配电变压器"] for i, row in enumerate(rows)]
    ).encode("gbk"),
    "case and order": lambda rows: text(
        [row[::-1] for row in [[name.upper() for name in rows[0]], *rows[1:]]]
    ).encode(),
    "spaces": lambda rows: text([[f" {cell} " for cell in row] for row in rows]).encode(),
    "title and empty rows": lambda rows: text(
        [["Export of March"], [], rows[0], [], *rows[1:], [""] * 3]
    ).encode(),
    "7.0 for 7": lambda rows: text(each(rows, lambda c: f"{c}.0" if c.isdecimal() else c)).encode(),
    "workbook": workbook,
}


@pytest.fixture
def folder(tmp_path):
    for example in ("yangling", "feeder", "outages"):
        shutil.copytree(networks.EXAMPLES / example, tmp_path, dirs_exist_ok=True)
    (tmp_path / "routes.csv").write_text(
        "from_id,to_id,length_m,existing\n0,1,1200.5,1\n1,2,900,0\n"
    )
    (tmp_path / "side.csv").write_text("branch,failure_rate,locked\nN1,0.25,1\nT1,0.5,0\n")
    (tmp_path / "costs.csv").write_text("job,start_day,cost\nTrim trees,2,120.5\n")
    (tmp_path / "starts.csv").write_text("job,start_day\nTrim trees,2\nReconductor,2027-03-08\n")
    return tmp_path


@pytest.mark.parametrize("table", READERS)
def test_every_variant_gives_the_clean_files_result(suite, folder, table):
    expected, path = READERS[table](suite, folder), folder / f"{table}.csv"
    rows = list(csv.reader(path.read_text().splitlines()))
    for name, variant in VARIANTS.items():
        path.unlink()
        path = path.with_suffix(".xlsx" if variant is workbook else ".csv")
        path.write_bytes(variant(rows))
        assert READERS[table](suite, folder) == expected, name


@pytest.mark.parametrize("encoding", ["utf-8", "gbk", "utf-16"])
def test_odd_ids_and_spellings_survive(suite, ring, encoding):
    ids = {"A": "007", "B": "NA", "C": "配变3"}
    for path in list(ring.iterdir()):
        rows = each(
            list(csv.reader(path.read_text().splitlines())), lambda cell: ids.get(cell, cell)
        )
        spelled = [[*row[:-1], {"1": "Yes", "0": "FALSE"}.get(row[-1], row[-1])] for row in rows]
        path.write_text(text(spelled), encoding)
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


def test_all_faults_are_reported_at_once(suite, ring):
    (ring / "buses.csv").write_text(
        (ring / "buses.csv").read_text().replace("400.5", "much").replace("C,10", "C,-10")
    )
    (ring / "branches.csv").write_text(
        (ring / "branches.csv").read_text().replace("A,B", "A,Z").replace("x_ohm", "y")
    )
    with pytest.raises(ff.InputError) as caught:
        suite.load_network(ring)
    faults = [
        line.rpartition("/")[2] if "is not in" not in line else "to_bus"
        for line in str(caught.value).splitlines()
    ]
    assert faults == [
        'buses.csv, row 3: p_kw is "much", which is not a number.',
        "buses.csv, row 5: kv is -10. It must be above 0.",
        "branches.csv: the column x_ohm is missing.",
        "to_bus",
    ]

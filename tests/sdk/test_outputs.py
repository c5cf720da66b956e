"""What the commands write, and what the SDK makes of results."""

import csv
import io
import json
from datetime import date

import icalendar
import openpyxl
import pandapower as pp
import pytest

import feederforge as ff
from tests.support import networks
from tests.support.command import run
from tests.support.pandapower_nets import pandapower_loss, small_net

HOSTILE = ["=1+1", "<script>alert(1)</script>", "a\x1b[31m;b\nEND:VEVENT"]
ECONOMICS = [
    "--kv",
    "10",
    "--years",
    "15",
    "--interest",
    "0.07",
    "--price",
    "0.55",
    "--loss-hours",
    "2000",
]


def test_a_schedules_files_keep_names_as_text(suite, tmp_path):
    with (tmp_path / "jobs.csv").open("w", newline="") as file:
        csv.writer(file).writerows(
            [["job", "duration", "work_cost"], *([name, 2, 5] for name in HOSTILE)]
        )
    (tmp_path / "days.csv").write_text("day,crews\n" + "".join(f"{day},1\n" for day in range(1, 7)))
    done = run(
        "schedule",
        tmp_path,
        "--out",
        tmp_path,
        "--first-date",
        "2027-03-01",
        "--server",
        suite.target,
    )
    assert done.returncode == 0 and "=1+1" in done.stdout and "\x1b" not in done.stdout
    assert "<script>alert" not in (tmp_path / "report.html").read_text()
    assert "'=1+1" in [
        row[0] for row in csv.reader(io.StringIO((tmp_path / "schedule.csv").read_text()))
    ]
    cell = openpyxl.load_workbook(tmp_path / "schedule.xlsx")["schedule"]["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    events = icalendar.Calendar.from_ical((tmp_path / "schedule.ics").read_bytes()).events
    assert sorted((own.start, own.end) for own in events) == [
        (date(2027, 3, d), date(2027, 3, d + 2)) for d in (1, 3, 5)
    ]

    again = run(
        "schedule",
        tmp_path,
        "--check",
        tmp_path / "schedule.csv",
        "--json",
        "--server",
        suite.target,
    )
    assert (again.returncode, json.loads(again.stdout)["costs"]["total"]) == (0, 30)


def test_a_layouts_files_are_read_back_by_plan_and_by_pandapower(suite, tmp_path):
    town, cables = (
        networks.EXAMPLES / "town",
        ["--conductors", networks.EXAMPLES / "yangling/conductors.csv"],
    )
    flags = ["--json", "--server", suite.target]
    laid = run(
        "layout",
        town / "points.csv",
        "--kv",
        "10",
        *cables,
        "--conductor",
        "YJV22-120",
        "--out",
        tmp_path,
        *flags,
    )
    result = json.loads(laid.stdout)
    assert pandapower_loss(pp.from_json(str(tmp_path / "network.json"))) == pytest.approx(
        result["check"]["loss_kw"]
    )
    drawing = json.loads((tmp_path / "lines.geojson").read_text())
    assert "crs" not in drawing and 7 < drawing["features"][0]["geometry"]["coordinates"][0][0] < 8
    for site in (
        [town / "points.csv", "--routes", tmp_path / "lines.csv"],
        [tmp_path / "lines.geojson"],
    ):
        planned = json.loads(run("plan", *site, *cables, *ECONOMICS, *flags).stdout)
        assert sum(line["length_m"] for line in planned["lines"]) == pytest.approx(
            result["length_m"]
        )


def test_metres_are_not_written_as_longitude_and_latitude(suite, tmp_path):
    run(
        "layout",
        networks.EXAMPLES / "yangling/points.csv",
        "--out",
        tmp_path,
        "--server",
        suite.target,
    )
    assert json.loads((tmp_path / "lines.geojson").read_text())["crs"] is None
    assert not suite.load_site(tmp_path / "lines.geojson").message.geographic


def test_an_example_never_overwrites_an_edited_file(tmp_path):
    assert (
        run("example", "plan", tmp_path).returncode
        == run("example", "plan", tmp_path).returncode
        == 0
    )
    (tmp_path / "points.csv").write_text("mine")
    assert (
        run("example", "plan", tmp_path).returncode == 2
        and (tmp_path / "points.csv").read_text() == "mine"
    )


def test_an_answer_becomes_dataframes_and_a_new_pandapower_network(suite):
    net, heard = small_net(), []
    result = suite.reconfigure(suite.load_network(net), on_progress=heard.append)
    frames = ff.frames(result)
    assert heard and frames["switching"].action.tolist() == ["CLOSE", "OPEN"]
    assert frames["buses"].voltage_pu.min() == pytest.approx(result.best.min_voltage_pu)
    assert pandapower_loss(ff.apply(result, net)) == pytest.approx(result.best.loss_kw)
    assert pandapower_loss(net) == pytest.approx(result.initial.loss_kw)

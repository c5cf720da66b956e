"""What the commands write, and what the SDK makes of results."""

import csv
import json
from datetime import date

import icalendar
import openpyxl
import pandapower as pp
import pytest

import feederforge as ff
from tests.support.command import run
from tests.support.networks import EXAMPLES
from tests.support.pandapower_nets import pandapower_loss, small_net

HOSTILE = ["=1+1", "<script>alert(1)</script>", "a\x1b[31m;b\nEND:VEVENT"]
ECONOMICS = ["--kv=10", "--years=15", "--interest=0.07", "--price=0.55", "--loss-hours=2000"]


def test_a_schedules_files_keep_names_as_text(command, tmp_path):
    with (tmp_path / "jobs.csv").open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["job", "duration", "work_cost"])
        writer.writerows([name, 2, 5] for name in HOSTILE)
    (tmp_path / "days.csv").write_text("day,crews\n" + "".join(f"{day},1\n" for day in range(1, 7)))

    done = command("schedule", tmp_path, "--out", tmp_path, "--first-date", "2027-03-01")
    assert done.returncode == 0
    assert "=1+1" in done.stdout
    assert "\x1b" not in done.stdout
    assert "<script>alert" not in (tmp_path / "report.html").read_text()
    with (tmp_path / "schedule.csv").open(newline="") as file:
        assert "'=1+1" in [row[0] for row in csv.reader(file)]
    cell = openpyxl.load_workbook(tmp_path / "schedule.xlsx")["schedule"]["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    events = icalendar.Calendar.from_ical((tmp_path / "schedule.ics").read_bytes()).events
    spans = sorted((event.start, event.end) for event in events)
    assert spans == [(date(2027, 3, day), date(2027, 3, day + 2)) for day in (1, 3, 5)]

    checked = command("schedule", tmp_path, "--check", tmp_path / "schedule.csv", "--json")
    assert checked.returncode == 0
    assert json.loads(checked.stdout)["costs"]["total"] == 30


def test_a_layouts_files_are_read_back_by_plan_and_by_pandapower(command, tmp_path):
    points = EXAMPLES / "town/points.csv"
    catalogue = ["--conductors", EXAMPLES / "yangling/conductors.csv"]
    electrical = ["--kv", "10", *catalogue, "--conductor", "YJV22-120"]
    layout = json.loads(command("layout", points, *electrical, "--out", tmp_path, "--json").stdout)

    net = pp.from_json(str(tmp_path / "network.json"))
    assert pandapower_loss(net) == pytest.approx(layout["check"]["loss_kw"])
    drawing = json.loads((tmp_path / "lines.geojson").read_text())
    longitude, _ = drawing["features"][0]["geometry"]["coordinates"][0]
    assert "crs" not in drawing
    assert 7 < longitude < 8
    for site in ([points, "--routes", tmp_path / "lines.csv"], [tmp_path / "lines.geojson"]):
        plan = json.loads(command("plan", *site, *catalogue, *ECONOMICS, "--json").stdout)
        assert sum(line["length_m"] for line in plan["lines"]) == pytest.approx(layout["length_m"])


def test_metres_are_not_written_as_longitude_and_latitude(suite, command, tmp_path):
    command("layout", EXAMPLES / "yangling/points.csv", "--out", tmp_path)
    assert json.loads((tmp_path / "lines.geojson").read_text())["crs"] is None
    assert not suite.load_site(tmp_path / "lines.geojson").message.geographic


def test_an_example_never_overwrites_an_edited_file(tmp_path):
    assert run("example", "plan", tmp_path).returncode == 0
    assert run("example", "plan", tmp_path).returncode == 0  # nothing differs yet
    (tmp_path / "points.csv").write_text("mine")
    assert run("example", "plan", tmp_path).returncode == 2
    assert (tmp_path / "points.csv").read_text() == "mine"


def test_an_answer_becomes_dataframes_and_a_new_pandapower_network(suite):
    net = small_net()
    heard = []
    result = suite.reconfigure(suite.load_network(net), on_progress=heard.append)
    frames = ff.frames(result)
    assert heard
    assert frames["switching"].action.tolist() == ["CLOSE", "OPEN"]
    assert frames["buses"].voltage_pu.min() == pytest.approx(result.best.min_voltage_pu)
    assert pandapower_loss(ff.apply(result, net)) == pytest.approx(result.best.loss_kw)
    assert pandapower_loss(net) == pytest.approx(result.initial.loss_kw)

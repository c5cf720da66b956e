"""The command, as a planner runs it."""

import json
from datetime import date
from importlib import metadata

import pandapower as pp
import pytest

from tests.support.command import run
from tests.support.networks import matpower_case
from tests.support.pandapower_nets import pandapower_loss


def test_the_embedded_default_reconfigures_and_writes_what_pandapower_confirms(tmp_path):
    done = run("reconfigure", matpower_case("case33bw"), "--json", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert result == json.loads((tmp_path / "result.json").read_text())
    assert result["best"]["open"] == ["7", "9", "14", "32", "37"]
    assert result["summary"]["status"].endswith("_OPTIMAL")
    assert result["switching"][0]["action"].endswith("_CLOSE")
    assert result["switching"][0]["remote"] is False  # default values are printed
    net = pp.from_json(str(tmp_path / "network.json"))
    assert pandapower_loss(net) == pytest.approx(139.551, abs=1e-3)
    written = {path.name for path in tmp_path.iterdir()}
    assert {"report.html", "switching.csv", "front.csv", "transfers.csv", "taps.csv"} <= written


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["flow", "--open", "L3"], "Open: L3"),
        (["reliability"], "SAIFI: 0.19500"),  # three lines of an assumed 1 km, at 0.065 a year
        (["reconfigure", "--objectives", "loss,saifi"], "OPTIMAL"),
        (["restore", "--fault", "L2"], "1200.0 kW restored"),
        (["restore", "--every-fault"], "after 3 of 3 faults"),
        (["check"], "for lack of a rating."),
    ],
)
def test_each_job_prints_a_summary_and_writes_its_files(command, ring, arguments, expected):
    done = command(arguments[0], ring, *arguments[1:], "--out", ring / "out")
    assert done.returncode == 0, done.stderr
    assert expected in done.stdout
    assert expected in (ring / "out/report.html").read_text()


def test_a_page_opens_like_the_terminal_and_states_what_it_rests_on(command, ring):
    (ring / "profiles.csv").write_text("snapshot,hours,load\nday,5000,1\nnight,3760,0.4\n")
    flags = ["--profiles", ring, "--vmin", "0.93", "--lock", "L1", "--price", "0.15"]
    first_day = date.today()
    done = command("reconfigure", ring, *flags, "--out", ring / "out")
    page = (ring / "out/report.html").read_text()
    assert f'<p class="sentence">{done.stdout.splitlines()[0]}</p>' in page
    assert str(first_day) in page or str(date.today()) in page
    in_order = [
        f"feederforge {metadata.version('feederforge')}",
        "branches.csv, buses.csv: 4 buses",
        "profiles.csv: 2 snapshots over 8,760 hours",
        "0.93 pu, as given",
        "1.1 pu, the default",
        "0.15 per kWh",
        "Locked: L1.",
        "Approved by",
        "candidates in",
    ]
    positions = [page.index(text) for text in in_order]
    assert positions == sorted(positions)


def test_an_answer_that_breaks_limits_is_printed_and_exits_with_3(command, ring):
    done = command("reconfigure", ring, "--vmin", "0.9999", "--json")
    assert done.returncode == 3
    assert json.loads(done.stdout)["summary"]["status"].endswith("_INFEASIBLE")


@pytest.mark.parametrize("more", [["--open", "L9"], ["--profiles", "gone.csv"]])
def test_bad_input_is_one_line_and_exits_with_2(command, ring, more):
    done = command("flow", ring, *more)
    assert done.returncode == 2
    assert done.stdout == ""
    assert done.stderr.count("\n") == 1
    assert more[1] in done.stderr


def test_an_absent_server_exits_with_1(ring, tmp_path):
    done = run("flow", ring, "--server", f"unix:{tmp_path}/none")
    assert done.returncode == 1
    assert done.stderr.startswith("error: No answer from")


def test_an_input_is_never_overwritten(command, ring):
    assert command("convert", ring, "--out", ring).returncode == 0
    before = {path: path.read_bytes() for path in ring.iterdir()}
    for arguments in (["flow", ring / "network.json"], ["convert", ring, "--to", "tables"]):
        done = command(*arguments, "--out", ring)
        assert done.returncode == 2
        assert "overwrite the input" in done.stderr
    assert before == {path: path.read_bytes() for path in ring.iterdir()}

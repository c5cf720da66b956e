"""The flags for profiles and controls, from the command line to the result."""

import json

import pandapower as pp
import pytest
from pandapower.control import DiscreteTapControl

from tests.support.command import run


@pytest.fixture
def flow(suite, tmp_path):
    """Runs `flow`, and returns its result, or its complaint."""

    def flow(*arguments):
        out = tmp_path / "out"
        done = run("flow", *arguments, "--out", out, "--server", suite.target)
        return done.stderr if done.returncode else json.loads((out / "result.json").read_text())

    return flow


def test_a_range_of_dates_or_some_cases_select_a_part(flow, ring, tmp_path):
    table = tmp_path / "week.csv"
    rows = [f"2027-03-0{day} {hour}:00,0.{day}" for day in (1, 2, 3) for hour in ("00", "12")]
    table.write_text("\n".join(["time,load", *rows]))
    week = [ring, "--profiles", table]
    assert flow(*week)["hours"] == 72
    part = flow(*week, "--from", "2027-03-01 12:00", "--until", "2027-03-02")
    assert part["hours"] == 36 and part["snapshot"].startswith("2027-03-02")
    assert flow(*week, "--from", "2027-03-03 11:59")["hours"] == 24  # with the step under way
    assert flow(*week, "--cases", "2027-03-01 12:00")["snapshot"] == "2027-03-01 12:00"
    assert "select a part of --profiles" in flow(ring, "--until", "2027-03-02")


def test_controls_move_the_taps_only_when_asked(flow, tmp_path):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, [110, 20])
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    pp.to_json(net, tmp_path / "plain.json")
    DiscreteTapControl(net, 0, 1.04, 1.06)
    pp.to_json(net, tmp_path / "controlled.json")

    assert not flow(tmp_path / "controlled.json").get("taps")
    assert flow(tmp_path / "controlled.json", "--controls", "on")["taps"][0]["position"] == -3
    assert flow(tmp_path / "plain.json", "--tap-setpoint", "0.97")["taps"][0]["position"] == 2
    refused = flow(tmp_path / "plain.json", "--tap-setpoint", "1", "--controls", "off")
    assert "leave out --controls off" in refused

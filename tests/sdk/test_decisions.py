"""The sentence that a result opens with is true of that result."""

from pathlib import Path

import pytest
from google.protobuf import json_format

import feederforge as ff
from feederforge.report import files, views
from feederforge.report.scene import Scene
from feederforge.report.settings import Inputs, LayoutSettings, Settings
from feederforge.v1.conductors_pb2 import PlanResult
from feederforge.v1.evaluator_pb2 import RunFlowResponse
from feederforge.v1.layout_pb2 import LayoutResult
from feederforge.v1.maintenance_pb2 import ScheduleResult
from feederforge.v1.reconfiguration_pb2 import ReconfigureResult, RestoreResult
from tests.support import rated, requests

SAVED = sorted((Path(__file__).parents[1] / "saved").glob("*/*.result.json"))
LOW_VOLTAGE = {"id": "C", "kind": "LIMIT_KIND_MIN_VOLTAGE_PU", "value": 0.88, "limit": 0.9}
BROKEN_CHECK = {"loss_kw": 60, "violations": [LOW_VOLTAGE]}


def status(name):
    return {"status": f"SOLVE_STATUS_{name}", "stop_reason": "finished", "evaluations": 1}


def state(switch, loss_kw, within_limits=True, **figures):
    return {"open": [switch], "loss_kw": loss_kw, "within_limits": within_limits} | figures


def reconfiguration(**changes):
    """Return a result that moves the ring's open point, and saves 40 kW for 1,000 hours."""
    fields = {
        "summary": status("OPTIMAL"),
        "objectives": ["OBJECTIVE_LOSS"],
        "initial": state("S4", 100),
        "best": state("S3", 60),
        "annual_saving_mwh": 40,
        "annual_saving": 6000,
        "loss_hours": 1000,
    }
    return ReconfigureResult(**fields | changes)


def view_of(result, **scene):
    return views.of(result, "ring", Scene(network=rated.ring(), **scene))


def table(view, title):
    (section,) = (section for section in view.sections if section.title == title)
    return {row[0]: row[1:] for row in section.rows}


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, "Move 1 open point to save 40.0 MWh and 6,000 a year."),
        ({"annual_saving": None}, "Move 1 open point to save 40.0 MWh a year."),
        (
            {"annual_saving": None, "annual_saving_mwh": None},
            "Move 1 open point to save 40.0 kW of loss.",
        ),
        (
            {"warnings": [{"code": "assumed_year"}]},
            "Move 1 open point to save 40.0 MWh and 6,000 a year, "
            "if the stored moment lasted all year.",
        ),
        (
            {
                "initial": state("S4", 50, within_limits=False),
                "annual_saving_mwh": -10,
                "annual_saving": -1500,
                "warnings": [{"code": "unrated", "ids": ["L1"]}],
            },
            "Move 1 open point to keep every limit (1 unrated branch not checked), though that "
            "will lose a further 10.0 MWh and 1,500 a year.",
        ),
        (
            {
                "objectives": ["OBJECTIVE_LOSS", "OBJECTIVE_SAIDI"],
                "initial": state("S4", 100, saidi=1),
                "best": state("S3", 60, saidi=1.5),
            },
            "Move 1 open point to save 40.0 MWh and 6,000 a year, though that will raise SAIDI "
            "from 1 to 1.5 h.",
        ),
        (
            {"best": state("S4", 100)},
            "Leave the switches as they are: no allowed switching does better.",
        ),
        (
            {"best": state("S4", 100), "summary": status("FEASIBLE")},
            "Leave the switches as they are: the search found nothing better.",
        ),
        (
            {"initial": {"loss_kw": 100, "within_limits": True}},
            "Operate 1 switch to save 40.0 MWh and 6,000 a year.",
        ),
    ],
)
def test_a_reconfiguration_opens_with_what_to_do_and_what_it_is_worth(changes, expected):
    assert view_of(reconfiguration(**changes)).summary[0] == expected


def test_a_year_from_a_week_of_profiles_is_called_scaled():
    week = Inputs(profiles=ff.Profiles(snapshots=[{"hours": 168}]))
    view = view_of(reconfiguration(warnings=[{"code": "assumed_year"}]), inputs=week)
    assert view.summary[0].endswith("a year, scaled to a year from 168 hours.")


def test_a_failed_reconfiguration_says_what_is_broken_and_claims_no_saving():
    result = reconfiguration(
        summary=status("NOT_FOUND"),
        initial=state("S4", 100, False, hours_outside_limits=300, min_voltage_pu=0.85),
        best=state("S3", 60, False, hours_outside_limits=12.25),
        check=BROKEN_CHECK,
        transfers=[{"number": 1, "annual_saving_mwh": 40}],
    )
    view = view_of(result)
    assert view.decision.outcome == "failed"
    assert view.summary[0].endswith(
        "breaks 1 limit for 12.25 hours, with bus Station C (C) at 0.8800 pu (limit 0.9)."
    )
    assert "also breaks limits for 300 hours, with voltages from 0.8500" in view.summary[1]
    assert table(view, "Before and after")["Hours outside limits"] == ["300", "12.25"]
    for boast in ("Recommended", "save", "less than now"):
        assert boast not in str(view)


def test_transfers_show_where_one_may_stop_with_most_of_the_saving():
    def transfer(number, mwh, so_far, within_limits):
        return {
            "number": number,
            "to_close": ["S4"],
            "to_open": ["S3"],
            "annual_saving_mwh": mwh,
            "cumulative_saving_mwh": so_far,
            "annual_saving": 150 * mwh,
            "cumulative_saving": 150 * so_far,
            "within_limits": within_limits,
        }

    transfers = [transfer(1, 33, 33, False), transfer(2, 3, 36, True), transfer(3, 4, 40, True)]
    view = view_of(reconfiguration(transfers=transfers))
    assert "Stopping after transfer 2 of 3 keeps the limits, and brings 90 %" in view.summary[1]
    rows = table(view, "What each transfer saves")
    assert rows["1"][-1] == "NO"
    assert rows["2"] == ["Switch 4 (S4)", "Switch 3 (S3)", "3.0", "36.0", "450", "5,400", "yes"]


def test_the_decision_says_that_cables_are_left_dead():
    view = view_of(reconfiguration(warnings=[{"code": "left_dead", "ids": ["L1", "L2"]}]))
    assert "It leaves 2 branches without voltage" in " ".join(view.summary)
    assert len(table(view, "Left without voltage")) == 2


@pytest.mark.parametrize(
    ("code", "heading"),
    [
        ("assumed_reliability", "SAIDI, h (assumed data)"),
        ("assumed_line_repair_hours", "SAIDI, h (assumed data)"),
        ("assumed_year", "SAIDI, h"),
        ("assumed_encoding", "SAIDI, h"),
    ],
)
def test_saidi_is_always_shown_and_marked_if_its_data_are_assumed(code, heading):
    assert heading in table(view_of(reconfiguration(warnings=[{"code": code}])), "Before and after")


def test_a_partial_recheck_stands_beside_the_searchs_loss_over_the_same_snapshots():
    check = {"loss_kw": 90.001, "search_loss_kw": 90, "snapshot_count": 24}
    view = view_of(reconfiguration(check=check, warnings=[{"code": "partial_check"}]))
    assert "90.001 kW" in view.search[-1]
    assert "Over the same 24 snapshots, the search has 90.000 kW." in view.search[-1]


def test_limits_that_hold_only_at_the_stored_moment_are_a_caution():
    flow = RunFlowResponse(loss_kw=5, warnings=[{"code": "one_moment"}])
    assert view_of(flow).decision.outcome == "good"
    flow.warnings[0].ids.append("C")
    assert view_of(flow).decision.outcome == "caution"


def test_a_hunting_tap_makes_the_decision_conditional():
    decision = view_of(reconfiguration(warnings=[{"code": "tap_hunting"}])).decision
    assert decision.outcome == "caution"
    assert decision.sentence.endswith("a year, if the hunting taps stay where they were stopped.")


def test_a_schedule_checked_for_part_of_each_day_is_a_caution():
    result = ScheduleResult(summary=status("OPTIMAL"), days=[{}])
    assert view_of(result).decision.outcome == "good"
    result.warnings.add(code="partial_days", message="They cover 3 hours.")
    decision = view_of(result).decision
    assert (decision.outcome, decision.remarks[0]) == ("caution", "They cover 3 hours.")


@pytest.mark.parametrize(
    ("code", "outcome"), [("overload", "caution"), ("parallels_substations", "good")]
)
def test_a_step_that_breaks_a_limit_is_a_caution_in_every_job_that_switches(code, outcome):
    steps = [{"id": "S4", "flags": [{"code": code, "message": "Mind L1."}]}]
    results = [
        reconfiguration(switching=steps),
        RestoreResult(summary=status("OPTIMAL"), faults=["L2"], restored_kw=500, switching=steps),
        ScheduleResult(summary=status("OPTIMAL"), days=[{}], outages=[{"switching": steps}]),
    ]
    for result in results:
        decision = view_of(result).decision
        assert decision.outcome == outcome
        assert decision.remarks[0].endswith("Mind L1.") == (outcome == "caution")


def test_a_flagged_step_out_of_a_broken_limit_is_only_a_remark():
    steps = [{"id": "S4", "flags": [{"code": "overload"}]}]
    result = reconfiguration(initial=state("S4", 100, within_limits=False), switching=steps)
    decision = view_of(result).decision
    assert decision.outcome == "good"
    assert decision.remarks[-1].startswith("Some steps on the way are flagged")


def test_a_flow_outside_its_limits_fails_and_shows_its_taps():
    tap = {"id": "T", "position": 2, "lowest_position": -1, "highest_position": 9, "hunts": True}
    flow = RunFlowResponse(
        **BROKEN_CHECK, hours=8760, hours_outside_limits=30, snapshot_count=3, taps=[tap]
    )
    view = view_of(flow)
    assert view.decision.outcome == "failed"
    assert view.summary[0].startswith("The network breaks 1 limit for 30 of 8,760 hours")
    assert table(view, "Taps")["T"] == [
        "0",
        "2",
        "-1 to 9",
        "Hunts: it never settles, and was stopped here.",
    ]


@pytest.mark.parametrize(
    ("name", "unserved_kw", "outcome", "ending"),
    [
        ("OPTIMAL", 0, "good", "bring back 500 kW within limits; no load stays dark."),
        ("OPTIMAL", 250, "caution", "bring back 500 kW within limits; 250 kW stay dark."),
        ("NOT_FOUND", 250, "failed", "was found that keeps the limits."),
    ],
)
def test_a_restoration_that_leaves_load_dark_is_neither_good_nor_failed(
    name, unserved_kw, outcome, ending
):
    result = RestoreResult(
        summary=status(name),
        faults=["L2"],
        switching=[{"id": "S2"}, {"id": "S4"}],
        restored_kw=500,
        unserved_kw=unserved_kw,
    )
    decision = view_of(result).decision
    assert decision.outcome == outcome
    assert decision.sentence.endswith(ending)


def test_an_audit_that_was_cut_short_is_not_called_secure():
    result = RestoreResult(summary=status("OPTIMAL"), audit=[{"status": "SOLVE_STATUS_OPTIMAL"}])
    assert view_of(result).decision.outcome == "good"
    result.warnings.add(code="audit_incomplete", ids=["L2"])
    assert view_of(result).decision.outcome == "caution"


@pytest.mark.parametrize(
    ("cost_now", "warnings", "worth"),
    [
        (20_000, [], "to save 1,600 a year, after paying for the work."),
        (
            5_000,
            [{"code": "initially_violating"}],
            "to keep every limit, at 18,400 a year with the losses.",
        ),
    ],
)
def test_sizing_claims_a_saving_only_if_there_is_one(cost_now, warnings, worth):
    result = PlanResult(
        summary=status("OPTIMAL"),
        lines=[{"id": "L1"}, {"id": "L2", "existing": True}],
        investment=210_000,
        annual_cost=18_400,
        initial_annual_cost=cost_now,
        warnings=warnings,
    )
    assert view_of(result).summary[0] == f"Replace 1 line for 210,000 {worth}"


@pytest.mark.parametrize(("cost_per_km", "money"), [(None, ""), (1000, " for 2,500")])
def test_a_layout_without_a_price_names_no_money(cost_per_km, money):
    result = LayoutResult(
        summary=status("OPTIMAL"), lines=[{}], feeders=[{"loads": 1}], new_length_m=2500, cost=2500
    )
    view = view_of(result, settings=Settings(layout=LayoutSettings(cost_per_km=cost_per_km)))
    assert view.summary[0] == f"Build 2.5 km of line{money} to connect 1 load on 1 feeder."


def test_a_checked_schedule_that_breaks_a_rule_fails_and_names_it():
    result = ScheduleResult(
        summary=status("NOT_FOUND") | {"evaluations": 0}, days=[{}], broken=[{"message": "Late."}]
    )
    assert view_of(result).summary[:2] == [
        "The schedule cannot stand: it breaks 1 condition.",
        "Late.",
    ]


@pytest.mark.parametrize(
    "path", [path for path in SAVED if "FileService" not in path.name], ids=lambda path: path.name
)
def test_a_result_of_an_earlier_release_still_makes_a_page(path):
    name = path.name.removesuffix(".result.json")
    request_type, result_type = requests.types_of(name)
    request = json_format.Parse(path.with_name(f"{name}.request.json").read_text(), request_type())
    result = json_format.Parse(path.read_text(), result_type())
    network = getattr(result, "network", None) or getattr(request, "network", None)
    scene = Scene(network if network and network.buses else None, getattr(request, "site", None))
    view = views.of(result, "saved", scene)
    assert view.summary[0].encode() in files.page(result, view, scene)

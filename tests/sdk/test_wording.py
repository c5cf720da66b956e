"""A summary claims no more than its result does."""

import pytest

from feederforge.report import charts, views
from feederforge.report.scene import Scene
from feederforge.v1.layout_pb2 import LayoutResult
from feederforge.v1.maintenance_pb2 import ScheduleResult
from feederforge.v1.reconfiguration_pb2 import ReconfigureResult, RestoreResult

CHECK = {"engine": "ENGINE_PANDAPOWER", "loss_kw": 10, "min_voltage_pu": 0.95}


def summary(status, **figures):
    return {"status": f"SOLVE_STATUS_{status}", "stop_reason": "finished"} | figures


def text_of(result):
    return "\n".join(views.of(result, "case").summary)


@pytest.mark.parametrize(
    ("status", "objective", "bound", "expected"),
    [
        ("OPTIMAL", 100, 100, "OPTIMAL: proven best.\n"),
        ("OPTIMAL", 100, 99.995, "OPTIMAL: proven best, to within 0.01 %.\n"),
        ("FEASIBLE", 100, None, "FEASIBLE: within limits, not proven best.\n"),
        ("FEASIBLE", 100, 79.9996, "None is below 79.999 (gap 20.00%).\n"),
        ("FEASIBLE", 100, 64.1, "None is below 64.100 (gap 35.90%).\n"),
        ("FEASIBLE", -100, -120, "None is below -120.000 (gap 20.00%).\n"),
        ("FEASIBLE", 0, -5, "None is below -5.000.\n"),
        ("FEASIBLE", 100, 100, "not proven best. None has a lower objective, but"),
        ("FEASIBLE", 0, 0, "not proven best. None has a lower objective, but"),
        ("NOT_FOUND", 100, 50, "NOT_FOUND: no answer within limits was found.\n"),
    ],
)
def test_a_status_is_worded_with_its_bound(status, objective, bound, expected):
    result = LayoutResult(summary=summary(status, objective=objective, lower_bound=bound))
    assert expected in text_of(result)


def test_a_compromise_on_an_exact_front_is_not_called_the_best():
    result = ReconfigureResult(
        summary=summary("OPTIMAL"), objectives=["OBJECTIVE_LOSS", "OBJECTIVE_SAIDI"]
    )
    assert "OPTIMAL: the front is proven exact." in text_of(result)


def test_a_partial_check_is_called_one_and_warnings_about_bounds_are_shown():
    result = ReconfigureResult(summary=summary("FEASIBLE"), check=CHECK)
    assert "Re-checked by pandapower" in text_of(result)
    codes = ["partial_check", "weaker_bound", "false_bound"]
    for code in codes:
        result.warnings.add(code=code, message=code)
    assert "Re-checked in part by pandapower" in text_of(result)
    assert views.of(result, "case").notes == codes


def test_an_audit_counts_a_fault_as_secure_only_within_limits():
    result = RestoreResult(summary=summary("NOT_FOUND"))
    result.audit.add(id="fed", status="SOLVE_STATUS_OPTIMAL")
    result.audit.add(id="overloaded", status="SOLVE_STATUS_NOT_FOUND")
    result.audit.add(id="cut short", status="SOLVE_STATUS_FEASIBLE", unserved_kw=5)
    assert "after 1 of 3 faults.\n" in text_of(result)
    reasons = [row[-1] for row in views.of(result, "case").sections[0].rows]
    assert reasons == ["", "no state within limits was found", "the search found nothing better"]

    result.warnings.add(code="audit_incomplete", ids=["late", "later"])
    assert "after 1 of 5 faults. Failed: 2. Not reached: 2." in text_of(result)


def test_a_relaxation_is_called_the_smallest_only_if_that_is_proven():
    result = ScheduleResult(summary=summary("INFEASIBLE"), days=[{}], relaxation=[{}])
    assert views.of(result, "case").sections[0].title.startswith("The smallest change")
    result.warnings.add(code="unproven")
    assert views.of(result, "case").sections[0].title.startswith("A change")


def test_a_chart_without_a_bound_speaks_of_none():
    result = ScheduleResult(
        summary=summary("FEASIBLE", objective=5, history=[{"objective": 5}]), days=[{}]
    )
    assert charts.of(result, Scene())[-1].caption == ""
    result.summary.lower_bound = 4
    assert "bound" in charts.of(result, Scene())[-1].caption

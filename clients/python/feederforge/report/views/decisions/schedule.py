"""When the jobs are done, and what that costs."""

from feederforge.report.scene import Scene
from feederforge.report.views.decisions.parts import failed, proof_remark, with_flagged_steps
from feederforge.report.views.parts import (
    Decision,
    Outcome,
    amount_text,
    counted,
    has_failed,
    money_text,
)
from feederforge.report.views.planning import was_searched
from feederforge.v1.maintenance_pb2 import ScheduleResult
from feederforge.v1.solve_pb2 import SOLVE_STATUS_INFEASIBLE

_FINDINGS_QUOTED = 3


def decide(result: ScheduleResult, scene: Scene) -> Decision:
    """Say what a schedule costs, or which rules stand in its way."""
    if has_failed(result.summary):
        return _of_failure(result)
    cost = f"{'a weighted cost' if _is_weighted(scene) else 'a cost'} of "
    cost += money_text(result.costs.total)
    remarks = []
    if was_searched(result):
        stamp = "Recommended"
        sentence = f"Do {counted(len(result.jobs), 'job')}{_period(result)} as scheduled, at {cost}"
        remarks.append(proof_remark(result.summary))
    else:
        stamp = "Keeps every rule"
        sentence = f"The schedule of {counted(len(result.jobs), 'job')} can stand, at {cost}"
    if moved := sum(bool(job.moved_days) for job in result.jobs):
        remarks.insert(0, f"It moves {counted(moved, 'job')} of the earlier schedule.")

    dark_kw = [day.unserved_kw for day in result.outages if day.unserved_kw]
    decision = Decision(Outcome.GOOD, stamp, f"{sentence}.", remarks)
    if dark_kw:
        days = counted(len(dark_kw), "day")
        sentence += f"; up to {amount_text(max(dark_kw))} kW go dark on {days}."
        decision = Decision(Outcome.CAUTION, "Caution: load goes dark", sentence, remarks)
    return with_flagged_steps(decision, (step for day in result.outages for step in day.switching))


def _is_weighted(scene: Scene) -> bool:
    schedule = scene.settings.schedule
    return schedule is not None and any(weight != 1 for _, weight in schedule.weights.ListFields())


def _period(result: ScheduleResult) -> str:
    if not result.jobs:
        return ""
    first = min(result.jobs, key=lambda job: job.start_day)
    last = max(result.jobs, key=lambda job: job.finish_day)
    if first.start_date and last.finish_date:
        return f" from {first.start_date} to {last.finish_date}"
    return f" from day {first.start_day} to day {last.finish_day}"


def _of_failure(result: ScheduleResult) -> Decision:
    broken = counted(len(result.broken), "condition")
    findings = result.conflict or result.broken
    remarks = [finding.message for finding in findings[:_FINDINGS_QUOTED]]
    if len(findings) > _FINDINGS_QUOTED:
        remarks.append(f"The table lists {len(findings) - _FINDINGS_QUOTED} more.")
    if not was_searched(result):
        return failed(f"The schedule cannot stand: it breaks {broken}.", remarks, "rules broken")
    sentence = "No schedule was found that keeps every rule"
    if result.summary.status == SOLVE_STATUS_INFEASIBLE:
        sentence = "No schedule can keep every rule"
    if len(result.conflict) == 1:
        sentence += ": one condition cannot be met"
    elif result.conflict:
        sentence += f": {len(result.conflict)} conditions cannot all hold"
    elif result.broken:
        sentence += f": the nearest miss breaks {broken}"
    return failed(f"{sentence}.", remarks)

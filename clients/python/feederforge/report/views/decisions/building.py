"""Which lines to build or replace, and what they cost."""

from feederforge.report.scene import Scene
from feederforge.report.views.decisions.parts import (
    breaks_text,
    broken_rules,
    every_limit,
    failed,
    for_hours,
    is_proven,
    joined,
    no_answer_sentence,
    proof_remark,
    recommended,
)
from feederforge.report.views.parts import (
    Decision,
    amount_text,
    counted,
    has_failed,
    has_warning,
    id_text,
    money_text,
)
from feederforge.report.views.planning import is_sizing
from feederforge.v1.conductors_pb2 import PlanResult
from feederforge.v1.layout_pb2 import LayoutResult


def of_layout(result: LayoutResult, scene: Scene) -> Decision:
    """Say how much line connects the loads."""
    if has_failed(result.summary):
        return failed(no_answer_sentence(result, "layout", scene), broken_rules(result))
    remarks = [proof_remark(result.summary)]
    if not result.HasField("check"):
        remarks.append("Voltages and loadings were not checked: no conductor was given.")
    loads = counted(sum(feeder.loads for feeder in result.feeders), "load")
    if all(line.existing for line in result.lines):
        return recommended(f"Build nothing: the existing lines connect {loads}.", remarks)
    sentence = f"Build {amount_text(result.new_length_m / 1000)} km of line"
    if scene.settings.layout and scene.settings.layout.has_price:
        sentence += f" for {money_text(result.cost)}"
    feeders = counted(len(result.feeders), "feeder")
    return recommended(f"{sentence} to connect {loads} on {feeders}.", remarks)


def of_plan(result: PlanResult, scene: Scene) -> Decision:
    """Say what a plan or a sizing costs to build, and what it costs or saves a year."""
    if is_sizing(result):
        return _of_sizing(result, scene)
    if has_failed(result.summary):
        lost = [outage.line for outage in result.contingencies if not outage.within_limits]
        remarks = [f"Limits are broken after the loss of {id_text(lost, 5)}."] if lost else []
        return failed(no_answer_sentence(result, "plan", scene), remarks + broken_rules(result))
    new_lines = sum(not line.existing for line in result.lines)
    remarks = [proof_remark(result.summary)]
    if not new_lines:
        sentence = (
            f"Build nothing: the existing lines keep {every_limit(result)}, and their losses cost "
            f"{money_text(result.annual_cost)} a year."
        )
        return recommended(sentence, remarks)
    aim = "to connect every load"
    if result.contingencies:
        aim += ", also after the loss of any one line"
    sentence = (
        f"Build {counted(new_lines, 'line')} for {money_text(result.investment)} {aim}, at "
        f"{money_text(result.annual_cost)} a year with the losses."
    )
    return recommended(sentence, remarks)


def _of_sizing(result: PlanResult, scene: Scene) -> Decision:
    remarks = _network_as_it_is(result, scene)
    if has_failed(result.summary):
        sentence = no_answer_sentence(result, "choice of conductors", scene, for_hours(result))
        return failed(sentence, remarks)
    remarks.append(proof_remark(result.summary))
    annual_cost = money_text(result.annual_cost)
    replaced = sum(not line.existing for line in result.lines)
    if not replaced:
        why = "no replacement pays for itself"
        if not is_proven(result.summary):
            why = "no replacement was found that pays for itself"
        return recommended(f"Keep every line: {why}, with losses at {annual_cost} a year.", remarks)

    action = f"Replace {counted(replaced, 'line')} for {money_text(result.investment)}"
    saving = result.initial_annual_cost - result.annual_cost
    aims = []
    if has_warning(result.warnings, "initially_violating"):
        aims.append(f"keep {every_limit(result)}")
    if saving > 0:
        aims.append(f"save {money_text(saving)} a year, after paying for the work")
    worth = f" to {joined(aims)}" if aims else ""
    if saving <= 0:
        worth += f", at {annual_cost} a year with the losses"
    return recommended(f"{action}{worth}.", remarks)


def _network_as_it_is(result: PlanResult, scene: Scene) -> list[str]:
    if not has_warning(result.warnings, "initially_violating"):
        return []
    subject = (
        "As it is, the network also" if has_failed(result.summary) else "As it is, the network"
    )
    duration = for_hours(result, "initial_hours_outside_limits")
    if scene.before and scene.before.violations:
        return [f"{subject} {breaks_text(scene.before, scene, duration, in_part=True)}."]
    return [f"{subject} breaks limits{duration}."]

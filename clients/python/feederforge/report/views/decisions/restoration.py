"""What to switch after a fault, and what stays dark."""

from feederforge.report.scene import Scene
from feederforge.report.views.decisions.parts import (
    breaks_text,
    failed,
    for_hours,
    no_answer_sentence,
    proof_remark,
    recommended,
    with_caution,
    with_flagged_steps,
)
from feederforge.report.views.parts import (
    Decision,
    Outcome,
    amount_text,
    counted,
    has_failed,
    id_text,
    unrated_remark,
    violation_text,
)
from feederforge.report.views.restoration import is_secure, keeps_limits, not_reached
from feederforge.v1.reconfiguration_pb2 import RestoreResult

_LOAD_STAYS_DARK = "Caution: load stays dark"
_FAULTS_NAMED = 3
_ROUNDING_KW = 1e-6


def decide(result: RestoreResult, scene: Scene) -> Decision:
    """Say what a restoration brings back, or how many faults of an audit are covered."""
    if result.audit:
        return _of_audit(result, scene)
    if not (result.faults or result.HasField("best")):
        return failed("No fault was tried.")
    restoration = scene.settings.restoration
    repaired = restoration.repaired if restoration else ()
    where = id_text([scene.names.fault(id_) for id_ in repaired or result.faults], _FAULTS_NAMED)
    dark = f"{amount_text(result.unserved_kw)} kW"
    if has_failed(result.summary):
        noun = "way back" if repaired or not result.faults else f"switching around {where}"
        sentence = no_answer_sentence(result, noun, scene, for_hours(result.best))
        remarks = [f"It also leaves {dark} dark."] if result.unserved_kw else []
        if at_pickup := result.pickup_check.violations:
            remarks.insert(0, f"At the pick-up it has {violation_text(at_pickup[0], scene.names)}.")
        return failed(sentence, remarks + _before_the_fault(scene))

    remarks = [*_before_the_fault(scene), proof_remark(result.summary)]
    if repaired or not result.faults:
        sentence = _after_repair(result, scene)
    else:
        sentence = _action(result, where, scene.settings.planned_outage)
    unfed = [each for each in result.warnings if each.code == "unfed_buses"]
    load = "further load" if unfed else "load"
    decision = recommended(f"{sentence}; no {load} stays dark.", remarks)
    if result.unserved_kw:
        sentence += f"; {dark} stay dark."
        decision = Decision(Outcome.CAUTION, _LOAD_STAYS_DARK, sentence, remarks)
    if unfed:
        decision = with_caution(decision, "buses were dark already", unfed[0].message)
    for warning in result.warnings:
        if warning.code in ("unexplained_trip", "assumed_tripped"):
            decision = with_caution(decision, "check what has tripped", warning.message)
    if result.curtailment:
        units = id_text([unit.name or unit.id for unit in result.curtailment], _FAULTS_NAMED)
        remark = f"The limits hold only if generation or storage is curtailed: {units}."
        decision = with_caution(decision, "curtailment", remark)
    return with_flagged_steps(decision, result.switching)


def _switches(result: RestoreResult) -> str:
    steps = len(result.switching)
    switches = len({step.id for step in result.switching})
    text = counted(switches, "switch", "switches")
    return text if steps == switches else f"{text} in {steps} steps"


def _after_repair(result: RestoreResult, scene: Scene) -> str:
    aim = "return to normal"
    if result.faults:
        standing = id_text([scene.names.fault(id_) for id_ in result.faults], _FAULTS_NAMED)
        aim += f" as far as the fault at {standing} allows"
    elif result.HasField("normal_state"):
        aim += " as far as the rules and the limits allow"
    if not result.switching:
        return f"There is nothing to switch to {aim}"
    return f"Operate {_switches(result)} to {aim}"


def _action(result: RestoreResult, where: str, is_planned: bool) -> str:
    if not result.switching:
        return f"There is nothing to switch for the {'work' if is_planned else 'fault'} at {where}"
    aim = f"take {where} out of service" if is_planned else f"isolate the fault at {where}"
    back_kw = result.restored_kw
    if result.tripped:  # that also counts what the tripped devices bring back
        back_kw = result.interrupted_kw - result.unserved_kw
    if back_kw > _ROUNDING_KW:
        load = f"{amount_text(back_kw)} kW"
        aim += f" and {f'feed {load} another way' if is_planned else f'bring back {load}'}"
        aim += f" within limits{unrated_remark(result.warnings)}"
    return f"Operate {_switches(result)} to {aim}"


def _before_the_fault(scene: Scene) -> list[str]:
    before = scene.before
    if before and not before.HasField("loss_kw"):
        return ["Even before the outage, no power flow solution was found."]
    if not before or not before.violations:
        return []
    return [f"Even before the outage, the network {breaks_text(before, scene, for_hours(before))}."]


def _of_audit(result: RestoreResult, scene: Scene) -> Decision:
    missing = len(not_reached(result))
    is_complete = not missing
    faults = counted(len(result.audit), "fault") + ("" if is_complete else " tried")
    broken = [each.id for each in result.audit if not keeps_limits(each)]
    insecure = [each for each in result.audit if not is_secure(each)]
    worst = f"{amount_text(result.unserved_kw)} kW after that of "
    worst += id_text([scene.names.fault(id_) for id_ in result.faults], _FAULTS_NAMED)
    remarks = _before_the_fault(scene)
    if missing:
        remarks.insert(
            0, f"Not reached, and so neither passed nor failed: {counted(missing, 'fault')}."
        )

    if broken:
        named = id_text([scene.names.branch(id_) for id_ in broken], _FAULTS_NAMED)
        sentence = f"No state within limits was found after {len(broken)} of {faults}: {named}."
        if curable := sum(each.needs_curtailment for each in result.audit):
            remarks.insert(0, f"Curtailment would cure {curable} of them.")
        if result.unserved_kw:
            remarks.insert(0, f"Faults also leave load dark, at worst {worst}.")
        return failed(sentence, remarks, why="not secure")
    if insecure:
        sentence = f"Load stays dark after {len(insecure)} of {faults}, at worst {worst}."
        return Decision(Outcome.CAUTION, _LOAD_STAYS_DARK, sentence, remarks)
    sentence = (
        f"Switching can feed all load within limits{unrated_remark(result.warnings)} after any one "
        f"of {faults}."
    )
    if not is_complete:
        return Decision(Outcome.CAUTION, "Caution: not every fault was tried", sentence, remarks)
    return Decision(Outcome.GOOD, "Secure", sentence, remarks)

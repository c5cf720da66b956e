"""Which switching to do, and what it saves."""

from feederforge.report.scene import Scene
from feederforge.report.views.decisions.parts import (
    breaks_text,
    every_limit,
    failed,
    for_hours,
    is_proven,
    joined,
    no_answer_sentence,
    proof_remark,
    recommended,
    with_flagged_steps,
)
from feederforge.report.views.parts import (
    Decision,
    amount_text,
    counted,
    has_failed,
    has_warning,
    hours_text,
    money_text,
    unrated_remark,
)
from feederforge.report.views.profiles import period_hours
from feederforge.report.views.savings import is_reliability_assumption
from feederforge.transport.figure_text import loading_text
from feederforge.transport.stops import first_stop
from feederforge.v1 import reconfiguration_pb2 as pb

# Each objective's field, name and unit.
_RELIABILITY = {
    pb.OBJECTIVE_SAIDI: ("saidi", "SAIDI", " h"),
    pb.OBJECTIVE_SAIFI: ("saifi", "SAIFI", ""),
    pb.OBJECTIVE_ENS: ("ens_kwh", "the energy not supplied", " kWh"),
}
_NEGLIGIBLE_KW = 1e-6
_MOST_OF_THE_SAVING = 0.8
_NOTABLE_RISE = 1.01


def decide(result: pb.ReconfigureResult, scene: Scene) -> Decision:
    """Say what to switch and why, or what even the nearest miss breaks."""
    if not result.HasField("best"):
        sentence = "No radial state with a power flow solution was found."
        return failed(sentence, _present_state(result, scene))
    if has_failed(result.summary):
        sentence = no_answer_sentence(result, "switching", scene, for_hours(result.best))
        return failed(sentence, _present_state(result, scene))

    remarks = [
        *_present_state(result, scene),
        *_early_stop(result),
        *_side_effect(result),
        *_left_dead(result),
        _proof(result),
    ]
    if set(result.best.open) == set(result.initial.open):
        return recommended(f"Leave the switches as they are: {_why_no_change(result)}.", remarks)
    gains, drawbacks = _effects(result, scene)
    sentence = _action(result, scene)
    if gains:
        sentence += f" to {joined(gains)}"
    if drawbacks:
        sentence += f", though that will {joined(drawbacks)}"
    decision = recommended(f"{sentence}.", remarks)
    cautious = with_flagged_steps(decision, result.switching)
    if result.initial.within_limits or cautious == decision:
        return cautious
    # Steps on the way out of a broken limit break it too, which is no reason for a caution.
    remarks.append("Some steps on the way are flagged: see the switching order's remarks.")
    return recommended(f"{sentence}.", remarks)


def _why_no_change(result: pb.ReconfigureResult) -> str:
    if len(result.front) > 1:
        return "they are the best compromise found"
    if is_proven(result.summary):
        return "no allowed switching does better"
    return "the search found nothing better"


def _action(result: pb.ReconfigureResult, scene: Scene) -> str:
    """Count the open points that move, if nothing else happens, and else the switches."""
    before = set(result.initial.open)
    after = set(result.best.open)
    operations = f"Operate {counted(len(before ^ after), 'switch', 'switches')}"
    opened = 0
    closed = 0
    for link in scene.links:
        was_open = before.intersection(link.switches)
        is_open = after.intersection(link.switches)
        if was_open == is_open:
            continue
        if was_open and is_open and was_open & is_open:  # one end more, or one less
            return operations
        opened += bool(is_open)
        closed += bool(was_open)
    return f"Move {counted(opened, 'open point')}" if opened and opened == closed else operations


def _effects(result: pb.ReconfigureResult, scene: Scene) -> tuple[list[str], list[str]]:
    """Return what gets better and what gets worse, as phrases that start with a verb."""
    before, after = result.initial, result.best
    gains = []
    drawbacks = []
    if not before.within_limits:
        gains.append(f"keep {every_limit(result)}")
    if has_warning(result.warnings, "stored_loop_opened"):
        gains.append("make the network radial")
    for objective, (field, name, unit) in _RELIABILITY.items():
        if objective not in result.objectives or not before.HasField("saidi"):
            continue
        old, new = getattr(before, field), getattr(after, field)
        if _index_text(old) == _index_text(new):
            continue
        change = (
            f"{name} from {_index_text(old)} to {_index_text(new)}{unit}{_on_what_data(result)}"
        )
        if new < old:
            gains.append(f"cut {change}")
        else:
            drawbacks.append(f"raise {change}")
    if before.HasField("loss_kw"):
        saved_kw = before.loss_kw - after.loss_kw
        if saved_kw > _NEGLIGIBLE_KW:
            gains.append(f"save {_worth(result, scene)}")
        elif saved_kw < -_NEGLIGIBLE_KW:
            drawbacks.append(f"lose a further {_worth(result, scene)}")
    return gains, drawbacks


def _on_what_data(result: pb.ReconfigureResult) -> str:
    return " on assumed data" if any(map(is_reliability_assumption, result.warnings)) else ""


def _side_effect(result: pb.ReconfigureResult) -> list[str]:
    """Say that SAIDI rises, if it does and was no objective."""
    old, new = result.initial.saidi, result.best.saidi
    if pb.OBJECTIVE_SAIDI in result.objectives or not old or new < old * _NOTABLE_RISE:
        return []
    change = f"from {_index_text(old)} to {_index_text(new)} hours a year{_on_what_data(result)}"
    return [f"It raises SAIDI {change}."]


def _left_dead(result: pb.ReconfigureResult) -> list[str]:
    return [
        f"It leaves {counted(len(warning.ids), 'branch', 'branches')} without voltage."
        for warning in result.warnings
        if warning.code == "left_dead"
    ]


def _index_text(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _worth(result: pb.ReconfigureResult, scene: Scene) -> str:
    """Write the change in loss without its sign, and what its year rests on if that is assumed."""
    if not result.HasField("annual_saving_mwh"):
        return f"{amount_text(abs(result.initial.loss_kw - result.best.loss_kw))} kW of loss"
    text = f"{amount_text(abs(result.annual_saving_mwh))} MWh"
    if result.HasField("annual_saving"):
        text += f" and {money_text(abs(result.annual_saving))}"
    text += " a year"
    if not has_warning(result.warnings, "assumed_year"):
        return text
    if not result.best.HasField("energy_loss_kwh") and not scene.inputs.profiles:
        return f"{text}, if the stored moment lasted all year"
    if hours := period_hours(scene.inputs.profiles):
        return f"{text}, scaled to a year from {hours_text(hours)}"
    return f"{text}, if the snapshots given stood for the whole year"


def _present_state(result: pb.ReconfigureResult, scene: Scene) -> list[str]:
    """Say what is wrong with the present state, or that it keeps what the answer breaks."""
    now = result.initial
    if not now.HasField("loss_kw"):
        return ["No power flow solution was found for the present state."]
    if now.within_limits:
        return ["The present state keeps the limits."] if has_failed(result.summary) else []
    subject = "The present state also" if result.check.violations else "The present state"
    if scene.before and scene.before.violations:
        return [f"{subject} {breaks_text(scene.before, scene, for_hours(now))}."]
    figures = f"voltages from {now.min_voltage_pu:.4f} to {now.max_voltage_pu:.4f} pu"
    if now.max_loading_percent:
        figures += f" and loadings up to {loading_text(now.max_loading_percent)} %"
    return [f"{subject} breaks limits{for_hours(now)}, with {figures}."]


def _early_stop(result: pb.ReconfigureResult) -> list[str]:
    """Name the first transfer after which the limits hold, and most of the saving is made."""
    stop = first_stop(result, _MOST_OF_THE_SAVING)
    if stop is None:
        return []
    percent = min(stop.cumulative_saving_mwh / result.annual_saving_mwh * 100, 100)
    return [
        f"Stopping after transfer {stop.number} of {len(result.transfers)} keeps the "
        f"limits{unrated_remark(result.warnings)}, and brings {percent:.0f} % of the saving."
    ]


def _proof(result: pb.ReconfigureResult) -> str:
    if len(result.objectives) < 2:
        return proof_remark(result.summary)
    others = "no other state" if is_proven(result.summary) else "no other state that was found"
    if len(result.front) < 2:
        return f"{others.capitalize()} is better in any objective."
    return f"It is a compromise: one of {len(result.front)} that {others} beats in every objective."

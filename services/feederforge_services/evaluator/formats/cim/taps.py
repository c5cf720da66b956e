"""What tap changers do to their winding, at their present positions."""

import cmath
import math
from typing import NamedTuple, NoReturn

from feederforge.v1.network_pb2 import TapChanger
from feederforge_services.base.errors import InputError
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats import tap_changers
from feederforge_services.evaluator.formats.cim import classes, notes
from feederforge_services.evaluator.formats.cim.conversion import Conversion
from feederforge_services.evaluator.formats.cim.resources import Resource

RATIO_RANGE = (0.01, 100)


class Tap(NamedTuple):
    """Factors on a winding's figures."""

    voltage: complex = 1
    r: float = 1
    x: float = 1
    g: float = 1
    b: float = 1

    def followed_by(self, other: "Tap") -> "Tap":
        """Return what two tap changers on one winding do together."""
        return Tap(
            voltage=self.voltage * other.voltage,
            r=self.r * other.r,
            x=self.x * other.x,
            g=self.g * other.g,
            b=self.b * other.b,
        )


class TapChangers:
    """Reads the tap changers of one winding after another."""

    def __init__(self, conversion: Conversion) -> None:
        self._conversion = conversion
        self._model = conversion.model
        self._steps_are_ratios = self._do_steps_hold_ratios()

    def of(self, winding: Resource) -> list[Resource]:
        """Return a winding's tap changers: one for the ratio and one for the phase, at most."""
        link = "TransformerWinding" if winding.kind == "TransformerWinding" else "TransformerEnd"
        changers = self._model.referring(winding, link, *classes.TAP_CHANGERS)
        if len(changers) > 2:
            winding.refuse(f"has {len(changers)} tap changers, and can have two at most.")
        return changers

    def tap(self, winding: Resource) -> Tap:
        """Return what a winding's tap changers do together."""
        together = Tap()
        for changer in self.of(winding):
            tap = self._tap(changer, winding)
            if not RATIO_RANGE[0] < abs(tap.voltage) < RATIO_RANGE[1]:
                changer.refuse("is at a step that leaves its winding no sensible voltage.")
            together = together.followed_by(tap)
        return together

    def with_even_steps(self, changer: Resource) -> TapChanger | None:
        """Return a ratio tap changer's range and step, unless it lacks them or follows a table."""
        if changer.kind != "RatioTapChanger" or self._steps_are_ratios:
            return None
        ends = [changer.if_known("lowStep"), changer.if_known("highStep")]
        steps_at_ends = [step for step in ends if step is not None]
        if len(steps_at_ends) < 2 or self._points(changer, "RatioTapChangerTable"):
            return None
        try:
            step_percent = changer.number("stepVoltageIncrement")
        except InputError:  # at its neutral step, a power flow needs none
            return None
        kept = TapChanger(
            step_percent=step_percent,
            neutral_position=changer.number("neutralStep", 0),
            min_position=min(steps_at_ends),
            max_position=max(steps_at_ends),
            position=self._position(changer),
        )
        return kept if tap_changers.is_usable(kept) else None

    def _tap(self, changer: Resource, winding: Resource) -> Tap:
        if self._steps_are_ratios and changer.kind == "RatioTapChanger":
            self._model.note(notes.STEPS_AS_RATIOS, changer)
            return Tap(changer.number("step"))
        position = self._position(changer)
        ends = [changer.if_known("lowStep"), changer.if_known("highStep")]
        steps_at_ends = [step for step in ends if step is not None]
        if len(steps_at_ends) == 2 and not min(steps_at_ends) <= position <= max(steps_at_ends):
            self._model.note(notes.STEP_OUT_OF_RANGE, changer)
        if changer.kind == "PhaseTapChangerTabular":
            tap = self._tabulated(changer, "PhaseTapChangerTable", position)
            return tap or _refuse_step(changer, position)
        if changer.kind == "RatioTapChanger":
            if tap := self._tabulated(changer, "RatioTapChangerTable", position):
                return tap
            if self._points(changer, "RatioTapChangerTable"):
                if not changer.optional("stepVoltageIncrement"):
                    _refuse_step(changer, position)
                self._model.note(notes.STEP_NOT_IN_TABLE, changer)
            self._note_other_neutral_voltage(changer, winding)
        steps = position - changer.number("neutralStep", 0)
        if not steps:
            return Tap()
        if changer.if_positive("xMax") not in (None, winding.optional("x")):
            self._model.note(notes.FIXED_REACTANCE, changer)
        return Tap(_stepped_voltage(changer, steps))

    def _position(self, changer: Resource) -> float:
        """Return the position from SSH, or else from SV, or else the normal one."""
        state = self._conversion.state
        normal = changer.optional("normalStep", "neutralStep") or 0
        return state.position(
            changer, changer.optional("step"), state.tap_position(changer), normal
        )

    def _tabulated(self, changer: Resource, kind: str, position: float) -> Tap | None:
        """Return the point of a changer's table at this position, if it has one."""
        for point in paced(self._points(changer, kind)):
            if point.number("step") == position:
                angle = math.radians(point.number("angle", 0))
                deviations = (1 + point.number(name, 0) / 100 for name in "rxgb")
                return Tap(cmath.rect(point.number("ratio", 1), angle), *deviations)
        return None

    def _points(self, changer: Resource, kind: str) -> list[Resource]:
        table = self._model.follow(changer, kind)
        return self._model.referring(table, kind, f"{kind}Point") if table else []

    def _do_steps_hold_ratios(self) -> bool:
        """Return whether every `step` is the ratio at normalStep, as some converters write it."""
        if self._model.has_ssh:
            return False
        has_fraction = False
        for changer in self._model.all("RatioTapChanger"):
            step = changer.number("step", 0)
            increment = changer.number("stepVoltageIncrement", 0) / 100
            normal_steps = changer.number("normalStep", 0) - changer.number("neutralStep", 0)
            if abs(1 + normal_steps * increment - step) > 1.5 * abs(increment):
                return False
            has_fraction |= step != round(step)
        return has_fraction

    def _note_other_neutral_voltage(self, changer: Resource, winding: Resource) -> None:
        neutral = changer.if_positive("neutralU")
        rated = winding.positive("ratedU")
        line_or_phase = (rated, rated / math.sqrt(3))
        if neutral and not any(math.isclose(neutral, u, rel_tol=1e-3) for u in line_or_phase):
            self._model.note(notes.NEUTRAL_VOLTAGE, changer)


def _refuse_step(changer: Resource, position: float) -> NoReturn:
    changer.refuse(f"is at step {position:g}, which its table does not have.")


def _stepped_voltage(changer: Resource, steps: float) -> complex:
    """Return the factor on the winding's voltage, so many steps from neutral."""
    if changer.kind == "RatioTapChanger":
        ratio = 1 + steps * changer.number("stepVoltageIncrement") / 100
        return max(ratio, 0)
    if changer.kind == "PhaseTapChangerLinear":
        return cmath.rect(1, math.radians(steps * changer.number("stepPhaseShiftIncrement")))
    added = steps * changer.number("voltageStepIncrement") / 100
    if changer.kind == "PhaseTapChangerSymmetrical":
        return cmath.rect(1, 2 * math.atan(added / 2))
    return 1 + cmath.rect(added, math.radians(changer.number("windingConnectionAngle")))

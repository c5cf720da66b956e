"""The model is balanced: refuses branches without all three phases, and balances the others."""

import re

import numpy as np

from feederforge_services.base.arrays import Complexes
from feederforge_services.base.errors import InputError, listed
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.cim import classes
from feederforge_services.evaluator.formats.cim.model import Model
from feederforge_services.evaluator.formats.cim.resources import Resource

MAX_CONDUCTORS = 12
BRANCHES = {"PowerTransformer", *classes.SERIES_EQUIPMENT} - {"GroundDisconnector"}

_ONE_OR_TWO_PHASES = re.compile(r"N?([ABC]{1,2}|(s[12]{1,2}){1,2})N?")


def is_partial(phases: str) -> bool:
    """Return whether a phase code, such as "ABN" or "s1", has one or two phases."""
    return bool(_ONE_OR_TWO_PHASES.fullmatch(phases))


def refuse_unbalanced_branches(model: Model) -> None:
    """Refuse a model with a line, a switch or a transformer that has one or two phases."""
    partial = []
    for line in model.all("ACLineSegment"):
        wires = model.referring(line, "ACLineSegment", "ACLineSegmentPhase")
        matrix = model.peek(line.text("PerLengthImpedance"))
        if _lacks_a_phase(wires, "phase") or (matrix and matrix.number("conductorCount", 3) < 3):
            partial.append(line)
    for switch in model.all(*classes.SWITCHES):
        if _lacks_a_phase(model.referring(switch, "Switch", "SwitchPhase"), "phaseSide1"):
            partial.append(switch)
    for terminal in model.all("Terminal"):
        if is_partial(terminal.word("phases")):
            equipment = model.peek(terminal.text("ConductingEquipment"))
            if equipment and equipment.kind in BRANCHES:
                partial.append(equipment)
    for winding in model.all("TransformerTankEnd"):
        if is_partial(winding.word("orderedPhases") or winding.word("phases")):
            partial.append(model.peek(winding.text("TransformerTank")) or winding)
    if partial:
        names = [branch.name or branch.id for branch in paced(dict.fromkeys(partial))]
        raise InputError(
            f"{partial[0].document.name}: the model is balanced, and these have only one or two "
            f"phases: {listed(names)}. Export the three-phase network alone, with each lateral as "
            "a load and each bank of single-phase units as one three-phase transformer."
        )


def _lacks_a_phase(parts: list[Resource], attribute: str) -> bool:
    if not parts:
        return False
    phases = {part.word(attribute) for part in paced(parts)} - {"N", ""}
    return bool(phases) and not phases >= {"A", "B", "C"}


def positive_sequence(model: Model, matrix: Resource) -> tuple[complex, complex]:
    """Return the series impedance and the shunt admittance of a PerLengthPhaseImpedance.

    The first three conductors are the phases. Any others are neutrals at earth potential, which
    Kron's reduction takes out.
    """
    series, shunt = _matrices(model, matrix)
    for last in range(len(series) - 1, 2, -1):
        if abs(series[last, last]) < 1e-12:
            matrix.refuse(f"has no self impedance for conductor {last + 1}.")
        mutual = series[:last, last]
        series = series[:last, :last] - np.outer(mutual, mutual) / series[last, last]
    return _self_less_mutual(series), _self_less_mutual(shunt[:3, :3])


def _matrices(model: Model, matrix: Resource) -> tuple[Complexes, Complexes]:
    count = matrix.number("conductorCount", 3)
    if count not in range(3, MAX_CONDUCTORS + 1):
        matrix.refuse_value("conductorCount", f"a whole number from 3 to {MAX_CONDUCTORS}")
    size = int(count)
    series = np.full((size, size), np.nan, complex)
    shunt = np.zeros((size, size), complex)
    for entry in paced(model.referring(matrix, "PhaseImpedance", "PhaseImpedanceData")):
        row = _position(entry, "row", size)
        column = _position(entry, "column", size)
        series[row, column] = series[column, row] = complex(entry.number("r"), entry.number("x"))
        admittance = complex(entry.number("g", 0), entry.number("b", 0))
        shunt[row, column] = shunt[column, row] = admittance
    if np.isnan(series.diagonal()).any():
        matrix.refuse("lacks the PhaseImpedanceData of a conductor's self impedance.")
    return np.nan_to_num(series), shunt


def _position(entry: Resource, attribute: str, size: int) -> int:
    number = entry.number(attribute)
    if number not in range(1, size + 1):
        entry.refuse_value(attribute, f"a whole number from 1 to {size}")
    return int(number) - 1


def _self_less_mutual(matrix: Complexes) -> complex:
    mean_self = matrix.trace() / 3
    mean_mutual = (matrix.sum() - matrix.trace()) / 6
    return complex(mean_self - mean_mutual)

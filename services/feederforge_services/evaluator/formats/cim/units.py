"""Tells which units a model is in. CGMES has kV, MW and km; CIM itself has V, W and m."""

import math
from collections.abc import Collection
from statistics import median
from typing import NamedTuple

from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.cim import classes, notes
from feederforge_services.evaluator.formats.cim.model import Model

HIGHEST_KV = 1200  # no network has more
LOWEST_VOLTS = 100  # nor less
HIGHEST_MW = 10_000  # of one load or transformer
HIGHEST_USUAL_MW = 2_000  # of the median one
LOWEST_USUAL_WATTS = 100
LOWEST_OHM_PER_KM = 0.02  # a smaller figure is per metre


class Units(NamedTuple):
    """What one of the model's units is in ours."""

    kv: float
    kw: float
    km: float


CGMES = Units(kv=1, kw=1e3, km=1)
SI = Units(kv=1e-3, kw=1e-3, km=1e-3)


def units_of(model: Model, voltages: Collection[float]) -> Units:
    """Return the model's units, given the nominal voltage of each node that is in use."""
    only_as_volts = sum(voltage > HIGHEST_KV for voltage in paced(voltages))
    only_as_kv = sum(voltage < LOWEST_VOLTS for voltage in paced(voltages))
    if only_as_kv and not only_as_volts:
        return CGMES
    if only_as_volts:
        units = SI if only_as_volts > only_as_kv else CGMES
    elif model.is_cgmes:  # which fixes the units, unless all else speaks against them
        if not (_by_powers(model) is _by_lines(model) is SI):
            return CGMES
        units = SI
    else:  # 400 may be either
        units = _by_powers(model) or _by_lines(model) or CGMES
    model.notes.add(notes.SI_UNITS if units is SI else notes.CGMES_UNITS)
    return units


def _by_powers(model: Model) -> Units | None:
    """Return the units that the sizes of the loads and transformers point to, if any."""
    elements = model.all(*classes.CONSUMERS, *classes.WINDINGS)
    stated = (element.if_known("p", "pfixed", "ratedS") for element in elements)
    powers = [abs(power) for power in stated if power]
    if not powers:
        return None
    if max(powers) > HIGHEST_MW or median(powers) > HIGHEST_USUAL_MW:
        return SI
    return CGMES if median(powers) < LOWEST_USUAL_WATTS else None


def _by_lines(model: Model) -> Units | None:
    """Return the units that the lines' ohms per length point to, if any."""
    per_length = []
    for line in model.all("ACLineSegment"):
        ohm = math.hypot(line.number("r", 0), line.number("x", 0))
        length = line.if_positive("length")
        if ohm and length:
            per_length.append(ohm / length)
    if not per_length:
        return None
    return SI if median(per_length) < LOWEST_OHM_PER_KM else CGMES

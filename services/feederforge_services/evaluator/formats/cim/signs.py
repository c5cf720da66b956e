"""Tells whether generators state their output by CIM's rule, or with the other sign.

CIM counts power into the equipment as positive, and CGMES is taken to keep to that. Exports from
OpenDSS have no header, and count the output as positive.
"""

from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.cim import powers, slack
from feederforge_services.evaluator.formats.cim.conversion import Conversion
from feederforge_services.evaluator.formats.cim.model import Model
from feederforge_services.evaluator.formats.cim.resources import Resource
from feederforge_services.evaluator.formats.cim.slack import Infeed

FEEDS = 1
DRAWS = -1
UNKNOWN = 0
STANDBY_SHARE = 0.05  # of its rating, which an idle unit may really draw
CONTRARY_SHARE = 0.05  # of the evidence for the other sign, which may speak against it


def is_in_doubt(conversion: Conversion, infeed: Infeed, power: powers.Power) -> bool:
    """Return whether this is a power that exporters write with either sign."""
    is_set_point = power.origin is None and not infeed.role.is_source
    generates = infeed.kind in (slack.MACHINE, slack.INVERTER)
    return generates and is_set_point and not conversion.model.is_cgmes


def is_output_positive(conversion: Conversion, infeeds: list[Infeed]) -> bool:
    """Return whether most of the power shows the other sign, and next to none shows CIM's."""
    total_kw = 0.0
    other_sign_kw = 0.0
    contrary_kw = 0.0
    for infeed in paced(infeeds):
        power = powers.drawn(conversion, infeed.equipment, infeed.end)
        if not is_in_doubt(conversion, infeed, power):
            continue
        kw = power.kva.real
        total_kw += abs(kw)
        stated = direction(conversion.model, infeed.equipment)
        rated_kva = (infeed.equipment.if_positive("ratedS") or 0) * conversion.units.kw
        if kw * (stated or FEEDS) < 0:
            contrary_kw += abs(kw)
        elif stated and abs(kw) > STANDBY_SHARE * rated_kva:
            other_sign_kw += abs(kw)
    return other_sign_kw > total_kw / 2 and contrary_kw < CONTRARY_SHARE * other_sign_kw


def direction(model: Model, equipment: Resource) -> int:
    """Return whether a machine or an inverter is said to feed in or to draw, apart from its sign."""
    if equipment.kind == slack.MACHINE:
        mode = equipment.word("operatingMode") or equipment.word("type")
        return {"": FEEDS, "generator": FEEDS, "motor": DRAWS}.get(mode, UNKNOWN)
    units = slack.units_of(model, equipment)
    for unit in paced(units):
        if unit.kind == "BatteryUnit":
            state = unit.word("batteryState")
            return {"discharging": FEEDS, "charging": DRAWS}.get(state, UNKNOWN)
    return FEEDS if units else UNKNOWN

"""Tells which units a model is in. CGMES has kV, MW and km; CIM itself has V, W and m."""

from typing import NamedTuple

from feederforge_services.evaluator.formats.cim import notes
from feederforge_services.evaluator.formats.cim.model import Model

HIGHEST_KV = 1200  # no network has more
LOWEST_VOLTS = 100  # nor less
HIGHEST_MW = 10_000  # of one load or transformer
RATED_KINDS = ("EnergyConsumer", "ConformLoad", "NonConformLoad", "PowerTransformerEnd")


class Units(NamedTuple):
    """What one of the model's units is in ours."""

    kv: float
    kw: float
    km: float


CGMES = Units(kv=1, kw=1e3, km=1)
SI = Units(kv=1e-3, kw=1e-3, km=1e-3)


def units_of(model: Model) -> Units:
    """Return the units in which the model's figures are possible."""
    if _is_in_volts(model):
        model.notes.add(notes.SI_UNITS)
        return SI
    return CGMES


def _is_in_volts(model: Model) -> bool:
    stated = (base.if_positive("nominalVoltage") for base in model.all("BaseVoltage"))
    voltages = [voltage for voltage in stated if voltage]
    if not voltages or min(voltages) < LOWEST_VOLTS:
        return False
    if max(voltages) > HIGHEST_KV:
        return True
    if model.is_cgmes:
        return False
    # 400 may be either, so the powers decide.
    powers = (element.if_known("p", "ratedS") or 0 for element in model.all(*RATED_KINDS))
    return bool(model.count("IEC61970CIMVersion")) or max(powers, default=0) > HIGHEST_MW

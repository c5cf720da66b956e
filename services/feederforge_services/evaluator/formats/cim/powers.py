"""Finds the power of a load or a generator: in SSH, or else in SV, or else in EQ."""

from typing import Any, NamedTuple

from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.cim import notes, phases
from feederforge_services.evaluator.formats.cim.conversion import Conversion
from feederforge_services.evaluator.formats.cim.notes import Note
from feederforge_services.evaluator.formats.cim.resources import Resource
from feederforge_services.evaluator.formats.cim.topology import End


class Power(NamedTuple):
    """What a piece of equipment draws, and what the user must know of that figure."""

    kva: complex
    origin: Note | None  # None if it is stated as a set point
    lacks_q: bool = False


def drawn(conversion: Conversion, equipment: Resource, end: End | None) -> Power:
    """Return the power that flows from the network into a piece of equipment."""
    parts = phases_of(conversion, equipment)
    kw = conversion.units.kw
    for owners in ([equipment], parts):
        if power := _summed(owners, ("p", "activePower"), ("q", "reactivePower"), kw):
            return power
    solved_kva = conversion.state.drawn_kva(end.terminal) if end else None
    if solved_kva is not None:
        return Power(solved_kva, notes.POWER_FROM_SV)
    for owners in ([equipment], parts):
        if power := _summed(owners, ("pfixed",), ("qfixed",), kw):
            return power._replace(origin=notes.POWER_FROM_EQ)
    unit = conversion.model.follow(equipment, "GeneratingUnit")
    if unit and unit.text("initialP"):
        machines = conversion.model.referring(unit, "GeneratingUnit", equipment.kind)
        share_kw = unit.number("initialP") * kw / len(machines)
        return Power(-share_kw, notes.POWER_FROM_EQ, lacks_q=True)
    return Power(0, notes.POWER_MISSING)


def single_end(conversion: Conversion, equipment: Resource) -> End | None:
    """Return the one end of a load or a generator. If it is broken, name the power that is lost."""
    if ends := conversion.topology.ends(equipment, 1):
        return ends[0]
    if lost_kw := abs(drawn(conversion, equipment, None).kva.real):
        name = f"{equipment.kind} {equipment.name or equipment.id}, {lost_kw:g} kW"
        conversion.model.notes.add(notes.BROKEN, equipment.mrid, name)
    return None


def note_origin(
    conversion: Conversion, element: Any, power: Power, *, needs_q: bool = True
) -> None:
    """Tell the user where an element's power comes from, unless it is a whole set point."""
    if element.out_of_service:
        return
    if power.origin:
        conversion.note(power.origin, element)
    if power.lacks_q and needs_q:
        conversion.note(notes.POWER_MISSING, element)


def note_phases(conversion: Conversion, element: Any, equipment: Resource, end: End) -> None:
    """Tell the user if an element is given by phase."""
    if phases_of(conversion, equipment) or phases.is_partial(end.terminal.word("phases")):
        conversion.note(notes.PER_PHASE_POWER, element)


def phases_of(conversion: Conversion, equipment: Resource) -> list[Resource]:
    """Return the objects that describe the single phases of a consumer or an inverter."""
    is_inverter = equipment.kind == "PowerElectronicsConnection"
    owner = equipment.kind if is_inverter else "EnergyConsumer"
    return conversion.model.referring(equipment, owner, f"{owner}Phase")


def _summed(
    owners: list[Resource], p_names: tuple[str, ...], q_names: tuple[str, ...], kw: float
) -> Power | None:
    """Return the sum of these objects' powers, or None if there are none or one has no p."""
    total = 0j
    lacks_q = False
    for owner in paced(owners):
        p = owner.optional(*p_names)
        q = owner.optional(*q_names)
        if p is None:
            return None
        total += complex(p, q or 0)
        lacks_q |= q is None
    return Power(total * kw, None, lacks_q) if owners else None

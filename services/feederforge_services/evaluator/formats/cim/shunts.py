"""Reads capacitor banks, reactors and static var compensators, as fixed admittances."""

from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.cim import classes, notes
from feederforge_services.evaluator.formats.cim.conversion import Conversion
from feederforge_services.evaluator.formats.cim.resources import Resource
from feederforge_services.evaluator.formats.cim.topology import End


def read(conversion: Conversion) -> None:
    """Add the shunts, with their sections as they stand."""
    for equipment in conversion.model.all(*classes.SHUNTS):
        ends = conversion.topology.ends(equipment, 1)
        if not ends:
            conversion.next_id("shunt")
            continue
        (end,) = ends
        shunt = conversion.add(
            conversion.network.shunts,
            "shunt",
            equipment,
            bus=end.bus.id,
            out_of_service=not conversion.is_on(equipment, ends),
        )
        if equipment.kind == "StaticVarCompensator":
            shunt.q_kvar = _compensator_kvar(conversion, equipment, end)
            conversion.note(notes.CONTROLS_FROZEN, shunt)
            continue
        kva = _siemens(conversion, equipment).conjugate() * end.bus.nominal_kv**2 * 1e3
        shunt.p_kw = kva.real
        shunt.q_kvar = kva.imag
        conversion.note_frozen_control(equipment, "RegulatingControl", shunt)
        if _phases(conversion, equipment):
            conversion.note(notes.PER_PHASE_POWER, shunt)


def _compensator_kvar(conversion: Conversion, equipment: Resource, end: End) -> float:
    """Return what a static var compensator draws at 1 pu. Its q is for the voltage it holds."""
    q = equipment.optional("q")
    if q is None:
        solved_kva = conversion.state.drawn_kva(end.terminal)
        if solved_kva is None:
            conversion.model.note(notes.POWER_MISSING, equipment)
            return 0
        return solved_kva.imag / (conversion.state.voltage_pu(end.bus) or 1) ** 2
    set_point = equipment.if_positive("voltageSetPoint")
    if set_point is None or equipment.word("sVCControlMode") == "reactivePower":
        return q * conversion.units.kw
    return q * conversion.units.kw / conversion.state.per_unit(set_point, end.bus) ** 2


def _siemens(conversion: Conversion, equipment: Resource) -> complex:
    """Return the admittance of each phase to earth."""
    if equipment.kind == "EquivalentShunt":
        return complex(equipment.number("g", 0), equipment.number("b"))
    sections = _sections(conversion, equipment)
    if equipment.kind == "NonlinearShuntCompensator":
        points = conversion.model.referring(equipment, equipment.kind, f"{equipment.kind}Point")
        switched_on = [
            point for point in paced(points) if point.number("sectionNumber") <= sections
        ]
        if len(switched_on) < int(sections):
            equipment.refuse(f"has {sections:g} sections on, but no point for each of them.")
        return sum(complex(point.number("g", 0), point.number("b")) for point in paced(switched_on))
    if phases := _phases(conversion, equipment):
        total = sum(
            _per_section(part) * part.number("sections", sections) for part in paced(phases)
        )
        return total if equipment.word("phaseConnection") == "D" else total / 3
    return _per_section(equipment) * sections


def _per_section(owner: Resource) -> complex:
    return complex(owner.number("gPerSection", 0), owner.number("bPerSection"))


def _phases(conversion: Conversion, equipment: Resource) -> list[Resource]:
    return conversion.model.referring(equipment, "ShuntCompensator", "LinearShuntCompensatorPhase")


def _sections(conversion: Conversion, equipment: Resource) -> float:
    """Return how many sections are on: by SSH, or else by SV, or else normally."""
    state = conversion.state
    stated = equipment.optional("sections")
    normal = equipment.number("normalSections", 1)
    return state.position(equipment, stated, state.sections(equipment), normal)

"""Reads lines, series compensators and equivalent branches."""

from typing import NamedTuple

from feederforge_services.base.errors import quoted
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.cim import classes, notes, phases
from feederforge_services.evaluator.formats.cim.conversion import Conversion
from feederforge_services.evaluator.formats.cim.resources import Resource

ASSUMED_LENGTH_KM = 1.0
IMPEDANCE_BASE_KVA = 1000.0


class _PiSection(NamedTuple):
    ohm: complex
    siemens: complex
    is_from_matrix: bool = False


def read_lines(conversion: Conversion) -> dict[str, str]:
    """Add the lines. Return the bus at the open end of each that stays charged from its other."""
    per_length: dict[Resource, _PiSection] = {}
    open_ends = {}
    for segment in conversion.model.all_by_id("ACLineSegment"):
        ends = conversion.topology.ends(segment, 2)
        if not ends:
            continue
        section = _pi_section(conversion, segment, per_length)
        length = segment.optional("length")
        if length is not None and length < 0:
            segment.refuse_value("length", "zero or more")
        line = conversion.add(
            conversion.network.lines,
            "line",
            segment,
            from_bus=ends[0].bus.id,
            to_bus=ends[1].bus.id,
            r_ohm=section.ohm.real,
            x_ohm=section.ohm.imag,
            g_us=section.siemens.real * 1e6,
            b_us=section.siemens.imag * 1e6,
            length_km=ASSUMED_LENGTH_KM if length is None else length * conversion.units.km,
            max_a=conversion.limits.max_a(segment, ends),
            out_of_service=not conversion.is_on(segment, ends),
        )
        if length is None:
            conversion.note(notes.LENGTH_ASSUMED, line)
        if section.is_from_matrix:
            conversion.note(notes.BALANCED_MATRIX, line)

        disconnected = [end.bus.id for end in ends if not end.is_connected]
        if len(disconnected) == 1 and section.siemens and conversion.state.in_service(segment):
            if conversion.state.is_solved:  # whose voltages include its charging
                line.out_of_service = False
                open_ends[line.id] = disconnected[0]
            else:
                conversion.note(notes.OPEN_ENDED, line)
    return open_ends


def impedance_base_ohm(kv: float) -> float:
    """Return the ohms that are 1 pu in an Impedance at this nominal voltage."""
    return kv**2 * 1e3 / IMPEDANCE_BASE_KVA


def read_impedances(conversion: Conversion) -> None:
    """Add the equivalent branches and the series compensators."""
    for kind in classes.IMPEDANCES:
        for branch in conversion.model.all_by_id(kind):
            ends = conversion.topology.ends(branch, 2)
            if not ends:
                continue
            r_ohm = branch.number("r", 0)
            x_ohm = branch.number("x")
            base_ohm = impedance_base_ohm(ends[0].bus.nominal_kv)
            impedance = conversion.add(
                conversion.network.impedances,
                "impedance",
                branch,
                from_bus=ends[0].bus.id,
                to_bus=ends[1].bus.id,
                base_kva=IMPEDANCE_BASE_KVA,
                r_pu=r_ohm / base_ohm,
                x_pu=x_ohm / base_ohm,
                out_of_service=not conversion.is_on(branch, ends),
            )
            reverse_ohm = complex(branch.number("r21", r_ohm), branch.number("x21", x_ohm))
            if reverse_ohm != complex(r_ohm, x_ohm):
                impedance.reverse_r_pu = reverse_ohm.real / base_ohm
                impedance.reverse_x_pu = reverse_ohm.imag / base_ohm


def _pi_section(
    conversion: Conversion, segment: Resource, per_length: dict[Resource, _PiSection]
) -> _PiSection:
    """Return a line's own figures, or else those of its type times its length."""
    has_type = bool(segment.text("PerLengthImpedance"))
    if segment.optional("r") or segment.optional("x") or (segment.text("x") and not has_type):
        return _sequence_figures(segment)
    if not has_type:
        segment.refuse(
            "has no r and x, and no PerLengthImpedance. Impedances are not worked out from wires "
            "and their spacing: export the line with its impedance."
        )
    line_type = conversion.model.require(segment, "PerLengthImpedance")
    if line_type not in per_length:
        if line_type.kind == "PerLengthPhaseImpedance":
            ohm, siemens = phases.positive_sequence(conversion.model, line_type)
            per_length[line_type] = _PiSection(ohm, siemens, is_from_matrix=True)
        else:
            per_length[line_type] = _sequence_figures(line_type)
    section = per_length[line_type]
    if section.is_from_matrix:
        _refuse_neutral_among_phases(conversion, segment, line_type)
    length = segment.number("length")
    return section._replace(ohm=section.ohm * length, siemens=section.siemens * length)


def _sequence_figures(owner: Resource) -> _PiSection:
    return _PiSection(
        ohm=complex(owner.number("r"), owner.number("x")),
        siemens=complex(owner.number("gch", 0), owner.number("bch", 0)),
    )


def _refuse_neutral_among_phases(
    conversion: Conversion, segment: Resource, matrix: Resource
) -> None:
    for wire in paced(conversion.model.referring(segment, "ACLineSegment", "ACLineSegmentPhase")):
        row = wire.optional("sequenceNumber")
        if row is not None and (wire.word("phase") == "N") != (row > 3):
            segment.refuse(
                f"must have its three phases in the first three rows of {quoted(matrix.name)}, "
                "and only neutrals after them."
            )

"""Reads transformers with two or three windings.

Impedances are kept per unit of 1 kVA and the rated voltage of the winding that states them. On that
base those of different windings simply add.
"""

import cmath
import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from feederforge.v1.network_pb2 import Transformer
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.cim import classes, notes, tap_controls
from feederforge_services.evaluator.formats.cim.conversion import Conversion
from feederforge_services.evaluator.formats.cim.limits import lowest_rating
from feederforge_services.evaluator.formats.cim.resources import Resource
from feederforge_services.evaluator.formats.cim.taps import Tap, TapChangers
from feederforge_services.evaluator.formats.cim.topology import End
from feederforge_services.evaluator.formats.elements import (
    DEGREES_PER_CLOCK_HOUR,
    add_three_winding,
)

UNRATED_BASE_KVA_PER_KV = 1000.0  # any base would do; this one gives percentages of a usual size
SAME_RATING = 1e-3  # a limit this near the rated current is that current, rounded
CIM14_END_NUMBERS = {"primary": 1, "secondary": 2, "tertiary": 3}


@dataclass
class _Winding:
    resource: Resource
    end: End
    kv: float
    rated_kva: float | None
    tap: Tap
    impedance: complex = 0  # its leg of the star

    @property
    def base_ohm(self) -> float:
        return self.kv**2 * 1e3

    @property
    def base_kva(self) -> float:
        return self.rated_kva or self.kv * UNRATED_BASE_KVA_PER_KV

    @property
    def clock(self) -> float:
        return self.resource.number("phaseAngleClock", 0)


def read(conversion: Conversion) -> None:
    """Add the transformers with two windings, and then those with three."""
    changers = TapChangers(conversion)
    units = [
        (equipment, _windings(conversion, changers, equipment))
        for equipment in conversion.model.all_by_id("PowerTransformer")
    ]
    for count, add in ((2, _add_two_windings), (3, _add_three_windings)):
        for equipment, windings in paced(units):
            if len(windings) == count:
                _set_impedances(conversion, equipment, windings)
                legs = add(conversion, equipment, windings)
                _set_magnetising(conversion, legs[0], windings)
                tapped = [
                    tap_controls.Winding(winding.resource, winding.end, leg)
                    for winding, leg in zip(windings, legs, strict=True)
                ]
                tap_controls.read(conversion, changers, tapped)


def _windings(conversion: Conversion, changers: TapChangers, equipment: Resource) -> list[_Winding]:
    """Return a transformer's windings by their end numbers, or none if it is broken."""
    model = conversion.model
    resources = model.referring(equipment, "PowerTransformer", *classes.WINDINGS)
    if len(resources) > 3:
        equipment.refuse(f"has {len(resources)} windings. Three can be modelled at most.")
    windings = []
    for resource in sorted(resources, key=_end_number):
        terminals = conversion.topology.terminals(resource)  # only CIM14's windings have their own
        terminal = terminals[0] if terminals else model.follow(resource, "Terminal")
        if end := conversion.topology.end(terminal):
            rated = conversion.limits.nameplate(resource, "ratedS", equipment)
            winding = _Winding(
                resource,
                end,
                kv=resource.positive("ratedU") * conversion.units.kv,
                rated_kva=rated * conversion.units.kw if rated else None,
                tap=changers.tap(resource),
            )
            windings.append(winding)
    if len(windings) < max(2, len(resources)):
        conversion.topology.note_broken(equipment)
        return []
    if len(conversion.topology.terminals(equipment)) > len(windings):
        model.note(notes.SPARE_TERMINAL, equipment)
    return windings


def _end_number(winding: Resource) -> float:
    return winding.number("endNumber", CIM14_END_NUMBERS.get(winding.word("windingType"), 0))


def _set_impedances(conversion: Conversion, equipment: Resource, windings: list[_Winding]) -> None:
    """Give each winding its leg of the star: from the mesh impedances, or else as it states it."""
    mesh = _mesh_impedances(conversion, windings)
    if mesh and len(mesh) < math.comb(len(windings), 2):
        equipment.refuse("lacks the TransformerMeshImpedance of a pair of its windings.")
    stated = [_star_impedance(conversion, winding) for winding in windings]
    if not mesh and not all(owner.text("x") for owner in stated):
        if not any(owner.optional("x") for owner in stated):
            equipment.refuse(
                "has no impedance: an end has no x, no other has one above 0, and there is no "
                "TransformerMeshImpedance."
            )
        if len(windings) == 3:  # with two, exporters put all of it on one
            conversion.model.note(notes.LEG_WITHOUT_REACTANCE, equipment)

    for position, (winding, owner) in enumerate(zip(windings, stated, strict=True)):
        if not mesh:
            ohm = complex(owner.number("r", 0), owner.number("x", 0))
            winding.impedance = ohm / winding.base_ohm
            continue
        for pair, impedance in mesh.items():
            winding.impedance += impedance / 2 if position in pair else -impedance / 2

    for winding in windings:
        # With two windings, exporters put the whole impedance on one, whichever has the tap.
        acts_on_all = len(windings) == 2 and (bool(mesh) or not winding.impedance)
        for tapped in windings if acts_on_all else [winding]:
            impedance = tapped.impedance
            tapped.impedance = complex(
                impedance.real * winding.tap.r, impedance.imag * winding.tap.x
            )


def _star_impedance(conversion: Conversion, winding: _Winding) -> Resource:
    """Return the object that holds a winding's r and x."""
    model = conversion.model
    stars = model.referring(winding.resource, "TransformerEnd", "TransformerStarImpedance")
    star = model.follow(winding.resource, "StarImpedance")
    return star or (stars[0] if stars else winding.resource)


def _mesh_impedances(
    conversion: Conversion, windings: list[_Winding]
) -> dict[tuple[int, int], complex]:
    """Return the impedance between each pair of windings that has one, by their positions."""
    impedances = {}
    for pair in combinations(range(len(windings)), 2):
        for first, second in (pair, pair[::-1]):
            meshes = conversion.model.referring(
                windings[first].resource, "FromTransformerEnd", "TransformerMeshImpedance"
            )
            for mesh in paced(meshes):
                if windings[second].resource.id in mesh.texts("ToTransformerEnd"):
                    ohm = complex(mesh.number("r", 0), mesh.number("x"))
                    impedances[pair] = ohm / windings[first].base_ohm
    return impedances


def _set_magnetising(conversion: Conversion, unit: Transformer, windings: list[_Winding]) -> None:
    """Set the no-load figures. Exporters write b with either sign, and it is always inductive."""
    model = conversion.model
    loss_kw = 0.0
    reactive_kvar = 0.0
    for winding in windings:
        cores = model.referring(winding.resource, "TransformerEnd", "TransformerCoreAdmittance")
        core = cores[0] if cores else model.follow(winding.resource, "CoreAdmittance")
        owner = core or winding.resource
        loss_kw += owner.number("g", 0) * winding.tap.g * winding.base_ohm
        reactive_kvar += abs(owner.number("b", 0)) * winding.tap.b * winding.base_ohm
        if owner.number("b", 0) > 0:
            conversion.note(notes.POSITIVE_SUSCEPTANCE, unit)
    if loss_kw < 0:
        conversion.note(notes.NEGATIVE_IRON_LOSS, unit)
    unit.iron_loss_kw = max(loss_kw, 0)
    unit.no_load_current_percent = (
        math.hypot(unit.iron_loss_kw, reactive_kvar) / unit.rated_kva * 100
    )


def _add_two_windings(
    conversion: Conversion, equipment: Resource, windings: list[_Winding]
) -> list[Transformer]:
    """Add a transformer, and return it for each winding. Its first end is its "hv" side."""
    high, low = windings
    rated_kva = high.rated_kva or low.base_kva
    percent = (high.impedance + low.impedance) * rated_kva * 100
    clock = low.clock - high.clock
    if not low.clock and high.kv >= low.kv:  # some exporters put the vector group's on the first
        clock = high.clock
    unit: Transformer = conversion.add(
        conversion.network.transformers,
        "trafo",
        equipment,
        hv_bus=high.end.bus.id,
        lv_bus=low.end.bus.id,
        rated_kva=rated_kva,
        hv_kv=high.kv,
        lv_kv=low.kv,
        r_percent=percent.real,
        x_percent=percent.imag,
        shift_degree=clock * DEGREES_PER_CLOCK_HOUR,
        out_of_service=not conversion.is_on(equipment, [high.end, low.end]),
    )
    nameplates_kva = [high.rated_kva or low.rated_kva, low.rated_kva or high.rated_kva]
    ratings_kva = _ratings_kva(conversion, equipment, windings, nameplates_kva)
    _set_rating(conversion, unit, lowest_rating(ratings_kva), lowest_rating(nameplates_kva))
    _set_tap(unit, high.tap, on_hv_side=True)
    _set_tap(unit, low.tap, on_hv_side=False)
    return [unit, unit]


def _add_three_windings(
    conversion: Conversion, equipment: Resource, windings: list[_Winding]
) -> list[Transformer]:
    """Add a transformer for each winding around a star point, and return them."""
    pairs = zip(windings, [*windings[1:], windings[0]], strict=True)
    legs = add_three_winding(
        conversion.network,
        conversion.next_id("trafo3w"),
        buses=[winding.end.bus.id for winding in windings],
        star_kv=windings[0].end.bus.nominal_kv,
        rated_kva=np.array([winding.base_kva for winding in windings]),
        rated_kv=np.array([winding.kv for winding in windings]),
        pairs_percent=[
            (one.impedance + other.impedance) * min(one.base_kva, other.base_kva) * 100
            for one, other in pairs
        ],
        name=equipment.name,
        mrid=equipment.mrid,
    )
    nameplates_kva = [winding.rated_kva for winding in windings]
    ratings_kva = _ratings_kva(conversion, equipment, windings, nameplates_kva)
    for leg, winding, rating_kva in zip(legs, windings, ratings_kva, strict=True):
        is_first = winding is windings[0]
        _set_rating(conversion, leg, rating_kva, winding.rated_kva)
        leg.out_of_service = not conversion.is_on(equipment, [winding.end])
        if not is_first:
            leg.shift_degree = (winding.clock - windings[0].clock) * DEGREES_PER_CLOCK_HOUR
        _set_tap(leg, winding.tap, on_hv_side=is_first)
    star_point = conversion.network.buses[-1]
    star_point.out_of_service = all(leg.out_of_service for leg in legs)
    return legs


def _set_tap(unit: Transformer, tap: Tap, *, on_hv_side: bool) -> None:
    if tap.voltage == 1:
        return
    ratio, angle = cmath.polar(tap.voltage)
    if on_hv_side:
        unit.hv_tap_pu = ratio
        unit.shift_degree += math.degrees(angle)
    else:
        unit.lv_tap_pu = ratio
        unit.shift_degree -= math.degrees(angle)


def _ratings_kva(
    conversion: Conversion,
    equipment: Resource,
    windings: list[_Winding],
    nameplates_kva: list[float | None],
) -> list[float | None]:
    """Return what each winding may carry.

    Limits raise the nameplate only if every winding has one. One at a single terminal may well be
    that of the bay.
    """
    limits_kva = [_limit_kva(conversion, equipment, winding) for winding in windings]
    if all(limits_kva):
        return limits_kva
    return [lowest_rating(pair) for pair in zip(limits_kva, nameplates_kva, strict=True)]


def _limit_kva(conversion: Conversion, equipment: Resource, winding: _Winding) -> float | None:
    is_first = _end_number(winding.resource) <= 1
    amperes = conversion.limits.max_a_at(
        equipment, winding.end, winding.kv, takes_common_current=is_first
    )
    return math.sqrt(3) * winding.kv * amperes if amperes else None


def _set_rating(
    conversion: Conversion, unit: Transformer, kva: float | None, nameplate_kva: float | None
) -> None:
    unit.max_kva = kva or 0
    if kva and nameplate_kva:
        if math.isclose(kva, nameplate_kva, rel_tol=SAME_RATING):
            unit.max_kva = nameplate_kva
        elif kva > nameplate_kva:
            conversion.note(notes.LIMIT_ABOVE_NAMEPLATE, unit)

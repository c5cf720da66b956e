"""Keeps the range of a ratio tap changer with even steps, and its voltage control."""

from collections.abc import Sequence
from typing import NamedTuple

from feederforge.v1.network_pb2 import TapChanger, TapControl, Transformer
from feederforge_services.base.errors import InputError
from feederforge_services.evaluator.formats import tap_changers
from feederforge_services.evaluator.formats.cim import notes
from feederforge_services.evaluator.formats.cim.conversion import Conversion
from feederforge_services.evaluator.formats.cim.resources import Resource
from feederforge_services.evaluator.formats.cim.taps import TapChangers
from feederforge_services.evaluator.formats.cim.topology import End
from feederforge_services.network.taps import assumed_band_pu


class Winding(NamedTuple):
    """A winding, and the transformer of the network that holds its taps."""

    resource: Resource
    end: End
    unit: Transformer


class _Candidate(NamedTuple):
    resource: Resource
    changer: TapChanger
    unit: Transformer


def read(conversion: Conversion, changers: TapChangers, windings: Sequence[Winding]) -> None:
    """Give each unit one tap changer, if it can have one. Name the controls that are not run."""
    candidates = []
    for winding in windings:
        is_first = winding is windings[0]
        may_hold = windings if is_first or len(windings) == 2 else [winding]
        for resource in changers.of(winding.resource):
            changer = changers.with_even_steps(resource)
            if changer is None:
                continue
            changer.on_lv_side = not is_first
            if control := _voltage_control(conversion, resource, changer, may_hold):
                changer.control.CopyFrom(control)
            candidates.append(_Candidate(resource, changer, winding.unit))

    running = []
    for candidate in sorted(candidates, key=lambda each: not each.changer.HasField("control")):
        if not candidate.unit.HasField("tap_changer"):
            candidate.unit.tap_changer.CopyFrom(candidate.changer)
            if candidate.changer.HasField("control") and tap_changers.are_on(conversion.controls):
                running.append(candidate.resource)

    for winding in windings:
        for resource in changers.of(winding.resource):
            if resource not in running:
                conversion.note_frozen_control(resource, "TapChangerControl", windings[0].unit)
            if not winding.unit.HasField("tap_changer") and not winding.unit.out_of_service:
                conversion.fixed_taps[winding.unit.id] = None


def _voltage_control(
    conversion: Conversion, resource: Resource, changer: TapChanger, may_hold: Sequence[Winding]
) -> TapControl | None:
    """Return a changer's control, if it is on and holds the voltage at one of these windings."""
    control = conversion.model.follow(resource, "TapChangerControl")
    if control is None:
        return None
    try:
        is_on = control.flag("enabled", True) and resource.flag("controlEnabled", True)
        is_plain = control.word("mode") == "voltage" and resource.flag("ltcFlag", True)
        compensates = control.flag("lineDropCompensation", False)
        target = control.if_positive("targetValue")
        deadband = control.if_positive("targetDeadband")
        terminal = conversion.model.peek(control.text("Terminal"))
    except InputError:  # a power flow needs none of these, so the control is only named
        return None
    if not is_on or not is_plain or compensates or not target or terminal is None:
        return None
    held = conversion.topology.end(terminal) if terminal.kind == "Terminal" else None
    if held is None or held.bus.id not in [winding.end.bus.id for winding in may_hold]:
        return None

    set_point_pu = conversion.state.per_unit(target, held.bus)
    if deadband:
        band_pu = deadband * set_point_pu / target
    else:
        band_pu = assumed_band_pu(changer)
        if tap_changers.are_on(conversion.controls):
            conversion.model.note(notes.NO_DEADBAND, resource)
    return TapControl(bus=held.bus.id, set_point_pu=set_point_pu, band_pu=band_pu)

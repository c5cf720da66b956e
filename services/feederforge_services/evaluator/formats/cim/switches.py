"""Reads switchgear. Each switch couples two buses."""

from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.cim import classes, notes
from feederforge_services.evaluator.formats.cim.conversion import Conversion
from feederforge_services.evaluator.formats.cim.limits import lowest_rating
from feederforge_services.evaluator.formats.cim.resources import Resource

NOT_FOR_SWITCHING = ("Fuse", "Jumper")


def read(conversion: Conversion, open_ends: dict[str, str]) -> None:
    """Add the switches. `open_ends` has the bus at which each of some lines is disconnected."""
    has_switchgear = False
    for kinds in (classes.MAIN_SWITCHES, classes.FURTHER_SWITCHES):
        for equipment in conversion.model.all_by_id(*kinds):
            if _add_switch(conversion, equipment) and equipment.kind not in NOT_FOR_SWITCHING:
                has_switchgear = True
    if has_switchgear:
        for line, bus in paced(open_ends.items()):
            conversion.network.switches.add(
                id=f"{line}@{bus}", branch=line, bus=bus, open=True, locked=True
            )
    else:
        _switch_every_line(conversion, open_ends)


def _add_switch(conversion: Conversion, equipment: Resource) -> bool:
    """Add a switch, and return whether it is whole. A broken one still spends its number."""
    ends = conversion.topology.ends(equipment, 2)
    if not ends:
        conversion.next_id("switch")
        return False
    is_on = conversion.is_on(equipment, ends)
    limits = conversion.limits
    ratings = [
        limits.nameplate(equipment, "ratedCurrent", equipment),
        limits.max_a(equipment, ends),
    ]
    switch = conversion.add(
        conversion.network.switches,
        "switch",
        equipment,
        bus=ends[0].bus.id,
        other_bus=ends[1].bus.id,
        open=is_open(conversion, equipment) or not is_on,
        locked=equipment.flag("locked", False) or not is_on,
        device=classes.SWITCHES[equipment.kind],
        max_a=lowest_rating(ratings),
    )
    if not equipment.text("open") and conversion.state.is_open(equipment) is None:
        conversion.note(notes.NORMAL_STATE, switch)
    if not is_on and conversion.state.in_service(equipment):
        conversion.note(notes.SWITCH_DISCONNECTED, switch)
    return True


def is_open(conversion: Conversion, switch: Resource) -> bool:
    """Return a switch's position: from SSH, or else from SV, or else the normal one."""
    stated = _is_stated_open(conversion, switch)
    solved = conversion.state.is_open(switch)
    if stated is not None:
        if solved not in (None, stated):
            conversion.model.note(notes.OTHER_POSITION_IN_SV, switch)
        return stated
    if solved is not None:
        return solved
    return switch.flag("normalOpen", default=switch.kind == "GroundDisconnector")


def _is_stated_open(conversion: Conversion, switch: Resource) -> bool | None:
    """Return whether the switch or its phases are said to be open, or None if neither says."""
    poles = conversion.model.referring(switch, "Switch", "SwitchPhase")
    are_open = {not pole.flag("closed", True) for pole in paced(poles) if pole.text("closed")}
    if len(are_open) > 1:
        switch.refuse("is open in some phases only. The model is balanced: open or close all.")
    if switch.text("open"):
        are_open.add(switch.flag("open", False))
    if len(are_open) > 1:
        conversion.model.note(notes.PHASES_DISAGREE, switch)
    return any(are_open) if are_open else None


def _switch_every_line(conversion: Conversion, open_ends: dict[str, str]) -> None:
    """Give each line a switch with the line's id. A disconnected line is taken for an open tie."""
    unavailable = {
        segment.mrid
        for segment in conversion.model.all("ACLineSegment")
        if not conversion.state.in_service(segment)
    }
    for line in paced(conversion.network.lines):
        switch = conversion.network.switches.add(
            id=line.id,
            name=line.name,
            mrid=line.mrid,
            branch=line.id,
            bus=open_ends.get(line.id, ""),
            open=line.out_of_service or line.id in open_ends,
            locked=line.mrid in unavailable,
        )
        line.out_of_service = switch.locked
        conversion.model.notes.add(notes.LINES_AS_SWITCHES)
        if switch.open and not switch.locked:
            conversion.note(notes.LINES_AS_TIES, line)

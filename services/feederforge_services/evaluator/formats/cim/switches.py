"""Reads switchgear. Each switch couples two buses."""

from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.cim import classes, notes
from feederforge_services.evaluator.formats.cim.conversion import Conversion
from feederforge_services.evaluator.formats.cim.resources import Resource
from feederforge_services.evaluator.formats.cim.topology import islands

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


def read_earthing_switches(conversion: Conversion) -> None:
    """Take each bus that a closed ground disconnector earths out of service, unless it is fed."""
    closed = [
        switch
        for switch in conversion.model.all("GroundDisconnector")
        if not _is_open(conversion, switch)
        and conversion.is_on(switch, conversion.topology.placed_ends(switch))
    ]
    if not closed:
        return
    network = conversion.network
    island = islands(network)
    fed = {island[source.bus] for source in paced(network.sources) if not source.out_of_service}
    for switch in paced(closed):
        buses = [end.bus for end in conversion.topology.placed_ends(switch)]
        if any(island[bus.id] in fed for bus in buses):
            conversion.model.notes.add(notes.EARTHED_WHILE_FED, switch.mrid, switch.name)
            continue
        conversion.model.notes.add(notes.EARTHED, switch.mrid, switch.name)
        for bus in buses:
            bus.out_of_service = True


def _add_switch(conversion: Conversion, equipment: Resource) -> bool:
    """Add a switch, and return whether it is whole. A broken one still spends its number."""
    ends = conversion.topology.ends(equipment, 2)
    if not ends:
        conversion.next_id("switch")
        return False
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
        open=_is_open(conversion, equipment) or not conversion.is_on(equipment, ends),
        locked=equipment.flag("locked", False) or not conversion.state.in_service(equipment),
        device=classes.SWITCHES[equipment.kind],
        max_a=min(filter(None, ratings), default=None),
    )
    if not equipment.text("open") and conversion.state.is_open(equipment) is None:
        conversion.note(notes.NORMAL_STATE, switch)
    return True


def _is_open(conversion: Conversion, switch: Resource) -> bool:
    """Return a switch's position: from SSH, or else from SV, or else the normal one."""
    poles = conversion.model.referring(switch, "Switch", "SwitchPhase")
    closed = {pole.flag("closed", True) for pole in paced(poles) if pole.text("closed")}
    if len(closed) > 1:
        switch.refuse("is open in some phases only. The model is balanced: open or close all.")
    if switch.text("open"):
        return switch.flag("open", False)
    if closed:
        return not closed.pop()
    solved = conversion.state.is_open(switch)
    if solved is not None:
        return solved
    return switch.flag("normalOpen", default=switch.kind == "GroundDisconnector")


def _switch_every_line(conversion: Conversion, open_ends: dict[str, str]) -> None:
    """Give each line a switch with the line's id. A line that is off is taken for an open tie."""
    for line in paced(conversion.network.lines):
        conversion.network.switches.add(
            id=line.id,
            name=line.name,
            mrid=line.mrid,
            branch=line.id,
            bus=open_ends.get(line.id, ""),
            open=line.out_of_service or line.id in open_ends,
        )
        line.out_of_service = False
        conversion.model.notes.add(notes.LINES_AS_SWITCHES)

"""Decides which infeeds are sources, which hold a voltage, and which have a fixed power."""

import math
from collections import defaultdict
from dataclasses import dataclass
from operator import itemgetter

from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.cim import classes, powers
from feederforge_services.evaluator.formats.cim.conversion import Conversion
from feederforge_services.evaluator.formats.cim.model import Model
from feederforge_services.evaluator.formats.cim.resources import Resource
from feederforge_services.evaluator.formats.cim.topology import End, islands

GRID = "ExternalNetworkInjection"
LAST_PRIORITY = 999_999  # of an infeed that SSH gives none


@dataclass
class Infeed:
    """A grid connection, a machine or an inverter."""

    equipment: Resource
    end: End
    is_on: bool
    table: str = "sgen"  # what its id starts with
    control: Resource | None = None  # its RegulatingControl, if that is for the voltage
    holds_voltage: bool = False
    priority: float = 0  # as the slack: 1 is first, and 0 is none
    may_be_slack: bool = False
    is_source: bool = False
    is_assumed_source: bool = False


def infeeds_of(conversion: Conversion) -> list[Infeed]:
    """Return the infeeds in the order of their ids, each with its role."""
    infeeds = []
    for equipment in conversion.model.all(*classes.INFEEDS):
        if end := powers.single_end(conversion, equipment):
            infeed = Infeed(equipment, end, conversion.is_on(equipment, [end]))
            _set_role(conversion.model, infeed)
            infeeds.append(infeed)
    _mark_stated_sources(infeeds)
    _mark_assumed_sources(conversion, infeeds)
    return infeeds


def _set_role(model: Model, infeed: Infeed) -> None:
    equipment = infeed.equipment
    if equipment.kind == "EnergySource":
        if equipment.if_positive("voltageMagnitude"):
            infeed.table = "ext_grid"
            infeed.is_source = True
        return
    if equipment.kind == "EquivalentInjection":
        infeed.holds_voltage = equipment.flag("regulationStatus", default=False)
        infeed.table = "xward" if infeed.holds_voltage else "ward"
        return

    lacks_ssh = not model.has_ssh  # and so all that says whether a control is switched on
    control = model.follow(equipment, "RegulatingControl")
    is_enabled = bool(control and control.flag("enabled", default=lacks_ssh))
    if control and (control.word("mode") == "voltage" or (lacks_ssh and not control.word("mode"))):
        infeed.control = control
    regulates = is_enabled and infeed.control is not None
    is_machine = equipment.kind == "SynchronousMachine"
    takes_part = equipment.flag("controlEnabled", default=lacks_ssh or is_machine)
    infeed.holds_voltage = regulates and takes_part
    infeed.priority = equipment.number("referencePriority", 0 if lacks_ssh else LAST_PRIORITY)

    if is_machine:
        infeed.table = "gen" if regulates else "sgen"
        infeed.may_be_slack = regulates
    elif equipment.kind == GRID:
        infeed.table = "gen" if is_enabled and takes_part else "sgen"
        infeed.may_be_slack = infeed.holds_voltage or lacks_ssh
    elif _is_battery(model, equipment):
        infeed.table = "storage"
        infeed.holds_voltage = False


def _is_battery(model: Model, inverter: Resource) -> bool:
    units = model.referring(inverter, inverter.kind, *classes.INVERTER_UNITS)
    return {unit.kind for unit in paced(units)} == {"BatteryUnit"}


def _mark_stated_sources(infeeds: list[Infeed]) -> None:
    """Make sources of the infeeds that share the first referencePriority."""
    candidates = [
        infeed for infeed in paced(infeeds) if infeed.may_be_slack and infeed.priority > 0
    ]
    first = min((infeed.priority for infeed in paced(candidates)), default=0)
    for infeed in paced(candidates):
        if infeed.priority == first:
            infeed.is_source = True
            if infeed.equipment.kind == GRID:
                infeed.table = "ext_grid"


def _mark_assumed_sources(conversion: Conversion, infeeds: list[Infeed]) -> None:
    """Give a source to each island that has none, if it has an infeed that can be one."""
    island = islands(conversion.network)
    running = [infeed for infeed in paced(infeeds) if infeed.is_on]
    fed = {island[infeed.end.bus.id] for infeed in paced(running) if infeed.is_source}
    loads = conversion.network.loads
    loaded = {island[load.bus] for load in paced(loads) if not load.out_of_service}
    reference_buses = _angle_reference_buses(conversion)

    candidates = defaultdict(list)
    for infeed in paced(running):
        label = island[infeed.end.bus.id]
        is_reference = infeed.end.bus.id in reference_buses
        if fed:  # then an island without a source may well be meant to be dead
            can_feed = label in loaded and _is_marked_to_feed(infeed, is_reference)
        else:
            can_feed = _could_feed(infeed, is_reference)
        if can_feed and label not in fed:
            candidates[label].append((_rank(infeed, is_reference), infeed))

    for ranked in paced(candidates.values()):
        _, best = min(ranked, key=itemgetter(0))
        best.is_source = True
        best.is_assumed_source = True
        if not fed and best.equipment.kind != "SynchronousMachine":
            best.table = "ext_grid"


def _has_priority(infeed: Infeed) -> bool:
    return 0 < infeed.priority < LAST_PRIORITY


def _is_marked_to_feed(infeed: Infeed, is_reference: bool) -> bool:
    if infeed.equipment.kind == GRID:
        return infeed.may_be_slack or _has_priority(infeed) or is_reference
    return infeed.holds_voltage and (_has_priority(infeed) or is_reference)


def _could_feed(infeed: Infeed, is_reference: bool) -> bool:
    if infeed.equipment.kind == "PowerElectronicsConnection":
        return infeed.holds_voltage and is_reference
    is_grid = infeed.equipment.kind == GRID
    has_no_set_point = not (infeed.equipment.text("p") or infeed.equipment.text("activePower"))
    is_bare_source = infeed.equipment.kind == "EnergySource" and has_no_set_point
    return (
        is_grid or is_bare_source or infeed.holds_voltage or _has_priority(infeed) or is_reference
    )


def _rank(infeed: Infeed, is_reference: bool) -> tuple[float, bool, bool, float]:
    """Order by priority, then SV's angle reference, then grids before machines, then by size."""
    return (
        infeed.priority if _has_priority(infeed) else math.inf,
        not is_reference,
        infeed.equipment.kind == "SynchronousMachine",
        -(infeed.equipment.if_positive("ratedS") or 0),
    )


def _angle_reference_buses(conversion: Conversion) -> set[str]:
    references = {
        island.text("AngleRefTopologicalNode")
        for island in conversion.model.all("TopologicalIsland")
    }
    topology = conversion.topology
    return {
        bus.id
        for node, bus in paced(topology.buses.items())
        if topology.nodes.topological.get(node, node).id in references
    }

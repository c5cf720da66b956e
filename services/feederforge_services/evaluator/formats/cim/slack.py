"""Decides which infeeds are sources, which hold a voltage, and which have a fixed power."""

import math
from collections import defaultdict
from dataclasses import dataclass
from enum import Enum, auto
from operator import itemgetter
from typing import NamedTuple

from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.cim import classes, powers
from feederforge_services.evaluator.formats.cim.conversion import Conversion
from feederforge_services.evaluator.formats.cim.model import Model
from feederforge_services.evaluator.formats.cim.resources import Resource
from feederforge_services.evaluator.formats.cim.topology import End, islands

GRID = "ExternalNetworkInjection"
MACHINE = "SynchronousMachine"
INVERTER = "PowerElectronicsConnection"
LAST_PRIORITY = 999_999  # of an infeed that SSH gives none


class Role(Enum):
    """What an infeed does in the power flow."""

    EXCHANGE = auto()  # a fixed power, which is a battery or an equivalent
    GENERATOR = auto()  # a fixed power, which they do
    REGULATING = auto()  # a fixed active power, at a voltage that it holds
    STATED_SOURCE = auto()  # the model marks it as the slack
    ISLAND_SOURCE = auto()  # it feeds an island that no stated source reaches
    LIKELIEST_SOURCE = auto()  # the model marks no slack at all

    @property
    def is_source(self) -> bool:
        return self in (Role.STATED_SOURCE, Role.ISLAND_SOURCE, Role.LIKELIEST_SOURCE)


class Control(NamedTuple):
    """What the files say of an infeed's RegulatingControl."""

    of_voltage: Resource | None  # the control, if it is for the voltage
    is_enabled: bool  # the control itself, whatever it is for
    takes_part: bool  # the infeed's own controlEnabled


@dataclass
class Infeed:
    """A grid connection, a machine or an inverter."""

    equipment: Resource
    end: End
    is_on: bool
    control: Control
    priority: float  # as the slack: 1 is first, and 0 is none
    role: Role

    @property
    def kind(self) -> str:
        return self.equipment.kind

    @property
    def has_priority(self) -> bool:
        return 0 < self.priority < LAST_PRIORITY


def infeeds_of(conversion: Conversion) -> list[Infeed]:
    """Return the infeeds in the order of their ids, each with its role."""
    infeeds = []
    for equipment in conversion.model.all(*classes.INFEEDS):
        if end := powers.single_end(conversion, equipment):
            infeeds.append(_infeed(conversion, equipment, end))
    _mark_stated_sources(conversion.model, infeeds)
    _mark_assumed_sources(conversion, infeeds)
    return infeeds


def id_prefix(model: Model, infeed: Infeed) -> str:
    """Return what an infeed's id starts with: the table that pandapower's converter puts it in."""
    control = infeed.control
    if infeed.kind == MACHINE:
        return "gen" if control.is_enabled and control.of_voltage else "sgen"
    if infeed.role in (Role.STATED_SOURCE, Role.LIKELIEST_SOURCE):
        return "ext_grid"
    if infeed.kind == GRID:
        return "gen" if control.is_enabled and control.takes_part else "sgen"
    if infeed.kind == "EquivalentInjection":
        return "ward" if infeed.role is Role.EXCHANGE else "xward"
    return "storage" if is_battery(model, infeed.equipment) else "sgen"


def units_of(model: Model, equipment: Resource) -> list[Resource]:
    """Return the panels, turbines and batteries behind an inverter."""
    return model.referring(equipment, INVERTER, *classes.INVERTER_UNITS)


def _infeed(conversion: Conversion, equipment: Resource, end: End) -> Infeed:
    model = conversion.model
    units = units_of(model, equipment)
    has_unit_on = not units or any(map(conversion.state.in_service, paced(units)))
    is_on = conversion.is_on(equipment, [end]) and has_unit_on
    if equipment.kind in (GRID, MACHINE, INVERTER):
        control = _control(model, equipment)
        priority = equipment.number("referencePriority", LAST_PRIORITY if model.has_ssh else 0)
    else:
        control = Control(of_voltage=None, is_enabled=False, takes_part=False)
        priority = 0
    return Infeed(equipment, end, is_on, control, priority, _own_role(model, equipment, control))


def _control(model: Model, equipment: Resource) -> Control:
    lacks_ssh = not model.has_ssh  # and so all that says whether a control is switched on
    takes_part = equipment.flag("controlEnabled", default=lacks_ssh or equipment.kind == MACHINE)
    control = model.follow(equipment, "RegulatingControl")
    if control is None:
        return Control(of_voltage=None, is_enabled=False, takes_part=takes_part)
    mode = control.word("mode")
    return Control(
        of_voltage=control if mode == "voltage" or (lacks_ssh and not mode) else None,
        is_enabled=control.flag("enabled", default=lacks_ssh),
        takes_part=takes_part,
    )


def _own_role(model: Model, equipment: Resource, control: Control) -> Role:
    """Return the role that an infeed has whatever the others are."""
    if equipment.kind == "EnergySource":
        return Role.STATED_SOURCE if equipment.if_positive("voltageMagnitude") else Role.GENERATOR
    if equipment.kind == "EquivalentInjection":
        regulates = equipment.flag("regulationStatus", default=False)
        return Role.REGULATING if regulates else Role.EXCHANGE
    if is_battery(model, equipment):
        return Role.EXCHANGE
    if control.of_voltage and control.is_enabled and control.takes_part:
        return Role.REGULATING
    return Role.GENERATOR


def is_battery(model: Model, equipment: Resource) -> bool:
    """Return whether all the units behind an inverter are batteries."""
    return {unit.kind for unit in paced(units_of(model, equipment))} == {"BatteryUnit"}


def _may_be_slack(model: Model, infeed: Infeed) -> bool:
    if infeed.kind == MACHINE:
        return infeed.control.is_enabled and infeed.control.of_voltage is not None
    return infeed.kind == GRID and (infeed.role is Role.REGULATING or not model.has_ssh)


def _mark_stated_sources(model: Model, infeeds: list[Infeed]) -> None:
    """Make sources of the infeeds that share the first referencePriority."""
    candidates = [
        infeed for infeed in paced(infeeds) if infeed.priority > 0 and _may_be_slack(model, infeed)
    ]
    first = min((infeed.priority for infeed in paced(candidates)), default=0)
    for infeed in paced(candidates):
        if infeed.priority == first:
            infeed.role = Role.STATED_SOURCE


def _mark_assumed_sources(conversion: Conversion, infeeds: list[Infeed]) -> None:
    """Give a source to each island that has none, if it has an infeed that can be one."""
    island = islands(conversion.network)
    running = [infeed for infeed in paced(infeeds) if infeed.is_on]
    fed = {island[infeed.end.bus.id] for infeed in paced(running) if infeed.role.is_source}
    loads = conversion.network.loads
    loaded = {island[load.bus] for load in paced(loads) if not load.out_of_service}
    reference_buses = _angle_reference_buses(conversion)

    candidates = defaultdict(list)
    for infeed in paced(running):
        label = island[infeed.end.bus.id]
        is_reference = infeed.end.bus.id in reference_buses
        is_marked = infeed.has_priority or is_reference
        if not fed:
            can_feed = _could_be_only_source(infeed, is_marked)
        elif infeed.kind == GRID:  # even without load: it may be on standby behind an open tie
            can_feed = is_marked or _may_be_slack(conversion.model, infeed)
        else:  # an island with only machines may well be meant to be dead
            can_feed = is_marked and infeed.role is Role.REGULATING and label in loaded
        if can_feed and label not in fed:
            candidates[label].append((_rank(infeed, is_reference), infeed))

    for ranked in paced(candidates.values()):
        _, best = min(ranked, key=itemgetter(0))
        best.role = Role.ISLAND_SOURCE if fed else Role.LIKELIEST_SOURCE


def _could_be_only_source(infeed: Infeed, is_marked: bool) -> bool:
    regulates = infeed.role is Role.REGULATING
    if infeed.kind == INVERTER:
        return regulates and is_marked
    if infeed.kind == "EnergySource":
        has_set_point = infeed.equipment.text("p") or infeed.equipment.text("activePower")
        return is_marked or not has_set_point
    return infeed.kind == GRID or regulates or is_marked


def _rank(infeed: Infeed, is_reference: bool) -> tuple[float, bool, bool, float]:
    """Order by priority, then SV's angle reference, then grids before machines, then by size."""
    return (
        infeed.priority if infeed.has_priority else math.inf,
        not is_reference,
        infeed.kind == MACHINE,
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

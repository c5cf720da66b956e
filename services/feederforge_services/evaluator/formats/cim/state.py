"""The SV profile: the result of the power flow that the exporting tool ran."""

from typing import NamedTuple

from feederforge.v1.network_pb2 import Bus
from feederforge_services.base.errors import InputError
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.cim import classes, notes
from feederforge_services.evaluator.formats.cim.model import Model
from feederforge_services.evaluator.formats.cim.resources import Resource
from feederforge_services.evaluator.formats.cim.topology import Topology
from feederforge_services.evaluator.formats.cim.units import Units

MOST_OFF_NOMINAL_PU = 0.5  # a voltage further off than this is in another unit


class Voltage(NamedTuple):
    """A bus's voltage in SV. It is 0 at a bus that is dead, or was not solved."""

    pu: float
    angle_degree: float | None


class State:
    """Looks up what SV says of a bus or a piece of equipment."""

    def __init__(self, model: Model, units: Units, topology: Topology) -> None:
        self._model = model
        self._units = units
        self.voltages: dict[str, Voltage] = {}  # by bus id
        for node, bus in paced(topology.buses.items()):
            topological = topology.nodes.topological.get(node, node)
            if result := self._result(topological, "TopologicalNode", "SvVoltage", "v"):
                voltage_pu = self.per_unit(result.if_known("v") or 0, bus)
                self.voltages[bus.id] = Voltage(voltage_pu, result.if_known("angle"))
        # Without a solution, exporters write only the voltages that are held, or no angles.
        self.is_solved = any(
            voltage.pu > 0 and voltage.angle_degree for voltage in paced(self.voltages.values())
        )
        loads = model.all(*classes.CONSUMERS, "EnergyConsumerPhase")
        self.has_set_points = model.has_ssh or any(load.text("p") for load in loads)
        has_powers = bool(model.count("SvPowerFlow") or model.count("SvInjection"))
        self.gives_the_powers = has_powers and not self.has_set_points

    def per_unit(self, voltage: float, bus: Bus) -> float:
        """Return a stated voltage in per unit. It may be in volts, or in per unit already."""
        as_stated = voltage * self._units.kv / bus.nominal_kv
        for candidate in (as_stated, voltage / 1e3 / bus.nominal_kv):
            if abs(candidate - 1) < MOST_OFF_NOMINAL_PU:
                return candidate
        if abs(voltage - 1) < MOST_OFF_NOMINAL_PU:
            self._model.notes.add(notes.PER_UNIT_VOLTAGE, bus.id, bus.name)
            return voltage
        return as_stated

    def voltage_pu(self, bus: Bus) -> float | None:
        """Return a bus's voltage, unless SV has none or a mere placeholder."""
        voltage = self.voltages.get(bus.id)
        return voltage.pu if voltage and abs(voltage.pu - 1) < MOST_OFF_NOMINAL_PU else None

    def angle_degree(self, bus: Bus) -> float:
        """Return a bus's angle, or 0."""
        voltage = self.voltages.get(bus.id)
        return (voltage.angle_degree or 0) if voltage else 0

    def drawn_kva(self, terminal: Resource) -> complex | None:
        """Return the power that flows into the equipment at a terminal."""
        flow = self._result(terminal, "Terminal", "SvPowerFlow", "p", "q")
        if flow is None:
            return None
        return complex(flow.number("p"), flow.number("q", 0)) * self._units.kw

    def tap_position(self, changer: Resource) -> float | None:
        """Return a tap changer's position."""
        attributes = ("position", "continuousPosition")
        step = self._result(changer, "TapChanger", "SvTapStep", *attributes)
        return step.optional(*attributes) if step else None

    def sections(self, shunt: Resource) -> float | None:
        """Return how many of a compensator's sections are on."""
        attributes = ("sections", "continuousSections")
        result = self._result(shunt, "ShuntCompensator", "SvShuntCompensatorSections", *attributes)
        return result.optional(*attributes) if result else None

    def position(
        self, owner: Resource, in_ssh: float | None, in_sv: float | None, normal: float
    ) -> float:
        """Return the first of these positions that is known, and note any doubt."""
        if in_ssh is not None:
            if in_sv not in (None, in_ssh):
                self._model.note(notes.OTHER_POSITION_IN_SV, owner)
            return in_ssh
        if in_sv is not None:
            return in_sv
        self._model.note(notes.NORMAL_STATE, owner)
        return normal

    def is_open(self, switch: Resource) -> bool | None:
        """Return whether a switch is open."""
        result = self._result(switch, "Switch", "SvSwitch", "open")
        return result.flag("open", default=False) if result else None

    def in_service(self, equipment: Resource) -> bool:
        """Return whether equipment is in service: by SSH, or else by SV, or else normally."""
        normally = equipment.flag("normallyInService", default=True)
        status = self._result(equipment, "ConductingEquipment", "SvStatus", "inService")
        in_sv = status.flag("inService", default=True) if status else None
        # SvStatus may be false for what is merely dead, and for a busbar that is live.
        trusts_sv = not self._model.has_ssh and equipment.kind != "BusbarSection"
        if trusts_sv and not equipment.text("inService"):
            return normally if in_sv is None else in_sv
        stated = equipment.flag("inService", normally)
        if in_sv not in (None, stated):
            self._model.note(notes.OTHER_STATUS_IN_SV, equipment)
        return stated

    def _result(self, owner: Resource, link: str, kind: str, *attributes: str) -> Resource | None:
        """Return an object's one result of a class. Any others must agree with it."""
        results = self._model.referring(owner, link, kind)
        if not results:
            return None
        first = results[0]
        for other in paced(results[1:]):
            if other.word("phase") != first.word("phase"):
                other.refuse("is for one phase. The model is balanced: export SV for all three.")
            if any(other.text(name) != first.text(name) for name in attributes):
                raise InputError(
                    f"{other.document.name}: {owner.label} has a second {kind}, which differs from "
                    f"that in {first.document.name}. A model can have only one SV."
                )
        return first

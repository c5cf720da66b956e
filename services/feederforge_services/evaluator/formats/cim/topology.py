"""Adds the buses, and tells at which of them each piece of equipment is."""

from typing import NamedTuple

import numpy as np

from feederforge.v1.network_pb2 import Bus, Impedance, Line, Network
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.cim import nodes, nominal_voltages, notes
from feederforge_services.evaluator.formats.cim.model import Model
from feederforge_services.evaluator.formats.cim.resources import Resource
from feederforge_services.evaluator.formats.cim.units import units_of
from feederforge_services.network.topology import components


class End(NamedTuple):
    """A terminal, and the bus that it is at."""

    terminal: Resource
    bus: Bus
    is_connected: bool


class Topology:
    """The buses of a model's nodes, and the terminals at them."""

    def __init__(self, model: Model, network: Network) -> None:
        self._model = model
        self.nodes = nodes.find(model)
        self.buses: dict[Resource, Bus] = {}  # by node
        voltages = nominal_voltages.find(model, self.nodes)
        in_use = set(self.nodes.of_terminal.values())
        self.units = units_of(model, [voltages[node] for node in paced(in_use) if node in voltages])
        for node, number in paced(self.nodes.numbers.items()):
            if node in voltages:
                self.buses[node] = network.buses.add(
                    id=f"bus:{number}",
                    name=node.name,
                    mrid=node.mrid,
                    station=_station(model, node)
                    or _station(model, self.nodes.topological.get(node)),
                    nominal_kv=voltages[node] * self.units.kv,
                    out_of_service=node.document.is_boundary and node not in in_use,
                )
            elif node in in_use:
                node.refuse("has no nominal voltage. Give it, or its VoltageLevel, a BaseVoltage.")

    def end(self, terminal: Resource | None) -> End | None:
        """Return where a terminal is, or None if it is at no node."""
        if terminal is None or terminal not in self.nodes.of_terminal:
            return None
        bus = self.buses[self.nodes.of_terminal[terminal]]
        return End(terminal, bus, terminal.flag("connected", default=True))

    def terminals(self, equipment: Resource) -> list[Resource]:
        """Return the terminals of a piece of equipment, by their sequence numbers."""
        terminals = self._model.referring(equipment, "ConductingEquipment", "Terminal")
        return sorted(paced(terminals), key=lambda terminal: terminal.number("sequenceNumber", 0))

    def placed_ends(self, equipment: Resource) -> list[End]:
        """Return those ends of a piece of equipment that are at a node."""
        return [end for end in map(self.end, paced(self.terminals(equipment))) if end]

    def ends(self, equipment: Resource, count: int) -> list[End]:
        """Return the ends of equipment that must have so many. If it is broken, note it instead."""
        terminals = self.terminals(equipment)
        if len(terminals) > count:  # a neutral's own terminal carries no balanced current
            terminals = [
                terminal for terminal in paced(terminals) if terminal.word("phases") != "N"
            ]
        if len(terminals) == count:
            ends = [end for end in map(self.end, terminals) if end]
            if len(ends) == count:
                return ends
        self.note_broken(equipment)
        return []

    def note_broken(self, equipment: Resource) -> None:
        """Tell the user that a piece of equipment is left out."""
        name = f"{equipment.kind} {equipment.name or equipment.id}"
        self._model.notes.add(notes.BROKEN, equipment.mrid, name)


def _station(model: Model, node: Resource | None) -> str:
    """Return the name of the Substation that a node is in, if it is in one."""
    container = nominal_voltages.container_of(model, node) if node else None
    if container and container.kind == "VoltageLevel":
        container = model.peek(container.text("Substation"))
    return container.name if container and container.kind == "Substation" else ""


def busbar_groups(network: Network) -> dict[str, int]:
    """Return a label for each bus, shared by those that closed couplers join."""
    return bus_labels(network, _closed_couplers(network))


def islands(network: Network) -> dict[str, int]:
    """Return a label for each bus, shared by those that are connected as the switches stand."""
    opened = {switch.branch for switch in paced(network.switches) if switch.open}
    links = _closed_couplers(network)
    branches: list[Line | Impedance] = [*network.lines, *network.impedances]
    for branch in paced(branches):
        if not branch.out_of_service and branch.id not in opened:
            links.append((branch.from_bus, branch.to_bus))
    for unit in paced(network.transformers):
        if not unit.out_of_service:
            links.append((unit.hv_bus, unit.lv_bus))
    dead = {bus.id for bus in paced(network.buses) if bus.out_of_service}
    return bus_labels(network, [link for link in paced(links) if dead.isdisjoint(link)])


def _closed_couplers(network: Network) -> list[tuple[str, str]]:
    return [
        (switch.bus, switch.other_bus)
        for switch in paced(network.switches)
        if switch.other_bus and not switch.open
    ]


def bus_labels(network: Network, links: list[tuple[str, str]]) -> dict[str, int]:
    """Return a label for each bus, shared by those that these pairs of buses join."""
    position = {bus.id: number for number, bus in enumerate(paced(network.buses))}
    ends = np.array([(position[a], position[b]) for a, b in paced(links)], np.int64)
    labels = components(len(position), ends.reshape(-1, 2))
    return dict(zip(position, labels.tolist(), strict=True))

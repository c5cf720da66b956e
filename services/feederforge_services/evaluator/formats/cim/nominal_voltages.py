"""Finds each node's nominal voltage, which exporters state in many places."""

from collections import defaultdict

from feederforge_services.base.clock import checkpoint
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.cim import classes, notes
from feederforge_services.evaluator.formats.cim.model import Model
from feederforge_services.evaluator.formats.cim.nodes import ADD_THE_BOUNDARY, Nodes
from feederforge_services.evaluator.formats.cim.resources import SMALLEST_POSITIVE, Resource

Voltages = dict[Resource, float]  # by node, in the model's unit


def find(model: Model, nodes: Nodes) -> Voltages:
    """Return the voltage of every node that has one.

    It is the node's own, or else that of its equipment, of a node that a line or a switch joins
    it to, of its substation, or at last the rated voltage of its equipment.
    """
    voltages = {}
    for node in paced(nodes.numbers):
        if voltage := _own_voltage(model, node, nodes.topological.get(node)):
            voltages[node] = voltage
    if len(voltages) == len(nodes.numbers):
        return voltages

    attached = _attached_equipment(model, nodes)
    neighbours = _neighbours(attached)
    for node, equipment in paced(attached):
        if node not in voltages and (voltage := _base_voltage(model, equipment)):
            voltages[node] = voltage
    _spread(voltages, neighbours)
    for node in paced(nodes.numbers):
        if node not in voltages and (voltage := _substation_voltage(model, node)):
            voltages[node] = voltage
    for node, equipment in paced(attached):
        if node in voltages:
            continue
        if voltage := equipment.if_positive("ratedU", "nomU", "nominalVoltage"):
            voltages[node] = voltage
            model.notes.add(notes.NOMINAL_FROM_RATING, f"bus:{nodes.numbers[node]}", node.name)
    _spread(voltages, neighbours)
    return voltages


def container_of(model: Model, node: Resource) -> Resource | None:
    """Return the VoltageLevel or other container that a node is in. A bay gives its level."""
    container = model.peek(
        node.text("ConnectivityNodeContainer") or node.text("EquipmentContainer")
    )
    if container and container.kind == "Bay":
        return model.peek(container.text("VoltageLevel") or container.text("Substation"))
    return container


def _base_voltage(model: Model, owner: Resource | None) -> float | None:
    if owner is None or not owner.text("BaseVoltage"):
        return None
    base = model.require(owner, "BaseVoltage", ADD_THE_BOUNDARY)
    voltage = base.number("nominalVoltage", 0)
    return voltage if voltage >= SMALLEST_POSITIVE else None


def _own_voltage(model: Model, node: Resource, topological: Resource | None) -> float | None:
    return (
        _base_voltage(model, node)
        or _base_voltage(model, container_of(model, node))
        or _base_voltage(model, topological)
    )


def _substation_voltage(model: Model, node: Resource) -> float | None:
    container = container_of(model, node)
    levels = model.referring(container, "Substation", "VoltageLevel") if container else []
    return _base_voltage(model, levels[0]) if levels else None


def _attached_equipment(model: Model, nodes: Nodes) -> list[tuple[Resource, Resource]]:
    """Return each node with each piece of its equipment. A transformer counts by its windings."""
    attached = []
    for terminal, node in paced(nodes.of_terminal.items()):
        equipment = model.peek(terminal.text("ConductingEquipment"))
        if equipment and equipment.kind != "PowerTransformer":
            attached.append((node, equipment))
    for winding in model.all("PowerTransformerEnd"):
        terminal_of_winding = model.peek(winding.text("Terminal"))
        if terminal_of_winding in nodes.of_terminal:
            attached.append((nodes.of_terminal[terminal_of_winding], winding))
    return attached


def _neighbours(attached: list[tuple[Resource, Resource]]) -> dict[Resource, list[Resource]]:
    """Return the nodes that a line or a switch joins each node to."""
    neighbours = defaultdict(list)
    first_node: dict[Resource, Resource] = {}
    for node, equipment in paced(attached):
        if equipment.kind in classes.SERIES_EQUIPMENT:
            other = first_node.setdefault(equipment, node)
            neighbours[node].append(other)
            neighbours[other].append(node)
    return neighbours


def _spread(voltages: Voltages, neighbours: dict[Resource, list[Resource]]) -> None:
    waiting = list(voltages)
    while waiting:
        checkpoint()
        node = waiting.pop()
        for neighbour in neighbours.get(node, ()):
            if neighbour not in voltages:
                voltages[neighbour] = voltages[node]
                waiting.append(neighbour)

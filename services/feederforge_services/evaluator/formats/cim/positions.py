"""Places the buses: by the geographical profile (GL), or else by a diagram (DL)."""

from collections import defaultdict

from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.cim import classes
from feederforge_services.evaluator.formats.cim.conversion import Conversion
from feederforge_services.evaluator.formats.cim.model import Model
from feederforge_services.evaluator.formats.cim.nominal_voltages import container_of
from feederforge_services.evaluator.formats.cim.resources import Resource

Point = tuple[float, float]
Shapes = dict[str, list[Point]]  # by the id of what they show

PLACES = ("VoltageLevel", "Substation")  # containers that are at one spot, unlike a feeder


def read(conversion: Conversion) -> None:
    """Set the position of each bus that has one. All come from the same map or diagram."""
    points = _node_points(conversion, _map(conversion.model))
    if not points:
        points = _node_points(conversion, _fullest_diagram(conversion.model))
    for node, bus in paced(conversion.topology.buses.items()):
        if node in points:
            bus.x, bus.y = points[node]


def _points(model: Model, owner: Resource, link: str, kind: str) -> list[Point]:
    """Return a shape's points in their order."""
    numbered = []
    for point in paced(model.referring(owner, link, kind)):
        x = point.optional("xPosition")
        y = point.optional("yPosition")
        if x is not None and y is not None:
            numbered.append((point.number("sequenceNumber", 0), x, y))
    return [(x, y) for _, x, y in sorted(numbered)]


def _map(model: Model) -> Shapes:
    shapes: Shapes = {}
    by_location: Shapes = {}
    for location in model.all("Location"):
        if points := _points(model, location, "Location", "PositionPoint"):
            by_location[location.id] = points
            shapes |= dict.fromkeys(location.texts("PowerSystemResources"), points)
    if by_location:
        for resource in model.peek_at_all():
            for id_ in resource.texts("Location"):
                if id_ in by_location:
                    shapes[resource.id] = by_location[id_]
    return shapes


def _fullest_diagram(model: Model) -> Shapes:
    diagrams: dict[str, Shapes] = defaultdict(dict)
    for drawn in model.all("DiagramObject"):
        if points := _points(model, drawn, "DiagramObject", "DiagramObjectPoint"):
            diagrams[drawn.text("Diagram")].setdefault(drawn.text("IdentifiedObject"), points)
    return max(diagrams.values(), key=len, default={})


def _node_points(conversion: Conversion, shapes: Shapes) -> dict[Resource, Point]:
    """Return each node's point: its own, its busbar's, its substation's, or its equipment's."""
    if not shapes:
        return {}
    model = conversion.model
    nodes = conversion.topology.nodes
    of_busbar: dict[Resource, Point] = {}
    of_equipment: dict[Resource, Point] = {}
    for terminal, node in paced(nodes.of_terminal.items()):
        equipment = model.peek(terminal.text("ConductingEquipment"))
        if equipment is None or equipment.id not in shapes:
            continue
        shape = shapes[equipment.id]
        if equipment.kind in classes.CONNECTORS:
            of_busbar.setdefault(node, shape[0])
        elif len(shape) > 1:  # it runs from its first terminal to its second
            of_equipment[node] = shape[0 if terminal.number("sequenceNumber", 1) <= 1 else -1]
        else:
            of_equipment.setdefault(node, shape[0])

    points = {}
    for node in paced(conversion.topology.buses):
        own = _first_point(shapes, [node.id, nodes.topological.get(node, node).id])
        around = None
        container = container_of(model, node)
        if container and container.kind in PLACES:
            around = _first_point(shapes, [container.id, container.text("Substation")])
        if point := own or of_busbar.get(node) or around or of_equipment.get(node):
            points[node] = point
    return points


def _first_point(shapes: Shapes, ids: list[str]) -> Point | None:
    return next((shapes[id_][0] for id_ in ids if id_ in shapes), None)

"""Decides which nodes are buses, how they are numbered, and where each terminal is."""

from typing import NamedTuple

from feederforge_services.evaluator.formats.cim.model import Model
from feederforge_services.evaluator.formats.cim.resources import Resource

ADD_THE_BOUNDARY = "If it belongs to a boundary set, that set is missing: add its files."


class Nodes(NamedTuple):
    """The nodes that become buses."""

    numbers: dict[Resource, int]
    of_terminal: dict[Resource, Resource]  # without the terminals that are at no node
    topological: dict[Resource, Resource]  # the TopologicalNode that a node is, or is part of


def find(model: Model) -> Nodes:
    """Return the ConnectivityNodes if the equipment has any, and else the TopologicalNodes."""
    if any(not node.document.is_boundary for node in model.all("ConnectivityNode")):
        return _node_breaker(model)
    return _bus_branch(model)


def _required_node(model: Model, owner: Resource, kind: str) -> Resource:
    node = model.require(owner, kind, ADD_THE_BOUNDARY)
    if node.kind != kind or node.document.is_ssh_alone:
        owner.refuse_value(kind, f"the id of a {kind}")
    return node


def _bus_branch(model: Model) -> Nodes:
    nodes = Nodes({}, {}, {})
    for number, node in enumerate(model.all("TopologicalNode")):
        nodes.numbers[node] = number
        nodes.topological[node] = node
    for terminal in model.all("Terminal"):
        owner = terminal
        if not terminal.text("TopologicalNode") and terminal.text("ConnectivityNode"):
            owner = _required_node(model, terminal, "ConnectivityNode")
        if owner.text("TopologicalNode"):
            nodes.of_terminal[terminal] = _required_node(model, owner, "TopologicalNode")
    return nodes


def _node_breaker(model: Model) -> Nodes:
    nodes = Nodes({}, {}, {})
    for number, node in enumerate(model.all("ConnectivityNode")):
        nodes.numbers[node] = number
        if topological := model.peek(node.text("TopologicalNode")):
            nodes.topological[node] = topological
    for terminal in model.all("Terminal"):
        if terminal.text("ConnectivityNode"):
            node = _required_node(model, terminal, "ConnectivityNode")
            nodes.of_terminal[terminal] = node
            if topological := model.peek(terminal.text("TopologicalNode")):
                nodes.topological.setdefault(node, topological)
    _add_bus_branch_parts(model, nodes)
    return nodes


def _add_bus_branch_parts(model: Model, nodes: Nodes) -> None:
    """Place the terminals that have only a TopologicalNode, in a model that mixes both forms."""
    stands_for: dict[Resource, Resource] = {}
    for node in model.all("ConnectivityNode"):
        if node in nodes.topological:
            stands_for.setdefault(nodes.topological[node], node)
    first_number = len(nodes.numbers)
    numbers: dict[Resource, int] = {}  # one is spent even on a node that gets no bus of its own
    for terminal in model.all("Terminal"):
        if terminal in nodes.of_terminal or not terminal.text("TopologicalNode"):
            continue
        node = _required_node(model, terminal, "TopologicalNode")
        numbers.setdefault(node, first_number + len(numbers))
        if node not in stands_for:
            stands_for[node] = node
            nodes.numbers[node] = numbers[node]
            nodes.topological[node] = node
        nodes.of_terminal[terminal] = stands_for[node]

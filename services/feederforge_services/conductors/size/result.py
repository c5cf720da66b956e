"""The parts of a result that only sizing has: the lines as they were, and the changed network."""

from feederforge.v1 import conductors_pb2 as pb
from feederforge.v1.files_pb2 import LineType, ReplaceLinesRequest
from feederforge.v1.network_pb2 import Network
from feederforge.v1.site_pb2 import ConductorType, PlannedLine
from feederforge_services.base.clock import checkpoint
from feederforge_services.conductors.sizing.problem import SizingProblem
from feederforge_services.network import topology
from feederforge_services.serving.peers import Peers


def lines_as_they_are(problem: SizingProblem) -> list[PlannedLine]:
    """Return every line of the network, as kept."""
    closed = topology.closed_edges(problem.grid, problem.grid.switches.open).tolist()
    lines = [
        PlannedLine(
            id=line.id,
            from_id=line.from_bus,
            to_id=line.to_bus,
            length_m=line.length_km * 1000,
            existing=True,
            circuits=1,
            cost_factor=1,
            normally_open=not closed[position],
        )
        for position, line in enumerate(problem.network.lines)
    ]
    checkpoint()
    return lines


def replaced_network(problem: SizingProblem, result: pb.PlanResult, peers: Peers) -> Network:
    """Have the evaluator put the new conductors into the network, and into the file behind it."""
    types = {conductor.id: _line_type(conductor) for conductor in problem.settings.catalogue.types}
    request = ReplaceLinesRequest(network=problem.network)
    for line in result.lines:
        if not line.existing:
            request.replacements.add(
                line=line.id, circuits=line.circuits, type=types[line.conductor]
            )
    return peers.replace_lines(request)


def _line_type(conductor: ConductorType) -> LineType:
    return LineType(
        **{field.name: getattr(conductor, field.name) for field in LineType.DESCRIPTOR.fields}
    )

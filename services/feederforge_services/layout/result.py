"""A forest as a layout's result."""

from feederforge.v1 import layout_pb2 as pb
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.errors import findings
from feederforge_services.base.pacing import paced
from feederforge_services.layout.problem import LayoutProblem
from feederforge_services.sites import answers
from feederforge_services.sites.forests import model


def describe(problem: LayoutProblem, forest: model.Forest) -> pb.LayoutResult:
    """Return a forest's lines, feeders and totals. They are not checked yet."""
    graph = problem.graph
    nodes = model.fed_nodes(forest)
    edges = forest.route[nodes]
    costs = problem.rules.weight[edges].tolist()
    result = pb.LayoutResult(
        length_m=graph.length_m[edges].sum(),
        new_length_m=graph.length_m[edges] @ ~graph.existing[edges],
        cost=sum(costs),
        added_junctions=answers.added_junctions(graph, edges),
    )

    conductor = problem.request.electrical.conductor.id
    loads_beyond = forest.flow[nodes, model.LOADS].tolist()
    feeders: dict[str, pb.Feeder] = {}
    rows = zip(answers.lines(graph, forest), costs, loads_beyond, strict=True)
    for line, cost, loads in paced(rows):
        line.cost = cost
        line.conductor = conductor
        result.lines.append(line)
        if line.id == line.feeder:
            feeders[line.id] = result.feeders.add(
                id=line.id, substation=line.substation, loads=int(loads), load_kva=line.load_kva
            )
        feeders[line.feeder].length_m += line.length_m
    return result


def notes(problem: LayoutProblem, result: pb.LayoutResult) -> list[Finding]:
    """Return what a planner should know about a layout, other than the limits that it breaks."""
    graph = problem.graph
    found = []
    if problem.request.feeder_capacity_kva and not graph.kva.any():
        message = "No load has a kva, so the feeder capacity limits nothing."
        found.append(Finding(code="no_load", message=message))
    if graph.simplified_outlines:
        message = (
            "The forbidden areas have very many corners, so lines bend at those of simpler outlines "
            "a little outside them. Every line is checked against the true outlines."
        )
        found.append(Finding(code="simplified_outlines", message=message))
    unused = set(graph.names(graph.is_root)) - {feeder.substation for feeder in result.feeders}
    return found + findings("unused_substation", "Substation {ids} feeds nothing.", sorted(unused))

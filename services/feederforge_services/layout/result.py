"""A forest as a layout's result."""

from feederforge.v1 import layout_pb2 as pb
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.arrays import Ints
from feederforge_services.base.errors import findings, quoted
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

    loads_beyond = forest.flow[nodes, model.LOADS].tolist()
    feeders: dict[str, pb.Feeder] = {}
    rows = zip(answers.lines(graph, forest), edges.tolist(), costs, loads_beyond, strict=True)
    for line, edge, cost, loads in paced(rows):
        line.cost = cost
        if problem.ratings is not None:
            line.conductor = problem.conductors.name_on(edge)
        result.lines.append(line)
        if line.id == line.feeder:
            feeders[line.id] = result.feeders.add(
                id=line.id, substation=line.substation, loads=int(loads), load_kva=line.load_kva
            )
        feeders[line.feeder].length_m += line.length_m
    if problem.ratings is not None:
        result.warnings.extend(_assumed_conductors(problem, result, edges))
    return result


def _assumed_conductors(
    problem: LayoutProblem, result: pb.LayoutResult, edges: Ints
) -> list[Finding]:
    """Return a warning about the existing lines that are modelled as if they were new."""
    lines = zip(result.lines, edges.tolist(), strict=True)
    return findings(
        "assumed_conductor",
        "Existing line {each} names no conductor, or one that is not in "
        "`electrical.existing_conductors`. It is taken to be "
        f"{quoted(problem.request.electrical.conductor.id)}, so the true voltages and loadings "
        "may differ.",
        [line.id for line, edge in paced(lines) if edge in problem.conductors.assumed],
    )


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
    return found + findings("unused_substation", "Substation {each} feeds nothing.", sorted(unused))

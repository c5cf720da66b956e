"""A plan as the contract's result."""

from feederforge.v1 import conductors_pb2 as pb
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.errors import findings
from feederforge_services.conductors.plan.methods.task import Plan
from feederforge_services.conductors.plan.problem import PlanningProblem
from feederforge_services.conductors.result import priced_lines
from feederforge_services.sites import answers


def describe(problem: PlanningProblem, plan: Plan, annual_cost: float) -> pb.PlanResult:
    """Return a plan's lines and costs, which is all that an incumbent has."""
    result = priced_lines(plan.sizing, plan.chosen, plan.design.lines, annual_cost)
    result.added_junctions.extend(answers.added_junctions(problem.graph, plan.design.routes))
    return result


def add_network(result: pb.PlanResult, problem: PlanningProblem, plan: Plan) -> None:
    """Add the network with today's loads, and the tie to close after each outage."""
    design = plan.design
    result.network.CopyFrom(design.network(result.lines, problem.economics.coincidence))
    for outage in design.outages:
        result.contingencies.add(
            line=design.lines[outage.line].id, close=design.lines[outage.tie].id
        )


def notes(problem: PlanningProblem, plan: Plan) -> list[Finding]:
    """Return what the user should know about a plan, whether or not it keeps its limits."""
    graph = problem.graph
    found = findings(
        "shared_route",
        "No other route can back some lines, so tie {each} shares its route with one.",
        plan.design.standby_ids,
    )
    unknown_from = graph.ends[graph.existing & (problem.kept < 0), 0].tolist()
    found += findings(
        "unknown_conductor",
        "The existing line from {ids} names no conductor of the catalogue, so it counts as new.",
        (graph.ids[node] for node in unknown_from),
    )
    if not graph.kva.any():
        found.append(Finding(code="no_load", message="No load has a kva, so nothing is lost."))
    return found

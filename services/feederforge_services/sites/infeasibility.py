"""Plain reasons why no forest can keep a site's limits. Each is a proof."""

import numpy as np

from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.errors import findings
from feederforge_services.sites.forests.model import KVA, ROUNDING, ForestProblem
from feederforge_services.sites.route_graph import RouteGraph

SLACK = 1 + ROUNDING


def infeasibility_proofs(graph: RouteGraph, problem: ForestProblem) -> list[Finding]:
    """Return the proofs that apply: a load without a way, or more load than capacity."""
    proofs = findings(
        "unreachable",
        "No allowed route leads from a substation to {ids}. Add a route, or move it out of the "
        "forbidden area.",
        graph.unreachable,
    )
    proofs += _too_much_for_substations(graph, problem)
    proofs += findings(
        "too_little_capacity",
        f"The load at {{ids}} is by itself more than a feeder's {problem.feeder_capacity:g} kVA.",
        graph.names(problem.demand[:, KVA] > problem.feeder_capacity * SLACK),
    )
    return proofs or _too_few_feeders(graph, problem)


def _too_much_for_substations(graph: RouteGraph, problem: ForestProblem) -> list[Finding]:
    kva = problem.demand[:, KVA]
    capacity = problem.capacity[problem.is_root]
    if too_large := graph.names(kva > capacity.max() * SLACK):
        message = "The load at {ids} is by itself more than any substation's capacity."
        return findings("too_little_capacity", message, too_large)
    if kva.sum() > capacity.sum() * SLACK:
        message = (
            f"The loads take {kva.sum():g} kVA, but the substations have a capacity of only "
            f"{capacity.sum():g} kVA."
        )
        return findings("too_little_capacity", message, graph.names(problem.is_root))
    return []


def _too_few_feeders(graph: RouteGraph, problem: ForestProblem) -> list[Finding]:
    roots = problem.is_root
    total = problem.demand[:, KVA].sum()
    # A thinned graph has only some of a substation's routes, but no feeder is without a load.
    exits = np.diff(problem.arc_starts)[roots] if graph.complete else len(roots)
    feeders = np.minimum(problem.max_lines[roots], exits)
    most = np.minimum(feeders * min(problem.feeder_capacity, total), problem.capacity[roots]).sum()
    if total <= most * SLACK:
        return []
    message = (
        f"The loads take {total:g} kVA, but the {feeders.sum()} feeders that can leave {{ids}} "
        f"carry only {most:g} kVA."
    )
    return findings("too_little_capacity", message, graph.names(roots))

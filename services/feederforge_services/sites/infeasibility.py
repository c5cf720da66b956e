"""Plain reasons why no forest can keep a site's limits. Each is a proof."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from feederforge_services.base.errors import listed
from feederforge_services.sites.forests.model import KVA, ROUNDING, ForestProblem
from feederforge_services.sites.route_graph import RouteGraph

SLACK = 1 + ROUNDING


class Reason(NamedTuple):
    """Why there is no answer within the limits. A job reports it as a finding."""

    code: str
    message: str
    ids: list[str]


def reasons(code: str, message: str, ids: Iterable[str]) -> list[Reason]:
    """Return one reason about these points, or none if there are none. `{ids}` names them."""
    concerned = list(ids)
    if not concerned:
        return []
    return [Reason(code, message.replace("{ids}", listed(concerned)), concerned)]


def infeasibility_proofs(graph: RouteGraph, problem: ForestProblem) -> list[Reason]:
    """Return the proofs that apply: a load without a way, or more load than capacity."""
    proofs = reasons(
        "unreachable",
        "No allowed route leads from a substation to {ids}. Add a route, or move it out of the "
        "forbidden area.",
        graph.unreachable,
    )
    proofs += _too_much_for_substations(graph, problem)
    proofs += reasons(
        "too_little_capacity",
        f"The load at {{ids}} is by itself more than a feeder's {problem.feeder_capacity:g} kVA.",
        graph.names(problem.demand[:, KVA] > problem.feeder_capacity * SLACK),
    )
    return proofs or _too_few_feeders(graph, problem)


def _too_much_for_substations(graph: RouteGraph, problem: ForestProblem) -> list[Reason]:
    kva = problem.demand[:, KVA]
    capacity = problem.capacity[problem.is_root]
    if too_large := graph.names(kva > capacity.max() * SLACK):
        message = "The load at {ids} is by itself more than any substation's capacity."
        return reasons("too_little_capacity", message, too_large)
    if kva.sum() > capacity.sum() * SLACK:
        message = (
            f"The loads take {kva.sum():g} kVA, but the substations have a capacity of only "
            f"{capacity.sum():g} kVA."
        )
        return reasons("too_little_capacity", message, graph.names(problem.is_root))
    return []


def _too_few_feeders(graph: RouteGraph, problem: ForestProblem) -> list[Reason]:
    is_root = problem.is_root
    node_count = len(is_root)
    total = problem.demand[:, KVA].sum()
    # A thinned graph has only some of a substation's routes, but none has more feeders than nodes.
    exits = np.diff(problem.arc_starts)[is_root] if graph.complete else node_count
    feeders = np.minimum(problem.max_lines[is_root], exits)
    most = np.minimum(
        feeders * min(problem.feeder_capacity, total), problem.capacity[is_root]
    ).sum()
    if total <= most * SLACK:
        return []
    message = (
        f"The loads take {total:g} kVA, but the {feeders.sum()} feeders that can leave {{ids}} "
        f"carry only {most:g} kVA."
    )
    return reasons("too_little_capacity", message, graph.names(is_root))

"""Lower bounds on weights in a route graph. They hold for every allowed route, not only its edges.

Each takes weights that are not negative, of which a straight route has `rate` for each metre.
Limits only make a forest heavier, so they are left out.
"""

import numpy as np
from scipy.spatial import KDTree

from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.pacing import ShouldContinue, always, slices, stable_argsort
from feederforge_services.sites import neighbours
from feederforge_services.sites.forests import dual_ascent, graph_algorithms, starts
from feederforge_services.sites.forests.model import ForestProblem
from feederforge_services.sites.route_graph import RouteGraph

STEINER_RATIO = 0.824  # Chung and Graham (1985): junctions save no more than the rest, on a plane


def metres_to_substation(graph: RouteGraph) -> Floats:
    """Return each node's straight distance from the nearest substation."""
    substations = KDTree(graph.xy[graph.is_root])
    pieces = slices(len(graph.xy), neighbours.PAIRS_PER_PIECE)
    return np.concatenate([substations.query(graph.xy[piece])[0] for piece in pieces])


def distances(graph: RouteGraph, problem: ForestProblem, weight: Floats, rate: float) -> Floats:
    """Return at most each node's least weight from a substation.

    No allowed route weighs less than the difference between the values at its ends. Where routes
    are thinned, that is the straight distance at the least weight that any route has for a metre.
    """
    if graph.complete:
        return starts.distances(problem, weight)
    if not graph.has_all_given_routes:
        return np.zeros(len(graph.xy))
    given = np.flatnonzero(graph.route >= 0)
    span = neighbours.distances(graph.xy, graph.ends[given])
    least_rate = np.min(weight[given][span > 0] / span[span > 0], initial=rate)
    return np.asarray(least_rate * metres_to_substation(graph))


def spans_every_node(graph: RouteGraph) -> bool:
    """Return whether no allowed forest has a junction, so that each is a spanning forest."""
    may_lack_corners = not graph.complete and len(graph.site.forbidden_areas) > 0
    return bool((graph.is_root | graph.is_load).all()) and not may_lack_corners


def connection(
    graph: RouteGraph,
    problem: ForestProblem,
    rate: float,
    should_continue: ShouldContinue = always,
    lightest: Ints | None = None,
) -> float:
    """Return a bound on the weight that it takes to connect the loads at all.

    Without junctions it is the lightest forest's, which thinned routes hold too: they include a
    triangulation and every given route. A caller that has that forest may pass it. With junctions
    it comes from dual ascent. If those routes are thinned, it is a share of the shortest forest on
    the loads alone, since no tree with junctions anywhere on the plane is shorter than that.
    """
    if spans_every_node(graph):
        routes = starts.lightest(problem) if lightest is None else lightest
        return float(problem.weight[routes].sum())
    if graph.complete:
        return dual_ascent.lower_bound(problem, should_continue)
    if graph.site.routes or not should_continue():  # a given route may be cheaper than a straight
        return 0.0
    required = graph.is_root | graph.is_load
    xy = graph.xy[required]
    pairs = neighbours.unique_pairs(neighbours.triangulation(xy), len(xy))
    length = neighbours.distances(xy, pairs)
    forest = graph_algorithms.spanning(pairs, graph.is_root[required], stable_argsort(length))
    return float(STEINER_RATIO * rate * length[forest].sum())

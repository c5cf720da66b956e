"""A bound from a shortest tree, and from each load's distance to a substation.

In the bound model, a km of new line costs at least a + b x its load, for any straight line (a, b)
that stays under every option's cost curve. Let each route weigh its length times the lesser of 1
and its cost factor, and nothing if its line may be kept. The first term then sums to at least a x
the weight of a shortest tree, and the second to at least b x each load times its distance.

Ties, and rules that the bound model leaves out, only add to the cost.
"""

import numpy as np

from feederforge_services.base.arrays import Floats
from feederforge_services.conductors.features import ConductorFeature
from feederforge_services.conductors.plan.problem import PlanningProblem
from feederforge_services.network.features import NetworkFeature
from feederforge_services.sites import bounds
from feederforge_services.sites.features import SiteFeature
from feederforge_services.sites.forests import model
from feederforge_services.solving.bound import Bound
from feederforge_services.solving.run import Run

SHORTEST_TREE = Bound(
    "the shortest tree",
    frozenset(
        {
            SiteFeature.JUNCTIONS,
            SiteFeature.GIVEN_ROUTES,
            SiteFeature.EXISTING_LINES,
            SiteFeature.COST_FACTORS,
            SiteFeature.FORBIDDEN_AREAS,
            SiteFeature.THINNED_ROUTES,
            SiteFeature.SEVERAL_SUBSTATIONS,
            SiteFeature.SUBSTATION_CAPACITY,
            SiteFeature.LINES_AT_A_POINT,
            NetworkFeature.GENERATION,
            ConductorFeature.GROWTH,
            ConductorFeature.COINCIDENCE,
            ConductorFeature.FEED_IN,
            ConductorFeature.CAPACITANCE,
            ConductorFeature.PARALLEL_CIRCUITS,
            ConductorFeature.MAX_TYPES,
            ConductorFeature.TAPER,
            ConductorFeature.CURRENT_DENSITY,
            ConductorFeature.N_MINUS_1,
        }
    ),
)

WEIGHT_PER_METRE = 1e-3  # of a straight route
SLOPE_SHARES = np.append(0, np.geomspace(1e-4, 1, 400))  # of the steepest that can be of use


def prove(problem: PlanningProblem, run: Run) -> None:
    """Record the bound, from the best of many straight lines."""
    if not run.proofs.allow(SHORTEST_TREE):
        return
    graph = problem.graph
    factor = np.where(problem.kept >= 0, 0, np.minimum(graph.cost_factor, 1))
    weighed = problem.bound_model._replace(weight=problem.bound_model.length * factor)
    tree = bounds.connection(graph, weighed, WEIGHT_PER_METRE, run.should_continue)
    distances = bounds.distances(graph, weighed, weighed.weight, WEIGHT_PER_METRE)
    moment = weighed.demand[:, model.KVA] @ distances
    offsets, slopes = _lines_under_costs(problem)
    run.record_bound(SHORTEST_TREE, float(np.max(offsets * tree + slopes * moment, initial=0)))


def _lines_under_costs(problem: PlanningProblem) -> tuple[Floats, Floats]:
    """Return straight lines that no option's cost for a km falls below, at any load that it takes."""
    bound_model = problem.bound_model
    kva = bound_model.demand[:, model.KVA]
    least_kva = kva[problem.graph.is_load].min(initial=kva.sum())
    rating = np.minimum(bound_model.rates[:, model.MAX_KVA], bound_model.rates[:, model.NEW_KVA])
    most_kva = np.minimum(rating, kva.sum())
    usable = most_kva >= least_kva
    if not usable.any():
        return np.empty(0), np.empty(0)
    investment = bound_model.rates[usable, model.INVESTMENT]
    loss = bound_model.rates[usable, model.LOSS]
    most_kva = most_kva[usable]

    steepest = (investment / np.maximum(most_kva, 1e-9) + loss * most_kva).max()
    slopes = SLOPE_SHARES[:, None] * steepest
    nearest_kva = np.clip(slopes / np.maximum(2 * loss, 1e-200), least_kva, most_kva)
    offsets = (investment + loss * nearest_kva**2 - slopes * nearest_kva).min(axis=1)
    return offsets[offsets >= 0], slopes[offsets >= 0, 0]

"""Plain proofs that no layout exists.

Each counts what any layout needs: a way to every load, capacity for all of them, and a drop within
the limit for each load alone on its shortest way. Electrical limits enter only as the lossless ones
of the problem, which has them only where `LOSSLESS_FLOWS` holds.
"""

import math

from feederforge_services.layout.features import LayoutFeature
from feederforge_services.network.features import NetworkFeature
from feederforge_services.sites import bounds
from feederforge_services.sites.features import SiteFeature
from feederforge_services.sites.forests.model import KVA, ROUNDING, ForestProblem
from feederforge_services.sites.infeasibility import Reason, infeasibility_proofs, reasons
from feederforge_services.sites.route_graph import RouteGraph
from feederforge_services.solving.bound import Bound
from feederforge_services.solving.run import Run

PLAIN_INFEASIBILITY = Bound(
    "the count of ways, capacities and drops",
    holds_for=frozenset(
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
            LayoutFeature.FEEDER_CAPACITY,
            LayoutFeature.MAX_DEGREE,
            LayoutFeature.MAX_FEEDERS,
            LayoutFeature.NO_CROSSINGS,
            LayoutFeature.ELECTRICAL_LIMITS,
            LayoutFeature.OTHER_CONDUCTORS,
            NetworkFeature.GENERATION,
            NetworkFeature.CHARGING,
        }
    ),
)


def prove(graph: RouteGraph, problem: ForestProblem, run: Run) -> list[Reason]:
    """Return the proofs that apply, and record that there is no layout if any does."""
    if not run.proofs.allow(PLAIN_INFEASIBILITY):
        return []
    proofs = infeasibility_proofs(graph, problem) + _too_far(graph, problem)
    if proofs:
        run.record_bound(PLAIN_INFEASIBILITY, math.inf)
    return proofs


def _too_far(graph: RouteGraph, problem: ForestProblem) -> list[Reason]:
    if problem.max_drop == math.inf:
        return []
    km = bounds.distances(graph, problem, problem.length, rate=1e-3)
    return reasons(
        "voltage_limit",
        "Even on a line of its own, the voltage at {ids} is too low at peak load without "
        "generation. Choose a larger conductor or a higher voltage, or lower "
        "`electrical.limits.min_voltage_pu`.",
        graph.names(km * problem.demand[:, KVA] > problem.max_drop * (1 + ROUNDING)),
    )

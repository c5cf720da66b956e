"""What it costs to connect the loads at all.

Every rule and limit only takes layouts away, so none can make this false. `sites.bounds.connection`
says why it holds with junctions, given routes and thinned routes.
"""

from feederforge_services.base.arrays import Ints
from feederforge_services.layout.features import LayoutFeature
from feederforge_services.network.features import NetworkFeature
from feederforge_services.sites import bounds
from feederforge_services.sites.features import SiteFeature
from feederforge_services.sites.forests.model import ForestProblem
from feederforge_services.sites.route_graph import RouteGraph
from feederforge_services.solving.bound import Bound
from feederforge_services.solving.run import Run

CONNECTION = Bound(
    "the cheapest connection",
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


def prove(
    graph: RouteGraph, problem: ForestProblem, cost_per_metre: float, lightest: Ints, run: Run
) -> float:
    """Record the bound, and return it."""
    cost = bounds.connection(graph, problem, cost_per_metre, run.should_continue, lightest)
    run.record_bound(CONNECTION, cost)
    return cost

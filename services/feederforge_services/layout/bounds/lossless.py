"""Limits on lossless flows, which the other bounds may take as rules.

The limits must hold without generation, where every load draws active and reactive power. Losses
then only add to each flow. So a feeder's true current, taken at 1 pu, is at least its lossless one,
and the square of the voltage falls along a line by at least its lossless drop. A forest that breaks
a limit on lossless flows therefore breaks the true one.

Line charging supplies reactive power, so that flows and drops may be less than the lossless ones.
An existing line of another conductor may carry more, or drop less, than the new one's limits allow.
"""

from feederforge_services.layout.features import LayoutFeature
from feederforge_services.network.features import NetworkFeature
from feederforge_services.sites.features import SiteFeature
from feederforge_services.solving.bound import Bound

LOSSLESS_FLOWS = Bound(
    "the bound from lossless flows",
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
            NetworkFeature.GENERATION,
        }
    ),
)

"""What a site has beyond loads and one substation. A bound lists those for which it holds."""

from enum import StrEnum

import numpy as np

from feederforge_services.sites.route_graph import RouteGraph


class SiteFeature(StrEnum):
    """A new kind of point, route or area gets a member here."""

    JUNCTIONS = "junctions"
    GIVEN_ROUTES = "given routes"
    EXISTING_LINES = "existing lines"
    COST_FACTORS = "cost factors"
    FORBIDDEN_AREAS = "forbidden areas"
    THINNED_ROUTES = "more straight routes than are searched"
    SEVERAL_SUBSTATIONS = "several substations"
    SUBSTATION_CAPACITY = "a substation's capacity"
    LINES_AT_A_POINT = "a limit on the lines at a point"


def site_features(graph: RouteGraph) -> set[SiteFeature]:
    """Return the features that a site has."""
    present = {
        SiteFeature.JUNCTIONS: not (graph.is_root | graph.is_load).all(),
        SiteFeature.GIVEN_ROUTES: len(graph.site.routes) > 0,
        SiteFeature.EXISTING_LINES: graph.existing.any(),
        SiteFeature.COST_FACTORS: (graph.cost_factor != 1).any(),
        SiteFeature.FORBIDDEN_AREAS: len(graph.site.forbidden_areas) > 0,
        SiteFeature.THINNED_ROUTES: not graph.complete,
        SiteFeature.SEVERAL_SUBSTATIONS: np.count_nonzero(graph.is_root) > 1,
        SiteFeature.SUBSTATION_CAPACITY: np.isfinite(graph.capacity).any(),
        SiteFeature.LINES_AT_A_POINT: (graph.of_points("max_lines", -1) >= 0).any(),
    }
    return {feature for feature in SiteFeature if present[feature]}

"""A layout request as a problem on forests."""

import math

import numpy as np

from feederforge.v1 import layout_pb2 as pb
from feederforge.v1.site_pb2 import POINT_KIND_JUNCTION, ConductorType
from feederforge_services.base.arrays import Floats, column
from feederforge_services.base.ids import Index
from feederforge_services.base.pacing import paced
from feederforge_services.layout.features import LayoutFeature
from feederforge_services.network.features import NetworkFeature
from feederforge_services.sites.features import site_features
from feederforge_services.sites.forests.model import NO_LIMIT, ForestProblem
from feederforge_services.sites.ratings import Ratings
from feederforge_services.sites.route_graph import RouteGraph
from feederforge_services.solving.bound import Feature

DEFAULT_COST_PER_KM = 1000.0


def cost_per_metre(request: pb.LayoutRequest) -> float:
    """Return what a metre of new line costs on a route without a cost factor."""
    per_km = request.cost_per_km or request.electrical.conductor.cost_per_km
    return (per_km or DEFAULT_COST_PER_KM) / 1000


class RouteConductors:
    """The conductor with which a line on each edge of a graph is modelled.

    That is `electrical.conductor`, unless the line exists and its route names another that the
    request describes.
    """

    def __init__(self, electrical: pb.Electrical, graph: RouteGraph) -> None:
        Index("conductor", (each.id for each in electrical.existing_conductors))  # refuses twins
        described = {each.id: each for each in electrical.existing_conductors}
        self._new = electrical.conductor
        described[self._new.id] = self._new
        self._edges = len(graph.ends)
        self._names: dict[int, str] = {}  # by edge, of the existing lines that have one
        self.others: dict[int, ConductorType] = {}  # by edge, where it is not that of new lines
        self.assumed: set[int] = set()  # the existing edges whose conductor is not described
        for edge in paced(np.flatnonzero(graph.existing).tolist()):
            name = graph.site.routes[graph.route[edge]].conductor
            if name:
                self._names[edge] = name
            if name not in described:
                self.assumed.add(edge)
            elif name != self._new.id:
                self.others[edge] = described[name]

    def on(self, edge: int) -> ConductorType:
        """Return the conductor whose figures a line on this edge has."""
        return self.others.get(edge, self._new)

    def name_on(self, edge: int) -> str:
        """Return the id that a line on this edge bears. An existing one keeps its route's."""
        return self._names.get(edge, self._new.id)

    def per_edge(self, field: str) -> Floats:
        """Return one figure of every edge's conductor."""
        figures = np.full(self._edges, getattr(self._new, field))
        figures[list(self.others)] = column(list(self.others.values()), field)
        return figures


class LayoutProblem:
    """A request's routes, with their costs and with the rules that take no power flow to see."""

    def __init__(self, request: pb.LayoutRequest) -> None:
        self.request = request
        self.ratings = None
        if request.HasField("electrical"):
            given = request.electrical
            self.ratings = Ratings(
                given.nominal_kv,
                given.power_factor,
                given.limits,
                limits_field="electrical.limits",
                kv_field="electrical.nominal_kv",
            )
        self.graph = RouteGraph(request.site, _has_limits(request), request.no_crossings)
        self.conductors = RouteConductors(request.electrical, self.graph)
        self.cost_per_metre = cost_per_metre(request)
        self.rules = self._rules()
        self.has_generation = bool(self.graph.of_points("generation_kw")[self.graph.is_load].any())

    def _rules(self) -> ForestProblem:
        request = self.request
        graph = self.graph
        cost = graph.length_m * graph.cost_factor * self.cost_per_metre
        cost[graph.existing] = 0
        rules = graph.problem(cost, request.max_degree or NO_LIMIT, request.max_feeders or NO_LIMIT)
        rules = rules._replace(feeder_capacity=request.feeder_capacity_kva or math.inf)
        if request.no_crossings:
            crossing_starts, crossings = graph.crossings()
            rules = rules._replace(crossing_starts=crossing_starts, crossings=crossings)
        return rules

    def with_lossless_limits(self) -> ForestProblem:
        """Return the rules, with the limits on lossless flows of load in the new conductor."""
        if self.ratings is None:
            return self.rules
        conductor = self.request.electrical.conductor
        drop = self.ratings.drop(conductor.r_ohm_per_km, conductor.x_ohm_per_km)
        return self.rules._replace(
            feeder_capacity=min(self.rules.feeder_capacity, self.ratings.max_kva(conductor.max_a)),
            max_drop=self.ratings.max_drop / drop if drop else math.inf,
        )

    def features(self) -> set[Feature]:
        """Return all that a bound has to allow for."""
        request = self.request
        electrical = self.ratings is not None
        conductors = [request.electrical.conductor, *self.conductors.others.values()]
        present: dict[Feature, bool] = {
            LayoutFeature.FEEDER_CAPACITY: request.HasField("feeder_capacity_kva"),
            LayoutFeature.MAX_DEGREE: request.HasField("max_degree"),
            LayoutFeature.MAX_FEEDERS: request.HasField("max_feeders"),
            LayoutFeature.NO_CROSSINGS: request.no_crossings,
            LayoutFeature.ELECTRICAL_LIMITS: electrical,
            LayoutFeature.OTHER_CONDUCTORS: bool(self.conductors.others),
            NetworkFeature.CHARGING: any(each.c_nf_per_km > 0 for each in conductors),
            NetworkFeature.GENERATION: electrical and self.has_generation,
        }
        return {feature for feature in present if present[feature]} | site_features(self.graph)


def _has_limits(request: pb.LayoutRequest) -> bool:
    """Return whether the answer may be something other than a shortest tree."""
    if request.feeder_capacity_kva or request.max_degree or request.max_feeders:
        return True
    if request.no_crossings or request.HasField("electrical"):
        return True
    return any(
        point.kind == POINT_KIND_JUNCTION
        or point.HasField("capacity_kva")
        or point.HasField("max_lines")
        for point in paced(request.site.points)
    )

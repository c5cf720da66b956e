"""A layout's power flows during the search, and the limits on forests that they suggest.

The limits hold at peak load without any generation, and also at peak load with all of it.
"""

from dataclasses import dataclass

import numpy as np

from feederforge.transport import wire
from feederforge.v1.evaluator_pb2 import EvaluateSetup
from feederforge.v1.network_pb2 import Network, Profiles, Snapshot
from feederforge_services.base.pacing import paced
from feederforge_services.layout.problem import LayoutProblem
from feederforge_services.serving.evaluator_client import EvaluatorClient
from feederforge_services.serving.peers import Peers
from feederforge_services.sites import answers
from feederforge_services.sites.forests import model
from feederforge_services.sites.forests.model import Forest, ForestProblem
from feederforge_services.sites.forests.voltage_rise import RiseLimit
from feederforge_services.sites.ratings import Ratings

WITHOUT_GENERATION = "without generation"
WITH_GENERATION = "with generation"

LEAST_TIGHTENING = 0.9999
TIGHTENING_AFTER_COLLAPSE = 0.8
VIOLATION_OF_COLLAPSE = 1e6  # for a power flow without a solution


@dataclass(frozen=True)
class OperatingCase:
    """One state in which the limits hold."""

    name: str
    profiles: Profiles | None  # None: the network as it is stored


def operating_cases(problem: LayoutProblem) -> list[OperatingCase]:
    """Return the cases to check. That without generation comes first."""
    if not problem.has_generation:
        return [OperatingCase(WITHOUT_GENERATION, None)]
    return [
        OperatingCase(
            name, Profiles(snapshots=[Snapshot(id=name, hours=1, generation_factor=share)])
        )
        for name, share in ((WITHOUT_GENERATION, 0), (WITH_GENERATION, 1))
    ]


def network_of(problem: LayoutProblem, ratings: Ratings, forest: Forest) -> Network:
    """Return a forest as a network, with its generators."""
    lines = answers.lines(problem.graph, forest)
    edges = forest.route[model.fed_nodes(forest)].tolist()
    conductors = [problem.conductors.on(edge) for edge in edges]
    network = answers.network(problem.graph, lines, conductors, ratings.kv, ratings.power_factor)
    for line, edge in paced(zip(network.lines, edges, strict=True)):
        if edge in problem.conductors.assumed:
            line.name = problem.conductors.name_on(edge)
    return network


class LayoutFlows:
    """Has the evaluator judge forests.

    `fitted` starts with the lossless limits, and is tightened whenever a forest breaks a true one.
    It guides the search, and proves nothing.
    """

    def __init__(self, problem: LayoutProblem, ratings: Ratings, peers: Peers) -> None:
        self._problem = problem
        self._ratings = ratings
        self._peers = peers
        self._max_kva = ratings.max_kva(problem.conductors.per_edge("max_a"))  # per route
        leaves_substation = problem.graph.is_root[problem.graph.ends].any(axis=1)
        self._strongest_feeder_kva = self._max_kva[leaves_substation].max(initial=0)
        self._voltage_has_risen_too_far = False
        self.fitted = problem.with_lossless_limits()
        if problem.conductors.others:
            self.fitted = self._limits_with_other_conductors()
        self._max_drop_apart_from_rise = self.fitted.max_drop

    def fitted_apart_from_rise(self) -> ForestProblem:
        """Return `fitted` without what a rise took off its drop, for a search that knows rises."""
        return self.fitted._replace(max_drop=self._max_drop_apart_from_rise)

    def _limits_with_other_conductors(self) -> ForestProblem:
        """Return lossless limits in which a route is as long as a new line of the same drop."""
        rules = self._problem.rules
        conductors = self._problem.conductors
        new = self._problem.request.electrical.conductor
        unit = self._ratings.drop(new.r_ohm_per_km, new.x_ohm_per_km) or 1.0
        drop = self._ratings.drop(
            conductors.per_edge("r_ohm_per_km"), conductors.per_edge("x_ohm_per_km")
        )
        return rules._replace(
            length=rules.length * drop / unit,
            feeder_capacity=min(rules.feeder_capacity, self._strongest_feeder_kva),
            max_drop=self._ratings.max_drop / unit,
        )

    def rise_limit(self) -> RiseLimit | None:
        """Return the limit on the case with generation, once a forest has broken it."""
        if not self._voltage_has_risen_too_far:
            return None
        km = self._problem.rules.length
        r_ohm_per_km = self._problem.conductors.per_edge("r_ohm_per_km")
        x_ohm_per_km = self._problem.conductors.per_edge("x_ohm_per_km")
        return RiseLimit(
            per_kw=km * self._ratings.rise(r_ohm_per_km),
            relief_per_kva=km * self._ratings.drop(r_ohm_per_km, x_ohm_per_km),
            most=self._ratings.max_rise,
        )

    def violation(self, forest: Forest) -> float:
        """Return how far a forest breaks the electrical limits, summed over the cases."""
        limits = self._problem.request.electrical.limits
        network = network_of(self._problem, self._ratings, forest)
        total = 0.0
        with EvaluatorClient(self._peers, network, built_by_solver=True) as client:
            for case in operating_cases(self._problem):
                setup = EvaluateSetup(limits=limits, profiles=case.profiles)
                flow = client.session(setup).evaluate_stored()
                if flow.violation_pu[0] != 0:
                    self._tighten(forest, flow, case)
                    total += float(np.nan_to_num(flow.violation_pu[0], nan=VIOLATION_OF_COLLAPSE))
        return total

    def _tighten(self, forest: Forest, flow: wire.Batch, case: OperatingCase) -> None:
        """Lower the fitted limits below this forest's figures, in proportion to its excess."""
        ratings = self._ratings
        sag = np.nan_to_num(1 - flow.min_voltage_pu[0] ** 2, nan=1.0)
        rise = flow.max_voltage_pu[0] ** 2 - 1
        if sag > ratings.max_drop:
            share = TIGHTENING_AFTER_COLLAPSE if sag >= 1 else ratings.max_drop / sag
            most = self._limit_drop(forest, share)
            self._max_drop_apart_from_rise = min(self._max_drop_apart_from_rise, most)
        elif rise > ratings.max_rise and case.name == WITH_GENERATION:
            self._voltage_has_risen_too_far = True
            # Shorter and lighter feeders have less rise, too. It is a rough guide, so go gently.
            self._limit_drop(forest, max(ratings.max_rise / rise, TIGHTENING_AFTER_COLLAPSE))

        if flow.max_loading_percent[0] > ratings.max_loading:
            share = min(ratings.max_loading / flow.max_loading_percent[0], LEAST_TIGHTENING)
            self._limit_load(forest, share)

    def _limit_load(self, forest: Forest, share: float) -> None:
        """Allow no more than this share of the load on the forest's most loaded line."""
        nodes = model.fed_nodes(forest)
        loading = forest.flow[nodes, model.KVA] / self._max_kva[forest.route[nodes]]
        node = nodes[loading.argmax()]
        route = forest.route[node]
        most = share * forest.flow[node, model.KVA]
        if self._max_kva[route] >= self._strongest_feeder_kva:
            self.fitted = self.fitted._replace(
                feeder_capacity=min(self.fitted.feeder_capacity, most)
            )
        elif most > 0:
            # A feeder may carry more than this line, and the search knows no capacity of a single
            # route. So the route is made so long that this load takes all the drop allowed.
            graph = self._problem.graph
            routes = route
            if not graph.existing[route]:  # any other new line from there would take its place
                routes = ~graph.existing & (graph.ends == forest.parent[node]).any(axis=1)
            length = self.fitted.length.copy()
            length[routes] = np.maximum(length[routes], self.fitted.max_drop / most)
            self.fitted = self.fitted._replace(length=length)

    def _limit_drop(self, forest: Forest, share: float) -> float:
        """Allow no more than this share of the forest's largest lossless drop, and return that."""
        drop = np.zeros(len(forest.parent))
        for node in paced(model.fed_nodes(forest).tolist()):
            along_line = self.fitted.length[forest.route[node]] * forest.flow[node, model.KVA]
            drop[node] = drop[forest.parent[node]] + along_line
        most = drop.max() * min(share, LEAST_TIGHTENING)
        self.fitted = self.fitted._replace(max_drop=min(self.fitted.max_drop, most))
        return float(most)

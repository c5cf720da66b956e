"""Voltage and loading limits of a layout: as limits on a forest, and as the evaluator finds them."""

import math

import numpy as np

from feederforge.transport import wire
from feederforge.v1 import evaluator_pb2
from feederforge.v1 import layout_pb2 as pb
from feederforge.v1.network_pb2 import Finding, Network
from feederforge_services.base.errors import findings
from feederforge_services.serving.peers import Peers
from feederforge_services.sites import answers, bounds
from feederforge_services.sites.forests import model
from feederforge_services.sites.ratings import Ratings
from feederforge_services.sites.route_graph import RouteGraph

MARGIN = 0.9999


class Electrical:
    def __init__(
        self, given: pb.Electrical, terrain: RouteGraph, problem: model.ForestProblem, pool: Peers
    ) -> None:
        self._given, self._terrain, self._pool = given, terrain, pool
        self._ratings = ratings = Ratings(given.nominal_kv, given.power_factor, given.limits)
        own = given.conductor
        drop = ratings.drop(own.r_ohm_per_km, own.x_ohm_per_km)
        self.fitted = problem._replace(
            feeder_capacity=min(problem.feeder_capacity, ratings.max_kva(own.max_a)),
            max_drop=ratings.max_drop / drop if drop else math.inf,
        )
        # Lossless flows understate currents and drops, unless the line's charging helps.
        self.necessary = problem if own.c_nf_per_km else self.fitted

    def obstacles(self) -> list[Finding]:
        problem, terrain = self.necessary, self._terrain
        km = bounds.distances(terrain, problem, problem.length, 1e-3)
        too_far = km * problem.demand[:, model.KVA] > problem.max_drop * (1 + model.ROUNDING)
        return findings(
            "voltage_limit",
            "Even on a line of its own, the voltage at {ids} is too low. Choose a larger conductor "
            "or a higher voltage, or lower --vmin.",
            np.array(terrain.ids, object)[too_far],
        )

    def network(self, forest: model.Forest) -> Network:
        lines, ratings = answers.lines(self._terrain, forest), self._ratings
        conductors = [self._given.conductor] * len(lines)
        return answers.network(self._terrain, lines, conductors, ratings.kv, ratings.power_factor)

    def flow(self, network: Network) -> wire.Batch:
        setup = evaluator_pb2.EvaluateSetup(limits=self._given.limits)
        with self._pool.streams(network, setup) as streams:
            return wire.Batch.join(streams.run([evaluator_pb2.CandidateBatch(count=1)], True), 1)

    def violation(self, forest: model.Forest) -> float:
        """What the evaluator finds. If a limit is broken, `fitted` is tightened in proportion."""
        batch, fitted, ratings = self.flow(self.network(forest)), self.fitted, self._ratings
        if batch.violation_pu[0] == 0:
            return 0.0
        nodes, drop = model.fed_nodes(forest), np.zeros(len(forest.parent))
        kva = forest.flow[:, model.KVA]
        for node in nodes.tolist():
            drop[node] = drop[forest.parent[node]] + fitted.length[forest.route[node]] * kva[node]
        sag = np.nan_to_num(1 - batch.min_voltage_pu[0] ** 2, nan=1.0)
        if sag > ratings.max_drop:
            share = min(ratings.max_drop / sag, MARGIN) if sag < 1 else 0.8
            fitted = fitted._replace(max_drop=min(fitted.max_drop, drop.max() * share))
        if batch.max_loading_percent[0] > ratings.max_loading:
            share = min(ratings.max_loading / batch.max_loading_percent[0], MARGIN)
            fitted = fitted._replace(
                feeder_capacity=min(fitted.feeder_capacity, kva[nodes].max() * share)
            )
        self.fitted = fitted
        return float(np.nan_to_num(batch.violation_pu[0], nan=1e6))

"""A site with its economics and catalogue: the problem that routing solves, and bounds on it."""

import math

import numpy as np

from feederforge.v1 import conductors_pb2 as pb
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.errors import InputError, findings
from feederforge_services.conductors.study import Terms
from feederforge_services.sites import bounds, infeasibility
from feederforge_services.sites.forests import model
from feederforge_services.sites.forests.model import INVESTMENT, KVA, LOSS
from feederforge_services.sites.ratings import Ratings
from feederforge_services.sites.route_graph import RouteGraph


class Ground:
    """Demands are those of the heaviest year. `problem` guides the search; `floor` is for proofs."""

    def __init__(self, request: pb.PlanRequest, terms: Terms) -> None:
        if not request.economics.nominal_kv:
            raise InputError("economics.nominal_kv: a plan needs it (--kv).")
        self.terms, self.terrain = terms, RouteGraph(request.site)
        self.ratings = Ratings(
            request.economics.nominal_kv, request.economics.power_factor, terms.limits
        )
        terrain, economics, options, ratings = (
            self.terrain,
            terms.economics,
            terms.options,
            self.ratings,
        )
        if not terrain.is_load.any() and not terrain.unreachable:
            raise InputError("site.points: none is a load, so there is nothing to plan.")
        routes = request.site.routes
        self.kept = np.array(
            [*(options.single(own.conductor) if own.existing else -1 for own in routes), -1]
        )[terrain.route]
        rates = np.column_stack(
            [
                options.cost * economics.recovery,
                1e-3
                * economics.loss_price
                * options.r
                * (economics.typical / economics.peak / ratings.kv) ** 2,
                ratings.drop(options.r, options.x),
                ratings.max_kva(options.max_a) * (1 + 1e-8),
                math.sqrt(3) * ratings.kv * options.density * options.area * (1 + 1e-8),
            ]
        )
        problem = terrain.problem(terrain.length_m / 1000 * terrain.cost_factor)
        kva = terrain.kva * economics.peak
        problem.demand[:, KVA] = model.exactly_summable(kva, kva.sum())
        self.floor = self._limited(problem, self._floor_rates(rates) if options.c.any() else rates)
        self.max_drop = max(ratings.max_drop, 1e-9)
        self.floor_drop = 1e9 if options.c.any() else self.max_drop
        if options.c.any():
            self.floor = self.floor._replace(max_drop=math.inf)
        demand = problem.demand.copy()
        if economics.feed_in is not None:
            surplus = (
                terrain.of_points("generation_kw")
                - terrain.kva * economics.feed_in * ratings.power_factor
            )
            demand[:, model.FEED_IN] = model.exactly_summable(
                surplus * terrain.is_load, abs(surplus).sum()
            )
        self.problem = self._limited(problem._replace(demand=demand), rates)

    def _floor_rates(self, rates: np.ndarray) -> np.ndarray:
        """With charging, only active power is sure to flow, and the voltage may rise."""
        share = self.ratings.power_factor / self.ratings.highest
        return rates * (1, share**2, 0, 1 / share, 1)

    def _limited(self, problem: model.ForestProblem, rates: np.ndarray) -> model.ForestProblem:
        most, least_drop = rates[:, model.MAX_KVA :].min(axis=1).max(), rates[:, model.DROP].min()
        return problem._replace(
            rates=rates,
            kept=self.kept,
            feeder_capacity=rates[self.kept[self.kept >= 0], model.MAX_KVA].max(initial=most),
            max_drop=self.ratings.max_drop / least_drop if least_drop else math.inf,
        )

    def obstacles(self) -> list[Finding]:
        floor, ids = self.floor, np.array(self.terrain.ids, object)
        kva, km = floor.demand[:, KVA], bounds.distances(self.terrain, floor, floor.length, 1e-3)
        found = findings(
            "no_conductor",
            f"No conductor can carry the load at {{ids}}: the strongest takes {floor.feeder_capacity:.0f} "
            "kVA. Allow parallel circuits (--max-circuits), or add a larger conductor.",
            ids[kva > floor.feeder_capacity],
        )
        found += findings(
            "voltage_limit",
            "Even with the strongest conductor and a line of its own, the voltage at {ids} is too "
            "low. Lower --vmin, or allow parallel circuits (--max-circuits).",
            ids[km * kva > floor.max_drop * (1 + model.ROUNDING)],
        )
        return found or infeasibility.infeasibility_proofs(self.terrain, floor)

    def bound(self) -> float:
        """A line costs at least a + b x its load for each km, for any such line under its curve.

        The first term then sums to no less than a shortest tree, and the second to no less than
        each load's distance from a substation.
        """
        floor, terrain = self.floor, self.terrain
        factor = np.where(self.kept >= 0, 0, np.minimum(terrain.cost_factor, 1))
        geometric = floor._replace(weight=floor.length * factor)
        tree = bounds.connection(terrain, geometric, 1e-3)
        kva = floor.demand[:, KVA]
        moment = kva @ bounds.distances(terrain, geometric, geometric.weight, 1e-3)
        least, most = (
            kva[terrain.is_load].min(initial=kva.sum()),
            min(floor.feeder_capacity, kva.sum()),
        )
        highest = np.minimum(floor.rates[:, model.MAX_KVA :].min(axis=1), most)
        rates, highest = floor.rates[highest >= least], highest[highest >= least]
        if not len(rates):
            return 0.0
        investment, loss = rates[:, INVESTMENT], rates[:, LOSS]
        steepest = (investment / np.maximum(highest, 1e-9) + loss * highest).max()
        slopes = np.append(0, np.geomspace(1e-4, 1, 400))[:, None] * steepest
        at = np.clip(slopes / np.maximum(2 * loss, 1e-200), least, highest)
        offsets = (investment + loss * at**2 - slopes * at).min(axis=1)
        return float(np.max((offsets * tree + slopes[:, 0] * moment)[offsets >= 0], initial=0))

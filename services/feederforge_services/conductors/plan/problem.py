"""A site with its economics and catalogue, as a problem of choosing a forest."""

import math

import numpy as np

from feederforge.transport.limits import during_outage
from feederforge.v1 import conductors_pb2 as pb
from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.errors import InputError
from feederforge_services.conductors.catalogue import Catalogue
from feederforge_services.conductors.economics import Economics
from feederforge_services.conductors.plan.ties import OutageAllowance
from feederforge_services.conductors.sizing.problem import SizingSettings
from feederforge_services.sites.forests import model
from feederforge_services.sites.forests.model import ForestProblem
from feederforge_services.sites.forests.voltage_rise import RiseLimit
from feederforge_services.sites.ratings import Ratings
from feederforge_services.sites.route_graph import RouteGraph

ROUNDING = 1e-8
LEAST_DROP = 1e-9  # stands for a limit that allows none, since searches divide by it
# Lossless flows miss a little of the current and of the drop during an outage.
OUTAGE_CURRENT_FACTOR = 1.03
OUTAGE_DROP_SHARE = 0.9


def economics_of(request: pb.PlanRequest) -> Economics:
    """Return a plan's economics, which have a feed-in case if any point generates.

    Without generation or charging, currents and drops only grow with the load, and no voltage is
    above the substations'.
    """
    generates = any(point.generation_kw for point in request.site.points)
    charges = any(conductor.c_nf_per_km for conductor in request.catalogue)
    return Economics(
        request.economics, peak_is_worst=not (generates or charges), needs_feed_in_case=generates
    )


class PlanningProblem:
    """Two forest problems on lossless flows, with the loads of the heaviest year.

    `search_model` leads the search. `bound_model` is for proofs: no plan costs less than it does
    there, and one that keeps its limits keeps those of the bound model. Drops are in the square of
    the voltage.
    """

    def __init__(self, request: pb.PlanRequest) -> None:
        kv = request.economics.nominal_kv
        if not kv:
            raise InputError("`economics.nominal_kv`: a plan needs it.")
        self.n_minus_1 = request.n_minus_1
        self.limits_types = request.rules.HasField("max_types")
        self.economics = economics_of(request)
        self.catalogue = Catalogue(request.catalogue, request.rules)
        outage_limits = during_outage(request.limits, request.emergency_limits)
        self.settings = SizingSettings(
            self.economics, self.catalogue, request.limits, outage_limits, self.economics.load_cases
        )
        power_factor = request.economics.power_factor
        self.ratings = Ratings(kv, power_factor, request.limits)
        self._outage_ratings = Ratings(kv, power_factor, outage_limits, "emergency_limits")
        self.max_drop = max(self.ratings.max_drop, LEAST_DROP)

        self.graph = RouteGraph(request.site)
        if not self.graph.is_load.any() and not self.graph.unreachable:
            raise InputError("`site.points`: none is a load, so there is nothing to plan.")
        self.kept = self._kept_options()
        self.warm_routes: Ints | None = None
        if request.warm_start:
            self.warm_routes = self.graph.routes_between(request.warm_start)

        peak = self.graph.problem(self.graph.length_m / 1000 * self.graph.cost_factor)
        kva = self.graph.kva * self.economics.peak
        peak.demand[:, model.KVA] = model.exactly_summable(kva, kva.sum())
        self.search_model = self._with_limits(
            self._with_feed_in(peak), self._rates(), self.max_drop
        )
        # A line's loss grows with its drop at the load that gives the loss, not at the peak.
        self.bound_max_drop = self.max_drop * self._typical_share
        self.bound_model = self._with_limits(peak, self._bound_rates(), self.bound_max_drop)

    def outage_allowance(self, margin: float) -> OutageAllowance:
        """Return what lossless flows may reach during an outage, with this much more kept free."""
        loading_ratio = self.ratings.max_loading / self._outage_ratings.max_loading
        return OutageAllowance(
            kva_weight=loading_ratio * (OUTAGE_CURRENT_FACTOR + margin),
            max_drop=max(self._outage_ratings.max_drop, LEAST_DROP) * (OUTAGE_DROP_SHARE - margin),
        )

    def rise_limit(self, option: int) -> RiseLimit:
        """Return the limit on the feed-in case, if every line had this option."""
        assert self.economics.feed_in is not None
        km = self.search_model.length
        # The load's active power is part of FEED_IN already, and its KVA is that at the peak.
        reactive_drop = self.ratings.drop(0, self.catalogue.x_ohm_per_km[option])
        return RiseLimit(
            per_kw=km * self.ratings.rise(self.catalogue.r_ohm_per_km[option]),
            relief_per_kva=km * reactive_drop * self.economics.feed_in / self.economics.peak,
            most=self.ratings.max_rise,
        )

    @property
    def _typical_share(self) -> float:
        return self.economics.typical / self.economics.peak

    def _kept_options(self) -> Ints:
        """Return, for each route, the option that is already there, or -1."""
        option_of = self.catalogue.single_circuits()
        of_given_routes = [
            option_of.get(route.conductor, -1) if route.existing else -1
            for route in self.graph.site.routes
        ]
        return np.array([*of_given_routes, -1])[self.graph.route]

    def _rates(self) -> Floats:
        """Return each option's annual costs and its drop, for a km and a peak kVA, and its ratings."""
        catalogue = self.catalogue
        ratings = self.ratings
        loss_price = 1e-3 * self.economics.loss_price
        amperes_by_density = catalogue.max_a_per_mm2 * catalogue.area_mm2
        rates = np.empty((len(catalogue), model.RATE_COLUMNS))
        rates[:, model.INVESTMENT] = catalogue.cost_per_km * self.economics.recovery_factor
        rates[:, model.LOSS] = (
            loss_price * catalogue.r_ohm_per_km * (self._typical_share / ratings.kv) ** 2
        )
        rates[:, model.DROP] = ratings.drop(catalogue.r_ohm_per_km, catalogue.x_ohm_per_km)
        rates[:, model.MAX_KVA] = ratings.max_kva(catalogue.max_a) * (1 + ROUNDING)
        rates[:, model.NEW_KVA] = math.sqrt(3) * ratings.kv * amperes_by_density * (1 + ROUNDING)
        return rates

    def _bound_rates(self) -> Floats:
        """Return rates that no line undercuts, with its drop taken at the typical load.

        Generation runs only in the feed-in case, which the bound model leaves out. So without
        charging, no voltage is above the substations' 1 pu, and losses only add to flows and drops.
        With charging, only the active power is sure to flow, at up to the highest voltage allowed.
        """
        rates = self._rates()
        rates[:, model.DROP] *= self._typical_share
        if self.catalogue.c_nf_per_km.any():
            least_current_share = self.ratings.power_factor / self.ratings.highest
            rates[:, model.LOSS] *= least_current_share**2
            rates[:, model.DROP] = 0
            rates[:, model.MAX_KVA] /= least_current_share
        return rates

    def _with_feed_in(self, forests: ForestProblem) -> ForestProblem:
        if self.economics.feed_in is None:
            return forests
        graph = self.graph
        light_load_kw = graph.kva * self.economics.feed_in * self.ratings.power_factor
        surplus = graph.of_points("generation_kw") - light_load_kw
        demand = forests.demand.copy()
        demand[:, model.FEED_IN] = model.exactly_summable(
            surplus * graph.is_load, abs(surplus).sum()
        )
        return forests._replace(demand=demand)

    def _with_limits(self, forests: ForestProblem, rates: Floats, max_drop: float) -> ForestProblem:
        """Add the rates, and the limits that hold even for the best conductor."""
        most_if_new = np.minimum(rates[:, model.MAX_KVA], rates[:, model.NEW_KVA]).max()
        if_kept = rates[self.kept[self.kept >= 0], model.MAX_KVA]
        least_drop_rate = rates[:, model.DROP].min()
        return forests._replace(
            rates=rates,
            kept=self.kept,
            feeder_capacity=float(if_kept.max(initial=most_if_new)),
            max_drop=float(max_drop / least_drop_rate) if least_drop_rate else math.inf,
        )

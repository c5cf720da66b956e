"""The bound from rings round the substations, where a feeder's capacity is limited.

Give each node a distance from the substations, such that no route costs less than the difference
between its ends. The ring at any distance is crossed by enough lines to carry the load beyond it.
Summed over all rings, that is a least cost of the lines' outward progress, and so a bound.

Without junctions a layout is a spanning forest. That sum and the least number of feeders are then
priced into the cheapest one, which gives a bound at any prices that are not negative. Where routes
are thinned, that forest may use every straight route, through forbidden areas too.
"""

import math
from dataclasses import dataclass

import numpy as np

from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.pacing import stable_argsort
from feederforge_services.layout.features import LayoutFeature
from feederforge_services.network.features import NetworkFeature
from feederforge_services.sites import bounds, neighbours
from feederforge_services.sites.features import SiteFeature
from feederforge_services.sites.forests import graph_algorithms
from feederforge_services.sites.forests.model import KVA, ROUNDING, ForestProblem
from feederforge_services.sites.route_graph import RouteGraph
from feederforge_services.solving.bound import Bound
from feederforge_services.solving.run import Run

RINGS = Bound(
    "the rings round the substations",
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

MOST_TRIALS = 40  # of prices
MOST_PAIRS = 800_000_000  # trials times nodes squared, where routes are thinned
DIRECTIONS = np.array([(1, 0), (-1, 0), (0, 1), (0, -1)])


def prove(
    graph: RouteGraph,
    problem: ForestProblem,
    cost_per_metre: float,
    connection_cost: float,
    run: Run,
) -> None:
    """Record the bound, if capacities make more than one feeder necessary."""
    kva = problem.demand[:, KVA]
    capacity = min(problem.feeder_capacity, problem.capacity[problem.is_root].max())
    if not 0 < capacity < kva.sum() or not run.proofs.allow(RINGS):
        return
    distance = bounds.distances(graph, problem, problem.weight, cost_per_metre)
    inward = np.argsort(-distance)
    lines_needed = np.ceil(np.cumsum(kva[inward]) / capacity / (1 + 2 * ROUNDING))
    ring_widths = -np.diff(distance[inward], append=0)
    least_progress = float(lines_needed @ ring_widths)
    run.record_bound(RINGS, least_progress)

    trials = MOST_TRIALS if graph.complete else min(MOST_PAIRS // len(kva) ** 2, MOST_TRIALS)
    if bounds.spans_every_node(graph) and trials >= 2:
        forests = _PricedForests(
            graph, problem, cost_per_metre, distance, least_progress, lines_needed[-1]
        )
        _search_prices(forests, trials, connection_cost / len(kva), run)


@dataclass(frozen=True)
class _PricedForests:
    graph: RouteGraph
    problem: ForestProblem
    cost_per_metre: float
    distance: Floats
    least_progress: float
    least_feeders: float

    def bound(self, progress_price: float, feeder_price: float) -> float:
        """Return the least cost of a spanning forest that is paid for progress and for feeders."""
        ends = self.problem.ends
        cost = self.problem.weight
        if not self.graph.complete:
            more_ends, more_cost = self._best_straight_routes(progress_price, feeder_price)
            ends = np.concatenate([ends, more_ends])
            cost = np.append(cost, more_cost)
        is_root = self.problem.is_root
        priced = cost - progress_price * abs(self.distance[ends[:, 0]] - self.distance[ends[:, 1]])
        priced[is_root[ends].any(axis=1)] -= feeder_price
        forest = graph_algorithms.spanning(ends, is_root, stable_argsort(priced))
        owed = progress_price * self.least_progress + feeder_price * self.least_feeders
        return float(priced[forest].sum() + owed)

    def _best_straight_routes(
        self, progress_price: float, feeder_price: float
    ) -> tuple[Ints, Floats]:
        """Return the ends and costs of the cheapest forest on straight routes, at these prices."""
        graph = self.graph
        direct = bounds.metres_to_substation(graph) * self.cost_per_metre
        potential = progress_price * self.distance
        parent = graph_algorithms.straight_tree(
            graph.xy,
            graph.is_root,
            direct - potential - feeder_price,
            potential,
            self.cost_per_metre,
        )
        nodes = np.flatnonzero(~graph.is_root)
        starts_feeder = parent[nodes] < 0
        any_root = graph.is_root.argmax()  # to a spanning forest, they are all one
        ends = np.column_stack([nodes, np.where(starts_feeder, any_root, parent[nodes])])
        cost = self.cost_per_metre * neighbours.distances(graph.xy, ends)
        return ends, np.where(starts_feeder, direct[nodes], cost)


def _search_prices(forests: _PricedForests, trials: int, line_cost: float, run: Run) -> None:
    """Raise the bound by a compass search. It is concave in the two prices."""
    prices = np.array([0.9, 0.0])
    steps = np.array([0.2, line_cost])
    best = -math.inf
    failures = 0
    for trial in range(trials):
        if not run.should_continue():
            break
        tried = prices
        if trial > 0:
            tried = np.clip(prices + DIRECTIONS[trial % 4] * steps, 0, (1, math.inf))
        value = forests.bound(*tried)
        if value > best:
            prices = tried
            best = value
            failures = 0
        else:
            failures += 1
            if failures % len(DIRECTIONS) == 0:
                steps /= 2
    run.record_bound(RINGS, best)

"""Drives the annealing in rounds, with temperatures and penalties scaled to each patch."""

from collections.abc import Iterable

import numpy as np

from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.pacing import Pace, ShouldContinue, always, paced
from feederforge_services.sites.forests import (
    annealing,
    dual_ascent,
    graph_algorithms,
    model,
    shortest_tree,
    starts,
)
from feederforge_services.sites.forests.model import LOADS, Forest, ForestProblem, ForestRank

WHOLE_UP_TO = 120  # nodes; a larger site is annealed in patches
PATCH_SIZES = (30, 60, 120)
MOVES_PER_PATCH_NODE = 1000
ROUND_MOVES = 400_000
LAST_HEAT = 0.06  # of a typical line's cost
SAFE_NODE_VISITS = 5_000_000  # in one piece of work. The slowest move visits every node.
WIDEST_SKEW = 5  # between the dearest ordinary route and the median


class ForestSearch:
    """Improves the best of some first forests, a round at a time.

    `routes` is the best forest so far. It and `problem` may be replaced between rounds. On a small
    site, `recent_forests` has some forests of the last round, each as every node's route.
    """

    def __init__(
        self, problem: ForestProblem, first: Iterable[Ints], rng: np.random.Generator
    ) -> None:
        size = len(problem.is_root)
        self.problem = problem
        self._kva_unit = model.mean_kva(problem)
        self.routes = min(first, key=self.rank)
        self.recent_forests = np.empty((0, size), np.int64)

        self._rng = rng
        self._seed = rng.integers(2**62, size=1)
        self._rounds = 0
        self._pace = Pace(SAFE_NODE_VISITS // size)
        self._movable = np.flatnonzero(~problem.is_root)
        self._distance, last_route = graph_algorithms.shortest_paths(
            problem, problem.weight, np.flatnonzero(problem.is_root)
        )
        self._shortest_paths = last_route[last_route >= 0]
        if self.is_small:
            self._distance[:] = self._distance.mean()
        self._spacing = self._local_spacing()

    @property
    def is_small(self) -> bool:
        """Whether the site is annealed as a whole."""
        return len(self._movable) <= WHOLE_UP_TO

    def rank(self, routes: Ints) -> ForestRank:
        """Return how good the forest on these routes is, under the present problem."""
        checkpoint()
        return self._rank_of(model.build_forest(self.problem, routes))

    def moves_in_a_round(self) -> int:
        """Return how many moves suit a round. A move that chooses conductors takes longer."""
        moves = min(ROUND_MOVES, 4000 + 150 * len(self._movable) ** 2)
        return moves // 3 if len(self.problem.rates) else moves

    def run_round(self, moves: int, should_continue: ShouldContinue = always) -> bool:
        """Make about this many moves. Return whether they found a better forest."""
        if not len(self._movable):
            return False
        self._rounds += 1
        forest = model.build_forest(self.problem, self.routes)
        before = self._rank_of(forest)
        if self.is_small and self._rounds % 3 == 0:  # heat alone seldom adds or saves a feeder
            forest = model.build_forest(self.problem, self._shortest_paths)
        if self.is_small:
            self.recent_forests = np.tile(forest.route, (annealing.STAGES, 1))

        for schedule in self._schedules(forest, before, moves):
            annealing.anneal(
                self.problem,
                forest,
                schedule,
                self._seed,
                self.recent_forests,
                self._pace,
                should_continue,
            )
            if not should_continue():
                break
        routes = model.routes_of(forest)
        after = self.rank(routes)
        if after <= before:
            self.routes = routes
        return after < ForestRank(before.violation, before.cost * (1 - 1e-9))

    def _rank_of(self, forest: Forest) -> ForestRank:
        return ForestRank(*model.violation_and_cost(self.problem, forest, self._kva_unit))

    def _schedules(self, forest: Forest, rank: ForestRank, moves: int) -> list[annealing.Schedule]:
        """Draw the patches of a round, each with its own heat and penalties."""
        problem = self.problem
        patch_size = PATCH_SIZES[self._rounds % len(PATCH_SIZES)]
        count = 1 if self.is_small else max(moves // (patch_size * MOVES_PER_PATCH_NODE), 1)
        centres = self._rng.choice(self._movable, count)
        if rank.violation:
            centres[::2] = self._rng.choice(self._nodes_at_fault(forest), len(centres[::2]))

        cost_per_weight = self._cost_per_weight(forest, rank)
        line_cost = cost_per_weight * self._spacing[centres]
        first_heat = line_cost * 10 ** self._rng.uniform(-0.7, -0.1, count)
        penalties = self._penalties(line_cost, cost_per_weight * self._distance[centres])
        penalties *= 10 ** self._rng.uniform(0.2, 3 if rank.violation else 1.3, (count, 1))
        has_junctions = not problem.demand[self._movable, LOADS].all()
        return [
            annealing.Schedule(
                nodes=self._patch(forest, centre, patch_size),
                moves_per_stage=moves // count // annealing.STAGES,
                first_heat=first_heat[patch],
                last_heat=line_cost[patch] * LAST_HEAT,
                last_penalty=penalties[patch],
                cost_per_weight=cost_per_weight,
                costs_follow_flows=has_junctions or len(problem.rates) > 0,
                kva_unit=self._kva_unit,
            )
            for patch, centre in enumerate(centres.tolist())
        ]

    def _patch(self, forest: Forest, centre: int, size: int) -> Ints:
        if self.is_small:
            return self._movable
        nodes = np.empty(size, np.int64)
        return nodes[: annealing.fill_patch(self.problem, forest, centre, nodes)]

    def _cost_per_weight(self, forest: Forest, rank: ForestRank) -> float:
        problem = self.problem
        if not len(problem.rates):
            return 1.0
        weight = problem.weight[forest.used].sum()
        mean = rank.cost / weight if weight else problem.rates[:, model.INVESTMENT].mean()
        return float(mean) or 1.0

    def _penalties(self, line_cost: Floats, new_feeder_cost: Floats) -> Floats:
        """Price each kind of excess, for each patch, at about what it costs to mend."""
        problem = self.problem
        feeder_kva = max(problem.feeder_capacity, self._kva_unit)
        penalties = np.zeros((len(line_cost), model.TALLIES))
        penalties[:, model.FEEDERS] = line_cost / self._kva_unit + new_feeder_cost / feeder_kva
        penalties[:, model.STATIONS] = 2 * line_cost / self._kva_unit
        penalties[:, model.LINES] = 2 * line_cost
        penalties[:, model.CROSSINGS] = 2 * line_cost
        penalties[:, model.DROPS] = 10 * line_cost / max(problem.max_drop, 1e-12)
        return penalties

    def _local_spacing(self) -> Floats:
        """Return the weight of a typical line around each node."""
        problem = self.problem
        size = len(problem.is_root)
        lightest = model.build_forest(problem, starts.lightest(problem))
        line_weight = np.append(problem.weight, 0)[lightest.route]  # 0 at a substation
        priced = problem.weight[problem.weight > 0]
        typical = 1.0
        if line_weight.any():
            typical = line_weight[line_weight > 0].mean()
        elif len(priced):  # existing lines reach everything. A prohibitive route is not typical.
            typical = min(priced.max(), WIDEST_SKEW * np.median(priced))
        if self.is_small:
            return np.full(size, typical)

        total = np.zeros(size)
        count = np.zeros(size)
        first_arc = problem.arc_starts[:-1] + problem.root_arcs
        for place in range(annealing.NEAR_ARCS):
            checkpoint()
            nodes = np.flatnonzero(first_arc + place < problem.arc_starts[1:])
            neighbours = problem.ends.ravel()[problem.arcs[first_arc[nodes] + place] ^ 1]
            total[nodes] += line_weight[neighbours]
            count[nodes] += line_weight[neighbours] > 0
        return (total + typical) / (count + 1)

    def _nodes_at_fault(self, forest: Forest) -> Ints:
        """Return the nodes at or beyond a broken limit."""
        problem = self.problem
        max_kva = np.where(problem.is_root, problem.capacity, problem.feeder_capacity)
        at_fault = forest.flow[:, model.KVA] > max_kva
        at_fault |= forest.drop[:, model.FEEDER_EXCESS] > 0
        at_fault |= forest.lines > problem.max_lines
        below_roots = model.parents_first(forest)[np.count_nonzero(problem.is_root) :]
        for node in paced(below_roots.tolist()):
            if at_fault[forest.parent[node]]:
                at_fault[node] = True

        lines_crossed_so_far = np.append(0, np.cumsum(forest.used[problem.crossings]))
        crosses_a_line = np.diff(lines_crossed_so_far[problem.crossing_starts]) > 0
        at_fault[problem.ends[forest.used & crosses_a_line]] = True
        nodes = self._movable[at_fault[self._movable]]
        return nodes if len(nodes) else self._movable


def compile_all() -> None:
    """Compile everything in this package, so that no solve's time limit has to cover it."""
    problem = model.tiny_problem()
    first = list(starts.candidates(problem, [1.0]))
    ForestSearch(problem, first, np.random.default_rng(0)).run_round(annealing.STAGES)
    annealing.compile_rare_steps(problem, model.build_forest(problem, first[0]))
    graph_algorithms.straight_tree(np.zeros((2, 2)), problem.is_root, np.ones(2), np.ones(2), 1.0)
    dual_ascent.lower_bound(problem)
    shortest_tree.compile_all()

"""Drives the annealing in rounds, with temperatures and penalties scaled to each patch."""

from collections.abc import Iterable

import numpy as np

from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.sites.forests import annealing, graph_algorithms, model, starts
from feederforge_services.sites.forests.model import LOADS, Problem

WHOLE_UP_TO = 120  # nodes
PATCH_SIZES = (30, 60, 120)
ROUND_MOVES = 400_000  # a fraction of a second


class Search:
    """`routes` is the best forest so far. `problem` may be replaced between rounds.

    On a small site, `passed` has some forests of the last round, as each node's route.
    """

    def __init__(self, problem: Problem, first: Iterable[Ints], rng: np.random.Generator) -> None:
        self.problem, self._rng, self._kva = problem, rng, model.mean_kva(problem)
        self.routes = min(first, key=self.standing)
        self._free = np.flatnonzero(~problem.is_root)
        self._seed, self._rounds = rng.integers(2**62, size=1), 0
        roots = np.flatnonzero(problem.is_root)
        self._far, last = graph_algorithms.shortest_paths(problem, problem.weight, roots)
        self._star = last[last >= 0]
        if self.is_small:
            self._far[:] = self._far.mean()
        self._spacing = self._local_spacing()

    def standing(self, routes: Ints) -> tuple[float, float]:
        return model.violation_and_cost(self.problem, model.grow(self.problem, routes), self._kva)

    def _local_spacing(self) -> Floats:
        """Around each node, the weight of a typical line."""
        problem = self.problem
        forest = model.grow(problem, starts.lightest(problem))
        own = np.append(problem.weight, 0)[forest.route]
        typical = own[own > 0].mean() if own.any() else problem.weight.max(initial=0) or 1.0
        near = problem.ends.ravel()[problem.arcs]
        far = problem.ends[:, ::-1].ravel()[problem.arcs]
        rank = np.arange(len(near)) - problem.arc_starts[near] - problem.root_arcs[near]
        close = (rank >= 0) & (rank < annealing.NEAR_ARCS) & (own[far] > 0)
        sums, counts = (np.bincount(near[close], w, len(own)) for w in (own[far[close]], None))
        return np.full(len(own), typical) if self.is_small else (sums + typical) / (counts + 1)

    @property
    def is_small(self) -> bool:
        return len(self._free) <= WHOLE_UP_TO

    def moves_in_a_round(self) -> int:
        moves = min(ROUND_MOVES, 4000 + 150 * len(self._free) ** 2)
        return moves // 3 if len(self.problem.rates) else moves

    def round(self, moves: int) -> bool:
        """Make about this many moves. Return whether they found a better forest."""
        problem, rng, free = self.problem, self._rng, self._free
        if not len(free):
            return False
        self._rounds += 1
        size = len(free) if self.is_small else PATCH_SIZES[self._rounds % len(PATCH_SIZES)]
        count = max(moves // (size * 1000), 1) if size < len(free) else 1
        forest = model.grow(problem, self.routes)
        before = model.violation_and_cost(problem, forest, self._kva)
        if self.is_small and self._rounds % 3 == 0:  # heat alone seldom adds or saves a feeder
            forest = model.grow(problem, self._star)
        centres = rng.choice(free, count)
        if before[0]:
            centres[::2] = rng.choice(self._trouble(forest), len(centres[::2]))
        rate = 1.0
        if len(problem.rates):
            weight = problem.weight[forest.used].sum()
            rate = (before[1] / weight if weight else problem.rates[:, 0].mean()) or 1.0
        unit, far = rate * self._spacing[centres], rate * self._far[centres]
        heats = unit[:, None] * np.column_stack(
            [10 ** rng.uniform(-0.7, -0.1, count), np.full(count, 0.06)]
        )
        penalties = np.zeros((count, model.TALLIES))
        penalties[:, model.FEEDERS] = unit / self._kva + far / max(
            problem.feeder_capacity, self._kva
        )
        penalties[:, model.STATIONS] = 2 * unit / self._kva
        penalties[:, model.LINES] = penalties[:, model.CROSSINGS] = 2 * unit
        penalties[:, model.DROPS] = 10 * unit / max(problem.max_drop, 1e-12)
        penalties *= 10 ** rng.uniform(0.2, 3 if before[0] else 1.3, (count, 1))
        junctions = not problem.demand[free, LOADS].all()
        penalties[:, model.COST] = junctions or len(problem.rates)
        self.passed = annealing.anneal(
            problem, forest, centres, size, moves // count, heats, penalties, rate, self._kva,
            self._seed,
        )  # fmt: skip
        routes = model.routes_of(forest)
        after = self.standing(routes)
        if after <= before:
            self.routes = routes
        return after < (before[0], before[1] * (1 - 1e-9))

    def _trouble(self, forest: model.Forest) -> Ints:
        """The nodes at or beyond a broken limit."""
        problem, kva = self.problem, forest.flow[:, model.KVA]
        at_fault = (kva > np.where(problem.is_root, problem.capacity, problem.feeder_capacity)) | (
            (forest.drop[:, 1] > 0) | (forest.lines > problem.max_lines)
        )
        for node in forest.paths[0, problem.is_root.sum() : -1].tolist():
            at_fault[node] |= at_fault[forest.parent[node]]
        crossed = np.append(0, np.cumsum(forest.used[problem.crossings]))[problem.crossing_starts]
        at_fault[problem.ends[forest.used & (np.diff(crossed) > 0)]] = True
        nodes = self._free[at_fault[self._free]]
        return nodes if len(nodes) else self._free


def compile_all() -> None:
    """So that no solve's clock has to cover it."""
    root, ones = np.array([True, False]), np.ones(1)
    problem = model.make_problem(np.array([[0, 1]]), ones, ones, root, ~root, np.ones(2))
    Search(problem, starts.candidates(problem, [1.0]), np.random.default_rng()).round(100)
    graph_algorithms.straight_tree(np.zeros((2, 2)), root, np.ones(2), np.ones(2), 1.0)
    graph_algorithms.dual_ascent(problem, 1)

"""`fuzzy-pso`: the fuzzy discrete particle swarm on Prüfer codes (Xu and Gu, 2006).

A code gives a tree on all points. Where that joins two substations, the dearest line between them
is dropped, which assigns the loads; where it needs a route that is not allowed, the cheapest
allowed ones stand in. Limits are penalised.
"""

from dataclasses import dataclass

import numpy as np

from feederforge_services.layout.methods.task import Task
from feederforge_services.runtime.arrays import Floats, Ints
from feederforge_services.runtime.compiled import allocating
from feederforge_services.runtime.siting.forests import classics, model, starts
from feederforge_services.runtime.stop import Run

MOST_MEMBERSHIPS = 12_000_000  # about 200 points with the paper's swarm


@dataclass(frozen=True)
class SwarmParams:
    particles: int = 250
    iterations: int = 800
    first_inertia: float = 1.2
    last_inertia: float = 0.1
    own_pull: float = 2.0  # c1
    swarm_pull: float = 2.0  # c2

    def __post_init__(self) -> None:
        if self.particles < 1 or self.iterations < 1:
            raise ValueError("A swarm needs a particle and an iteration.")


@allocating
def tree_of(code: Ints) -> Ints:
    """The pairs of points that a Prüfer code joins."""
    degree, pairs = np.ones(len(code) + 2, np.int64), np.empty((len(code) + 1, 2), np.int64)
    for digit in code:
        degree[digit] += 1
    for i in range(len(code) + 1):
        leaf = 0
        while degree[leaf] != 1:
            leaf += 1
        other = code[i] if i < len(code) else len(code) + 1
        pairs[i, 0], pairs[i, 1], degree[leaf] = leaf, other, 0
        degree[other] -= 1
    return pairs


@allocating
def _judge(
    problem: model.Problem, rank_of: Ints, by_weight: Ints, codes: Ints, kva_unit: float
) -> tuple[Ints, Floats]:
    """Each code's routes, and its violation and cost."""
    lines = len(problem.is_root) - problem.is_root.sum()
    forests, figures = np.empty((len(codes), lines), np.int64), np.empty((len(codes), 2))
    for i in range(len(codes)):
        ranks = np.sort(np.array([rank_of[pair[0], pair[1]] for pair in tree_of(codes[i])]))
        routes = classics.spanning(problem.ends, problem.is_root, by_weight[ranks[ranks >= 0]])
        if len(routes) < lines:
            routes = classics.spanning(problem.ends, problem.is_root, np.append(routes, by_weight))
        forests[i] = routes
        figures[i, 0], figures[i, 1] = model.standing(
            problem, model.grow(problem, routes), kva_unit
        )
    return forests, figures


@allocating
def fly(
    position: Floats, velocity: Floats, own_best: Floats, leader: int, inertia: float, pulls: Floats
) -> Ints:
    """Move every particle, with one draw in `pulls` for each of its two terms. Return its code."""
    codes = np.empty(position.shape[:2], np.int64)
    for i in range(len(position)):
        for digit in range(position.shape[1]):
            x, v, total = position[i, digit], velocity[i, digit], 0.0
            own, best = own_best[i, digit], own_best[leader, digit]
            for j in range(len(x)):
                v[j] = (
                    inertia * v[j] + pulls[i, 0] * (own[j] - x[j]) + pulls[i, 1] * (best[j] - x[j])
                )
                x[j] = max(x[j] + v[j], 0.0)
                total += x[j]
            for j in range(len(x)):
                x[j] = x[j] / total if total > 0 else 1 / len(x)
            codes[i, digit] = x.argmax()
    return codes


def solve(task: Task, run: Run, rng: np.random.Generator, params: SwarmParams) -> None:
    problem, size, count = task.problem, len(task.problem.is_root), params.particles
    if size < 2:
        task.offer(starts.lightest(problem))
        return
    by_weight, rank_of = np.argsort(problem.weight, kind="stable"), np.full((size, size), -1)
    a, b = problem.ends[by_weight[::-1]].T  # of parallel routes, the lightest is written last
    rank_of[np.minimum(a, b), np.maximum(a, b)] = np.arange(len(a))[::-1]
    rank_of = np.maximum(rank_of, rank_of.T)
    kva_unit, penalty = model.mean_kva(problem), 2 * problem.weight.max(initial=0) or 1.0

    position = rng.dirichlet(np.ones(size), (count, size - 2))
    velocity = rng.dirichlet(np.ones(size), (count, size - 2)) - position
    own_best, own_fitness = position.copy(), np.full(count, np.inf)
    codes, best, judged_by = position.argmax(axis=2), (np.inf, np.inf), task.fitted()
    for number, inertia in enumerate(
        np.linspace(params.first_inertia, params.last_inertia, params.iterations)
    ):
        granted = run.spend(count) if number else count  # so that there is always an answer
        run.evaluations += count * (not number)
        forests, figures = _judge(judged_by, rank_of, by_weight, codes[:granted], kva_unit)
        fitness = figures[:, 1] + penalty * figures[:, 0]
        better = np.flatnonzero(fitness < own_fitness[:granted])
        own_best[better], own_fitness[better] = position[better], fitness[better]
        first = np.lexsort(figures.T[::-1])[0]
        if tuple(figures[first]) < best:
            best = tuple(figures[first])
            task.offer(forests[first])
        if task.fitted() is not judged_by:  # the power flow has tightened a limit
            judged_by, best = task.fitted(), (np.inf, np.inf)
            again = _judge(judged_by, rank_of, by_weight, own_best.argmax(axis=2), kva_unit)[1]
            own_fitness = again[:, 1] + penalty * again[:, 0]
        pulls = rng.random((count, 2)) * (params.own_pull, params.swarm_pull)
        codes = fly(position, velocity, own_best, int(own_fitness.argmin()), inertia, pulls)

"""`fuzzy-pso`: the fuzzy discrete particle swarm on Prüfer codes (Xu and Gu, 2006).

A code gives a tree on all points. Where that joins two substations, the dearest line between them
is dropped, which assigns the loads; where it needs a route that is not allowed, the cheapest
allowed ones stand in. Limits are penalised.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.compiling import allocating, inlined
from feederforge_services.layout.methods.task import Task
from feederforge_services.sites.forests import graph_algorithms, model, starts
from feederforge_services.solving.run import Run

SPEED_LIMIT = 0.5  # on a membership's step, as a share of the mean membership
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


class Codes(NamedTuple):
    """How to judge a code. Points are numbered from the farthest to the substations."""

    rank_of: Ints  # for two such numbers, their route's place in by_weight, or -1
    by_weight: Ints
    kva_unit: float
    penalty: float  # for a violation of 1


class Swarm(NamedTuple):
    position: Floats  # (particles, digits, points)
    velocity: Floats
    own_best: Floats
    own_fitness: Floats


@allocating
def _judge(
    problem: model.ForestProblem, codes: Codes, position: Floats
) -> tuple[Ints, float, float]:
    """A particle's routes, violation and cost."""
    code = np.array([position[digit].argmax() for digit in range(len(position))], np.int64)
    ranks = np.sort(np.array([codes.rank_of[pair[0], pair[1]] for pair in tree_of(code)]))
    routes = graph_algorithms.spanning(
        problem.ends, problem.is_root, codes.by_weight[ranks[ranks >= 0]]
    )
    if len(routes) < (~problem.is_root).sum():
        routes = graph_algorithms.spanning(
            problem.ends, problem.is_root, np.append(routes, codes.by_weight)
        )
    broken, cost = model.violation_and_cost(
        problem, model.build_forest(problem, routes), codes.kva_unit
    )
    return routes, broken, cost


@inlined
def _move(x: Floats, v: Floats, own: Floats, best: Floats, inertia: float, pulls: Floats) -> None:
    """One row. Its velocity still sums to 0 afterwards, and its memberships to 1."""
    fastest, total = 1e-300, 0.0
    for j in range(len(x)):
        v[j] = inertia * v[j] + pulls[0] * (own[j] - x[j]) + pulls[1] * (best[j] - x[j])
        fastest = max(fastest, abs(v[j]))
    slowing = min(SPEED_LIMIT / len(x) / fastest, 1.0)
    for j in range(len(x)):
        v[j] *= slowing
        x[j] = max(x[j] + v[j], 0.0)
        total += x[j]
    for j in range(len(x)):
        x[j] /= total


@allocating
def _iterate(
    problem: model.ForestProblem,
    codes: Codes,
    swarm: Swarm,
    leader: int,
    inertia: float,
    pulls: Floats,
) -> tuple[int, Ints, float, float]:
    """Move a particle for each row of draws, each following the leader of that moment.

    Return the new leader, and the best forest met with its violation and cost.
    """
    position, velocity, own_best, own_fitness = swarm
    best, least = codes.by_weight[:0].copy(), (np.inf, np.inf)
    for i in range(len(pulls)):
        for d in range(position.shape[1] * (own_fitness[i] < np.inf)):
            _move(
                position[i, d],
                velocity[i, d],
                own_best[i, d],
                own_best[leader, d],
                inertia,
                pulls[i],
            )
        routes, broken, cost = _judge(problem, codes, position[i])
        if (broken, cost) < least:
            best, least = routes, (broken, cost)
        fitness = cost + codes.penalty * broken
        if fitness <= own_fitness[i]:
            leader = i if fitness <= own_fitness[leader] else leader
            own_best[i], own_fitness[i] = position[i], fitness
    return leader, best, least[0], least[1]


def _codes(problem: model.ForestProblem) -> Codes:
    number = np.lexsort((problem.is_root, -starts.distances(problem, problem.length))).argsort()
    by_weight, rank_of = np.argsort(problem.weight, kind="stable"), np.full((len(number),) * 2, -1)
    a, b = number[
        problem.ends[by_weight[::-1]]
    ].T  # of parallel routes, the lightest is written last
    rank_of[np.minimum(a, b), np.maximum(a, b)] = np.arange(len(a))[::-1]
    penalty = 2 * float(problem.weight.max(initial=0)) or 1.0
    return Codes(np.maximum(rank_of, rank_of.T), by_weight, model.mean_kva(problem), penalty)


def solve(task: Task, run: Run, rng: np.random.Generator, params: SwarmParams) -> None:
    problem, size, count = task.fitted(), len(task.problem.is_root), params.particles
    if size < 2:
        task.offer(starts.lightest(problem))
        return
    position, velocity = rng.random((2, count, size - 2, size))
    position /= position.sum(axis=2, keepdims=True)
    velocity = velocity / velocity.sum(axis=2, keepdims=True) - 1 / size
    swarm, codes = (
        Swarm(position, velocity, position.copy(), np.full(count, np.inf)),
        _codes(problem),
    )
    routes, *best = _judge(problem, codes, position[0])
    task.offer(routes)  # outside the budget, so that there is always an answer
    leader = 0
    for inertia in np.linspace(params.first_inertia, params.last_inertia, params.iterations):
        if task.fitted() is not problem:  # the power flow has tightened a limit
            problem, best = task.fitted(), [np.inf, np.inf]
            for i in np.flatnonzero(np.isfinite(swarm.own_fitness)):
                _, broken, cost = _judge(problem, codes, swarm.own_best[i])
                swarm.own_fitness[i] = cost + codes.penalty * broken
            leader = int(swarm.own_fitness.argmin())
        pulls = rng.random((run.spend(count), 2)) * (params.own_pull, params.swarm_pull)
        leader, routes, *found = _iterate(problem, codes, swarm, leader, inertia, pulls)
        if found < best:
            best = found
            task.offer(routes)

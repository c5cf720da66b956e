"""`fuzzy-pso`: the fuzzy discrete particle swarm on Prüfer codes (Xu and Gu, 2006).

A particle gives each digit of a code a membership in each point, and stands for the code of the
largest ones. A code gives a tree on all points. Where that joins two substations, the dearest line
between them is dropped, which assigns the loads; where it needs a route that is not allowed, the
cheapest allowed ones stand in. Limits are penalised.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.compiling import allocating, inlined
from feederforge_services.base.errors import InputError
from feederforge_services.base.pacing import slices, stable_argsort
from feederforge_services.layout.methods.task import LayoutTask
from feederforge_services.sites.forests import graph_algorithms, model, starts
from feederforge_services.sites.forests.model import ForestProblem, ForestRank
from feederforge_services.solving.run import Run

SPEED_LIMIT = 0.5  # on a membership's step, as a share of the mean membership
MOST_MEMBERSHIPS = 12_000_000  # about 200 points with the paper's swarm
WORK_PER_PIECE = 4_000_000  # memberships and routes
WORST_RANK = ForestRank(np.inf, np.inf)


@dataclass(frozen=True)
class FuzzySwarmSettings:
    """The paper's parameters."""

    population: int = 250
    iterations: int = 800
    first_inertia: float = 1.2
    last_inertia: float = 0.1
    personal_pull: float = 2.0  # c1
    swarm_pull: float = 2.0  # c2

    def __post_init__(self) -> None:
        if self.population < 1 or self.iterations < 1:
            raise ValueError("A swarm needs a particle and an iteration.")


class _Decoder(NamedTuple):
    """Turns codes into forests. Its points are numbered from the farthest to the substations."""

    place_of: Ints  # for two such numbers, their route's place in by_weight, or -1
    by_weight: Ints
    kva_unit: float
    penalty: float  # for a violation of 1


class _Swarm(NamedTuple):
    position: Floats  # (particles, digits, points)
    velocity: Floats
    personal_best: Floats
    best_fitness: Floats  # of each personal best; infinite until the particle is first judged


def solve(
    task: LayoutTask, run: Run, rng: np.random.Generator, settings: FuzzySwarmSettings
) -> None:
    """Fly the swarm, and offer each forest that is better than all before it."""
    problem = task.fitted()
    size = len(problem.is_root)
    if settings.population * size**2 > MOST_MEMBERSHIPS:
        raise InputError(
            f"`options.method`: fuzzy-pso takes at most {MOST_MEMBERSHIPS:,} particles times points "
            f"squared, and this is {settings.population} times {size:,} squared. Use auto, or "
            "lower `options.population`."
        )
    if size < 2:
        return
    swarm = _random_swarm(settings.population, size, rng)
    decoder = _decoder(problem)
    routes, violation, cost = _decode(problem, decoder, swarm.position[0])
    task.offer(routes)  # outside the budget, so that the answer is always the swarm's
    best = ForestRank(violation, cost)
    leader = 0
    for inertia in np.linspace(settings.first_inertia, settings.last_inertia, settings.iterations):
        if task.fitted() is not problem:  # a power flow has tightened a limit
            problem = task.fitted()
            best = WORST_RANK
            leader = _judge_again(problem, decoder, swarm)
        pulls = rng.random((run.spend(settings.population), 2))
        pulls *= (settings.personal_pull, settings.swarm_pull)
        best_routes = None
        for piece in slices(len(pulls), WORK_PER_PIECE // (size**2 + len(problem.ends)) + 1):
            leader, routes, violation, cost = _fly(
                problem, decoder, swarm, piece.start, leader, inertia, pulls[piece]
            )
            if (violation, cost) < best:
                best = ForestRank(violation, cost)
                best_routes = routes
            if not run.should_continue():
                break
        if best_routes is not None:
            task.offer(best_routes)


def compile_all() -> None:
    problem = model.tiny_problem()
    swarm = _random_swarm(1, 2, np.random.default_rng(0))
    _decode(problem, _decoder(problem), swarm.position[0])
    _fly(problem, _decoder(problem), swarm, 0, 0, 1.0, np.ones((1, 2)))


def _random_swarm(particles: int, size: int, rng: np.random.Generator) -> _Swarm:
    """Return a swarm in which each digit's memberships sum to 1, and their velocities to 0."""
    position = rng.random((particles, size - 2, size))
    position /= position.sum(axis=2, keepdims=True)
    checkpoint()
    velocity = rng.random(position.shape)
    velocity /= velocity.sum(axis=2, keepdims=True)
    velocity -= 1 / size
    checkpoint()
    return _Swarm(position, velocity, position.copy(), np.full(particles, np.inf))


def _decoder(problem: ForestProblem) -> _Decoder:
    farthest_first = np.lexsort((problem.is_root, -starts.distances(problem, problem.length)))
    number = farthest_first.argsort()
    by_weight = stable_argsort(problem.weight)
    places = np.arange(len(by_weight))[::-1]  # of parallel routes, the lightest is written last
    a, b = number[problem.ends[by_weight[places]]].T
    place_of = np.full((len(number), len(number)), -1)
    place_of[np.minimum(a, b), np.maximum(a, b)] = places
    penalty = 2 * float(problem.weight.max(initial=0)) or 1.0
    return _Decoder(np.maximum(place_of, place_of.T), by_weight, model.mean_kva(problem), penalty)


def _judge_again(problem: ForestProblem, decoder: _Decoder, swarm: _Swarm) -> int:
    """Work out the personal bests' fitness under new limits, and return the new leader."""
    for particle in np.flatnonzero(np.isfinite(swarm.best_fitness)):
        checkpoint()
        _, violation, cost = _decode(problem, decoder, swarm.personal_best[particle])
        swarm.best_fitness[particle] = cost + decoder.penalty * violation
    return int(swarm.best_fitness.argmin())


@allocating
def tree_of(code: Ints) -> Ints:
    """Return the pairs of points that a Prüfer code joins."""
    points = len(code) + 2
    degree = np.ones(points, np.int64)
    for digit in code:
        degree[digit] += 1
    pairs = np.empty((points - 1, 2), np.int64)
    for i in range(points - 1):
        leaf = 0
        while degree[leaf] != 1:
            leaf += 1
        other = code[i] if i < len(code) else points - 1
        pairs[i, 0] = leaf
        pairs[i, 1] = other
        degree[leaf] = 0
        degree[other] -= 1
    return pairs


@allocating
def _decode(
    problem: ForestProblem, decoder: _Decoder, position: Floats
) -> tuple[Ints, float, float]:
    """Return a particle's routes, violation and cost."""
    code = np.array([position[digit].argmax() for digit in range(len(position))], np.int64)
    places = np.sort(np.array([decoder.place_of[pair[0], pair[1]] for pair in tree_of(code)]))
    allowed = decoder.by_weight[places[places >= 0]]
    routes = graph_algorithms.spanning(problem.ends, problem.is_root, allowed)
    if len(routes) < (~problem.is_root).sum():
        preferred = np.append(routes, decoder.by_weight)
        routes = graph_algorithms.spanning(problem.ends, problem.is_root, preferred)
    forest = model.build_forest(problem, routes)
    violation, cost = model.violation_and_cost(problem, forest, decoder.kva_unit)
    return routes, violation, cost


@inlined
def _move_digit(
    swarm: _Swarm, particle: int, digit: int, leader: int, inertia: float, pulls: Floats
) -> None:
    """Move one digit. Its velocities still sum to 0 afterwards, and its memberships to 1."""
    x = swarm.position[particle, digit]
    v = swarm.velocity[particle, digit]
    personal = swarm.personal_best[particle, digit]
    leading = swarm.personal_best[leader, digit]
    fastest = 1e-300
    for j in range(len(x)):
        v[j] = inertia * v[j] + pulls[0] * (personal[j] - x[j]) + pulls[1] * (leading[j] - x[j])
        fastest = max(fastest, abs(v[j]))
    slowing = min(SPEED_LIMIT / len(x) / fastest, 1.0)
    total = 0.0
    for j in range(len(x)):
        v[j] *= slowing
        x[j] = max(x[j] + v[j], 0.0)
        total += x[j]
    for j in range(len(x)):
        x[j] /= total


@allocating
def _fly(
    problem: ForestProblem,
    decoder: _Decoder,
    swarm: _Swarm,
    first: int,
    leader: int,
    inertia: float,
    pulls: Floats,
) -> tuple[int, Ints, float, float]:
    """Move a particle for each row of pulls, from `first` on. Each follows the leader of the moment.

    Return the new leader, and the best forest met with its violation and cost.
    """
    best_routes = np.empty(0, np.int64)
    best = (np.inf, np.inf)
    for particle in range(first, first + len(pulls)):
        if swarm.best_fitness[particle] < np.inf:
            for digit in range(swarm.position.shape[1]):
                _move_digit(swarm, particle, digit, leader, inertia, pulls[particle - first])
        routes, violation, cost = _decode(problem, decoder, swarm.position[particle])
        if (violation, cost) < best:
            best_routes = routes
            best = (violation, cost)
        fitness = cost + decoder.penalty * violation
        if fitness <= swarm.best_fitness[particle]:
            if fitness <= swarm.best_fitness[leader]:
                leader = particle
            swarm.personal_best[particle] = swarm.position[particle]
            swarm.best_fitness[particle] = fitness
    return leader, best_routes, best[0], best[1]

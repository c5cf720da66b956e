"""The quantum artificial bee colony with Metropolis acceptance (qabc), and the plain one (abc).

Both minimise a function on the unit cube, given as a batch of rows. With several objectives, each
food source weighs them in its own way, so that the colony spreads along the front.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from feederforge_services.base.arrays import Floats, Ints

Cost = Callable[[Floats], Floats]  # (points, dimensions) to (points, objectives), all finite


@dataclass(frozen=True)
class ColonyParams:
    bees: int = 100  # half are workers, one to a food source, and half are onlookers
    iterations: int = 1000
    limit: int = 30  # tries without a gain, after which a scout replaces a source
    # Rotations in radians: e1 and e2 for workers, then e3 to e5 for onlookers.
    rotations: tuple[float, float, float, float, float] = (0.3, 0.1, 0.2, 0.2, 0.1)
    first_temperature: float = 0.05  # as a relative worsening
    last_temperature: float = 1e-4

    def __post_init__(self) -> None:
        if self.bees < 4 or self.iterations < 1 or self.limit < 1:
            raise ValueError("A colony needs at least 4 bees, 1 iteration and a limit of 1.")
        if not self.first_temperature >= self.last_temperature > 0:
            raise ValueError("The temperature must fall, and stay above 0.")


def _weights(rng: np.random.Generator, costs: Floats) -> Floats:
    return rng.dirichlet(np.ones(costs.shape[1]), len(costs)) / (abs(costs).min(axis=0) + 1e-9)


def _follow(rng: np.random.Generator, values: Floats) -> Ints:
    """The source that each onlooker picks, in proportion to the colony's usual fitness."""
    fitness = np.where(values >= 0, 1 / (1 + abs(values)), 1 + abs(values))
    return rng.choice(len(values), len(values), p=fitness / fitness.sum())


def _fractions(bits: np.ndarray, dimensions: int) -> Floats:
    """Each dimension's bits as a Gray code, in which neighbouring values differ in one bit."""
    binary = np.bitwise_xor.accumulate(bits.reshape(len(bits), dimensions, -1), axis=2)
    steps = 0.5 ** np.arange(1, binary.shape[2] + 1)
    return np.asarray(binary @ steps + steps[-1] / 2)


class _Bees:
    """Each bee has a qubit (cos, sin of an angle) for each bit, a source, and its own best."""

    def __init__(
        self, cost: Cost, dimensions: int, bits: int, count: int, rng: np.random.Generator
    ) -> None:
        self._cost, self._dimensions, self._rng = cost, dimensions, rng
        self.angle = np.full((count, dimensions * bits), np.pi / 4)
        self.x, self.costs = self._observe(self.angle)
        self.weights = _weights(rng, self.costs)
        self.own_best, self.own_costs = self.x.copy(), self.costs.copy()
        self.leader, self.leader_value = self.x.copy(), np.full(count, np.inf)
        self.tries = np.zeros(count, int)
        self._remember(np.arange(count), self.x, self.costs)

    def _observe(self, angle: Floats) -> tuple[np.ndarray, Floats]:
        x = (self._rng.random(angle.shape) > np.cos(angle) ** 2).astype(np.int8)
        return x, self._cost(_fractions(x, self._dimensions))

    def values(self, bees: Ints, costs: Floats) -> Floats:
        return np.asarray((self.weights[bees] * costs).sum(axis=1))

    def _remember(self, bees: Ints, x: np.ndarray, costs: Floats) -> None:
        gain = self.values(bees, costs) < self.values(bees, self.own_costs[bees])
        self.own_best[bees[gain]], self.own_costs[bees[gain]] = x[gain], costs[gain]
        self.tries[bees] = np.where(gain, 0, self.tries[bees] + 1)
        seen = self.weights @ costs.T  # the global best, as each bee weighs the objectives
        gain = seen.min(axis=1) < self.leader_value
        self.leader[gain], self.leader_value[gain] = (
            x[seen.argmin(axis=1)[gain]],
            seen.min(axis=1)[gain],
        )

    def fly(self, bees: Ints, turn: Floats, temperature: float) -> None:
        rng = self._rng
        angle = self.angle[bees] + turn
        angle = np.arctan2(abs(np.sin(angle)), abs(np.cos(angle)))
        swap = (turn == 0) & (rng.random(turn.shape) < 1 / turn.shape[1])
        self.angle[bees] = angle = np.where(swap, np.pi / 2 - angle, angle)
        x, costs = self._observe(angle)
        old, new = self.values(bees, self.costs[bees]), self.values(bees, costs)
        worsening = np.maximum(new - old, 0) / (abs(old) + 1e-12)
        keep = rng.random(len(bees)) < np.exp(-worsening / temperature)
        self.x[bees[keep]], self.costs[bees[keep]] = x[keep], costs[keep]
        self._remember(bees, x, costs)

    def scout(self, bees: Ints) -> None:
        self.angle[bees] = np.pi / 4
        x, costs = self._observe(self.angle[bees])
        self.x[bees], self.own_best[bees], self.costs[bees], self.own_costs[bees] = (
            x,
            x,
            costs,
            costs,
        )
        self._remember(bees, x, costs)
        self.tries[bees] = 0


def qabc(
    cost: Cost, dimensions: int, bits: int, rng: np.random.Generator, params: ColonyParams
) -> None:
    """`cost` sees every observation, and keeps whatever archive is wanted."""
    bees = _Bees(cost, dimensions, bits, params.bees, rng)
    workers, onlookers = np.split(np.arange(params.bees), [params.bees // 2])
    e1, e2, e3, e4, e5 = params.rotations
    for temperature in np.geomspace(
        params.first_temperature, params.last_temperature, params.iterations
    ):
        x, p, g = bees.x[workers], bees.own_best[workers], bees.leader[workers]
        bees.fly(workers, e1 * (p - x) + e2 * (g - x), temperature)

        followed = np.resize(
            _follow(rng, bees.values(workers, bees.costs[workers])), len(onlookers)
        )
        x, p, g = bees.x[onlookers], bees.own_best[onlookers], bees.leader[onlookers]
        bees.fly(
            onlookers, e3 * (bees.own_best[followed] - x) + e4 * (p - x) + e5 * (g - x), temperature
        )

        if len(exhausted := np.flatnonzero(bees.tries > params.limit)):
            bees.scout(exhausted)


def abc(cost: Cost, dimensions: int, rng: np.random.Generator, params: ColonyParams) -> None:
    """Karaboga's colony: move one coordinate relative to another source, and keep only gains."""
    count = params.bees // 2
    x = rng.random((count, dimensions))
    costs = cost(x)
    weights, tries = _weights(rng, costs), np.zeros(count, int)

    def visit(sources: Ints) -> None:
        axis = rng.integers(dimensions, size=count)
        other = (sources + rng.integers(1, count, size=count)) % count
        trial = x[sources]
        step = rng.uniform(-1, 1, count) * (x[sources, axis] - x[other, axis])
        trial[np.arange(count), axis] = np.clip(x[sources, axis] + step, 0, 1)
        for source, point, found in zip(sources, trial, cost(trial), strict=True):
            tries[source] += 1
            if weights[source] @ found < weights[source] @ costs[source]:
                x[source], costs[source], tries[source] = point, found, 0

    for _ in range(params.iterations):
        visit(np.arange(count))
        visit(_follow(rng, (weights * costs).sum(axis=1)))
        if len(exhausted := np.flatnonzero(tries > params.limit)):
            x[exhausted], tries[exhausted] = rng.random((len(exhausted), dimensions)), 0
            costs[exhausted] = cost(x[exhausted])

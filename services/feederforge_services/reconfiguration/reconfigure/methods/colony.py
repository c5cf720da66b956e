"""The quantum artificial bee colony with Metropolis acceptance (qabc), and the plain one (abc).

Both minimise a function on the unit cube, given as a batch of rows. That function sees every point
tried, and keeps whatever archive is wanted. With several objectives, each food source weighs them
in its own way, so that the colony spreads along the front.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.clock import checkpoint

Cost = Callable[[Floats], Floats]  # (points, dimensions) to (points, objectives), all finite
Bits = np.ndarray  # int8, a row for each bee

PAPER_ITERATIONS = 1000
EVEN_ODDS = np.pi / 4  # the angle of a qubit that is as likely to be seen as 0 as 1
BEES_COMPARED_AT_ONCE = 500


@dataclass(frozen=True)
class ColonySettings:
    population: int = 100  # half are workers, one to a food source, and half are onlookers
    iterations: int | None = None  # None: the paper's number
    most_tries: int = 30  # without a gain, after which a scout replaces a source
    # How far a qubit turns toward each kind of best, in radians. They are the paper's e1 to e5.
    worker_to_personal: float = 0.3
    worker_to_leader: float = 0.1
    onlooker_to_followed: float = 0.2
    onlooker_to_personal: float = 0.2
    onlooker_to_leader: float = 0.1
    first_temperature: float = 0.05  # as a relative worsening
    last_temperature: float = 1e-4

    def __post_init__(self) -> None:
        if self.population < 4 or self.most_tries < 1:
            raise ValueError("A colony needs at least 4 bees, and 1 try at each source.")
        if self.iterations is not None and self.iterations < 1:
            raise ValueError("A colony needs at least 1 iteration.")
        if not self.first_temperature >= self.last_temperature > 0:
            raise ValueError("The temperature must fall, and stay above 0.")


def qabc(
    cost: Cost, *, dimensions: int, bits: int, rng: np.random.Generator, settings: ColonySettings
) -> None:
    """Run the quantum colony, with this many bits for each dimension."""
    bees = _QuantumBees(cost, dimensions, bits, settings.population, rng)
    workers, onlookers = np.split(np.arange(settings.population), [settings.population // 2])
    iterations = settings.iterations or PAPER_ITERATIONS
    temperatures = np.geomspace(settings.first_temperature, settings.last_temperature, iterations)
    for temperature in temperatures:
        sources = bees.source[workers]
        turn = settings.worker_to_personal * (bees.personal_best[workers] - sources)
        turn += settings.worker_to_leader * (bees.leader[workers] - sources)
        bees.fly(workers, turn, temperature)

        followed = _follow(rng, bees.values(workers, bees.source_costs[workers]))
        followed = np.resize(followed, len(onlookers))
        sources = bees.source[onlookers]
        turn = settings.onlooker_to_followed * (bees.personal_best[followed] - sources)
        turn += settings.onlooker_to_personal * (bees.personal_best[onlookers] - sources)
        turn += settings.onlooker_to_leader * (bees.leader[onlookers] - sources)
        bees.fly(onlookers, turn, temperature)

        exhausted = np.flatnonzero(bees.tries > settings.most_tries)
        if len(exhausted):
            bees.scout(exhausted)


def abc(cost: Cost, *, dimensions: int, rng: np.random.Generator, settings: ColonySettings) -> None:
    """Run Karaboga's colony: move one coordinate relative to another source, and keep gains."""
    count = settings.population // 2
    points = rng.random((count, dimensions))
    costs = cost(points)
    weights = _random_weights(rng, costs)
    tries = np.zeros(count, int)

    def visit(sources: Ints) -> None:
        axis = rng.integers(dimensions, size=count)
        others = (sources + rng.integers(1, count, size=count)) % count
        step = rng.uniform(-1, 1, count) * (points[sources, axis] - points[others, axis])
        trials = points[sources]
        trials[np.arange(count), axis] = np.clip(points[sources, axis] + step, 0, 1)
        for source, trial, trial_costs in zip(sources, trials, cost(trials), strict=True):
            tries[source] += 1
            if weights[source] @ trial_costs < weights[source] @ costs[source]:
                points[source] = trial
                costs[source] = trial_costs
                tries[source] = 0

    for _ in range(settings.iterations or PAPER_ITERATIONS):
        visit(np.arange(count))
        visit(_follow(rng, (weights * costs).sum(axis=1)))
        exhausted = np.flatnonzero(tries > settings.most_tries)
        if len(exhausted):
            points[exhausted] = rng.random((len(exhausted), dimensions))
            costs[exhausted] = cost(points[exhausted])
            tries[exhausted] = 0


class _QuantumBees:
    """Each bee has a qubit (cos, sin of an angle) for each bit, and the bits of three points.

    Those are its food source, its personal best, and its leader: the best that any bee has seen,
    as this bee weighs the objectives.
    """

    def __init__(
        self, cost: Cost, dimensions: int, bits: int, count: int, rng: np.random.Generator
    ) -> None:
        self._cost = cost
        self._dimensions = dimensions
        self._rng = rng
        self._angles = np.full((count, dimensions * bits), EVEN_ODDS)
        self.source, self.source_costs = self._observe(self._angles)
        self._weights = _random_weights(rng, self.source_costs)
        self.personal_best = self.source.copy()
        self._personal_costs = self.source_costs.copy()
        self.leader = self.source.copy()
        self._leader_value = np.full(count, np.inf)
        self.tries = np.zeros(count, int)
        self._remember(np.arange(count), self.source, self.source_costs)

    def values(self, bees: Ints, costs: Floats) -> Floats:
        """Weigh a row of costs for each of these bees."""
        return np.asarray((self._weights[bees] * costs).sum(axis=1))

    def fly(self, bees: Ints, turn: Floats, temperature: float) -> None:
        """Turn these bees' qubits, observe them, and accept what they find by Metropolis' rule."""
        angles = self._angles[bees] + turn
        angles = np.arctan2(abs(np.sin(angles)), abs(np.cos(angles)))
        mutated = (turn == 0) & (self._rng.random(turn.shape) < 1 / turn.shape[1])
        angles = np.where(mutated, np.pi / 2 - angles, angles)
        self._angles[bees] = angles
        found, costs = self._observe(angles)

        before = self.values(bees, self.source_costs[bees])
        worsening = np.maximum(self.values(bees, costs) - before, 0) / (abs(before) + 1e-12)
        accepted = self._rng.random(len(bees)) < np.exp(-worsening / temperature)
        self.source[bees[accepted]] = found[accepted]
        self.source_costs[bees[accepted]] = costs[accepted]
        self._remember(bees, found, costs)

    def scout(self, bees: Ints) -> None:
        """Have these bees start afresh."""
        self._angles[bees] = EVEN_ODDS
        found, costs = self._observe(self._angles[bees])
        self.source[bees] = found
        self.source_costs[bees] = costs
        self.personal_best[bees] = found
        self._personal_costs[bees] = costs
        self._remember(bees, found, costs)
        self.tries[bees] = 0

    def _observe(self, angles: Floats) -> tuple[Bits, Floats]:
        bits = (self._rng.random(angles.shape) > np.cos(angles) ** 2).astype(np.int8)
        return bits, self._cost(_points_of(bits, self._dimensions))

    def _remember(self, bees: Ints, found: Bits, costs: Floats) -> None:
        """Update these bees' personal bests, and every bee's leader."""
        gained = self.values(bees, costs) < self.values(bees, self._personal_costs[bees])
        self.personal_best[bees[gained]] = found[gained]
        self._personal_costs[bees[gained]] = costs[gained]
        self.tries[bees] = np.where(gained, 0, self.tries[bees] + 1)

        for first in range(0, len(self.tries), BEES_COMPARED_AT_ONCE):
            checkpoint()
            some = slice(first, first + BEES_COMPARED_AT_ONCE)
            values = self._weights[some] @ costs.T
            least = values.min(axis=1)
            gained = least < self._leader_value[some]
            self.leader[some][gained] = found[values.argmin(axis=1)[gained]]
            self._leader_value[some][gained] = least[gained]


def _random_weights(rng: np.random.Generator, costs: Floats) -> Floats:
    """Draw a weighting of the objectives for each row of costs."""
    return rng.dirichlet(np.ones(costs.shape[1]), len(costs)) / (abs(costs).min(axis=0) + 1e-9)


def _follow(rng: np.random.Generator, values: Floats) -> Ints:
    """Draw the source that each onlooker picks, in proportion to the colony's usual fitness."""
    fitness = np.where(values >= 0, 1 / (1 + abs(values)), 1 + abs(values))
    return rng.choice(len(values), len(values), p=fitness / fitness.sum())


def _points_of(bits: Bits, dimensions: int) -> Floats:
    """Read each dimension's bits as a Gray code, in which neighbouring values differ in one bit."""
    binary = np.bitwise_xor.accumulate(bits.reshape(len(bits), dimensions, -1), axis=2)
    place_values = 0.5 ** np.arange(1, binary.shape[2] + 1)
    return np.asarray(binary @ place_values + place_values[-1] / 2)

"""The annealing genetic algorithm (`annealing-ga`), and the plain one (`ga`)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from feederforge_services.base.arrays import Floats, Ints

# Each individual's cost, and how far it breaks limits. One call is one generation.
Evaluate = Callable[[Ints], tuple[Floats, Floats]]

WORST_VIOLATION = 100.0


@dataclass(frozen=True)
class GeneticParams:
    individuals: int = 600
    generations: int = 5000
    first_temperature: float = 0.1
    cooling: float = 0.999  # epsilon
    crossover: tuple[float, float] = (0.5, 0.95)
    mutation: tuple[float, float] = (0.0005, 0.1)
    proportional_share: float = 0.6
    plain_crossover: float = 0.8
    plain_mutation: float = 0.01

    def __post_init__(self) -> None:
        if self.individuals < 2 or self.individuals % 2:
            raise ValueError("Individuals breed in pairs, so their number must be even.")
        if not (self.first_temperature > 0 and 0 < self.cooling <= 1):
            raise ValueError("The temperature must stay above 0, and not rise.")


def selection(fitness: Floats, proportional_share: float) -> Floats:
    """Each individual's chance to be drawn. Ranks count from 0."""
    if (fitness > fitness.mean()).mean() >= proportional_share:
        return fitness / fitness.sum()
    count, rank = len(fitness), np.argsort(np.argsort(-fitness, kind="stable"))
    return 2 * (count - rank) / (count * (count + 1))


def adapted(own: Floats, fitness: Floats, rates: tuple[float, float]) -> Floats:
    """The highest rate below the mean fitness, falling to the lowest at the best."""
    mean, best = fitness.mean(), fitness.max()
    share = np.clip((own - mean) / (best - mean), 0, 1) if best > mean else np.zeros(len(own))
    return rates[1] - share * (rates[1] - rates[0])


def evolve(
    ranges: Ints, evaluate: Evaluate, rng: np.random.Generator, params: GeneticParams, plain: bool
) -> None:
    """Gene i takes the values below ranges[i]. A violation of 1 counts as a typical cost."""
    count, temperature = params.individuals, params.first_temperature
    genes = rng.integers(ranges, size=(count, len(ranges)))
    cost, violation = evaluate(genes)
    scale = float(np.median(cost[np.isfinite(cost)])) if np.isfinite(cost).any() else 1.0

    def fitness_of(cost: Floats, violation: Floats) -> Floats:
        penalty = np.minimum(violation, WORST_VIOLATION) / temperature
        return 1 / (np.nan_to_num(cost / (scale or 1), posinf=1) + penalty + 1e-12)

    for _ in range(params.generations - 1):
        fitness = fitness_of(cost, violation)
        drawn = rng.choice(
            count, count, p=selection(fitness, 0 if plain else params.proportional_share)
        )
        crossing: Floats | float = params.plain_crossover
        mutating: Floats | float = params.plain_mutation
        if not plain:
            crossing = adapted(fitness[drawn].reshape(2, -1).max(axis=0), fitness, params.crossover)
            mutating = adapted(fitness[drawn], fitness, params.mutation)[:, None]
        pairs = genes[drawn].reshape(2, count // 2, -1)
        cut = np.where(
            rng.random(count // 2) < crossing, rng.integers(len(ranges), size=count // 2), 0
        )
        children = np.where(np.arange(len(ranges)) < cut[:, None], pairs[::-1], pairs).reshape(
            count, -1
        )
        row, gene = np.nonzero(rng.random(children.shape) < mutating)
        children[row, gene] = rng.integers(ranges[gene])
        own_cost, own_violation = evaluate(children)
        if not plain:
            own = fitness_of(own_cost, own_violation)
            survivors = np.flatnonzero(fitness > own.max())
            worst = np.argsort(own, kind="stable")[: len(survivors)]
            children[worst], own_cost[worst] = genes[survivors], cost[survivors]
            own_violation[worst] = violation[survivors]
            temperature *= params.cooling
        genes, cost, violation = children, own_cost, own_violation

"""The annealing genetic algorithm and the plain one, on genes of any meaning."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.errors import InputError

# Takes one generation. Returns each individual's cost, and how far it breaks limits.
Evaluate = Callable[[Ints], tuple[Floats, Floats]]

MOST_GENES = 5_000_000  # in one generation
WORST_VIOLATION = 100.0
RULE_VIOLATION = 0.1  # for a broken rule, beside per-unit violations of limits


@dataclass(frozen=True)
class GeneticSettings:
    """With `annealing`, rates adapt, good parents survive, and violations cost ever more."""

    annealing: bool
    population: int = 600
    iterations: int = 5000  # generations
    first_temperature: float = 0.1
    cooling: float = 0.999  # epsilon
    crossover: tuple[float, float] = (0.5, 0.95)
    mutation: tuple[float, float] = (0.0005, 0.1)
    proportional_share: float = 0.6
    plain_crossover: float = 0.8
    plain_mutation: float = 0.01

    def __post_init__(self) -> None:
        if self.population < 2 or self.population % 2:
            raise ValueError("Individuals breed in pairs, so their number must be even.")
        if not (self.first_temperature > 0 and 0 < self.cooling <= 1):
            raise ValueError("The temperature must stay above 0, and not rise.")

    def require_room_for(self, genes: int) -> None:
        """Refuse the request if a generation with this many genes in each individual is too large."""
        if self.population * genes > MOST_GENES:
            raise InputError(
                f"`options.population`: individuals times genes may be at most {MOST_GENES:,}, and "
                f"each of the {self.population:,} here has {genes:,} genes. Use fewer, or the "
                "method auto."
            )


def selection_chances(fitness: Floats, proportional_share: float) -> Floats:
    """Return each individual's chance to be drawn.

    It follows the fitness if this share of them is above the mean, and otherwise the rank.
    """
    if (fitness > fitness.mean()).mean() >= proportional_share:
        return fitness / fitness.sum()
    count = len(fitness)
    rank = np.argsort(np.argsort(-fitness, kind="stable"))
    return 2 * (count - rank) / (count * (count + 1))


def adapted_rates(of_parents: Floats, fitness: Floats, rates: tuple[float, float]) -> Floats:
    """Return the highest rate for a fitness below the mean, falling to the lowest at the best."""
    lowest, highest = rates
    mean = fitness.mean()
    if fitness.max() <= mean:
        return np.full(len(of_parents), highest)
    share = np.clip((of_parents - mean) / (fitness.max() - mean), 0, 1)
    return highest - share * (highest - lowest)


def evolve(
    ranges: Ints, evaluate: Evaluate, rng: np.random.Generator, settings: GeneticSettings
) -> None:
    """Breed generations in which gene i takes the values below ranges[i]."""
    genes = rng.integers(ranges, size=(settings.population, len(ranges)))
    cost, violation = evaluate(genes)
    finite_costs = cost[np.isfinite(cost)]
    typical_cost = float(np.median(finite_costs)) if len(finite_costs) else 1.0
    temperature = settings.first_temperature

    for _ in range(settings.iterations - 1):
        fitness = _fitness(cost, violation, typical_cost, temperature)
        children = _breed(genes, fitness, ranges, rng, settings)
        child_cost, child_violation = evaluate(children)
        if settings.annealing:  # parents that beat every child replace the worst children
            child_fitness = _fitness(child_cost, child_violation, typical_cost, temperature)
            survivors = np.flatnonzero(fitness > child_fitness.max())
            worst = np.argsort(child_fitness, kind="stable")[: len(survivors)]
            children[worst] = genes[survivors]
            child_cost[worst] = cost[survivors]
            child_violation[worst] = violation[survivors]
            temperature *= settings.cooling
        genes = children
        cost = child_cost
        violation = child_violation


def _fitness(cost: Floats, violation: Floats, typical_cost: float, temperature: float) -> Floats:
    """Return the inverse of the penalised cost. A violation of `temperature` is a typical cost."""
    relative_cost = np.nan_to_num(cost / (abs(typical_cost) or 1), posinf=1)
    penalty = np.minimum(violation, WORST_VIOLATION) / temperature
    return 1 / (np.maximum(relative_cost, 0) + penalty + 1e-12)


def _breed(
    genes: Ints, fitness: Floats, ranges: Ints, rng: np.random.Generator, settings: GeneticSettings
) -> Ints:
    """Return the next generation: draw parents, cross each pair at one point, and mutate."""
    count = len(genes)
    pairs = count // 2
    proportional_share = settings.proportional_share if settings.annealing else 0
    drawn = rng.choice(count, count, p=selection_chances(fitness, proportional_share))

    crossover: Floats | float = settings.plain_crossover
    mutation: Floats | float = settings.plain_mutation
    if settings.annealing:
        fitter_of_pair = fitness[drawn].reshape(2, pairs).max(axis=0)
        crossover = adapted_rates(fitter_of_pair, fitness, settings.crossover)
        mutation = adapted_rates(fitness[drawn], fitness, settings.mutation)[:, None]

    parents = genes[drawn].reshape(2, pairs, -1)
    cut = np.where(rng.random(pairs) < crossover, rng.integers(len(ranges), size=pairs), 0)
    swapped = np.arange(len(ranges)) < cut[:, None]
    children = np.where(swapped, parents[::-1], parents).reshape(count, -1)
    child, gene = np.nonzero(rng.random(children.shape) < mutation)
    children[child, gene] = rng.integers(ranges[gene])
    return children

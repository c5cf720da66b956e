"""The methods of `size`."""

from feederforge_services.conductors.genetic import GeneticSettings
from feederforge_services.conductors.size.methods import auto, genetic
from feederforge_services.solving.method import Method, MethodTable

ANNEALING = GeneticSettings(annealing=True)
PLAIN = GeneticSettings(annealing=False)

METHODS = MethodTable(
    Method("auto", "a linear model, power flows and a bound", auto.solve),
    Method("annealing-ga", "the annealing genetic algorithm", genetic.solve, ANNEALING),
    Method("ga", "the plain genetic algorithm", genetic.solve, PLAIN),
)

"""The methods of `plan`."""

from feederforge_services.conductors.genetic import GeneticSettings
from feederforge_services.conductors.plan.methods import auto, genetic
from feederforge_services.solving.method import Method, MethodTable

ANNEALING = GeneticSettings(annealing=True)
PLAIN = GeneticSettings(annealing=False)

METHODS = MethodTable(
    Method("auto", "annealing, exact sizing and a bound", auto.solve),
    Method("annealing-ga", "the annealing genetic algorithm", genetic.solve, ANNEALING),
    Method("ga", "the plain genetic algorithm", genetic.solve, PLAIN),
)

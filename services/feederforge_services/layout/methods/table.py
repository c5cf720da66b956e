"""The layout methods. A new one is a file in this folder, and a line here."""

from feederforge_services.layout.methods import auto, swarm
from feederforge_services.solving.method import Method, MethodTable

METHODS = MethodTable(
    Method("auto", "the shortest tree, or annealing and a MILP", auto.solve),
    Method(
        "fuzzy-pso",
        "the fuzzy particle swarm of Xu and Gu",
        swarm.solve,
        swarm.FuzzySwarmSettings(),
    ),
)

"""The methods of `schedule`. A new one is a file in this folder, and a line here."""

from feederforge_services.maintenance.methods import auto, swarm
from feederforge_services.solving.method import Method, MethodTable

METHODS = MethodTable(
    Method("auto", "annealing, then a MILP that proves its answer", auto.solve),
    Method("ipso", "the improved particle swarm", swarm.solve_improved, swarm.SwarmSettings()),
    Method("pso", "the plain particle swarm", swarm.solve_plain, swarm.SwarmSettings()),
)

"""The restore job's methods."""

from feederforge_services.reconfiguration.restore.methods import best_first
from feederforge_services.solving.method import Method, MethodTable

METHODS = MethodTable(
    Method("auto", "a best-first search, which is a proof once it is exhausted", best_first.solve),
)

"""The two colonies on a reconfiguration task."""

import numpy as np

from feederforge_services.base.arrays import Floats
from feederforge_services.reconfiguration.methods import colony, trees
from feederforge_services.reconfiguration.methods.task import Task

VIOLATION_WEIGHT = 10.0  # 0.1 pu of violation counts as much as the objective itself
UNSOLVED = 1000.0


def solve(task: Task, method: str, rng: np.random.Generator, params: colony.ColonyParams) -> None:
    graph, start = task.graph, task.start
    first = task.evaluate(start[None], None).objectives[0]
    if not len(start):
        return
    scale = np.where(first > 0, first, 1.0)

    def cost(fractions: Floats) -> Floats:
        scores = task.evaluate(trees.decode(graph, start, np.ascontiguousarray(fractions)), None)
        excess = np.maximum(scores.operations - task.max_operations, 0) + scores.violation
        penalised = scores.objectives / scale + (VIOLATION_WEIGHT * excess)[:, None]
        return np.where(np.isfinite(penalised), penalised, UNSOLVED + scores.operations[:, None])

    if method == "abc":
        colony.abc(cost, len(start), rng, params)
        return
    longest = np.bincount(trees.exchanges(graph, start, np.zeros(graph.size, complex)).slot).max()
    colony.qabc(cost, len(start), int(2 * longest - 1).bit_length(), rng, params)

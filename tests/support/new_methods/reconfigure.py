"""A reconfiguration method that tries random radial states."""

import numpy as np

from feederforge_services.reconfiguration.reconfigure import trees
from feederforge_services.reconfiguration.reconfigure.methods.task import ReconfigurationTask
from feederforge_services.solving.run import Run

TRIES = 200


def solve(task: ReconfigurationTask, run: Run, rng: np.random.Generator, settings: None) -> None:
    places = rng.random((TRIES, len(task.start)))
    task.evaluate(trees.decode(task.graph, task.start, places), None)

"""The genetic methods, with one gene for each line: its option."""

import numpy as np

from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.conductors.genetic import RULE_VIOLATION, GeneticSettings, evolve
from feederforge_services.conductors.size.methods.task import SizingTask
from feederforge_services.solving.run import Run


def solve(task: SizingTask, run: Run, rng: np.random.Generator, settings: GeneticSettings) -> None:
    settings.require_room_for(task.choices.line_count)

    def evaluate(genes: Ints) -> tuple[Floats, Floats]:
        scores = task.score(genes)
        return scores.cost, scores.violation + np.where(scores.allowed, 0, RULE_VIOLATION)

    evolve(np.full(task.choices.line_count, task.choices.keep + 1), evaluate, rng, settings)

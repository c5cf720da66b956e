"""The best states of a search on estimates, which are worth solving in every snapshot."""

import numpy as np

from feederforge_services.base.arrays import Ints
from feederforge_services.reconfiguration.reconfigure.archive import StateScores

MOST_FINALISTS = 48


class Finalists:
    """Distinct states, the least violating first, and then by the first objective."""

    def __init__(self) -> None:
        self._ranks: dict[tuple[int, ...], tuple[float, float]] = {}

    def offer(self, states: Ints, scores: StateScores) -> None:
        objective = scores.objectives[:, 0]
        for row in np.lexsort((objective, scores.violation))[:MOST_FINALISTS].tolist():
            if np.isfinite(scores.violation[row]):
                state = tuple(sorted(states[row].tolist()))
                self._ranks[state] = scores.violation[row], objective[row]
        best = sorted(self._ranks.items(), key=lambda entry: entry[1])
        self._ranks = dict(best[:MOST_FINALISTS])

    def states(self) -> list[tuple[int, ...]]:
        return list(self._ranks)

"""The best states so far: the Pareto front within limits, or else the least violating state."""

import numpy as np

from feederforge_services.base.arrays import Floats, Ints

SAME = 1e-7  # relative; a power flow is no more exact than this
SAME_VIOLATION_PU = 1e-7
LARGEST = 2000  # beyond this, the most crowded states are dropped


def _covers(a: Floats, b: Floats) -> np.ndarray:
    """Whether a is no worse than b in every objective."""
    return np.asarray((a <= b + SAME * abs(b)).all(axis=-1))


class Archive:
    def __init__(self, loops: int, objectives: int) -> None:
        self.states = np.empty((0, loops), np.int64)
        self.objectives = np.empty((0, objectives))
        self.operations = np.empty(0, np.int64)
        self.violation = np.inf  # of every state in it
        self.thinned = False
        self.changes = 0

    def __len__(self) -> int:
        return len(self.states)

    def offer(self, states: Ints, objectives: Floats, violation: Floats, operations: Ints) -> None:
        """Of states with the same objectives, the one with the fewest operations stays."""
        least = violation.min(initial=np.inf)
        if least < self.violation - SAME_VIOLATION_PU or least == 0 < self.violation:
            self._keep(np.zeros(len(self), bool))
            self.violation = least
        if not np.isfinite(least):
            return
        rows = np.flatnonzero(
            violation <= self.violation + SAME_VIOLATION_PU * (self.violation > 0)
        )
        for own, own_operations in zip(self.objectives, self.operations.tolist(), strict=True):
            rows = rows[~_beats(own, own_operations, objectives[rows], operations[rows])]
            if not len(rows):
                return
        scale = abs(objectives[rows]).max(axis=0, initial=1e-300)
        rows = rows[np.argsort((objectives[rows] / scale).sum(axis=1), kind="stable")]
        while len(rows):  # the one with the least sum is beaten by none, unless by a near equal
            row, rows = rows[0], rows[1:]
            new = objectives[row], operations[row]
            self._keep(~_beats(*new, self.objectives, self.operations))
            self.states = np.vstack([self.states, states[row]])
            self.objectives = np.vstack([self.objectives, objectives[row]])
            self.operations = np.append(self.operations, operations[row])
            self.changes += 1
            rows = rows[~_beats(*new, objectives[rows], operations[rows])]
        if len(self) > LARGEST:
            self._thin()

    def _keep(self, which: np.ndarray) -> None:
        self.states, self.objectives = self.states[which], self.objectives[which]
        self.operations = self.operations[which]

    def _thin(self) -> None:
        room = np.zeros(len(self))
        for values in self.objectives.T:
            order = np.argsort(values)
            gaps = (values[order[2:]] - values[order[:-2]]) / (np.ptp(values) or 1)
            room[order] += np.concatenate([[np.inf], gaps, [np.inf]])
        self._keep(np.sort(np.argsort(-room)[: LARGEST * 9 // 10]))
        self.thinned = True

    def recommended(self) -> int:
        """The row with the greatest sum of memberships (worst - own) / (worst - best)."""
        worst, spread = self.objectives.max(axis=0), np.ptp(self.objectives, axis=0)
        return int(
            ((worst - self.objectives) / np.where(spread > 0, spread, 1)).sum(axis=1).argmax()
        )

    @property
    def best(self) -> Ints | None:
        return self.states[self.recommended()] if len(self) else None


def _beats(own: Floats, own_operations: int, others: Floats, operations: Ints) -> np.ndarray:
    return np.asarray(
        _covers(own, others) & ((own_operations <= operations) | ~_covers(others, own))
    )

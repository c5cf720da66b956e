"""The best states so far: the Pareto front within limits, or else the least violating states."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.base.clock import checkpoint

SAME_OBJECTIVE = 1e-7  # relative; a power flow is no more exact than this
SAME_VIOLATION_PU = 1e-7
LARGEST_FRONT = 2000  # beyond this, the most crowded states are dropped


class StateScores(NamedTuple):
    """The figures of some states, with an entry or a row for each."""

    objectives: Floats
    violation: Floats  # 0 within limits; infinite if it is not radial, or has no solution
    operations: Ints


# Scores states, one to a row, and offers them to the archive. It is faster if it is also given a
# state that they are all near. It raises StopSearch when the budget is spent.
Evaluate = Callable[[Ints, Ints | None], StateScores]


class Archive:
    """The least violating states that were offered, less those that another of them beats."""

    def __init__(self, loops: int, objectives: int) -> None:
        self.states = np.empty((0, loops), np.int64)
        self.objectives = np.empty((0, objectives))
        self.operations = np.empty(0, np.int64)
        self.violation = np.inf  # of every state in it
        self.thinned = False

    def __len__(self) -> int:
        return len(self.states)

    def offer(self, states: Ints, scores: StateScores) -> bool:
        """Keep those that belong here, and return whether there were any."""
        least = scores.violation.min(initial=np.inf)
        if not np.isfinite(least):
            return False
        if least < self.violation - SAME_VIOLATION_PU or least == 0 < self.violation:
            self._keep(np.zeros(len(self), bool))
            self.violation = least
        tolerance = SAME_VIOLATION_PU if self.violation > 0 else 0
        rows = np.flatnonzero(scores.violation <= self.violation + tolerance)

        def unbeaten(rows: Ints, objectives: Floats, operations: int) -> Ints:
            checkpoint()
            others = scores.objectives[rows], scores.operations[rows]
            return rows[~_beats(objectives, operations, *others)]

        for objectives, operations in zip(self.objectives, self.operations.tolist(), strict=True):
            rows = unbeaten(rows, objectives, operations)
            if not len(rows):
                return False
        scale = abs(scores.objectives[rows]).max(axis=0, initial=1e-300)
        rows = rows[np.argsort((scores.objectives[rows] / scale).sum(axis=1), kind="stable")]
        while len(rows):  # the one with the least sum is beaten by none, unless by a near equal
            row = rows[0]
            self._add(states[row], scores.objectives[row], scores.operations[row])
            rows = unbeaten(rows[1:], scores.objectives[row], scores.operations[row])
        if len(self) > LARGEST_FRONT:
            self._thin()
        return True

    def recommended(self) -> int:
        """Return the row with the greatest sum of memberships (worst - value) / (worst - best)."""
        worst = self.objectives.max(axis=0)
        spread = np.ptp(self.objectives, axis=0)
        memberships = (worst - self.objectives) / np.where(spread > 0, spread, 1)
        return int(memberships.sum(axis=1).argmax())

    @property
    def best(self) -> Ints:
        """The recommended state. The archive must not be empty."""
        return self.states[self.recommended()]

    def _add(self, state: Ints, objectives: Floats, operations: int) -> None:
        self._keep(~_beats(objectives, operations, self.objectives, self.operations))
        self.states = np.vstack([self.states, state])
        self.objectives = np.vstack([self.objectives, objectives])
        self.operations = np.append(self.operations, operations)

    def _keep(self, which: Flags | Ints) -> None:
        self.states = self.states[which]
        self.objectives = self.objectives[which]
        self.operations = self.operations[which]

    def _thin(self) -> None:
        """Drop the states with the least room around them. Each objective's extremes stay."""
        room = np.zeros(len(self))
        for values in self.objectives.T:
            order = np.argsort(values)
            gaps = (values[order[2:]] - values[order[:-2]]) / (np.ptp(values) or 1)
            room[order] += np.concatenate([[np.inf], gaps, [np.inf]])
        self._keep(np.sort(np.argsort(-room)[: LARGEST_FRONT * 9 // 10]))
        self.thinned = True


def _beats(objectives: Floats, operations: int, others: Floats, other_operations: Ints) -> Flags:
    """Return which other states one state makes needless. Of equals, fewer operations win."""
    is_better = ~_no_worse(others, objectives)
    return _no_worse(objectives, others) & (is_better | (operations <= other_operations))


def _no_worse(first: Floats, second: Floats) -> Flags:
    return np.asarray((first <= second + SAME_OBJECTIVE * abs(second)).all(axis=-1))

"""What a search for conductors is given: the problem, power flows, and the best choice so far."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.conductors.sizing.model import FixedCurrentModel
from feederforge_services.conductors.sizing.problem import SizingProblem
from feederforge_services.solving.incumbent import Incumbent, Rank
from feederforge_services.solving.run import Run

# Violations are ranked in these steps, so that nothing is bought for a difference of rounding.
VIOLATION_STEP_PU = 1e-5
SECONDS_AT_ONCE = 0.1  # nominal; the run is asked between such pieces of work


class SizingFlows(Protocol):
    """Solves one problem's network with other conductors."""

    @property
    def seconds_per_choice(self) -> float:
        """The nominal cost of scoring one choice, whatever the machine."""

    def score(self, rows: Ints) -> tuple[Floats, Floats]:
        """Return each choice's annual cost and violation. Both are infinite without a solution."""

    def fit(self, chosen: Ints) -> FixedCurrentModel | None:
        """Return the model that is exact at this choice, or None if that has no solution."""


class ChoiceScores(NamedTuple):
    """An entry for each choice."""

    cost: Floats
    violation: Floats
    allowed: Flags  # whether it keeps the rules


class SizingTask:
    """Ranks every choice that it is shown. `best` has the best so far."""

    def __init__(
        self,
        problem: SizingProblem,
        flows: SizingFlows,
        run: Run,
        on_improvement: Callable[[Ints, Rank], object],
    ) -> None:
        self.problem = problem
        self.choices = problem.choices
        self.flows = flows
        self.best: Incumbent[Ints] = Incumbent(on_improvement)
        self._run = run

    def offer(self, rows: Ints) -> bool:
        """Score those of the choices that keep the rules. Return whether one is the new best."""
        before = self.best.rank
        rows = self._checked(rows)
        self.score(rows[self.choices.allowed(rows)])
        return self.best.rank < before

    def score(self, rows: Ints) -> ChoiceScores:
        """Score choices out of the run's budget. The search stops when that is spent."""
        self._run.raise_if_stopped()
        at_once = max(int(SECONDS_AT_ONCE / self.flows.seconds_per_choice), 1)
        scores = ChoiceScores(np.empty(len(rows)), np.empty(len(rows)), np.empty(len(rows), bool))
        done = 0
        while done < len(rows):
            piece = slice(done, done + self._run.spend(min(at_once, len(rows) - done)))
            for whole, part in zip(scores, self.score_outside_budget(rows[piece]), strict=True):
                whole[piece] = part
            done = piece.stop
        return scores

    def score_outside_budget(self, rows: Ints) -> ChoiceScores:
        """Score choices whatever is left of the budget, so that a job always has an answer."""
        rows = self._checked(rows)
        cost, violation = self.flows.score(rows)
        allowed = self.choices.allowed(rows)
        stepped = np.ceil(violation / VIOLATION_STEP_PU) * VIOLATION_STEP_PU
        row = np.lexsort((cost, stepped, ~allowed))[0]
        rank = Rank(
            broken_rules=float(not allowed[row]),
            violation=float(stepped[row]),
            cost=float(cost[row]),
        )
        if not self.best or _beyond_rounding(rank) < self.best.rank:
            self.best.offer(rows[row].copy(), rank)
        return ChoiceScores(cost, violation, allowed)

    def _checked(self, rows: Ints) -> Ints:
        """Return the rows as whole numbers, once it is certain that they are choices."""
        rows = np.asarray(rows, np.int64)
        if rows.ndim != 2 or rows.shape[1] != self.choices.line_count:
            raise ValueError("A choice needs one option for each line.")
        if rows.size and not 0 <= rows.min() <= rows.max() <= self.choices.keep:
            raise ValueError("A choice names an option that does not exist.")
        return rows


def _beyond_rounding(rank: Rank) -> Rank:
    """Return a rank that is worse by as much as sums in another order may differ."""
    cost = rank.cost + 1e-12 * abs(rank.cost)
    return Rank(broken_rules=rank.broken_rules, violation=rank.violation, cost=cost)

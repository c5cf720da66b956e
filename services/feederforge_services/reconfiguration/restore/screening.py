"""Solves an outage's plans: in every snapshot, or of many, first in the most stressed."""

import math
from collections.abc import Sequence

import numpy as np

from feederforge_services.base.arrays import Floats
from feederforge_services.reconfiguration.restore.area import SwitchingPlan
from feederforge_services.reconfiguration.restore.problem import RestorationProblem
from feederforge_services.reconfiguration.sampled_evaluator import SampledEvaluator
from feederforge_services.reconfiguration.state_evaluator import StateEvaluator

SCREENED_FROM_SNAPSHOTS = 33
USUAL_SAMPLE = 16  # snapshots


def screening_seconds(evaluator: StateEvaluator) -> float:
    """Return the nominal cost of screening one state."""
    count = len(evaluator.snapshots)
    share = USUAL_SAMPLE / count if count >= SCREENED_FROM_SNAPSHOTS else 1
    return evaluator.seconds_per_state * share


class PlanScreening:
    """A plan's violation when it is screened is never more than that over all snapshots."""

    def __init__(self, problem: RestorationProblem, evaluator: StateEvaluator) -> None:
        self._problem = problem
        self._whole = evaluator
        self._sampled = None
        self._tolerates_none = False  # the isolation alone keeps the limits, so any plan must
        if len(evaluator.snapshots) >= SCREENED_FROM_SNAPSHOTS:
            self._sampled = SampledEvaluator(evaluator, problem.isolated, for_losses=False)
            self._tolerates_none = not evaluator.in_each_snapshot(
                problem.isolated
            ).violation_pu.any()

    @property
    def is_exact(self) -> bool:
        return self._sampled is None

    def close(self) -> None:
        if self._sampled:
            self._sampled.current.close()

    def screen(self, plans: Sequence[SwitchingPlan]) -> tuple[Floats, Floats]:
        """Return each plan's violation, which is infinite without a solution, and its loss."""
        evaluator = self._sampled.current if self._sampled else self._whole
        toggled = [self._problem.area.switches_of(plan) for plan in plans]
        solved = evaluator.evaluate(toggled, self._problem.isolated, toggled=True)
        return np.nan_to_num(solved.violation_pu, nan=np.inf), np.nan_to_num(solved.loss_kw)

    def violation_in_all(self, plan: SwitchingPlan, screened_violation: float) -> float:
        """Solve a plan in every snapshot, unless the sample has since come to rule it out."""
        assert self._sampled
        if self._tolerates_none and (now := float(self.screen([plan])[0][0])):
            return now
        by_snapshot = self._whole.in_each_snapshot(self._problem.state(plan))
        if screened_violation == 0:
            self._sampled.add_breaking(by_snapshot)
        violation = float(by_snapshot.violation_pu.sum())
        return math.inf if math.isnan(violation) else violation

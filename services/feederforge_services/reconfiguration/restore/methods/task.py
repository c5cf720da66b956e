"""What a restoration method is given, and how the plans that it tries are ranked."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from feederforge_services.base.arrays import Floats
from feederforge_services.reconfiguration.restore.area import Area, AssessedPlan, SwitchingPlan
from feederforge_services.solving.bound import Bound
from feederforge_services.solving.incumbent import Incumbent, Rank
from feederforge_services.solving.run import Run

# Gives each plan's violation of the limits, which is infinite without a solution, and its loss.
SolveFlows = Callable[[Sequence[SwitchingPlan]], tuple[Floats, Floats]]
# If those flows cover only a sample: takes a plan and its violation in the sample, and gives its
# violation in all snapshots.
ViolationInAll = Callable[[SwitchingPlan, float], float]

SECONDS_BETWEEN_STOPS = 0.2  # nominal: this much is solved before the run is asked again
VIOLATION_SLACK = 1e-6  # relative, between power flows that should break the limits alike
MOST_MISJUDGED_PLANS = 20  # that are tolerable in the sample, but not in all snapshots


class Trial(NamedTuple):
    """A plan whose power flow has been solved."""

    plan: SwitchingPlan
    weight: int
    operations: int
    violation: float
    loss_kw: float


@dataclass(frozen=True, order=True, kw_only=True)
class PlanRank(Rank):
    """Of plans within limits, or else of those tolerated, the one that leaves least dark is best.

    So `violation` is only 0, 1, or infinite without a solution. The cost is the weight left dark.
    """

    operations: int
    manual_operations: int
    exact_violation: float
    loss_kw: float


class RestorationTask:
    """One outage to recover from. A method passes plans to `evaluate`, which keeps the best.

    `area.assess(plan)` prepares one. The plan that does nothing has been evaluated already.
    """

    def __init__(
        self,
        area: Area,
        run: Run,
        *,
        solve_flows: SolveFlows,
        seconds_per_plan: float,
        effort_seconds: float,
        record_bound: Callable[[Bound, float], object],
        on_improvement: Callable[[Trial, Rank], object] | None = None,
        violation_in_all: ViolationInAll | None = None,
    ) -> None:
        self.area = area
        self.seconds_per_plan = seconds_per_plan  # nominal
        self.effort_seconds = effort_seconds  # nominal: how long the search is worth going on
        self.record_bound = record_bound
        self._run = run
        self._solve_flows = solve_flows
        self._violation_in_all = violation_in_all
        self._misjudged_plans = 0
        self._incumbent = Incumbent(on_improvement)
        self._least_violating: dict[int, Trial] = {}  # by weight, of those that break a limit

        (self.isolated,) = self._solve([AssessedPlan(SwitchingPlan(), weight=0, operations=0)])
        in_all = self._in_all_snapshots(self.isolated)
        self._incumbent.offer(in_all, self._rank(in_all))
        # Until a plan keeps the limits, one may break them as far as the isolation alone does.
        self.tolerated_violation = self.isolated.violation * (1 + VIOLATION_SLACK)
        self._tolerated_in_all = in_all.violation * (1 + VIOLATION_SLACK)

    @property
    def best(self) -> Trial:
        return self._incumbent.answer

    def nearest_miss(self) -> Trial | None:
        """Return the least violating of the plans that would bring back more than the best."""
        more = [
            trial for trial in self._least_violating.values() if trial.weight > self.best.weight
        ]
        miss = min(more, key=lambda trial: (trial.violation, trial.weight), default=None)
        return miss if miss and self._keeps_rules(miss) else None

    def evaluate(self, plans: Sequence[AssessedPlan]) -> list[Trial]:
        """Solve all these plans, or stop the search if the budget ends first."""
        at_once = max(int(SECONDS_BETWEEN_STOPS / self.seconds_per_plan), 2)
        trials: list[Trial] = []
        while len(trials) < len(plans):
            waiting = plans[len(trials) : len(trials) + at_once]
            solved = self._solve(waiting[: self._run.spend(len(waiting))])
            self._keep_best(solved)
            trials += solved
        return trials

    def _solve(self, plans: Sequence[AssessedPlan]) -> list[Trial]:
        violations, losses = self._solve_flows([assessed.plan for assessed in plans])
        figures = zip(plans, violations.tolist(), losses.tolist(), strict=True)
        return [Trial(*assessed, violation, loss_kw) for assessed, violation, loss_kw in figures]

    def _keep_best(self, trials: list[Trial]) -> None:
        best = self.best
        rivals = []
        for trial in trials:
            self._note_miss(trial)
            may_win = trial.weight >= best.weight or trial.violation < best.violation
            if may_win and trial.violation <= self.tolerated_violation:
                rivals.append(trial)
        for trial in sorted(rivals, key=self._rank):
            if not self._rank(trial) < self._incumbent.rank:
                break
            if math.isfinite(trial.violation) and self._keeps_rules(trial) and self._offer(trial):
                break

    def _offer(self, trial: Trial) -> bool:
        """Keep a plan if it is the best so far in all snapshots. Return whether its rank holds."""
        if trial.violation > 0 and self._misjudged_plans >= MOST_MISJUDGED_PLANS:
            return False
        in_all = self._in_all_snapshots(trial)
        is_tolerated = (
            math.isfinite(in_all.violation) and in_all.violation <= self._tolerated_in_all
        )
        if is_tolerated:
            self._incumbent.offer(in_all, self._rank(in_all))
            if (in_all.violation == 0) == (trial.violation == 0):
                return True
        self._misjudged_plans += trial.violation > 0
        self._note_miss(in_all)
        self._run.raise_if_stopped()
        return False

    def _in_all_snapshots(self, trial: Trial) -> Trial:
        if self._violation_in_all is None:
            return trial
        return trial._replace(violation=self._violation_in_all(trial.plan, trial.violation))

    def _note_miss(self, trial: Trial) -> None:
        least = self._least_violating.get(trial.weight, trial)
        if 0 < trial.violation <= least.violation:
            self._least_violating[trial.weight] = trial

    def _keeps_rules(self, trial: Trial) -> bool:
        """Return whether a plan is allowed, and is what its method says that it is."""
        return self.area.assess(trial.plan) == (trial.plan, trial.weight, trial.operations)

    def _rank(self, trial: Trial) -> PlanRank:
        return PlanRank(
            violation=math.inf if math.isinf(trial.violation) else float(trial.violation > 0),
            cost=self.area.dark_weight - trial.weight,
            operations=trial.operations,
            manual_operations=sum(self.area.changes[change].manual for change in trial.plan),
            exact_violation=trial.violation,
            loss_kw=trial.loss_kw,
        )

"""What a restoration method is given, and how the plans that it tries are ranked."""

from bisect import insort
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.reconfiguration.restore.area import Area, AssessedPlan, SwitchingPlan
from feederforge_services.solving.bound import Bound
from feederforge_services.solving.incumbent import Incumbent, Rank
from feederforge_services.solving.run import Run

SECONDS_BETWEEN_STOPS = 0.2  # nominal: this much is solved before the run is asked again


class Screening(Protocol):
    """The power flows of plans, each given as the switches that it operates. See PlanScreening."""

    seconds_per_plan: float  # nominal
    plans_curtailed: int
    has_refused_an_order: bool

    def screen(self, changes: Sequence[Sequence[int]]) -> tuple[Floats, Floats]: ...

    def curing_levels(self, changes: Sequence[Sequence[int]], violation: Floats) -> Ints: ...

    def confirms(self, change: Sequence[int], level: int) -> bool: ...


class Trial(NamedTuple):
    """A plan whose power flow has been solved."""

    plan: SwitchingPlan
    weight: int
    operations: int
    violation: float  # with its curtailment; infinite without a solution
    loss_kw: float
    curtailment: int = 0  # its level; 0 is none


@dataclass(frozen=True, order=True, kw_only=True)
class PlanRank(Rank):
    """Of the plans within limits, the one that leaves least dark is best. The cost is that weight."""

    interrupts_others: bool
    curtails: bool
    operations: int
    left_tripped: int
    manual_operations: int
    loss_kw: float


class RestorationTask:
    """One outage to recover from. A method passes plans to `evaluate`, which keeps the best.

    `area.assess(plan)` prepares one. The plan that does nothing has been evaluated already, and is
    the best until one keeps the limits.
    """

    def __init__(
        self,
        area: Area,
        run: Run,
        screening: Screening,
        *,
        effort_seconds: float,
        record_bound: Callable[[Bound, float], object],
        on_improvement: Callable[[Trial, Rank], object] | None = None,
        known_plan: SwitchingPlan | None = None,
    ) -> None:
        """A `known_plan` is evaluated too, outside the run's budget."""
        self.area = area
        self.screening = screening
        self.effort_seconds = effort_seconds  # nominal: how long the search is worth going on
        self.record_bound = record_bound
        self._run = run
        self._incumbent = Incumbent(on_improvement)
        self._least_violating: dict[int, Trial] = {}  # by weight, of those that break a limit

        known = area.assess(known_plan) if known_plan else None
        nothing = AssessedPlan(SwitchingPlan(), weight=0, operations=0)
        first_trials = self._solve([nothing, known] if known else [nothing])
        unconfirmed = first_trials[0]._replace(violation=first_trials[0].violation or np.inf)
        self._incumbent.offer(unconfirmed, self._rank(unconfirmed))
        self.first_trials = self._keep_best(first_trials)

    @property
    def best(self) -> Trial:
        return self._incumbent.answer

    @property
    def best_is_plain(self) -> bool:
        """Whether only a plan that brings back more, or takes fewer operations, can beat the best."""
        rank = self._rank(self.best)
        return rank.within_limits and not (rank.interrupts_others or rank.curtails)

    def nearest_miss(self) -> Trial | None:
        """Return the least violating of the plans that would bring back more than the best."""
        more = [
            trial for trial in self._least_violating.values() if trial.weight > self.best.weight
        ]
        miss = min(more, key=lambda trial: (trial.violation, trial.weight), default=None)
        return miss if miss and self._keeps_rules(miss) else None

    def evaluate(self, plans: Sequence[AssessedPlan]) -> list[Trial]:
        """Solve all these plans, or stop the search if the budget ends first."""
        at_once = max(int(SECONDS_BETWEEN_STOPS / self.screening.seconds_per_plan), 2)
        trials: list[Trial] = []
        while len(trials) < len(plans):
            waiting = plans[len(trials) : len(trials) + at_once]
            trials += self._keep_best(self._solve(waiting[: self._run.spend(len(waiting))]))
        return trials

    def _solve(self, plans: Sequence[AssessedPlan]) -> list[Trial]:
        changes = [self.area.switches_of(assessed.plan) for assessed in plans]
        violations, losses = self.screening.screen(changes)
        figures = zip(plans, violations.tolist(), losses.tolist(), strict=True)
        return [Trial(*assessed, violation, loss_kw) for assessed, violation, loss_kw in figures]

    def _keep_best(self, trials: list[Trial]) -> list[Trial]:
        """Keep the best of these that is confirmed. Return them with any curtailment."""
        trials = self._with_curtailment(trials)
        least_weight = self.best.weight if self.best.violation == 0 else 0
        within = (each for each in trials if each.violation == 0 and each.weight >= least_weight)
        rivals = sorted(within, key=self._rank)
        while rivals and self._rank(rivals[0]) < self._incumbent.rank:
            trial = rivals.pop(0)
            if not self._keeps_rules(trial):
                continue
            if self.screening.confirms(self.area.switches_of(trial.plan), trial.curtailment):
                self._incumbent.offer(trial, self._rank(trial))
                break
            (again,) = self._with_curtailment(self._solve([AssessedPlan(*trial[:3])]))
            if again.curtailment > trial.curtailment:
                insort(rivals, again, key=self._rank)
            if not self._run.should_continue():
                break
        return trials

    def _with_curtailment(self, trials: list[Trial]) -> list[Trial]:
        """Try curtailment on the plans that break a limit, and would win if they did not."""
        best = self.best
        may_win = [
            position
            for position, trial in enumerate(trials)
            if trial.violation > 0
            and (trial.weight > best.weight or best.violation > 0 or self._could_win_tie(trial))
        ]
        changes = [self.area.switches_of(trials[position].plan) for position in may_win]
        violations = np.array([trials[position].violation for position in may_win])
        levels = self.screening.curing_levels(changes, violations).tolist()
        trials = list(trials)
        for position, level in zip(may_win, levels, strict=True):
            trial = trials[position]
            if level:
                trials[position] = trial._replace(violation=0.0, curtailment=level)
            elif trial.violation <= self._least_violating.get(trial.weight, trial).violation:
                self._least_violating[trial.weight] = trial
        return trials

    def _could_win_tie(self, trial: Trial) -> bool:
        if trial.weight < self.best.weight:
            return False
        return self._rank(trial._replace(violation=0.0, curtailment=1)) < self._incumbent.rank

    def _keeps_rules(self, trial: Trial) -> bool:
        """Return whether a plan is allowed, and is what its method says that it is."""
        return self.area.assess(trial.plan) == (trial.plan, trial.weight, trial.operations)

    def _rank(self, trial: Trial) -> PlanRank:
        changes = [self.area.changes[change] for change in trial.plan]
        return PlanRank(
            violation=trial.violation,
            cost=self.area.dark_weight - trial.weight,
            interrupts_others=any(change.interrupts for change in changes),
            curtails=trial.curtailment > 0,
            operations=trial.operations,
            left_tripped=len(self.area.reclosings - trial.plan),
            manual_operations=sum(change.manual for change in changes),
            loss_kw=trial.loss_kw,
        )

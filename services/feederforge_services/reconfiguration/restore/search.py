"""Searches one outage for the best state: the simple transfers first, and then the whole area."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from feederforge_services.base.arrays import Flags, Floats
from feederforge_services.network.tolerance import Tolerance
from feederforge_services.reconfiguration.restore.bounds import reach
from feederforge_services.reconfiguration.restore.bounds.exhaustion import EXHAUSTED_SEARCH
from feederforge_services.reconfiguration.restore.methods.task import RestorationTask, Trial
from feederforge_services.reconfiguration.restore.moments import Moments
from feederforge_services.reconfiguration.restore.problem import (
    Choices,
    RestorationProblem,
    Scope,
)
from feederforge_services.reconfiguration.restore.screening import DeadAfterOrder, PlanScreening
from feederforge_services.solving.bound import Bound
from feederforge_services.solving.incumbent import Rank
from feederforge_services.solving.run import Run

# A search's effort, in nominal seconds, unless it has a time limit to itself.
SIMPLE_EFFORT_SECONDS = 0.05
LEAST_EFFORT_SECONDS = 0.2
MOST_EFFORT_SECONDS = 2.0  # a small area gets this, since it is likely to be exhausted
USUAL_PLANS = 2500  # between those two, the effort is what this many plans take
SMALL_AREA_LINKS = 30
USUAL_EXCHANGES = 1000  # an area that offers more in one step is narrowed
LONGEST_STEP_SECONDS = 30.0  # whatever the time limit, an area that needs more is narrowed


def _ignore(*_: object) -> None:
    """Stand in for a listener."""


@dataclass(frozen=True)
class Listeners:
    """What is told of a search's progress."""

    bound: Callable[[Bound, float], object] = _ignore
    objective: Callable[[float], object] = _ignore  # of each better plan within limits
    state: Callable[[Flags, Floats], object] = _ignore  # a better one, with its curtailment


@dataclass(frozen=True)
class Found:
    """The best that a search has found. States say which switches are open."""

    state: Flags
    shares: Floats  # at which the generation may run
    tolerance: Tolerance  # under which it was sought
    within_limits: bool
    is_simplest: bool  # it is proven that no plan brings back as much in a simpler way
    reachable: Flags  # the buses that some plan feeds
    nearest_miss: Flags | None  # which would bring back more


class OutageSearch:
    """A search for one outage's best state. `solve` applies the request's method to each area."""

    def __init__(
        self,
        choices: Choices,
        moments: Moments,
        run: Run,
        solve: Callable[[RestorationTask], object],
        listeners: Listeners | None = None,
        went_dead: DeadAfterOrder | None = None,
    ) -> None:
        """With `went_dead`, a plan must also bear the interruptions of its own order."""
        self._went_dead = went_dead
        self._choices = choices
        self._moments = moments
        self._run = run
        self._solve = solve
        self._listeners = listeners or Listeners()
        self._is_exhausted = False
        self._least_dark_kw = math.inf

    def find(self, widest: Scope = Scope.EVERYWHERE, *, has_all_the_time: bool = False) -> Found:
        """Search up to this scope. Without all the run's time, the effort is fixed."""
        isolated = self._choices.isolation.open_switches
        with closing(PlanScreening(self._moments, isolated, self._went_dead)) as screening:
            simple = RestorationProblem(self._choices, Scope.TIES)
            reachable_weight = reach.reachable_weight(simple.area)
            self._record_bound(reach.OUT_OF_REACH, simple.area.dark_kw(reachable_weight))
            task = self._search(simple, screening, SIMPLE_EFFORT_SECONDS)
            if task.best.violation == 0:
                self._tell_state(simple, task.best)
            is_simplest = (
                task.best_is_plain
                and task.best.weight == reachable_weight
                and task.best.operations <= reach.least_operations(simple.area)
            )
            problem = simple
            if not is_simplest and self._run.can_search_again():
                for wider, effort_seconds in self._wider(widest, screening, has_all_the_time):
                    known = problem.state(task.best.plan)
                    problem = wider
                    task = self._search(problem, screening, effort_seconds, known)

        miss = task.nearest_miss()
        return Found(
            state=problem.state(task.best.plan),
            shares=self._moments.levels[task.best.curtailment],
            tolerance=self._moments.evaluators.outage.tolerance,
            within_limits=task.best.violation == 0,
            is_simplest=is_simplest or self._is_exhausted,
            reachable=np.isin(simple.block_of_bus, reach.reachable_blocks(simple.area)),
            nearest_miss=problem.state(miss.plan) if miss else None,
        )

    def _wider(
        self, widest: Scope, screening: PlanScreening, has_all_the_time: bool
    ) -> list[tuple[RestorationProblem, float]]:
        """Return the areas to search after the simple transfers, each with its effort.

        In a large one, splitting the dark load comes before moving load that has supply.
        """
        seconds_per_plan = screening.seconds_per_plan
        effort_seconds = min(
            max(USUAL_PLANS * seconds_per_plan, LEAST_EFFORT_SECONDS), MOST_EFFORT_SECONDS
        )
        affordable = min(MOST_EFFORT_SECONDS / seconds_per_plan, USUAL_EXCHANGES)
        if has_all_the_time:
            step_seconds = min(max(MOST_EFFORT_SECONDS, self._run.time_limit), LONGEST_STEP_SECONDS)
            affordable = step_seconds / seconds_per_plan
        problem = RestorationProblem(self._choices, widest, affordable)
        is_small = len(problem.area.links) <= SMALL_AREA_LINKS and not problem.area.narrowed
        areas = []
        if widest == Scope.EVERYWHERE and not is_small:
            areas.append((RestorationProblem(self._choices, Scope.DARK_AREA), effort_seconds / 2))
        if has_all_the_time:
            return [*areas, (problem, math.inf)]
        return [*areas, (problem, MOST_EFFORT_SECONDS if is_small else effort_seconds)]

    def _search(
        self,
        problem: RestorationProblem,
        screening: PlanScreening,
        effort_seconds: float,
        known: Flags | None = None,
    ) -> RestorationTask:
        """Search one area, from a `known` state or else from the tripped devices closed again.

        What beats a known state is told at once.
        """
        is_news = False  # the task reports its starting plan while it is built, and that is old

        def report(trial: Trial, rank: Rank) -> None:
            if not rank.within_limits:
                return
            if (dark_kw := problem.area.dark_kw(trial.weight)) < self._least_dark_kw:
                self._least_dark_kw = dark_kw
                self._listeners.objective(dark_kw)
            if is_news:
                self._tell_state(problem, trial)

        task = RestorationTask(
            problem.area,
            self._run,
            screening,
            effort_seconds=effort_seconds,
            record_bound=self._record_bound,
            on_improvement=report,
            known_plan=problem.area.reclosings if known is None else problem.plan_of(known),
        )
        is_news = known is not None
        phase = self._run.phase
        with self._run.searching():
            self._run.phase = phase  # an audit's says which fault this is
            self._solve(task)
        return task

    def _tell_state(self, problem: RestorationProblem, trial: Trial) -> None:
        self._listeners.state(problem.state(trial.plan), self._moments.levels[trial.curtailment])

    def _record_bound(self, bound: Bound, value: float) -> None:
        self._is_exhausted |= bound is EXHAUSTED_SEARCH and self._run.proofs.allow(bound)
        self._listeners.bound(bound, value)

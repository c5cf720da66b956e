"""A best-first search for the switching that brings back the most load.

Four queues hold the same plans in different orders. Each round takes the first few of each, and
tries all plans that are one move on from those.
"""

import heapq
import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from feederforge_services.reconfiguration.restore.area import AssessedPlan, SwitchingPlan
from feederforge_services.reconfiguration.restore.bounds import exhaustion, reach
from feederforge_services.reconfiguration.restore.methods.task import RestorationTask, Trial
from feederforge_services.solving.run import Run

# Effort is counted in nominal seconds, and not by the clock, so that the answer is repeatable.
SECONDS_PER_BATCH = 0.001
SECONDS_PER_PLAN = 4e-6  # besides its power flow
SECONDS_PER_EXPANDED_BLOCK = 1e-6

USUAL_ROUND_PLANS = 500  # rounds widen until they have this many
LARGEST_ROUND_PLANS = 50_000
LONGEST_ROUND_SECONDS = 10.0  # a dearer round is thinned
OPEN_ENDS_ROUND_SECONDS = 0.5
MOST_PLANS = 1_000_000  # all are kept in memory
OPERATION_PRICE = 0.01  # as a share of the reachable load, in the queue that weighs everything


def solve(task: RestorationTask, run: Run, rng: np.random.Generator, settings: None) -> None:
    """Search until every plan has been tried, or the effort is spent."""
    BestFirstSearch(task, run).search()


class BestFirstSearch:
    def __init__(self, task: RestorationTask, run: Run) -> None:
        self._task = task
        self._area = task.area
        self._run = run
        self._reachable_weight = reach.reachable_weight(task.area)
        self._trials: list[Trial] = []
        # A queue's entries are a key and a position in the trials.
        self._queues: list[list[tuple[tuple[float, ...], int]]] = [
            [] for _ in self._keys(task.best)
        ]
        self._enqueue(task.first_trials)
        self._seen = {trial.plan for trial in task.first_trials}
        self._expanded: set[SwitchingPlan] = set()
        self._seconds = self._seconds_for(1)
        self._passed_over_plans = task.area.narrowed

    def search(self) -> None:
        is_exhausted = self._try_plain_plans() and self._task.best.violation == 0
        is_exhausted = is_exhausted and self._try_other_open_ends()
        # A plan whose order was refused might hold in another order.
        passed_over = self._passed_over_plans or self._task.screening.has_refused_an_order
        if is_exhausted and not passed_over:
            dark_kw = self._area.dark_kw(self._task.best.weight)
            self._task.record_bound(exhaustion.EXHAUSTED_SEARCH, dark_kw)
        self._try_reclosing()

    def _try_reclosing(self) -> None:
        """Try the best plan with each tripped device closed that it leaves open."""
        for link in sorted(self._area.reclosings - self._task.best.plan):
            assessed = self._area.assess(self._task.best.plan | {link})
            if assessed and assessed.plan not in self._seen:
                self._task.evaluate([assessed])

    def _keys(self, trial: Trial) -> tuple[tuple[float, ...], ...]:
        """Return a plan's place in each queue: simplest, fullest, best so far, and balanced."""
        _, weight, operations, violation, loss_kw, _ = trial
        share = weight / (self._reachable_weight or 1)
        return (
            (operations, -weight, violation),
            (-weight, violation, operations),
            (violation > 0, -weight, operations, loss_kw),
            (violation - share + OPERATION_PRICE * operations,),
        )

    def _try_plain_plans(self) -> bool:
        """Grow plans move by move. Return whether none is left that could win."""
        width = 1
        while self._has_effort_left():
            parents = self._take_parents(width)
            if not parents:
                return True
            fresh = list(islice(self._unseen_children(parents), LARGEST_ROUND_PLANS))
            self._seconds += len(parents) * len(self._area.weight) * SECONDS_PER_EXPANDED_BLOCK
            width = 2 * width if len(fresh) < USUAL_ROUND_PLANS else max(width // 2, 1)
            self._enqueue(self._evaluate(self._affordable(fresh)))
        return False

    def _enqueue(self, trials: list[Trial]) -> None:
        for trial in trials:
            for queue, key in zip(self._queues, self._keys(trial), strict=True):
                heapq.heappush(queue, (key, len(self._trials)))
            self._trials.append(trial)

    def _take_parents(self, width: int) -> list[Trial]:
        """Take from each queue this many plans that are worth growing, and have not been grown."""
        parents: list[Trial] = []
        most_operations = self._operations_worth_trying()
        for queue in self._queues:
            wanted = len(parents) + width
            while queue and len(parents) < wanted:
                trial = self._trials[heapq.heappop(queue)[1]]
                next_move = 1 if self._area.reclosings <= trial.plan else 0  # in operations
                can_grow = trial.operations + next_move <= most_operations
                if can_grow and trial.plan not in self._expanded:
                    self._expanded.add(trial.plan)
                    parents.append(trial)
                if len(queue) % LARGEST_ROUND_PLANS == 1:
                    self._run.clock.checkpoint()
        return parents

    def _operations_worth_trying(self) -> int:
        """Return the most operations with which a plan can still beat the best."""
        best = self._task.best
        if best.weight == self._reachable_weight and self._task.best_is_plain:
            return best.operations - 1
        return self._area.max_operations

    def _unseen_children(self, parents: list[Trial]) -> Iterator[AssessedPlan]:
        # A plan with as many operations as the best may yet have fewer manual ones, or less loss.
        most_operations = min(self._operations_worth_trying() + 1, self._area.max_operations)
        for plan, weight, operations, *_ in parents:
            self._run.raise_if_stopped()
            parent = AssessedPlan(plan, weight, operations)
            for child in exhaustion.one_move_on(self._area, parent, most_operations):
                if child.plan not in self._seen:
                    self._seen.add(child.plan)
                    yield child

    def _affordable(self, fresh: list[AssessedPlan]) -> list[AssessedPlan]:
        """Return a round's plans, thinned evenly if they are too dear."""
        stride = max(math.ceil(self._seconds_for(len(fresh)) / LONGEST_ROUND_SECONDS), 1)
        if stride > 1 or len(fresh) == LARGEST_ROUND_PLANS:
            self._passed_over_plans = True
        if self._run.timed:  # the round may be cut short, so the most promising go first
            fresh.sort(key=lambda assessed: (-assessed.weight, assessed.operations))
        return fresh[::stride]

    def _try_other_open_ends(self) -> bool:
        """Try the plans that broke a limit with other ends open. Return whether all were tried."""
        if not self._area.open_ends:
            return True
        affordable = int(OPEN_ENDS_ROUND_SECONDS / self._task.screening.seconds_per_plan)
        at_once = min(affordable + 1, USUAL_ROUND_PLANS)
        rivals = self._rivals()
        while plans := list(islice(rivals, at_once)):
            if not self._has_effort_left():
                return False
            self._evaluate(plans)
        return True

    def _rivals(self) -> Iterator[AssessedPlan]:
        """Yield the plans with other ends open that would beat the best, if they kept the limits."""
        for plan, weight, operations, *_ in sorted(self._trials, key=lambda trial: -trial.weight):
            best = self._task.best
            if weight < best.weight:
                return
            most = self._area.max_operations
            if weight == best.weight and self._task.best_is_plain:
                most = best.operations - 1
            if operations <= most:
                self._run.raise_if_stopped()
                plain = AssessedPlan(plan, weight, operations)
                yield from exhaustion.with_other_open_ends(self._area, plain, most)

    def _has_effort_left(self) -> bool:
        return self._seconds < self._task.effort_seconds and len(self._seen) < MOST_PLANS

    def _evaluate(self, plans: list[AssessedPlan]) -> list[Trial]:
        screening = self._task.screening
        curtailed_before = screening.plans_curtailed
        trials = self._task.evaluate(plans)
        if trials:
            curtailed = screening.plans_curtailed - curtailed_before
            self._seconds += self._seconds_for(len(trials)) + curtailed * screening.seconds_per_plan
        return trials

    def _seconds_for(self, plans: int) -> float:
        return SECONDS_PER_BATCH + plans * (
            SECONDS_PER_PLAN + self._task.screening.seconds_per_plan
        )

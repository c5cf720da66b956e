"""Searches a long period on a sample of its snapshots, and judges the finalists on all of them."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.arrays import Ints
from feederforge_services.network.sampling import sample_note
from feederforge_services.reconfiguration.reconfigure.archive import Archive
from feederforge_services.reconfiguration.reconfigure.methods import auto
from feederforge_services.reconfiguration.reconfigure.methods.task import ReconfigurationTask
from feederforge_services.reconfiguration.reconfigure.problem import ReconfigurationProblem
from feederforge_services.reconfiguration.reconfigure.scorer import Scorer
from feederforge_services.reconfiguration.sampled_evaluator import SampledEvaluator
from feederforge_services.solving.run import Run, StopSearch

SAMPLED_FROM_SNAPSHOTS = 200
FINALIST_SECONDS = 3.0  # nominal, so that the answer does not depend on the machine
FEWEST_FINALISTS = 3
MOST_ROUNDS = 12
MOST_ROUNDS_OUTSIDE_LIMITS = 2  # in which not even the sample has a state within limits


def needs_a_sample(whole: ReconfigurationTask, snapshots: int, run: Run) -> bool:
    """Return whether the snapshots are too many to try every allowed state in all of them."""
    if snapshots < SAMPLED_FROM_SNAPSHOTS:
        return False
    with suppress(StopSearch):
        return not auto.can_enumerate(whole, run)
    return True


class LongPeriodSearch:
    """Repeats a search until its best states keep their limits in every snapshot.

    Only states that are solved in all snapshots reach `scorer`, whose archive has the answer.
    """

    def __init__(
        self, problem: ReconfigurationProblem, scorer: Scorer, start: Ints, run: Run
    ) -> None:
        self._problem = problem
        self._scorer = scorer
        self._start = start
        self._run = run
        self.sampled = SampledEvaluator(
            scorer.evaluator, problem.open_switches(start), for_losses=True
        )
        affordable = int(FINALIST_SECONDS / scorer.seconds_per_state)
        self._most_finalists = max(affordable, FEWEST_FINALISTS)

    def run(self, search: Callable[[Scorer, Ints], None]) -> None:
        """`search` applies a method from a start, and passes every state to the scorer given."""
        rounds_outside_limits = 0
        for _ in range(MOST_ROUNDS):
            estimates = self._scorer.on_sample(self.sampled.current)
            known = self._scorer.archive
            estimates.evaluate_outside_budget(np.vstack([self._start, *known.states[:1]]))
            with self._run.estimating():
                search(estimates, estimates.archive.best if estimates.archive else self._start)
            self._run.phase = "checking every step"
            failed = self._judge_finalists(estimates)

            rounds_outside_limits += estimates.archive.violation > 0
            if failed is None or rounds_outside_limits == MOST_ROUNDS_OUTSIDE_LIMITS:
                return
            if not self._run.can_search_again() or not self._add_breaking(failed):
                return

    def note(self) -> Finding:
        return sample_note(len(self.sampled.current.snapshots), len(self.sampled.whole.snapshots))

    def _judge_finalists(self, estimates: Scorer) -> Ints | None:
        """Solve the best states in all snapshots. Return a winner that then breaks a limit."""
        winners = self._winners(estimates.archive)
        if not winners:
            return None
        finalists = list(dict.fromkeys([*winners, *estimates.finalists.states()]))
        states = np.array(finalists[: self._most_finalists], np.int64)
        scores = self._scorer.evaluate_outside_budget(states, self._is_before_deadline)
        if len(scores.violation) < len(states):
            self._run.note_cut_short()
        if estimates.archive.thinned or len(scores.violation) < len(winners):
            self._scorer.archive.thinned = True
        failed = np.flatnonzero(scores.violation[: len(winners)])
        return states[failed[0]] if len(failed) else None

    def _winners(self, archive: Archive) -> list[tuple[int, ...]]:
        """Return the recommended state, and as many others of a front as can be afforded."""
        if not archive:
            return []
        rows = np.argsort(archive.objectives[:, 0])
        if len(rows) >= self._most_finalists:
            archive.thinned = True
            rows = rows[np.linspace(0, len(rows) - 1, self._most_finalists - 1).astype(int)]
        states = archive.states[[archive.recommended(), *rows]]
        return list(dict.fromkeys(map(tuple, np.sort(states, axis=1).tolist())))

    def _is_before_deadline(self) -> bool:
        return self._run.reason_to_stop() in ("", "time_limit") and (
            self._run.search_seconds_to_deadline() > 0
        )

    def _add_breaking(self, state: Ints) -> bool:
        by_snapshot = self.sampled.whole.in_each_snapshot(self._problem.open_switches(state))
        return self.sampled.add_breaking(by_snapshot)

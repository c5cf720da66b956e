"""Scheduling where a day's lost load depends on its whole set of outages.

The MILP learns that cost from the schedules that it proposes. What a day loses to the network's
limits is at first assumed to grow with its outages and its load, which guides the search well but
proves nothing. After that, it is charged only to the very case in which it was seen.
"""

import itertools
import math

import numpy as np

from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.maintenance.bounds.proven_losses import ProvenLosses
from feederforge_services.maintenance.methods.task import ScheduleTask
from feederforge_services.maintenance.outage_timetable import OutageTimetable
from feederforge_services.maintenance.outages import OutageCase, Outages
from feederforge_services.maintenance.timetable import Solved
from feederforge_services.solving.run import Run

GUIDED_ROUNDS = 25
ROUND_NODES = 500
# Without a time limit, the rounds of each kind have this many options together, at most.
GUIDED_OPTIONS = 100_000
PROOF_OPTIONS = 30_000
ROUND_OVERHEAD = 60  # a round's own cost, in options
ROUND_SHARE = 1 / 3  # of the time that is left, for one round's MILP
SAME_LOSS = 0.999  # an outage is no part of a guess if this much of the loss remains without it


class OutageSearch:
    """Proposes schedules by MILP, has restoration price them, and learns from that."""

    def __init__(self, task: ScheduleTask, outages: Outages, run: Run) -> None:
        self._task = task
        self._outages = outages
        self._run = run
        self._proven = ProvenLosses(task.calendar, task.groups, outages, run)
        # What the restorations found lose beyond the load that is cut off; infinite if unsafe.
        self._lost_to_limits_kw: dict[OutageCase, float] = {}
        self._guesses: list[tuple[OutageCase, Floats]] = []
        self._last = task.best_allowed()  # the schedule from which the next MILP starts
        all_dark = outages.daily_kw @ outages.price
        self._more_than_any_saving = float(np.ptp(task.start_costs, axis=1).sum() + all_dark + 1)

    def solve(self) -> None:
        run = self._run
        if self._last is not None:
            self._learn(self._last, guessing=True)
        if self._guesses:
            self._solve_proven(nodes=1)  # for a bound, in case time runs out in the guided rounds
        for _ in range(GUIDED_ROUNDS if run.timed else self._guided_rounds()):
            solved = self._solve_guessed() if self._guesses else self._solve_proven()
            if not self._take(solved, guessing=True):
                break
        if self._last is None:
            return

        run.phase = "proving"
        for _ in itertools.count() if run.timed else range(self._rounds_within(PROOF_OPTIONS)):
            if run.proven:
                return
            if self._take(self._solve_proven(), guessing=False):
                continue
            # The bound can rise no more. Where restoration proves less than it finds, another
            # schedule may still be cheaper.
            if run.proven or not self._take(self._solve_as_found(), guessing=False):
                return

    def _guided_rounds(self) -> int:
        return min(GUIDED_ROUNDS, self._rounds_within(GUIDED_OPTIONS))

    def _rounds_within(self, options: int) -> int:
        return max(options // (len(self._task.groups.option_start) + ROUND_OVERHEAD), 1)

    # The three MILPs

    def _solve_proven(self, nodes: int = ROUND_NODES) -> Solved:
        self._run.spend(1)
        self._proven.learn_losses_to_limits(self._lost_to_limits_kw)
        return self._noting_time(self._proven.solve(self._round_seconds(), nodes, self._last))

    def _solve_guessed(self) -> Solved:
        timetable = self._new_timetable()
        timetable.charge_larger_sets(self._guesses)
        return self._solve(timetable)

    def _solve_as_found(self) -> Solved:
        timetable = self._new_timetable()
        timetable.charge_exact_sets(self._lost_to_limits_kw)
        return self._solve(timetable)

    def _new_timetable(self) -> OutageTimetable:
        self._run.spend(1)
        return OutageTimetable(
            self._task.calendar,
            self._task.groups,
            self._outages,
            self._proven.cut_off,
            lambda _: self._run.should_continue(),
        )

    def _solve(self, timetable: OutageTimetable) -> Solved:
        seconds = self._round_seconds()
        solved = timetable.solve(seconds, ROUND_NODES, self._last, mip_allow_restart=False)
        return self._noting_time(solved)

    def _round_seconds(self) -> float:
        """Return a MILP's time. It leaves some to price the schedule that it proposes."""
        return ROUND_SHARE * self._run.seconds_for(math.inf)

    def _noting_time(self, solved: Solved) -> Solved:
        """Have the summary say so if the clock cut a MILP short, though the search goes on."""
        if solved.out_of_time:
            self._run.note_cut_short()
        return solved

    # Learning

    def _take(self, solved: Solved, *, guessing: bool) -> bool:
        """Offer a MILP's schedule and learn from it. Return whether another round may gain more."""
        if solved.starts is None:
            return False
        self._last = solved.starts
        self._task.offer(solved.starts)
        return not self._run.proven and self._learn(solved.starts, guessing=guessing)

    def _learn(self, starts: Ints, *, guessing: bool) -> bool:
        """Take in what restoration says of a schedule's days. Return whether any of it is new."""
        known_before = len(self._proven.cut_off) + len(self._lost_to_limits_kw)
        for case in self._outages.cases_by_day(starts, self._task.calendar.duration).values():
            self._run.raise_if_stopped()
            self._proven.learn_cut_off(case)
            if case not in self._lost_to_limits_kw and (
                lost_to_limits_kw := self._lost_to_limits(case)
            ):
                self._lost_to_limits_kw[case] = lost_to_limits_kw
                if guessing:
                    self._add_guess(case, lost_to_limits_kw)
        return len(self._proven.cut_off) + len(self._lost_to_limits_kw) > known_before

    def _lost_to_limits(self, case: OutageCase) -> float:
        loss = self._outages.loss(case)
        if not loss.within_limits:
            return math.inf
        return self._outages.beyond_unreachable(case, loss.dark_kw)

    def _add_guess(self, case: OutageCase, lost_to_limits_kw: float) -> None:
        """Blame a case's loss on as few of its outages as cause it."""
        for branch in sorted(case.branches):
            fewer = case._replace(branches=case.branches - {branch})
            if fewer.branches and self._lost_to_limits(fewer) >= SAME_LOSS * lost_to_limits_kw:
                case = fewer
        if lost_to_limits_kw == math.inf:
            daily_cost = np.full(len(self._outages.price), self._more_than_any_saving)
        else:
            daily_cost = lost_to_limits_kw * self._outages.price
        self._guesses.append((case, daily_cost))

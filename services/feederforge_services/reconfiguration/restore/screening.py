"""Solves an outage's plans at both its moments: in every snapshot, or of many, first in a sample."""

from collections.abc import Callable, Sequence

import numpy as np

from feederforge.transport import wire
from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.network import topology
from feederforge_services.reconfiguration.restore.moments import Moments
from feederforge_services.reconfiguration.sampled_evaluator import SampledEvaluator
from feederforge_services.reconfiguration.state_evaluator import StateEvaluator

SCREENED_FROM_SNAPSHOTS = 33
USUAL_SAMPLE = 16  # snapshots
PLAN_COST = 2  # times a radial state's that cuts nothing off

Changes = Sequence[Sequence[int]]  # for each plan, the switches that it operates
DeadAfterOrder = Callable[[Flags], Flags]  # the buses that lose supply on the way to a state


class _MomentScreen:
    """The flows by which plans are screened at one moment."""

    def __init__(self, whole: StateEvaluator, isolated: Flags, has_loops: bool) -> None:
        self._sample = None
        if len(whole.snapshots) >= SCREENED_FROM_SNAPSHOTS:
            self._sample = SampledEvaluator(whole, isolated, for_losses=False)
        # Plans close no loop. So if the sweep copes with the stored ones, a plan that it fails on
        # is overloaded, and the reference would take long to find the same.
        self._skips_fallback = has_loops and not whole.needs_reference(isolated)
        self.evaluator = self._for_screening(self._sample.current if self._sample else whole)
        share = USUAL_SAMPLE / len(whole.snapshots) if self._sample else 1
        self.seconds_per_state = whole.seconds_per_state * share

    @property
    def is_sampled(self) -> bool:
        return self._sample is not None

    def _for_screening(self, evaluator: StateEvaluator) -> StateEvaluator:
        return evaluator.without_fallback() if self._skips_fallback else evaluator

    def add_breaking(self, by_snapshot: wire.Batch) -> None:
        """Add to the sample some snapshots in which a plan fails."""
        if self._sample and self._sample.add_breaking(by_snapshot):
            self.evaluator = self._for_screening(self._sample.current)

    def close(self) -> None:
        if self._sample:
            self._sample.current.close()


class PlanScreening:
    """What breaks a limit when it is screened does so over all snapshots too.

    A level of curtailment is a position in `Moments.levels`.
    """

    def __init__(
        self, moments: Moments, isolated: Flags, went_dead: DeadAfterOrder | None = None
    ) -> None:
        self._moments = moments
        self._went_dead = went_dead
        self._isolated = isolated
        self._whole_by_level: dict[int, list[StateEvaluator]] = {}
        grid = moments.evaluators.outage.grid
        has_loops = bool(topology.looped_edges(grid, topology.closed_edges(grid, isolated)).any())
        self._screens = [
            _MomentScreen(whole, isolated, has_loops) for whole in self._whole(level=0)
        ]
        self.seconds_per_plan = PLAN_COST * sum(each.seconds_per_state for each in self._screens)
        self.plans_curtailed = 0  # so far, counted once for each level that was tried
        self.has_refused_an_order = False  # a plan has failed only by what its order interrupts

    def close(self) -> None:
        for screen in self._screens:
            screen.close()

    def _whole(self, level: int) -> list[StateEvaluator]:
        if level not in self._whole_by_level:
            self._whole_by_level[level] = self._moments.each(self._moments.levels[level])
        return self._whole_by_level[level]

    def screen(self, changes: Changes, level: int = 0) -> tuple[Floats, Floats]:
        """Return each plan's violation, which is infinite without a solution, and its loss."""
        violation = np.zeros(len(changes))
        losses = []
        for whole, screen in zip(self._whole(level), self._screens, strict=True):
            solved = screen.evaluator.scaled_as(whole).evaluate(
                changes, self._isolated, toggled=True
            )
            violation += np.nan_to_num(solved.violation_pu, nan=np.inf, posinf=np.inf)
            losses.append(np.nan_to_num(solved.loss_kw))
        return violation, losses[0]

    def curing_levels(self, changes: Changes, violation: Floats) -> Ints:
        """Return the first level of curtailment at which each plan keeps the limits, or else 0.

        Units that stayed in supply are held down further only for as long as that helps.
        """
        levels = np.zeros(len(changes), int)
        waiting = np.arange(len(changes))
        for level in range(1, len(self._moments.levels)):
            if not len(waiting):
                break
            self.plans_curtailed += len(waiting)
            now, _ = self.screen([changes[plan] for plan in waiting.tolist()], level)
            levels[waiting[now == 0]] = level
            goes_on = now > 0
            if level > len(self._moments.interrupted_levels):
                goes_on &= (now < violation) | np.isinf(now)
            waiting = waiting[goes_on]
            violation = now[goes_on]
        return levels

    def confirms(self, change: Sequence[int], level: int) -> bool:
        """Return whether a plan that passed the screening can be followed within limits."""
        state = self._isolated.copy()
        state[list(change)] ^= True
        return self._holds_in_all(change, state, level) and self._bears_its_order(state, level)

    def _holds_in_all(self, change: Sequence[int], state: Flags, level: int) -> bool:
        """Return whether it holds in every snapshot. If not, the samples grow by some where it fails."""
        if not any(screen.is_sampled for screen in self._screens):
            return True
        if self.screen([change], level)[0][0]:  # the samples have grown since
            return False
        for whole, screen in zip(self._whole(level), self._screens, strict=True):
            if screen.is_sampled and not whole.keeps_limits(state):
                screen.add_breaking(whole.in_each_snapshot(state))
                return False
        return True

    def _bears_its_order(self, state: Flags, level: int) -> bool:
        """Return whether the pick-up holds too, with all that the order to a state interrupts."""
        if self._went_dead is None:
            return True
        moments = self._moments.after(self._went_dead(state))
        if moments is self._moments:
            return True
        holds = moments.pickup(self._moments.levels[level]).keeps_limits(state)
        self.has_refused_an_order |= not holds
        return holds

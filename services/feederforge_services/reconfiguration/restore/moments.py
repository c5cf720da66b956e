"""The two moments at which a restoration must keep the limits, and what curtailment it may use.

At the pick-up, the load that was dark is cold, and the generation that lost supply is off. Later the
load has settled, and that generation is back.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from feederforge.v1.evaluator_pb2 import Violation
from feederforge_services.base.arrays import Flags, Floats
from feederforge_services.network.tolerance import Tolerance
from feederforge_services.reconfiguration.generation import Generation
from feederforge_services.reconfiguration.state_evaluator import StateEvaluator

# The shares at which curtailment is tried: first on the units that lost supply, and with those off,
# on the others that the outage bears on.
SHARES_OF_INTERRUPTED = (0.5, 0.0)
SHARES_OF_OTHERS = (0.75, 0.5, 0.25, 0.0)


@dataclass(frozen=True)
class Evaluators:
    """One network's power flows, over the whole outage and over the time of the pick-up."""

    outage: StateEvaluator
    pickup: StateEvaluator  # the same one, unless that time is shorter

    def tolerating(self, tolerance: Tolerance) -> "Evaluators":
        outage = self.outage.tolerating(tolerance)
        is_same = self.pickup is self.outage
        return Evaluators(outage, outage if is_same else self.pickup.tolerating(tolerance))

    def close(self) -> None:
        self.outage.close()
        self.pickup.close()


@dataclass(frozen=True)
class Moments:
    """One outage's power flows at the pick-up and once settled, under any curtailment.

    A curtailment is given as `shares`: the part of its power at which each unit may run.
    """

    evaluators: Evaluators
    generation: Generation
    went_dead: Flags  # by bus
    cold_load_factor: float
    affected: Flags  # the buses where generation has a bearing on the outage
    rides_through: bool
    may_curtail: bool
    held_shares: Floats | None = None  # if set, no other curtailment is tried

    def tolerating(self, tolerance: Tolerance) -> Self:
        return replace(self, evaluators=self.evaluators.tolerating(tolerance))

    def after(self, went_dead: Flags) -> Self:
        """Return the moments after an order in which all these buses have lost supply."""
        return self if (went_dead == self.went_dead).all() else replace(self, went_dead=went_dead)

    def held_at(self, shares: Floats) -> Self:
        """Return the moments with this curtailment as the only one."""
        return replace(self, held_shares=shares, may_curtail=False)

    @cached_property
    def uncurtailed(self) -> Floats:
        return np.ones(len(self.generation))

    def tripped(self, went_dead: Flags | None = None) -> Flags:
        """Return the units that are off at the pick-up."""
        dead = self.went_dead if went_dead is None else went_dead
        return dead[self.generation.bus] & (not self.rides_through)

    @cached_property
    def differ(self) -> bool:
        """Whether the pick-up is another case than the settled state."""
        return bool(self.tripped().any() or (self.cold_load_factor != 1 and self.went_dead.any()))

    def settled(self, shares: Floats) -> StateEvaluator:
        return self.evaluators.outage.scaled(self.generation.scaling(shares))

    def pickup(self, shares: Floats, went_dead: Flags | None = None) -> StateEvaluator:
        """`went_dead` has more buses than the outage's own, if an order interrupts any."""
        dead = self.went_dead if went_dead is None else went_dead
        running = np.where(self.tripped(dead), 0.0, shares)
        scaling = self.generation.scaling(running, np.where(dead, self.cold_load_factor, 1.0))
        return self.evaluators.pickup.scaled(scaling)

    def each(self, shares: Floats) -> list[StateEvaluator]:
        """Return the settled state's evaluator, and then the pick-up's if that differs."""
        return [self.settled(shares), *([self.pickup(shares)] if self.differ else [])]

    def hold(self, open_switches: Flags, shares: Floats) -> bool:
        """Return whether a state keeps the limits at both moments, in every snapshot."""
        return all(evaluator.keeps_limits(open_switches) for evaluator in self.each(shares))

    def violations(self, open_switches: Flags, shares: Floats) -> list[Violation]:
        """List the limits that a state breaks at either moment, but for the tolerated ones."""
        return [found for each in self.each(shares) for found in each.violations(open_switches)]

    def all_violations(self, open_switches: Flags, shares: Floats) -> list[Violation]:
        """List the limits that a state breaks at either moment, tolerated or not."""
        return [found for each in self.each(shares) for found in each.all_violations(open_switches)]

    @cached_property
    def interrupted_levels(self) -> list[Floats]:
        """Ever lower shares for the units that lost supply."""
        interrupted = self.went_dead[self.generation.bus]
        if not (self.may_curtail and interrupted.any()):
            return []
        return [np.where(interrupted, share, 1.0) for share in SHARES_OF_INTERRUPTED]

    @cached_property
    def levels(self) -> list[Floats]:
        """All shares that are tried, from no curtailment to the most."""
        if self.held_shares is not None:
            return [self.held_shares]
        levels = [self.uncurtailed, *self.interrupted_levels]
        others = (self.affected & ~self.went_dead)[self.generation.bus]
        if self.may_curtail and others.any():
            levels += [np.where(others, share, levels[-1]) for share in SHARES_OF_OTHERS]
        return levels

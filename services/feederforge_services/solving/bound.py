"""Lower bounds, and the features of a problem for which each is known to hold."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum

# Something that a problem may have, and that a proof must allow for. Each subject has an enum of
# its own, whose values name the features in a sentence: "it does not hold with line charging".
Feature = StrEnum


@dataclass(frozen=True)
class Bound:
    """A way to prove that no answer within limits costs less than some value.

    `holds_for` spells out each feature that the proof allows for, so that a feature added later
    drops the bound until somebody shows that it still holds. An exhaustive search is a bound too,
    and so is a proof that there is no answer, whose value is infinite.
    """

    name: str  # as in "the cone relaxation"
    holds_for: frozenset[Feature]


class SearchFeature(StrEnum):
    """How a search works, where that keeps a bound from holding."""

    SAMPLED_LOSS = "losses that are estimated from a sample of the snapshots"


class Proofs:
    """What has been proven about one problem."""

    def __init__(self, features: Iterable[Feature] = ()) -> None:
        self.features = frozenset(features)
        self.values: dict[Bound, float] = {}
        self.dropped: dict[Bound, list[Feature]] = {}  # with the features that dropped each
        # While a search estimates the loss from a sample, only a proof of infeasibility holds.
        self.on_estimates = False

    def allow(self, bound: Bound) -> bool:
        """Return whether the bound holds for this problem. If not, the result will say why."""
        if unsupported := self.features - bound.holds_for:
            self.dropped[bound] = sorted(unsupported)
        return not unsupported

    def record(self, bound: Bound, value: float) -> bool:
        """Keep a value if its bound holds here. Return whether it is the highest so far."""
        if self.on_estimates and value < math.inf:
            self.dropped.setdefault(bound, [SearchFeature.SAMPLED_LOSS])
            return False
        if not self.allow(bound) or not value > self.values.get(bound, -math.inf):
            return False
        highest = self.lower_bound
        self.values[bound] = value
        return highest is None or value > highest

    @property
    def lower_bound(self) -> float | None:
        return max(list(self.values.values()), default=None)  # a copy: another thread may record

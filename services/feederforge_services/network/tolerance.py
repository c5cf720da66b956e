"""Violations that an answer may leave as they are, since it did not cause them."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from feederforge.v1 import evaluator_pb2 as pb

# A violation counts as no worse within this much: 0.0001 pu, or 0.01 points of loading.
_MARGIN = {
    pb.LIMIT_KIND_MIN_VOLTAGE_PU: -1e-4,
    pb.LIMIT_KIND_MAX_VOLTAGE_PU: 1e-4,
    pb.LIMIT_KIND_MAX_LOADING_PERCENT: 0.01,
}
ENGINES_AGREE = 0.01  # as a share of the margin

_Limit = tuple[str, pb.LimitKind.ValueType, bool]  # as a Violation's id, kind and on_switch


@dataclass(frozen=True)
class Tolerance:
    """The worst value that is put up with, for some limits of some elements."""

    _worst: dict[_Limit, float] = field(default_factory=dict)

    def widened_to(self, violations: Iterable[pb.Violation]) -> "Tolerance":
        """Return a tolerance that also puts up with these violations."""
        values = {_limit_of(each): each.value + _MARGIN[each.kind] for each in violations}
        return self.joined_with(Tolerance(values))

    def joined_with(self, other: "Tolerance") -> "Tolerance":
        """Return what either puts up with."""
        in_both = {limit: both[-1] for limit, both in self._mildest_first(other).items()}
        return Tolerance(self._worst | other._worst | in_both)

    def shared_with(self, other: "Tolerance") -> "Tolerance":
        """Return what both put up with."""
        return Tolerance({limit: both[0] for limit, both in self._mildest_first(other).items()})

    def _mildest_first(self, other: "Tolerance") -> dict[_Limit, list[float]]:
        """Return the two values of each limit that both have."""
        return {
            limit: sorted((value, other._worst[limit]), reverse=_MARGIN[limit[1]] < 0)
            for limit, value in self._worst.items()
            if limit in other._worst
        }

    def allows(self, violation: pb.Violation) -> bool:
        worst = self._worst.get(_limit_of(violation))
        if worst is None:
            return False
        return (violation.value - worst) / _MARGIN[violation.kind] <= ENGINES_AGREE

    def covers(self, violation: pb.Violation) -> bool:
        """Return whether it puts up with any violation of the same limit."""
        return _limit_of(violation) in self._worst

    def __bool__(self) -> bool:
        return bool(self._worst)

    def messages(self) -> list[pb.Violation]:
        """Return it as EvaluateSetup.tolerated."""
        return [
            pb.Violation(id=id_, kind=kind, on_switch=on_switch, value=value)
            for (id_, kind, on_switch), value in self._worst.items()
        ]


def _limit_of(violation: pb.Violation) -> _Limit:
    return violation.id, violation.kind, violation.on_switch

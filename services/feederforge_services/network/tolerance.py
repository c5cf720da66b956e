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
        worst = dict(self._worst)
        for violation in violations:
            limit = _limit_of(violation)
            value = violation.value + _MARGIN[violation.kind]
            worse = min if violation.kind == pb.LIMIT_KIND_MIN_VOLTAGE_PU else max
            worst[limit] = worse(value, worst.get(limit, value))
        return Tolerance(worst)

    def allows(self, violation: pb.Violation) -> bool:
        worst = self._worst.get(_limit_of(violation))
        if worst is None:
            return False
        return (violation.value - worst) / _MARGIN[violation.kind] <= ENGINES_AGREE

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

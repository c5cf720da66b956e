"""A situation with its faults cut out, on the network that is left, and the answer to it."""

from dataclasses import dataclass, replace
from typing import Self

from feederforge.v1.evaluator_pb2 import Violation
from feederforge_services.base.arrays import Flags, Floats
from feederforge_services.network.tolerance import Tolerance
from feederforge_services.reconfiguration.demand import Demand
from feederforge_services.reconfiguration.restore.checker import Supply
from feederforge_services.reconfiguration.restore.moments import Moments
from feederforge_services.reconfiguration.restore.problem import Choices
from feederforge_services.reconfiguration.restore.situation import Situation
from feederforge_services.reconfiguration.switchgear import Switchgear
from feederforge_services.solving.bound import Proofs


@dataclass(frozen=True)
class Outage:
    situation: Situation
    choices: Choices  # its grid lacks the lost sources, if any other is left
    demand: Demand
    lost_sources: list[str]  # inside the faulted zone
    whole_switchgear: Switchgear  # with those sources
    dark_at_start: Flags
    moments: Moments | None  # none if no source is left

    @property
    def source_stays_on(self) -> bool:
        """Whether a source in the zone is switched off only once the load has been moved."""
        return self.situation.moves_load_first and bool(self.lost_sources)


@dataclass(frozen=True)
class Restoration:
    """The answer to an outage. Its rules are checked, but not yet its power flow."""

    open_switches: Flags
    moments: Moments | None  # the outage's, with the generation off that the order trips too
    shares: Floats  # at which the generation may run
    tolerance: Tolerance  # wider than that of the moments, if it is not within limits
    supply: Supply
    unreachable: Flags  # of the buses that are normally fed
    within_limits: bool  # as the search found
    stopped_by: Violation | None
    proofs: Proofs
    is_simplest: bool  # it is proven that no plan does as well in a simpler way

    @property
    def curtails(self) -> bool:
        return bool((self.shares < 1).any())

    def on(self, outage: Outage) -> Self:
        """Return it with the power flows of the same outage, taken up again."""
        if not (self.moments and outage.moments):
            return self
        return replace(self, moments=replace(self.moments, evaluators=outage.moments.evaluators))

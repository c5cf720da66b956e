"""One fault of an audit: its outcome, and what the reference engine makes of that."""

from collections.abc import Callable

from feederforge.v1 import reconfiguration_pb2 as pb
from feederforge.v1.evaluator_pb2 import Violation
from feederforge_services.base.arrays import Flags
from feederforge_services.network.limits import excess_pu
from feederforge_services.network.operating_warnings import hunting_warning
from feederforge_services.reconfiguration.checker import Verdict, totals_recheck
from feederforge_services.reconfiguration.restore.moments import Moments
from feederforge_services.reconfiguration.restore.outage import Outage, Restoration
from feederforge_services.reconfiguration.restore.restorer import Restorer
from feederforge_services.solving.conclusion import conclude


class AuditedFault:
    """A fault's outcome, which is provisional until `conclude` has re-checked it.

    The outcome has no id, since it holds for every fault in the same zone.
    """

    def __init__(self, restorer: Restorer, outage: Outage, restoration: Restoration) -> None:
        self.outcome = _as_searched(outage, restoration)
        self.engines_differ = False
        self.hunting: list[str] = []  # the transformers whose taps do
        self._proofs = restoration.proofs
        self._objective = restoration.supply.objective
        self._is_simplest = restoration.is_simplest
        self._rechecks: list[Callable[[], Verdict]] = []
        state = restoration.open_switches
        moments = restoration.moments
        for evaluator in moments.each(restoration.shares) if moments else ():
            self.hunting += evaluator.hunting_taps(state)
            if self.outcome.within_limits and not restorer.request.quick:
                self._rechecks.append(totals_recheck(evaluator, state))

    def conclude(self) -> None:
        """Have the answer re-checked at both its moments, and give the outcome its status."""
        verdicts = [recheck() for recheck in self._rechecks]
        self._rechecks.clear()
        disputes = [dispute for verdict in verdicts for dispute in verdict.disputes]
        self.engines_differ = bool(disputes)
        outcome = self.outcome
        outcome.within_limits &= all(verdict.within_limits for verdict in verdicts)
        outcome.passes &= outcome.within_limits
        outcome.status = conclude(
            self._proofs,
            self._objective,
            outcome.within_limits,
            findings=disputes + hunting_warning(self.hunting),
            fully_proven=self._is_simplest,
        ).status


def _as_searched(outage: Outage, restoration: Restoration) -> pb.FaultOutcome:
    """Return the outcome as the search found it, without a status."""
    grid = outage.whole_switchgear.grid
    switches = grid.switches
    state = restoration.open_switches
    moments = restoration.moments
    dark = restoration.supply.dark
    within_limits = restoration.within_limits and not restoration.curtails
    return pb.FaultOutcome(
        restored_kw=restoration.supply.restored_kw,
        unserved_kw=restoration.supply.unserved_kw,
        unreachable_kw=outage.demand.kw_at(restoration.unreachable),
        to_open=switches.index.names(state & ~switches.open),
        to_close=switches.index.names(~state & switches.open),
        stopped_by=restoration.stopped_by,
        within_limits=within_limits,
        passes=within_limits and not restoration.supply.unserved_kw,
        breaks=_worst_violation(moments, state) if moments and not within_limits else None,
        needs_curtailment=restoration.within_limits and restoration.curtails,
        limited_buses=grid.buses.index.names(
            dark & ~restoration.unreachable & ~grid.buses.internal
        ),
    )


def _worst_violation(moments: Moments, state: Flags) -> Violation | None:
    """Return the worst limit that a state breaks without curtailment, at either moment."""
    return max(moments.violations(state, moments.uncurtailed), key=excess_pu, default=None)

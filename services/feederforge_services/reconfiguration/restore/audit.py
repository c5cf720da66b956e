"""The N-1 audit: a restoration after the fault of each closed line and transformer in turn."""

from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np

from feederforge.v1 import reconfiguration_pb2 as pb
from feederforge.v1.evaluator_pb2 import Violation
from feederforge.v1.network_pb2 import Finding
from feederforge.v1.solve_pb2 import SOLVE_STATUS_OPTIMAL
from feederforge_services.base.arrays import Flags
from feederforge_services.base.errors import InputError, findings
from feederforge_services.network import topology
from feederforge_services.network.limits import excess_pu
from feederforge_services.network.operating_warnings import TAP_HUNTING, hunting_warning
from feederforge_services.reconfiguration.checker import recheck_totals
from feederforge_services.reconfiguration.restore.faults import Fault
from feederforge_services.reconfiguration.restore.moments import Moments
from feederforge_services.reconfiguration.restore.outage import Outage, Restoration
from feederforge_services.reconfiguration.restore.restorer import Restorer
from feederforge_services.reconfiguration.restore.result import checked_result
from feederforge_services.solving.conclusion import ENGINES_DIFFER, conclude, summarise
from feederforge_services.solving.run import Run

_Zone = tuple[int, int]  # of isolation and of protection. Faults in one have one outcome.


class _AuditedFault(NamedTuple):
    outcome: pb.FaultOutcome  # without an id, since it holds for every fault in the same zone
    engines_differ: bool
    hunting: list[str]  # the transformers whose taps do


def audit(restorer: Restorer, run: Run) -> pb.RestoreResult:
    """Return the result of the worst fault, with the outcomes of all that were reached.

    It is within limits only if every such fault is, and optimal only if all faults are.
    """
    zone_of = _single_faults(restorer)
    by_zone: dict[_Zone, _AuditedFault] = {}
    worst: tuple[Fault, pb.FaultOutcome, Restoration] | None = None
    for number, (fault, zone) in enumerate(zone_of.items(), start=1):
        if zone in by_zone:
            continue
        if by_zone and (run.stop_reason != "finished" or not run.should_continue()):
            break
        run.phase = f"fault {number} of {len(zone_of)}"
        with _outage_of(restorer, fault) as outage:
            restoration = restorer.restore(outage, only_outage=False)
            audited = _audit_one(restorer, outage, restoration)
        was_cut_short = run.stop_reason != "finished"
        if by_zone and was_cut_short and not audited.outcome.passes:
            break  # a longer search might pass it
        by_zone[zone] = audited
        if worst is None or _badness(audited.outcome) > _badness(worst[1]):
            worst = fault, audited.outcome, restoration
    assert worst is not None  # the first fault is always audited

    summary = summarise(run, restorer.request.options)
    summary.seconds_to_best = summary.seconds
    run.phase = "checking"
    fault, _, restoration = worst
    with _outage_of(restorer, fault) as outage:
        result = checked_result(restorer, outage, restoration.on(outage))
    _add_outcomes(result, {fault.id: by_zone.get(zone) for fault, zone in zone_of.items()})

    all_proven = all(outcome.status == SOLVE_STATUS_OPTIMAL for outcome in result.audit)
    all_within_limits = all(outcome.within_limits for outcome in result.audit)
    conclusion = conclude(
        restoration.proofs,
        restoration.supply.objective,
        within_limits=result.best.within_limits and all_within_limits,
        findings=result.warnings,
        fully_proven=all_proven and not result.not_reached,
    )
    conclusion.write(summary, run)
    result.summary.CopyFrom(summary)
    result.warnings.extend(conclusion.warnings)
    return result


def _outage_of(restorer: Restorer, fault: Fault) -> AbstractContextManager[Outage]:
    return restorer.outage(
        restorer.situations.after_faults([fault], planned=restorer.request.planned)
    )


def _badness(outcome: pb.FaultOutcome) -> tuple[float, bool]:
    return outcome.unserved_kw, not outcome.passes


def _single_faults(restorer: Restorer) -> dict[Fault, _Zone]:
    """Return a fault for each line and transformer that carries supply as stored, with its zone.

    Of the windings that no switch parts from their star point, the first stands for all.
    """
    grid = restorer.grid
    closed = topology.closed_edges(grid, grid.switches.open)
    live = (
        closed & topology.fed_through(grid, closed)[grid.edges.ends[:, 0]] & grid.edges.counts_loss
    )
    if not live.any():
        raise InputError("`every_fault`: the network has no closed line or transformer.")
    is_internal = grid.buses.internal[grid.edges.ends]
    is_winding = grid.edges.is_transformer & is_internal.any(axis=1)
    isolation_zone = restorer.isolator.zones.of_edge.tolist()
    protection_zone = restorer.situations.protection.zones(grid.switches.open).of_edge.tolist()
    zone_of = {}
    units_seen = set()
    for edge in np.flatnonzero(live).tolist():
        if is_winding[edge]:
            star_point = int(grid.edges.ends[edge, is_internal[edge].argmax()])
            if (star_point, isolation_zone[edge]) in units_seen:
                continue
            units_seen.add((star_point, isolation_zone[edge]))
        fault = Fault(grid.edges.branches.ids[edge], edge)
        zone_of[fault] = isolation_zone[edge], protection_zone[edge]
    return zone_of


def _audit_one(restorer: Restorer, outage: Outage, restoration: Restoration) -> _AuditedFault:
    """Have the reference engine check one fault's answer, and say whether the fault passes."""
    state = restoration.open_switches
    moments = restoration.moments
    within_limits = restoration.within_limits and not restoration.curtails
    disputes: list[Finding] = []
    hunting: list[str] = []
    for evaluator in moments.each(restoration.shares) if moments else ():
        hunting += evaluator.hunting_taps(state)
        if within_limits and not restorer.request.quick:
            within_limits, found = recheck_totals(evaluator, state)
            disputes += found
    conclusion = conclude(
        restoration.proofs,
        restoration.supply.objective,
        within_limits,
        findings=disputes + hunting_warning(hunting),
        fully_proven=restoration.is_simplest,
    )
    grid = restorer.grid
    switches = grid.switches
    dark = restoration.supply.dark
    leaves_none_dark = not (restoration.supply.unserved_kw or outage.demand.customers_at(dark))
    outcome = pb.FaultOutcome(
        status=conclusion.status,
        restored_kw=restoration.supply.restored_kw,
        unserved_kw=restoration.supply.unserved_kw,
        unreachable_kw=outage.demand.kw_at(restoration.unreachable),
        to_open=switches.index.names(state & ~switches.open),
        to_close=switches.index.names(~state & switches.open),
        stopped_by=restoration.stopped_by,
        within_limits=within_limits,
        passes=within_limits and leaves_none_dark,
        breaks=_worst_violation(moments, state) if moments and not within_limits else None,
        needs_curtailment=restoration.within_limits and restoration.curtails,
        limited_buses=grid.buses.index.names(
            dark & ~restoration.unreachable & ~grid.buses.internal
        ),
    )
    return _AuditedFault(outcome, bool(disputes), hunting)


def _worst_violation(moments: Moments, state: Flags) -> Violation | None:
    """Return the worst limit that a state breaks without curtailment, at either moment."""
    evaluators = moments.each(moments.uncurtailed)
    broken = [violation for evaluator in evaluators for violation in evaluator.violations(state)]
    return max(broken, key=excess_pu, default=None)


def _add_outcomes(result: pb.RestoreResult, by_id: dict[str, _AuditedFault | None]) -> None:
    """List each fault's outcome, and warn of what concerns several. One not reached has none."""
    reached = {id_: audited for id_, audited in by_id.items() if audited}
    for id_ in sorted(reached, key=lambda id_: _badness(reached[id_].outcome), reverse=True):
        result.audit.add(id=id_).MergeFrom(reached[id_].outcome)
    result.not_reached.extend(id_ for id_ in by_id if id_ not in reached)

    warnings = [warning for warning in result.warnings if warning.code != TAP_HUNTING]
    message = "The budget ran out before fault {ids}."
    warnings += findings("audit_incomplete", message, result.not_reached)
    message = (
        "pandapower and the sweep give different losses after fault {ids}. "
        "So nothing is claimed as proven there."
    )
    disputed = (id_ for id_, audited in reached.items() if audited.engines_differ)
    warnings += findings(ENGINES_DIFFER, message, disputed)
    warnings += hunting_warning(tap for audited in reached.values() for tap in audited.hunting)
    result.ClearField("warnings")
    result.warnings.extend(warnings)

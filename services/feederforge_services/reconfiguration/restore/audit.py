"""The N-1 audit: a restoration after the fault of each closed line and transformer in turn."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from contextvars import copy_context

import numpy as np

from feederforge.v1 import reconfiguration_pb2 as pb
from feederforge.v1.solve_pb2 import SOLVE_STATUS_OPTIMAL
from feederforge_services.base.errors import InputError, findings
from feederforge_services.network import topology
from feederforge_services.network.operating_warnings import TAP_HUNTING, hunting_warning
from feederforge_services.reconfiguration.restore.audited_fault import AuditedFault
from feederforge_services.reconfiguration.restore.faults import Fault
from feederforge_services.reconfiguration.restore.outage import Outage, Restoration
from feederforge_services.reconfiguration.restore.restorer import Restorer
from feederforge_services.reconfiguration.restore.result import checked_result
from feederforge_services.solving.conclusion import ENGINES_DIFFER, conclude, summarise
from feederforge_services.solving.run import Run

# A fault's isolation zone and its protection zone. Faults that share both have one outcome.
_Zone = tuple[int, int]


def audit(restorer: Restorer, run: Run) -> pb.RestoreResult:
    """Return the result of the worst fault, with the outcomes of all that were reached.

    It is within limits only if every such fault is, and optimal only if all faults are.
    """
    zone_of = _single_faults(restorer)
    by_zone: dict[_Zone, AuditedFault] = {}
    worst: tuple[Fault, pb.FaultOutcome, Restoration] | None = None
    with ThreadPoolExecutor(1) as rechecks:
        last_recheck = None
        for number, (fault, zone) in enumerate(zone_of.items(), start=1):
            if zone in by_zone:
                continue
            if by_zone and (run.stop_reason != "finished" or not run.should_continue()):
                break
            run.phase = f"fault {number} of {len(zone_of)}"
            with _outage_of(restorer, fault) as outage:
                restoration = restorer.restore(outage, only_outage=False)
                audited = AuditedFault(restorer, outage, restoration)
                if by_zone and run.stop_reason != "finished" and not audited.outcome.passes:
                    break  # its search was cut short, and a longer one might pass it
                # One fault is re-checked while the next is searched.
                if last_recheck:
                    last_recheck.result()
                if worst is None or _badness(audited.outcome) > _badness(worst[1]):
                    worst = fault, audited.outcome, restoration
                last_recheck = rechecks.submit(copy_context().run, audited.conclude)
                if outage.lost_sources:  # its network at the evaluator ends with the block
                    last_recheck.result()
            by_zone[zone] = audited
        assert last_recheck and worst  # the first fault is always audited
        last_recheck.result()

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
    """Rank outcomes by the load left dark. Of equals, one that fails is the worse."""
    return outcome.unserved_kw, not outcome.passes


def _single_faults(restorer: Restorer) -> dict[Fault, _Zone]:
    """Return a fault for each line and transformer that is closed and live, with its zone.

    Live ties count if the request says so. Of the windings that no switch parts from their star
    point, the first stands for all.
    """
    grid = restorer.grid
    closed = topology.closed_edges(grid, grid.switches.open)
    live = (
        closed & topology.fed_through(grid, closed)[grid.edges.ends[:, 0]] & grid.edges.counts_loss
    )
    if restorer.request.live_ties_fail:
        live = topology.live_places(grid, grid.switches.open).edges & grid.edges.counts_loss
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


def _add_outcomes(result: pb.RestoreResult, by_id: dict[str, AuditedFault | None]) -> None:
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

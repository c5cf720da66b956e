"""The N-1 audit: a restoration after the fault of each closed line and transformer in turn."""

from typing import NamedTuple

import numpy as np

from feederforge.v1 import reconfiguration_pb2 as pb
from feederforge.v1.network_pb2 import Finding
from feederforge.v1.solve_pb2 import SOLVE_STATUS_FEASIBLE, SOLVE_STATUS_OPTIMAL
from feederforge_services.base.errors import InputError, findings
from feederforge_services.network import topology
from feederforge_services.network.operating_warnings import TAP_HUNTING, hunting_warning
from feederforge_services.reconfiguration.checker import recheck_totals
from feederforge_services.reconfiguration.restore.faults import Fault
from feederforge_services.reconfiguration.restore.restorer import Restoration, Restorer
from feederforge_services.reconfiguration.restore.result import checked_result
from feederforge_services.solving.conclusion import ENGINES_DIFFER, conclude, summarise
from feederforge_services.solving.run import Run


class _AuditedFault(NamedTuple):
    fault: Fault
    restoration: Restoration
    outcome: pb.FaultOutcome  # without an id, since it holds for every fault in the same zone
    engines_differ: bool
    hunting: list[str]  # the transformers whose taps do


def audit(restorer: Restorer, run: Run) -> pb.RestoreResult:
    """Return the result of the fault that leaves the most load dark, with the outcomes of all.

    It is within limits only if every audited fault is, and optimal only if all faults are.
    """
    faults = _single_faults(restorer)
    zones = [restorer.isolator.zone_of(fault) for fault in faults]
    by_zone: dict[int, pb.FaultOutcome] = {}  # faults in one zone have one outcome
    disputed_zones = set()
    hunting: list[str] = []
    worst = None
    for number, (fault, zone) in enumerate(zip(faults, zones, strict=True), start=1):
        if zone in by_zone:
            continue
        if by_zone and (run.stop_reason != "finished" or not run.should_continue()):
            break
        run.phase = f"fault {number} of {len(faults)}"
        audited = _audit_one(restorer, fault)
        by_zone[zone] = audited.outcome
        hunting += audited.hunting
        if audited.engines_differ:
            disputed_zones.add(zone)
        if worst is None or audited.outcome.unserved_kw > worst.outcome.unserved_kw:
            worst = audited
    assert worst is not None  # the first fault is always audited

    summary = summarise(run, restorer.request.options)
    summary.seconds_to_best = summary.seconds
    run.phase = "checking"
    with restorer.outage([worst.fault]) as outage:
        result = checked_result(restorer, outage, worst.restoration)

    outcomes, left_out = [], []
    for fault, zone in zip(faults, zones, strict=True):
        if zone in by_zone:
            outcomes.append(pb.FaultOutcome(id=fault.id))
            outcomes[-1].MergeFrom(by_zone[zone])
        else:
            left_out.append(fault.id)
    result.audit.extend(sorted(outcomes, key=lambda outcome: -outcome.unserved_kw))
    message = "The budget ran out before fault {ids}."
    result.warnings.extend(findings("audit_incomplete", message, left_out))
    disputed = [
        fault.id for fault, zone in zip(faults, zones, strict=True) if zone in disputed_zones
    ]
    message = (
        "pandapower and the sweep give different losses after fault {ids}. "
        "So nothing is claimed as proven there."
    )
    result.warnings.extend(findings(ENGINES_DIFFER, message, disputed))
    others = [warning for warning in result.warnings if warning.code != TAP_HUNTING]
    result.ClearField("warnings")
    result.warnings.extend(others + hunting_warning(hunting))

    statuses = {outcome.status for outcome in outcomes}
    all_within_limits = statuses <= {SOLVE_STATUS_OPTIMAL, SOLVE_STATUS_FEASIBLE}
    conclusion = conclude(
        worst.restoration.proofs,
        worst.restoration.supply.objective,
        within_limits=result.best.within_limits and all_within_limits,
        findings=result.warnings,
        fully_proven=statuses == {SOLVE_STATUS_OPTIMAL} and not left_out,
    )
    conclusion.write(summary, run)
    result.summary.CopyFrom(summary)
    result.warnings.extend(conclusion.warnings)
    return result


def _single_faults(restorer: Restorer) -> list[Fault]:
    """Return a fault for each line and transformer that carries supply as stored.

    Of the windings that no switch parts from their star point, the first stands for all.
    """
    grid = restorer.grid
    closed = topology.closed_edges(grid, grid.switches.open)
    live = closed & restorer.fed_as_stored[grid.edges.ends[:, 0]] & grid.edges.counts_loss
    if not live.any():
        raise InputError("`every_fault`: the network has no closed line or transformer.")
    is_internal = grid.buses.internal[grid.edges.ends]
    is_winding = grid.edges.is_transformer & is_internal.any(axis=1)
    faults = []
    units_seen = set()
    for edge in np.flatnonzero(live).tolist():
        fault = Fault(grid.edges.branches.ids[edge], edge)
        if is_winding[edge]:
            star_point = int(grid.edges.ends[edge, is_internal[edge].argmax()])
            unit = star_point, restorer.isolator.zone_of(fault)
            if unit in units_seen:
                continue
            units_seen.add(unit)
        faults.append(fault)
    return faults


def _audit_one(restorer: Restorer, fault: Fault) -> _AuditedFault:
    """Restore after one fault, and have the reference engine check the answer."""
    with restorer.outage([fault]) as outage:
        restoration = restorer.restore(outage, only_outage=False)
        within_limits = restoration.within_limits
        disputes: list[Finding] = []
        hunting = []
        if outage.network:
            hunting = outage.network.evaluator.hunting_taps(restoration.open_switches)
        if within_limits and outage.network and not restorer.request.quick:
            within_limits, disputes = recheck_totals(
                outage.network.evaluator, restoration.open_switches, restoration.loss_kw
            )
    conclusion = conclude(
        restoration.proofs,
        restoration.supply.objective,
        within_limits,
        findings=disputes + hunting_warning(hunting),
        fully_proven=restoration.fewest_operations,
    )
    switches = restorer.grid.switches
    outcome = pb.FaultOutcome(
        status=conclusion.status,
        restored_kw=restoration.supply.restored_kw,
        unserved_kw=restoration.supply.unserved_kw,
        unreachable_kw=restorer.checker.load_kw(restoration.unreachable),
        to_open=switches.index.names(restoration.open_switches & ~switches.open),
        to_close=switches.index.names(~restoration.open_switches & switches.open),
        stopped_by=restoration.stopped_by,
    )
    return _AuditedFault(fault, restoration, outcome, bool(disputes), hunting)

"""Has the reference engine check a restoration, and writes its result."""

from feederforge.v1 import reconfiguration_pb2 as pb
from feederforge.v1.evaluator_pb2 import Violation
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.arrays import Flags, Floats
from feederforge_services.base.errors import findings
from feederforge_services.network import limits, topology
from feederforge_services.network.curtailed_units import CURTAILMENT_ENDS
from feederforge_services.reconfiguration.checker import recheck_state
from feederforge_services.reconfiguration.restore import curtailment
from feederforge_services.reconfiguration.restore.carrying import add_standing_faults
from feederforge_services.reconfiguration.restore.moments import Moments
from feederforge_services.reconfiguration.restore.outage import Outage, Restoration
from feederforge_services.reconfiguration.restore.restorer import Restorer
from feederforge_services.reconfiguration.restore.sheet import SheetWriter
from feederforge_services.reconfiguration.state_evaluator import StateEvaluator


def configuration_of(state: Flags, evaluator: StateEvaluator) -> pb.Configuration:
    """Solve and describe a state."""
    solved = evaluator.evaluate([[]], state, toggled=True)
    configuration = evaluator.configuration(state, solved, row=0)
    configuration.ClearField("energy_loss_kwh")  # an outage does not last the whole period
    return configuration


def checked_result(
    restorer: Restorer, outage: Outage, restoration: Restoration
) -> pb.RestoreResult:
    """Return all of a result but its summary. `best.within_limits` says what the check found."""
    result = _what_is_fed(restorer, outage, restoration)
    state = restoration.open_switches
    moments = restoration.moments
    shares = while_switching = restoration.shares
    if moments is None:  # no source is left, and so nothing has a power flow
        switches = restorer.grid.switches
        result.best.open.extend(switches.index.names(state))
        result.best.switch_operations = int((state != switches.open).sum())
        result.best.within_limits = True
    else:
        as_sought = (
            moments if restoration.within_limits else moments.tolerating(restoration.tolerance)
        )
        if restoration.curtails and not restorer.request.quick:
            shares = curtailment.least_curtailment(as_sought, state, shares, restorer.run)
        while_switching = curtailment.shares_while_switching(as_sought, state, shares)
        result.curtailment.extend(curtailment.described(moments, shares, while_switching))
        earlier = restorer.switchgear.network.standing_faults.curtailed
        result.earlier_curtailment.extend(curtailment.described_as_before(moments, shares, earlier))
        generation = moments.generation
        comes_back = moments.tripped() & ~restoration.supply.dark[generation.bus]
        result.tripped_generation.extend(generation.names(comes_back))
        _add_figures(result, restorer.request, moments, state, shares)
    add_standing_faults(result, restorer, outage, state, shares)
    if not restorer.request.quick:
        SheetWriter(restorer, outage, restoration).add_to(result, shares, while_switching)
    if restorer.request.repaired:
        result.warnings.extend(_supply_lost(restorer, outage, restoration))
    result.warnings.extend(_notes(result, outage, restorer.released(shares)))
    return result


def _what_is_fed(restorer: Restorer, outage: Outage, restoration: Restoration) -> pb.RestoreResult:
    grid = restorer.grid
    situation = outage.situation
    dark = restoration.supply.dark
    interrupted = outage.dark_at_start

    def names(buses: Flags) -> list[str]:
        return grid.buses.index.names(buses & ~grid.buses.internal)

    return pb.RestoreResult(
        faults=[fault.id for fault in situation.faults],
        tripped=[grid.switches.index.ids[device] for device in situation.tripped],
        interrupted_kw=outage.demand.kw_at(interrupted),
        interrupted_customers=outage.demand.customers_at(interrupted),
        restored_kw=restoration.supply.restored_kw,
        unserved_kw=restoration.supply.unserved_kw,
        unserved_customers=outage.demand.customers_at(dark),
        dark_buses=names(dark),
        isolated_buses=names(dark & outage.choices.isolation.buses),
        unreachable_buses=names(restoration.unreachable),
        lost_sources=outage.lost_sources,
        stopped_by=restoration.stopped_by,
        warnings=[
            *topology.unfed_warning(grid, situation.normally_fed),
            *restorer.warnings_of_network(),
            *situation.warnings,
        ],
    )


def _add_figures(
    result: pb.RestoreResult,
    request: pb.RestoreRequest,
    moments: Moments,
    state: Flags,
    shares: Floats,
) -> None:
    """Solve the answer at both its moments, and unless that is to be quick, have both re-checked."""
    places = [(result.best, result.check), (result.pickup, result.pickup_check)]
    earlier: list[Violation] = []
    warnings: dict[str, Finding] = {}
    for evaluator, (figures, check) in zip(moments.each(shares), places, strict=False):
        figures.CopyFrom(configuration_of(state, evaluator))
        if request.HasField("profiles"):
            evaluator.add_hours_outside_limits(figures, state)
        if request.quick:
            continue
        recheck = recheck_state(evaluator, state, request.emergency_limits)
        figures.within_limits &= recheck.within_limits
        check.CopyFrom(recheck.flow)
        earlier += recheck.tolerated
        warnings = {warning.code: warning for warning in recheck.warnings} | warnings
    if moments.differ:
        result.best.within_limits &= result.pickup.within_limits
    result.warnings.extend(warnings.values())
    result.earlier_violations.extend(limits.worst_of_each(earlier))


def _supply_lost(restorer: Restorer, outage: Outage, restoration: Restoration) -> list[Finding]:
    shed = restoration.supply.dark & ~outage.dark_at_start & restorer.switchgear.has_power
    message = "Bus {each} has supply now, and loses it: no state was found that keeps it fed."
    return findings("supply_lost", message, restorer.grid.buses.index.names(shed))


def _notes(result: pb.RestoreResult, outage: Outage, released: list[str]) -> list[Finding]:
    message = "No switch parts the fault from source {ids}, so that is out too."
    if outage.source_stays_on:
        message = "No switch parts the work from source {ids}. Switch it off after the last step."
    notes = findings("source_lost", message, outage.lost_sources)
    message = "The answer needs {each} to be curtailed, or to stay off."
    notes += findings(curtailment.CURTAILMENT, message, (each.id for each in result.curtailment))
    message = "Once the order has been followed, {ids} may run freely again."
    notes += findings(CURTAILMENT_ENDS, message, released)
    if earlier := result.earlier_violations:
        notes.append(
            Finding(
                code="earlier_violations",
                message=f"Some limits were broken before, and are no worse: {len(earlier)} in all. "
                f"At worst, {limits.described(earlier[0])}.",
                ids=[violation.id for violation in earlier],
            )
        )
    return notes

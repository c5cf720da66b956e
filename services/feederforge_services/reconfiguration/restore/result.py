"""Has the reference engine check a restoration, and writes its result."""

from feederforge.v1 import reconfiguration_pb2 as pb
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import findings
from feederforge_services.network import topology
from feederforge_services.reconfiguration.checker import recheck_state
from feederforge_services.reconfiguration.restore.restorer import (
    FedNetwork,
    Outage,
    Restoration,
    Restorer,
    configuration_of,
)
from feederforge_services.reconfiguration.switching import switching_order


def checked_result(
    restorer: Restorer, outage: Outage, restoration: Restoration
) -> pb.RestoreResult:
    """Return all of a result but its summary. `best.within_limits` says what the check found."""
    buses = restorer.grid.buses
    supply = restoration.supply
    result = pb.RestoreResult(
        faults=[fault.id for fault in outage.faults],
        restored_kw=supply.restored_kw,
        unserved_kw=supply.unserved_kw,
        dark_buses=buses.index.names(supply.dark & ~buses.internal),
        isolated_buses=buses.index.names(supply.dark & outage.isolation.buses & ~buses.internal),
        unreachable_buses=buses.index.names(restoration.unreachable & ~buses.internal),
        lost_sources=outage.lost_sources,
        stopped_by=restoration.stopped_by,
        warnings=restorer.whole_network.evaluator.warnings(),
    )
    if outage.network is None:
        _add_isolation_alone(result, restorer, outage, restoration)
    else:
        _add_figures(result, restorer, outage.network, restoration)
        if not restorer.request.quick:
            result.switching.extend(_switching(restorer, outage, outage.network, restoration))
    message = "No switch parts the fault from source {ids}, so that is out too."
    result.warnings.extend(findings("source_lost", message, outage.lost_sources))
    return result


def _add_isolation_alone(
    result: pb.RestoreResult, restorer: Restorer, outage: Outage, restoration: Restoration
) -> None:
    """Describe the state in which no source is left, and so nothing has a power flow."""
    switches = restorer.grid.switches
    result.best.open.extend(switches.index.names(restoration.open_switches))
    result.best.switch_operations = len(outage.isolation.switches)
    result.best.within_limits = True
    for switch in outage.isolation.switches:
        result.switching.add(
            action=pb.SWITCH_ACTION_OPEN,
            id=switches.index.ids[switch],
            remote=bool(switches.remote[switch]),
            isolates=True,
        )


def _add_figures(
    result: pb.RestoreResult, restorer: Restorer, network: FedNetwork, restoration: Restoration
) -> None:
    state = restoration.open_switches
    result.best.CopyFrom(configuration_of(state, network.evaluator))
    if restorer.request.HasField("profiles"):
        network.evaluator.add_hours_outside_limits(result.best, state)
    if not restorer.request.quick:
        recheck = recheck_state(network.evaluator, state, restorer.request.emergency_limits)
        result.best.within_limits &= recheck.within_limits
        result.check.CopyFrom(recheck.flow)
        result.warnings.extend(recheck.warnings)


def _switching(
    restorer: Restorer, outage: Outage, network: FedNetwork, restoration: Restoration
) -> list[pb.SwitchingStep]:
    """Return the order. A planned outage moves load first, unless it takes a source with it."""
    moves_load_first = restorer.request.planned and not outage.lost_sources
    isolating = [] if moves_load_first else outage.isolation.switches
    steps = switching_order(
        network.switchgear, network.evaluator, restoration.open_switches, restorer.run, isolating
    )
    # The evaluator's own figure knows neither the load factor nor what a lost source fed.
    grid = network.switchgear.grid
    state = grid.switches.open.copy()
    for number, step in enumerate(steps, start=1):
        checkpoint()
        state[grid.switches.index.position[step.id]] = step.action == pb.SWITCH_ACTION_OPEN
        if number >= len(isolating):
            dark = restorer.fed_as_stored & ~topology.fed_buses(grid, state)
            step.unserved_kw = restorer.checker.load_kw(dark)
    return steps

"""Runs one restoration or N-1 audit, from its request to its checked result."""

from collections.abc import Callable

from feederforge.transport.limits import during_outage
from feederforge.v1 import reconfiguration_pb2 as pb
from feederforge.v1.network_pb2 import Bus, Limits, Network, Source
from feederforge.v1.solve_pb2 import SOLVE_STATUS_FEASIBLE
from feederforge_services.base.arrays import Flags, Floats
from feederforge_services.base.errors import InputError, findings, listed
from feederforge_services.network.features import reference_only_elements
from feederforge_services.reconfiguration.checker import check_seconds
from feederforge_services.reconfiguration.restore.audit import audit
from feederforge_services.reconfiguration.restore.incumbents import incumbent_of
from feederforge_services.reconfiguration.restore.repair import (
    clear_faults,
    operations_made,
    with_curtailment_ended,
)
from feederforge_services.reconfiguration.restore.restorer import Restorer
from feederforge_services.reconfiguration.restore.result import checked_result
from feederforge_services.reconfiguration.restore.situation import Situation
from feederforge_services.reconfiguration.switchgear import ANY_OPERATIONS
from feederforge_services.serving.evaluator_client import EvaluatorClient, reference_seconds
from feederforge_services.serving.peers import Peers
from feederforge_services.serving.recheck import recheck_seconds
from feederforge_services.solving.conclusion import conclude, summarise
from feederforge_services.solving.incumbent import Announcer
from feederforge_services.solving.run import Run

PREPARING_SECONDS_PER_BUS = 4e-5  # to read the network, here and in the evaluator
RULES_SECONDS_PER_BUS = 6e-6  # to check one answer's rules, or to isolate one fault
USUAL_OPERATIONS = 20  # in a switching order and its way back
FLOWS_AFTER_SEARCH = 3  # the search's last, the nearest miss, and the answer's own figures


def restore(
    request: pb.RestoreRequest,
    peers: Peers,
    run: Run,
    announce: Callable[[pb.Configuration], None],
) -> pb.RestoreResult:
    """Isolate the request's faults and bring load back, undo that, or audit every single fault."""
    _require_one_task(request)
    _require_voltage_band(request)
    _reserve_time(request, run)
    with run.compiling():
        peers.wait_for_evaluator()
        if reference_only_elements(request.network) or (request.every_fault and not request.quick):
            _wait_for_reference(peers)

    run.phase = "preparing"
    network, returned_sources = request.network, list[str]()
    if request.repaired:
        network, returned_sources = clear_faults(network, request.repaired)
        if request.rules.HasField("max_operations"):
            # The other faults are restored from the normal state, and may keep what they have.
            most = request.rules.max_operations + operations_made(request.network)
            request.rules.max_operations = min(most, ANY_OPERATIONS - 1)
    if _returns_to_normal(request):
        network = with_curtailment_ended(network, request.rules)
    if network.standing_faults.lost_sources and all(s.out_of_service for s in network.sources):
        lost = listed(network.standing_faults.lost_sources)
        raise InputError(
            f"Nothing can be restored until the fault at source {lost} is in `repaired`."
        )
    with EvaluatorClient(peers, network) as client:
        restorer = Restorer(request, peers, client, run)
        run.reserve(_seconds_after_search(restorer))
        if request.every_fault:
            return audit(restorer, run)
        result = _restore_once(restorer, run, announce)
    result.returned_sources.extend(returned_sources)
    message = "Put source {ids} back into service before the first step."
    result.warnings.extend(findings("source_returns", message, returned_sources))
    return result


def _returns_to_normal(request: pb.RestoreRequest) -> bool:
    """Return whether a request follows a repair: its own, or that of the last fault earlier on."""
    network = request.network
    standing = network.standing_faults
    is_about_faults = request.faults or request.every_fault or standing.branches or standing.buses
    return bool(request.repaired) or (network.HasField("normal_state") and not is_about_faults)


def _require_one_task(request: pb.RestoreRequest) -> None:
    standing = request.network.standing_faults
    tasks = sum(map(bool, (request.faults, request.every_fault, request.repaired)))
    network_has_a_task = (
        standing.branches or standing.buses or request.network.HasField("normal_state")
    )
    if tasks > 1 or not (tasks or network_has_a_task):
        raise InputError(
            "Name the faulted elements in `faults`, or set `every_fault`, or name the cleared ones "
            "in `repaired`: one of the three."
        )
    if request.live_ties_fail and not request.every_fault:
        raise InputError("`live_ties_fail` goes with `every_fault`.")
    if request.tripped and (request.planned or request.every_fault or _returns_to_normal(request)):
        raise InputError("`tripped` goes with a fault, and not with work, an audit or a repair.")


def _require_voltage_band(request: pb.RestoreRequest) -> None:
    """Refuse limits that leave no voltage during the outage, by the fields that they came from."""
    emergency = request.emergency_limits
    limits = during_outage(request.limits, emergency)
    if limits.HasField("max_voltage_pu") and limits.min_voltage_pu > limits.max_voltage_pu:
        low = "emergency_limits" if emergency.HasField("min_voltage_pu") else "limits"
        high = "emergency_limits" if emergency.HasField("max_voltage_pu") else "limits"
        raise InputError(f"`{low}.min_voltage_pu` is above `{high}.max_voltage_pu`.")


def _reserve_time(request: pb.RestoreRequest, run: Run) -> None:
    """Refuse a network that cannot even be read and checked before the deadline."""
    buses = len(request.network.buses)
    run.reserve(
        0 if request.quick else recheck_seconds(buses),
        first_answer_seconds=buses * PREPARING_SECONDS_PER_BUS,
        work=f"reading a network of {buses} buses and checking its restoration",
    )


def _wait_for_reference(peers: Peers) -> None:
    """Wait until the reference engine has loaded, for a search that needs it all along."""
    one_bus = Network(buses=[Bus(id="1", nominal_kv=1)], sources=[Source(bus="1")])
    with EvaluatorClient(peers, one_bus) as client:
        client.reference_flow(Limits(), open_ids=None, profiles=None)


def _seconds_after_search(restorer: Restorer) -> float:
    """Estimate all that has yet to be done once the search is told to end."""
    request = restorer.request
    evaluator = restorer.evaluators.outage
    buses = len(request.network.buses)
    seconds = buses * RULES_SECONDS_PER_BUS + FLOWS_AFTER_SEARCH * evaluator.seconds_per_state
    if request.every_fault:  # its last fault may only just have been taken up, behind another
        seconds += buses * RULES_SECONDS_PER_BUS + 2 * reference_seconds(buses)
    if len(evaluator.snapshots) > 1:  # its last plans may yet be solved in every snapshot
        seconds += FLOWS_AFTER_SEARCH * evaluator.seconds_per_state
    if not request.quick:
        snapshots = len(evaluator.snapshots)
        has_pickup = request.HasField("cold_load_factor") or len(restorer.generation) > 0
        moments = 2 if has_pickup else 1
        seconds += moments * check_seconds(
            request.network, snapshots, evaluator.seconds_per_state, USUAL_OPERATIONS
        )
    return seconds


def _situation(restorer: Restorer) -> Situation:
    request = restorer.request
    if _returns_to_normal(request):
        return restorer.situations.after_repair(request.network.standing_faults)
    tripped = restorer.grid.switches.index.find(request.tripped, "`tripped`")
    return restorer.situations.after_faults(
        restorer.named_faults,
        planned=request.planned,
        tripped=list(dict.fromkeys(tripped.tolist())),
    )


def _restore_once(
    restorer: Restorer, run: Run, announce: Callable[[pb.Configuration], None]
) -> pb.RestoreResult:
    announcer = Announcer(announce)
    with restorer.outage(_situation(restorer)) as outage:

        def on_state(state: Flags, shares: Floats) -> None:
            announcer(lambda: incumbent_of(restorer, outage, state, shares))

        run.phase = "searching"
        restoration = restorer.restore(
            outage, only_outage=True, on_state=None if restorer.request.quick else on_state
        )
        summary = summarise(run, restorer.request.options)
        run.phase = "checking"
        result = checked_result(restorer, outage, restoration)

    conclusion = conclude(
        restoration.proofs,
        restoration.supply.objective,
        result.best.within_limits,
        findings=result.warnings,
        fully_proven=restoration.is_simplest,
    )
    conclusion.write(summary, run)
    result.summary.CopyFrom(summary)
    result.warnings.extend(conclusion.warnings)
    if summary.status == SOLVE_STATUS_FEASIBLE and run.stop_reason == "finished" and not run.timed:
        message = (
            "The search ended before it had tried every plan, so a better one may exist. With "
            "`options.budget.time_limit_seconds` it goes on for longer."
        )
        result.warnings.add(code="not_exhausted", message=message)
    return result

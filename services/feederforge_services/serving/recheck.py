"""The one re-check of an electrical answer, by the reference engine."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from feederforge.transport import wire
from feederforge.v1 import evaluator_pb2 as pb
from feederforge.v1.network_pb2 import Finding, Limits, Network, Profiles
from feederforge_services.network.limits import FIELD_OF_LIMIT, described, excess_pu
from feederforge_services.network.operating_warnings import TAP_HUNTING, hunting_warning
from feederforge_services.network.opposite_cases import ONE_MOMENT
from feederforge_services.network.profile_messages import profiles_of
from feederforge_services.network.rating_warnings import SPLIT_ASSUMED
from feederforge_services.network.sampling import most_stressed
from feederforge_services.network.snapshots import Snapshots
from feederforge_services.network.tolerance import Tolerance
from feederforge_services.serving.evaluator_client import EvaluatorClient, reference_seconds
from feederforge_services.solving.conclusion import ENGINES_DIFFER

# How closely the engines agree.
VIOLATION_TOLERANCE_PU = 1e-6
LOSS_TOLERANCE = 1e-4

SECONDS_PER_BUS = 1e-4  # to send a network, build it for the reference, and send the figures back

MOST_CHECKED_SNAPSHOTS = 48  # of more, the reference solves only the most stressed
SNAPSHOTS_PER_STRESS = 6  # that is, this many for each way in which a snapshot can be stressed
FLOWS_TO_SETTLE_TAPS = 4  # nominal
NOTHING_FOUND = "Nothing was found that keeps the limits. "
ABOUT_THE_ANSWER = (SPLIT_ASSUMED, ONE_MOMENT, TAP_HUNTING)


@dataclass(frozen=True)
class Recheck:
    """What the reference engine finds for an answer."""

    flow: pb.RunFlowResponse
    within_limits: bool
    warnings: list[Finding]
    tolerated: list[pb.Violation] = field(default_factory=list)  # and so not among the flow's


def recheck_seconds(buses: int, flows: int = 1) -> float:
    """Estimate how long a re-check takes, for `Run.reserve`."""
    return buses * SECONDS_PER_BUS + flows * reference_seconds(buses)


def checked_flows(network: Network, snapshots: int) -> int:
    """Estimate how many power flows the re-check of this many snapshots takes."""
    flows = snapshots if snapshots <= MOST_CHECKED_SNAPSHOTS else 4 * SNAPSHOTS_PER_STRESS
    return flows * FLOWS_TO_SETTLE_TAPS if network.controls.ListFields() else flows


def recheck(
    client: EvaluatorClient,
    limits: Limits,
    *,
    loss_kw: float,
    breaks_limits: bool,
    open_ids: Sequence[str] | None = None,
    profiles: Profiles | None = None,
    limits_field: str = "limits",
    emergency_limits: Limits | None = None,
    scaling: pb.PowerScaling | None = None,
    tolerance: Tolerance | None = None,
) -> Recheck:
    """Have the reference engine solve an answer, and compare it with what the search found.

    `loss_kw` and `breaks_limits` are the search's. `limits_field` is where the request has its
    limits, for a warning to name, unless the broken one came from its `emergency_limits`.
    """
    flow = client.reference_flow(limits, open_ids, profiles, scaling)
    about_answer = [warning for warning in flow.warnings if warning.code in ABOUT_THE_ANSWER]
    flow.ClearField("warnings")  # the result has those about its network already
    flow.ClearField("hours")  # and its own hours, which are those of all snapshots
    flow.ClearField("hours_outside_limits")
    if math.isfinite(loss_kw):
        flow.search_loss_kw = loss_kw
    if not flow.HasField("loss_kw"):
        message = (
            "pandapower finds no solution for the answer, so it is not confirmed. The likely cause "
            "is overload, or values in the wrong unit."
        )
        return Recheck(flow, False, [Finding(code="not_confirmed", message=message)])
    warnings = compare_losses(flow.loss_kw, loss_kw) + about_answer
    within_limits = flow.violation_pu <= VIOLATION_TOLERANCE_PU
    tolerated = []
    if tolerance:
        tolerated = _take_out_tolerated(flow, tolerance)
        within_limits = sum(map(excess_pu, flow.violations)) <= VIOLATION_TOLERANCE_PU
    if flow.violations and (breaks_limits or not within_limits):
        broken = FIELD_OF_LIMIT[flow.violations[0].kind]
        emergency_fields = (emergency_limits or Limits()).ListFields()
        if any(given.name == broken for given, _ in emergency_fields):
            limits_field = "emergency_limits"
        warnings.append(_limits_broken(flow.violations, f"{limits_field}.{broken}"))
    return Recheck(flow, within_limits, warnings, tolerated)


def _take_out_tolerated(flow: pb.RunFlowResponse, tolerance: Tolerance) -> list[pb.Violation]:
    """Remove the tolerated violations from a flow, and return them."""
    violations = copy.deepcopy(list(flow.violations))
    flow.ClearField("violations")
    flow.violations.extend(each for each in violations if not tolerance.allows(each))
    return [each for each in violations if tolerance.allows(each)]


def recheck_snapshots(
    client: EvaluatorClient,
    limits: Limits,
    snapshots: Snapshots,
    by_snapshot: wire.Batch,
    *,
    profiles: Profiles | None,
    open_ids: Sequence[str] | None = None,
    emergency_limits: Limits | None = None,
    scaling: pb.PowerScaling | None = None,
    tolerance: Tolerance | None = None,
) -> Recheck:
    """Re-check an answer in all its snapshots, or in the most stressed of many.

    `by_snapshot` has the search's figures in each, and `profiles` is the snapshots as a message.
    """
    checked = np.arange(len(snapshots))
    hours = snapshots.hours
    is_partial = len(snapshots) > MOST_CHECKED_SNAPSHOTS
    if is_partial:
        checked = most_stressed(by_snapshot, SNAPSHOTS_PER_STRESS)
        hours = np.ones(len(checked))
        profiles = profiles_of(snapshots.in_rows(checked, hours))
    found = recheck(
        client,
        limits,
        loss_kw=float(np.average(by_snapshot.loss_kw[checked], weights=hours)),
        breaks_limits=bool(by_snapshot.violation_pu.any()),
        open_ids=open_ids,
        profiles=profiles,
        emergency_limits=emergency_limits,
        scaling=scaling,
        tolerance=tolerance,
    )
    if not is_partial:
        return found
    message = f"pandapower re-checked the {len(checked)} most stressed snapshots, not all of them."
    ids = dict.fromkeys(snapshots.ids(checked))  # one may stand for several years
    warnings = [Finding(code="partial_check", message=message, ids=ids)]
    warnings += [warning for warning in found.warnings if warning.code != TAP_HUNTING]
    for number, tap in enumerate(found.flow.taps):
        positions = by_snapshot.tap_position[:, number]
        tap.lowest_position = np.nanmin(positions, initial=tap.lowest_position)
        tap.highest_position = np.nanmax(positions, initial=tap.highest_position)
        tap.hunts |= bool(np.nansum(by_snapshot.tap_hunts[:, number]))
        tap.at_end_of_range |= _reaches_end_of_range(tap, client.network)
    warnings += hunting_warning(tap.id for tap in found.flow.taps if tap.hunts)
    return replace(found, warnings=warnings)


def _reaches_end_of_range(tap: pb.TapResult, network: Network) -> bool:
    changer = next(unit.tap_changer for unit in network.transformers if unit.id == tap.id)
    at_lowest = tap.lowest_position <= changer.min_position
    return at_lowest or tap.highest_position >= changer.max_position


def compare_losses(reference_kw: float, sweep_kw: float) -> list[Finding]:
    """Return the warning that withdraws all proofs if the engines disagree, and else none."""
    if math.isclose(reference_kw, sweep_kw, rel_tol=LOSS_TOLERANCE, abs_tol=1e-3):
        return []
    by_sweep = f"{sweep_kw:.6g} kW" if math.isfinite(sweep_kw) else "no solution"
    message = (
        f"pandapower gives a loss of {reference_kw:.6g} kW, and the sweep {by_sweep}. "
        "So nothing is claimed as proven."
    )
    return [Finding(code=ENGINES_DIFFER, message=message)]


def _limits_broken(violations: Sequence[pb.Violation], limit_field: str) -> Finding:
    worst = violations[0]
    message = f"{NOTHING_FOUND}In this answer, {described(worst)}."
    if len(violations) > 1:
        message += f" It breaks {len(violations)} limits in all."
    message += f" `{limit_field}` overrides that limit."
    return Finding(code="limits_broken", message=message, ids=[each.id for each in violations])

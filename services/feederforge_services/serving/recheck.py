"""The one re-check of an electrical answer, by the reference engine."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from feederforge.v1 import evaluator_pb2 as pb
from feederforge.v1.network_pb2 import Finding, Limits, Profiles
from feederforge_services.network.limits import FIELD_OF_LIMIT, described
from feederforge_services.network.rating_warnings import SPLIT_ASSUMED
from feederforge_services.serving.evaluator_client import EvaluatorClient, reference_seconds
from feederforge_services.solving.conclusion import ENGINES_DIFFER

# How closely the engines agree.
VIOLATION_TOLERANCE_PU = 1e-6
LOSS_TOLERANCE = 1e-4

SECONDS_PER_BUS = 1e-4  # to send a network, build it for the reference, and send the figures back


@dataclass(frozen=True)
class Recheck:
    """What the reference engine finds for an answer."""

    flow: pb.RunFlowResponse
    within_limits: bool
    warnings: list[Finding]


def recheck_seconds(buses: int, flows: int = 1) -> float:
    """Estimate how long a re-check takes, for `Run.reserve`."""
    return buses * SECONDS_PER_BUS + flows * reference_seconds(buses)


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
) -> Recheck:
    """Have the reference engine solve an answer, and compare it with what the search found.

    `loss_kw` and `breaks_limits` are the search's. `limits_field` is where the request has its
    limits, for a warning to name, unless the broken one came from its `emergency_limits`.
    """
    flow = client.reference_flow(limits, open_ids, profiles)
    about_answer = [warning for warning in flow.warnings if warning.code == SPLIT_ASSUMED]
    flow.ClearField("warnings")  # the result has those about its network already
    if not flow.HasField("loss_kw"):
        message = (
            "pandapower finds no solution for the answer, so it is not confirmed. The likely cause "
            "is overload, or values in the wrong unit."
        )
        return Recheck(flow, False, [Finding(code="not_confirmed", message=message)])
    warnings = compare_losses(flow.loss_kw, loss_kw) + about_answer
    within_limits = flow.violation_pu <= VIOLATION_TOLERANCE_PU
    if flow.violations and (breaks_limits or not within_limits):
        broken = FIELD_OF_LIMIT[flow.violations[0].kind]
        emergency_fields = (emergency_limits or Limits()).ListFields()
        if any(field.name == broken for field, _ in emergency_fields):
            limits_field = "emergency_limits"
        warnings.append(_limits_broken(flow.violations, f"{limits_field}.{broken}"))
    return Recheck(flow, within_limits, warnings)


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


def _limits_broken(violations: Sequence[pb.Violation], field: str) -> Finding:
    worst = violations[0]
    message = f"Nothing was found that keeps the limits. In this answer, {described(worst)}."
    if len(violations) > 1:
        message += f" It breaks {len(violations)} limits in all."
    message += f" `{field}` overrides that limit."
    return Finding(code="limits_broken", message=message, ids=[each.id for each in violations])

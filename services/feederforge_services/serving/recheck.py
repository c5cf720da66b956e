"""pandapower's word on an answer."""

import math

from feederforge.v1 import evaluator_pb2 as pb
from feederforge.v1.network_pb2 import Finding
from feederforge_services.network.limits import described

VIOLATION_TOLERANCE_PU = 1e-6  # how closely the two engines agree
LOSS_TOLERANCE = 1e-4


def verdict(flow: pb.RunFlowResponse, loss_kw: float, broken: bool) -> tuple[bool, list[Finding]]:
    """Whether pandapower's flow is within limits, and what to say.

    The loss, and whether a limit is broken, are as the sweep has them.
    """
    flow.ClearField("warnings")
    if not flow.HasField("loss_kw"):
        message = (
            "pandapower finds no solution for the answer, so it is not confirmed. The likely cause "
            "is overload, or values in the wrong unit."
        )
        return False, [Finding(code="not_confirmed", message=message)]
    warnings = []
    if not math.isclose(flow.loss_kw, loss_kw, rel_tol=LOSS_TOLERANCE, abs_tol=1e-3):
        message = (
            f"pandapower gives a loss of {flow.loss_kw:.6g} kW, and the sweep {loss_kw:.6g} kW."
        )
        warnings.append(Finding(code="engines_differ", message=message))
    within = flow.violation_pu <= VIOLATION_TOLERANCE_PU
    if flow.violations and (broken or not within):
        what, flag = described(flow.violations[0])
        more = f" It breaks {len(flow.violations)} limits in all." * (len(flow.violations) > 1)
        message = (
            f"This is the least violating answer found: {what}.{more} {flag} overrides that limit."
        )
        warnings.append(
            Finding(code="limits_broken", message=message, ids=[v.id for v in flow.violations])
        )
    return within, warnings

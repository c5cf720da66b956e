"""The one place that decides a status, and which bound a result may claim."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

from feederforge.v1 import solve_pb2
from feederforge.v1.network_pb2 import Finding
from feederforge.v1.solve_pb2 import Progress, SolveOptions, Summary
from feederforge_services.base.gap import is_closed
from feederforge_services.network.operating_warnings import TAP_HUNTING
from feederforge_services.solving.bound import Bound, Proofs
from feederforge_services.solving.method import DEFAULT_METHOD
from feederforge_services.solving.run import Run

# Solvers and power flows are no more exact than this, relative to the objective and absolutely.
ROUNDING = 1e-5
FALSE_BOUND = "false_bound"  # the code of a warning that no correct solver ever causes
ENGINES_DIFFER = "engines_differ"  # the code of a warning that the reference finds another loss


@dataclass(frozen=True)
class Conclusion:
    """What is known about a checked answer."""

    status: solve_pb2.SolveStatus.ValueType
    objective: float | None
    lower_bound: float | None
    warnings: list[Finding]
    history_holds: bool = True  # whether the bounds that were reported on the way still count

    def write(self, summary: Summary, run: Run) -> None:
        """Complete a summary of the search. Its history keeps no bound that the answer refutes."""
        summary.status = self.status
        summary.stop_reason = run.stop_reason  # the clock may have cut the check short too
        if self.objective is not None:
            summary.objective = self.objective
        if self.lower_bound is not None:
            summary.lower_bound = self.lower_bound
        if not self.history_holds:
            for milestone in summary.history:
                milestone.ClearField("lower_bound")


def conclude(
    proofs: Proofs,
    objective: float | None,
    within_limits: bool,
    *,
    findings: Iterable[Finding] = (),
    fully_proven: bool = True,
) -> Conclusion:
    """Decide the status of an answer, from what its final check found.

    `findings` are the check's warnings. If the reference disputes the search's figures, or they
    are those of a tap that hunts, nothing that was proven with them counts.

    `fully_proven` is false if the job promises more than the least objective, such as the fewest
    operations among equals, and has not proven that. The status is then at most FEASIBLE.
    """
    if any(finding.code in (ENGINES_DIFFER, TAP_HUNTING) for finding in findings):
        return replace(conclude(Proofs(), objective, within_limits), history_holds=False)
    if objective is None or not within_limits:
        impossible = proofs.lower_bound == math.inf
        status = (
            solve_pb2.SOLVE_STATUS_INFEASIBLE if impossible else solve_pb2.SOLVE_STATUS_NOT_FOUND
        )
        return Conclusion(status, objective, None, [])

    highest_true = objective + ROUNDING * (abs(objective) + 1)
    sound = [value for value in proofs.values.values() if value <= highest_true]
    refuted = [
        _false_bound(bound, value) for bound, value in proofs.values.items() if value > highest_true
    ]
    status = solve_pb2.SOLVE_STATUS_FEASIBLE
    lower_bound = None
    dropped = []
    if not sound:
        dropped = _dropped_bounds(proofs, "no_bound", "There is no lower bound")
    else:
        lower_bound = min(max(sound), objective)  # they differ by rounding at most, if it is above
        if fully_proven and is_closed(objective, lower_bound):
            status = solve_pb2.SOLVE_STATUS_OPTIMAL
        else:
            dropped = _dropped_bounds(
                proofs, "weaker_bound", "The lower bound is weaker than usual"
            )
    return Conclusion(status, objective, lower_bound, refuted + dropped, history_holds=not refuted)


def _false_bound(bound: Bound, value: float) -> Finding:
    message = (
        f"The bound from {bound.name}, {value:.9g}, is above this checked answer, so it is "
        "wrong and was dropped. The answer stands. Please report this."
    )
    return Finding(code=FALSE_BOUND, message=message)


def _dropped_bounds(proofs: Proofs, code: str, consequence: str) -> list[Finding]:
    reasons = [
        f"{bound.name} does not hold with {' or '.join(features)}"
        for bound, features in proofs.dropped.items()
    ]
    if not reasons:
        return []
    return [Finding(code=code, message=f"{consequence}: {'; '.join(reasons)}.")]


def summarise(run: Run, options: SolveOptions) -> Summary:
    """Describe a search that has just ended. A conclusion completes it after the final check."""
    return Summary(
        evaluations=run.evaluations,
        seconds=run.seconds,
        method=options.method or DEFAULT_METHOD,
        seed=options.seed,
        seconds_to_best=run.seconds_to_best,
        history=[
            Progress(**milestone._asdict())
            for milestone in run.history
            if milestone.lower_bound != math.inf
        ],
    )

"""The one place that decides a status, and which bound a result may claim."""

import math
from dataclasses import dataclass

from feederforge.v1 import solve_pb2
from feederforge.v1.network_pb2 import Finding
from feederforge.v1.solve_pb2 import Progress, SolveOptions, Summary
from feederforge_services.solving.bound import Proofs
from feederforge_services.solving.method import DEFAULT_METHOD
from feederforge_services.solving.run import Run, is_closed

# Solvers and power flows are no more exact than this, relative to the objective and absolutely.
ROUNDING = 1e-5
FALSE_BOUND = "false_bound"  # the code of a warning that no correct solver ever causes


@dataclass(frozen=True)
class Conclusion:
    """What is known about a checked answer."""

    status: solve_pb2.SolveStatus.ValueType
    objective: float | None
    lower_bound: float | None
    warnings: list[Finding]

    def write(self, summary: Summary, run: Run) -> None:
        """Complete a summary of the search. Its history keeps no bound that the answer refutes."""
        summary.status = self.status
        summary.stop_reason = run.stop_reason  # the clock may have cut the check short too
        if self.objective is not None:
            summary.objective = self.objective
        if self.lower_bound is not None:
            summary.lower_bound = self.lower_bound
        if any(warning.code == FALSE_BOUND for warning in self.warnings):
            for milestone in summary.history:
                milestone.ClearField("lower_bound")


def conclude(
    proofs: Proofs, objective: float | None, within_limits: bool, *, fully_proven: bool = True
) -> Conclusion:
    """Decide the status of an answer, from what its final check found.

    `fully_proven` is false if the job promises more than the least objective, such as the fewest
    operations among equals, and has not proven that. The status is then at most FEASIBLE.
    """
    if objective is None or not within_limits:
        impossible = proofs.lower_bound == math.inf
        status = (
            solve_pb2.SOLVE_STATUS_INFEASIBLE if impossible else solve_pb2.SOLVE_STATUS_NOT_FOUND
        )
        return Conclusion(status, objective, None, [])

    warnings, sound = [], []
    for bound, value in proofs.values.items():
        if value > objective + ROUNDING * (abs(objective) + 1):
            message = (
                f"The bound from {bound.name}, {value:.9g}, is above this checked answer, so it is "
                "wrong and was dropped. The answer stands. Please report this."
            )
            warnings.append(Finding(code=FALSE_BOUND, message=message))
        else:
            sound.append(value)
    if not sound:
        warnings += _dropped_bounds(proofs, "no_bound", "There is no lower bound")
        return Conclusion(solve_pb2.SOLVE_STATUS_FEASIBLE, objective, None, warnings)

    lower_bound = min(max(sound), objective)  # they differ by rounding at most, if it is above
    if fully_proven and is_closed(objective, lower_bound):
        return Conclusion(solve_pb2.SOLVE_STATUS_OPTIMAL, objective, lower_bound, warnings)
    warnings += _dropped_bounds(proofs, "weaker_bound", "The lower bound is weaker than usual")
    return Conclusion(solve_pb2.SOLVE_STATUS_FEASIBLE, objective, lower_bound, warnings)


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

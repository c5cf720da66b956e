"""How close a bound must be to an answer to prove it optimal."""

OPTIMAL_GAP = 1e-4  # relative; what the status OPTIMAL promises
SOLVER_GAP = 0.9 * OPTIMAL_GAP  # at which a solver stops, so that rounding cannot undo its proof


def is_closed(objective: float, lower_bound: float) -> bool:
    """Return whether a bound proves an objective optimal."""
    return lower_bound >= objective - OPTIMAL_GAP * abs(objective)

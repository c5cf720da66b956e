"""The default method: size by the fixed-current model, polish by power flow, and prove."""

from contextlib import nullcontext

import numpy as np

from feederforge_services.conductors.size.bounds import floor, listing
from feederforge_services.conductors.size.methods.task import SizingTask
from feederforge_services.conductors.sizing import search
from feederforge_services.conductors.sizing.least_violation import lessen_violation
from feederforge_services.solving.run import Run


def solve(task: SizingTask, run: Run, rng: np.random.Generator, settings: None) -> None:
    # On a large network the search may use all the time, so the bound that is cheap comes first.
    least_flows = floor.floor_model(task.problem) if run.proofs.allow(floor.FLOOR) else None
    if least_flows is not None:
        floor.prove_line_by_line(task.choices, least_flows, run)

    # The sample may grow once the budget is spent, and the model must then size for the new cases.
    with run.outside_budget() if run.proofs.on_estimates else nullcontext():
        search.size_by_model(task, run)
    search.polish(task)

    run.phase = "proving"
    only_estimates = run.proofs.on_estimates and task.best.rank.within_limits
    if least_flows is not None and not only_estimates:
        floor.prove(task.choices, least_flows, run)
    if run.lower_bound != np.inf:
        listing.prove(task, least_flows, run)

    if not task.best.rank.within_limits:
        run.phase = "searching"
        lessen_violation(task, run)

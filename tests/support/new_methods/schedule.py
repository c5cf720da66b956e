"""Random tries: each group takes any of its options."""

import numpy as np

from feederforge_services.maintenance.methods.task import ScheduleTask
from feederforge_services.solving.run import Run

TRIES = 50


def solve(task: ScheduleTask, run: Run, rng: np.random.Generator, settings: None) -> None:
    groups = task.groups
    for _ in range(TRIES):
        run.spend(1)
        options = rng.integers(groups.option_bounds[:-1], groups.option_bounds[1:])
        task.offer(groups.job_starts(groups.option_start[options]))

"""Random tries: the cheapest forest under weights that are blurred a little more each time."""

import numpy as np

from feederforge_services.sites.forests import starts

TRIES = 50


def solve(task, run, rng, settings):
    problem = task.problem
    for blur in np.linspace(0.1, 1, TRIES):
        run.spend(1)
        weight = problem.weight * rng.lognormal(0, blur, len(problem.weight))
        task.offer(starts.lightest(problem._replace(weight=weight)))

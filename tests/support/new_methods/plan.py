"""A method for `plan` that tries random forests."""

TRIES = 5


def solve(task, run, rng, settings):
    for _ in range(TRIES):
        run.spend(1)
        # The task takes the first of these routes that make a forest.
        task.size(rng.permutation(len(task.problem.graph.ends)))

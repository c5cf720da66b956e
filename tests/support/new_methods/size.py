"""A method for `size` that tries random choices."""

TRIES = 200


def solve(task, run, rng, settings):
    choices = task.choices
    # The task spends the run's evaluations on those that keep the rules.
    task.offer(rng.integers(choices.keep + 1, size=(TRIES, choices.line_count)))

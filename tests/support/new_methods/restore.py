"""A restoration method to add to the table: random plans of one to three changes."""

TRIES = 200


def solve(task, run, rng, settings):
    changes = len(task.area.changes)
    if not changes:
        return
    for _ in range(TRIES):
        plan = frozenset(rng.integers(changes, size=rng.integers(1, 4)).tolist())
        if candidate := task.area.assess(plan):
            task.evaluate([candidate])  # which spends from the run's budget

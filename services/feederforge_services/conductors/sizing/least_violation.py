"""The search for the least violating conductors, when none have been found that keep the limits.

The strongest conductors need not be the best then: they may raise a voltage by their charging, or
by less drop. So every step is judged by power flow.
"""

import math

import numpy as np

from feederforge_services.base.arrays import Ints
from feederforge_services.conductors.sizing import search
from feederforge_services.conductors.sizing.task import SizingTask
from feederforge_services.solving.run import Run

SECONDS = 3.0  # nominal, for trying every choice or else for the descent
MOST_CHOICES = 200_000
MOST_ROUNDS = 30
CELLS_AT_ONCE = 2_000_000  # choices times lines


def lessen_violation(task: SizingTask, run: Run) -> None:
    """Look for the choice that breaks the limits least. Try them all if they are few."""
    choices = task.choices
    budget = int(SECONDS / task.flows.seconds_per_choice)
    if np.log(np.maximum(choices.offered.sum(axis=1), 1)).sum() <= math.log(
        min(budget, MOST_CHOICES) + 0.5
    ):
        _try_every_choice(task)
        return

    for option in range(choices.keep + 1)[::-1][: max(budget // 4, 2)]:
        task.offer(np.where(choices.offered[:, option], option, task.best.answer)[None])
    search.size_quickly(task, run)
    for _ in range(MOST_ROUNDS):
        budget -= int(choices.offered.sum())
        if budget < 0 or not _combine_single_changes(task):
            break
    search.polish(task)


def _try_every_choice(task: SizingTask) -> None:
    options = [np.flatnonzero(offered) for offered in task.choices.offered]
    count = math.prod(map(len, options))
    at_once = max(CELLS_AT_ONCE // len(options), 1)
    for first in range(0, count, at_once):
        numbers = np.arange(first, min(first + at_once, count))
        rows = np.empty((len(numbers), len(options)), np.int64)
        for line, offered in enumerate(options):  # each line is one digit of a choice's number
            numbers, digits = np.divmod(numbers, len(offered))
            rows[:, line] = offered[digits]
        task.offer(rows)


def _combine_single_changes(task: SizingTask) -> bool:
    """Try every single change, and then the best 2, 4, 8 ... together. Return whether any gains."""
    before = task.best.rank
    chosen = task.best.answer
    lines, options = _helpful_changes(task, chosen)
    count = 1
    while count < len(lines):
        count *= 2
        combined = chosen.copy()
        combined[lines[:count]] = options[:count]
        task.offer(combined[None])
    return task.best.rank < before


def _helpful_changes(task: SizingTask, chosen: Ints) -> tuple[Ints, Ints]:
    """Return the lines whose change alone lessens the violation, the best first, and their options."""
    lines, options = np.nonzero(task.choices.offered)
    violation = np.full(task.choices.offered.shape, np.inf)
    at_once = max(CELLS_AT_ONCE // len(chosen), 1)
    present = task.score(chosen[None]).violation[0]
    for first in range(0, len(lines), at_once):
        piece = slice(first, first + at_once)
        scores = task.score(search.with_single_changes(chosen, lines[piece], options[piece]))
        violation[lines[piece], options[piece]] = np.where(scores.allowed, scores.violation, np.inf)
    least = violation.min(axis=1)
    helpful = np.argsort(least, kind="stable")[: np.count_nonzero(least < present * (1 - 1e-12))]
    return helpful, violation[helpful].argmin(axis=1)

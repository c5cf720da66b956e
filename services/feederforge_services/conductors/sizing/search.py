"""The search for the cheapest conductors within limits.

The fixed-current model is solved, its answer is judged by power flow, and the model is fitted
again there. Single and paired changes are then tried by power flow.
"""

from collections.abc import Callable, Iterator

import numpy as np

from feederforge_services.base.arrays import Ints
from feederforge_services.base.clock import checkpoint
from feederforge_services.conductors.sizing.choices import Choices, picked
from feederforge_services.conductors.sizing.pricing import priced_choice
from feederforge_services.conductors.sizing.program import cheapest_in_model
from feederforge_services.conductors.sizing.task import SizingTask
from feederforge_services.solving.run import Run

MANY_LINES = 1000  # beyond this a MILP is slow, so a quick choice comes first
MANY_VARIABLES = 50_000  # likewise, in lines times options
FITS = 8
QUICK_FITS = 4
MARGIN_STEP_PU = 5e-5  # by which voltage limits tighten when the model's answers miss them
QUICK_MARGIN_STEP_PU = 3e-4

POLISH_SECONDS = 1.0  # nominal
POLISH_ROUNDS = 20
MOST_NEIGHBOUR_CELLS = 4_000_000  # choices times lines
NEAREST_OPTIONS = 3  # of each line, for paired changes
MOST_PAIRS = 40_000


def size_by_model(task: SizingTask, run: Run) -> None:
    """Offer the model's cheapest choice, and fit the model again there, until that repeats.

    The fits may go round among choices that all just miss a voltage limit. Until one is a gain, the
    limits then tighten further.
    """
    choices = task.choices
    current = task.best.answer
    if choices.line_count > MANY_LINES or choices.offered.size > MANY_VARIABLES:
        size_quickly(task, run)
    seen = {current.tobytes()}
    first_levels = None
    margin = 0.0
    has_gained = False
    for number in range(FITS):
        model = task.flows.fit(current)
        if model is None:
            return
        if first_levels is None:
            first_levels = model.paths.level
        # Where even the first choice breaks a voltage limit, no more is asked than it reaches.
        model = model.with_limits(
            low=np.minimum(model.paths.low + margin, first_levels),
            high=np.maximum(model.paths.high - margin, first_levels),
        )
        usable = choices.offered & model.carries
        usable[~usable.any(axis=1), choices.strongest] = True
        chosen = cheapest_in_model(choices, model, usable, run)
        if chosen is None:
            return
        if chosen.tobytes() in seen:
            is_best = (chosen == task.best.answer).all()
            if has_gained or is_best or not task.best.rank.within_limits:
                return
            margin += MARGIN_STEP_PU * max(number, 1)
            continue
        seen.add(chosen.tobytes())
        current = chosen
        if task.offer(chosen[None]):
            has_gained = True
        elif number >= 2:
            margin += MARGIN_STEP_PU * number


def size_quickly(task: SizingTask, run: Run) -> None:
    """Offer priced choices until one is a gain within limits."""
    run.raise_if_stopped()
    for chosen in _priced_choices(task, task.best.answer, run.should_continue):
        if task.offer(chosen[None]) and task.best.rank.within_limits:
            return
        run.raise_if_stopped()


def repair(task: SizingTask, earlier: Ints, has_time: Callable[[], bool]) -> None:
    """Mend a choice that fails in new cases, even if the search's budget is spent."""
    task.score_outside_budget(earlier[None])
    for chosen in _priced_choices(task, earlier, has_time):
        if not task.score_outside_budget(chosen[None]).violation[0] or not has_time():
            return


def _priced_choices(
    task: SizingTask, current: Ints, should_continue: Callable[[], bool]
) -> Iterator[Ints]:
    """Yield a few choices, each from a model that is fitted at the last, with tighter limits."""
    for number in range(QUICK_FITS):
        model = task.flows.fit(current)
        if model is None:
            return
        margin = QUICK_MARGIN_STEP_PU * number
        model = model.with_limits(model.paths.low + margin, model.paths.high - margin)
        chosen = priced_choice(task.choices, model, should_continue)
        if (chosen == current).all():
            return
        current = chosen
        yield chosen


def polish(task: SizingTask) -> None:
    """Try single and paired changes to the best choice, for as long as one is better."""
    budget = int(POLISH_SECONDS / task.flows.seconds_per_choice)
    for _ in range(POLISH_ROUNDS):
        if budget <= task.choices.line_count:
            return
        neighbours = _neighbours(task.choices, task.best.answer, budget)
        budget -= len(neighbours)
        if not task.offer(neighbours):
            return


def _neighbours(choices: Choices, chosen: Ints, most: int) -> Ints:
    """Return single changes, the nearest in resistance first, and then pairs of small ones."""
    resistance = np.log(abs(choices.r) + 1e-300)
    distance = abs(resistance - picked(resistance, chosen)[:, None])
    distance[~choices.offered] = np.inf
    distance[np.arange(len(chosen)), chosen] = np.inf
    nearness = distance.argsort(axis=1, kind="stable").argsort(axis=1)
    checkpoint()

    lines, options = np.nonzero(np.isfinite(distance))
    order = np.argsort(nearness[lines, options], kind="stable")
    order = order[: min(most, MOST_NEIGHBOUR_CELLS // len(chosen))]
    lines = lines[order]
    options = options[order]
    singles = with_single_changes(chosen, lines, options)

    small = int((nearness[lines, options] < NEAREST_OPTIONS).sum())
    if small**2 >= min(most, MOST_PAIRS):
        return singles
    first, second = np.triu_indices(small, 1)
    pairs = singles[first]
    pairs[np.arange(len(pairs)), lines[second]] = options[second]
    return np.vstack([singles, pairs])


def with_single_changes(chosen: Ints, lines: Ints, options: Ints) -> Ints:
    """Return a copy of the choice for each of these lines, in which that line takes its option."""
    rows = np.tile(chosen, (len(lines), 1))
    rows[np.arange(len(lines)), lines] = options
    return rows

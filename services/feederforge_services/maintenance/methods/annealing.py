"""A fast first schedule: each group in turn is redrawn among all its options, as the search cools.

Crews and `apart` rules are soft. A day or a rule that stays broken gets dearer with each sweep.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.compiling import allocating, step
from feederforge_services.maintenance.calendar import Calendar
from feederforge_services.maintenance.groups import Groups
from feederforge_services.maintenance.methods.placing import (
    UNPLACED,
    Members,
    book_crews,
    members_of,
    overlap,
    release_crews,
)

# How many options a run looks at, within the limits on its sweeps.
SHORT_RUN = 3e5
LONG_RUN = 1e7
FEWEST_SWEEPS = 30
MOST_SWEEPS = 5000

WORK_PER_PIECE = 5_000_000  # steps of inner loops between two looks at the clock
HOPELESS = 8  # an option that is this many temperatures worse than the best is not drawn

# What a sweep does to the price of a day or a rule.
PRICE_RISE = 1.1
DAY_PRICE_DECAY = 0.998
RULE_PRICE_DECAY = 0.999
HIGHEST_PRICE = 1e6  # times the first


class AnnealingState(NamedTuple):
    """All that lasts from one piece of a run to the next, and room for a redraw to work in."""

    starts: Ints
    used: Ints  # crews on each day
    order: Ints  # of the groups, in this sweep
    group_cost: Floats  # of each group's present option
    first_price: float
    day_price: Floats  # of a missing crew
    rule_price: Floats  # of an overlap, for each pair of rivals
    best_starts: Ints
    best_figures: Floats  # its breaches, and its cost
    need: Ints  # the crews that a group takes on each of its days
    price_before: Floats  # running sums over the days
    option_value: Floats


def sweeps_for(groups: Groups, looks: float) -> int:
    """Return how many sweeps look at about this many options, within reason."""
    options = len(groups.option_start)
    most = min(20 * options + FEWEST_SWEEPS, MOST_SWEEPS)
    return int(np.clip(looks / options, FEWEST_SWEEPS, most))


def anneal(
    calendar: Calendar,
    groups: Groups,
    sweeps: int,
    seed: int,
    should_continue: Callable[[], bool] = lambda: True,
) -> Ints:
    """Return the best schedule that a run meets.

    The first sweep is always finished. If the run is then cut short before it has met an allowed
    schedule, it skips to its last sweep, with the highest prices on all that could break.
    Every group must have an option. Where costs make no difference, any allowed schedule will do.
    """
    spread = float((groups.greatest_costs() - groups.least_costs()).mean())
    temperatures = spread * np.geomspace(0.15, 0.003, sweeps) if spread else np.full(sweeps, 0.1)
    members = members_of(calendar, groups)
    first_price = spread / 2 or 1.0
    state = AnnealingState(
        starts=np.full(calendar.jobs, UNPLACED),
        used=np.zeros(calendar.days, np.int64),
        order=np.arange(groups.size),
        group_cost=np.zeros(groups.size),
        first_price=first_price,
        day_price=np.full(calendar.days, first_price),
        rule_price=np.full(len(members.rivals), first_price),
        best_starts=np.full(calendar.jobs, UNPLACED),
        best_figures=np.full(2, np.inf),
        need=np.zeros(calendar.days, np.int64),
        price_before=np.zeros(calendar.days + 1),
        option_value=np.zeros(calendar.days),
    )
    redraws = 0
    is_cut_short = False
    while redraws < sweeps * groups.size:
        checkpoint()
        if not is_cut_short and redraws >= groups.size and not should_continue():
            is_cut_short = True
            least_breaches = state.best_figures[0]
            if not least_breaches:
                break
            state.day_price[:] = state.rule_price[:] = HIGHEST_PRICE * first_price
            redraws = (sweeps - 1) * groups.size
        redraws = _run_piece(
            calendar, groups, members, state, temperatures, seed, redraws, WORK_PER_PIECE
        )
    return state.best_starts


@allocating
def _run_piece(
    calendar: Calendar,
    groups: Groups,
    members: Members,
    state: AnnealingState,
    temperatures: Floats,
    seed: int,
    redraws: int,
    most_work: int,
) -> int:
    """Go on from so many redraws, and return how many are done then.

    The random numbers are the thread's own, so they go on where the last piece left them.
    """
    if redraws == 0:
        np.random.seed(seed)
    count = len(state.order)
    all_redraws = len(temperatures) * count
    work = 0
    while redraws < all_redraws and work < most_work:
        sweep, place = divmod(redraws, count)
        if place == 0:
            for position, group in enumerate(np.random.permutation(count)):
                state.order[position] = group
        work += _redraw(calendar, groups, members, state, state.order[place], temperatures[sweep])
        redraws += 1
        if place == count - 1:
            broken = _raise_prices(calendar, members, state)
            _keep_if_best(state, broken)
            work += len(state.used) + len(members.rivals)
            if broken == 0 and temperatures[0] == temperatures[-1]:
                return all_redraws
    return redraws


@step
def _redraw(
    calendar: Calendar,
    groups: Groups,
    members: Members,
    state: AnnealingState,
    group: int,
    temperature: float,
) -> int:
    """Move a group to an option that is drawn by its cost and penalties. Return the work done."""
    jobs = members.jobs[members.job_bounds[group] : members.job_bounds[group + 1]]
    first_option = groups.option_bounds[group]
    option_starts = groups.option_start[first_option : groups.option_bounds[group + 1]]
    starts = state.starts
    if starts[jobs[0]] != UNPLACED:
        release_crews(calendar, jobs, starts, state.used)

    for option in range(len(option_starts)):
        state.option_value[option] = groups.option_cost[first_option + option]
    work = _add_crew_penalties(calendar, groups, state, jobs, option_starts)

    chosen = -1
    lowest = np.inf
    pairs = range(members.rival_bounds[group], members.rival_bounds[group + 1])
    for option in range(len(option_starts)):
        value = state.option_value[option]
        if value > lowest + HOPELESS * temperature:
            continue
        for pair in pairs:
            job = members.rivals[pair, 0]
            rival = members.rivals[pair, 1]
            start = option_starts[option] + groups.offset[job]
            if overlap(calendar, job, start, rival, starts[rival]):
                value += state.rule_price[pair]
        value += temperature * np.log(np.random.exponential())  # Gumbel noise: a softmax draw
        if value < lowest or chosen < 0:
            chosen = option
            lowest = value

    for job in jobs:
        starts[job] = option_starts[chosen] + groups.offset[job]
        work += 3 * calendar.duration[job]
    book_crews(calendar, jobs, starts, state.used)
    state.group_cost[group] = groups.option_cost[first_option + chosen]
    return work + len(option_starts) * (len(pairs) + 1)


@step
def _add_crew_penalties(
    calendar: Calendar, groups: Groups, state: AnnealingState, jobs: Ints, option_starts: Ints
) -> int:
    """Add the price of the crews that a group would lack to each option. Return the work done.

    Its days fall into stages with one need each, so running sums price a stage of any length.
    """
    length = 0
    for job in jobs:
        length = max(length, groups.offset[job] + calendar.duration[job])
    for day in range(length):
        state.need[day] = 0
    book_crews(calendar, jobs, groups.offset, state.need)

    work = 0
    price_before = state.price_before
    stage_start = 0
    while stage_start < length:
        need = state.need[stage_start]
        stage_end = stage_start + 1
        while stage_end < length and state.need[stage_end] == need:
            stage_end += 1
        first_day = option_starts[0] + stage_start
        end_day = option_starts[-1] + stage_end
        price_before[first_day] = 0.0
        for day in range(first_day, end_day):
            lacking = min(max(state.used[day] + need - calendar.available[day], 0), need)
            price_before[day + 1] = price_before[day] + state.day_price[day] * lacking
        for option in range(len(option_starts)):
            start = option_starts[option]
            penalty = price_before[start + stage_end] - price_before[start + stage_start]
            state.option_value[option] += penalty
        work += end_day - first_day
        stage_start = stage_end
    return work


@step
def _raise_prices(calendar: Calendar, members: Members, state: AnnealingState) -> int:
    """Make what is broken dearer, and the rest a little cheaper. Return how much is broken."""
    highest = HIGHEST_PRICE * state.first_price
    broken = 0
    for day in range(len(state.used)):
        lacking = max(state.used[day] - calendar.available[day], 0)
        change = PRICE_RISE if lacking else DAY_PRICE_DECAY
        state.day_price[day] = min(state.day_price[day] * change, highest)
        broken += lacking
    for pair in range(len(members.rivals)):
        job = members.rivals[pair, 0]
        rival = members.rivals[pair, 1]
        change = RULE_PRICE_DECAY
        if overlap(calendar, job, state.starts[job], rival, state.starts[rival]):
            change = PRICE_RISE
            broken += 1
        state.rule_price[pair] = min(state.rule_price[pair] * change, highest)
    return broken


@step
def _keep_if_best(state: AnnealingState, broken: int) -> None:
    cost = 0.0
    for group in state.order:
        cost += state.group_cost[group]
    best = state.best_figures
    if broken < best[0] or (broken == best[0] and cost < best[1]):
        best[0] = broken
        best[1] = cost
        for job in range(len(state.starts)):
            state.best_starts[job] = state.starts[job]

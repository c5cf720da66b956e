"""`auto`: a first schedule by annealing, then the MILP, whole or a stretch of days at a time."""

import math
from contextlib import suppress

import numpy as np

from feederforge_services.maintenance.bounds.crew_days import CREW_DAYS, lacks_crew_days
from feederforge_services.maintenance.bounds.options import CHEAPEST_OPTIONS, cheapest_options
from feederforge_services.maintenance.bounds.whole_timetable import WholeTimetable
from feederforge_services.maintenance.methods import annealing
from feederforge_services.maintenance.methods.drafting import drafting
from feederforge_services.maintenance.methods.outage_search import OutageSearch
from feederforge_services.maintenance.methods.stretches import improve_by_stretches
from feederforge_services.maintenance.methods.task import ScheduleTask
from feederforge_services.maintenance.timetable import ModelTooLarge
from feederforge_services.solving.run import Run

# In options. Up to the first size, the whole MILP is solved at once. Up to the second, it is the
# last resort of a search that has found no schedule. Beyond that, it takes a time limit.
SMALL_PLAN = 4000
MEDIUM_PLAN = 40_000

RELAXATION_SHARE = 0.6  # of the time that is left
STRETCHES_SHARE = 0.6  # of a time limit, after which the whole MILP has the rest


def solve(task: ScheduleTask, run: Run, rng: np.random.Generator, settings: None) -> None:
    run.record_bound(CHEAPEST_OPTIONS, cheapest_options(task.groups))
    if lacks_crew_days(task.calendar):
        run.record_bound(CREW_DAYS, math.inf)
        return
    if task.earlier is not None:
        task.offer(task.earlier)
    with drafting(task, run) as draft:
        _anneal(draft, run, rng)
    if run.proven:
        return
    if task.outages is None:
        _improve_and_prove(task, run, rng)
    elif run.timed or len(task.groups.option_start) <= MEDIUM_PLAN:
        with suppress(ModelTooLarge):
            OutageSearch(task, task.outages, run).solve()


def _anneal(task: ScheduleTask, run: Run, rng: np.random.Generator) -> None:
    """Offer a short run's schedule, which takes no evaluations, and then a long run's."""
    groups = task.groups
    short_seed, long_seed = rng.integers(2**31, size=2).tolist()
    sweeps = annealing.sweeps_for(groups, annealing.SHORT_RUN)
    task.offer(annealing.anneal(task.calendar, groups, sweeps, short_seed, run.should_continue))
    redraws = run.spend(annealing.sweeps_for(groups, annealing.LONG_RUN) * groups.size)
    sweeps = max(redraws // groups.size, 1)
    task.offer(annealing.anneal(task.calendar, groups, sweeps, long_seed, run.should_continue))
    run.raise_if_stopped()


def _improve_and_prove(task: ScheduleTask, run: Run, rng: np.random.Generator) -> None:
    run.phase = "proving"
    try:
        whole = WholeTimetable(task.calendar, task.groups, run)
    except ModelTooLarge:
        if task.best.rank.within_limits:
            improve_by_stretches(task, run, rng, reduced_costs=None, share_of_time=1.0)
        return
    relaxed = whole.relax(RELAXATION_SHARE)
    if relaxed.out_of_time:
        run.note_cut_short()
    if run.proven:
        return

    options = len(task.groups.option_start)
    if options > SMALL_PLAN and task.best.rank.within_limits:
        improve_by_stretches(task, run, rng, relaxed.reduced_costs, STRETCHES_SHARE)
        if run.proven or not run.timed:
            return
    if options > MEDIUM_PLAN and not run.timed:
        return

    run.phase = "proving"
    solved = whole.solve(task.best_allowed())
    if solved.starts is not None:
        task.offer(solved.starts)
    if solved.out_of_time:
        run.stop_for_time()

"""`auto`: a first schedule by annealing, then the MILP, whole or a stretch of days at a time."""

import math
from collections.abc import Callable

import numpy as np

from feederforge_services.base.arrays import Ints
from feederforge_services.maintenance.methods import annealing
from feederforge_services.maintenance.methods.calendar import COST, Calendar, Groups, measure
from feederforge_services.maintenance.methods.program import Timetable
from feederforge_services.solving.run import Run

WHOLE_UP_TO = 4000  # variables, without a time limit
WHOLE_SECONDS = 30.0
STRETCH_GROUPS = 45
STRETCH_NODES = 50
ENOUGH_GAP = 5e-4  # for a large plan, without a time limit
MOST_PASSES = 6

Offer = Callable[[Ints], object]


class Best:
    """The least violating schedule, and of those the cheapest."""

    def __init__(self, calendar: Calendar, offer: Offer) -> None:
        self._calendar, self._offer = calendar, offer
        self.starts: Ints | None = None
        self.broken = self.cost = math.inf

    def take(self, starts: Ints) -> None:
        figures = measure(self._calendar, starts[None])[0]
        if (own := (figures[COST + 1 :].sum(), figures[COST])) < (self.broken, self.cost):
            self.starts, (self.broken, self.cost) = starts, own
            self._offer(starts)


def first_schedule(
    calendar: Calendar, groups: Groups, best: Best, run: Run, rng: np.random.Generator
) -> None:
    count, seeds = len(groups.cost), rng.integers(2**31, size=2).tolist()
    # The short one is outside the budget, so that there is an answer.
    best.take(annealing.anneal(calendar, groups, annealing.sweeps_for(groups, 3e5), seeds[0]))
    sweeps = run.spend(annealing.sweeps_for(groups, 1e7) * count) // count
    best.take(annealing.anneal(calendar, groups, max(sweeps, 1), seeds[1]))


def solve(
    calendar: Calendar, groups: Groups, best: Best, run: Run, rng: np.random.Generator
) -> None:
    run.raise_bound(float(groups.cost.min(axis=1).sum()))
    first_schedule(calendar, groups, best, run, rng)
    if run.proven:
        return
    run.phase = "proving"
    table = Timetable(calendar, groups, run.carry_on)
    relaxed = table.program.relax(run.seconds_for(WHOLE_SECONDS))
    run.raise_bound(relaxed.bound * table.unit)
    run.check()
    if run.proven:
        return
    if len(table.taken) > WHOLE_UP_TO and not best.broken:
        run.phase = "searching"
        regret = np.zeros(groups.cost.shape)
        if relaxed.complete:
            regret[table.group, table.start] = relaxed.reduced_costs * table.unit
        _stretches(calendar, groups, regret, best, run, rng)
        if not run.timed or run.proven:
            return
    run.phase = "proving"
    start = None if best.broken or best.starts is None else table.values(best.starts)
    solution = table.program.solve(
        run.seconds_for(WHOLE_SECONDS), start=start, mip_allow_restart=False
    )
    if solution.values is not None:
        best.take(table.starts(solution.values))
    run.raise_bound(solution.bound * table.unit)
    if not solution.complete:
        run.stop(run.reason_to_stop() or "time_limit")


def _stretches(
    calendar: Calendar,
    groups: Groups,
    regret: np.ndarray,
    best: Best,
    run: Run,
    rng: np.random.Generator,
) -> None:
    """Free the groups that start in one stretch of days, and solve for them exactly.

    A start whose reduced cost in the relaxation, its `regret`, is large is left out.
    """
    count, size = len(groups.cost), STRETCH_GROUPS
    own = np.zeros(count, np.int64)
    for _ in range(MOST_PASSES):
        before = best.cost
        for middle in rng.permutation(np.arange(rng.integers(size // 2), count, size // 2)):
            assert best.starts is not None
            gap = best.cost - (run.lower_bound or 0)
            if gap <= ENOUGH_GAP * abs(best.cost) or run.seconds > run.time_limit * 0.6:
                return
            run.spend(1)
            own[groups.of_job] = best.starts - groups.offset
            free = np.argsort(own, kind="stable")[max(middle - size // 2, 0) :][:size]
            cost = np.full(groups.cost.shape, np.inf)
            cost[free] = np.where(regret[free] <= gap * size / count, groups.cost[free], np.inf)
            cost[np.arange(count), own] = groups.cost[np.arange(count), own]
            # Less what stays as it is, so that the solver's gap is that of the stretch.
            cost -= cost.min(axis=1, keepdims=True)
            table = Timetable(calendar, groups._replace(cost=cost), lambda _: run.carry_on())
            solution = table.program.solve(
                nodes=STRETCH_NODES,
                start=table.values(best.starts),
                mip_rel_gap=0.01,
                mip_allow_restart=False,
            )
            if solution.values is not None:
                best.take(table.starts(solution.values))
        if before - best.cost < 0.1 * gap:
            size += size // 2

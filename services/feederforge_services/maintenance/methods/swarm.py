"""The improved particle swarm (`ipso`), and the plain one (`pso`).

A particle's position holds a start for each group, which is rounded to a day at which it fits.
"""

from dataclasses import dataclass

import numpy as np

from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.base.compiling import allocating, step
from feederforge_services.base.errors import InputError
from feederforge_services.maintenance.calendar import Calendar, breaches, total_costs
from feederforge_services.maintenance.groups import Groups, single_jobs
from feederforge_services.maintenance.methods.drafting import drafting
from feederforge_services.maintenance.methods.placing import (
    UNPLACED,
    Members,
    book_crews,
    members_of,
    overlap,
    release_crews,
)
from feederforge_services.maintenance.methods.task import ScheduleTask
from feederforge_services.solving.run import Run

FARTHEST = 15  # days by which rounding may move a group
MOST_STARTS = 10_000_000  # particles times jobs
WORK_PER_PIECE = 50_000_000  # steps of rounding's inner loops between two looks at the clock
MARGIN = 0.49  # by which a position may pass its first or last start, and still round to it


@dataclass(frozen=True)
class SwarmSettings:
    population: int = 1000
    iterations: int = 200
    fastest: float = 5.0  # days
    pull: float = 2.0  # c1 and c2
    least_inertia: float = 0.3
    greatest_inertia: float = 0.95
    plain_inertia: float = 0.729
    # For overlap, excess crews, windows, and the ties that only the plain swarm can break.
    penalties: tuple[float, float, float, float] = (1000.0, 1.0, 1.0, 1.0)

    def __post_init__(self) -> None:
        if self.population < 2 or self.iterations < 1:
            raise ValueError("A swarm needs two particles and an iteration.")


def solve_improved(
    task: ScheduleTask, run: Run, rng: np.random.Generator, settings: SwarmSettings
) -> None:
    """Fly a swarm in which tied jobs move as one, with selection and adaptive inertia."""
    _refuse_too_many_starts(task, settings)
    with drafting(task, run) as draft:
        swarm = _Swarm(draft, draft.groups, run, rng, settings)
        for iteration in range(settings.iterations):
            swarm.evaluate()
            swarm.replace_worse_half()
            swarm.move(
                adaptive_inertia(
                    swarm.fitness,
                    progress=iteration / settings.iterations,
                    least=settings.least_inertia,
                    greatest=settings.greatest_inertia,
                )
            )


def solve_plain(
    task: ScheduleTask, run: Run, rng: np.random.Generator, settings: SwarmSettings
) -> None:
    """Fly a swarm in which each job moves by itself, with a fixed inertia."""
    _refuse_too_many_starts(task, settings)
    with drafting(task, run) as draft:
        swarm = _Swarm(draft, single_jobs(draft.calendar), run, rng, settings)
        for _ in range(settings.iterations):
            swarm.evaluate()
            swarm.move(np.full(settings.population, settings.plain_inertia))


def _refuse_too_many_starts(task: ScheduleTask, settings: SwarmSettings) -> None:
    if settings.population * task.calendar.jobs > MOST_STARTS:
        raise InputError(
            f"`options.population`: particles times jobs may be at most {MOST_STARTS:,}."
        )


def adaptive_inertia(fitness: Floats, progress: float, least: float, greatest: float) -> Floats:
    """Return each particle's inertia: the worse than average explore, and the best settle.

    For those between, it falls with the search's progress, which goes from 0 to 1.
    """
    mean = fitness.mean()
    best = fitness.min()
    good = fitness[fitness < mean].mean() if best < mean else best
    settling = least + (fitness - best) * (greatest - least) / (abs(best - good) or 1)
    falling = greatest - progress * (greatest - least)
    return np.where(fitness > mean, greatest, np.where(fitness < good, settling, falling))


class _Swarm:
    def __init__(
        self,
        task: ScheduleTask,
        groups: Groups,
        run: Run,
        rng: np.random.Generator,
        settings: SwarmSettings,
    ) -> None:
        calendar = task.calendar
        self._task = task
        self._groups = groups
        self._run = run
        self._rng = rng
        self._settings = settings

        self._members = members_of(calendar, groups)
        self._allowed = np.zeros((groups.size, calendar.days), bool)
        self._allowed[groups.option_group(), groups.option_start] = True
        crew_days = np.bincount(groups.of_job, calendar.duration * calendar.crews)
        self._largest_first = np.argsort(-crew_days, kind="stable")
        work_per_try = int(calendar.duration.sum()) + len(self._members.rivals)
        self._piece = max(WORK_PER_PIECE // (2 * FARTHEST * work_per_try + calendar.days), 1)
        run.clock.checkpoint()

        # Scaled so that the slightest breach outweighs any saving.
        any_saving = np.ptp(task.start_costs, axis=1).sum() + 1
        self._weights = np.append(1, np.multiply(settings.penalties, any_saving))
        self._lowest = groups.option_start[groups.option_bounds[:-1]] - MARGIN
        self._highest = groups.option_start[groups.option_bounds[1:] - 1] + MARGIN
        shape = (settings.population, groups.size)
        self._position = rng.uniform(self._lowest, self._highest, shape)
        run.clock.checkpoint()
        self._velocity = rng.uniform(-settings.fastest, settings.fastest, shape)
        self._best_position = self._position.copy()  # of each particle
        self._best_fitness = np.full(settings.population, np.inf)
        self.fitness = np.full(settings.population, np.inf)

    def evaluate(self) -> None:
        """Round each position to a schedule, and offer the best. Update the particles' own bests."""
        population = self._settings.population
        figures = np.empty((population, len(self._weights)))  # the cost, and then the breaches
        done = 0
        while done < population:
            count = self._run.spend(min(self._piece, population - done))
            schedules = rounded(
                self._task.calendar,
                self._groups,
                self._members,
                self._allowed,
                self._largest_first,
                self._position[done : done + count],
            )
            costs = total_costs(self._task.start_costs, schedules)
            broken = breaches(self._task.calendar, schedules)
            self._task.offer(schedules[np.lexsort((costs, broken.sum(axis=1)))[0]])
            figures[done : done + count] = np.column_stack([costs, broken])
            done += count
        self.fitness = figures @ self._weights
        better = self.fitness < self._best_fitness
        self._best_position[better] = self._position[better]
        self._best_fitness[better] = self.fitness[better]

    def replace_worse_half(self) -> None:
        """Put the worse particles where the better ones are. Each keeps its own best."""
        ranked = np.argsort(self.fitness, kind="stable")
        half = len(ranked) // 2
        for values in (self._position, self._velocity, self.fitness):
            self._run.clock.checkpoint()
            values[ranked[-half:]] = values[ranked[:half]]

    def move(self, inertia: Floats) -> None:
        """Pull each particle towards its own best position, and towards the swarm's."""
        leader = self._best_position[self._best_fitness.argmin()]
        fastest = self._settings.fastest
        self._velocity *= inertia[:, None]
        self._velocity += self._pull_towards(self._best_position) + self._pull_towards(leader)
        self._run.clock.checkpoint()
        np.clip(self._velocity, -fastest, fastest, out=self._velocity)
        self._position += self._velocity
        np.clip(self._position, self._lowest, self._highest, out=self._position)

    def _pull_towards(self, target: Floats) -> Floats:
        self._run.clock.checkpoint()
        strength = self._settings.pull * self._rng.random(self._position.shape)
        return strength * (target - self._position)


@allocating
def rounded(
    calendar: Calendar,
    groups: Groups,
    members: Members,
    allowed: Flags,
    order: Ints,
    positions: Floats,
) -> Ints:
    """Return a schedule for each position. `allowed` marks each group's options among the days.

    Group by group, it takes the nearest start at which the group fits, or else just the nearest.
    """
    days = len(calendar.available)
    schedules = np.full((len(positions), len(calendar.duration)), UNPLACED)
    used = np.zeros(days, np.int64)
    for row in range(len(positions)):
        starts = schedules[row]
        used[:] = 0
        for group in order:
            jobs = members.jobs[members.job_bounds[group] : members.job_bounds[group + 1]]
            nearest = round(positions[row, group])
            nearer_side = 1 if positions[row, group] > nearest else -1
            chosen = nearest
            for attempt in range(2 * FARTHEST + 1):
                side = nearer_side if attempt % 2 else -nearer_side
                start = nearest + side * ((attempt + 1) // 2)
                if not (0 <= start < days and allowed[group, start]):
                    continue
                for job in jobs:
                    starts[job] = start + groups.offset[job]
                if _fits(calendar, members, group, starts, used):
                    chosen = start
                    break
            for job in jobs:
                starts[job] = chosen + groups.offset[job]
            book_crews(calendar, jobs, starts, used)
    return schedules


@step
def _fits(calendar: Calendar, members: Members, group: int, starts: Ints, used: Ints) -> bool:
    """Return whether a group, at its starts, finds crews and meets no rival."""
    for pair in range(members.rival_bounds[group], members.rival_bounds[group + 1]):
        job = members.rivals[pair, 0]
        rival = members.rivals[pair, 1]
        if overlap(calendar, job, starts[job], rival, starts[rival]):
            return False
    jobs = members.jobs[members.job_bounds[group] : members.job_bounds[group + 1]]
    book_crews(calendar, jobs, starts, used)
    fits = True
    for job in jobs:
        for day in range(starts[job], starts[job] + calendar.duration[job]):
            if used[day] > calendar.available[day]:
                fits = False
    release_crews(calendar, jobs, starts, used)
    return fits

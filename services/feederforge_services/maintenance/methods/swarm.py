"""The improved particle swarm (`ipso`), and the plain one (`pso`)."""

from dataclasses import dataclass

import numpy as np

from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.compiling import allocating
from feederforge_services.maintenance.methods.annealing import Lists, book, lists_of
from feederforge_services.maintenance.methods.auto import Best
from feederforge_services.maintenance.methods.calendar import COST, Calendar, Groups, measure
from feederforge_services.solving.run import Run

FARTHEST = 15  # days by which rounding may move a group
MOST_STARTS = 10_000_000


@dataclass(frozen=True)
class SwarmParams:
    particles: int = 1000
    iterations: int = 200
    fastest: float = 5.0  # days
    pull: float = 2.0  # c1 and c2
    inertia: tuple[float, float] = (0.3, 0.95)
    plain_inertia: float = 0.729
    # For overlap, excess crews, windows, and the ties that only the plain swarm can break.
    penalties: tuple[float, float, float, float] = (1000.0, 1.0, 1.0, 1.0)

    def __post_init__(self) -> None:
        if self.particles < 2 or self.iterations < 1:
            raise ValueError("A swarm needs two particles and an iteration.")


@allocating
def rounded(
    calendar: Calendar, groups: Groups, lists: Lists, order: Ints, positions: Floats
) -> Ints:
    """Group by group, the start nearest to its position at which it fits; failing that, the nearest."""
    days, duration, offset = len(calendar.available), calendar.duration, groups.offset
    schedules, used = np.full((len(positions), len(duration)), -2 * days), np.zeros(days, np.int64)
    for row in range(len(positions)):
        starts, used[:] = schedules[row], 0
        for group in order:
            jobs = lists.members[lists.member_starts[group] : lists.member_starts[group + 1]]
            nearest = round(positions[row, group])
            side = 1 if positions[row, group] > nearest else -1
            for attempt in range(2 * FARTHEST + 2):
                last = attempt > 2 * FARTHEST
                start = nearest + (not last) * (attempt + 1) // 2 * (side if attempt % 2 else -side)
                if not last and not (0 <= start < days and groups.cost[group, start] < np.inf):
                    continue
                fits = True
                for job in jobs:
                    starts[job] = start + offset[job]
                    for day in range(starts[job], starts[job] + duration[job]):
                        used[day] += calendar.crews[job]
                        fits &= used[day] <= calendar.available[day]
                for i in range(lists.rival_starts[group], lists.rival_starts[group + 1]):
                    a, b = lists.rivals[i, 0], lists.rivals[i, 1]
                    fits &= (
                        starts[a] >= starts[b] + duration[b] or starts[b] >= starts[a] + duration[a]
                    )
                if fits or last:
                    break
                book(calendar, jobs, starts, used, -1)
    return schedules


def inertias(fitness: Floats, progress: float, low: float, high: float) -> Floats:
    """The worse than average explore, the best settle, and those between follow the schedule."""
    mean, least = fitness.mean(), fitness.min()
    good = fitness[fitness < mean].mean() if least < mean else least
    settling = low + (fitness - least) * (high - low) / (abs(least - good) or 1)
    falling = high - progress * (high - low)
    return np.where(fitness > mean, high, np.where(fitness < good, settling, falling))


def fly(
    calendar: Calendar, groups: Groups, best: Best, run: Run,
    rng: np.random.Generator, params: SwarmParams, plain: bool,
) -> None:  # fmt: skip
    """For the plain swarm, each job must be a group of its own."""
    allowed, count = np.isfinite(groups.cost), params.particles
    low, high = allowed.argmax(axis=1), allowed.shape[1] - 1 - allowed[:, ::-1].argmax(axis=1)
    # Scaled so that the slightest breach outweighs any saving.
    weights = np.append(1, np.multiply(params.penalties, np.ptp(calendar.cost, axis=1).sum() + 1))
    lists, size = (
        lists_of(calendar, groups),
        np.bincount(groups.of_job, calendar.duration * calendar.crews),
    )
    order = np.argsort(-size, kind="stable")
    position = rng.uniform(low - 0.49, high + 0.49, (count, len(low)))
    velocity = rng.uniform(-params.fastest, params.fastest, position.shape)
    own_best, own_fitness = position.copy(), np.full(count, np.inf)
    for number in range(params.iterations):
        granted = run.spend(count)
        schedules = rounded(calendar, groups, lists, order, position[:granted])
        figures = measure(calendar, schedules)
        best.take(schedules[np.lexsort((figures[:, COST], figures[:, COST + 1 :].sum(axis=1)))[0]])
        if granted < count:
            run.stop("max_evaluations")
        fitness = figures @ weights
        better = fitness < own_fitness
        own_best[better], own_fitness[better] = position[better], fitness[better]
        inertia = np.full(count, params.plain_inertia)
        if not plain:
            ranked = np.argsort(fitness, kind="stable")
            good, bad = ranked[: count // 2], ranked[-(count // 2) :]
            position[bad], velocity[bad], fitness[bad] = (
                position[good],
                velocity[good],
                fitness[good],
            )
            inertia = inertias(fitness, number / params.iterations, *params.inertia)
        pulls = params.pull * rng.random((2, *position.shape))
        velocity *= inertia[:, None]
        velocity += pulls[0] * (own_best - position) + pulls[1] * (
            own_best[own_fitness.argmin()] - position
        )
        np.clip(velocity, -params.fastest, params.fastest, out=velocity)
        position = np.clip(position + velocity, low - 0.49, high + 0.49)

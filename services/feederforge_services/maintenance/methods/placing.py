"""What the compiled searches need to put a group on the calendar, and to take it off again."""

from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Ints
from feederforge_services.base.compiling import inlined
from feederforge_services.maintenance.calendar import Calendar
from feederforge_services.maintenance.groups import Groups

UNPLACED = -1_000_000  # a start at which a job overlaps no job on the calendar


class Members(NamedTuple):
    """Each group's jobs, and their rivals: the jobs of other groups that they must be apart from.

    Both are listed group by group, and the bounds say where each group's entries begin.
    """

    jobs: Ints
    job_bounds: Ints
    rivals: Ints  # (pairs, 2): a job of the group, and its rival
    rival_bounds: Ints


def members_of(calendar: Calendar, groups: Groups) -> Members:
    group_numbers = np.arange(groups.size + 1)
    jobs = np.argsort(groups.of_job, kind="stable")
    pairs = calendar.apart_pairs()
    pairs = np.concatenate([pairs, pairs[:, ::-1]])
    pairs = pairs[groups.of_job[pairs[:, 0]] != groups.of_job[pairs[:, 1]]]
    pairs = np.ascontiguousarray(pairs[np.argsort(groups.of_job[pairs[:, 0]], kind="stable")])
    return Members(
        jobs=jobs,
        job_bounds=np.searchsorted(groups.of_job[jobs], group_numbers),
        rivals=pairs,
        rival_bounds=np.searchsorted(groups.of_job[pairs[:, 0]], group_numbers),
    )


@inlined
def book_crews(calendar: Calendar, jobs: Ints, starts: Ints, used: Ints) -> None:
    for job in jobs:
        for day in range(starts[job], starts[job] + calendar.duration[job]):
            used[day] += calendar.crews[job]


@inlined
def release_crews(calendar: Calendar, jobs: Ints, starts: Ints, used: Ints) -> None:
    for job in jobs:
        for day in range(starts[job], starts[job] + calendar.duration[job]):
            used[day] -= calendar.crews[job]


@inlined
def overlap(calendar: Calendar, job: int, start: int, rival: int, rival_start: int) -> bool:
    """Return whether two jobs have a day in common."""
    return (
        start < rival_start + calendar.duration[rival]
        and rival_start < start + calendar.duration[job]
    )

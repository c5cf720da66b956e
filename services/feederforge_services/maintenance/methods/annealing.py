"""A fast first schedule: each group in turn is redrawn among all its starts, as it cools.

Crews and `apart` rules are soft. A day or a rule that stays broken gets dearer.
"""

from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.compiling import allocating, inlined
from feederforge_services.maintenance.methods.calendar import APART, Calendar, Groups


@inlined
def book(calendar: Calendar, jobs: Ints, starts: Ints, used: Ints, sign: int) -> None:
    for job in jobs:
        for day in range(starts[job], starts[job] + calendar.duration[job]):
            used[day] += sign * calendar.crews[job]


class Lists(NamedTuple):
    """For each group, its jobs; and pairs of one of them and a job that it must be apart from."""

    members: Ints
    member_starts: Ints
    rivals: Ints
    rival_starts: Ints


def lists_of(calendar: Calendar, groups: Groups) -> Lists:
    every, members = np.arange(len(groups.cost) + 1), np.argsort(groups.of_job, kind="stable")
    pairs = calendar.rules[calendar.rules[:, 0] == APART, 1:]
    pairs = np.concatenate([pairs, pairs[:, ::-1]])
    pairs = pairs[groups.of_job[pairs[:, 0]] != groups.of_job[pairs[:, 1]]]
    pairs = np.ascontiguousarray(pairs[np.argsort(groups.of_job[pairs[:, 0]], kind="stable")])
    return Lists(
        members,
        np.searchsorted(groups.of_job[members], every),
        pairs,
        np.searchsorted(groups.of_job[pairs[:, 0]], every),
    )


@allocating
def _anneal(
    calendar: Calendar, groups: Groups, lists: Lists, temperatures: Floats, unit: float, seed: int
) -> Ints:
    members, member_starts, rivals, rival_starts = lists
    np.random.seed(seed)
    days, duration, offset = len(calendar.available), calendar.duration, groups.offset
    starts, used = np.full(len(duration), -2 * days), np.zeros(days, np.int64)
    day_price, rule_price = np.full(days, unit), np.full(len(rivals), unit)
    best, least, need = starts.copy(), (np.inf, np.inf), np.zeros(days, np.int64)
    options = [np.flatnonzero(np.isfinite(own)) for own in groups.cost]
    for temperature in temperatures:
        cost = 0.0
        for group in np.random.permutation(len(options)):
            jobs = members[member_starts[group] : member_starts[group + 1]]
            if starts[jobs[0]] >= 0:
                book(calendar, jobs, starts, used, -1)
            length = 0
            for job in jobs:
                length = max(length, offset[job] + duration[job])
            need[:length] = 0
            book(calendar, jobs, offset, need, 1)
            chosen, lowest = -1, np.inf
            for start in options[group]:
                value = groups.cost[group, start]
                for day in range(start, start + length):
                    excess = used[day] + need[day - start] - calendar.available[day]
                    value += day_price[day] * min(max(excess, 0), need[day - start])
                if value > lowest + 8 * temperature:
                    continue
                for i in range(rival_starts[group], rival_starts[group + 1]):
                    own, other = start + offset[rivals[i, 0]], starts[rivals[i, 1]]
                    clash = (
                        own < other + duration[rivals[i, 1]]
                        and other < own + duration[rivals[i, 0]]
                    )
                    value += rule_price[i] * clash
                value += temperature * np.log(np.random.exponential())
                if value < lowest or chosen < 0:
                    chosen, lowest = start, value
            for job in jobs:
                starts[job] = chosen + offset[job]
            book(calendar, jobs, starts, used, 1)
            cost += groups.cost[group, chosen]
        broken = 0.0
        for day in range(days):
            excess = max(used[day] - calendar.available[day], 0)
            day_price[day] = min(day_price[day] * (1.1 if excess else 0.998), 1e6 * unit)
            broken += excess
        for i in range(len(rivals)):
            a, b = rivals[i, 0], rivals[i, 1]
            clash = starts[a] < starts[b] + duration[b] and starts[b] < starts[a] + duration[a]
            rule_price[i] = min(rule_price[i] * (1.1 if clash else 0.999), 1e6 * unit)
            broken += clash
        if (broken, cost) < least:
            best, least = starts.copy(), (broken, cost)
        if not broken and temperatures[0] == temperatures[-1]:
            break
    return best


def anneal(calendar: Calendar, groups: Groups, sweeps: int, seed: int) -> Ints:
    """Each job's start. Every group must have an allowed one. Without costs, any feasible will do."""
    allowed = np.isfinite(groups.cost)
    spread = float(
        (np.where(allowed, groups.cost, -np.inf).max(axis=1) - groups.cost.min(axis=1)).mean()
    )
    temperatures = spread * np.geomspace(0.15, 0.003, sweeps) if spread else np.full(sweeps, 0.1)
    return _anneal(
        calendar, groups, lists_of(calendar, groups), temperatures, spread / 2 or 1.0, seed
    )


def sweeps_for(groups: Groups, steps: float) -> int:
    """How many sweeps look at about this many starts, within reason."""
    starts = int(np.isfinite(groups.cost).sum())
    return int(np.clip(steps / starts, 30, min(20 * starts + 30, 5000)))

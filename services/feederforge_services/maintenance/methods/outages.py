"""Scheduling where a day's lost load depends on its whole set of outages.

The MILP learns that cost from the schedules that it proposes. Buses that a set of outages cuts off
for good are cut off by any larger set too, so those cuts always hold. What is lost beyond that, to
the limits, is at first assumed to grow with the set and the load, which guides the search well.
For the proof, it is charged only to the very set and day on which it was seen.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.maintenance.methods.calendar import Calendar, Groups, in_work
from feederforge_services.maintenance.methods.program import Timetable
from feederforge_services.solving.run import Run

Branches = frozenset[int]

GUIDED_ROUNDS = 25
PROOF_VARIABLES = 30_000  # summed over the rounds of the proof, without a time limit
NODES = 500
ROUND_SECONDS = 20.0


class Loss(NamedTuple):
    kw: float  # at the load asked for
    unreachable: frozenset[int]  # buses
    safe: bool  # whether the rest keeps the limits


@dataclass(frozen=True)
class Task:
    branch: Ints  # per job; -1 for none
    bus_kw: Floats
    load_factor: Floats  # per day
    price: Floats  # per day, of a kW lost
    assess: Callable[[Sequence[tuple[Branches, float]]], list[Loss]]  # outages and load factors

    def daily_outages(self, calendar: Calendar, starts: Ints) -> list[Branches]:
        return [
            frozenset(self.branch[jobs].tolist()) - {-1} for jobs in in_work(calendar, starts).T
        ]

    def alone(self, carry_on: Callable[[], bool]) -> Floats:
        """For each job and day, a guess at the cost of its branch's outage by itself.

        From the highest load down, it goes on only for outages that lose more than they cut off.
        """
        levels = np.unique(np.quantile(self.load_factor, (0.2, 0.6, 1.0), method="higher"))
        kw = np.zeros((self.branch.max() + 2, len(levels)))  # at a load factor of 1
        limited = list(range(len(kw) - 1))
        for level in reversed(range(len(levels))):
            due, limited = limited, []
            for branch in takewhile(lambda _: carry_on(), due):
                (loss,) = self.assess([(frozenset([branch]), levels[level])])
                kw[branch, :level] = cut_off = self.bus_kw[list(loss.unreachable)].sum()
                kw[branch, level] = (
                    loss.kw / (levels[level] or 1) if loss.safe else 10 * self.bus_kw.sum()
                )
                limited += [branch] * bool(kw[branch, level] > cut_off + 1e-6)
        return (
            kw[self.branch][:, np.searchsorted(levels, self.load_factor)]
            * self.load_factor
            * self.price
        )


class Search:
    def __init__(self, calendar: Calendar, groups: Groups, task: Task, run: Run) -> None:
        self._calendar, self._groups, self._task, self._run = calendar, groups, task, run
        run.check()
        singles = [frozenset([branch]) for branch in range(task.branch.max() + 1)]
        losses = task.assess([(own, 0.0) for own in singles])
        self._cut_off = {own: loss.unreachable for own, loss in zip(singles, losses, strict=True)}
        self._seen: dict[tuple[Branches, int], float] = {}  # by outages and day: the further cost
        self._guesses: list[tuple[Branches, int, float]] = []
        most = task.bus_kw.sum() * task.load_factor @ task.price
        self._unsafe = float(np.ptp(calendar.cost, axis=1).sum() + most + 1)  # more than any saving

    def solve(self, starts: Ints | None, offer: Callable[[Ints], object]) -> None:
        run, variables = self._run, int(np.isfinite(self._groups.cost).sum())
        if starts is not None:
            self._learn(starts, guided=True)
        proof_rounds = 10**9 if run.timed else max(PROOF_VARIABLES // (variables + 60), 1)
        for guided, rounds in ((True, GUIDED_ROUNDS), (False, proof_rounds)):
            for _ in range(rounds):
                run.spend(1)
                table = self._master(guided)
                solution = table.program.solve(
                    run.seconds_for(ROUND_SECONDS) / (3 if run.timed else 1), NODES,
                    None if starts is None else table.values(starts), mip_allow_restart=False,
                )  # fmt: skip
                if not (guided and self._guesses):
                    run.raise_bound(solution.bound * table.unit)
                if solution.values is None:
                    return
                offer(starts := table.starts(solution.values))
                if run.proven:
                    return
                if not self._learn(starts, guided):
                    break

    def _further(self, outages: Branches, day: int) -> float:
        """What the outages cost on that day, beyond the load that nothing can reach."""
        task = self._task
        self._run.check()
        (loss,) = task.assess([(outages, task.load_factor[day])])
        kw = loss.kw - task.bus_kw[list(loss.unreachable)].sum() * task.load_factor[day]
        return float(task.price[day] * kw * (kw > 1e-6) + self._unsafe * (not loss.safe))

    def _learn(self, starts: Ints, guided: bool) -> bool:
        """Take in what the network says of a schedule. Return whether any of it is new."""
        task, before = self._task, (len(self._cut_off), len(self._seen))
        days = [own for own in enumerate(task.daily_outages(self._calendar, starts)) if own[1]]
        losses = task.assess([(outages, task.load_factor[day]) for day, outages in days])
        for (day, outages), loss in zip(days, losses, strict=True):
            self._run.check()
            known = (buses for core, buses in self._cut_off.items() if core <= outages)
            unexplained = loss.unreachable.difference(*known)
            while unexplained:
                unexplained -= self._add_core(outages, min(unexplained)) | {min(unexplained)}
            if (further := self._further(outages, day)) and (outages, day) not in self._seen:
                self._seen[outages, day], core = further, outages
                for branch in sorted(outages) * guided:
                    if len(core) > 1 and self._further(core - {branch}, day) >= further * 0.999:
                        core -= {branch}
                self._guesses.append((core, day, further))
        return before != (len(self._cut_off), len(self._seen))

    def _add_core(self, outages: Branches, bus: int) -> frozenset[int]:
        """Find the fewest of the outages that cut off a bus, and return all that they cut off."""
        for branch in sorted(outages):
            self._run.check()
            fewer = outages - {branch}
            if fewer and bus in self._task.assess([(fewer, 0.0)])[0].unreachable:
                outages = fewer
        self._cut_off[outages] = self._task.assess([(outages, 0.0)])[0].unreachable
        return self._cut_off[outages]

    def _master(self, guided: bool) -> Timetable:
        task, run = self._task, self._run
        table = Timetable(self._calendar, self._groups, lambda _: run.carry_on())
        program, days = table.program, np.arange(table.days)
        job, day = np.nonzero(table.possible & (task.branch >= 0)[:, None])
        can_be_out = np.zeros((task.branch.max() + 1, table.days), bool)
        can_be_out[task.branch[job], day] = True
        out, rows = (
            program.variables(np.zeros(can_be_out.shape), can_be_out, integer=False),
            np.arange(len(job)),
        )
        program.rows(
            len(rows), table.work(rows, job, day), (rows, out[task.branch[job], day], -1), high=0
        )
        cell = np.arange(out.size).reshape(out.shape)
        program.rows(
            out.size, table.work(cell[task.branch[job], day], job, day), (cell, out, -1), low=0
        )

        def charge(variables: Ints, core: Branches, when: Ints, cost: Floats | float) -> None:
            """Each variable is at least its cost, if all of the core is out on its day."""
            own = np.arange(len(when))
            program.rows(
                len(when), (own, variables, -1), (own, out[list(core)][:, when], cost),
                high=cost * (len(core) - 1),
            )  # fmt: skip

        for cores, kw in self._blocks().items():
            dark = program.variables(kw * task.load_factor * task.price / table.unit, integer=False)
            for core in cores:
                when = days[can_be_out[list(core)].all(axis=0)]
                charge(dark[when], core, when, 1.0)
        further = program.variables(np.ones(table.days), math.inf, integer=False)
        for (outages, today), cost in self._seen.items():
            sign = np.where(np.isin(np.arange(len(out)), list(outages)), 1, -1) * cost / table.unit
            program.rows(
                1,
                (0, further[today], -1),
                (0, out[:, today], sign),
                high=cost / table.unit * (len(outages) - 1),
            )
        for core, today, cost in self._guesses * guided:
            when = days[
                (task.load_factor >= task.load_factor[today]) & can_be_out[list(core)].all(axis=0)
            ]
            scale = 1.0 if cost >= self._unsafe else task.price[when] / task.price[today]
            charge(further[when], core, when, cost * scale / table.unit)
        return table

    def _blocks(self) -> dict[tuple[Branches, ...], float]:
        """The load of the buses that the same sets of outages cut off."""
        cores_of: dict[int, list[Branches]] = {}
        for core, buses in self._cut_off.items():
            for bus in sorted(buses):
                cores_of.setdefault(bus, []).append(core)
        blocks: dict[tuple[Branches, ...], float] = {}
        for bus, cores in cores_of.items():
            blocks[tuple(cores)] = blocks.get(tuple(cores), 0) + self._task.bus_kw[bus]
        return {cores: kw for cores, kw in blocks.items() if kw}

"""The best conductors for a given network.

The fixed-current model is solved exactly, judged by power flow, and fitted again at its answer.
Single and paired changes are then tried by power flow. A model with currents that are never too
large gives a bound, and lists every choice that could still be better.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from feederforge_services.base import highs
from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.conductors.methods.model import Choices, Model
from feederforge_services.solving.run import Run

FITS = 8
NODES = 300  # of each MILP: a count, so that the answer does not depend on the clock
POLISH_SECONDS, LISTING_SECONDS = 1.0, 3.0  # nominal
MOST_LISTED, MOST_LISTED_LINES = 1_000_000, 40


@dataclass(frozen=True)
class Task:
    choices: Choices
    # Each row's annual cost, and how far it breaks limits: both infinite without a solution.
    evaluate: Callable[[Ints], tuple[Floats, Floats]]
    fit: Callable[[Ints], Model | None]
    floor: Callable[[], Model]
    seconds_per_choice: float  # nominal


def standing(violation: float, cost: float) -> tuple[float, float]:
    """Less is better. Violations within a hundredth count as equal, so that cost still matters."""
    return math.ceil(min(violation, 1e9) * 100), cost


class Sizer:
    """`best` is the best choice so far. `improved` is called after each change to it."""

    def __init__(self, task: Task, run: Run, improved: Callable[["Sizer"], None]) -> None:
        self._task, self._choices, self._run, self._improved = task, task.choices, run, improved
        self.best = self._strongest()
        costs, violations = task.evaluate(self.best[None])  # outside the budget: there is an answer
        broken = not task.choices.allowed(self.best[None])[0]
        self.cost, self.violation = float(costs[0]), float(violations[0]) + broken
        improved(self)

    def _strongest(self) -> Ints:
        choices = self._choices
        strongest = np.full(len(choices.offered), choices.keep - 1)
        if choices.max_types > choices.kind.max() and (choices.above < 0).all():
            offered = choices.pick(choices.offered, strongest)
            keep = choices.offered[:, -1] & (~offered | (choices.r[:, -1] < choices.r[:, -2]))
            strongest[keep] = choices.keep
        return strongest

    def offer(self, chosen: Ints) -> bool:
        """Judge these rows of options, and return whether one is the new best."""
        chosen = chosen[self._choices.allowed(chosen)]
        granted = self._run.spend(len(chosen))
        better = bool(granted) and self.take(
            chosen[:granted], *self._task.evaluate(chosen[:granted])
        )
        if granted < len(chosen):
            self._run.stop("max_evaluations")
        return better

    def take(self, chosen: Ints, costs: Floats, violations: Floats) -> bool:
        row = np.lexsort((costs, np.ceil(violations * 100)))[0]
        if standing(violations[row], costs[row] * (1 + 1e-12)) >= standing(
            self.violation, self.cost
        ):
            return False
        self.best, self.cost, self.violation = chosen[row].copy(), costs[row], violations[row]
        self._improved(self)
        return True

    def solve(self) -> None:
        current, seen, margin = self.best, {self.best.tobytes()}, 0.0
        strongest = None
        for number in range(FITS):
            model = self._task.fit(current)
            if model is None:
                break
            strongest = model.paths.level if strongest is None else strongest
            # What even the strongest conductors cannot cure is not asked for.
            low = np.minimum(model.paths.low + margin, strongest)
            high = np.maximum(model.paths.high - margin, strongest)
            chosen = self._optimum(
                replace(model, paths=model.paths._replace(low=low, high=high)), True
            )[0]
            if chosen is None or chosen.tobytes() in seen:
                break
            seen.add(chosen.tobytes())
            current = chosen
            if not self.offer(chosen[None]) and number >= 2:
                margin += 5e-5 * number

    def _optimum(self, model: Model, lenient: bool) -> tuple[Ints | None, float]:
        """The model's best choice, and a bound on its cost."""
        choices = self._choices
        usable = choices.offered & model.carries & model.carries_outages
        if lenient:
            usable[~usable.any(axis=1), choices.keep - 1] = True
        cost = np.where(usable, model.cost, np.inf)
        chosen, bound = cost.argmin(axis=1), cost.min(axis=1).sum() + model.constant
        if bound == math.inf:
            return None, bound
        rows = model.broken_rows(chosen)
        if not rows and choices.tapers(chosen[None])[0] and choices.few_types(chosen[None])[0]:
            return chosen, bound
        program, taken, unit = self._program(cost)
        for integral in (False, True):  # the relaxation finds most of the rows, and cheaply
            for _ in range(30):
                for lines, fall, room in rows:
                    program.rows(1, (0, taken[lines], 1e3 * fall), high=1e3 * room)
                solution = program.solve(nodes=NODES) if integral else program.relax()
                self._run.check()
                bound = max(bound, solution.bound * unit + model.constant)
                if solution.values is None:
                    return None, bound
                share = solution.values[taken]
                chosen = share.argmax(axis=1)
                rows = model.rows_broken_by(
                    (model.more_r * share).sum(axis=1), (model.more_x * share).sum(axis=1)
                )
                if not rows:
                    break
        return chosen, bound

    def _program(self, cost: Floats) -> tuple[highs.Program, Ints, float]:
        choices, usable, lines = self._choices, np.isfinite(cost), np.arange(len(cost))
        program, unit = highs.Program(lambda _: self._run.carry_on()), cost[usable].mean() or 1.0
        taken = program.variables(np.where(usable, cost, 0) / unit, usable)
        program.rows(len(lines), (lines[:, None], taken, 1), low=1, high=1)
        new, kinds = taken[:, :-1], int(choices.kind.max()) + 1
        if choices.max_types < kinds:
            bought, rows = program.variables(np.zeros(kinds)), lines[:, None] * kinds
            program.rows(1, (0, bought, 1), high=choices.max_types)
            program.rows(
                len(lines) * kinds,
                (rows + choices.kind[:-1], new, 1), (rows + np.arange(kinds), bought, -1), high=0,
            )  # fmt: skip
        below = np.flatnonzero(choices.above >= 0)
        for area in np.unique(choices.area[:-1])[1:] if len(below) else ():
            rows, large = np.arange(len(below))[:, None], choices.area[:-1] >= area
            upper = new[choices.above[below]]
            program.rows(len(below), (rows, new[below], large), (rows, upper, ~large), high=1)
        return program, taken, unit

    def polish(self) -> None:
        most, left = int(POLISH_SECONDS / self._task.seconds_per_choice), 20
        while left and most > len(self.best):
            neighbours = self._neighbours(most)
            most, left = most - len(neighbours), left - 1
            if not self.offer(neighbours):
                return

    def _neighbours(self, most: int) -> Ints:
        """Single changes, the nearest in size first; then pairs of small ones."""
        choices, best = self._choices, self.best
        resistance = np.log(choices.r + 1e-300)
        gap = np.where(
            choices.offered, abs(resistance - choices.pick(resistance, best)[:, None]), np.inf
        )
        gap[np.arange(len(best)), best] = np.inf
        rank = gap.argsort(axis=1, kind="stable").argsort(axis=1)
        line, option = np.nonzero(np.isfinite(gap))
        order = np.argsort(rank[line, option], kind="stable")[: min(most, 4_000_000 // len(best))]
        line, option = line[order], option[order]
        small = int((rank[line, option] < 3).sum())
        first, second = np.triu_indices(small if small**2 < min(most, 40_000) else 0, 1)
        first, second = (np.append(np.arange(len(line)), own) for own in (first, second))
        rows, chosen = np.arange(len(first)), np.tile(best, (len(first), 1))
        chosen[rows, line[first]], chosen[rows, line[second]] = option[first], option[second]
        return chosen

    def prove(self) -> float:
        """A bound on the cost of any choice within limits. Infinite if there is none."""
        floor = self._task.floor()
        bound = self._optimum(floor, False)[1]
        listed = None if bound == math.inf else self._contenders(floor)
        if listed is None:
            return bound
        for start in range(0, len(listed), 20_000):
            self.offer(listed[start : start + 20_000].astype(np.int64))
        return math.inf if self.violation else self.cost

    def _contenders(self, floor: Model) -> Ints | None:
        """Every choice that the floor cannot rule out, unless there are too many."""
        choices, count = self._choices, len(self.best)
        most = min(MOST_LISTED, LISTING_SECONDS / self._task.seconds_per_choice)
        if count > MOST_LISTED_LINES:
            return None
        usable, parent = choices.offered & floor.carries, floor.paths.parent
        sums, limits = [floor.cost], [math.inf if self.violation else self.cost - floor.constant]
        for case, bus in np.argwhere(np.isfinite(floor.paths.low)).tolist():
            if bus not in parent[case]:
                lines, fall, room = floor.row(case, bus)
                sums.append(np.zeros(usable.shape))
                sums[-1][lines] = fall
                limits.append(room + 1e-9)
        table = np.where(usable[..., None], np.stack(sums, axis=2), np.inf)
        room = np.array(limits) - table.min(axis=1).sum(axis=0)
        table -= table.min(axis=1, keepdims=True)
        chosen, left = np.empty((1, 0), np.int16), room[None]
        for line in range(count):
            options = np.flatnonzero(usable[line])
            fits = [np.flatnonzero((left >= table[line, k]).all(axis=1)) for k in options]
            rows, option = np.concatenate(fits), np.repeat(options, list(map(len, fits)))
            if len(rows) > most:
                return None
            chosen = np.column_stack([chosen[rows], option.astype(np.int16)])
            left = left[rows] - table[line, option]
        return chosen

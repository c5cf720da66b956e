"""The cheapest choice in a fixed-current model, by a MILP whose voltage rows come as they break."""

import math
from collections.abc import Callable

import numpy as np

from feederforge_services.base import highs
from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.conductors.sizing.choices import Choices
from feederforge_services.conductors.sizing.model import FixedCurrentModel, VoltageRow
from feederforge_services.solving.run import Run

NODES = 300  # of each MILP: a count, so that the answer does not depend on the clock
ROUNDS_OF_ROWS = 30
MOST_VARIABLES = 5_000_000  # a larger MILP takes gigabytes, and its steps cannot be cut short
WIDEST_SKEW = 10  # the mean cost sets the scale, up to this many times the median
ROW_SCALE = 1e3  # so that the solver's tolerance is small beside a voltage limit


def cheapest_in_model(
    choices: Choices,
    model: FixedCurrentModel,
    usable: Flags,
    run: Run,
    on_bound: Callable[[float], object] = lambda _: None,
) -> Ints | None:
    """Return the cheapest choice found among the usable options, or None if none is found.

    `on_bound` is told each lower bound on the model's cost. It is infinite if there is no choice.
    """
    cost = np.where(usable, model.cost, np.inf)
    on_bound(float(cost.min(axis=1).sum()) + model.constant)
    if not usable.any(axis=1).all():
        return None
    chosen = cost.argmin(axis=1)
    rows = model.broken_rows(model.levels(chosen))
    tapers = not choices.outgrows_feeding_line(chosen[None]).any()
    if not rows and tapers and choices.few_types(chosen[None])[0]:
        return chosen
    if cost.size > MOST_VARIABLES:
        return None

    program = _SizingProgram(choices, cost, run)
    for integral in (False, True):  # the relaxation finds most of the rows, and cheaply
        for _ in range(ROUNDS_OF_ROWS):
            program.add_voltage_rows(rows)
            shares, bound = program.solve(integral=integral)
            on_bound(bound + model.constant)
            if shares is None:
                return None
            chosen = shares.argmax(axis=1)
            rows = model.broken_rows(model.levels_of_mixture(shares))
            if not rows:
                break
    return chosen


class _SizingProgram:
    """A binary variable for each line and option. An option of infinite cost cannot be taken."""

    def __init__(self, choices: Choices, cost: Floats, run: Run) -> None:
        self._choices = choices
        self._run = run
        usable = np.isfinite(cost)
        median = float(np.median(abs(cost[usable])))
        self._unit = highs.cost_unit(abs(cost[usable].mean()), median, WIDEST_SKEW)
        self._program = highs.Program(lambda _: run.should_continue())
        scaled = highs.scaled_costs(np.where(usable, cost, 0), self._unit)
        self._taken = self._program.variables(scaled, usable)

        lines = np.arange(choices.line_count)
        self._program.rows(len(lines), (lines[:, None], self._taken, 1), low=1, high=1)
        if choices.max_types < choices.type_count:
            self._limit_types()
        if (choices.feeding_line >= 0).any():
            self._require_taper()

    def _limit_types(self) -> None:
        """Let a line take a type only if it is bought, and buy few."""
        choices = self._choices
        types = choices.type_count
        bought = self._program.variables(np.zeros(types))
        self._program.rows(1, (0, bought, 1), high=choices.max_types)
        first_row = np.arange(choices.line_count)[:, None] * types
        self._program.rows(
            choices.line_count * types,
            (first_row + choices.type_of[:-1], self._taken[:, :-1], 1),
            (first_row + np.arange(types), bought, -1),
            high=0,
        )

    def _require_taper(self) -> None:
        """For each area, forbid a new line of at least that below a smaller new line."""
        choices = self._choices
        new = self._taken[:, :-1]
        below = np.flatnonzero(choices.feeding_line >= 0)
        above = choices.feeding_line[below]
        rows = np.arange(len(below))[:, None]
        for area in np.unique(choices.area[:-1])[1:]:
            self._run.raise_if_stopped()
            large = choices.area[:-1] >= area
            self._program.rows(
                len(below), (rows, new[below], large), (rows, new[above], ~large), high=1
            )

    def add_voltage_rows(self, rows: list[VoltageRow]) -> None:
        for row in rows:
            terms = (0, self._taken[row.lines], ROW_SCALE * row.share)
            self._program.rows(1, terms, high=ROW_SCALE * row.room)

    def solve(self, *, integral: bool) -> tuple[Floats | None, float]:
        """Return each option's share of its line, if a solution is found, and a bound on the cost."""
        run = self._run
        run.raise_if_stopped()
        seconds = run.seconds_for(math.inf)
        program = self._program
        solution = program.solve(seconds, nodes=NODES) if integral else program.relax(seconds)
        run.raise_if_stopped()
        if solution.out_of_time:
            run.stop_for_time()
        shares = None if solution.values is None else solution.values[self._taken]
        return shares, solution.bound * self._unit

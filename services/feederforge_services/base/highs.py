"""Linear programs, with or without integers, built from arrays and solved by HiGHS.

HiGHS cannot be interrupted in presolve or in a MILP's root, and overruns its time limit there.
So all but small programs are solved in a worker process, which is ended when time is up. The size
alone decides where a program is solved, so that the answer does not depend on the clock.
"""

import dataclasses
import math
import time
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from feederforge_services.base import clock
from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.gap import SOLVER_GAP
from feederforge_services.base.highs_model import Edit, Goal, HighsModel
from feederforge_services.base.highs_model import Solution as Solution
from feederforge_services.base.workers import Abandoned, Workers

# The most coefficients of a program that is solved in this process.
SMALL_MILP = 2_000
SMALL_LP = 300_000  # here it starts from its last basis, which rounds of cuts rely on
OVERRUN_SECONDS = 0.25  # for a worker to hand in its result, after its time
# HiGHS takes no coefficient this large. A program with such a figure finds and proves nothing.
LARGEST_FIGURE = 1e15
HIGHEST_COST = 1e12  # a prohibitive cost is lowered to this, which keeps every bound true
# HiGHS's tolerances are absolute, so callers scale their costs to make the objective 1 or more.
# Where it is much less after all, the tolerances are taken off the bound.
LEAST_EXACT_BOUND = 0.5
TOLERANCE = 2e-6
TOLERANCE_PER_ROW = 1e-7
ROUNDING = 1e-15  # of all costs together, since presolve adds them up and takes them away again

Term = tuple[ArrayLike, ArrayLike, ArrayLike]  # rows, variables and coefficients, broadcast

# The limit on solves at once limits these too.
_WORKERS = Workers("feederforge_services.base.highs_model", most=1024, warm=False)


def cost_unit(mean: float, typical: float, widest_skew: float) -> float:
    """Return a unit for a program's costs: their mean, up to `widest_skew` times a typical one.

    A few prohibitive costs must not set the unit, or the others would vanish in the tolerances.
    """
    return float(min(mean, widest_skew * typical) or mean or 1.0)


def scaled_costs(costs: ArrayLike, unit: float, highest: float = math.inf) -> Floats:
    """Return costs in a program's unit. None is above `highest`, or above what HiGHS can take."""
    return np.minimum(np.divide(costs, unit), min(highest, HIGHEST_COST))


class Program:
    """A minimisation. `should_continue` is asked often during a solve, and told the bound so far."""

    def __init__(self, should_continue: Callable[[float], bool] = lambda _: True) -> None:
        self._should_continue = should_continue
        self._edits: list[Edit] = []  # all that makes up the program, in order
        self._model = HighsModel()
        self._edits_in_model = 0
        self._integers = np.empty(0, np.int32)
        self._coefficients = 0
        self._sum_of_costs = 0.0
        self._is_in_range = True
        self.size = 0
        self.row_count = 0
        self._set(output_flag=False, threads=1, mip_rel_gap=SOLVER_GAP, mip_abs_gap=0.0)

    def variables(
        self, cost: ArrayLike, high: ArrayLike = 1.0, low: ArrayLike = 0.0, integer: bool = True
    ) -> Ints:
        """Add variables, and return their numbers in the shape of their costs."""
        cost, high, low = np.broadcast_arrays(np.asarray(cost, float), high, low)
        self._check_range(cost, low, high)
        self._sum_of_costs += float(abs(cost).sum())
        new = np.arange(self.size, self.size + cost.size, dtype=np.int32)
        self._edit("addVars", len(new), low.ravel().astype(float), high.ravel().astype(float))
        self._edit("changeColsCost", len(new), new.copy(), cost.ravel().copy())
        self.size += len(new)
        if integer:
            self._integers = np.append(self._integers, new)
        return new.reshape(cost.shape)

    def rows(
        self, count: int, *terms: Term, low: ArrayLike = -math.inf, high: ArrayLike = math.inf
    ) -> None:
        """Add rows, which the terms number from 0. Terms with a negative row are left out."""
        clock.checkpoint()
        parts = [[array.ravel() for array in np.broadcast_arrays(*term)] for term in terms]
        row, variable, value = map(np.concatenate, zip(*parts, strict=True))
        kept = (row >= 0) & (value != 0)
        matrix = csr_array(
            (value[kept].astype(float), (row[kept].astype(int), variable[kept].astype(int))),
            (count, self.size),
        )
        self._check_range(matrix.data, low, high)
        content = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        self._edit("addRows", count, _filled(low, count), _filled(high, count), *content)
        self.row_count += count
        self._coefficients += matrix.nnz

    def limit(self, variables: Ints, low: ArrayLike, high: ArrayLike) -> None:
        """Give variables new limits."""
        count, numbers = len(variables), variables.astype(np.int32)
        self._edit("changeColsBounds", count, numbers, _filled(low, count), _filled(high, count))

    def relax(self, seconds: float = math.inf, **options: object) -> Solution:
        """Solve without integers. `options` are HiGHS's, and hold for later solves too."""
        self._set(**options)
        return self._run(Goal(self._integers[:0], seconds))

    def solve(
        self,
        seconds: float = math.inf,
        nodes: int = 2**31 - 1,
        start: tuple[Ints, Floats] | None = None,
        **options: object,
    ) -> Solution:
        """Solve with integers. `start` gives some variables' values in a known solution."""
        self._set(mip_max_nodes=nodes, **options)
        return self._run(Goal(self._integers, seconds, start))

    def _check_range(self, coefficients: Floats, low: ArrayLike, high: ArrayLike) -> None:
        self._is_in_range &= bool(
            np.less(abs(coefficients), LARGEST_FIGURE).all()
            and np.less(low, LARGEST_FIGURE).all()
            and np.greater(high, -LARGEST_FIGURE).all()
        )

    def _edit(self, method: str, *arguments: object) -> None:
        self._edits.append((method, arguments))

    def _set(self, **options: object) -> None:
        for name, value in options.items():
            self._edit("setOptionValue", name, value)

    def _run(self, goal: Goal) -> Solution:
        if not self._is_in_range:
            return self._unfinished(values=None, bound=-math.inf, out_of_time=False)
        is_large = self._coefficients > (SMALL_MILP if len(goal.integers) else SMALL_LP)
        solution = self._run_in_worker(goal) if is_large else self._run_here(goal)
        return dataclasses.replace(solution, bound=self._safe(solution.bound))

    def _safe(self, bound: float) -> float:
        """Return a bound that HiGHS's tolerances and rounding cannot have made too high."""
        bound -= ROUNDING * self._sum_of_costs
        if abs(bound) >= LEAST_EXACT_BOUND:
            return bound
        return bound - TOLERANCE - TOLERANCE_PER_ROW * self.row_count

    def _run_here(self, goal: Goal) -> Solution:
        self._model.edit(self._edits[self._edits_in_model :])
        self._edits_in_model = len(self._edits)
        call_clock = clock.current()

        def should_continue(bound: float) -> bool:
            return self._should_continue(self._safe(bound)) and not call_clock.has_ended()

        solution = self._model.solve(goal, should_continue)
        call_clock.checkpoint()
        return solution

    def _run_in_worker(self, goal: Goal) -> Solution:
        """Solve in a worker. If that has to be ended, what it has reported so far stands."""
        give_up_at = time.monotonic() + goal.seconds + OVERRUN_SECONDS
        bound = -math.inf
        values = None

        def take(report: float | Floats) -> None:
            nonlocal bound, values
            if isinstance(report, float):
                bound = report
            else:
                values = report

        def should_continue() -> bool:
            return self._should_continue(self._safe(bound)) and time.monotonic() < give_up_at

        try:
            return _WORKERS.follow(
                "solve_in_worker",
                self._edits,
                goal,
                on_report=take,
                should_continue=should_continue,
            )
        except Abandoned:
            return self._unfinished(values, bound, out_of_time=True)

    def _unfinished(self, values: Floats | None, bound: float, *, out_of_time: bool) -> Solution:
        return Solution(
            values,
            bound,
            complete=False,
            reduced_costs=np.zeros(self.size),
            duals=np.zeros(self.row_count),
            out_of_time=out_of_time,
        )


def _filled(limit: ArrayLike, count: int) -> Floats:
    return np.broadcast_to(limit, count).astype(float)

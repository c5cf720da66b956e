"""Linear programs, with or without integers, built from arrays and solved by HiGHS."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.errors import InputError

GAP = 0.9e-4  # inside the 1e-4 that OPTIMAL promises

Term = tuple[ArrayLike, ArrayLike, ArrayLike]  # rows, variables and coefficients, broadcast


@dataclass(frozen=True)
class Solution:
    values: Floats | None
    bound: float  # infinite if there is no solution, and minus infinity if nothing is proven
    complete: bool
    reduced_costs: Floats  # of a relaxation
    duals: Floats


class Program:
    """A minimisation. `carry_on` is asked often during a solve, and told the bound so far."""

    def __init__(self, carry_on: Callable[[float], bool] = lambda _: True) -> None:
        self._highs: Any = highspy.Highs()
        self._carry_on, self._integers = carry_on, np.empty(0, np.int32)
        self._set(output_flag=False, threads=1, mip_rel_gap=GAP, mip_abs_gap=0.0)
        self.size = self.row_count = 0

    def _set(self, **options: object) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def variables(
        self, cost: ArrayLike, high: ArrayLike = 1.0, low: ArrayLike = 0.0, integer: bool = True
    ) -> Ints:
        """New variables, numbered in the shape of their costs."""
        cost, high, low = np.broadcast_arrays(np.asarray(cost, float), high, low)
        new = np.arange(self.size, self.size + cost.size, dtype=np.int32)
        self._highs.addVars(len(new), low.ravel().astype(float), high.ravel().astype(float))
        self._highs.changeColsCost(len(new), new, cost.ravel().copy())
        self.size += len(new)
        if integer:
            self._integers = np.append(self._integers, new)
        return new.reshape(cost.shape)

    def rows(
        self, count: int, *terms: Term, low: ArrayLike = -math.inf, high: ArrayLike = math.inf
    ) -> None:
        """Add rows, which the terms number from 0. Terms with a negative row are left out."""
        parts = [[a.ravel() for a in np.broadcast_arrays(*term)] for term in terms]
        row, variable, value = map(np.concatenate, zip(*parts, strict=True))
        kept = (row >= 0) & (value != 0)
        matrix = csr_array(
            (value[kept].astype(float), (row[kept].astype(int), variable[kept].astype(int))),
            (count, self.size),
        )
        limits = (np.broadcast_to(limit, count).astype(float) for limit in (low, high))
        status = self._highs.addRows(
            count, *limits, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        )
        if status == highspy.HighsStatus.kError:
            raise InputError(
                "The request's figures are too large, or too far apart, to compute with."
            )
        self.row_count += count

    def limit(self, variables: Ints, low: ArrayLike, high: ArrayLike) -> None:
        limits = (np.broadcast_to(limit, len(variables)).astype(float) for limit in (low, high))
        self._highs.changeColsBounds(len(variables), variables.astype(np.int32), *limits)

    def relax(self, seconds: float = math.inf) -> Solution:
        """Solve without integers, from the last such solution."""
        return self._run(False, seconds)

    def solve(
        self,
        seconds: float = math.inf,
        nodes: int = 2**31 - 1,
        start: tuple[Ints, Floats] | None = None,
        **options: object,
    ) -> Solution:
        """`start` gives some variables' values in a known solution. `options` are HiGHS's."""
        self._set(mip_max_nodes=nodes, **options)
        return self._run(len(self._integers) > 0, seconds, start)

    def _run(
        self, integral: bool, seconds: float, start: tuple[Ints, Floats] | None = None
    ) -> Solution:
        highs, count, statuses = self._highs, len(self._integers), highspy.HighsModelStatus
        if integral:
            highs.changeColsIntegrality(count, self._integers, np.ones(count, np.uint8))
        if start:
            highs.setSolution(len(start[0]), start[0].astype(np.int32), start[1].astype(float))
        # A linear solve's limit covers the earlier ones too.
        self._set(time_limit=max(seconds, 0.01) + (0 if integral else highs.getRunTime()))
        carry_on = self._carry_on

        def watch(event: Any) -> None:
            event.interrupt(not carry_on(event.data_out.mip_dual_bound if integral else -math.inf))

        callback = highs.cbMipInterrupt if integral else highs.cbSimplexInterrupt
        callback.subscribe(watch)
        try:
            highs.run()
        finally:
            callback.unsubscribe(watch)
        status, info, found = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
        solved = status == statuses.kOptimal
        impossible = status in (statuses.kInfeasible, statuses.kUnboundedOrInfeasible)
        feasible = info.primal_solution_status == highspy.kSolutionStatusFeasible
        bound = info.objective_function_value if solved else -math.inf
        if integral and (solved or info.mip_node_count > 0):
            bound = info.mip_dual_bound
        solution = Solution(
            values=np.array(found.col_value) if feasible and not impossible else None,
            bound=math.inf if impossible else bound,
            complete=solved or impossible,
            reduced_costs=np.array(found.col_dual),
            duals=np.array(found.row_dual),
        )
        if integral:
            highs.changeColsIntegrality(count, self._integers, np.zeros(count, np.uint8))
        return solution

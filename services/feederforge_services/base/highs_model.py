"""One model in HiGHS. It is solved in this process, or in a worker that can be ended at any time."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from feederforge_services.base.arrays import Floats, Ints

Edit = tuple[str, tuple[Any, ...]]  # the name of a method of highspy.Highs, and its arguments


@dataclass(frozen=True)
class Solution:
    """What a solve has found."""

    values: Floats | None
    bound: float  # infinite if there is no solution, and minus infinity if nothing is proven
    complete: bool
    reduced_costs: Floats  # of a complete relaxation
    duals: Floats  # likewise
    out_of_time: bool  # it was ended by its seconds or its caller, and not by a limit on work


@dataclass(frozen=True)
class Goal:
    """What one solve is to do."""

    integers: Ints  # the variables that must be whole; none for a relaxation
    seconds: float
    start: tuple[Ints, Floats] | None = None  # some variables' values in a known solution


class HighsModel:
    """A model that keeps its basis from one solve to the next."""

    def __init__(self) -> None:
        self._highs: Any = highspy.Highs()

    def edit(self, edits: Iterable[Edit]) -> None:
        for name, arguments in edits:
            if getattr(self._highs, name)(*arguments) == highspy.HighsStatus.kError:
                raise ValueError(f"HiGHS refuses {name}{arguments}.")

    def solve(
        self,
        goal: Goal,
        should_continue: Callable[[float], bool],
        on_solution: Callable[[Floats], None] | None = None,
    ) -> Solution:
        """Solve. `should_continue` is told the bound so far, whenever HiGHS can be interrupted."""
        highs, integral = self._highs, len(goal.integers) > 0
        self._set_integrality(goal.integers, True)
        if goal.start:
            variables, values = goal.start
            highs.setSolution(len(variables), variables.astype(np.int32), values.astype(float))
        earlier = 0 if integral else highs.getRunTime()  # which a linear solve's limit covers too
        highs.setOptionValue("time_limit", max(goal.seconds, 0.01) + earlier)

        def ask(event: Any) -> None:
            bound = event.data_out.mip_dual_bound if integral else -math.inf
            event.interrupt(not should_continue(bound))

        def tell(event: Any) -> None:
            assert on_solution
            on_solution(np.array(event.data_out.mip_solution))

        listeners = [(highs.cbMipInterrupt if integral else highs.cbSimplexInterrupt, ask)]
        if on_solution:
            listeners.append((highs.cbMipImprovingSolution, tell))
        for callback, listener in listeners:
            callback.subscribe(listener)
        try:
            highs.run()
        finally:
            for callback, listener in listeners:
                callback.unsubscribe(listener)
        solution = self._solution(integral)
        self._set_integrality(goal.integers, False)
        return solution

    def _set_integrality(self, variables: Ints, whole: bool) -> None:
        if count := len(variables):
            self._highs.changeColsIntegrality(count, variables, np.full(count, whole, np.uint8))

    def _solution(self, integral: bool) -> Solution:
        highs, statuses = self._highs, highspy.HighsModelStatus
        status, info, found = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
        solved = status == statuses.kOptimal
        impossible = status in (statuses.kInfeasible, statuses.kUnboundedOrInfeasible)
        feasible = info.primal_solution_status == highspy.kSolutionStatusFeasible
        if impossible:
            bound = math.inf
        elif integral and (solved or info.mip_node_count > 0):
            bound = info.mip_dual_bound
        else:
            bound = info.objective_function_value if solved else -math.inf
        return Solution(
            values=np.array(found.col_value) if feasible and not impossible else None,
            bound=bound,
            complete=solved or impossible,
            reduced_costs=np.array(found.col_dual),
            duals=np.array(found.row_dual),
            out_of_time=status in (statuses.kTimeLimit, statuses.kInterrupt),
        )


def solve_in_worker(
    edits: list[Edit], goal: Goal, report: Callable[[float | Floats], None]
) -> Solution:
    """Build and solve a model, and report each higher bound and each better solution."""
    model = HighsModel()
    model.edit(edits)
    highest = -math.inf

    def report_bound(bound: float) -> bool:
        nonlocal highest
        if highest < bound < math.inf:
            highest = bound
            report(bound)
        return True

    return model.solve(goal, report_bound, on_solution=report)

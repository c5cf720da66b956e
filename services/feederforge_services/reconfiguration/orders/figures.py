"""Solves the state after each step of an order, and flags the limits that it breaks."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

import numpy as np

from feederforge.transport.figure_text import loading_text
from feederforge.v1 import reconfiguration_pb2 as pb
from feederforge.v1.evaluator_pb2 import LIMIT_KIND_MAX_LOADING_PERCENT
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.arrays import Flags
from feederforge_services.network.limits import described, max_switch_loading
from feederforge_services.reconfiguration.orders.steps import Step
from feederforge_services.reconfiguration.state_evaluator import StateEvaluator

# Gives the evaluator for a state in which these buses have lost supply at some time.
EvaluatorAfter = Callable[[Flags], StateEvaluator]

STEPS_SOLVED_TOGETHER = 64  # as changes to the state before the first of them
MOST_IDS_IN_A_FLAG = 20

# Nominal, to find which elements break their limits after a step.
SECONDS_PER_NAMING = 0.001
SECONDS_PER_NAMED_BUS = 1e-6


def seconds_per_naming(evaluator: StateEvaluator) -> float:
    """Return the nominal time that it takes to name what one step breaks."""
    details = len(evaluator.grid.buses.index) * SECONDS_PER_NAMED_BUS
    return SECONDS_PER_NAMING + details + evaluator.seconds_per_state


class StepSolver:
    """Follows an order from a state. Once `most_namings` are made, flags give only overall figures."""

    def __init__(self, evaluator_after: EvaluatorAfter, start: Flags, most_namings: int) -> None:
        self._evaluator_after = evaluator_after
        self._state = start.copy()
        self._namings_left = most_namings
        self.worst_violation_pu = 0.0  # of the steps so far; infinite if one has no solution

    def solve(self, steps: Sequence[Step]) -> None:
        """Give each step its figures and its flags."""
        for (has_flow, _), grouped in groupby(steps, lambda s: (s.has_flow, id(s.went_dead))):
            alike = list(grouped)
            if not has_flow:
                self._state[[step.switch for step in alike]] = True  # they isolate a fault
                continue
            evaluator = self._evaluator_after(alike[0].went_dead)
            for first in range(0, len(alike), STEPS_SOLVED_TOGETHER):
                self._solve_together(evaluator, alike[first : first + STEPS_SOLVED_TOGETHER])

    def _solve_together(self, evaluator: StateEvaluator, steps: list[Step]) -> None:
        changes = list(_changed_so_far([step.switch for step in steps]))
        solved = evaluator.evaluate(changes, self._state, toggled=True)
        for row, step in enumerate(steps):
            self._state[step.switch] ^= True
            message = step.message
            if np.isnan(solved.loss_kw[row]):
                text = "The power flow has no solution after this step."
                message.flags.add(code="no_solution", message=text)
                self.worst_violation_pu = np.inf
                continue
            message.loss_kw = solved.loss_kw[row]
            message.min_voltage_pu = solved.min_voltage_pu[row]
            message.max_voltage_pu = solved.max_voltage_pu[row]
            message.max_loading_percent = solved.max_loading_percent[row]
            message.within_limits = bool(solved.violation_pu[row] == 0)
            if message.within_limits:
                continue
            self.worst_violation_pu = max(self.worst_violation_pu, float(solved.violation_pu[row]))
            if self._namings_left:
                self._namings_left -= 1
                message.flags.extend(_flags_by_name(evaluator, self._state))
            else:
                message.flags.extend(_flags_from_figures(evaluator, message))


def _flags_by_name(evaluator: StateEvaluator, state: Flags) -> Iterator[Finding]:
    """Yield flags that name what breaks its limits in a state, at its worst."""
    violations = evaluator.violations(state)
    overloads = [each for each in violations if each.kind == LIMIT_KIND_MAX_LOADING_PERCENT]
    voltages = [each for each in violations if each.kind != LIMIT_KIND_MAX_LOADING_PERCENT]
    for code, broken in (("overload", overloads), ("voltage", voltages)):
        if broken:
            yield Finding(
                code=code,
                message=f"After this step, {described(broken[0])}.",
                ids=[violation.id for violation in broken[:MOST_IDS_IN_A_FLAG]],
            )


def _flags_from_figures(evaluator: StateEvaluator, step: pb.SwitchingStep) -> Iterator[Finding]:
    """Yield a flag for each kind of limit that may be the one that a step breaks."""
    min_voltage, max_voltage, max_loading = evaluator.grid.limits(evaluator.limits)
    tightest_loading = max_loading.min(initial=np.inf)
    if evaluator.grid.rated_switches:
        tightest_loading = min(tightest_loading, max_switch_loading(evaluator.limits))
    start = "After this step a limit is broken, and"
    if step.max_loading_percent > tightest_loading:
        message = f"{start} the highest loading is {loading_text(step.max_loading_percent)} %."
        yield Finding(code="overload", message=message)
    if step.min_voltage_pu < min_voltage.max() or step.max_voltage_pu > max_voltage.min():
        span = f"{step.min_voltage_pu:.4f} to {step.max_voltage_pu:.4f} pu"
        yield Finding(code="voltage", message=f"{start} voltages go from {span}.")


def _changed_so_far(switches: list[int]) -> Iterator[list[int]]:
    """Yield, after each operation, the switches that differ from before the first."""
    changed: set[int] = set()
    for switch in switches:
        changed ^= {switch}
        yield sorted(changed)

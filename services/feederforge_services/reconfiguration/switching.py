"""The switching order from the stored state to an answer, with each step solved by power flow."""

from collections.abc import Iterator, Sequence

import numpy as np

from feederforge.transport.figure_text import loading_text
from feederforge.v1 import reconfiguration_pb2 as pb
from feederforge.v1.evaluator_pb2 import LIMIT_KIND_MAX_LOADING_PERCENT
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.arrays import Flags
from feederforge_services.network.limits import described, max_switch_loading
from feederforge_services.reconfiguration.state_evaluator import StateEvaluator
from feederforge_services.reconfiguration.switchgear import Switchgear
from feederforge_services.reconfiguration.transfers import (
    SECONDS_FOR_ALL_CHOICES,
    Operation,
    TransferPlanner,
    choosing_seconds,
)
from feederforge_services.solving.run import CHECK_MARGIN, Run

STEPS_SOLVED_TOGETHER = 64  # as changes to the state before the first of them
MOST_IDS_IN_A_FLAG = 20

# Nominal seconds, so that the order does not depend on the machine.
SECONDS_PER_STEP = 3e-4  # to plan it and to write it down, besides its power flow
SECONDS_PER_NAMING = 0.001  # to find which elements break their limits after a step
SECONDS_PER_NAMED_BUS = 1e-6  # likewise
SECONDS_FOR_ALL_NAMING = 1.0  # later steps are flagged from their overall figures


def least_order_seconds(seconds_per_state: float, operations: int) -> float:
    """Estimate how long it takes to plan and solve this many steps, without any refinement."""
    return operations * (SECONDS_PER_STEP + seconds_per_state)


def _refining_seconds(evaluator: StateEvaluator, operations: int) -> float:
    """Estimate the time to choose the gentlest transfers, and to name what each step breaks."""
    naming = min(operations * _seconds_per_naming(evaluator), SECONDS_FOR_ALL_NAMING)
    return choosing_seconds(evaluator, operations // 2) + naming


def _refining_share(evaluator: StateEvaluator, operations: int, run: Run) -> float:
    """Return how much of the usual allowance for refinements the deadline leaves."""
    seconds = run.clock.seconds_left() / CHECK_MARGIN
    spare = max(seconds - least_order_seconds(evaluator.seconds_per_state, operations), 0)
    if spare >= _refining_seconds(evaluator, operations):
        return 1.0
    run.note_cut_short()
    return spare / (SECONDS_FOR_ALL_CHOICES + SECONDS_FOR_ALL_NAMING)


def _seconds_per_naming(evaluator: StateEvaluator) -> float:
    details = len(evaluator.grid.buses.index) * SECONDS_PER_NAMED_BUS
    return SECONDS_PER_NAMING + details + evaluator.seconds_per_state


def switching_order(
    switchgear: Switchgear,
    evaluator: StateEvaluator,
    goal: Flags,
    run: Run,
    isolating: Sequence[int] = (),
    *,
    sample: StateEvaluator | None = None,
) -> list[pb.SwitchingStep]:
    """Return the steps from the stored state to the goal, which says which switches are open.

    The `isolating` switches open first, and only the last of their steps has figures. Near a
    deadline, fewer transfers are compared, and fewer steps name what they break. Transfers are
    compared on the `sample`, if there is one.
    """
    switches = switchgear.grid.switches
    step_count = int(np.count_nonzero(goal != switches.open))
    refining_share = _refining_share(evaluator, step_count, run)
    choosing = refining_share * SECONDS_FOR_ALL_CHOICES
    isolated = switches.open.copy()
    isolated[list(isolating)] = True
    operations = [Operation(switch) for switch in isolating]
    transfers = TransferPlanner(switchgear, sample or evaluator, isolated, goal, choosing).plan()
    transfer_numbers = [0] * len(operations)
    for number, transfer in enumerate(transfers, start=1):
        operations += transfer
        transfer_numbers += [number] * len(transfer)

    steps = []
    state = switches.open.copy()
    for number, operation in enumerate(operations):
        state[operation.switch] = not state[operation.switch]
        step = pb.SwitchingStep(
            action=pb.SWITCH_ACTION_OPEN if state[operation.switch] else pb.SWITCH_ACTION_CLOSE,
            id=switches.index.ids[operation.switch],
            remote=bool(switches.remote[operation.switch]),
            isolates=number < len(isolating),
            transfer=transfer_numbers[number],
            flags=[operation.flag] if operation.flag else [],
        )
        steps.append(step)

    unsolved = max(len(isolating) - 1, 0)
    before = switches.open.copy()
    before[list(isolating[:unsolved])] = True
    naming = refining_share * SECONDS_FOR_ALL_NAMING
    _StepSolver(evaluator, before, naming).solve(steps[unsolved:])
    return steps


class _StepSolver:
    """Follows an order from a state, and gives each step its figures and its flags."""

    def __init__(self, evaluator: StateEvaluator, state: Flags, naming_seconds: float) -> None:
        self._evaluator = evaluator
        self._state = state
        self._namings_left = max(int(naming_seconds / _seconds_per_naming(evaluator)), 1)
        min_voltage, max_voltage, max_loading = evaluator.grid.limits(evaluator.limits)
        self._tightest_min_voltage = min_voltage.max()
        self._tightest_max_voltage = max_voltage.min()
        self._tightest_max_loading = max_loading.min(initial=np.inf)
        if evaluator.grid.rated_switches:
            of_switches = max_switch_loading(evaluator.limits)
            self._tightest_max_loading = min(self._tightest_max_loading, of_switches)

    def solve(self, steps: list[pb.SwitchingStep]) -> None:
        for first in range(0, len(steps), STEPS_SOLVED_TOGETHER):
            self._solve_together(steps[first : first + STEPS_SOLVED_TOGETHER])

    def _solve_together(self, steps: list[pb.SwitchingStep]) -> None:
        position = self._evaluator.grid.switches.index.position
        switches = [position[step.id] for step in steps]
        solved = self._evaluator.evaluate(
            list(_changed_so_far(switches)), self._state, toggled=True
        )
        for row, (step, switch) in enumerate(zip(steps, switches, strict=True)):
            self._state[switch] = not self._state[switch]
            step.unserved_kw = solved.unserved_kw[row]
            if np.isnan(solved.loss_kw[row]):
                message = "The power flow has no solution after this step."
                step.flags.add(code="no_solution", message=message)
                continue
            step.loss_kw = solved.loss_kw[row]
            step.min_voltage_pu = solved.min_voltage_pu[row]
            step.max_voltage_pu = solved.max_voltage_pu[row]
            step.max_loading_percent = solved.max_loading_percent[row]
            step.within_limits = bool(solved.violation_pu[row] == 0)
            if step.within_limits:
                continue
            if self._namings_left:
                self._namings_left -= 1
                step.flags.extend(self._flags_by_name())
            else:
                step.flags.extend(self._flags_from_figures(step))

    def _flags_by_name(self) -> Iterator[Finding]:
        """Yield flags that name what breaks its limits now, at its worst."""
        violations = self._evaluator.violations(self._state)
        overloads = [each for each in violations if each.kind == LIMIT_KIND_MAX_LOADING_PERCENT]
        voltages = [each for each in violations if each.kind != LIMIT_KIND_MAX_LOADING_PERCENT]
        for code, broken in (("overload", overloads), ("voltage", voltages)):
            if broken:
                yield Finding(
                    code=code,
                    message=f"After this step, {described(broken[0])}.",
                    ids=[violation.id for violation in broken[:MOST_IDS_IN_A_FLAG]],
                )

    def _flags_from_figures(self, step: pb.SwitchingStep) -> Iterator[Finding]:
        """Yield a flag for each kind of limit that may be the one that a step breaks."""
        start = "After this step a limit is broken, and"
        if step.max_loading_percent > self._tightest_max_loading:
            message = f"{start} the highest loading is {loading_text(step.max_loading_percent)} %."
            yield Finding(code="overload", message=message)
        max_voltage = step.max_voltage_pu
        too_low = step.min_voltage_pu < self._tightest_min_voltage
        if too_low or max_voltage > self._tightest_max_voltage:
            message = f"{start} voltages go from {step.min_voltage_pu:.4f} to {max_voltage:.4f} pu."
            yield Finding(code="voltage", message=message)


def _changed_so_far(switches: list[int]) -> Iterator[list[int]]:
    """Yield, after each operation, the switches that differ from before the first."""
    changed: set[int] = set()
    for switch in switches:
        changed ^= {switch}
        yield sorted(changed)

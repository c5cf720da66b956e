"""Plans, describes and solves the orders of one result, as thoroughly as the deadline allows."""

from collections.abc import Sequence

from feederforge.v1 import reconfiguration_pb2 as pb
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.arrays import Flags
from feederforge_services.reconfiguration.orders import figures, loops, transfers
from feederforge_services.reconfiguration.orders.figures import EvaluatorAfter
from feederforge_services.reconfiguration.orders.operations import Operation
from feederforge_services.reconfiguration.orders.steps import OrderStart, Step
from feederforge_services.reconfiguration.state_evaluator import StateEvaluator
from feederforge_services.solving.run import CHECK_MARGIN, Run

ORDERS = 2  # the way there, and the way back

# Nominal seconds, so that an order does not depend on the machine.
SECONDS_PER_STEP = 3e-4  # to plan it and to write it down, besides its power flow
# The most that goes on each refinement of one order.
SECONDS_FOR_CHOICES = 2.0
SECONDS_FOR_NAMING = 1.0
SECONDS_FOR_CURRENTS = 3.0
SECONDS_FOR_FAULT_LEVELS = 6.0


def least_order_seconds(seconds_per_state: float, operations: int) -> float:
    """Estimate how long it takes to plan and solve this many steps, unrefined."""
    return operations * (SECONDS_PER_STEP + seconds_per_state)


class OrderWriter:
    """Near a deadline, it compares fewer transfers, and says less about later steps."""

    def __init__(self, evaluator: StateEvaluator, operations: int, run: Run) -> None:
        """`operations` is about how many steps one order has."""
        self._evaluator = evaluator
        self._share = _refining_share(evaluator, operations, run)
        both_ways = least_order_seconds(evaluator.seconds_per_state, ORDERS * operations)
        self.has_time_for_way_back = CHECK_MARGIN * both_ways <= run.clock.seconds_left()
        self._warnings: dict[str, Finding] = {}

    @property
    def warnings(self) -> list[Finding]:
        """What was left unchecked in the orders so far."""
        return list(self._warnings.values())

    def transfers(
        self, start: OrderStart, state: Flags, goal: Flags, evaluator: StateEvaluator
    ) -> list[list[Operation]]:
        """Return the transfers from a state to a goal. They are compared with this evaluator."""
        seconds = self._share * SECONDS_FOR_CHOICES
        return transfers.TransferPlanner(start, state, goal, evaluator, seconds).plan()

    def solved(
        self, start: OrderStart, steps: Sequence[Step], evaluator_after: EvaluatorAfter
    ) -> list[pb.SwitchingStep]:
        """Return the steps of an order with their figures and flags."""
        evaluator = self._evaluator
        namings = self._affordable(SECONDS_FOR_NAMING, figures.seconds_per_naming(evaluator))
        figures.StepSolver(evaluator_after, start.open_switches, max(namings, 1)).solve(steps)

        checker = loops.LoopChecker(start.switchgear, start.open_switches, steps)
        currents = self._affordable(SECONDS_FOR_CURRENTS, loops.seconds_per_current(evaluator))
        levels = self._affordable(
            SECONDS_FOR_FAULT_LEVELS, loops.seconds_per_fault_level(evaluator)
        )
        found = checker.add_currents(evaluator_after, currents)
        found += checker.add_fault_levels(evaluator_after(start.went_dead), levels)
        self._warnings |= {warning.message: warning for warning in found}
        return [step.message for step in steps]

    def _affordable(self, allowance: float, seconds_each: float) -> int:
        """Return how many fit into an allowance. With all of it, that is at least one."""
        return int(self._share * max(allowance / seconds_each, 1))


def _refining_share(evaluator: StateEvaluator, operations: int, run: Run) -> float:
    """Return how much of the usual allowances for refinements the deadline leaves."""
    loop_count = operations // 2
    has_file = bool(evaluator.client.network.origin.pandapower_json_zlib)
    wanted_and_allowed = [
        (loop_count * transfers.seconds_per_choice(evaluator), SECONDS_FOR_CHOICES),
        (operations * figures.seconds_per_naming(evaluator), SECONDS_FOR_NAMING),
        (loop_count * loops.seconds_per_current(evaluator), SECONDS_FOR_CURRENTS),
        (
            has_file * loop_count * loops.seconds_per_fault_level(evaluator),
            SECONDS_FOR_FAULT_LEVELS,
        ),
    ]
    seconds = run.clock.seconds_left() / CHECK_MARGIN
    spare = max(seconds - least_order_seconds(evaluator.seconds_per_state, ORDERS * operations), 0)
    if spare >= ORDERS * sum(min(pair) for pair in wanted_and_allowed):
        return 1.0
    run.note_cut_short()
    return spare / (ORDERS * sum(allowed for _, allowed in wanted_and_allowed))

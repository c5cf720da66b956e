"""A restoration's switching sheet: its order, where to earth, and the way back to normal."""

import copy
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import numpy as np

from feederforge.v1 import reconfiguration_pb2 as pb
from feederforge_services.base.arrays import Floats
from feederforge_services.base.errors import findings
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid
from feederforge_services.reconfiguration.orders.figures import EvaluatorAfter, StepSolver
from feederforge_services.reconfiguration.orders.labels import label_of
from feederforge_services.reconfiguration.orders.operations import numbered
from feederforge_services.reconfiguration.orders.steps import OrderStart, Step, follow
from feederforge_services.reconfiguration.orders.writer import OrderWriter
from feederforge_services.reconfiguration.restore.moments import Moments
from feederforge_services.reconfiguration.restore.order import (
    Stage,
    interrupts_as_judged,
    operations_through,
    order_start,
    unsolved_steps,
)
from feederforge_services.reconfiguration.restore.outage import Outage, Restoration
from feederforge_services.reconfiguration.restore.remote_stage import remote_stage
from feederforge_services.reconfiguration.restore.repair import with_sources_back
from feederforge_services.reconfiguration.restore.restorer import Restorer
from feederforge_services.reconfiguration.restore.step_flags import flag_order, flag_release
from feederforge_services.reconfiguration.switchgear import Switchgear
from feederforge_services.serving.evaluator_client import EvaluatorClient

VIOLATION_DIGITS = 4  # two orders that differ by less are as good as each other


class SheetWriter:
    """Adds the sheet to the result of one outage."""

    def __init__(self, restorer: Restorer, outage: Outage, restoration: Restoration) -> None:
        self._restorer = restorer
        self._outage = outage
        self._restoration = restoration
        self._answer = restoration.open_switches
        operations = int(np.count_nonzero(self._answer != outage.situation.start))
        self._writer = OrderWriter(restorer.evaluators.outage, operations, restorer.run)

    def add_to(self, result: pb.RestoreResult, shares: Floats, while_switching: Floats) -> None:
        """The generation runs at the first shares in the answer, and at the second on the way."""
        restorer = self._restorer
        result.switching.extend(self._order(restorer.shares_on_the_way(while_switching)))
        released = restorer.released(shares)
        flag_order(result.switching, self._outage.situation, result.curtailment, released)
        self._add_earthing(result)
        self._add_way_back(result, shares)
        result.warnings.extend(self._writer.warnings)

    def _order(self, shares: Floats) -> list[pb.SwitchingStep]:
        outage = self._outage
        moments = outage.moments
        if moments is None:
            return [step.message for step in unsolved_steps(outage, self._answer)]
        moments = self._restorer.on_the_way(outage, moments)
        evaluator_after = partial(moments.pickup, shares)
        start = order_start(outage)
        plan = partial(self._writer.transfers, start, evaluator=moments.pickup(shares))
        last = Stage(outage.choices.isolation.switches, self._answer)
        steps = follow(start, operations_through(outage, [last], plan))
        violation = partial(_worst_violation, start, evaluator_after)
        if not interrupts_as_judged(outage, self._answer, steps):
            steps = unsolved_steps(outage, self._answer)
        elif _interruptions(steps):  # transfers are compared without what their interruptions do
            orders = (steps, unsolved_steps(outage, self._answer))
            steps = min(orders, key=lambda order: (violation(order), _interruptions(order)))
        if first := remote_stage(self._restorer, outage, self._restoration):
            staged = follow(start, operations_through(outage, [first, last], plan))
            if (
                interrupts_as_judged(outage, self._answer, staged)
                and _interruptions(staged) <= _interruptions(steps)
                and violation(staged) <= violation(steps)
            ):
                steps = staged
        return self._writer.solved(start, steps, evaluator_after)

    def _add_earthing(self, result: pb.RestoreResult) -> None:
        switchgear = self._restorer.switchgear
        grid = switchgear.grid
        places = self._outage.situation.places
        work = topology.zones_of(grid, self._answer).around(places)
        at_work = work.touching(grid.edges.ends)[grid.switches.edge]
        for switch, end in np.argwhere(
            at_work & grid.switches.cuts & self._answer[:, None]
        ).tolist():
            label = label_of(switchgear, switch, end)
            add_point = partial(
                result.earthing.add,
                id=label.id,
                name=label.name,
                station=label.station,
                towards=label.towards,
            )
            edge = grid.switches.edge[switch]
            if work.edges[edge]:
                add_point(branch=grid.edge_ids[edge])
            if work.buses[grid.edges.ends[edge, end]]:
                add_point(bus=label.bus)
        generation = self._restorer.generation
        message = (
            "{each} could feed into the isolated zone. Disconnect and lock it before work begins."
        )
        result.warnings.extend(
            findings("back_feed", message, generation.names(work.buses[generation.bus]))
        )

    def _add_way_back(self, result: pb.RestoreResult, shares: Floats) -> None:
        restorer = self._restorer
        situation = self._outage.situation
        if (self._answer == situation.normal).all():
            return
        with ExitStack() as stack:
            switchgear, moments = self._once_repaired(stack)
            stuck = switchgear.locked & (self._answer != situation.normal)
            if stuck.any():
                message = (
                    "There is no way back to normal yet: {each} is not in its normal state, and is "
                    "locked, tagged, or keeps the work behind a tag dead."
                )
                names = switchgear.grid.switches.index.names(stuck)
                result.warnings.extend(findings("no_way_back", message, names))
                return
            start = OrderStart(
                switchgear, self._answer, restorer.demand, situation.normally_fed, moments.went_dead
            )
            evaluator = moments.pickup(shares)
            transfers = self._writer.transfers(start, self._answer, situation.normal, evaluator)
            steps = follow(start, numbered(transfers))
            result.way_back.extend(
                self._writer.solved(start, steps, partial(moments.pickup, shares))
            )

        flag_release(result.way_back, (unit.id for unit in result.standing_faults.curtailed))
        message = "Before the way back, put source {ids} back into service."
        result.warnings.extend(
            findings("source_returns", message, result.standing_faults.lost_sources)
        )

    def _once_repaired(self, stack: ExitStack) -> tuple[Switchgear, Moments]:
        """Return the switches and the power flows of the network without any fault."""
        restorer = self._restorer
        switchgear = restorer.switchgear
        network = switchgear.network
        evaluators = restorer.evaluators_for(self._outage.situation)
        grid = restorer.grid
        if network.HasField("standing_faults"):
            network = with_sources_back(network, network.standing_faults.lost_sources)
            network.ClearField("standing_faults")
            grid = Grid.of(network)
            client = stack.enter_context(EvaluatorClient(restorer.peers, network))
            evaluators = restorer.evaluators_of(client, grid).tolerating(
                evaluators.outage.tolerance
            )
        rules = restorer.request.rules
        if network is not switchgear.network or rules.remote_only:
            by_any_switch = pb.SwitchingRules(locked=rules.locked, max_fault_ka=rules.max_fault_ka)
            switchgear = Switchgear.of(network, grid, by_any_switch)
        dark = self._outage.situation.normally_fed & ~topology.fed_buses(grid, self._answer)
        # The repair may end at any time of the outage.
        return switchgear, restorer.moments_of(replace(evaluators, pickup=evaluators.outage), dark)


def _worst_violation(
    start: OrderStart, evaluator_after: EvaluatorAfter, steps: list[Step]
) -> float:
    """Return how far the worst step of an order is outside the limits."""
    solver = StepSolver(evaluator_after, start.open_switches, most_namings=0)
    solver.solve([replace(step, message=copy.deepcopy(step.message)) for step in steps])
    return round(solver.worst_violation_pu, VIOLATION_DIGITS)


def _interruptions(steps: list[Step]) -> int:
    return sum(flag.code == "interruption" for step in steps for flag in step.message.flags)

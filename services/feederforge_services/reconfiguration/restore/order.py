"""The operations that lead from a situation to its answer."""

from collections.abc import Callable
from typing import NamedTuple

from feederforge_services.base.arrays import Flags
from feederforge_services.network import topology
from feederforge_services.reconfiguration.orders.operations import Operation, numbered
from feederforge_services.reconfiguration.orders.steps import OrderStart, Step, follow
from feederforge_services.reconfiguration.orders.transfers import TransferPlanner
from feederforge_services.reconfiguration.restore.outage import Outage

# Returns the transfers from a state to a goal.
PlanTransfers = Callable[[Flags, Flags], list[list[Operation]]]


class Stage(NamedTuple):
    """A part of an order."""

    isolating: list[int]  # the switches that cut the faults out for it
    goal: Flags  # the switches that are open at its end


def order_start(outage: Outage) -> OrderStart:
    """Return the network as the order finds it."""
    situation = outage.situation
    switchgear = outage.whole_switchgear if outage.source_stays_on else outage.choices.switchgear
    return OrderStart(
        switchgear,
        situation.start,
        outage.demand,
        situation.normally_fed,
        went_dead=outage.dark_at_start,
        tripped=situation.tripped,
        faults=situation.unplanned or None,
    )


def operations_through(outage: Outage, stages: list[Stage], plan: PlanTransfers) -> list[Operation]:
    """Return the operations through one stage after another."""
    grid = outage.choices.switchgear.grid
    state = outage.situation.start.copy()
    operations: list[Operation] = []
    for isolating, goal in stages:
        first = [switch for switch in isolating if not state[switch]]
        if outage.situation.moves_load_first:  # but a fault is isolated before anything else
            at_fault = topology.zones_of(grid, state).around(outage.situation.unplanned)
            near = at_fault.edges | at_fault.buses[grid.edges.ends].any(axis=1)
            first = [switch for switch in first if near[grid.switches.edge[switch]]]
        operations += map(Operation, sorted(first, key=lambda each: not grid.switches.remote[each]))
        state[first] = True
        last_transfer = max((operation.transfer for operation in operations), default=0)
        operations += numbered(plan(state, goal), first=last_transfer + 1)
        state = goal.copy()
    return operations


def unsolved_steps(outage: Outage, goal: Flags) -> list[Step]:
    """Return an order to a state, made without any power flow."""
    start = order_start(outage)

    def plan(state: Flags, goal: Flags) -> list[list[Operation]]:
        return TransferPlanner(start, state, goal).plan()

    isolating = outage.choices.isolation.switches
    return follow(start, operations_through(outage, [Stage(isolating, goal)], plan))


def dead_after_order(outage: Outage, goal: Flags) -> Flags:
    """Return the buses that lose supply at some time, as far as that could change the pick-up.

    A plan is judged by these, which are those of its `unsolved_steps`.
    """
    if _bears_on_the_pickup(outage) and does_more_than_pick_up(outage, goal):
        return _went_dead(outage, goal, unsolved_steps(outage, goal))
    return outage.dark_at_start


def interrupts_as_judged(outage: Outage, goal: Flags, steps: list[Step]) -> bool:
    """Return whether another order to a state has the pick-up that the state was judged by."""
    if not _bears_on_the_pickup(outage):
        return True
    return bool((_went_dead(outage, goal, steps) == dead_after_order(outage, goal)).all())


def _bears_on_the_pickup(outage: Outage) -> bool:
    """Return whether a further interruption could trip generation, or make load cold."""
    moments = outage.moments
    assert moments
    could_trip = moments.tripped(outage.situation.normally_fed) & ~moments.tripped()
    return bool(could_trip.any()) or moments.cold_load_factor != 1


def _went_dead(outage: Outage, goal: Flags, steps: list[Step]) -> Flags:
    """Return the buses that were dark at the start, and those that an order interrupts and feeds again."""
    if not steps:
        return outage.dark_at_start
    fed = topology.fed_buses(outage.choices.switchgear.grid, goal)
    return outage.dark_at_start | (steps[-1].went_dead & fed)


def does_more_than_pick_up(outage: Outage, goal: Flags) -> bool:
    """Return whether the way to a state operates a disconnector, or opens an edge that has supply."""
    switchgear = outage.choices.switchgear
    grid = switchgear.grid
    start = outage.situation.start
    is_live = ~outage.dark_at_start[grid.edges.ends[grid.switches.edge]].any(axis=1)
    return bool(((goal != start) & (~switchgear.breaks_load | (goal & is_live))).any())

"""Describes a state that the search has found, with an order that leads to it."""

from functools import partial

from feederforge.v1 import reconfiguration_pb2 as pb
from feederforge_services.base.arrays import Flags, Floats
from feederforge_services.reconfiguration.orders.figures import StepSolver
from feederforge_services.reconfiguration.restore import curtailment
from feederforge_services.reconfiguration.restore.order import (
    dead_after_order,
    does_more_than_pick_up,
    unsolved_steps,
)
from feederforge_services.reconfiguration.restore.outage import Outage
from feederforge_services.reconfiguration.restore.restorer import Restorer
from feederforge_services.reconfiguration.restore.result import configuration_of
from feederforge_services.reconfiguration.restore.step_flags import flag_order

# In this many steps a flag names the element that breaks a limit. Each takes a further power flow.
MOST_NAMINGS = 8


def incumbent_of(
    restorer: Restorer, outage: Outage, state: Flags, shares: Floats
) -> pb.Configuration:
    """Return a state with its order, whose steps have figures unless it only picks dark load up."""
    assert outage.moments
    moments = outage.moments.after(dead_after_order(outage, state))
    configuration = configuration_of(state, moments.settled(shares))
    if moments.differ:
        configuration.within_limits &= moments.pickup(shares).keeps_limits(state)
    while_switching = curtailment.shares_while_switching(moments, state, shares)
    steps = unsolved_steps(outage, state)
    if does_more_than_pick_up(outage, state):
        on_the_way = restorer.on_the_way(outage, moments)
        evaluator_after = partial(on_the_way.pickup, restorer.shares_on_the_way(while_switching))
        StepSolver(evaluator_after, outage.situation.start, most_namings=MOST_NAMINGS).solve(steps)
    configuration.switching.extend(step.message for step in steps)
    configuration.curtailment.extend(curtailment.described(moments, shares, while_switching))
    released = restorer.released(shares)
    flag_order(configuration.switching, outage.situation, configuration.curtailment, released)
    return configuration

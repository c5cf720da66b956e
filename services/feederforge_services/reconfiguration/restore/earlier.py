"""The violations that are not an order's doing: those from before the fault, and the fault's own."""

from functools import reduce

from feederforge_services.base.arrays import Flags
from feederforge_services.network.limits import excess_pu
from feederforge_services.network.power_scaling import PowerScaling
from feederforge_services.network.tolerance import Tolerance
from feederforge_services.reconfiguration.restore.moments import Moments
from feederforge_services.reconfiguration.restore.situation import Situation
from feederforge_services.reconfiguration.state_evaluator import StateEvaluator


def earlier_violations(situation: Situation, evaluator: StateEvaluator) -> Tolerance:
    """Return what every state that the network may have been in breaks, as it is curtailed."""
    as_it_ran = evaluator.scaled(PowerScaling.as_curtailed(evaluator.grid))
    in_each = (
        Tolerance().widened_to(as_it_ran.all_violations(state)) for state in situation.states_before
    )
    return reduce(Tolerance.shared_with, in_each)


def left_by_the_fault(moments: Moments, isolated: Flags, earlier: Tolerance) -> Tolerance:
    """Return the earlier violations, and those of the isolated state, which nothing cures in full.

    That state is taken with the least curtailment that cures its worst, and makes none worse.
    """
    caused = moments.all_violations(isolated, moments.uncurtailed)
    uncurtailed = earlier.widened_to(caused)
    worst = max((each for each in caused if not earlier.allows(each)), key=excess_pu, default=None)
    if worst is None:
        return uncurtailed
    for shares in moments.levels[1:]:
        left = moments.all_violations(isolated, shares)
        curtailed = earlier.widened_to(left)
        if left and all(map(uncurtailed.allows, left)) and not curtailed.covers(worst):
            return curtailed
    return uncurtailed

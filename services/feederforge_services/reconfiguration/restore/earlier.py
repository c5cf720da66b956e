"""The violations that are not an order's doing: those from before the fault, and the fault's own."""

from functools import reduce

import numpy as np

from feederforge_services.base.arrays import Flags
from feederforge_services.network.limits import excess_pu
from feederforge_services.network.tolerance import Tolerance
from feederforge_services.reconfiguration.generation import Generation
from feederforge_services.reconfiguration.restore.moments import Moments
from feederforge_services.reconfiguration.restore.situation import Situation
from feederforge_services.reconfiguration.state_evaluator import StateEvaluator


def earlier_violations(
    situation: Situation, evaluator: StateEvaluator, generation: Generation
) -> Tolerance:
    """Return what every state that the network may have been in breaks.

    An earlier restoration's state may have relied on curtailment, which the network does not carry.
    So what only generation causes there counts only as far as the normal state has it too.
    """

    def of(state: Flags, evaluator: StateEvaluator = evaluator) -> Tolerance:
        return Tolerance().widened_to(evaluator.all_violations(state))

    earlier = reduce(Tolerance.shared_with, map(of, situation.states_before))
    if not (earlier and len(generation) and evaluator.grid.faulted):
        return earlier
    without_generation = evaluator.scaled(generation.scaling(np.zeros(len(generation))))
    of_load = earlier.shared_with(of(situation.states_before[0], without_generation))
    return of_load.joined_with(earlier.shared_with(of(situation.normal)))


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

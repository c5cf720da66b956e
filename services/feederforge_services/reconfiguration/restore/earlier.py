"""The violations that were there before an outage, and so are not its order's doing."""

from functools import reduce

import numpy as np

from feederforge_services.base.arrays import Flags
from feederforge_services.network.tolerance import Tolerance
from feederforge_services.reconfiguration.generation import Generation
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

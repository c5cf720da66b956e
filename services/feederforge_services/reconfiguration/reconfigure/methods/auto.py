"""`auto`: enumerate the states if they are few. Otherwise search, and prove what the time allows."""

import math
from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Ints
from feederforge_services.network.per_unit import BASE_KVA
from feederforge_services.reconfiguration.reconfigure import state_space
from feederforge_services.reconfiguration.reconfigure.bounds import cone_relaxation, enumeration
from feederforge_services.reconfiguration.reconfigure.bounds.relaxed_grid import RelaxedGrid
from feederforge_services.reconfiguration.reconfigure.methods.exchange_search import ExchangeSearch
from feederforge_services.reconfiguration.reconfigure.methods.task import ReconfigurationTask
from feederforge_services.solving.run import Run

CHEAP_SECONDS = 4.0  # nominal: an enumeration that is done without being asked
BEFORE_ENUMERATION_SECONDS = 0.02  # nominal: a search that only provides early answers
BEFORE_ENUMERATION_EVALUATIONS = 1000
MOST_LISTED_STATES = 1e6
ROOT_SECONDS = 2.0  # for the cone relaxation, without a time limit
CONE_BUSES = 600  # the most for which it is tried without a time limit
CONE_BUSES_WITH_LIMIT = 3500


def solve(task: ReconfigurationTask, run: Run, rng: np.random.Generator, settings: None) -> None:
    search = ExchangeSearch(task, run, rng)
    if _enumerate_if_cheap(task, run, search):
        return
    run.phase = "searching"
    search.improve()
    prove(task, run)


def can_enumerate(task: ReconfigurationTask, run: Run) -> bool:
    """Return whether `solve` would evaluate every state that could be the best."""
    return _cheap_enumeration(task, run) is not None


def prove(task: ReconfigurationTask, run: Run) -> None:
    """Bound the loss by the cone relaxation, if that holds and the network is not too large."""
    most_buses = CONE_BUSES_WITH_LIMIT if run.timed else CONE_BUSES
    if task.relaxed is not None and task.relaxed.size <= most_buses:
        run.phase = "proving"
        _prove_by_cone(task, task.relaxed, run)


class _Enumeration(NamedTuple):
    spaces: list[state_space.StateSpace]
    listed: Ints | None  # in their place, the states within the limit on operations


def _cheap_enumeration(task: ReconfigurationTask, run: Run) -> _Enumeration | None:
    """Return the states that could be the best, if there is time to evaluate them all."""
    problem = task.problem
    allowance = _enumeration_seconds(task, run)
    if problem.loops and run.proofs.features <= enumeration.ENUMERATION_BY_PARTS.holds_for:
        spaces = list(state_space.spaces_by_part(problem, task.start))
    else:
        spaces = [state_space.whole_space(problem, task.start)]
    if _can_list(spaces, task.seconds_per_state, allowance, run):
        return _Enumeration(spaces, None)
    listed = _states_near_stored(task, allowance, run)
    return None if listed is None else _Enumeration(spaces, listed)


def _enumerate_if_cheap(task: ReconfigurationTask, run: Run, search: ExchangeSearch) -> bool:
    """Evaluate every state that could be the best, if there is time. Return whether it did."""
    cheap = _cheap_enumeration(task, run)
    if cheap is None:
        return False
    spaces, listed = cheap
    search.improve(BEFORE_ENUMERATION_SECONDS)
    run.phase = "enumerating"
    enumerator = enumeration.Enumerator(task.problem, task.evaluate, task.archive, run)
    if listed is not None:
        enumerator.prove_listed(listed, near=listed[0])
    elif len(spaces) == 1:
        enumerator.prove_whole(spaces[0])
    elif task.archive:
        enumerator.prove_by_parts()
    else:  # no part can be judged until all others have a solution
        return False
    return True


def _enumeration_seconds(task: ReconfigurationTask, run: Run) -> float:
    """Return the nominal time that an enumeration may take."""
    seconds = CHEAP_SECONDS
    if run.timed:
        # Given time, the cone relaxation gets further than a long enumeration would.
        parts_of_limit = 2 if task.relaxed is None else 10
        seconds = max(seconds, run.time_limit / parts_of_limit)
    evaluations = run.max_evaluations * 0.9 - BEFORE_ENUMERATION_EVALUATIONS
    return min(seconds, evaluations * task.seconds_per_state)


def _can_list(
    spaces: list[state_space.StateSpace], seconds_per_state: float, allowance: float, run: Run
) -> bool:
    seconds = 0.0
    for space in spaces:
        run.raise_if_stopped()
        seconds += space.listing_seconds(seconds_per_state)
        if seconds > allowance:
            return False
    return True


def _states_near_stored(task: ReconfigurationTask, allowance: float, run: Run) -> Ints | None:
    """List the states within the limit on operations, if that limit leaves few enough."""
    stored = task.problem.stored_state
    if stored is None or task.max_operations >= 2 * len(stored):
        return None
    most = int(min(allowance / task.seconds_per_state, MOST_LISTED_STATES))
    return enumeration.states_within_operations(
        task.problem, stored, task.max_operations, most, run
    )


def _prove_by_cone(task: ReconfigurationTask, relaxed: RelaxedGrid, run: Run) -> None:
    """Solve the root of the cone relaxation, or with a time limit as much as that allows."""
    archive = task.archive
    proof = cone_relaxation.prove(
        relaxed,
        run,
        known_loss=archive.objectives[0, 0] / BASE_KVA if archive.violation == 0 else math.inf,
        max_operations=task.max_operations,
        seconds=run.seconds_for(ROOT_SECONDS),
        root_only=not run.timed,
    )
    if not run.timed:  # its solutions depend on the clock, and so must not choose the answer
        if not proof.complete:
            run.raise_if_stopped()
        return
    problem = task.problem
    first_options = problem.graph.option_starts
    states = [
        problem.nearest_state(problem.open_switches(first_options[open_edges]))
        for open_edges in proof.open_edges
    ]
    if states:
        task.evaluate(np.array(states), None)
    if not proof.complete:
        run.stop_for_time()

"""Proofs by evaluating every state that could be the best.

They rest on the evaluator's figures alone, so they hold for whatever physics it models. A state
whose power flow has no solution breaks the limits. Switch states that are no state of the problem
need no look: see `ways_to_leave_open`.
"""

import math

import numpy as np

from feederforge_services.base.arrays import Ints
from feederforge_services.network.features import NetworkFeature
from feederforge_services.reconfiguration.reconfigure import state_space, trees
from feederforge_services.reconfiguration.reconfigure.archive import (
    SAME_VIOLATION_PU,
    Archive,
    Evaluate,
)
from feederforge_services.reconfiguration.reconfigure.features import ReconfigurationFeature
from feederforge_services.reconfiguration.reconfigure.problem import ReconfigurationProblem
from feederforge_services.solving.bound import Bound
from feederforge_services.solving.run import Run

MOST_LISTED_SLOTS = 30_000_000  # over all states near the stored one, which are held at once
STATES_PER_EXPANSION = 50  # the nominal cost of listing one state's neighbours

_EVALUATED_PHYSICS = frozenset(
    {
        NetworkFeature.GENERATION,
        NetworkFeature.STORAGE,
        NetworkFeature.SHUNTS,
        NetworkFeature.CHARGING,
        NetworkFeature.TRANSFORMERS,
        NetworkFeature.IMPEDANCES,
        NetworkFeature.COUPLERS,
        NetworkFeature.ONE_ENDED_SWITCHES,
        NetworkFeature.RATED_SWITCHES,
        NetworkFeature.SEVERAL_SOURCES,
        NetworkFeature.CLOSED_LOOPS,
        NetworkFeature.NEGATIVE_RESISTANCE,
        NetworkFeature.NEGATIVE_REACTANCE,
        NetworkFeature.VOLTAGE_DEPENDENT_LOADS,
        NetworkFeature.SNAPSHOTS,
        NetworkFeature.TAP_CONTROL,
        NetworkFeature.REFERENCE_ONLY,
        ReconfigurationFeature.VARYING_DEPENDENT_LOADS,
    }
)
ENUMERATION = Bound(
    "enumeration",
    holds_for=_EVALUATED_PHYSICS
    | {
        ReconfigurationFeature.HELD_SWITCHES,
        ReconfigurationFeature.MAX_OPERATIONS,
        ReconfigurationFeature.KEEP_LIVE,
        ReconfigurationFeature.MANUAL_COST,
        ReconfigurationFeature.OTHER_OBJECTIVES,
        ReconfigurationFeature.UNKNOWN_ELEMENTS,
    },
)
ENUMERATION_BY_PARTS = Bound(
    "enumeration part by part",
    holds_for=_EVALUATED_PHYSICS
    | {
        ReconfigurationFeature.HELD_SWITCHES,
        ReconfigurationFeature.KEEP_LIVE,
        ReconfigurationFeature.MANUAL_COST,
    },
)


class Enumerator:
    """Evaluates states until none is left. A search that is stopped records no bound."""

    def __init__(
        self, problem: ReconfigurationProblem, evaluate: Evaluate, archive: Archive, run: Run
    ) -> None:
        self._problem = problem
        self._evaluate = evaluate
        self._archive = archive
        self._run = run

    def prove_whole(self, space: state_space.StateSpace) -> None:
        """Evaluate a space that has all states."""
        for states in space.batches(self._run.raise_if_stopped):
            self._evaluate(states, None)
        self._record(ENUMERATION, doubtful_violation=0)

    def prove_listed(self, states: Ints, near: Ints) -> None:
        """Evaluate a list that has all states within the limit on operations."""
        size = state_space.batch_size(len(near))
        for start in range(0, len(states), size):
            self._evaluate(states[start : start + size], near)
        self._record(ENUMERATION, doubtful_violation=0)

    def prove_by_parts(self) -> None:
        """Evaluate each part's states, with the other parts as in the best state so far.

        Sources hold their voltage, so no part affects another's power flow or taps. Loss, manual cost and
        violation are sums over the parts, so the best of each part makes the best whole. The
        archive must have a state, so that the other parts have a solution.
        """
        problem = self._problem
        parts = len(problem.independent_parts(self._archive.best))
        for part in range(parts):
            best = self._archive.best  # it may have the parts in other slots than the last one
            moves = trees.unloaded_exchanges(problem.graph, best)
            space = state_space.StateSpace(best, moves, problem.independent_parts(best)[part])
            for states in space.batches(self._run.raise_if_stopped):
                self._evaluate(states, best)
        # While one part breaks limits, the archive overlooks a slight violation in another.
        self._record(ENUMERATION_BY_PARTS, doubtful_violation=2 * parts * SAME_VIOLATION_PU)

    def _record(self, bound: Bound, doubtful_violation: float) -> None:
        """Record the least value of the first objective within limits, or that there is none."""
        if self._archive.violation == 0:
            self._run.record_bound(bound, float(self._archive.objectives[:, 0].min()))
        elif self._archive.violation > doubtful_violation:
            self._run.record_bound(bound, math.inf)


def states_within_operations(
    problem: ReconfigurationProblem, stored: Ints, max_operations: int, most: int, run: Run
) -> Ints | None:
    """List every state within the limit on operations. Return None if there may be over `most`.

    Ring by ring, each exchange replaces one more option of the stored state. That reaches every
    state, since spanning trees are the bases of a matroid. Every such exchange adds operations, so
    the way to a state within the limit passes only through others.
    """
    graph = problem.graph
    is_stored = np.zeros(len(graph.option_edge), bool)
    is_stored[stored] = True
    rings = [np.sort(stored)[None]]
    work = 0
    while len(rings[-1]):
        found = [np.empty((0, len(stored)), np.int64)]
        for state in rings[-1][problem.operations(rings[-1]) < max_operations]:
            run.raise_if_stopped()
            moves = trees.unloaded_exchanges(graph, state)
            replaced = state[moves.slot]
            added = graph.option_operations[moves.option] - graph.option_operations[replaced]
            allowed = problem.operations(state) + added <= max_operations
            outward = moves.only(allowed & is_stored[replaced] & ~is_stored[moves.option])
            work += len(outward.slot) + STATES_PER_EXPANSION
            if work > most or work * len(stored) > MOST_LISTED_SLOTS:
                return None
            found.append(np.sort(trees.moved(state, outward.slot, outward.option), axis=1))
        rings.append(_distinct_rows(np.concatenate(found)))
    return np.concatenate(rings)


def _distinct_rows(rows: Ints) -> Ints:
    """Like numpy's `unique` along the first axis, but several times as fast: it sorts bytes."""
    if not rows.size:
        return rows
    as_bytes = rows.astype(">u4").view(f"V{4 * rows.shape[1]}")
    return np.unique(as_bytes).view(">u4").reshape(-1, rows.shape[1]).astype(np.int64)

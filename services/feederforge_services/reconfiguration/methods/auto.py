"""`auto`: search, then prove as much as the time allows."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from feederforge_services.base.arrays import Flags, Ints
from feederforge_services.network.per_unit import BASE_KVA
from feederforge_services.reconfiguration.methods import enumeration, trees
from feederforge_services.reconfiguration.methods.circuit import Circuit
from feederforge_services.reconfiguration.methods.enumeration import Space
from feederforge_services.reconfiguration.methods.search import Search
from feederforge_services.reconfiguration.methods.task import Task
from feederforge_services.solving.run import Run

CHEAP_SECONDS = 4.0  # nominal: an enumeration that is done without being asked
BEFORE_ENUMERATION_SECONDS = 0.02  # nominal: a search that only provides early answers
ROOT_SECONDS = 2.0  # for the cone program, without a time limit
CONE_BUSES = 600  # the most for which it is tried without a time limit
CONE_BUSES_WITH_LIMIT = 3500


@dataclass(frozen=True)
class Relaxed:
    circuit: Circuit
    state_of: Callable[[Flags], Ints]  # the radial state nearest to these open edges


def spaces(task: Task, split: bool) -> list[Space]:
    moves = trees.exchanges(task.graph, task.start, np.zeros(task.graph.size, complex))
    parts = (
        enumeration.independent_parts(task.graph, task.start)
        if split
        else [np.arange(len(task.start))]
    )
    return [Space.of(moves, slots) for slots in parts]


def solve(
    task: Task,
    run: Run,
    rng: np.random.Generator,
    *,
    stored: Ints | None,
    separable: bool,
    relaxed: Relaxed | None,
) -> bool:
    """Return true if every state was looked at. A bound goes to run.lower_bound.

    `stored` is the present state, if it is radial. With `separable`, independent parts can be
    optimised one by one.
    """
    timed = run.timed
    # Given time, the cone program gets further than a long enumeration would.
    allowance = max(CHEAP_SECONDS, run.time_limit / (10 if relaxed else 2) if timed else 0)
    allowance = min(allowance, (run.max_evaluations * 0.9 - 1000) * task.seconds_per_state)
    parts = spaces(task, separable)
    cheap = sum(part.seconds(task.seconds_per_state) for part in parts) <= allowance
    nearby = None
    if not cheap and stored is not None and task.max_operations < 2 * len(stored):
        most = int(min(allowance / task.seconds_per_state, 1e6))
        nearby = enumeration.within_operations(task.graph, stored, task.max_operations, most)

    run.phase = "searching"
    search = Search(task, rng)
    if cheap or nearby is not None:
        search.run(BEFORE_ENUMERATION_SECONDS)
        run.phase = "enumerating"
        if nearby is not None:
            for start in range(0, len(nearby), enumeration.BATCH):
                task.evaluate(nearby[start : start + enumeration.BATCH], stored)
            return True
        if len(parts) <= 1 or len(task.archive):  # a part is judged with the others solved
            _enumerate(task, parts)
            return True
    search.run()
    if relaxed and len(relaxed.circuit.low) <= (CONE_BUSES_WITH_LIMIT if timed else CONE_BUSES):
        run.phase = "proving"
        _prove(task, run, relaxed, timed)
    return False


def _enumerate(task: Task, parts: list[Space]) -> None:
    if len(parts) == 1:
        for states in parts[0].batches(task.start):
            task.evaluate(states, None)
        return
    for number in range(len(parts)):
        best = task.archive.best
        assert best is not None
        # The best state may hold the parts in other slots than the start did.
        moves = trees.exchanges(task.graph, best, np.zeros(task.graph.size, complex))
        slots = enumeration.independent_parts(task.graph, best)[number]
        for states in Space.of(moves, slots).batches(best):
            task.evaluate(states, best)


def _prove(task: Task, run: Run, relaxed: Relaxed, timed: bool) -> None:
    from feederforge_services.reconfiguration.methods import conic  # SCIP is slow to import

    def carry_on(bound: float) -> bool:
        run.raise_bound(bound * BASE_KVA)
        return not run.reason_to_stop()

    archive = task.archive
    feasible = archive.violation == 0
    proof = conic.prove(
        relaxed.circuit,
        archive.objectives[0, 0] / BASE_KVA if feasible else math.inf,
        task.max_operations,
        seconds=(run.time_limit - run.seconds) * 0.98 if timed else ROOT_SECONDS,
        root_only=not timed,
        carry_on=carry_on,
    )
    run.raise_bound(proof.bound * BASE_KVA)
    if timed and proof.open_edges:  # without a time limit, the answer must not depend on the clock
        task.evaluate(np.array([relaxed.state_of(edges) for edges in proof.open_edges]), None)
    if not proof.complete:
        run.check()
        if timed:
            run.stop("time_limit")

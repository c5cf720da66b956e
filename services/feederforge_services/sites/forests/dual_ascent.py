"""Wong's dual ascent (1984): a bound on the weight of a forest that may use junctions.

Every set of nodes that holds a load and no substation is entered by a line. Each step takes such a
set, adds the weight of its lightest entering arc to the bound, and takes that off all its entering
arcs. No arc's weight falls below 0, so the sum is a bound wherever the ascent stops.
"""

from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.compiling import entry, inlined
from feederforge_services.base.pacing import ShouldContinue, always
from feederforge_services.sites.forests.heap import Heap, heap_of, pop, push
from feederforge_services.sites.forests.model import LOADS, ForestProblem, arc_places, far_end

MOST_STEPS = 100_000_000  # a step looks at one arc
STEPS_PER_PIECE = 3_000_000


class _Ascent(NamedTuple):
    weight_left: Floats  # per arc, for the way in along it
    active: Flags  # per node: a load that is not yet joined to a substation or another such load
    members: Ints  # of the set in hand
    in_set: Flags  # per node
    loads: Heap  # the active ones, by how many arcs entered their sets


def lower_bound(problem: ForestProblem, should_continue: ShouldContinue = always) -> float:
    """Return a weight below which no forest on the problem's routes reaches every load."""
    size = len(problem.is_root)
    is_load = problem.demand[:, LOADS] > 0
    ascent = _Ascent(
        weight_left=np.repeat(problem.weight, 2),
        active=is_load,
        members=np.empty(size, np.int64),
        in_set=np.zeros(size, bool),
        loads=heap_of(np.flatnonzero(is_load), capacity=size),
    )
    bound = 0.0
    steps = 0
    while ascent.loads.size[0] and steps < MOST_STEPS:
        checkpoint()
        until = min(steps + STEPS_PER_PIECE, MOST_STEPS)
        bound, steps = _ascend(problem, ascent, bound, steps, until)
        if not should_continue():
            break
    return bound


@entry
def _ascend(
    problem: ForestProblem, ascent: _Ascent, bound: float, steps: int, until: int
) -> tuple[float, int]:
    while ascent.loads.size[0] and steps < until:
        load = pop(ascent.loads)[1]
        size, looked_at = _collect_set(problem, ascent, load)
        steps += looked_at
        if ascent.active[load]:
            gain, entering = _lighten_entering_arcs(problem, ascent, size)
            bound += gain
            push(ascent.loads, float(entering), load)
        for node in ascent.members[:size]:
            ascent.in_set[node] = False
    return bound, steps


@inlined
def _collect_set(problem: ForestProblem, ascent: _Ascent, load: int) -> tuple[int, int]:
    """List the nodes that reach a load at no weight. Return their number, and the steps taken."""
    ascent.members[0] = load
    ascent.in_set[load] = True
    size = 1
    done = 0
    steps = 0
    while done < size and ascent.active[load]:
        for place in arc_places(problem, ascent.members[done]):
            arc = problem.arcs[place]
            steps += 1
            other = far_end(problem, arc)
            if ascent.weight_left[arc] == 0 and not ascent.in_set[other]:
                if problem.is_root[other] or ascent.active[other]:
                    ascent.active[load] = False
                ascent.members[size] = other
                ascent.in_set[other] = True
                size += 1
        done += 1
    return size, steps


@inlined
def _lighten_entering_arcs(problem: ForestProblem, ascent: _Ascent, size: int) -> tuple[float, int]:
    """Take the least weight of the arcs into the set off them all. Return it, and their number."""
    least = np.inf
    entering = 0
    for node in ascent.members[:size]:
        for place in arc_places(problem, node):
            arc = problem.arcs[place]
            if not ascent.in_set[far_end(problem, arc)]:
                least = min(least, ascent.weight_left[arc])
                entering += 1
    for node in ascent.members[:size]:
        for place in arc_places(problem, node):
            arc = problem.arcs[place]
            if not ascent.in_set[far_end(problem, arc)]:
                ascent.weight_left[arc] -= least
    return least, entering

"""Simulated annealing of branch exchanges, on one patch of the map at a time.

Limits are soft while a patch is annealed. The forest is then wound back to the best state on the
way, so it never gets worse.
"""

from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.compiling import entry, inlined
from feederforge_services.base.pacing import Pace, ShouldContinue
from feederforge_services.sites.forests import exchanges, model
from feederforge_services.sites.forests.exchanges import FEEDING, MOVED, Loop, trace_loop
from feederforge_services.sites.forests.model import (
    COST,
    KVA,
    LOADS,
    Forest,
    ForestProblem,
    far_end,
)

NEAR_ARCS = 10  # most moves take one of a node's lightest arcs
SMALL_FEEDER = 30  # loads
STAGES = 40  # of falling heat and rising penalties
FIRST_PENALTY_SHARE = 0.3

# The columns of a journal: what it takes to undo an exchange.
DROPPED_ROUTE, ITS_LOWER_END, MOVED_END = range(3)


class Schedule(NamedTuple):
    """How to anneal one patch."""

    nodes: Ints  # at which moves start
    moves_per_stage: int
    first_heat: float
    last_heat: float
    last_penalty: Floats  # for each entry of the tally
    cost_per_weight: float
    costs_follow_flows: bool  # as they do with conductors or junctions
    kva_unit: float


class _Walk(NamedTuple):
    """What changes, besides the forest, while a patch is annealed."""

    seed: Ints  # one entry
    penalty: Floats  # in the stage in hand
    best: Floats  # the least violation so far, and the least cost with it
    journal: Ints  # the exchanges since that best state
    entries: Ints  # one entry: how many those are


def anneal(
    problem: ForestProblem,
    forest: Forest,
    schedule: Schedule,
    seed: Ints,
    stages: Ints,
    pace: Pace,
    should_continue: ShouldContinue,
) -> None:
    """Anneal one patch. If `stages` has rows, they get forest.route as it was after each stage."""
    moves = STAGES * schedule.moves_per_stage
    walk = _new_walk(seed, moves, model.violation_and_cost(problem, forest, schedule.kva_unit))
    for piece in pace.slices(moves):
        _make_moves(problem, forest, schedule, walk, piece.start, piece.stop, stages)
        if not should_continue():
            break
    for piece in pace.slices(int(walk.entries[0])):
        _wind_back(problem, forest, walk, piece.stop - piece.start)


def _new_walk(seed: Ints, moves: int, violation_and_cost: tuple[float, float]) -> _Walk:
    return _Walk(
        seed=seed,
        penalty=np.empty(model.TALLIES),
        best=np.array(violation_and_cost),
        journal=np.empty((2 * moves, 3), np.int64),  # a move makes up to two exchanges
        entries=np.zeros(1, np.int64),
    )


def compile_rare_steps(problem: ForestProblem, forest: Forest) -> None:
    """Compile the steps that annealing a tiny problem does not reach."""
    one_entry = np.zeros(1, np.int64)
    fill_patch(problem, forest, 0, one_entry)
    _wind_back(problem, forest, _new_walk(one_entry, 1, (0.0, 0.0)), 0)


@entry
def fill_patch(problem: ForestProblem, forest: Forest, centre: int, nodes: Ints) -> int:
    """Fill `nodes` with those around the centre, and return how many there are."""
    stamp = _new_stamp(forest)
    nodes[0] = centre
    forest.mark[centre] = stamp
    count = 1
    done = 0
    while done < count < len(nodes):
        for place in _near_arc_places(problem, nodes[done]):
            arc = problem.arcs[place]
            other = far_end(problem, arc)
            if forest.mark[other] != stamp and count < len(nodes):
                nodes[count] = other
                forest.mark[other] = stamp
                count += 1
        done += 1
    return count


@entry
def _make_moves(
    problem: ForestProblem,
    forest: Forest,
    schedule: Schedule,
    walk: _Walk,
    start: int,
    stop: int,
    stages: Ints,
) -> None:
    """Make the schedule's moves from number `start` up to `stop`."""
    per_stage = schedule.moves_per_stage
    for stage in range(start // per_stage, (stop - 1) // per_stage + 1):
        progress = stage / (STAGES - 1)
        heat = schedule.first_heat ** (1 - progress) * schedule.last_heat**progress
        for kind in range(model.TALLIES):
            walk.penalty[kind] = schedule.last_penalty[kind] * FIRST_PENALTY_SHARE ** (1 - progress)
        for _ in range(max(start, stage * per_stage), min(stop, (stage + 1) * per_stage)):
            slack = -heat * np.log(_draw(walk.seed))
            node = schedule.nodes[_pick(walk.seed, len(schedule.nodes))]
            if _try_move(problem, forest, schedule, walk, node, slack):
                _keep_if_best(problem, forest, schedule, walk)
        if len(stages):
            for node in range(len(forest.route)):
                stages[stage, node] = forest.route[node]


@inlined
def _keep_if_best(problem: ForestProblem, forest: Forest, schedule: Schedule, walk: _Walk) -> None:
    violation = model.violation(problem, forest, schedule.kva_unit)
    least_violation = walk.best[0]
    least_cost = walk.best[1]
    if violation < least_violation - model.ROUNDING / 10 or (
        violation <= least_violation + model.ROUNDING / 10 and forest.tally[COST] <= least_cost
    ):
        walk.best[0] = violation
        walk.best[1] = forest.tally[COST]
        walk.entries[0] = 0


@inlined
def _try_move(
    problem: ForestProblem, forest: Forest, schedule: Schedule, walk: _Walk, node: int, slack: float
) -> bool:
    """Propose an exchange at a node, and keep it if it worsens things by less than the slack.

    One that overloads a small feeder may be followed by another that relieves it.
    """
    arc = _choose_arc(problem, node, walk.seed)
    route = arc >> 1
    other = far_end(problem, arc)
    if forest.route[node] == route or forest.route[other] == route:
        return False
    loop = trace_loop(forest, node, other)
    cuts = loop.moved - max(loop.shared, 1)
    if cuts == 0:
        return False

    overloaded_head = -1
    idle, idle_weight = _idle_way(problem, forest, MOVED)
    if idle and (idle >= cuts or _draw(walk.seed) < 0.5):
        # An unused junction keeps a short way to the lines in use, for a later move to take.
        cut = 0
        longer_by = problem.weight[route] + _idle_way(problem, forest, FEEDING)[1] - idle_weight
        if longer_by * schedule.cost_per_weight > slack:
            return False
    else:
        cut = idle + int((cuts - idle) * (1 - _draw(walk.seed)) ** 2)
        cost = exchanges.change_in_cost(
            problem, forest, loop, route, cut, schedule.costs_follow_flows
        )
        change = exchanges.with_capacity_penalties(problem, forest, loop, cut, walk.penalty, cost)
        # At best, it also ends every penalty that this estimate leaves out.
        if change - _penalties(forest, walk.penalty, first_kind=model.LINES) > slack:
            if cost > slack or cut == cuts - 1:
                return False
            overloaded_head = _small_feeder_overloaded(problem, forest, loop, cut)
            if overloaded_head < 0:
                return False

    most = _penalised_cost(forest, walk.penalty) + slack
    entries_before = walk.entries[0]
    _exchange_and_note(problem, forest, walk, loop, route, cut)
    if overloaded_head >= 0:
        slack_left = most - _penalised_cost(forest, walk.penalty)
        _relieve(problem, forest, schedule, walk, overloaded_head, route, slack_left)
    if _penalised_cost(forest, walk.penalty) <= most:
        return True
    while walk.entries[0] > entries_before:
        _undo_last(problem, forest, walk)
    return False


@inlined
def _small_feeder_overloaded(problem: ForestProblem, forest: Forest, loop: Loop, cut: int) -> int:
    """Return the first node of the small feeder that an exchange would overload, or -1."""
    if exchanges.within_one_feeder(loop) or loop.feeding < 2:
        return -1
    head = forest.paths[FEEDING, loop.feeding - 2]
    kva = forest.flow[head, KVA] + forest.flow[forest.paths[MOVED, cut], KVA]
    if forest.flow[head, LOADS] > SMALL_FEEDER or not model.excess(kva, problem.feeder_capacity):
        return -1
    return head


@inlined
def _relieve(
    problem: ForestProblem,
    forest: Forest,
    schedule: Schedule,
    walk: _Walk,
    head: int,
    new_route: int,
    slack: float,
) -> None:
    """Make the best exchange that takes a feeder's excess away, if it is within the slack."""
    excess = forest.flow[head, KVA] - problem.feeder_capacity
    stamp = _new_stamp(forest)
    members = forest.paths[model.QUEUE]
    members[0] = head
    count = 1
    done = 0
    while done < count:
        forest.mark[members[done]] = stamp
        count = model.queue_loaded_children(forest, members[done], count)
        done += 1

    best_arc = -1
    best_cut = 0
    for node in members[1:count]:
        top = node
        cut = 0
        while forest.flow[top, KVA] < excess * (1 - model.ROUNDING) and top != head:
            top = forest.parent[top]
            cut += 1
        if top == head or forest.route[top] == new_route:
            continue
        saved = walk.penalty[model.FEEDERS] * excess + problem.weight[forest.route[top]]
        for place in _near_arc_places(problem, node):
            arc = problem.arcs[place]
            route = arc >> 1
            other = far_end(problem, arc)
            if not schedule.costs_follow_flows and problem.weight[route] - saved > slack:
                break
            if forest.mark[other] == stamp or forest.route[other] == route:
                continue
            loop = trace_loop(forest, node, other)
            if exchanges.within_one_feeder(loop):  # `other` is an unused junction of this feeder
                continue
            cost = exchanges.change_in_cost(
                problem, forest, loop, route, cut, schedule.costs_follow_flows
            )
            change = exchanges.with_capacity_penalties(
                problem, forest, loop, cut, walk.penalty, cost
            )
            if change < slack:
                slack = change
                best_arc = arc
                best_cut = cut
    if best_arc >= 0:
        loop = trace_loop(forest, far_end(problem, best_arc ^ 1), far_end(problem, best_arc))
        _exchange_and_note(problem, forest, walk, loop, best_arc >> 1, best_cut)


# The journal


@inlined
def _exchange_and_note(
    problem: ForestProblem, forest: Forest, walk: _Walk, loop: Loop, route: int, cut: int
) -> None:
    top = forest.paths[MOVED, cut]
    row = walk.entries[0]
    walk.journal[row, DROPPED_ROUTE] = forest.route[top]
    walk.journal[row, ITS_LOWER_END] = top
    walk.journal[row, MOVED_END] = forest.paths[MOVED, 0]
    walk.entries[0] += 1
    exchanges.exchange(problem, forest, loop, route, cut)


@inlined
def _undo_last(problem: ForestProblem, forest: Forest, walk: _Walk) -> None:
    walk.entries[0] -= 1
    row = walk.entries[0]
    route = walk.journal[row, DROPPED_ROUTE]
    lower_end = walk.journal[row, ITS_LOWER_END]
    upper_end = problem.ends[route, 0] + problem.ends[route, 1] - lower_end
    loop = trace_loop(forest, lower_end, upper_end)
    cut = 0
    while forest.paths[MOVED, cut] != walk.journal[row, MOVED_END]:
        cut += 1
    exchanges.exchange(problem, forest, loop, route, cut)


@entry
def _wind_back(problem: ForestProblem, forest: Forest, walk: _Walk, count: int) -> None:
    for _ in range(count):
        _undo_last(problem, forest, walk)


# Small steps


@inlined
def _draw(seed: Ints) -> float:
    """Draw uniformly from (0, 1], by a 64-bit linear congruence. numpy's is several times slower."""
    seed[0] = seed[0] * 6364136223846793005 + 1442695040888963407
    return (((seed[0] >> 32) & 0xFFFFFFFF) + 1) / 4294967296.0


@inlined
def _pick(seed: Ints, count: int) -> int:
    """Draw a whole number below `count`."""
    return int((1 - _draw(seed)) * count)


@inlined
def _new_stamp(forest: Forest) -> int:
    """Return a value that no node is marked with yet."""
    forest.mark[-1] += 1
    return forest.mark[-1]


@inlined
def _near_arc_places(problem: ForestProblem, node: int) -> range:
    """Return where a node's lightest arcs stand, other than those to substations."""
    start = problem.arc_starts[node] + problem.root_arcs[node]
    return range(start, min(start + NEAR_ARCS, problem.arc_starts[node + 1]))


@inlined
def _choose_arc(problem: ForestProblem, node: int, seed: Ints) -> int:
    """Draw one of a node's arcs: mostly a light one, and one in ten to a substation."""
    start = problem.arc_starts[node]
    to_roots = problem.root_arcs[node]
    to_others = problem.arc_starts[node + 1] - start - to_roots
    draw = _draw(seed)
    if to_roots and (draw < 0.1 or not to_others):
        choices = to_roots if draw < 0.03 or not to_others else 1
        return problem.arcs[start + _pick(seed, choices)]
    if draw > 0.9:
        choices = to_others
    elif draw > 0.7:
        choices = min(to_others, 2 * NEAR_ARCS)
    else:
        choices = min(to_others, NEAR_ARCS)
    return problem.arcs[start + to_roots + _pick(seed, choices)]


@inlined
def _idle_way(problem: ForestProblem, forest: Forest, side: int) -> tuple[int, float]:
    """Return how many junctions at the start of a side carry nothing, and their routes' weight."""
    count = 0
    weight = 0.0
    while True:
        node = forest.paths[side, count]
        if forest.flow[node, LOADS] > 0 or problem.is_root[node]:
            return count, weight
        count += 1
        weight += problem.weight[forest.route[node]]


@inlined
def _penalties(forest: Forest, penalty: Floats, first_kind: int) -> float:
    """Return the penalties on the tally's entries from this one on."""
    total = 0.0
    for kind in range(first_kind, model.TALLIES):
        total += penalty[kind] * forest.tally[kind]
    return total


@inlined
def _penalised_cost(forest: Forest, penalty: Floats) -> float:
    return forest.tally[COST] + _penalties(forest, penalty, first_kind=model.FEEDERS)

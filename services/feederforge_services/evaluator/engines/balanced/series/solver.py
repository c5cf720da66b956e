"""Solves a walked subgraph in its snapshots, a block at a time, and tallies the figures."""

from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.base.compiling import inlined, step
from feederforge_services.evaluator.engines.balanced import arc_columns, meshes, node_columns
from feederforge_services.evaluator.engines.balanced.model import BalancedModel, arc_row
from feederforge_services.evaluator.engines.balanced.series import control, loops, sweep
from feederforge_services.evaluator.engines.balanced.series.block import (
    CURRENT,
    RATIO,
    ROW,
    Block,
    V,
    Z,
)
from feederforge_services.evaluator.engines.balanced.vector import (
    WIDTH,
    Vector,
    gather_four,
    lane_of,
    splat,
    sqrt,
    store,
)
from feederforge_services.evaluator.engines.balanced.vector_math import (
    Phasors,
    add_loading,
    beyond_slack,
    conjugate_times,
    larger,
    load_phasors,
    minus,
    phasor_of,
    plus,
    smaller,
    squared,
    times,
)
from feederforge_services.evaluator.figures import ResultArrays
from feederforge_services.evaluator.tally import (
    FAILED,
    HIGHEST_LOADING,
    HIGHEST_V,
    HUNTING,
    LOSS,
    LOWEST_V,
    VIOLATION,
)
from feederforge_services.evaluator.topology.arrays import Changes
from feederforge_services.evaluator.topology.spans import Span


class _Figures(NamedTuple):
    """The overall figures of each lane."""

    loss: Vector
    violation: Vector
    lowest: Vector
    highest: Vector
    loading: Vector


@step
def solve(
    model: BalancedModel,
    changes: Changes,
    results: ResultArrays,
    block: Block,
    mesh: meshes.Mesh,
    span: Span,
    conductor_of: Ints,
    first_candidate: int,
    tallies: Floats,
    stop: Flags,
) -> None:
    """Tally candidates that have the same state, from the first on. Each has a row of `tallies`.

    Either each picks a snapshot, or there is just one, which is judged in all of them.
    """
    picks = len(changes.snapshots) > 0
    count = len(tallies) if picks else len(model.weights)
    _look_up_arcs(model, block, mesh, span, conductor_of)
    taps = control.find_taps(model, block, span)
    for first in range(0, count, WIDTH):
        used = min(WIDTH, count - first)
        for lane in range(WIDTH):  # spare lanes repeat the last snapshot
            flow = first + min(lane, used - 1)
            block.snapshots[lane] = changes.snapshots[first_candidate + flow] if picks else flow
        _settle(model, block, span, taps, used, first == 0, stop)

        figures = _measure(model, block, span)
        for lane in range(used):
            own = first + lane if picks else 0
            tally = tallies[own]
            weight = 1.0 if picks else model.weights[first + lane]
            if block.failed[lane] or not np.isfinite(lane_of(figures.loss, lane)):
                tally[FAILED] = 1
            elif results.buses.shape[1]:
                _copy_lane(block, mesh, span, lane)
                meshes.add_figures(model, mesh, span, weight, tally, results, first_candidate + own)
            else:
                _add_figures(figures, lane, weight, tally)
            _add_taps(block, taps, lane, tally, results, first_candidate + own)
        if stop[0] or (not picks and tallies[0, FAILED]):
            return


@inlined
def _look_up_arcs(
    model: BalancedModel, block: Block, mesh: meshes.Mesh, span: Span, conductor_of: Ints
) -> None:
    for number in range(span.sources, span.places + span.chords):
        arc = int(block.links[number].arc)
        row = arc_row(model, block.arcs, conductor_of, arc, mesh.first_spare + (arc >> 1))
        for lane in range(WIDTH):
            block.arc_offsets[number * WIDTH + lane] = row * block.arcs.shape[1]


@inlined
def _settle(
    model: BalancedModel, block: Block, span: Span, taps: int, used: int, is_new: bool, stop: Flags
) -> None:
    """Solve the block's snapshots, again after each move of a tap, until none moves."""
    sweep.set_loads(model, block, span)
    store(block.unsolved, 0, splat(1.0))
    store(block.failed, 0, splat(0.0))
    if taps:
        control.reset(model, block, taps)
    has_moved = True
    while has_moved and not stop[0]:
        if is_new or taps:
            sweep.set_circuits(block, span)
            loops.factorise(block, span, stop)
        sweep.converge(model, block, span, stop)
        has_moved = False
        for lane in range(used if taps else 0):
            if not block.failed[lane] and control.move(model, block, span, taps, lane):
                block.unsolved[lane] = 1
                has_moved = True


@inlined
def _measure(model: BalancedModel, block: Block, span: Span) -> _Figures:
    table = block.table
    loss = splat(0.0)
    violation = splat(0.0)
    lowest = splat(np.inf)
    highest = splat(0.0)
    most_loaded = splat(0.0)
    for number in range(span.sources, span.places + span.chords):
        link = block.links[number]
        here = number * ROW
        arc = number * WIDTH
        current = load_phasors(table, here + CURRENT)
        near_v = load_phasors(table, link.child * ROW + V)
        far_v = times(load_phasors(table, link.parent * ROW + V), load_phasors(table, here + RATIO))

        cells = model.nodes[np.uint32(min(link.node, len(model.nodes) - 1))]
        if cells[node_columns.MIN_V] >= 0:
            voltage = sqrt(squared(near_v))
            lowest = smaller(voltage, lowest)
            highest = larger(voltage, highest)
            too_low = splat(cells[node_columns.MIN_V]) - voltage
            too_high = voltage - splat(cells[node_columns.MAX_V])
            violation = violation + beyond_slack(larger(too_low, too_high))

        shunts = gather_four(block.arcs, arc_columns.NEAR_P, block.arc_offsets, arc)
        near_p, near_q, far_p, far_q = shunts
        near_current = squared(minus(current, conjugate_times(Phasors(near_p, near_q), near_v)))
        far_current = squared(plus(current, conjugate_times(Phasors(far_p, far_q), far_v)))
        lost = load_phasors(table, here + Z).real * squared(current)
        lost = lost + near_p * squared(near_v) + far_p * squared(far_v)

        ratings = gather_four(block.arcs, arc_columns.NEAR_LOADING, block.arc_offsets, arc)
        _, _, _, counts_loss = ratings
        loss = loss + lost * counts_loss
        most_loaded, violation = add_loading(
            most_loaded, violation, near_current, far_current, ratings
        )
        if model.rated_switches:
            first_column = arc_columns.NEAR_SWITCH_LOADING
            ratings = gather_four(block.arcs, first_column, block.arc_offsets, arc)
            most_loaded, violation = add_loading(
                most_loaded, violation, near_current, far_current, ratings
            )
    return _Figures(loss, violation, lowest, highest, sqrt(most_loaded))


@inlined
def _add_figures(figures: _Figures, lane: int, weight: float, tally: Floats) -> None:
    tally[LOSS] += weight * lane_of(figures.loss, lane)
    tally[VIOLATION] += lane_of(figures.violation, lane)
    tally[LOWEST_V] = min(tally[LOWEST_V], lane_of(figures.lowest, lane))
    tally[HIGHEST_V] = max(tally[HIGHEST_V], lane_of(figures.highest, lane))
    tally[HIGHEST_LOADING] = max(tally[HIGHEST_LOADING], lane_of(figures.loading, lane))


@inlined
def _copy_lane(block: Block, mesh: meshes.Mesh, span: Span, lane: int) -> None:
    """Give the mesh one lane's solution, so that it can write the details."""
    for number in range(span.places + span.chords):
        state = mesh.states[number]
        here = number * ROW
        state.v = phasor_of(load_phasors(block.table, here + V), lane)
        state.current = phasor_of(load_phasors(block.table, here + CURRENT), lane)
        state.ratio = phasor_of(load_phasors(block.table, here + RATIO), lane)
        state.z = phasor_of(load_phasors(block.table, here + Z), lane)
        state.arc_row = block.arc_offsets[number * WIDTH + lane] // block.arcs.shape[1]


@inlined
def _add_taps(
    block: Block, taps: int, lane: int, tally: Floats, results: ResultArrays, candidate: int
) -> None:
    for tap in block.taps.present[:taps]:
        tally[HUNTING] += block.taps.hunts[tap, lane]
        if results.taps.shape[1]:
            results.taps[0, candidate, tap] = block.taps.position[tap, lane]
            results.taps[1, candidate, tap] = block.taps.hunts[tap, lane]

"""The currents in a block's chords. Taps differ from lane to lane, so each has its own matrix.

The lanes cannot each choose their pivots, so none is chosen. The loops' impedances have their
largest entries on the diagonal, which makes that safe.
"""

from feederforge_services.base.arrays import Flags
from feederforge_services.base.compiling import inlined, step
from feederforge_services.evaluator.engines.balanced.series.block import (
    CURRENT,
    RATIO,
    ROW,
    Block,
    V,
    Z,
)
from feederforge_services.evaluator.engines.balanced.vector import Vector, any_less, splat
from feederforge_services.evaluator.engines.balanced.vector_math import (
    PAIR,
    Phasors,
    add_phasors,
    conjugate_times,
    larger,
    load_phasors,
    minus,
    plus,
    same_phasors,
    scaled,
    squared,
    store_phasors,
    times,
    where_marked,
)
from feederforge_services.evaluator.topology.spans import Span

EQUAL_RATIOS = 1e-24  # squared: a loop's two sides that differ by less meet with the same ratio


@step
def factorise(block: Block, span: Span, stop: Flags) -> None:
    """Find how each chord's current narrows each gap, and factorise that. It clears the flow."""
    sources, places, chords = span
    matrix = block.matrix
    zero = same_phasors(0.0, 0.0)
    for number in range(places + chords):
        store_phasors(block.table, number * ROW + CURRENT, zero)
        store_phasors(block.table, number * ROW + V, zero)
    for j in range(chords):
        if stop[0]:
            return
        _go_round(block, sources, places + j, same_phasors(1.0, 0.0))
        for i in range(chords):
            gap = _go_round(block, sources, places + i, zero)
            store_phasors(matrix, (i * chords + j) * PAIR, minus(zero, gap))
        own_z = load_phasors(block.table, (places + j) * ROW + Z)
        add_phasors(matrix, (j * chords + j) * PAIR, own_z)
        _go_round(block, sources, places + j, same_phasors(-1.0, 0.0))

    for j in range(chords):
        pivot = load_phasors(matrix, (j * chords + j) * PAIR)
        inverse = scaled(Phasors(pivot.real, zero.imag - pivot.imag), splat(1.0) / squared(pivot))
        store_phasors(matrix, (j * chords + j) * PAIR, inverse)
        for i in range(j + 1, chords):
            factor = times(load_phasors(matrix, (i * chords + j) * PAIR), inverse)
            store_phasors(matrix, (i * chords + j) * PAIR, factor)
            for k in range(j + 1, chords):
                above = load_phasors(matrix, (j * chords + k) * PAIR)
                add_phasors(matrix, (i * chords + k) * PAIR, minus(zero, times(factor, above)))


@inlined
def close_gaps(block: Block, span: Span) -> Vector:
    """Find the chords' currents, and add them to the tree's. Return the largest, squared."""
    sources, places, chords = span
    gaps = block.gaps  # the substitutions turn them into the currents
    for i in range(chords):
        gap = _go_round(block, sources, places + i, same_phasors(0.0, 0.0))
        store_phasors(gaps, i * PAIR, _less_row(block, chords, gap, i, 0, i))
    largest = splat(0.0)
    for i in range(chords - 1, -1, -1):
        rest = _less_row(block, chords, load_phasors(gaps, i * PAIR), i, i + 1, chords)
        current = times(rest, load_phasors(block.matrix, (i * chords + i) * PAIR))
        store_phasors(gaps, i * PAIR, current)
        store_phasors(block.table, (places + i) * ROW + CURRENT, current)
        _go_round(block, sources, places + i, current)
        largest = larger(largest, squared(current))
    return largest


@inlined
def _less_row(block: Block, chords: int, value: Phasors, row: int, first: int, end: int) -> Phasors:
    """Subtract some columns of the matrix's row, each times its entry of the gaps."""
    for k in range(first, end):
        entry = load_phasors(block.matrix, (row * chords + k) * PAIR)
        value = minus(value, times(entry, load_phasors(block.gaps, k * PAIR)))
    return value


@step
def _go_round(block: Block, sources: int, chord: int, added: Phasors) -> Phasors:
    """Add a current to a chord's loop. Return the gap that the tree's currents leave across it."""
    # The gap is a weighted sum of two places' voltages. The later place climbs to its parent,
    # until both are sources. Once they meet, one climbs on for both, if their ratios differ.
    table = block.table
    zero = same_phasors(0.0, 0.0)
    place = int(block.links[chord].parent)
    other_place = int(block.links[chord].child)
    weight = load_phasors(table, chord * ROW + RATIO)
    other_weight = same_phasors(-1.0, 0.0)
    gap = zero
    while True:
        if place < other_place:
            place, other_place = other_place, place
            weight, other_weight = other_weight, weight
        if place < sources:
            gap = plus(gap, times(weight, load_phasors(table, place * ROW + V)))
            return plus(gap, times(other_weight, load_phasors(table, other_place * ROW + V)))
        if place == other_place:
            weight = plus(weight, other_weight)
            if not any_less(splat(EQUAL_RATIOS), squared(weight)):
                return gap
            weight = where_marked(squared(weight) - splat(EQUAL_RATIOS), weight, zero)
            other_place = 0
            other_weight = zero

        here = place * ROW
        current = plus(load_phasors(table, here + CURRENT), conjugate_times(weight, added))
        store_phasors(table, here + CURRENT, current)
        gap = minus(gap, times(weight, times(load_phasors(table, here + Z), current)))
        weight = times(weight, load_phasors(table, here + RATIO))
        place = int(block.links[place].parent)

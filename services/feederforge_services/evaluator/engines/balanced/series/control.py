"""Moves a block's taps, lane by lane, as the contract's TapControl describes."""

import numpy as np

from feederforge_services.base.arrays import Floats
from feederforge_services.base.compiling import inlined, step
from feederforge_services.evaluator.engines.balanced import arc_columns
from feederforge_services.evaluator.engines.balanced.model import BalancedModel
from feederforge_services.evaluator.engines.balanced.series.block import (
    CURRENT,
    RATIO,
    ROW,
    Block,
    V,
)
from feederforge_services.evaluator.engines.balanced.vector import WIDTH
from feederforge_services.evaluator.topology.spans import Span

NO_RANK = 2**62


@step
def find_taps(model: BalancedModel, block: Block, span: Span) -> int:
    """List the taps of the walk's transformers, and count them."""
    count = 0
    if len(model.series.taps):
        for number in range(span.sources, span.places + span.chords):
            edge = block.links[number].arc >> 1
            block.taps.link_of_edge[edge] = number
            if model.series.tap_of_edge[edge] >= 0:
                block.taps.present[count] = model.series.tap_of_edge[edge]
                count += 1
    return count


@step
def reset(model: BalancedModel, block: Block, present: int) -> None:
    """Put the taps at their stored positions in every lane."""
    states = block.taps
    for lane in range(WIDTH):
        states.level[lane] = 0
        for tap in states.present[:present]:
            states.moves[tap, lane] = 0
            states.hunts[tap, lane] = False
            _set_position(model, block, tap, lane, model.series.taps[tap].start)


@step
def move(model: BalancedModel, block: Block, span: Span, present: int, lane: int) -> bool:
    """Make the next moves in a solved lane. Return whether there were any."""
    states = block.taps
    while states.level[lane] < len(model.series.tap_in_level):
        rank = _choose_positions(model, block, span, present, lane)
        if rank == NO_RANK:
            states.level[lane] += 1
            for tap in states.present[:present]:
                states.moves[tap, lane] = 0
            continue
        for tap in states.present[:present]:
            wanted = states.wanted[tap, lane]
            if model.series.taps[tap].rank == rank and wanted != states.position[tap, lane]:
                states.moves[tap, lane] += 1
                _set_position(model, block, tap, lane, wanted)
        return True
    return False


@inlined
def _choose_positions(
    model: BalancedModel, block: Block, span: Span, present: int, lane: int
) -> int:
    """Note the position that each tap wants. Return the lowest rank of those that would move."""
    states = block.taps
    rank = NO_RANK
    for tap in states.present[:present]:
        data = model.series.taps[tap]
        position = states.position[tap, lane]
        states.wanted[tap, lane] = position
        if not model.series.tap_in_level[states.level[lane], tap]:
            continue
        if not (
            _is_closed(model, block, span, data.edge) and _can_measure(model, block, span, tap)
        ):
            continue
        wanted = _next_position(data, position, _measured_voltage(block, data, lane))
        if wanted == position:
            continue
        if states.moves[tap, lane] >= data.most_moves:
            states.hunts[tap, lane] = True
        else:
            states.wanted[tap, lane] = wanted
            rank = min(rank, data.rank)
    return rank


@inlined
def _next_position(data: np.record, position: float, voltage: float) -> float:
    if data.min_voltage <= voltage <= data.max_voltage:
        return position
    change = (data.set_point - voltage) * data.raising
    if data.positions_per_pu:
        return min(max(position + change * data.positions_per_pu, data.lowest), data.highest)
    if change > 0:
        return max(min(position + 1, data.highest), position)
    return min(max(position - 1, data.lowest), position)


@inlined
def _is_closed(model: BalancedModel, block: Block, span: Span, edge: int) -> bool:
    """Return whether an edge is in the walk, and is no stub."""
    number = block.taps.link_of_edge[edge]
    if not span.sources <= number < span.places + span.chords:
        return False
    link = block.links[number]
    feeds_a_bus = number >= span.places or link.node < len(model.nodes) - 1
    return link.arc >> 1 == edge and feeds_a_bus


@inlined
def _can_measure(model: BalancedModel, block: Block, span: Span, tap: int) -> bool:
    """Return whether a control's bus is connected to its transformer, and has no source."""
    data = model.series.taps[tap]
    if not _is_closed(model, block, span, data.measured_edge):
        return False
    link = block.links[block.taps.link_of_edge[data.measured_edge]]
    place = link.child if link.arc & 1 == data.measured_end else link.parent
    return place >= span.sources


@inlined
def _measured_voltage(block: Block, data: np.record, lane: int) -> float:
    """Return the voltage at a control's bus, less its line-drop compensation."""
    number = block.taps.link_of_edge[data.measured_edge]
    link = block.links[number]
    arc = block.arcs[block.arc_offsets[number * WIDTH + lane] // block.arcs.shape[1]]
    current = _in_lane(block.table, number * ROW + CURRENT, lane)
    if link.arc & 1 == data.measured_end:
        voltage = _in_lane(block.table, link.child * ROW + V, lane)
        leaving = current - complex(arc[arc_columns.NEAR_P], -arc[arc_columns.NEAR_Q]) * voltage
    else:
        voltage = _in_lane(block.table, link.parent * ROW + V, lane)
        ratio = _in_lane(block.table, number * ROW + RATIO, lane)
        shunt = complex(arc[arc_columns.FAR_P], -arc[arc_columns.FAR_Q])
        leaving = -ratio.conjugate() * (current + shunt * ratio * voltage)
    return abs(voltage - data.compensation * leaving)


@inlined
def _in_lane(table: Floats, offset: int, lane: int) -> complex:
    return complex(table[offset + lane], table[offset + WIDTH + lane])


@step
def _set_position(model: BalancedModel, block: Block, tap: int, lane: int, position: float) -> None:
    """Give a transformer in one lane a spare arc, which is its own at this position."""
    data = model.series.taps[tap]
    number = block.taps.link_of_edge[data.edge]
    stored_arc = block.links[number].arc
    row = block.taps.first_arc + tap * WIDTH + lane
    arc = block.arcs[row]
    for column in range(len(arc)):
        arc[column] = model.arcs[stored_arc, column]
    block.arc_offsets[number * WIDTH + lane] = row * len(arc)
    block.taps.position[tap, lane] = position

    factor = 1 + (position - data.neutral) * data.step
    turns = abs(factor) / abs(data.stored_factor)
    turned = factor * data.stored_factor.conjugate() * (1 / abs(factor * data.stored_factor))
    if stored_arc & 1 == data.tapped_end:  # the impedance is on the side of the tapped winding
        _scale_impedance(arc, turns * turns)
    else:
        turns = 1 / turns
        turned = turned.conjugate()
    ratio = complex(arc[arc_columns.RATIO_REAL], arc[arc_columns.RATIO_IMAG]) * turned * turns
    arc[arc_columns.RATIO_REAL] = ratio.real
    arc[arc_columns.RATIO_IMAG] = ratio.imag
    arc[arc_columns.FAR_AMPERES] *= turns
    arc[arc_columns.FAR_LOADING] *= turns * turns
    if model.rated_switches:
        arc[arc_columns.FAR_SWITCH_LOADING] *= turns * turns


@inlined
def _scale_impedance(arc: Floats, factor: float) -> None:
    arc[arc_columns.R] *= factor
    arc[arc_columns.X] *= factor
    for column in range(arc_columns.NEAR_P, arc_columns.FAR_Q + 1):
        arc[column] /= factor

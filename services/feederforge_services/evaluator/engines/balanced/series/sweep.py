"""Sets a block's circuits and loads, and sweeps until its voltages settle.

A lane that has stopped keeps the voltages at which its loads are taken. Further passes then give it
the same figures again, so no lane affects another.
"""

import numpy as np

from feederforge_services.base.arrays import Flags
from feederforge_services.base.compiling import inlined, step
from feederforge_services.evaluator.engines.balanced import arc_columns, node_columns
from feederforge_services.evaluator.engines.balanced.meshes import DAMPED_STEP, SHORT_CIRCUIT_PU
from feederforge_services.evaluator.engines.balanced.model import (
    MAX_PASSES,
    TOLERANCE_PU,
    BalancedModel,
)
from feederforge_services.evaluator.engines.balanced.series import loops
from feederforge_services.evaluator.engines.balanced.series.block import (
    ASSUMED_V,
    BELOW,
    BRANCH_SHUNT,
    CURRENT,
    CURRENT_LOAD,
    POWER,
    RATIO,
    ROW,
    SHUNT,
    Block,
    V,
    Z,
)
from feederforge_services.evaluator.engines.balanced.vector import (
    WIDTH,
    Vector,
    any_less,
    gather,
    gather_four,
    load,
    splat,
    sqrt,
    store,
    where_less,
)
from feederforge_services.evaluator.engines.balanced.vector_math import (
    Phasors,
    add_phasors,
    conjugate_times,
    larger,
    load_phasors,
    minus,
    plus,
    same_phasors,
    scaled,
    smaller,
    squared,
    stop_settled_lanes,
    store_phasors,
    times,
    where_marked,
)
from feederforge_services.evaluator.figures import COLLAPSED_PU
from feederforge_services.evaluator.topology.spans import Span


@step
def set_circuits(block: Block, span: Span) -> None:
    """Copy each link's arc, as it is in each lane, into the table."""
    table = block.table
    for place in range(span.places):
        store_phasors(table, place * ROW + BRANCH_SHUNT, same_phasors(0.0, 0.0))
    for number in range(span.sources, span.places + span.chords):
        link = block.links[number]
        arc = number * WIDTH
        r, x, _, _ = gather_four(block.arcs, arc_columns.R, block.arc_offsets, arc)
        real, imag, _, _ = gather_four(block.arcs, arc_columns.RATIO_REAL, block.arc_offsets, arc)
        shunts = gather_four(block.arcs, arc_columns.NEAR_P, block.arc_offsets, arc)
        near_p, near_q, far_p, far_q = shunts
        ratio = Phasors(real, imag)
        store_phasors(table, number * ROW + Z, Phasors(r, x))
        store_phasors(table, number * ROW + RATIO, ratio)
        add_phasors(table, link.child * ROW + BRANCH_SHUNT, Phasors(near_p, near_q))
        at_parent = scaled(Phasors(far_p, far_q), squared(ratio))
        add_phasors(table, link.parent * ROW + BRANCH_SHUNT, at_parent)


@step
def set_loads(model: BalancedModel, block: Block, span: Span) -> None:
    """Add up each place's elements in each lane's snapshot, and split that by voltage dependence."""
    series = model.series
    table = block.table
    for place in range(span.sources, span.places):
        node = np.uint32(min(block.links[place].node, len(model.nodes) - 1))
        p = splat(0.0)
        q = splat(0.0)
        for element in series.elements[series.first_element[node] : series.first_element[node + 1]]:
            p = p + splat(element.p) * gather(series.factors, element.p_offset, block.snapshots, 0)
            if element.q:
                factor = gather(series.factors, element.q_offset, block.snapshots, 0)
                q = q + splat(element.q) * factor

        power = Phasors(p, q)
        if model.voltage_dependent:
            cells = model.nodes[node]
            impedance = Phasors(
                p * splat(cells[node_columns.Z_SHARE_P]), q * splat(cells[node_columns.Z_SHARE_Q])
            )
            current = Phasors(
                p * splat(cells[node_columns.I_SHARE_P]), q * splat(cells[node_columns.I_SHARE_Q])
            )
            shunt = same_phasors(cells[node_columns.SHUNT_P], cells[node_columns.SHUNT_Q])
            store_phasors(table, place * ROW + SHUNT, plus(impedance, shunt))
            store_phasors(table, place * ROW + CURRENT_LOAD, current)
            power = minus(power, plus(impedance, current))
        store_phasors(table, place * ROW + POWER, power)


@step
def converge(model: BalancedModel, block: Block, span: Span, stop: Flags) -> None:
    """Solve the lanes that are marked as unsolved, and mark those without a solution as failed."""
    unsolved = load(block.unsolved, 0)
    for step_share in (1.0, DAMPED_STEP):
        _start(model, block, span, unsolved)
        unsolved = unsolved - _iterate(model, block, span, unsolved, step_share, stop)
        if not (model.voltage_dependent and any_less(splat(0.0), unsolved)):
            break
    store(block.failed, 0, load(block.failed, 0) + unsolved)
    store(block.unsolved, 0, splat(0.0))


@inlined
def _start(model: BalancedModel, block: Block, span: Span, starting: Vector) -> None:
    """Set the voltages of the unloaded network. The lanes that start take their loads at those."""
    table = block.table
    level = gather(model.source_level, 0, block.snapshots, 0)
    for place in range(span.places):
        here = place * ROW
        link = block.links[place]
        if place < span.sources:
            source = model.source_voltage[link.node]
            voltage = scaled(same_phasors(source.real, source.imag), level)
        else:
            above = load_phasors(table, link.parent * ROW + V)
            voltage = times(load_phasors(table, here + RATIO), above)
        kept = load_phasors(table, here + ASSUMED_V)
        store_phasors(table, here + V, voltage)
        store_phasors(table, here + ASSUMED_V, where_marked(starting, voltage, kept))
        store_phasors(table, here + BELOW, same_phasors(0.0, 0.0))


@inlined
def _iterate(
    model: BalancedModel, block: Block, span: Span, running: Vector, step_share: float, stop: Flags
) -> Vector:
    """Make passes until every lane has stopped. Return marks for those that converged."""
    zero = splat(0.0)
    tolerance = splat(TOLERANCE_PU**2)
    converged = zero
    for _ in range(MAX_PASSES):
        _backward_pass(model, block, span, running * splat(step_share))
        chord_current = loops.close_gaps(block, span)
        change, lowest = _forward_pass(block, span, step_share)

        running = where_less(chord_current, splat(SHORT_CIRCUIT_PU**2), running, zero)
        running = where_less(splat(COLLAPSED_PU**2), lowest, running, zero)
        running, converged = stop_settled_lanes(running, converged, change, tolerance)
        if stop[0] or not any_less(zero, running):
            break
    return converged


@inlined
def _backward_pass(model: BalancedModel, block: Block, span: Span, step_share: Vector) -> None:
    """Move the assumed voltages by this share of their change, and find the currents at those."""
    table = block.table
    for place in range(span.places - 1, span.sources - 1, -1):
        here = place * ROW
        voltage = load_phasors(table, here + ASSUMED_V)
        moved = minus(load_phasors(table, here + V), voltage)
        voltage = plus(voltage, scaled(moved, step_share))
        store_phasors(table, here + ASSUMED_V, voltage)

        square = squared(voltage)
        shunt = load_phasors(table, here + BRANCH_SHUNT)
        drawn = load_phasors(table, here + POWER)
        if model.voltage_dependent:
            shunt = plus(shunt, load_phasors(table, here + SHUNT))
            drawn = plus(drawn, scaled(load_phasors(table, here + CURRENT_LOAD), sqrt(square)))
        admittance = plus(scaled(drawn, splat(1.0) / square), shunt)
        current = plus(conjugate_times(admittance, voltage), load_phasors(table, here + BELOW))
        store_phasors(table, here + CURRENT, current)
        store_phasors(table, here + BELOW, same_phasors(0.0, 0.0))
        at_parent = conjugate_times(load_phasors(table, here + RATIO), current)
        add_phasors(table, block.links[place].parent * ROW + BELOW, at_parent)


@inlined
def _forward_pass(block: Block, span: Span, step_share: float) -> tuple[Vector, Vector]:
    """Find the voltages. Return their largest change and the lowest to assume next, squared."""
    table = block.table
    change = splat(0.0)
    lowest = splat(1.0)
    for place in range(span.sources, span.places):
        here = place * ROW
        above = load_phasors(table, block.links[place].parent * ROW + V)
        drop = times(load_phasors(table, here + Z), load_phasors(table, here + CURRENT))
        voltage = minus(times(load_phasors(table, here + RATIO), above), drop)
        store_phasors(table, here + V, voltage)

        assumed = load_phasors(table, here + ASSUMED_V)
        moved = minus(voltage, assumed)
        change = larger(change, squared(moved))
        lowest = smaller(lowest, squared(plus(assumed, scaled(moved, splat(step_share)))))
    return change, lowest

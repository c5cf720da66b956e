"""The radial power flow, for WIDTH jobs at once.

It is the power-summation form of the backward/forward sweep (Baran and Wu's branch flow
equations), in squared voltages: real arithmetic only, and about half the passes of the current
form. A lane that has converged or collapsed is frozen, so no lane affects another.
"""

from typing import NamedTuple

import numpy as np

from feederforge_services.evaluator.kernel import layout as at
from feederforge_services.evaluator.kernel import trees
from feederforge_services.evaluator.kernel.jobs import Job, arc_row, node_capacity
from feederforge_services.evaluator.kernel.layout import Model
from feederforge_services.evaluator.kernel.trees import FIRST_ROW, NO_ROW, SOURCE_ROW, Tree
from feederforge_services.evaluator.kernel.vector import (
    WIDTH,
    Vector,
    absolute,
    any_less,
    gather,
    lane_of,
    load,
    splat,
    sqrt,
    store,
    where_less,
)
from feederforge_services.runtime.arrays import Floats, Ints, Positions
from feederforge_services.runtime.compiled import inlined, step

# Offsets within a row of Lanes.table. V and ABOVE_V are squared voltages, at the node and at its
# parent. SENT_* is what the parent sends to this child and to its elders.
(
    P, Q, R, X, GAIN, IS_LAST, V, ABOVE_V, DROP, SENT_P, SENT_Q,
    Z_P, Z_Q, NEAR_P, NEAR_Q, FAR_P, FAR_Q, I_P, I_Q,
    _END,
) = range(0, 20 * WIDTH, WIDTH)  # fmt: skip

# Offsets within a row of Lanes.links, which hold offsets into other arrays.
NODE, ARC, ELDER, ABOVE, FACTOR, LINK_ROW = range(0, 6 * WIDTH, WIDTH)

# Rows of Lanes.owners and Lanes.settings.
CANDIDATE, END_ROW = range(2)
WEIGHT, SOURCE_V, GENERATION = range(3)


class Lanes(NamedTuple):
    table: Floats
    links: Positions
    owners: Ints  # (2, WIDTH)
    settings: Floats  # (3, WIDTH)
    stride: int  # of the table's rows
    capacity: int  # in rows

    @classmethod
    def allocate(cls, model: Model) -> "Lanes":
        rows = node_capacity(model)
        stride = _END if model.current_loads else I_P if model.shunted else Z_P
        memory = np.zeros(rows * stride + WIDTH)
        table = memory[-memory.ctypes.data % (8 * WIDTH) // 8 :]  # aligned to a cache line
        links = np.zeros(rows * LINK_ROW, np.uint32)
        owners, settings = np.zeros((2, WIDTH), np.int64), np.ones((3, WIDTH))
        return cls(table, links, owners, settings, stride, rows)


@inlined
def place(
    model: Model, job: Job, tree: Tree, lanes: Lanes,
    lane: int, nodes: int, candidate: int, snapshot: int, weight: float,
) -> None:  # fmt: skip
    """Put the peeled job into a lane."""
    links, no_node = lanes.links, len(model.nodes) - 1
    factors = snapshot * model.load_factors.shape[1]
    for row in range(FIRST_ROW, FIRST_ROW + nodes):
        node = min(tree.rows[row, trees.NODE], no_node)
        arc = arc_row(model, job, np.int64(tree.rows[row, trees.ARC]), lane * lanes.capacity + row)
        link = row * LINK_ROW + lane
        links[np.uint64(link + NODE)] = node * at.NODE_FIELDS
        links[np.uint64(link + ARC)] = arc * at.ARC_FIELDS
        links[np.uint64(link + ELDER)] = tree.rows[row, trees.ELDER] * lanes.stride + lane
        links[np.uint64(link + ABOVE)] = tree.rows[row, trees.ABOVE] * lanes.stride + lane
        if model.profiled:
            links[np.uint64(link + FACTOR)] = factors + model.load_column[np.uint64(node)]
    lanes.owners[CANDIDATE, lane] = candidate
    lanes.owners[END_ROW, lane] = FIRST_ROW + nodes
    lanes.settings[WEIGHT, lane] = weight
    lanes.settings[SOURCE_V, lane] = model.source_level[snapshot] ** 2
    lanes.settings[GENERATION, lane] = model.generation_factor[snapshot]


@inlined
def _pad(model: Model, lanes: Lanes, used: int) -> int:
    """Make all lanes as long as the longest, with empty nodes on the source. Return the end."""
    end = 0
    for lane in range(used):
        end = max(end, lanes.owners[END_ROW, lane])
    for lane in range(WIDTH):
        for row in range(lanes.owners[END_ROW, lane] if lane < used else FIRST_ROW, end):
            link = row * LINK_ROW + lane
            lanes.links[link + NODE] = (len(model.nodes) - 1) * at.NODE_FIELDS
            lanes.links[link + ARC] = 2 * len(model.ends) * at.ARC_FIELDS
            lanes.links[link + ELDER] = NO_ROW * lanes.stride + lane
            lanes.links[link + ABOVE] = SOURCE_ROW * lanes.stride + lane
            lanes.links[link + FACTOR] = 0
    return end


@inlined
def _node_power(model: Model, lanes: Lanes, row: int, reactive: int) -> None:
    """Split a row's active or reactive power by how it depends on the voltage."""
    nodes, links, table = model.nodes, lanes.links, lanes.table
    node, here = row * LINK_ROW + NODE, row * lanes.stride + reactive * WIDTH
    if model.profiled:
        factor = gather(model.load_factors, 0, links, row * LINK_ROW + FACTOR)
        generation = load(lanes.settings, GENERATION * WIDTH)
        net = (
            gather(nodes, at.LOAD_P + reactive, links, node) * factor
            - gather(nodes, at.GENERATION_P + reactive, links, node) * generation
            + gather(nodes, at.STORAGE_P + reactive, links, node)
        )
    else:
        net = gather(nodes, at.NET_P + reactive, links, node)
    constant = net
    if model.shunted:
        impedance = net * gather(nodes, at.Z_SHARE_P + reactive, links, node)
        store(table, here + Z_P, impedance + gather(nodes, at.SHUNT_P + reactive, links, node))
        constant = constant - impedance
    if model.current_loads:
        current = net * gather(nodes, at.I_SHARE_P + reactive, links, node)
        store(table, here + I_P, current)
        constant = constant - current
    store(table, here + P, constant)


@inlined
def _fill(model: Model, arcs: Floats, lanes: Lanes, end: int) -> None:
    """Copy each row's data side by side, and start from a flat voltage."""
    table, links = lanes.table, lanes.links
    flat = load(lanes.settings, SOURCE_V * WIDTH)
    store(table, SOURCE_ROW * lanes.stride + ABOVE_V, flat)
    for row in range(FIRST_ROW, end):
        here, arc = row * lanes.stride, row * LINK_ROW + ARC
        _node_power(model, lanes, row, 0)
        _node_power(model, lanes, row, 1)
        store(table, here + R, gather(arcs, at.R, links, arc))
        store(table, here + X, gather(arcs, at.X, links, arc))
        store(table, here + GAIN, gather(arcs, at.GAIN, links, arc))
        store(table, here + V, flat)
        store(table, here + ABOVE_V, flat)
        for lane in range(WIDTH):  # ABOVE leads to NO_ROW, the first, for a last child
            table[np.uint64(here + IS_LAST + lane)] = (
                links[np.uint64(row * LINK_ROW + ABOVE + lane)] < WIDTH
            )
        if model.shunted:
            for field in range(4):
                shunt = gather(arcs, at.NEAR_P + field, links, arc)
                store(table, here + NEAR_P + field * WIDTH, shunt)


class Flows(NamedTuple):
    """What passes through a row's arc."""

    out_p: Vector  # at the child's terminal
    out_q: Vector
    current: Vector  # squared, in the series impedance
    in_p: Vector  # at the parent's terminal
    in_q: Vector


@inlined
def _send(model: Model, lanes: Lanes, row: int, below_p: Vector, below_q: Vector) -> tuple:
    """One step of the backward pass. Return the row's flows, and what the next row takes over."""
    table, here, elder = lanes.table, row * lanes.stride, row * LINK_ROW + ELDER
    v, r, x = load(table, here + V), load(table, here + R), load(table, here + X)
    own_p, own_q = load(table, here + P), load(table, here + Q)
    if model.shunted:
        own_p = own_p + load(table, here + Z_P) * v
        own_q = own_q + load(table, here + Z_Q) * v
    if model.current_loads:
        own_p = own_p + load(table, here + I_P) * sqrt(v)
        own_q = own_q + load(table, here + I_Q) * sqrt(v)
    p = out_p = own_p + below_p
    q = out_q = own_q + below_q
    if model.shunted:
        p = p + load(table, here + NEAR_P) * v
        q = q + load(table, here + NEAR_Q) * v
    current = (p * p + q * q) * (splat(1.0) / v)
    store(table, here + DROP, splat(2.0) * (r * p + x * q) + (r * r + x * x) * current)
    if model.shunted:
        far_v = load(table, here + GAIN) * load(table, here + ABOVE_V)
        p = p + load(table, here + FAR_P) * far_v
        q = q + load(table, here + FAR_Q) * far_v
    sent_p = r * current + (p + gather(table, SENT_P, lanes.links, elder))
    sent_q = x * current + (q + gather(table, SENT_Q, lanes.links, elder))
    store(table, here + SENT_P, sent_p)
    store(table, here + SENT_Q, sent_q)
    zero, is_last = splat(0.0), load(table, here + IS_LAST)
    return (
        Flows(out_p, out_q, current, p + r * current, q + x * current),
        where_less(zero, is_last, sent_p, zero),
        where_less(zero, is_last, sent_q, zero),
    )


@inlined
def _sweep(model: Model, lanes: Lanes, end: int) -> Vector:
    """Iterate until every lane has stopped. Return 1 in those that converged."""
    table, zero, one = lanes.table, splat(0.0), splat(1.0)
    running, converged = one, zero
    for _ in range(at.MAX_PASSES):
        p = q = zero
        for row in range(FIRST_ROW, end):
            _flows, p, q = _send(model, lanes, row, p, q)
        change, lowest, v = zero, one, one
        for row in range(end - 1, FIRST_ROW - 1, -1):
            here = row * lanes.stride
            beside = gather(table, ABOVE_V, lanes.links, row * LINK_ROW + ABOVE)
            above = where_less(zero, load(table, here + IS_LAST), v, beside)
            old = load(table, here + V)
            new = load(table, here + GAIN) * above - load(table, here + DROP)
            v = where_less(zero, running, new, old)
            store(table, here + ABOVE_V, above)
            store(table, here + V, v)
            moved = absolute(v - old)
            change = where_less(moved, change, change, moved)
            lowest = where_less(lowest, v, lowest, v)
        running = where_less(splat(at.COLLAPSED_PU**2), lowest, running, zero)
        tolerance = splat(2 * at.TOLERANCE_PU)
        converged = converged + where_less(change, tolerance, running, zero)
        running = where_less(tolerance, change, running, zero)
        if not any_less(zero, running):
            break
    return converged


@inlined
def _larger(a: Vector, b: Vector) -> Vector:
    return where_less(a, b, b, a)


@step
def solve(model: Model, arcs: Floats, lanes: Lanes, used: int, tally: Floats) -> None:
    """Solve the lanes in use, and add each one's figures to its candidate's tally."""
    end = _pad(model, lanes, used)
    _fill(model, arcs, lanes, end)
    converged = _sweep(model, lanes, end)

    table, links, zero = lanes.table, lanes.links, splat(0.0)
    p = q = loss = violation = highest = loading = zero
    lowest = splat(np.inf)
    for row in range(FIRST_ROW, end):
        here, node, arc = row * lanes.stride, row * LINK_ROW + NODE, row * LINK_ROW + ARC
        flows, p, q = _send(model, lanes, row, p, q)
        v = load(table, here + V)
        lost = load(table, here + R) * flows.current
        if model.shunted:
            far_v = load(table, here + GAIN) * load(table, here + ABOVE_V)
            lost = lost + load(table, here + NEAR_P) * v + load(table, here + FAR_P) * far_v
            lost = lost * gather(arcs, at.COUNTS_LOSS, links, arc)
            near = (flows.out_p * flows.out_p + flows.out_q * flows.out_q) / v
            far = (flows.in_p * flows.in_p + flows.in_q * flows.in_q) / far_v
            squared = _larger(
                near * gather(arcs, at.NEAR_LOADING, links, arc),
                far * gather(arcs, at.FAR_LOADING, links, arc),
            )
        else:
            squared = flows.current * gather(arcs, at.LOADING, links, arc)
        loss = loss + lost
        if any_less(zero, squared):
            percent = sqrt(squared)
            loading = _larger(loading, percent)
            excess = (percent - gather(arcs, at.MAX_LOADING, links, arc)) * splat(0.01)
            violation = violation + where_less(splat(at.SLACK_PU), excess, excess, zero)

        voltage, least = sqrt(v), gather(model.nodes, at.MIN_V, links, node)
        excess = _larger(least - voltage, voltage - gather(model.nodes, at.MAX_V, links, node))
        violation = violation + where_less(splat(at.SLACK_PU), excess, excess, zero)
        lowest = where_less(least, zero, lowest, where_less(voltage, lowest, voltage, lowest))
        highest = where_less(least, zero, highest, _larger(voltage, highest))

    for lane in range(used):
        own = tally[lanes.owners[CANDIDATE, lane]]
        own[at.LOSS] += lanes.settings[WEIGHT, lane] * lane_of(loss, lane)
        own[at.VIOLATION] += lane_of(violation, lane)
        own[at.LOWEST_V] = min(own[at.LOWEST_V], lane_of(lowest, lane))
        own[at.HIGHEST_V] = max(own[at.HIGHEST_V], lane_of(highest, lane))
        own[at.HIGHEST_LOADING] = max(own[at.HIGHEST_LOADING], lane_of(loading, lane))
        own[at.FAILED] += 1 - lane_of(converged, lane)

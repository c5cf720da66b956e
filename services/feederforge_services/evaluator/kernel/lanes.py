"""The radial power flow, for WIDTH jobs at once.

It is the power-summation form of the backward/forward sweep (Baran and Wu's branch flow
equations), in squared voltages: real arithmetic only, and about half the passes of the current
form. Every second pass extrapolates each voltage by Aitken's rule, which keeps heavily loaded
lanes from holding up the others. A lane that has converged or collapsed is frozen, so no lane affects another.
"""

from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Floats, Ints, Positions
from feederforge_services.base.compiling import inlined, step
from feederforge_services.evaluator.kernel import layout as at
from feederforge_services.evaluator.kernel.jobs import Job, arc_row, node_capacity
from feederforge_services.evaluator.kernel.layout import Model
from feederforge_services.evaluator.kernel.trees import FIRST_ROW, NO_ROW, SOURCE_ROW, Tree
from feederforge_services.evaluator.kernel.vector import (
    WIDTH,
    Vector,
    absolute,
    any_less,
    gather,
    gather_four,
    lane_of,
    load,
    load_positions,
    splat,
    sqrt,
    store,
    where_less,
)

# Offsets within a row of Lanes.table. V and ABOVE_V are squared voltages, at the node and at its
# parent. SENT_* is what the parent sends to this child and to its elders. Y_* is drawn in
# proportion to V, by the node and by the shunts of all branches at it, and I_* to its root.
(
    P, Q, R, X, GAIN, IS_LAST, V, STEP, ABOVE_V, DROP, SENT_P, SENT_Q, Y_P, Y_Q, I_P, I_Q, _END
) = range(0, 17 * WIDTH, WIDTH)  # fmt: skip

# Offsets within a row of Lanes.links, which hold offsets into other arrays.
NODE, ARC, ELDER, ABOVE, LINK_ROW = range(0, 5 * WIDTH, WIDTH)

STEEPEST = 0.85  # the slowest convergence that is extrapolated in full

# Rows of Lanes.owners and Lanes.settings.
CANDIDATE, END_ROW = range(2)
WEIGHT, SOURCE_V, GENERATION = range(3)


class Lanes(NamedTuple):
    table: Floats
    links: Positions
    factors: Positions  # (rows, WIDTH): offsets into Model.load_factors
    owners: Ints  # (2, WIDTH)
    settings: Floats  # (3, WIDTH)
    stride: int  # of the table's rows
    capacity: int  # in rows

    @classmethod
    def allocate(cls, model: Model) -> "Lanes":
        rows = node_capacity(model)
        stride = _END if model.current_loads else I_P if model.shunted else Y_P
        return cls(
            table=_aligned(rows * stride, np.float64),
            links=_aligned(rows * LINK_ROW, np.uint32),
            factors=_aligned(rows * WIDTH, np.uint32),
            owners=np.zeros((2, WIDTH), np.int64),
            settings=np.ones((3, WIDTH)),
            stride=stride,
            capacity=rows,
        )


def _aligned(size: int, dtype: type) -> np.ndarray:
    """Zeros that start on a cache line."""
    memory: np.ndarray = np.zeros(size + 64, dtype)
    return memory[-memory.ctypes.data % 64 // memory.itemsize :]


@inlined
def place(
    model: Model, job: Job, tree: Tree, lanes: Lanes,
    lane: int, nodes: int, candidate: int, snapshot: int, weight: float,
) -> None:  # fmt: skip
    """Put the peeled job into a lane."""
    links, no_node = lanes.links, len(model.nodes) - 1
    for row in range(np.uint32(FIRST_ROW), np.uint32(FIRST_ROW + nodes)):
        node, arc, elder, above = (
            tree.rows[row].node,
            tree.rows[row].arc,
            tree.rows[row].elder,
            tree.rows[row].above,
        )
        link = row * LINK_ROW + np.uint32(lane)
        links[link + NODE] = min(node, no_node) * at.NODE_FIELDS
        links[link + ARC] = arc * at.ARC_FIELDS
        links[link + ELDER] = elder * lanes.stride + lane
        links[link + ABOVE] = above * lanes.stride + lane
    if len(model.conductors):
        for row in range(FIRST_ROW, FIRST_ROW + nodes):
            arc = arc_row(model, job, np.int64(tree.rows[row].arc), lane * lanes.capacity + row)
            links[row * LINK_ROW + ARC + lane] = arc * at.ARC_FIELDS
    if model.profiled:
        first = snapshot * model.load_factors.shape[1]
        for row in range(np.uint32(FIRST_ROW), np.uint32(FIRST_ROW + nodes)):
            column = model.load_column[np.uint32(min(tree.rows[row].node, no_node))]
            lanes.factors[row * WIDTH + np.uint32(lane)] = first + column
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
            link = np.uint32(row * LINK_ROW + lane)
            lanes.links[link + NODE] = (len(model.nodes) - 1) * at.NODE_FIELDS
            lanes.links[link + ARC] = 2 * len(model.ends) * at.ARC_FIELDS
            lanes.links[link + ELDER] = NO_ROW * lanes.stride + lane
            lanes.links[link + ABOVE] = SOURCE_ROW * lanes.stride + lane
            lanes.factors[np.uint64(row * WIDTH + lane)] = 0
    return end


@inlined
def _fill_loads(model: Model, lanes: Lanes, row: int) -> tuple[Vector, Vector]:
    """Split a row's power by how it depends on the voltage. Return its constant impedance part."""
    nodes, links, table = model.nodes, lanes.links, lanes.table
    node, here = row * LINK_ROW + NODE, row * lanes.stride
    if model.profiled:
        factor = gather(model.load_factors, 0, lanes.factors, row * WIDTH)
        generation = load(lanes.settings, GENERATION * WIDTH)
        load_p, load_q, generation_p, generation_q = gather_four(nodes, at.LOAD_P, links, node)
        p, q, _, _ = gather_four(nodes, at.STORAGE_P, links, node)
        p = p + load_p * factor - generation_p * generation
        q = q + load_q * factor - generation_q * generation
    else:
        p, q, _, _ = gather_four(nodes, at.NET_P, links, node)
    y_p = y_q = splat(0.0)
    if model.voltage_dependent:
        _, _, shunt_p, shunt_q = gather_four(nodes, at.STORAGE_P, links, node)
        z_p, z_q, i_p, i_q = gather_four(nodes, at.Z_SHARE_P, links, node)
        y_p, y_q = shunt_p + p * z_p, shunt_q + q * z_q
        if model.current_loads:
            store(table, here + I_P, p * i_p)
            store(table, here + I_Q, q * i_q)
        p, q = p - p * (z_p + i_p), q - q * (z_q + i_q)
    store(table, here + P, p)
    store(table, here + Q, q)
    return y_p, y_q


@inlined
def _if_last(lanes: Lanes, row: int, yes: Vector, no: Vector) -> Vector:
    """`yes` in the lanes where the next row is this row's parent."""
    return where_less(splat(0.0), load(lanes.table, row * lanes.stride + IS_LAST), yes, no)


@inlined
def _fill(model: Model, arcs: Floats, lanes: Lanes, end: int) -> None:
    """Copy each row's data side by side, and start from a flat voltage."""
    table, links = lanes.table, lanes.links
    flat = load(lanes.settings, SOURCE_V * WIDTH)
    store(table, SOURCE_ROW * lanes.stride + ABOVE_V, flat)
    below_p = below_q = zero = splat(0.0)  # the far shunts of a row's children
    for row in range(FIRST_ROW, end):
        here, link = row * lanes.stride, row * LINK_ROW
        r, x, gain, _ = gather_four(arcs, at.R, links, link + ARC)
        store(table, here + R, r)
        store(table, here + X, x)
        store(table, here + GAIN, gain)
        store(table, here + V, flat)
        # A last child's ABOVE is NO_ROW, the first in the table.
        store(table, here + IS_LAST, splat(WIDTH) - load_positions(links, link + ABOVE))
        y_p, y_q = _fill_loads(model, lanes, row)
        if model.shunted:
            near_p, near_q, far_p, far_q = gather_four(arcs, at.NEAR_P, links, link + ARC)
            store(table, here + Y_P, y_p + near_p + below_p)
            store(table, here + Y_Q, y_q + near_q + below_q)
            below_p, below_q = _pass_up(lanes, row, far_p * gain, far_q * gain, zero, zero)


@inlined
def _pass_up(
    lanes: Lanes, row: int, p: Vector, q: Vector, late_p: Vector, late_q: Vector
) -> tuple[Vector, Vector]:
    """Add a row's amounts to its elders'. Return the sums if the next row is its parent.

    The late amounts are added last, so that the processor need not wait for them to start.
    """
    table, here, elder = lanes.table, row * lanes.stride, row * LINK_ROW + ELDER
    p = late_p + (p + gather(table, SENT_P, lanes.links, elder))
    q = late_q + (q + gather(table, SENT_Q, lanes.links, elder))
    store(table, here + SENT_P, p)
    store(table, here + SENT_Q, q)
    return _if_last(lanes, row, p, splat(0.0)), _if_last(lanes, row, q, splat(0.0))


class Flows(NamedTuple):
    """What passes through a row's series impedance."""

    p: Vector  # at its child's end
    q: Vector
    current: Vector  # squared


@inlined
def _send(model: Model, lanes: Lanes, row: int, below_p: Vector, below_q: Vector) -> tuple:
    """One step of the backward pass. Return the row's flows, and what the next row takes over."""
    table, here = lanes.table, row * lanes.stride
    v, r, x = load(table, here + V), load(table, here + R), load(table, here + X)
    p, q = load(table, here + P), load(table, here + Q)
    if model.shunted:
        p, q = p + load(table, here + Y_P) * v, q + load(table, here + Y_Q) * v
    if model.current_loads:
        p, q = p + load(table, here + I_P) * sqrt(v), q + load(table, here + I_Q) * sqrt(v)
    p, q = p + below_p, q + below_q
    current = (p * p + q * q) * (splat(1.0) / v)
    store(table, here + DROP, splat(2.0) * (r * p + x * q) + (r * r + x * x) * current)
    below_p, below_q = _pass_up(lanes, row, p, q, r * current, x * current)
    return Flows(p, q, current), below_p, below_q


@inlined
def _sweep(model: Model, lanes: Lanes, end: int) -> Vector:
    """Iterate until every lane has stopped. Return 1 in those that converged."""
    table, zero, one = lanes.table, splat(0.0), splat(1.0)
    running, converged = one, zero
    for number in range(at.MAX_PASSES):
        p = q = zero
        for row in range(FIRST_ROW, end):
            _, p, q = _send(model, lanes, row, p, q)
        change, lowest, new = zero, one, one
        for row in range(end - 1, FIRST_ROW - 1, -1):
            here = row * lanes.stride
            above = _if_last(
                lanes, row, new, gather(table, ABOVE_V, lanes.links, row * LINK_ROW + ABOVE)
            )
            store(table, here + ABOVE_V, above)
            old = load(table, here + V)
            v = new = load(table, here + GAIN) * above - load(table, here + DROP)
            step = new - old
            if number & 1:
                rate = step / load(table, here + STEP)
                rate = where_less(
                    zero, rate, where_less(rate, splat(STEEPEST), rate, splat(STEEPEST)), zero
                )
                v = old + step / (one - rate)
            else:
                store(table, here + STEP, step)
            store(table, here + V, where_less(zero, running, v, old))
            change = where_less(absolute(step), change, change, absolute(step))
            lowest = where_less(lowest, v, lowest, v)
        running = where_less(splat(at.COLLAPSED_PU**2), lowest, running, zero)
        tolerance = splat(2 * at.TOLERANCE_PU)
        converged = converged + where_less(change, tolerance, running, zero)
        running = where_less(tolerance, change, running, zero)
        if not any_less(zero, running):
            break
    return converged


@inlined
def _terminals(arcs: Floats, lanes: Lanes, row: int, flows: Flows) -> tuple[Vector, Vector, Vector]:
    """A row's loss, and the squared currents at its near and far terminals, with its shunts."""
    table, here = lanes.table, row * lanes.stride
    near_p, near_q, far_p, far_q = gather_four(arcs, at.NEAR_P, lanes.links, row * LINK_ROW + ARC)
    near_v = load(table, here + V)
    far_v = near_v + load(table, here + DROP)
    out_p, out_q = flows.p - near_p * near_v, flows.q - near_q * near_v
    gained_p = load(table, here + R) * flows.current + far_p * far_v
    in_p, in_q = flows.p + gained_p, flows.q + load(table, here + X) * flows.current + far_q * far_v
    return (
        near_p * near_v + gained_p,
        (out_p * out_p + out_q * out_q) / near_v,
        (in_p * in_p + in_q * in_q) / far_v,
    )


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
        lost, near, far = load(table, here + R) * flows.current, flows.current, flows.current
        if model.shunted:
            lost, near, far = _terminals(arcs, lanes, row, flows)
        near_rate, far_rate, limit, counts = gather_four(arcs, at.NEAR_LOADING, links, arc)
        loss, squared = loss + lost * counts, _larger(near * near_rate, far * far_rate)
        loading = _larger(loading, squared)
        if any_less(limit * limit, squared):
            excess = (sqrt(squared) - limit) * splat(0.01)
            violation = violation + where_less(splat(at.SLACK_PU), excess, excess, zero)

        _, _, least, most = gather_four(model.nodes, at.NET_P, links, node)
        voltage = sqrt(load(table, here + V))
        excess = _larger(least - voltage, voltage - most)
        violation = violation + where_less(splat(at.SLACK_PU), excess, excess, zero)
        lowest = where_less(least, zero, lowest, where_less(voltage, lowest, voltage, lowest))
        highest = where_less(least, zero, highest, _larger(voltage, highest))

    for lane in range(used):
        own = tally[lanes.owners[CANDIDATE, lane]]
        own[at.LOSS] += lanes.settings[WEIGHT, lane] * lane_of(loss, lane)
        own[at.VIOLATION] += lane_of(violation, lane)
        own[at.LOWEST_V] = min(own[at.LOWEST_V], lane_of(lowest, lane))
        own[at.HIGHEST_V] = max(own[at.HIGHEST_V], lane_of(highest, lane))
        own[at.HIGHEST_LOADING] = max(own[at.HIGHEST_LOADING], np.sqrt(lane_of(loading, lane)))
        own[at.FAILED] += 1 - lane_of(converged, lane)

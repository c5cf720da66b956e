"""The radial power flow, for WIDTH trees at once.

It is the power-summation form of the backward/forward sweep (Baran and Wu's branch flow
equations), in squared voltages: real arithmetic only, and about half the passes of the current
form. Every second pass extrapolates each voltage by Aitken's rule, which keeps heavily loaded
lanes from holding up the others. A lane that has converged or collapsed is frozen, so no lane
affects another.
"""

from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Flags, Floats, Ints, Positions, aligned_zeros
from feederforge_services.base.compiling import inlined, step
from feederforge_services.evaluator.engines.balanced import arc_columns, node_columns
from feederforge_services.evaluator.engines.balanced.model import (
    MAX_PASSES,
    TOLERANCE_PU,
    BalancedModel,
    arc_row,
)
from feederforge_services.evaluator.engines.balanced.vector import (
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
from feederforge_services.evaluator.engines.balanced.vector_math import (
    add_loading,
    beyond_slack,
    larger,
    smaller,
    stop_settled_lanes,
)
from feederforge_services.evaluator.figures import COLLAPSED_PU
from feederforge_services.evaluator.tally import (
    FAILED,
    HIGHEST_LOADING,
    HIGHEST_V,
    LOSS,
    LOWEST_V,
    VIOLATION,
)
from feederforge_services.evaluator.topology.trees import FIRST_ROW, NO_ROW, SOURCE_ROW, Tree

# Offsets within a row of Lanes.table, which holds one node of each lane's tree.
P = 0 * WIDTH  # the constant power that it draws
Q = 1 * WIDTH
R = 2 * WIDTH  # of the arc that feeds it
X = 3 * WIDTH
GAIN = 4 * WIDTH
IS_LAST = 5 * WIDTH  # positive if the next row is its parent
V = 6 * WIDTH  # its squared voltage
STEP = 7 * WIDTH  # by how much the pass before moved V
ABOVE_V = 8 * WIDTH  # its parent's squared voltage
DROP = 9 * WIDTH  # of the squared voltage along its arc
SENT_P = 10 * WIDTH  # what the parent sends to it and to its elders
SENT_Q = 11 * WIDTH
Y_P = 12 * WIDTH  # drawn in proportion to V, by the node and the shunts of all branches at it
Y_Q = 13 * WIDTH
I_P = 14 * WIDTH  # drawn in proportion to the root of V
I_Q = 15 * WIDTH
FULL_ROW = 16 * WIDTH

# Offsets within a row of Lanes.links, which hold offsets into other arrays.
NODE = 0 * WIDTH
ARC = 1 * WIDTH
ELDER_SIBLING = 2 * WIDTH
ABOVE = 3 * WIDTH
LINK_ROW = 4 * WIDTH

# Rows of Lanes.owners.
TALLY_ROW = 0
END_ROW = 1

# Rows of Lanes.settings.
WEIGHT = 0
SOURCE_V = 1
GENERATION = 2

SLOWEST_RATE = 0.85  # the slowest convergence that is extrapolated in full


class Lanes(NamedTuple):
    """The trees that wait to be solved together."""

    table: Floats
    links: Positions
    factors: Positions  # (rows, WIDTH): offsets into BalancedModel.load_factors
    owners: Ints  # (2, WIDTH)
    settings: Floats  # (3, WIDTH)
    arcs: Floats  # this thread's; see arc_row
    stride: int  # of the table's rows
    capacity: int  # in rows

    @classmethod
    def allocate(cls, model: BalancedModel, arcs: Floats, rows: int) -> "Lanes":
        if model.current_loads:
            stride = FULL_ROW
        elif model.shunted:
            stride = I_P
        else:
            stride = Y_P
        return cls(
            table=aligned_zeros(rows * stride, np.float64),
            links=aligned_zeros(rows * LINK_ROW, np.uint32),
            factors=aligned_zeros(rows * WIDTH, np.uint32),
            owners=np.zeros((2, WIDTH), np.int64),
            settings=np.ones((3, WIDTH)),
            arcs=arcs,
            stride=stride,
            capacity=rows,
        )


class SeriesFlow(NamedTuple):
    """What passes through a row's series impedance."""

    p: Vector  # at its child's end
    q: Vector
    current: Vector  # squared


@inlined
def place_tree(
    model: BalancedModel, lanes: Lanes, lane: int, tree: Tree, nodes: int, conductor_of: Ints
) -> None:
    """Put a peeled tree into a lane."""
    links = lanes.links
    stub_row = len(model.nodes) - 1
    arc_width = model.arcs.shape[1]
    for row in range(np.uint32(FIRST_ROW), np.uint32(FIRST_ROW + nodes)):
        node = tree.rows[row].node
        arc = tree.rows[row].arc
        elder = tree.rows[row].elder
        above = tree.rows[row].above
        link = row * LINK_ROW + np.uint32(lane)
        links[link + NODE] = min(node, stub_row) * node_columns.COUNT
        links[link + ARC] = arc * arc_width
        links[link + ELDER_SIBLING] = elder * lanes.stride + lane
        links[link + ABOVE] = above * lanes.stride + lane
    if len(model.conductors):
        for row in range(FIRST_ROW, FIRST_ROW + nodes):
            spare = lane * lanes.capacity + row
            arc = arc_row(model, lanes.arcs, conductor_of, np.int64(tree.rows[row].arc), spare)
            links[row * LINK_ROW + ARC + lane] = arc * arc_width
    lanes.owners[END_ROW, lane] = FIRST_ROW + nodes


@inlined
def place_snapshot(
    model: BalancedModel,
    lanes: Lanes,
    lane: int,
    tree: Tree,
    snapshot: int,
    weight: float,
    tally_row: int,
) -> None:
    """Give the tree in a lane its snapshot, and say in which tally its figures belong."""
    if model.profiled:
        stub_row = len(model.nodes) - 1
        first = snapshot * model.load_factors.shape[1]
        for row in range(np.uint32(FIRST_ROW), np.uint32(lanes.owners[END_ROW, lane])):
            column = model.load_column[np.uint32(min(tree.rows[row].node, stub_row))]
            lanes.factors[row * WIDTH + np.uint32(lane)] = first + column
    lanes.owners[TALLY_ROW, lane] = tally_row
    lanes.settings[WEIGHT, lane] = weight
    lanes.settings[SOURCE_V, lane] = model.source_level[snapshot] ** 2
    lanes.settings[GENERATION, lane] = model.generation_factor[snapshot]


@step
def solve(model: BalancedModel, lanes: Lanes, used: int, tallies: Floats, stop: Flags) -> None:
    """Solve the lanes in use, and add each one's figures to its tally."""
    end = _pad(model, lanes, used)
    _fill(model, lanes, end)
    converged = _sweep(model, lanes, end, stop)
    loss, violation, lowest, highest, squared_loading = _measure(model, lanes, end)
    for lane in range(used):
        tally = tallies[lanes.owners[TALLY_ROW, lane]]
        loading = np.sqrt(lane_of(squared_loading, lane))
        tally[LOSS] += lanes.settings[WEIGHT, lane] * lane_of(loss, lane)
        tally[VIOLATION] += lane_of(violation, lane)
        tally[LOWEST_V] = min(tally[LOWEST_V], lane_of(lowest, lane))
        tally[HIGHEST_V] = max(tally[HIGHEST_V], lane_of(highest, lane))
        tally[HIGHEST_LOADING] = max(tally[HIGHEST_LOADING], loading)
        # A feeder whose voltages overflow can pass for converged, but its loss is not finite.
        if not (lane_of(converged, lane) and np.isfinite(lane_of(loss, lane))):
            tally[FAILED] += 1


@inlined
def _pad(model: BalancedModel, lanes: Lanes, used: int) -> int:
    """Make all lanes as long as the longest, with empty nodes on the source. Return the end row."""
    end = 0
    for lane in range(used):
        end = max(end, lanes.owners[END_ROW, lane])
    for lane in range(WIDTH):
        first_empty = lanes.owners[END_ROW, lane] if lane < used else FIRST_ROW
        for row in range(first_empty, end):
            link = np.uint32(row * LINK_ROW + lane)
            lanes.links[link + NODE] = (len(model.nodes) - 1) * node_columns.COUNT
            lanes.links[link + ARC] = (len(model.arcs) - 1) * model.arcs.shape[1]
            lanes.links[link + ELDER_SIBLING] = NO_ROW * lanes.stride + lane
            lanes.links[link + ABOVE] = SOURCE_ROW * lanes.stride + lane
            lanes.factors[np.uint64(row * WIDTH + lane)] = 0
    return end


@inlined
def _fill(model: BalancedModel, lanes: Lanes, end: int) -> None:
    """Copy each row's data side by side, and start from a flat voltage."""
    table = lanes.table
    links = lanes.links
    zero = splat(0.0)
    flat = load(lanes.settings, SOURCE_V * WIDTH)
    store(table, SOURCE_ROW * lanes.stride + ABOVE_V, flat)
    below_p = zero  # the far shunts of a row's children
    below_q = zero
    for row in range(FIRST_ROW, end):
        here = row * lanes.stride
        link = row * LINK_ROW
        r, x, gain, _ = gather_four(lanes.arcs, arc_columns.R, links, link + ARC)
        store(table, here + R, r)
        store(table, here + X, x)
        store(table, here + GAIN, gain)
        store(table, here + V, flat)
        # A last child's ABOVE is NO_ROW, the first in the table, so its offset is below WIDTH.
        store(table, here + IS_LAST, splat(WIDTH) - load_positions(links, link + ABOVE))
        y_p, y_q = _fill_loads(model, lanes, row)
        if model.shunted:
            shunts = gather_four(lanes.arcs, arc_columns.NEAR_P, links, link + ARC)
            near_p, near_q, far_p, far_q = shunts
            store(table, here + Y_P, y_p + near_p + below_p)
            store(table, here + Y_Q, y_q + near_q + below_q)
            below_p, below_q = _pass_up(lanes, row, far_p * gain, far_q * gain, zero, zero)


@inlined
def _fill_loads(model: BalancedModel, lanes: Lanes, row: int) -> tuple[Vector, Vector]:
    """Split a row's power by how it depends on the voltage. Return its constant impedance part."""
    nodes = model.nodes
    links = lanes.links
    node = row * LINK_ROW + NODE
    here = row * lanes.stride
    if model.profiled:
        load_factor = gather(model.load_factors, 0, lanes.factors, row * WIDTH)
        generation_factor = load(lanes.settings, GENERATION * WIDTH)
        load_p, load_q, fed_p, fed_q = gather_four(nodes, node_columns.LOAD_P, links, node)
        p, q, _, _ = gather_four(nodes, node_columns.STORAGE_P, links, node)
        p = p + load_p * load_factor - fed_p * generation_factor
        q = q + load_q * load_factor - fed_q * generation_factor
    else:
        p, q, _, _ = gather_four(nodes, node_columns.NET_P, links, node)
    y_p = splat(0.0)
    y_q = splat(0.0)
    if model.voltage_dependent:
        _, _, shunt_p, shunt_q = gather_four(nodes, node_columns.STORAGE_P, links, node)
        z_p, z_q, i_p, i_q = gather_four(nodes, node_columns.Z_SHARE_P, links, node)
        y_p = shunt_p + p * z_p
        y_q = shunt_q + q * z_q
        if model.current_loads:
            store(lanes.table, here + I_P, p * i_p)
            store(lanes.table, here + I_Q, q * i_q)
        p = p - p * (z_p + i_p)
        q = q - q * (z_q + i_q)
    store(lanes.table, here + P, p)
    store(lanes.table, here + Q, q)
    return y_p, y_q


@inlined
def _sweep(model: BalancedModel, lanes: Lanes, end: int, stop: Flags) -> Vector:
    """Iterate until every lane has stopped. Return 1 in those that converged, and else 0."""
    zero = splat(0.0)
    tolerance = splat(2 * TOLERANCE_PU)  # of a squared voltage
    running = splat(1.0)
    converged = zero
    for number in range(MAX_PASSES):
        below_p = zero
        below_q = zero
        for row in range(FIRST_ROW, end):
            _, below_p, below_q = _backward_step(model, lanes, row, below_p, below_q)
        change, lowest = _forward_pass(lanes, end, running, extrapolate=number & 1 == 1)
        running = where_less(splat(COLLAPSED_PU**2), lowest, running, zero)
        running, converged = stop_settled_lanes(running, converged, change, tolerance)
        if stop[0] or not any_less(zero, running):
            break
    return converged


@inlined
def _backward_step(
    model: BalancedModel, lanes: Lanes, row: int, below_p: Vector, below_q: Vector
) -> tuple[SeriesFlow, Vector, Vector]:
    """Find a row's flow and voltage drop. Return the flow, and what the next row takes over."""
    table = lanes.table
    here = row * lanes.stride
    v = load(table, here + V)
    r = load(table, here + R)
    x = load(table, here + X)
    p = load(table, here + P)
    q = load(table, here + Q)
    if model.shunted:
        p = p + load(table, here + Y_P) * v
        q = q + load(table, here + Y_Q) * v
    if model.current_loads:
        p = p + load(table, here + I_P) * sqrt(v)
        q = q + load(table, here + I_Q) * sqrt(v)
    p = p + below_p
    q = q + below_q
    current = (p * p + q * q) * (splat(1.0) / v)
    store(table, here + DROP, splat(2.0) * (r * p + x * q) + (r * r + x * x) * current)
    below_p, below_q = _pass_up(lanes, row, p, q, r * current, x * current)
    return SeriesFlow(p, q, current), below_p, below_q


@inlined
def _forward_pass(
    lanes: Lanes, end: int, running: Vector, extrapolate: bool
) -> tuple[Vector, Vector]:
    """Update the running lanes' voltages. Return their largest change, and the lowest."""
    table = lanes.table
    zero = splat(0.0)
    one = splat(1.0)
    change = zero
    lowest = one
    new = one
    for row in range(end - 1, FIRST_ROW - 1, -1):
        here = row * lanes.stride
        above_sibling = gather(table, ABOVE_V, lanes.links, row * LINK_ROW + ABOVE)
        above = _if_last_child(lanes, row, new, above_sibling)
        store(table, here + ABOVE_V, above)
        old = load(table, here + V)
        new = load(table, here + GAIN) * above - load(table, here + DROP)
        moved = new - old
        if extrapolate:
            rate = moved / load(table, here + STEP)
            rate = where_less(zero, rate, smaller(rate, splat(SLOWEST_RATE)), zero)
            v = old + moved / (one - rate)
        else:
            store(table, here + STEP, moved)
            v = new
        store(table, here + V, where_less(zero, running, v, old))
        change = where_less(absolute(moved), change, change, absolute(moved))
        lowest = smaller(lowest, v)
    return change, lowest


@inlined
def _measure(
    model: BalancedModel, lanes: Lanes, end: int
) -> tuple[Vector, Vector, Vector, Vector, Vector]:
    """Return each lane's loss, violation, lowest and highest voltage, and squared loading."""
    table = lanes.table
    zero = splat(0.0)
    below_p = zero
    below_q = zero
    loss = zero
    violation = zero
    lowest = splat(np.inf)
    highest = zero
    most_loaded = zero
    for row in range(FIRST_ROW, end):
        here = row * lanes.stride
        link = row * LINK_ROW
        flow, below_p, below_q = _backward_step(model, lanes, row, below_p, below_q)
        if model.shunted:
            lost, near_current, far_current = _with_shunts(lanes, row, flow)
        else:
            lost = load(table, here + R) * flow.current
            near_current = flow.current
            far_current = flow.current
        ratings = gather_four(lanes.arcs, arc_columns.NEAR_LOADING, lanes.links, link + ARC)
        _, _, _, counts_loss = ratings
        loss = loss + lost * counts_loss
        most_loaded, violation = add_loading(
            most_loaded, violation, near_current, far_current, ratings
        )
        if model.rated_switches:
            first_column = arc_columns.NEAR_SWITCH_LOADING
            ratings = gather_four(lanes.arcs, first_column, lanes.links, link + ARC)
            most_loaded, violation = add_loading(
                most_loaded, violation, near_current, far_current, ratings
            )

        _, _, min_v, max_v = gather_four(model.nodes, node_columns.NET_P, lanes.links, link + NODE)
        voltage = sqrt(load(table, here + V))
        violation = violation + beyond_slack(larger(min_v - voltage, voltage - max_v))
        lowest = where_less(min_v, zero, lowest, smaller(voltage, lowest))
        highest = where_less(min_v, zero, highest, larger(voltage, highest))
    return loss, violation, lowest, highest, most_loaded


@inlined
def _with_shunts(lanes: Lanes, row: int, flow: SeriesFlow) -> tuple[Vector, Vector, Vector]:
    """Return a row's loss, and the squared currents at its near and far terminals."""
    table = lanes.table
    here = row * lanes.stride
    shunts = gather_four(lanes.arcs, arc_columns.NEAR_P, lanes.links, row * LINK_ROW + ARC)
    near_p, near_q, far_p, far_q = shunts
    near_v = load(table, here + V)
    far_v = near_v + load(table, here + DROP)
    out_p = flow.p - near_p * near_v
    out_q = flow.q - near_q * near_v
    lost_upstream = load(table, here + R) * flow.current + far_p * far_v
    in_p = flow.p + lost_upstream
    in_q = flow.q + load(table, here + X) * flow.current + far_q * far_v
    return (
        near_p * near_v + lost_upstream,
        (out_p * out_p + out_q * out_q) / near_v,
        (in_p * in_p + in_q * in_q) / far_v,
    )


@inlined
def _pass_up(
    lanes: Lanes, row: int, p: Vector, q: Vector, late_p: Vector, late_q: Vector
) -> tuple[Vector, Vector]:
    """Add a row's amounts to its elders'. Return the sums if the next row is its parent.

    The late amounts are added last, so that the processor need not wait for them to start.
    """
    table = lanes.table
    here = row * lanes.stride
    elder = row * LINK_ROW + ELDER_SIBLING
    p = late_p + (p + gather(table, SENT_P, lanes.links, elder))
    q = late_q + (q + gather(table, SENT_Q, lanes.links, elder))
    store(table, here + SENT_P, p)
    store(table, here + SENT_Q, q)
    return _if_last_child(lanes, row, p, splat(0.0)), _if_last_child(lanes, row, q, splat(0.0))


@inlined
def _if_last_child(lanes: Lanes, row: int, yes: Vector, no: Vector) -> Vector:
    """Return `yes` in the lanes where the next row is this row's parent."""
    return where_less(splat(0.0), load(lanes.table, row * lanes.stride + IS_LAST), yes, no)

"""The general power flow: complex currents on a spanning tree, and loops by compensation.

Each chord carries the current that closes the voltage gap around its loop. The gaps are linear in
those currents, so one small dense system gives them all, between the backward and the forward
pass. This solver also gives angles and per-branch results, which the lanes do not.

Heavy load that falls with the voltage makes the passes swing ever wider around a solution. They
are then repeated with damping, which cannot lead to the unstable solution below the nose of the
P-V curve.
"""

from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Complexes, Flags, Floats, Ints
from feederforge_services.base.compiling import inlined, step
from feederforge_services.evaluator.engines.balanced import arc_columns, node_columns
from feederforge_services.evaluator.engines.balanced.model import (
    MAX_PASSES,
    TOLERANCE_PU,
    BalancedModel,
    arc_row,
)
from feederforge_services.evaluator.figures import COLLAPSED_PU, ResultArrays
from feederforge_services.evaluator.tally import (
    HIGHEST_LOADING,
    HIGHEST_V,
    LOSS,
    LOWEST_V,
    VIOLATION,
)
from feederforge_services.evaluator.topology.spans import Span
from feederforge_services.network.limits import SLACK_PU
from feederforge_services.network.per_unit import BASE_KVA

MAX_CHORDS = 256
SHORT_CIRCUIT_PU = 1e6  # a chord current that only joining unequal sources directly can give
DAMPED_STEP = 0.2  # the share of a pass's change that a damped pass takes

# One for each link of a walk, and for the place that it feeds.
STATE = np.dtype(
    [
        ("ratio", complex),
        ("z", complex),
        ("current", complex),  # toward the child
        ("v", complex),  # as the currents leave it
        ("assumed_v", complex),  # at which the next pass takes the load
        ("below", complex),  # the current that the children draw
        ("power", complex),  # the load at 1 pu: constant power,
        ("shunt", complex),  # constant impedance,
        ("current_load", complex),  # and constant current
        ("arc_row", np.uint32),
    ],
    align=True,
)


class Mesh(NamedTuple):
    """The electrical state of a walked subgraph."""

    links: np.ndarray  # the walk's
    states: np.ndarray  # of STATE
    matrix: Complexes  # the LU factors of the loops' impedances
    pivots: Ints
    gaps: Complexes
    arcs: Floats  # this thread's; see arc_row
    first_spare: int  # of its own spare rows in `arcs`

    @classmethod
    def allocate(cls, links: np.ndarray, arcs: Floats, nodes: int, first_spare: int) -> "Mesh":
        chords = min(MAX_CHORDS, len(arcs))
        return cls(
            links=links,
            states=np.zeros(nodes + chords, STATE),
            matrix=np.empty((chords, chords), complex),
            pivots=np.empty(chords, np.int64),
            gaps=np.empty(chords, complex),
            arcs=arcs,
            first_spare=first_spare,
        )


@step
def prepare(model: BalancedModel, mesh: Mesh, span: Span, conductor_of: Ints, stop: Flags) -> None:
    """Look up the circuits, find how each chord's current narrows each gap, and factorise that."""
    sources, places, chords = span
    for number in range(np.uint32(places + chords)):
        state = mesh.states[number]
        state.current = 0
        state.v = 0
        if number >= sources:
            arc = np.int64(mesh.links[number].arc)
            spare = mesh.first_spare + (arc >> 1)
            row = np.uint32(arc_row(model, mesh.arcs, conductor_of, arc, spare))
            state.arc_row = row
            state.ratio = _pair(mesh.arcs, row, arc_columns.RATIO_REAL)
            state.z = _pair(mesh.arcs, row, arc_columns.R)
    for j in range(chords):
        if stop[0]:
            return
        _go_round(mesh, sources, places + j, 1 + 0j)
        for i in range(chords):
            mesh.matrix[i, j] = -_go_round(mesh, sources, places + i, 0j)
        mesh.matrix[j, j] += mesh.states[places + j].z
        _go_round(mesh, sources, places + j, -1 + 0j)
    _factorise(mesh.matrix, mesh.pivots, chords)


@step
def converge(model: BalancedModel, mesh: Mesh, span: Span, snapshot: int, stop: Flags) -> bool:
    """Solve one snapshot of a prepared mesh. Return whether a solution was found."""
    for step_share in (1.0, DAMPED_STEP):
        _start(model, mesh, span, snapshot)
        if _iterate(model, mesh, span, step_share, stop):
            return True
        if not model.voltage_dependent:
            break
    return False


@step
def add_figures(
    model: BalancedModel,
    mesh: Mesh,
    span: Span,
    weight: float,
    tally: Floats,
    results: ResultArrays,
    candidate: int,
) -> None:
    """Add a solved snapshot to the tally, and write its details if they are wanted."""
    states = mesh.states
    arcs = mesh.arcs
    stub_row = len(model.nodes) - 1
    details = results.buses.shape[1] > 0
    lowest = tally[LOWEST_V]
    highest = tally[HIGHEST_V]
    most_loaded = tally[HIGHEST_LOADING]
    loss = 0.0
    violation = 0.0
    for number in range(np.uint32(span.sources), np.uint32(span.places + span.chords)):
        link = mesh.links[number]
        state = states[number]
        node = np.uint32(min(link.node, stub_row))
        row = state.arc_row
        near_v = states[link.child].v
        far_v = states[link.parent].v * state.ratio
        magnitude = np.sqrt(_squared(near_v))
        min_v = model.nodes[node, node_columns.MIN_V]
        if min_v >= 0:
            lowest = min(lowest, magnitude)
            highest = max(highest, magnitude)
            max_v = model.nodes[node, node_columns.MAX_V]
            violation += _beyond_slack(max(min_v - magnitude, magnitude - max_v))

        near_shunt = _pair(arcs, row, arc_columns.NEAR_P)
        far_shunt = _pair(arcs, row, arc_columns.FAR_P)
        near_current = state.current - near_shunt.conjugate() * near_v
        far_current = state.current + far_shunt.conjugate() * far_v
        lost = state.z.real * _squared(state.current)
        lost += near_shunt.real * _squared(near_v) + far_shunt.real * _squared(far_v)
        near_loading = _squared(near_current) * arcs[row, arc_columns.NEAR_LOADING]
        far_loading = _squared(far_current) * arcs[row, arc_columns.FAR_LOADING]
        loading = np.sqrt(max(near_loading, far_loading))
        loss += lost * arcs[row, arc_columns.COUNTS_LOSS]
        most_loaded = max(most_loaded, loading)
        violation += _beyond_slack((loading - arcs[row, arc_columns.MAX_LOADING]) * 0.01)
        if model.rated_switches:
            near_loading = _squared(near_current) * arcs[row, arc_columns.NEAR_SWITCH_LOADING]
            far_loading = _squared(far_current) * arcs[row, arc_columns.FAR_SWITCH_LOADING]
            switch_loading = np.sqrt(max(near_loading, far_loading))
            most_loaded = max(most_loaded, switch_loading)
            overload = switch_loading - arcs[row, arc_columns.MAX_SWITCH_LOADING]
            violation += _beyond_slack(overload * 0.01)

        if not details:
            continue
        near_amperes = abs(near_current) * arcs[row, arc_columns.NEAR_AMPERES]
        far_amperes = abs(far_current) * arcs[row, arc_columns.FAR_AMPERES]
        if results.end_amperes.shape[1]:
            results.end_amperes[candidate, link.arc] = near_amperes
            results.end_amperes[candidate, link.arc ^ 1] = far_amperes
        if node < stub_row:
            results.buses[0, candidate, node] = magnitude
            results.buses[1, candidate, node] = np.degrees(np.arctan2(near_v.imag, near_v.real))
        if link.arc >> 1 < results.branches.shape[2]:  # a coupler is no branch
            into_far = far_v * far_current.conjugate()
            into_near = -near_v * near_current.conjugate()
            entering = into_far if link.arc & 1 else into_near  # at the branch's from end
            branch_figures = (
                entering.real * BASE_KVA,
                entering.imag * BASE_KVA,
                max(near_amperes, far_amperes),
                loading,
                lost * BASE_KVA,
            )
            for kind, figure in enumerate(branch_figures):
                results.branches[kind, candidate, link.arc >> 1] = figure
    tally[LOWEST_V] = lowest
    tally[HIGHEST_V] = highest
    tally[HIGHEST_LOADING] = most_loaded
    tally[LOSS] += weight * loss
    tally[VIOLATION] += violation


@inlined
def _start(model: BalancedModel, mesh: Mesh, span: Span, snapshot: int) -> None:
    """Set each place's load, and the voltages of the unloaded network."""
    states = mesh.states
    nodes = model.nodes
    for place in range(np.uint32(span.places)):
        state = states[place]
        node = np.uint32(min(mesh.links[place].node, len(nodes) - 1))
        load_factor = model.load_factors[snapshot, model.load_column[node]]
        generation_factor = model.generation_factor[snapshot]
        net = (
            _scaled(_pair(nodes, node, node_columns.LOAD_P), load_factor)
            - _scaled(_pair(nodes, node, node_columns.GENERATION_P), generation_factor)
            + _pair(nodes, node, node_columns.STORAGE_P)
        )
        impedance_load = _share_of(net, _pair(nodes, node, node_columns.Z_SHARE_P))
        state.current_load = _share_of(net, _pair(nodes, node, node_columns.I_SHARE_P))
        state.power = net - impedance_load - state.current_load
        state.shunt = impedance_load + _pair(nodes, node, node_columns.SHUNT_P)
        state.below = 0
        if place < span.sources:
            state.v = model.source_voltage[node] * model.source_level[snapshot]
        else:
            state.v = state.ratio * states[mesh.links[place].parent].v
        state.assumed_v = state.v
    for number in range(np.uint32(span.sources), np.uint32(span.places + span.chords)):
        link = mesh.links[number]
        state = states[number]
        far_shunt = _pair(mesh.arcs, state.arc_row, arc_columns.FAR_P)
        states[link.child].shunt += _pair(mesh.arcs, state.arc_row, arc_columns.NEAR_P)
        states[link.parent].shunt += _scaled(far_shunt, _squared(state.ratio))


@inlined
def _iterate(model: BalancedModel, mesh: Mesh, span: Span, step_share: float, stop: Flags) -> bool:
    """Make backward and forward passes until the voltages settle. Return whether they do."""
    states = mesh.states
    links = mesh.links
    for _ in range(MAX_PASSES):
        if stop[0]:
            return False
        for place in range(span.places - 1, span.sources - 1, -1):
            state = states[np.uint32(place)]
            squared = _squared(state.assumed_v)
            drawn = state.power + _scaled(state.shunt, squared)
            if model.current_loads:
                drawn += _scaled(state.current_load, np.sqrt(squared))
            current = _scaled(drawn.conjugate() * state.assumed_v, 1 / squared) + state.below
            state.current = current
            state.below = 0
            states[links[np.uint32(place)].parent].below += state.ratio.conjugate() * current
        if not _close_gaps(mesh, span) < SHORT_CIRCUIT_PU**2:
            return False
        change = 0.0
        for place in range(np.uint32(span.sources), np.uint32(span.places)):
            state = states[place]
            voltage = state.ratio * states[links[place].parent].v - state.z * state.current
            state.v = voltage
            moved = voltage - state.assumed_v
            if step_share < 1:
                voltage = state.assumed_v + _scaled(moved, step_share)
            if not _squared(voltage) > COLLAPSED_PU**2:
                return False
            change = max(change, _squared(moved))
            state.assumed_v = voltage
        if change < TOLERANCE_PU**2:
            return True
    return False


@inlined
def _go_round(mesh: Mesh, sources: int, chord: int, added: complex) -> complex:
    """Add a current to a chord's loop. Return the gap that the tree's currents leave across it."""
    # The gap is a weighted sum of two places' voltages. The later place climbs to its parent,
    # until the two meet or both are sources.
    place = mesh.links[chord].parent
    other_place = mesh.links[chord].child
    weight = mesh.states[chord].ratio
    other_weight = -1 + 0j
    gap = 0j
    while True:
        if place < other_place:
            place, other_place = other_place, place
            weight, other_weight = other_weight, weight
        if place == other_place and other_weight:
            weight += other_weight
            other_weight = 0j
            if _squared(weight) < 1e-24:  # the two sides meet with equal ratios
                return gap
        state = mesh.states[place]
        if place < sources:
            return gap + weight * state.v + other_weight * mesh.states[other_place].v
        state.current += weight.conjugate() * added
        gap -= weight * state.z * state.current
        place = mesh.links[place].parent
        weight *= state.ratio


@inlined
def _factorise(matrix: Complexes, pivots: Ints, size: int) -> None:
    """Replace a matrix by its LU factors, with the inverses of the pivots on the diagonal."""
    for j in range(size):
        pivot = j
        for i in range(j + 1, size):
            if _squared(matrix[i, j]) > _squared(matrix[pivot, j]):
                pivot = i
        pivots[j] = pivot
        for k in range(size):
            matrix[j, k], matrix[pivot, k] = matrix[pivot, k], matrix[j, k]
        # numba's own complex division raises on zero
        matrix[j, j] = _scaled(matrix[j, j].conjugate(), 1 / _squared(matrix[j, j]))
        for i in range(j + 1, size):
            factor = matrix[i, j] * matrix[j, j]
            matrix[i, j] = factor
            for k in range(j + 1, size):
                matrix[i, k] -= factor * matrix[j, k]


@inlined
def _close_gaps(mesh: Mesh, span: Span) -> float:
    """Find the chords' currents, and add them to the tree's. Return the largest, squared."""
    sources, places, chords = span
    gaps = mesh.gaps  # the substitutions turn them into the currents
    for i in range(chords):
        gaps[i] = _go_round(mesh, sources, places + i, 0j)
    for i in range(chords):
        gaps[i], gaps[mesh.pivots[i]] = gaps[mesh.pivots[i]], gaps[i]
        for k in range(i):
            gaps[i] -= mesh.matrix[i, k] * gaps[k]
    largest = 0.0
    for i in range(chords - 1, -1, -1):
        for k in range(i + 1, chords):
            gaps[i] -= mesh.matrix[i, k] * gaps[k]
        gaps[i] *= mesh.matrix[i, i]
        mesh.states[places + i].current = gaps[i]
        _go_round(mesh, sources, places + i, gaps[i])
        largest = max(largest, _squared(gaps[i]))
    return largest


@inlined
def _squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inlined
def _scaled(value: complex, factor: float) -> complex:
    return complex(value.real * factor, value.imag * factor)


@inlined
def _share_of(power: complex, shares: complex) -> complex:
    """Return P times one share, and Q times the other."""
    return complex(power.real * shares.real, power.imag * shares.imag)


@inlined
def _pair(table: Floats, row: int, column: int) -> complex:
    """Return two neighbouring cells as one complex number."""
    return complex(table[row, column], table[row, column + 1])


@inlined
def _beyond_slack(excess: float) -> float:
    return excess if excess > SLACK_PU else 0.0

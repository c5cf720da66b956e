"""The general power flow: complex currents on a spanning tree, and loops by compensation.

Each chord carries the current that closes the voltage gap around its loop. The gaps are linear in
those currents, so one small dense system gives them all, between the backward and the forward
pass. This solver also gives angles and per-branch results, which the lanes do not.
"""

from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Complexes, Floats, Ints
from feederforge_services.base.compiling import inlined, step
from feederforge_services.evaluator.kernel import layout as at
from feederforge_services.evaluator.kernel.jobs import Job, arc_row, node_capacity
from feederforge_services.evaluator.kernel.layout import Model, Results
from feederforge_services.evaluator.kernel.spans import Span
from feederforge_services.evaluator.kernel.vector import WIDTH
from feederforge_services.network.per_unit import BASE_KVA

MAX_CHORDS = 256
SHORT_CIRCUIT_PU = 1e6  # a chord current that only joining unequal sources directly can give

# For each link: its circuit and its current toward the child; and for its place, the voltage,
# what the children draw, and the load at 1 pu by how it depends on the voltage.
_COMPLEX_FIELDS = ("ratio", "z", "current", "v", "below", "power", "shunt", "current_load")
STATE = np.dtype(
    [*((name, complex) for name in _COMPLEX_FIELDS), ("arc_row", np.uint32)], align=True
)


class Mesh(NamedTuple):
    links: np.ndarray  # the walk's
    states: np.ndarray  # of STATE
    matrix: Complexes
    pivots: Ints
    gaps: Complexes
    first_spare: int  # of its own rows in Job.arcs

    @classmethod
    def allocate(cls, model: Model, links: np.ndarray) -> "Mesh":
        nodes, chords = node_capacity(model), min(MAX_CHORDS, len(model.ends))
        return cls(
            links=links,
            states=np.zeros(nodes + chords, STATE),
            matrix=np.empty((chords, chords), complex),
            pivots=np.empty(chords, np.int64),
            gaps=np.empty(chords, complex),
            first_spare=WIDTH * nodes,
        )


@inlined
def _squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inlined
def _scaled(value: complex, factor: float) -> complex:
    return complex(value.real * factor, value.imag * factor)


@inlined
def _pair(table: Floats, row: int, field: int) -> complex:
    return complex(table[row, field], table[row, field + 1])


@inlined
def _go_round(mesh: Mesh, sources: int, chord: int, added: complex) -> complex:
    """Add a current to the chord's loop. Return the gap that the tree's currents leave across it."""
    a, b = mesh.links[chord].parent, mesh.links[chord].child
    weight, other, gap = mesh.states[chord].ratio, -1 + 0j, 0j  # of the voltages at a and b
    while True:
        if a < b:
            a, b, weight, other = b, a, other, weight
        if a == b and other:
            weight, other = weight + other, 0j
            if _squared(weight) < 1e-24:  # the two sides meet with equal ratios
                return gap
        if a < sources:
            return gap + weight * mesh.states[a].v + other * mesh.states[b].v
        own = mesh.states[a]
        own.current += weight.conjugate() * added
        gap -= weight * own.z * own.current
        a, weight = mesh.links[a].parent, weight * own.ratio


@step
def prepare(model: Model, job: Job, mesh: Mesh, spanned: Span) -> None:
    """Look up the circuits, find how each chord's current narrows each gap, and factorise that."""
    sources, places, size = spanned
    for number in range(np.uint32(places + size)):
        own, arc = mesh.states[number], np.int64(mesh.links[number].arc)
        own.current = own.v = 0
        if number >= sources:
            row = own.arc_row = np.uint32(arc_row(model, job, arc, mesh.first_spare + (arc >> 1)))
            own.ratio, own.z = _pair(job.arcs, row, at.RATIO_REAL), _pair(job.arcs, row, at.R)
    matrix = mesh.matrix
    for j in range(size):
        _go_round(mesh, sources, places + j, 1 + 0j)
        for i in range(size):
            matrix[i, j] = -_go_round(mesh, sources, places + i, 0j)
        matrix[j, j] += mesh.states[places + j].z
        _go_round(mesh, sources, places + j, -1 + 0j)
    for j in range(size):
        pivot = j
        for i in range(j + 1, size):
            if _squared(matrix[i, j]) > _squared(matrix[pivot, j]):
                pivot = i
        mesh.pivots[j] = pivot
        for k in range(size):
            matrix[j, k], matrix[pivot, k] = matrix[pivot, k], matrix[j, k]
        # numba's own complex division raises on zero
        matrix[j, j] = _scaled(matrix[j, j].conjugate(), 1 / _squared(matrix[j, j]))
        for i in range(j + 1, size):
            factor = matrix[i, j] = matrix[i, j] * matrix[j, j]
            for k in range(j + 1, size):
                matrix[i, k] -= factor * matrix[j, k]


@inlined
def _close_gaps(mesh: Mesh, spanned: Span) -> float:
    """Find the chords' currents, and add them to the tree's. Return the largest, squared."""
    (sources, places, size), gaps, largest = spanned, mesh.gaps, 0.0
    for i in range(size):
        gaps[i] = _go_round(mesh, sources, places + i, 0j)
    for i in range(size):
        gaps[i], gaps[mesh.pivots[i]] = gaps[mesh.pivots[i]], gaps[i]
        for k in range(i):
            gaps[i] -= mesh.matrix[i, k] * gaps[k]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            gaps[i] -= mesh.matrix[i, k] * gaps[k]
        mesh.states[places + i].current = gaps[i] = gaps[i] * mesh.matrix[i, i]
        _go_round(mesh, sources, places + i, gaps[i])
        largest = max(largest, _squared(gaps[i]))
    return largest


@inlined
def _start(model: Model, job: Job, mesh: Mesh, spanned: Span, snapshot: int) -> None:
    """Set each place's load, and the voltages of the unloaded network."""
    states, data, no_node = mesh.states, model.nodes, len(model.nodes) - 1
    for place in range(np.uint32(spanned.places)):
        own, node = states[place], np.uint32(min(mesh.links[place].node, no_node))
        net = (
            _scaled(
                _pair(data, node, at.LOAD_P), model.load_factors[snapshot, model.load_column[node]]
            )
            - _scaled(_pair(data, node, at.GENERATION_P), model.generation_factor[snapshot])
            + _pair(data, node, at.STORAGE_P)
        )
        impedance = complex(
            net.real * data[node, at.Z_SHARE_P], net.imag * data[node, at.Z_SHARE_Q]
        )
        own.current_load = complex(
            net.real * data[node, at.I_SHARE_P], net.imag * data[node, at.I_SHARE_Q]
        )
        own.power, own.below = net - impedance - own.current_load, 0
        own.shunt = impedance + _pair(data, node, at.SHUNT_P)
        if place < spanned.sources:
            own.v = model.source_voltage[node] * model.source_level[snapshot]
        else:
            own.v = own.ratio * states[mesh.links[place].parent].v
    for number in range(np.uint32(spanned.sources), np.uint32(spanned.places + spanned.chords)):
        link, own = mesh.links[number], states[number]
        states[link.child].shunt += _pair(job.arcs, own.arc_row, at.NEAR_P)
        states[link.parent].shunt += _scaled(
            _pair(job.arcs, own.arc_row, at.FAR_P), _squared(own.ratio)
        )


@step
def converge(model: Model, job: Job, mesh: Mesh, spanned: Span, snapshot: int) -> bool:
    """Solve one snapshot of a prepared mesh."""
    _start(model, job, mesh, spanned, snapshot)
    states, links = mesh.states, mesh.links
    for _ in range(at.MAX_PASSES):
        for place in range(spanned.places - 1, spanned.sources - 1, -1):
            own = states[np.uint32(place)]
            squared = _squared(own.v)
            drawn = own.power + _scaled(own.shunt, squared)
            if model.current_loads:
                drawn += _scaled(own.current_load, np.sqrt(squared))
            current = _scaled(drawn.conjugate() * own.v, 1 / squared) + own.below
            own.current, own.below = current, 0
            states[links[np.uint32(place)].parent].below += own.ratio.conjugate() * current
        if not _close_gaps(mesh, spanned) < SHORT_CIRCUIT_PU**2:
            return False
        change = 0.0
        for place in range(np.uint32(spanned.sources), np.uint32(spanned.places)):
            own = states[place]
            voltage = own.ratio * states[links[place].parent].v - own.z * own.current
            if not _squared(voltage) > at.COLLAPSED_PU**2:
                return False
            change, own.v = max(change, _squared(voltage - own.v)), voltage
        if change < at.TOLERANCE_PU**2:
            return True
    return False


@step
def add_figures(
    model: Model, job: Job, mesh: Mesh, spanned: Span,
    weight: float, tally: Floats, results: Results, candidate: int,
) -> None:  # fmt: skip
    """Add a solved snapshot to the tally, and write its details if they are wanted."""
    states, arcs, no_node = mesh.states, job.arcs, len(model.nodes) - 1
    details = results.buses.shape[1] > 0
    lowest, highest, most_loaded = (
        tally[at.LOWEST_V],
        tally[at.HIGHEST_V],
        tally[at.HIGHEST_LOADING],
    )
    loss = violation = 0.0
    for number in range(np.uint32(spanned.sources), np.uint32(spanned.places + spanned.chords)):
        link, own = mesh.links[number], states[number]
        node, row = np.uint32(min(link.node, no_node)), own.arc_row
        near_v, far_v = states[link.child].v, states[link.parent].v * own.ratio
        magnitude = np.sqrt(_squared(near_v))
        if model.nodes[node, at.MIN_V] >= 0:
            lowest, highest = min(lowest, magnitude), max(highest, magnitude)
            excess = max(
                model.nodes[node, at.MIN_V] - magnitude, magnitude - model.nodes[node, at.MAX_V]
            )
            violation += excess * (excess > at.SLACK_PU)

        near = own.current - _pair(arcs, row, at.NEAR_P).conjugate() * near_v
        far = own.current + _pair(arcs, row, at.FAR_P).conjugate() * far_v
        lost = own.z.real * _squared(own.current)
        lost += arcs[row, at.NEAR_P] * _squared(near_v) + arcs[row, at.FAR_P] * _squared(far_v)
        loading = np.sqrt(
            max(
                _squared(near) * arcs[row, at.NEAR_LOADING],
                _squared(far) * arcs[row, at.FAR_LOADING],
            )
        )
        excess = (loading - arcs[row, at.MAX_LOADING]) * 0.01
        loss, most_loaded = loss + lost * arcs[row, at.COUNTS_LOSS], max(most_loaded, loading)
        violation += excess * (excess > at.SLACK_PU)

        if details and node < no_node:
            results.buses[0, candidate, node] = magnitude
            results.buses[1, candidate, node] = np.degrees(np.arctan2(near_v.imag, near_v.real))
        if details and link.arc >> 1 < results.branches.shape[2]:
            entering = far_v * far.conjugate() if link.arc & 1 else -near_v * near.conjugate()
            amperes = max(
                abs(near) * arcs[row, at.NEAR_AMPERES], abs(far) * arcs[row, at.FAR_AMPERES]
            )
            figures = (
                entering.real * BASE_KVA,
                entering.imag * BASE_KVA,
                amperes,
                loading,
                lost * BASE_KVA,
            )
            for kind, figure in enumerate(figures):
                results.branches[kind, candidate, link.arc >> 1] = figure
    tally[at.LOWEST_V], tally[at.HIGHEST_V], tally[at.HIGHEST_LOADING] = (
        lowest,
        highest,
        most_loaded,
    )
    tally[at.LOSS] += weight * loss
    tally[at.VIOLATION] += violation

"""The general power flow: complex currents on a spanning tree, and loops by compensation.

Each edge outside the tree, a chord, carries the current that closes the voltage gap across it.
The gaps are linear in those currents, so one small dense system gives them all. This solver also
takes islands, angles and per-branch results, which the lanes do not.
"""

from typing import NamedTuple

import numpy as np

from feederforge_services.evaluator.kernel import layout as at
from feederforge_services.evaluator.kernel.jobs import Job, arc_row, node_capacity
from feederforge_services.evaluator.kernel.layout import Model, Results
from feederforge_services.evaluator.kernel.vector import WIDTH
from feederforge_services.runtime.arrays import Complexes, Flags, Floats, Ints
from feederforge_services.runtime.compiled import inlined, step
from feederforge_services.runtime.per_unit import BASE_KVA

MAX_CHORDS = 256
SHORT_CIRCUIT_PU = 1e6  # a chord current that only joining unequal sources directly can give

# Columns of Mesh.links: places at both ends, the arc, its row of job.arcs.
PARENT, CHILD, ARC, ARC_ROW = range(4)
# Rows of Mesh.values, by place. CURRENT flows into the place from its parent.
VOLTAGE, NEXT_VOLTAGE, CURRENT, STEP_VOLTAGE, STEP_CURRENT, POWER, CURRENT_LOAD, SHUNT = range(8)


class Span(NamedTuple):
    """A job's fed nodes take places: sources first, then each after its parent."""

    sources: int
    places: int
    chords: int


class Mesh(NamedTuple):
    place: Ints  # per node; -1 if unfed
    node: Ints  # per place
    first: Ints  # per node: the head of its list of edge ends
    following: Ints  # per edge end
    used: Flags
    links: Ints  # the link into each place; then, from `places` on, the chords
    ratio: Complexes  # per link
    z: Complexes
    values: Complexes
    matrix: Complexes
    pivots: Ints
    gaps: Complexes

    @classmethod
    def allocate(cls, model: Model) -> "Mesh":
        nodes, edges = node_capacity(model), len(model.ends)
        chords = min(MAX_CHORDS, edges)
        return cls(
            place=np.empty(nodes, np.int64),
            node=np.empty(nodes, np.int64),
            first=np.empty(nodes, np.int64),
            following=np.empty(2 * edges, np.int64),
            used=np.empty(edges, bool),
            links=np.empty((nodes + edges, 4), np.int64),
            ratio=np.empty(nodes + edges, complex),
            z=np.empty(nodes + edges, complex),
            values=np.empty((8, nodes + chords), complex),
            matrix=np.empty((chords, chords), complex),
            pivots=np.empty(chords, np.int64),
            gaps=np.empty(chords, complex),
        )


@inlined
def _link(model: Model, job: Job, mesh: Mesh, link: int, parent: int, child: int, arc: int) -> None:
    row = arc_row(model, job, arc, WIDTH * len(mesh.place) + (arc >> 1))
    mesh.links[link, PARENT], mesh.links[link, CHILD] = parent, child
    mesh.links[link, ARC], mesh.links[link, ARC_ROW] = arc, row
    mesh.ratio[link] = complex(job.arcs[row, at.RATIO_REAL], job.arcs[row, at.RATIO_IMAG])
    mesh.z[link] = complex(job.arcs[row, at.R], job.arcs[row, at.X])


@step
def span(model: Model, job: Job, mesh: Mesh, nodes: int, edges: int, tally: Floats) -> Span:
    """Walk the job from its sources. Tally what is cut off, and the loops that could be opened."""
    no_node = len(model.nodes) - 1
    for node in job.nodes[:nodes]:
        mesh.place[node] = -1
    for end in range(2 * edges):
        node = job.edges[end >> 1, end & 1]
        mesh.place[node] = mesh.first[node] = -1
    places = 0
    for end in range(2 * edges):
        node = job.edges[end >> 1, end & 1]
        mesh.following[end], mesh.first[node] = mesh.first[node], end
        mesh.used[end >> 1] = False
        if model.is_source[min(node, no_node)] and mesh.place[node] < 0:
            mesh.place[node], mesh.node[places] = places, node
            places += 1

    sources, parent = places, 0
    while parent < places:
        end = mesh.first[mesh.node[parent]]
        while end >= 0:
            i, far = end >> 1, 1 - (end & 1)
            node = job.edges[i, far]
            if mesh.place[node] < 0:
                mesh.place[node], mesh.node[places], mesh.used[i] = places, node, True
                _link(model, job, mesh, places, parent, places, 2 * job.edges[i, 2] + far)
                places += 1
            end = mesh.following[end]
        parent += 1
    chords = 0
    for i in range(edges):
        a, b = mesh.place[job.edges[i, 0]], mesh.place[job.edges[i, 1]]
        if a >= 0 and not mesh.used[i]:
            _link(model, job, mesh, places + chords, a, b, 2 * job.edges[i, 2] + 1)
            chords += 1

    for node in job.nodes[:nodes]:
        if node < no_node and mesh.place[node] < 0:
            tally[at.UNFED] += 1
            if model.fed_as_stored[node]:
                tally[at.CUT_OFF] += 1
                tally[at.UNSERVED_KW] += model.demand_kw[node]
    spanned = Span(sources, places, chords)
    if chords:
        tally[at.LOOPS] += chords - _kept_loops(model, mesh, spanned)
    return spanned


@step
def drop_unfed(job: Job, mesh: Mesh, nodes: int, edges: int) -> tuple[int, int]:
    """Keep only what `span` reached in the job, and count its nodes and edges."""
    kept_nodes = kept_edges = 0
    for node in job.nodes[:nodes]:
        job.nodes[kept_nodes] = node
        kept_nodes += mesh.place[node] >= 0
    for i in range(edges):
        if mesh.place[job.edges[i, 0]] >= 0:
            for column in range(3):
                job.edges[kept_edges, column] = job.edges[i, column]
            kept_edges += 1
    return kept_nodes, kept_edges


@inlined
def find_root(parents: Ints, member: int) -> int:
    while parents[member] != member:
        parents[member] = parents[parents[member]]
        member = parents[member]
    return member


@inlined
def _kept_loops(model: Model, mesh: Mesh, spanned: Span) -> int:
    group, loops = mesh.first, 0
    for place in range(spanned.places):
        group[place] = 0 if place < spanned.sources else place
    for link in range(spanned.sources, spanned.places + spanned.chords):
        if model.kept[mesh.links[link, ARC] >> 1]:
            a = find_root(group, mesh.links[link, PARENT])
            b = find_root(group, mesh.links[link, CHILD])
            loops += a == b
            group[b] = a
    return loops


@step
def _spread(
    links: Ints, ratio: Complexes, z: Complexes, spanned: Span, current: Complexes, v: Complexes
) -> None:
    """From the currents drawn at places and carried by chords, find all currents and voltages."""
    sources, places, chords = spanned
    for link in range(places, places + chords):
        current[links[link, PARENT]] += ratio[link].conjugate() * current[link]
        current[links[link, CHILD]] -= current[link]
    for place in range(places - 1, sources - 1, -1):
        current[np.uint64(links[place, PARENT])] += ratio[place].conjugate() * current[place]
    for place in range(sources, places):
        v[place] = ratio[place] * v[np.uint64(links[place, PARENT])] - z[place] * current[place]


@inlined
def _gap(mesh: Mesh, link: int, current: Complexes, v: Complexes) -> complex:
    sent = mesh.ratio[link] * v[mesh.links[link, PARENT]]
    return sent - mesh.z[link] * current[link] - v[mesh.links[link, CHILD]]


@inlined
def _squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inlined
def _inverse(value: complex) -> complex:
    return value.conjugate() * (1 / _squared(value))  # numba's own division raises on zero


@inlined
def _clear_step(mesh: Mesh, spanned: Span) -> None:
    for link in range(spanned.places + spanned.chords):
        mesh.values[STEP_CURRENT, link] = mesh.values[STEP_VOLTAGE, link] = 0


@step
def factorise(mesh: Mesh, spanned: Span) -> None:
    """Find how each chord's current narrows each gap, and decompose that matrix as LU."""
    matrix, size = mesh.matrix, spanned.chords
    current, voltage = mesh.values[STEP_CURRENT], mesh.values[STEP_VOLTAGE]
    for j in range(size):
        _clear_step(mesh, spanned)
        current[spanned.places + j] = 1
        _spread(mesh.links, mesh.ratio, mesh.z, spanned, current, voltage)
        for i in range(size):
            matrix[i, j] = -_gap(mesh, spanned.places + i, current, voltage)
    for j in range(size):
        pivot = j
        for i in range(j + 1, size):
            if _squared(matrix[i, j]) > _squared(matrix[pivot, j]):
                pivot = i
        mesh.pivots[j] = pivot
        for k in range(size):
            matrix[j, k], matrix[pivot, k] = matrix[pivot, k], matrix[j, k]
        matrix[j, j] = _inverse(matrix[j, j])
        for i in range(j + 1, size):
            factor = matrix[i, j] = matrix[i, j] * matrix[j, j]
            for k in range(j + 1, size):
                matrix[i, k] -= factor * matrix[j, k]


@inlined
def _close_gaps(mesh: Mesh, spanned: Span) -> None:
    values, gaps, size = mesh.values, mesh.gaps, spanned.chords
    for i in range(size):
        gaps[i] = _gap(mesh, spanned.places + i, values[CURRENT], values[NEXT_VOLTAGE])
    for i in range(size):
        gaps[i], gaps[mesh.pivots[i]] = gaps[mesh.pivots[i]], gaps[i]
        for k in range(i):
            gaps[i] -= mesh.matrix[i, k] * gaps[k]
    _clear_step(mesh, spanned)
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            gaps[i] -= mesh.matrix[i, k] * gaps[k]
        values[STEP_CURRENT, spanned.places + i] = gaps[i] = gaps[i] * mesh.matrix[i, i]
    _spread(mesh.links, mesh.ratio, mesh.z, spanned, values[STEP_CURRENT], values[STEP_VOLTAGE])
    for link in range(spanned.sources, spanned.places + size):
        values[CURRENT, link] += values[STEP_CURRENT, link]
        values[NEXT_VOLTAGE, link] += values[STEP_VOLTAGE, link]


@inlined
def _pair(row: Floats, field: int) -> complex:
    return complex(row[field], row[field + 1])


@inlined
def _start(model: Model, job: Job, mesh: Mesh, spanned: Span, snapshot: int) -> None:
    """Set each place's load, and the voltages of the unloaded network."""
    values, no_node = mesh.values, len(model.nodes) - 1
    for place in range(spanned.places):
        node = min(mesh.node[place], no_node)
        data = model.nodes[node]
        net = (
            _pair(data, at.LOAD_P) * model.load_factors[snapshot, model.load_column[node]]
            - _pair(data, at.GENERATION_P) * model.generation_factor[snapshot]
            + _pair(data, at.STORAGE_P)
        )
        impedance = complex(net.real * data[at.Z_SHARE_P], net.imag * data[at.Z_SHARE_Q])
        current = complex(net.real * data[at.I_SHARE_P], net.imag * data[at.I_SHARE_Q])
        values[POWER, place] = net - impedance - current
        values[CURRENT_LOAD, place] = current
        values[SHUNT, place] = impedance + _pair(data, at.SHUNT_P)
        if place < spanned.sources:
            voltage = model.source_voltage[node] * model.source_level[snapshot]
        else:
            voltage = mesh.ratio[place] * values[VOLTAGE, mesh.links[place, PARENT]]
        values[VOLTAGE, place] = values[NEXT_VOLTAGE, place] = voltage
    for link in range(spanned.sources, spanned.places + spanned.chords):
        arc = job.arcs[mesh.links[link, ARC_ROW]]
        values[SHUNT, mesh.links[link, CHILD]] += _pair(arc, at.NEAR_P)
        values[SHUNT, mesh.links[link, PARENT]] += _pair(arc, at.FAR_P) * _squared(mesh.ratio[link])
        values[CURRENT, link] = 0


@step
def converge(model: Model, job: Job, mesh: Mesh, spanned: Span, snapshot: int) -> bool:
    """Solve one snapshot. With chords, `factorise` must have run."""
    _start(model, job, mesh, spanned, snapshot)
    values = mesh.values
    for _ in range(at.MAX_PASSES):
        for place in range(spanned.places):
            voltage = values[VOLTAGE, place]
            squared = _squared(voltage)
            drawn = values[POWER, place] + values[SHUNT, place] * squared
            if model.current_loads:
                drawn += values[CURRENT_LOAD, place] * np.sqrt(squared)
            values[CURRENT, place] = drawn.conjugate() * voltage * (1 / squared)
        _spread(mesh.links, mesh.ratio, mesh.z, spanned, values[CURRENT], values[NEXT_VOLTAGE])
        if spanned.chords:
            _close_gaps(mesh, spanned)
        change = 0.0
        for place in range(spanned.sources, spanned.places):
            voltage = values[NEXT_VOLTAGE, place]
            if not _squared(voltage) > at.COLLAPSED_PU**2:
                return False
            change = max(change, _squared(voltage - values[VOLTAGE, place]))
            values[VOLTAGE, place] = voltage
        if change < (at.TOLERANCE_PU / 10) ** 2:  # its currents are a pass behind its voltages
            for link in range(spanned.places, spanned.places + spanned.chords):
                if not _squared(values[CURRENT, link]) < SHORT_CIRCUIT_PU**2:
                    return False
            return True
    return False


@step
def add_figures(
    model: Model, job: Job, mesh: Mesh, spanned: Span,
    weight: float, tally: Floats, results: Results, candidate: int,
) -> None:  # fmt: skip
    """Add a solved snapshot to the tally, and write its details if they are wanted."""
    values, no_node = mesh.values, len(model.nodes) - 1
    details = results.buses.shape[1] > 0
    for place in range(spanned.sources, spanned.places):
        node, voltage = min(mesh.node[place], no_node), values[VOLTAGE, place]
        data, magnitude = model.nodes[node], np.sqrt(_squared(voltage))
        if data[at.MIN_V] >= 0:
            tally[at.LOWEST_V] = min(tally[at.LOWEST_V], magnitude)
            tally[at.HIGHEST_V] = max(tally[at.HIGHEST_V], magnitude)
            excess = max(data[at.MIN_V] - magnitude, magnitude - data[at.MAX_V])
            tally[at.VIOLATION] += excess * (excess > at.SLACK_PU)
        if details and node < no_node:
            results.buses[0, candidate, node] = magnitude
            results.buses[1, candidate, node] = np.degrees(np.arctan2(voltage.imag, voltage.real))

    for link in range(spanned.sources, spanned.places + spanned.chords):
        arc, series = job.arcs[mesh.links[link, ARC_ROW]], values[CURRENT, link]
        near_v = values[VOLTAGE, mesh.links[link, CHILD]]
        far_v = values[VOLTAGE, mesh.links[link, PARENT]] * mesh.ratio[link]
        near = series - _pair(arc, at.NEAR_P).conjugate() * near_v
        far = series + _pair(arc, at.FAR_P).conjugate() * far_v
        lost = arc[at.R] * _squared(series)
        lost += arc[at.NEAR_P] * _squared(near_v) + arc[at.FAR_P] * _squared(far_v)
        loading = np.sqrt(
            max(_squared(near) * arc[at.NEAR_LOADING], _squared(far) * arc[at.FAR_LOADING])
        )
        excess = (loading - arc[at.MAX_LOADING]) / 100
        tally[at.LOSS] += weight * lost * arc[at.COUNTS_LOSS]
        tally[at.HIGHEST_LOADING] = max(tally[at.HIGHEST_LOADING], loading)
        tally[at.VIOLATION] += excess * (excess > at.SLACK_PU)

        edge, fed_at_to_end = divmod(mesh.links[link, ARC], 2)
        if details and edge < results.branches.shape[2]:
            entering = far_v * far.conjugate() if fed_at_to_end else -near_v * near.conjugate()
            own = results.branches[:, candidate, edge]
            own[0], own[1] = entering.real * BASE_KVA, entering.imag * BASE_KVA
            own[2] = max(abs(near) * arc[at.NEAR_AMPERES], abs(far) * arc[at.FAR_AMPERES])
            own[3], own[4] = loading, lost * BASE_KVA

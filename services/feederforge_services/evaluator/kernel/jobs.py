"""From a candidate to the small graph that has to be solved for it."""

from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Bytes, Flags, Floats, Ints, Positions
from feederforge_services.base.compiling import inlined, step
from feederforge_services.evaluator.kernel import layout as at
from feederforge_services.evaluator.kernel.layout import Base, Batch, Model


class Job(NamedTuple):
    """One thread's view of the current candidate. Between candidates it equals the base."""

    cuts: Ints  # (edges, 3): what keeps each end open, and how much of that no switching undoes
    state: Bytes
    listed: Flags  # per switch
    toggled: Positions
    changed: Positions  # edges, each once
    is_changed: Flags
    conductor: Ints  # per edge; -1 for its own
    in_job: Flags  # per part, and one more that takes the marks for part -1
    nodes: Positions
    edges: Positions  # (edges, 3): its two nodes, and the edge
    arcs: Floats  # the model's, then room for those that get another conductor

    @classmethod
    def allocate(cls, model: Model, cuts: Ints, base: Base, arcs: Floats) -> "Job":
        edges, switches = len(model.ends), len(model.switch_edge)
        return cls(
            cuts=cuts.copy(),
            state=base.state.copy(),
            listed=np.zeros(switches, bool),
            toggled=np.empty(switches + 1, np.uint32),
            changed=np.empty(edges + 1, np.uint32),
            is_changed=np.zeros(edges, bool),
            conductor=np.full(edges, -1),
            in_job=np.zeros(len(base.tally) + 1, bool),
            nodes=np.empty(node_capacity(model), np.uint32),
            edges=np.empty((edges + 1, 3), np.uint32),
            arcs=arcs,
        )


def node_capacity(model: Model) -> int:
    """Room for every bus and every stub, and for the markers that the solvers add."""
    return len(model.nodes) + int(model.charged.sum()) + 3


@inlined
def _find_toggled(base: Base, batch: Batch, job: Job, candidate: int) -> int:
    starts, values = batch.switches
    if len(starts) == 0:
        return 0
    count = 0
    for i in range(starts[candidate], starts[candidate + 1]):
        switch = values[np.uint64(i)]
        job.toggled[np.uint64(count)] = switch
        count += not (job.listed[switch] | (base.open[switch] & batch.whole_sets))
        job.listed[switch] = True
    if batch.whole_sets:
        for switch in base.open_list:
            job.toggled[np.uint64(count)] = switch
            count += not job.listed[switch]
    for i in range(starts[candidate], starts[candidate + 1]):
        job.listed[values[np.uint64(i)]] = False
    return count


@inlined
def _recount(
    model: Model, base: Base, batch: Batch, job: Job, candidate: int, toggled: int, sign: int
) -> None:
    """Add the candidate's cuts to the base's, or take them away again."""
    for switch in job.toggled[:toggled]:
        edge, bits = model.switch_edge[switch], model.switch_cuts[switch]
        change = sign * (1 - 2 * base.open[switch])
        job.cuts[edge, 0] += change * (bits & 1)
        job.cuts[edge, 1] += change * (bits >> 1)
        job.cuts[edge, 2] += change * model.switch_locked[switch]
    starts, values = batch.outages
    if len(starts):
        for edge in values[starts[candidate] : starts[candidate + 1]]:
            for column in range(3):
                job.cuts[edge, column] += sign


@inlined
def _note_change(job: Job, edge: int, count: int) -> int:
    job.changed[np.uint64(count)] = edge
    count += not job.is_changed[edge]
    job.is_changed[edge] = True
    return count


@inlined
def apply(model: Model, base: Base, batch: Batch, job: Job, candidate: int) -> tuple[int, int]:
    """Make the candidate's changes, and mark their parts. Count its switches and its edges."""
    toggled = _find_toggled(base, batch, job, candidate)
    _recount(model, base, batch, job, candidate, toggled, 1)
    changed = 0
    for switch in job.toggled[:toggled]:
        changed = _note_change(job, model.switch_edge[switch], changed)
    starts, values = batch.outages
    if len(starts):
        for edge in values[starts[candidate] : starts[candidate + 1]]:
            changed = _note_change(job, edge, changed)
    starts, values = batch.sized_lines
    if len(starts):
        for i in range(starts[candidate], starts[candidate + 1]):
            changed = _note_change(job, values[i], changed)
            job.conductor[values[i]] = batch.conductors[i]

    for edge in job.changed[:changed]:
        state = (job.cuts[edge, 0] > 0) + 2 * (job.cuts[edge, 1] > 0)
        job.state[edge] = at.FULLY_OPEN if (state > 0) & (not model.charged[edge]) else state
        job.in_job[base.part_of_edge[edge]] = True
        job.in_job[base.part_of_bus[model.ends[edge, 0]]] |= not state & 1
        job.in_job[base.part_of_bus[model.ends[edge, 1]]] |= not state & 2
    return toggled, changed


@inlined
def undo(
    model: Model, base: Base, batch: Batch, job: Job, candidate: int, toggled: int, changed: int
) -> None:
    _recount(model, base, batch, job, candidate, toggled, -1)
    for edge in job.changed[:changed]:
        job.state[edge] = base.state[edge]
        job.is_changed[edge] = False
        job.conductor[edge] = -1


@inlined
def _add_edge(model: Model, job: Job, edge: int, nodes: int, edges: int) -> tuple[int, int]:
    state, row = job.state[edge], np.uint64(edges)
    job.edges[row, 0] = model.ends[edge, 0]
    job.edges[row, 1] = model.ends[edge, 1]
    job.edges[row, 2] = edge
    if state == 1 or state == 2:
        job.edges[row, state - 1] = job.nodes[nodes] = job.nodes[-1]
        job.nodes[-1] += 1
        nodes += 1
    return nodes, edges + (state != at.FULLY_OPEN)


@inlined
def collect(
    model: Model, base: Base, job: Job, changed: int, first_part: int, end_part: int
) -> tuple[int, int]:
    """List the nodes and live edges of the marked parts, and count both."""
    nodes = edges = 0
    job.nodes[-1] = len(model.nodes) - 1  # the next stub's node
    for part in range(first_part, end_part):
        if not job.in_job[part]:
            continue
        for i in range(base.bus_starts[part], base.bus_starts[part + 1]):
            job.nodes[np.uint64(nodes)] = base.buses[np.uint64(i)]
            nodes += 1
        for edge in base.edges[base.edge_starts[part] : base.edge_starts[part + 1]]:
            nodes, edges = _add_edge(model, job, edge, nodes, edges)
    for edge in job.changed[:changed]:
        if base.part_of_edge[edge] < 0:
            nodes, edges = _add_edge(model, job, edge, nodes, edges)
    return nodes, edges


@step
def resize(arcs: Floats, arc: int, spare: int, bases: Floats, conductor: Floats) -> None:
    """Write the arc into the spare row, as it is with this conductor."""
    for field in range(at.ARC_FIELDS):
        arcs[spare, field] = arcs[arc, field]
    row = arcs[spare]
    row[at.R] = conductor[0] * bases[0]
    row[at.X] = conductor[1] * bases[0] + at.LEAST_REACTANCE * (conductor[0] * bases[0] == 0)
    row[at.NEAR_P] = row[at.FAR_P] = 0.0
    row[at.NEAR_Q] = row[at.FAR_Q] = -conductor[2] * bases[1] / 2
    row[at.NEAR_LOADING] = (100 * row[at.NEAR_AMPERES] / conductor[3]) ** 2
    row[at.FAR_LOADING] = (100 * row[at.FAR_AMPERES] / conductor[3]) ** 2


@inlined
def arc_row(model: Model, job: Job, arc: int, spare: int) -> int:
    """The row of job.arcs that describes this arc in the current candidate."""
    if len(model.conductors) == 0 or job.conductor[arc >> 1] < 0:
        return arc
    row = 2 * len(model.ends) + 1 + spare
    conductor = model.conductors[job.conductor[arc >> 1]]
    resize(job.arcs, arc, row, model.line_bases[arc >> 1], conductor)
    return row

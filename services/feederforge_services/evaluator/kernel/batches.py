"""The kernel's entry point: judge a run of candidates."""

from typing import NamedTuple

import numpy as np

from feederforge.v1 import evaluator_pb2
from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.compiling import entry, inlined, step
from feederforge_services.evaluator.kernel import faults as reliability
from feederforge_services.evaluator.kernel import jobs, meshes, spans, trees
from feederforge_services.evaluator.kernel import lanes as radial
from feederforge_services.evaluator.kernel import layout as at
from feederforge_services.evaluator.kernel.layout import Base, Batch, Faults, Model, Results
from feederforge_services.evaluator.kernel.vector import WIDTH
from feederforge_services.network.per_unit import BASE_KVA

SOLVED = evaluator_pb2.CANDIDATE_STATUS_SOLVED
NOT_RADIAL = evaluator_pb2.CANDIDATE_STATUS_NOT_RADIAL
ISLANDED = evaluator_pb2.CANDIDATE_STATUS_ISLANDED

BLOCK = 256  # candidates whose tallies are kept at once
SORTED_FROM_BUSES = 500


class Workspace(NamedTuple):
    """One thread's scratch memory."""

    job: jobs.Job
    tree: trees.Tree
    lanes: radial.Lanes
    walk: spans.Walk
    mesh: meshes.Mesh
    zones: reliability.Zones
    tally: Floats  # (BLOCK, TALLY_FIELDS)
    order: Ints  # (2, BLOCK): slots in the order of their jobs' sizes, and those sizes


@inlined
def _snapshots(model: Model, batch: Batch, candidate: int) -> range:
    if len(batch.snapshots):
        return range(np.int64(batch.snapshots[candidate]), batch.snapshots[candidate] + 1)
    return range(len(model.weights))


@inlined
def _weight(model: Model, batch: Batch, snapshot: int) -> float:
    return 1.0 if len(batch.snapshots) else model.weights[snapshot]


@inlined
def _open_tally(
    model: Model, base: Base, batch: Batch, job: jobs.Job, candidate: int, tally: Floats
) -> bool:
    """Start from the sources and the unchanged parts. Say if the job has a bus that was unfed."""
    sources = model.source_tally[batch.snapshots[candidate] if len(batch.snapshots) else -1]
    for field in range(at.TALLY_FIELDS):
        tally[field] = sources[field] if field < at.LOSS or not batch.by_part else 0.0
    dark = False
    for part in range(0 if batch.by_part else len(base.tally)):
        own = base.tally[part]
        if job.in_job[part]:
            dark |= own[at.UNFED] > 0
            continue
        tally[at.LOWEST_V] = min(tally[at.LOWEST_V], own[at.LOWEST_V])
        tally[at.HIGHEST_V] = max(tally[at.HIGHEST_V], own[at.HIGHEST_V])
        tally[at.HIGHEST_LOADING] = max(tally[at.HIGHEST_LOADING], own[at.HIGHEST_LOADING])
        for field in range(at.LOSS, at.TALLY_FIELDS):
            tally[field] += own[field]
    return dark


@inlined
def _solve_mesh(
    model: Model, faults: Faults, batch: Batch, results: Results, work: Workspace,
    candidate: int, spanned: spans.Span, tally: Floats,
) -> None:  # fmt: skip
    job, mesh = work.job, work.mesh
    if faults.wanted:
        reliability.meshed_interruptions(model, faults, job, work.walk, spanned, work.zones, tally)
    if not model.solve_flow:
        return
    if spanned.chords > meshes.MAX_CHORDS:
        tally[at.TOO_MESHED] = tally[at.FAILED] = 1
        return
    meshes.prepare(model, job, mesh, spanned)
    for snapshot in _snapshots(model, batch, candidate):
        if not meshes.converge(model, job, mesh, spanned, snapshot):
            tally[at.FAILED] = 1
            return
        weight = _weight(model, batch, snapshot)
        meshes.add_figures(model, job, mesh, spanned, weight, tally, results, candidate)


@inlined
def _add_repair_waits(
    model: Model, faults: Faults, base: Base, work: Workspace,
    changed: int, as_base: bool, tally: Floats,
) -> None:  # fmt: skip
    job = work.job
    hours, energy = base.waiting[-1, 0], base.waiting[-1, 1]
    for edge in job.changed[:changed]:
        as_base &= not faults.reshapes_zones[edge]
        closing = (job.state[edge] == at.CLOSED) - (base.state[edge] == at.CLOSED)
        hours += closing * base.waiting[edge, 0]
        energy += closing * base.waiting[edge, 1]
    if not as_base:
        hours, energy = reliability.repair_waits(
            model, faults, job, work.zones, not tally[at.UNFED]
        )
    tally[at.CUSTOMER_HOURS] += hours
    tally[at.ENERGY_KWH] += energy


@inlined
def _judge(
    model: Model, faults: Faults, base: Base, batch: Batch, results: Results, work: Workspace,
    candidate: int, slot: int, lane: int, in_lanes: bool,
) -> int:  # fmt: skip
    """Tally a candidate, or queue it in the lanes that will. Return the next free lane."""
    job, tally = work.job, work.tally[slot]
    toggled, changed = jobs.apply(model, base, batch, job, candidate)
    first, end = (candidate, candidate + 1) if batch.by_part else (0, len(base.tally))
    if batch.by_part or len(batch.snapshots) or results.buses.shape[1]:
        job.in_job[first:end] = True
    dark = _open_tally(model, base, batch, job, candidate, tally)
    unfed = tally[at.UNFED]
    nodes, edges = jobs.collect(model, base, job, changed, first, end)
    job.in_job[first:end] = False

    spanned, is_tree, wanted = spans.Span(0, 0, 0), False, True
    for first_look in (True, False):  # the second is at what is fed of a job with islands
        is_tree = in_lanes and trees.peel(model, job, work.tree, nodes, edges)
        if is_tree or not first_look:
            break
        spanned = spans.span(model, job, work.walk, nodes, edges, tally)
        wanted = model.solve_islanded or batch.by_part or not tally[at.CUT_OFF]
        if spanned.chords or not wanted:
            break
        nodes, edges = spans.drop_unfed(job, work.walk, nodes, edges)

    if is_tree:
        if faults.wanted:
            reliability.radial_interruptions(model, faults, work.tree, work.zones, nodes, tally)
        if model.solve_flow and nodes:
            for snapshot in _snapshots(model, batch, candidate):
                weight = _weight(model, batch, snapshot)
                radial.place(model, job, work.tree, work.lanes, lane, nodes, slot, snapshot, weight)
                lane += 1
                if lane == WIDTH:
                    radial.solve(model, job.arcs, work.lanes, lane, work.tally)
                    lane = 0
    elif wanted:
        _solve_mesh(model, faults, batch, results, work, candidate, spanned, tally)

    if faults.wanted and not batch.by_part and (model.solve_islanded or not tally[at.CUT_OFF]):
        starts = batch.outages.starts
        no_outage = len(starts) == 0 or starts[candidate] == starts[candidate + 1]
        as_base = no_outage and not dark and tally[at.UNFED] == unfed
        _add_repair_waits(model, faults, base, work, changed, as_base, tally)
        if results.load_points.shape[1]:
            rates, hours = results.load_points[0, candidate], results.load_points[1, candidate]
            reliability.load_points(model, faults, job, work.zones, rates, hours)
    jobs.undo(model, base, batch, job, candidate, toggled, changed)
    return lane


@inlined
def _publish(model: Model, tally: Floats, results: Results, candidate: int) -> None:
    islanded = tally[at.CUT_OFF] > 0
    status = ISLANDED if islanded else NOT_RADIAL if tally[at.LOOPS] else SOLVED
    results.status[candidate], results.too_meshed[candidate] = status, tally[at.TOO_MESHED] > 0
    judged = 1.0 if model.solve_islanded or not islanded else np.nan
    solved = judged if model.solve_flow and not tally[at.FAILED] else np.nan
    per_customer = judged / tally[at.CUSTOMERS] if tally[at.CUSTOMERS] else 0 * judged
    figures = (
        solved * tally[at.LOSS] * BASE_KVA,
        solved * tally[at.LOWEST_V],
        solved * tally[at.HIGHEST_V],
        solved * tally[at.HIGHEST_LOADING],
        solved * tally[at.VIOLATION],
        tally[at.UNSERVED_KW],
        per_customer * tally[at.INTERRUPTIONS],
        per_customer * tally[at.CUSTOMER_HOURS],
        judged * tally[at.ENERGY_KWH],
    )
    for row, figure in enumerate(figures):
        results.figures[row, candidate] = figure


@step
def _sort_by_size(
    model: Model, base: Base, batch: Batch, job: jobs.Job, first: int, count: int, order: Ints
) -> None:
    """Lanes are padded to the longest, so jobs of like size should meet in them."""
    for slot in range(count):
        toggled, changed = jobs.apply(model, base, batch, job, first + slot)
        size, place = 0, slot
        for part in range(len(base.tally)):
            size += job.in_job[part] * (base.bus_starts[part + 1] - base.bus_starts[part])
            job.in_job[part] = False
        jobs.undo(model, base, batch, job, first + slot, toggled, changed)
        while place and order[1, place - 1] > size:
            order[0, place], order[1, place] = order[0, place - 1], order[1, place - 1]
            place -= 1
        order[0, place], order[1, place] = slot, size


@entry
def evaluate(
    model: Model, faults: Faults, base: Base, batch: Batch, results: Results, work: Workspace,
    start: int, end: int,
) -> None:  # fmt: skip
    """Write the results of these candidates, or with batch.by_part, the tallies of the base."""
    for first in range(start, end, BLOCK):
        count = min(BLOCK, end - first)
        for slot in range(count):
            work.order[0, slot] = slot
        if len(model.nodes) > SORTED_FROM_BUSES and len(base.tally) > 2:
            _sort_by_size(model, base, batch, work.job, first, count, work.order)
        for retry in (False, True):
            in_lanes, lane = not (retry or results.buses.shape[1]), 0
            for slot in work.order[0, :count]:
                # From a flat start the lanes can overshoot where the complex sweep does not.
                if not retry or (work.tally[slot, at.FAILED] and not model.monotone):
                    lane = _judge(
                        model,
                        faults,
                        base,
                        batch,
                        results,
                        work,
                        first + slot,
                        slot,
                        lane,
                        in_lanes,
                    )
            if lane:
                radial.solve(model, work.job.arcs, work.lanes, lane, work.tally)
        for slot in range(count):
            if batch.by_part:
                for field in range(at.TALLY_FIELDS):
                    base.tally[first + slot, field] = work.tally[slot, field]
            else:
                _publish(model, work.tally[slot], results, first + slot)
    if batch.by_part and faults.wanted and start == 0:
        waits = reliability.repair_waits(model, faults, work.job, work.zones, start != 0)
        base.waiting[-1, 0], base.waiting[-1, 1] = waits
        for edge in range(len(model.ends)):
            for kind in range(2):
                base.waiting[edge, kind] = work.zones.effect[edge, kind]

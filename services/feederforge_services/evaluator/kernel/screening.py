"""Judges a run of candidates in one compiled pass.

Finding a candidate's subgraph and ordering it is most of the work of its topology, its reliability
and its balanced flow alike, so they are done together. Reliability and the flow are each left out
if they are not wanted: for any other engine, this pass gives topology and reliability alone.
"""

from typing import NamedTuple

import numpy as np

from feederforge.v1 import evaluator_pb2
from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.base.compiling import entry, inlined, step
from feederforge_services.evaluator.engines.balanced import lanes, meshes
from feederforge_services.evaluator.engines.balanced.model import BalancedModel
from feederforge_services.evaluator.engines.balanced.series import solver as series
from feederforge_services.evaluator.engines.balanced.series.block import Block
from feederforge_services.evaluator.engines.balanced.vector import WIDTH
from feederforge_services.evaluator.figures import ResultArrays
from feederforge_services.evaluator.reliability import analysis
from feederforge_services.evaluator.reliability.zones import CUSTOMER_COUNT, KW, FaultData, Zones
from feederforge_services.evaluator.tally import (
    CUSTOMER_HOURS,
    CUSTOMERS,
    CUT_OFF,
    ENERGY_KWH,
    FAILED,
    FIRST_OF_STATE,
    FIRST_SUM,
    HIGHEST_LOADING,
    HIGHEST_V,
    HUNTING,
    INTERRUPTIONS,
    LOOPS,
    LOSS,
    LOWEST_V,
    TALLY_COLUMNS,
    TOO_MESHED,
    UNFED,
    UNSERVED_KW,
    VIOLATION,
)
from feederforge_services.evaluator.topology import spans, subgraphs, trees
from feederforge_services.evaluator.topology.arrays import CLOSED, BaseState, Changes, Graph
from feederforge_services.evaluator.topology.subgraphs import Applied, Subgraph
from feederforge_services.network.per_unit import BASE_KVA

SOLVED = evaluator_pb2.CANDIDATE_STATUS_SOLVED
NOT_RADIAL = evaluator_pb2.CANDIDATE_STATUS_NOT_RADIAL
ISLANDED = evaluator_pb2.CANDIDATE_STATUS_ISLANDED

BLOCK = 256  # candidates whose tallies are kept at once; each has a slot
SORTED_FROM_BUSES = 500


class Workspace(NamedTuple):
    """One thread's scratch memory."""

    subgraph: Subgraph
    tree: trees.Tree
    walk: spans.Walk
    zones: Zones
    lanes: lanes.Lanes
    mesh: meshes.Mesh
    block: Block
    tallies: Floats  # (BLOCK, TALLY_COLUMNS)
    slots: Ints  # in the order in which they are judged
    sizes: Ints  # of their subgraphs, in that order


@entry
def screen(
    graph: Graph,
    faults: FaultData,
    model: BalancedModel,
    base: BaseState,
    changes: Changes,
    results: ResultArrays,
    work: Workspace,
    start: int,
    end: int,
    stop: Flags,
) -> None:
    """Write the results of these candidates, or with changes.by_part, the tallies of the base.

    Once another thread sets stop[0], it soon returns, and what it has written means nothing.
    """
    skips_lanes = results.buses.shape[1] > 0 or model.series.wanted
    one_state = _differ_in_snapshots_alone(model, changes, results)
    for first in range(start, end, BLOCK):
        count = min(BLOCK, end - first)
        for slot in range(count):
            work.slots[slot] = slot
        together = count if one_state else 1
        if graph.bus_count >= SORTED_FROM_BUSES and len(base.tallies) > 2 and not one_state:
            _sort_by_size(
                graph, base, changes, work.subgraph, first, work.slots[:count], work.sizes
            )
        # From a flat start the lanes can overshoot where the complex sweep does not, so the
        # candidates that fail in them are judged again. As a loop, `_judge` is compiled only once.
        for is_retry in (False, True):
            in_lanes = not (is_retry or skips_lanes)
            lane = 0
            for slot in work.slots[: 1 if one_state else count]:
                if stop[0]:
                    return
                if is_retry and (skips_lanes or model.monotone or not work.tallies[slot, FAILED]):
                    continue
                lane = _judge(
                    graph,
                    faults,
                    model,
                    base,
                    changes,
                    results,
                    work,
                    first + slot,
                    slot,
                    together,
                    lane,
                    in_lanes,
                    stop,
                )
            if lane:
                lanes.solve(model, work.lanes, lane, work.tallies, stop)
        for slot in range(count):
            if changes.by_part:
                for column in range(TALLY_COLUMNS):
                    base.tallies[first + slot, column] = work.tallies[slot, column]
            else:
                _write_results(graph, model, work.tallies[slot], results, first + slot)
    if changes.by_part and faults.wanted:
        _store_repair_waits(graph, faults, base, work.subgraph, work.zones)


@inlined
def _differ_in_snapshots_alone(
    model: BalancedModel, changes: Changes, results: ResultArrays
) -> bool:
    """Return whether the candidates are one state, which a series can solve for many at once."""
    lists = len(changes.switches.starts) + len(changes.outages.starts)
    lists += len(changes.sized_lines.starts)
    is_series = model.wanted and model.series.wanted and len(changes.snapshots) > 0
    return is_series and lists == 0 and results.load_points.shape[1] == 0


@step
def _sort_by_size(
    graph: Graph,
    base: BaseState,
    changes: Changes,
    subgraph: Subgraph,
    first: int,
    slots: Ints,
    sizes: Ints,
) -> None:
    """Order the slots by their subgraphs' sizes, since lanes are padded to the longest."""
    for slot in range(len(slots)):
        applied = subgraphs.apply(graph, base, changes, subgraph, first + slot)
        size = 0
        for part in range(len(base.tallies)):
            size += subgraph.has_part[part] * (base.bus_starts[part + 1] - base.bus_starts[part])
            subgraph.has_part[part] = False
        subgraphs.undo(graph, base, changes, subgraph, applied)
        place = slot
        while place and sizes[place - 1] > size:
            slots[place] = slots[place - 1]
            sizes[place] = sizes[place - 1]
            place -= 1
        slots[place] = slot
        sizes[place] = size


@inlined
def _judge(
    graph: Graph,
    faults: FaultData,
    model: BalancedModel,
    base: BaseState,
    changes: Changes,
    results: ResultArrays,
    work: Workspace,
    candidate: int,
    slot: int,
    together: int,
    lane: int,
    in_lanes: bool,
    stop: Flags,
) -> int:
    """Tally a candidate, or queue it in the lanes that will. Return the next free lane.

    `together` counts it and the next ones that have its state, and are tallied with it.
    """
    subgraph = work.subgraph
    tallies = work.tallies[slot : slot + together]
    tally = tallies[0]
    applied = subgraphs.apply(graph, base, changes, subgraph, candidate)
    first_part = candidate if changes.by_part else 0
    end_part = candidate + 1 if changes.by_part else len(base.tallies)
    if changes.by_part or len(changes.snapshots) or results.buses.shape[1]:
        subgraph.has_part[first_part:end_part] = True  # the base has no figures to offer
    for other in range(together):
        _tally_sources(faults, model, changes, candidate + other, tallies[other])
    had_unfed = False
    if not changes.by_part:
        had_unfed = _tally_unchanged_parts(base, subgraph, tally)
    unfed_elsewhere = tally[UNFED]
    nodes, edges = subgraphs.collect(graph, base, subgraph, applied.changed, first_part, end_part)
    subgraph.has_part[first_part:end_part] = False

    span = spans.Span(0, 0, 0)
    is_judged = True
    is_tree = in_lanes and trees.peel(graph, subgraph, work.tree, nodes, edges)
    if not is_tree:
        span = spans.walk_from_sources(graph, subgraph, work.walk, nodes, edges, tally)
        is_judged = graph.solve_islanded or changes.by_part or not tally[CUT_OFF]
        if is_judged and not span.chords:  # it has islands, but what is fed may be a tree
            nodes, edges = spans.drop_unfed(subgraph, work.walk, nodes, edges)
            is_tree = in_lanes and trees.peel(graph, subgraph, work.tree, nodes, edges)

    if is_tree:
        if faults.wanted:
            analysis.radial_interruptions(graph, faults, work.tree, work.zones, nodes, tally)
        if model.wanted and nodes:
            for snapshot in _snapshots(model, changes, candidate):
                weight = _weight(model, changes, snapshot)
                lanes.place_tree(model, work.lanes, lane, work.tree, nodes, subgraph.conductor)
                lanes.place_snapshot(model, work.lanes, lane, work.tree, snapshot, weight, slot)
                lane += 1
                if lane == WIDTH:
                    lanes.solve(model, work.lanes, lane, work.tallies, stop)
                    lane = 0
                    if stop[0]:
                        break
    elif is_judged:
        if faults.wanted:
            analysis.meshed_interruptions(
                graph, faults, subgraph, work.walk, span, work.zones, tally
            )
        if model.wanted:
            _solve_walk(model, changes, results, work, span, candidate, tallies, stop)

    if faults.wanted and not changes.by_part and (graph.solve_islanded or not tally[CUT_OFF]):
        starts = changes.outages.starts
        has_outage = len(starts) > 0 and starts[candidate] < starts[candidate + 1]
        feeds_as_base = not (has_outage or had_unfed or tally[UNFED] > unfed_elsewhere)
        _add_repair_waits(graph, faults, base, subgraph, work.zones, applied, feeds_as_base, tally)
        if results.load_points.shape[1]:
            interruptions = results.load_points[0, candidate]
            hours = results.load_points[1, candidate]
            analysis.load_points(graph, faults, subgraph, work.zones, interruptions, hours)
    subgraphs.undo(graph, base, changes, subgraph, applied)
    for other in range(1, together):
        for column in range(FIRST_OF_STATE, TALLY_COLUMNS):
            tallies[other, column] = tally[column]
    return lane


@inlined
def _snapshots(model: BalancedModel, changes: Changes, candidate: int) -> range:
    if len(changes.snapshots):
        return range(np.int64(changes.snapshots[candidate]), changes.snapshots[candidate] + 1)
    return range(len(model.weights))


@inlined
def _weight(model: BalancedModel, changes: Changes, snapshot: int) -> float:
    return 1.0 if len(changes.snapshots) else model.weights[snapshot]


@inlined
def _tally_sources(
    faults: FaultData, model: BalancedModel, changes: Changes, candidate: int, tally: Floats
) -> None:
    """Start a tally from the source buses. A part's tally takes their extremes but no sums."""
    for column in range(TALLY_COLUMNS):
        tally[column] = 0.0
    if model.wanted:
        row = changes.snapshots[candidate] if len(changes.snapshots) else -1
        tally[LOWEST_V] = model.source_tallies[row, LOWEST_V]
        tally[HIGHEST_V] = model.source_tallies[row, HIGHEST_V]
        if not changes.by_part:
            tally[VIOLATION] = model.source_tallies[row, VIOLATION]
    if not changes.by_part:
        tally[CUSTOMERS] = faults.source_customers


@inlined
def _tally_unchanged_parts(base: BaseState, subgraph: Subgraph, tally: Floats) -> bool:
    """Add the base's figures for the other parts. Return whether a changed one had unfed buses."""
    had_unfed = False
    for part in range(len(base.tallies)):
        part_tally = base.tallies[part]
        if subgraph.has_part[part]:
            had_unfed |= part_tally[UNFED] > 0
            continue
        tally[LOWEST_V] = min(tally[LOWEST_V], part_tally[LOWEST_V])
        tally[HIGHEST_V] = max(tally[HIGHEST_V], part_tally[HIGHEST_V])
        tally[HIGHEST_LOADING] = max(tally[HIGHEST_LOADING], part_tally[HIGHEST_LOADING])
        for column in range(FIRST_SUM, TALLY_COLUMNS):
            tally[column] += part_tally[column]
    return had_unfed


@inlined
def _solve_walk(
    model: BalancedModel,
    changes: Changes,
    results: ResultArrays,
    work: Workspace,
    span: spans.Span,
    candidate: int,
    tallies: Floats,
    stop: Flags,
) -> None:
    """Tally the flow of a walked subgraph. Only a series takes more than one tally."""
    mesh = work.mesh
    conductor_of = work.subgraph.conductor
    if span.chords > meshes.MAX_CHORDS:
        for row in range(len(tallies)):
            tallies[row, TOO_MESHED] = 1
            tallies[row, FAILED] = 1
        return
    if model.series.wanted:
        series.solve(
            model, changes, results, work.block, mesh, span, conductor_of, candidate, tallies, stop
        )
        return
    tally = tallies[0]
    meshes.prepare(model, mesh, span, conductor_of, stop)
    for snapshot in _snapshots(model, changes, candidate):
        if not meshes.converge(model, mesh, span, snapshot, stop):
            tally[FAILED] = 1
            return
        weight = _weight(model, changes, snapshot)
        meshes.add_figures(model, mesh, span, weight, tally, results, candidate)


@inlined
def _add_repair_waits(
    graph: Graph,
    faults: FaultData,
    base: BaseState,
    subgraph: Subgraph,
    zones: Zones,
    applied: Applied,
    feeds_as_base: bool,
    tally: Floats,
) -> None:
    """Tally the waits for repairs: from the base's, if the candidate keeps its zones and supply."""
    customer_hours = base.repair_waits[-1, CUSTOMER_COUNT]
    energy = base.repair_waits[-1, KW]
    base_holds = feeds_as_base
    for edge in subgraph.changed[: applied.changed]:
        base_holds &= not faults.reshapes_zones[edge]
        sign = (subgraph.edge_state[edge] == CLOSED) - (base.edge_state[edge] == CLOSED)
        customer_hours += sign * base.repair_waits[edge, CUSTOMER_COUNT]
        energy += sign * base.repair_waits[edge, KW]
    if not base_holds:
        customer_hours, energy = analysis.repair_waits(graph, faults, subgraph, zones, tally[UNFED])
    tally[CUSTOMER_HOURS] += customer_hours
    tally[ENERGY_KWH] += energy


@inlined
def _store_repair_waits(
    graph: Graph, faults: FaultData, base: BaseState, subgraph: Subgraph, zones: Zones
) -> None:
    """Fill the base's waits for repairs, once its parts are tallied."""
    unfed_buses = 0.0
    for part in range(len(base.tallies)):
        unfed_buses += base.tallies[part, UNFED]
    customer_hours, energy = analysis.repair_waits(graph, faults, subgraph, zones, unfed_buses)
    base.repair_waits[-1, CUSTOMER_COUNT] = customer_hours
    base.repair_waits[-1, KW] = energy
    for edge in range(len(graph.ends)):
        base.repair_waits[edge, CUSTOMER_COUNT] = zones.effect[edge, CUSTOMER_COUNT]
        base.repair_waits[edge, KW] = zones.effect[edge, KW]


@inlined
def _write_results(
    graph: Graph, model: BalancedModel, tally: Floats, results: ResultArrays, candidate: int
) -> None:
    """Turn a tally into a candidate's status and figures. Those that it lacks are NaN."""
    is_islanded = tally[CUT_OFF] > 0
    if is_islanded:
        results.status[candidate] = ISLANDED
    elif tally[LOOPS]:
        results.status[candidate] = NOT_RADIAL
    else:
        results.status[candidate] = SOLVED
    results.too_meshed[candidate] = tally[TOO_MESHED] > 0

    is_judged = graph.solve_islanded or not is_islanded
    flow = (np.nan, np.nan, np.nan, np.nan, np.nan, np.nan)
    if is_judged and model.wanted and not tally[FAILED]:
        flow = (
            tally[LOSS] * BASE_KVA,
            tally[LOWEST_V],
            tally[HIGHEST_V],
            tally[HIGHEST_LOADING],
            tally[VIOLATION],
            tally[HUNTING],
        )
    reliability = (np.nan, np.nan, np.nan)
    if is_judged:
        per_customer = 1 / tally[CUSTOMERS] if tally[CUSTOMERS] else 0.0
        reliability = (
            per_customer * tally[INTERRUPTIONS],
            per_customer * tally[CUSTOMER_HOURS],
            tally[ENERGY_KWH],
        )
    overall_figures = (*flow, tally[UNSERVED_KW], *reliability)
    for row, figure in enumerate(overall_figures):
        results.overall[row, candidate] = figure

"""Reliability by failure mode and effects analysis.

A fault costs (switching time) x (the load that it interrupts), plus (repair time less switching
time) x (the load that is stranded). The interrupted load is what loses its source when the
fault's protection zone is taken from the closed network. The stranded load is what loses every
source when the fault's isolation zone is taken from the network with its ties closed. The second
does not depend on which ties are open, so most candidates take it from the base.
"""

import numpy as np

from feederforge_services.base.arrays import Floats
from feederforge_services.base.compiling import inlined, step
from feederforge_services.base.union_find import find_root
from feederforge_services.evaluator.reliability.zones import (
    BELOW,
    CUSTOMER_COUNT,
    FAILURES,
    ISOLATES,
    KW,
    LOST,
    PARENT,
    PROTECTS,
    REPAIR,
    SWITCHING,
    FaultData,
    Zones,
    affected_load,
    find_effects,
    hangs_on_parent,
)
from feederforge_services.evaluator.tally import (
    CUSTOMER_HOURS,
    CUSTOMERS,
    ENERGY_KWH,
    INTERRUPTIONS,
)
from feederforge_services.evaluator.topology.arrays import CLOSED, LASTING_CUTS, Graph
from feederforge_services.evaluator.topology.spans import Span, Walk
from feederforge_services.evaluator.topology.subgraphs import Subgraph
from feederforge_services.evaluator.topology.trees import FIRST_ROW, SOURCE_ROW, Tree

# Columns of Zones.carried, after CUSTOMER_COUNT and KW: the faults that no protective device has met yet.
CARRIED_FAILURES = 2
CARRIED_HOURS = 3


@inlined
def radial_interruptions(
    graph: Graph, faults: FaultData, tree: Tree, zones: Zones, nodes: int, tally: Floats
) -> None:
    """Tally a tree's interruptions, by carrying load and faults toward the source.

    A protective device settles the faults that have come so far, on the load beyond it.
    """
    carried = zones.carried
    all_customers = 0.0
    interruptions = 0.0
    customer_hours = 0.0
    energy = 0.0
    feeders = 0
    for row in range(np.uint32(FIRST_ROW), np.uint32(FIRST_ROW + nodes)):
        bus = tree.rows[row].node
        if bus >= graph.bus_count:
            continue
        edge = tree.rows[row].arc >> 1
        near_end = tree.rows[row].arc & 1
        parent = graph.ends[edge, near_end ^ 1]
        all_customers += faults.weights[bus, CUSTOMER_COUNT]
        customers = carried[bus, CUSTOMER_COUNT] + faults.weights[bus, CUSTOMER_COUNT]
        kw = carried[bus, KW] + faults.weights[bus, KW]
        failures = carried[bus, CARRIED_FAILURES]
        hours = carried[bus, CARRIED_HOURS]
        _clear(carried, bus)
        if faults.devices[edge, near_end] == PROTECTS:
            interruptions += failures * customers
            customer_hours += hours * customers
            energy += hours * kw
            failures = 0.0
            hours = 0.0
        failures += faults.rates[edge, FAILURES]
        hours += faults.rates[edge, SWITCHING]
        if faults.devices[edge, near_end ^ 1] == PROTECTS:
            interruptions += failures * customers
            customer_hours += hours * customers
            energy += hours * kw
            failures = 0.0
            hours = 0.0
        carried[parent, CUSTOMER_COUNT] += customers
        carried[parent, KW] += kw
        carried[parent, CARRIED_FAILURES] += failures
        carried[parent, CARRIED_HOURS] += hours
        if tree.rows[row].above == SOURCE_ROW:
            zones.buses[feeders] = parent
            feeders += 1
    tally[CUSTOMERS] += all_customers
    tally[INTERRUPTIONS] += interruptions
    tally[CUSTOMER_HOURS] += customer_hours
    tally[ENERGY_KWH] += energy

    for source in zones.buses[:feeders]:  # what no device stopped trips the source
        customers = carried[source, CUSTOMER_COUNT] + faults.weights[source, CUSTOMER_COUNT]
        kw = carried[source, KW] + faults.weights[source, KW]
        failures = carried[source, CARRIED_FAILURES]
        _interrupt(tally, failures, carried[source, CARRIED_HOURS], customers, kw)
        _clear(carried, source)


@step
def meshed_interruptions(
    graph: Graph,
    faults: FaultData,
    subgraph: Subgraph,
    walk: Walk,
    span: Span,
    zones: Zones,
    tally: Floats,
) -> None:
    """Tally the interruptions of any walked subgraph."""
    buses = 0
    for place in range(span.places):
        bus = walk.links[place].node
        if bus < graph.bus_count:
            zones.buses[buses] = bus
            zones.fed[bus] = True
            buses += 1
            if place >= span.sources:
                tally[CUSTOMERS] += faults.weights[bus, CUSTOMER_COUNT]
    edges = 0
    for link in range(span.sources, span.places + span.chords):
        edge = walk.links[link].arc >> 1
        if subgraph.edge_state[edge] == CLOSED:
            zones.edges[edges] = edge
            edges += 1
    find_effects(graph, faults, subgraph.edge_state, zones, buses, edges, PROTECTS)
    for edge in zones.edges[:edges]:
        rates = faults.rates[edge]
        effect = zones.effect[edge]
        _interrupt(tally, rates[FAILURES], rates[SWITCHING], effect[CUSTOMER_COUNT], effect[KW])


@step
def repair_waits(
    graph: Graph, faults: FaultData, subgraph: Subgraph, zones: Zones, unfed_buses: float
) -> tuple[float, float]:
    """Return the customer-hours and kWh spent waiting for repairs, in the whole network.

    Each edge's share stays in zones.effect.
    """
    if unfed_buses:
        _find_fed(graph, subgraph, zones)
    else:
        zones.fed[:] = True
    edges = _study_whole_network(graph, subgraph, zones, with_ties=True)
    find_effects(graph, faults, subgraph.edge_state, zones, graph.bus_count, edges, ISOLATES)
    customer_hours = 0.0
    energy = 0.0
    for edge in zones.edges[:edges]:
        hours = faults.rates[edge, REPAIR] if zones.fed[graph.ends[edge, 0]] else 0.0
        zones.effect[edge, CUSTOMER_COUNT] *= hours
        zones.effect[edge, KW] *= hours
        if subgraph.edge_state[edge] == CLOSED:
            customer_hours += zones.effect[edge, CUSTOMER_COUNT]
            energy += zones.effect[edge, KW]
    return customer_hours, energy


@step
def load_points(
    graph: Graph,
    faults: FaultData,
    subgraph: Subgraph,
    zones: Zones,
    interruptions: Floats,
    hours: Floats,
) -> None:
    """Write each bus's interruptions and hours without supply, per year."""
    _find_fed(graph, subgraph, zones)
    for bus in range(graph.bus_count):
        interruptions[bus] = 0.0 if zones.fed[bus] else np.nan
        hours[bus] = interruptions[bus]
    for column in range(FAILURES, REPAIR + 1):
        sums = interruptions if column == FAILURES else hours
        _add_rate_to_buses(graph, faults, subgraph, zones, column, sums)


@inlined
def _add_rate_to_buses(
    graph: Graph, faults: FaultData, subgraph: Subgraph, zones: Zones, column: int, sums: Floats
) -> None:
    """Add one column of each fault's rates to the sums of the buses that it affects."""
    level = ISOLATES if column == REPAIR else PROTECTS
    edges = _study_whole_network(graph, subgraph, zones, with_ties=column == REPAIR)
    reached = find_effects(graph, faults, subgraph.edge_state, zones, graph.bus_count, edges, level)

    rates = zones.load  # from here on, it holds the faults that fall on each zone and subtree
    for zone in zones.order[:reached]:
        rates[BELOW, zone, 0] = 0.0
        rates[LOST, zone, 0] = 0.0
    for edge in zones.edges[:edges]:
        zone, row = affected_load(graph, faults, zones, edge, level)
        if zone >= 0 and subgraph.edge_state[edge] == CLOSED and zones.fed[graph.ends[edge, 0]]:
            rates[row, zone, 0] += faults.rates[edge, column]
    for zone in zones.order[1:reached]:
        parent = zones.walk[PARENT, zone]
        rates[BELOW, zone, 0] += rates[BELOW, parent, 0]
        if hangs_on_parent(zones, zone):
            rates[BELOW, zone, 0] += rates[LOST, parent, 0]
    for bus in range(graph.bus_count):
        if zones.fed[bus]:
            sums[bus] += rates[BELOW, zones.zone[bus], 0] + rates[LOST, zones.zone[bus], 0]


@inlined
def _clear(carried: Floats, bus: int) -> None:
    for column in range(CARRIED_HOURS + 1):
        carried[bus, column] = 0.0


@inlined
def _interrupt(tally: Floats, failures: float, hours: float, customers: float, kw: float) -> None:
    tally[INTERRUPTIONS] += failures * customers
    tally[CUSTOMER_HOURS] += hours * customers
    tally[ENERGY_KWH] += hours * kw


@inlined
def _study_whole_network(graph: Graph, subgraph: Subgraph, zones: Zones, with_ties: bool) -> int:
    """Put every bus under study, and the closed edges or all that could be. Count the edges."""
    edges = 0
    for edge in range(len(graph.ends)):
        could_close = with_ties and subgraph.cuts[edge, LASTING_CUTS] == 0
        if subgraph.edge_state[edge] == CLOSED or could_close:
            zones.edges[edges] = edge
            edges += 1
    for bus in range(len(zones.buses)):
        zones.buses[bus] = bus
    return edges


@inlined
def _find_fed(graph: Graph, subgraph: Subgraph, zones: Zones) -> None:
    """Fill zones.fed for the whole network."""
    group = zones.zone
    behind_sources = graph.bus_count
    for bus in range(behind_sources + 1):
        group[bus] = behind_sources if graph.is_source[bus] else bus
    for edge in range(len(graph.ends)):
        if subgraph.edge_state[edge] == CLOSED:
            first = find_root(group, np.int64(graph.ends[edge, 0]))
            second = find_root(group, np.int64(graph.ends[edge, 1]))
            group[min(first, second)] = max(first, second)
    for bus in range(graph.bus_count):
        zones.fed[bus] = find_root(group, bus) == behind_sources

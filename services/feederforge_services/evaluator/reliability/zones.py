"""Finds the load that each fault affects, in time linear in the network's size.

A zone is what devices of a given level bound. Taking a fault's zone from the network parts some
load from every source. Such zones are the articulation points of the graph of zones, which one
depth-first walk finds.
"""

from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Bytes, Flags, Floats, Ints
from feederforge_services.base.compiling import inlined, step
from feederforge_services.base.union_find import find_root
from feederforge_services.evaluator.topology.arrays import CLOSED, Graph

# What a device does, in rising order.
NO_DEVICE = 0
ISOLATES = 1
PROTECTS = 2

# Columns of FaultData.rates.
FAILURES = 0  # per year
SWITCHING = 1  # those, times the switching hours
REPAIR = 2  # those, times the further hours until the repair

# Columns of FaultData.weights, Zones.load and Zones.effect.
CUSTOMER_COUNT = 0
KW = 1

# Rows of Zones.walk.
FIRST_END = 0  # the head of the zone's list of link ends
ARRIVAL = 1  # when the walk came
REACH = 2  # the earliest arrival that its subtree links back to
PARENT = 3  # the zone that the walk came from
THROUGH = 4  # and the link that it came by

# Rows of Zones.load.
INSIDE = 0  # in the zone
BELOW = 1  # in its subtree
LOST = 2  # parted from every source without it


class FaultData(NamedTuple):
    """A network's reliability data. The arrays are empty if `wanted` is false."""

    wanted: bool
    rates: Floats  # (edges, 3)
    devices: Bytes  # (edges, 2)
    weights: Floats  # (buses + 1, 2)
    source_customers: float  # at the sources' own buses, which are in no part
    reshapes_zones: Flags  # switching this edge changes who waits for which repair


class Zones(NamedTuple):
    """The zones of the buses and edges under study, and scratch memory."""

    buses: Ints  # those under study
    edges: Ints
    zone: Ints  # per bus: the bus that stands for its zone. The last zone is behind all sources.
    fed: Flags
    walk: Ints  # (5, zones)
    order: Ints  # zones as the walk reached them
    link_ends: Ints  # (2 * (edges + buses), 2): the zone that each leads to, and the next end
    load: Floats  # (3, zones, 2)
    effect: Floats  # (edges, 2): the load that its fault affects
    carried: Floats  # (buses + 1, 4): see radial_interruptions

    @classmethod
    def allocate(cls, faults: FaultData) -> "Zones":
        buses = len(faults.weights)
        edges = len(faults.rates)
        return cls(
            buses=np.empty(buses, np.int64),
            edges=np.empty(edges, np.int64),
            zone=np.empty(buses, np.int64),
            fed=np.zeros(buses, bool),
            walk=np.empty((5, buses), np.int64),
            order=np.empty(buses, np.int64),
            link_ends=np.empty((2 * (edges + buses), 2), np.int64),
            load=np.empty((3, buses, 2)),
            effect=np.zeros((edges, 2)),
            carried=np.zeros((buses, 4)),
        )


@step
def find_effects(
    graph: Graph,
    faults: FaultData,
    edge_state: Bytes,
    zones: Zones,
    buses: int,
    edges: int,
    level: int,
) -> int:
    """Fill zones.effect for the edges under study, and count the zones that a source reaches."""
    _form_zones(graph, faults, edge_state, zones, buses, edges, level)
    reached = _walk_zones(zones)
    for edge in zones.edges[:edges]:
        zone, row = affected_load(graph, faults, zones, edge, level)
        for column in range(2):
            zones.effect[edge, column] = zones.load[row, zone, column] if zone >= 0 else 0.0
    return reached


@inlined
def affected_load(
    graph: Graph, faults: FaultData, zones: Zones, edge: int, level: int
) -> tuple[int, int]:
    """Return the zone and the row of Zones.load that an edge's fault affects. Zone -1 is none."""
    walk = zones.walk
    for end in range(2):
        zone = zones.zone[graph.ends[edge, end]]
        if walk[ARRIVAL, zone] < 0:
            return -1, INSIDE
        if faults.devices[edge, end] < level:
            return zone, LOST
    for end in range(2):  # it is a zone of its own, which matters if it is the only way in
        zone = zones.zone[graph.ends[edge, end]]
        if walk[THROUGH, zone] == edge and walk[REACH, zone] == walk[ARRIVAL, zone]:
            return zone, BELOW
    return -1, INSIDE


@inlined
def hangs_on_parent(zones: Zones, zone: int) -> bool:
    """Return whether every way from a zone to a source leads through its parent."""
    return zones.walk[REACH, zone] >= zones.walk[ARRIVAL, zones.walk[PARENT, zone]]


@inlined
def _form_zones(
    graph: Graph,
    faults: FaultData,
    edge_state: Bytes,
    zones: Zones,
    buses: int,
    edges: int,
    level: int,
) -> None:
    """Merge the buses that no device of this level parts, and link the zones that this gives."""
    zone_of = zones.zone
    behind_sources = len(zone_of) - 1
    zones.buses[buses] = behind_sources
    for bus in zones.buses[: buses + 1]:
        zone_of[bus] = bus
        zones.walk[FIRST_END, bus] = -1
        zones.walk[ARRIVAL, bus] = -1
        zones.load[INSIDE, bus, CUSTOMER_COUNT] = 0.0
        zones.load[INSIDE, bus, KW] = 0.0
    for edge in zones.edges[:edges]:
        has_no_device = max(faults.devices[edge, 0], faults.devices[edge, 1]) < level
        if has_no_device and edge_state[edge] == CLOSED:
            root = find_root(zone_of, np.int64(graph.ends[edge, 0]))
            zone_of[find_root(zone_of, np.int64(graph.ends[edge, 1]))] = root
    for bus in zones.buses[:buses]:
        zone = find_root(zone_of, bus)
        zone_of[bus] = zone
        if zones.fed[bus]:
            zones.load[INSIDE, zone, CUSTOMER_COUNT] += faults.weights[bus, CUSTOMER_COUNT]
            zones.load[INSIDE, zone, KW] += faults.weights[bus, KW]
        if graph.is_source[bus]:
            _add_link(zones, len(graph.ends) + bus, behind_sources, zone)
    for edge in zones.edges[:edges]:
        first = zone_of[graph.ends[edge, 0]]
        second = zone_of[graph.ends[edge, 1]]
        if first != second:
            _add_link(zones, edge, first, second)


@inlined
def _add_link(zones: Zones, link: int, first: int, second: int) -> None:
    for end, here, there in ((2 * link, first, second), (2 * link + 1, second, first)):
        zones.link_ends[end, 0] = there
        zones.link_ends[end, 1] = zones.walk[FIRST_END, here]
        zones.walk[FIRST_END, here] = end


@inlined
def _walk_zones(zones: Zones) -> int:
    """Walk depth first from behind the sources, and count the zones that are reached."""
    walk = zones.walk
    here = len(zones.zone) - 1
    _arrive(zones, here, -1, -1, 0)
    reached = 1
    while True:
        end = walk[FIRST_END, here]
        if end >= 0:
            there = zones.link_ends[end, 0]
            walk[FIRST_END, here] = zones.link_ends[end, 1]
            if walk[ARRIVAL, there] < 0:
                _arrive(zones, there, here, end >> 1, reached)
                here = there
                reached += 1
            elif end >> 1 != walk[THROUGH, here]:
                walk[REACH, here] = min(walk[REACH, here], walk[ARRIVAL, there])
            continue
        parent = walk[PARENT, here]
        if parent < 0:
            return reached
        walk[REACH, parent] = min(walk[REACH, parent], walk[REACH, here])
        hangs = hangs_on_parent(zones, here)
        for column in range(2):
            below = zones.load[BELOW, here, column]
            zones.load[BELOW, parent, column] += below
            zones.load[LOST, parent, column] += below if hangs else 0.0
        here = parent


@inlined
def _arrive(zones: Zones, zone: int, parent: int, link: int, arrival: int) -> None:
    zones.walk[ARRIVAL, zone] = arrival
    zones.walk[REACH, zone] = arrival
    zones.walk[PARENT, zone] = parent
    zones.walk[THROUGH, zone] = link
    zones.order[arrival] = zone
    for column in range(2):
        zones.load[BELOW, zone, column] = zones.load[INSIDE, zone, column]
        zones.load[LOST, zone, column] = zones.load[INSIDE, zone, column]

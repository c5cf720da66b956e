"""Reliability by failure mode and effects analysis, in time linear in the network's size.

A fault costs (switching time) x (the load that it interrupts), plus (repair time less switching
time) x (the load that is stranded). The interrupted load is what loses its source when the
fault's protection zone is taken from the closed network. The stranded load is what loses every
source when the fault's isolation zone is taken from the network with its ties closed. Both are
articulation points in a graph of zones. The second does not depend on which ties are open, so
most candidates take it from the base.
"""

from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.base.compiling import inlined, step
from feederforge_services.evaluator.kernel import layout as at
from feederforge_services.evaluator.kernel import trees
from feederforge_services.evaluator.kernel.jobs import Job
from feederforge_services.evaluator.kernel.layout import Faults, Model
from feederforge_services.evaluator.kernel.spans import Span, Walk, find_root
from feederforge_services.evaluator.kernel.trees import FIRST_ROW, Tree

RATE, SWITCHING, REPAIR = range(3)  # columns of Faults.rates
# Rows of Zones.walk, by zone: its list of links, when the walk came, the earliest zone that its
# subtree links back to, and the zone and the link that the walk came from.
FIRST, ARRIVAL, REACH, PARENT, THROUGH = range(5)
OWN, BELOW, LOST = range(3)  # rows of Zones.load: in the zone, in its subtree, lost without it


class Zones(NamedTuple):
    buses: Ints  # those under study
    edges: Ints
    zone: Ints  # per bus: the bus that stands for its zone. The last zone is behind all sources.
    fed: Flags
    walk: Ints
    order: Ints  # zones as the walk reached them
    links: Ints  # (2 * (edges + buses), 2): the zone that each leads to, and the next link
    load: Floats  # (3, zones, 2)
    effect: Floats  # (edges, 2): the customers and kW that its fault affects
    pending: Floats  # (buses + 1, 4)

    @classmethod
    def allocate(cls, model: Model, faults: Faults) -> "Zones":
        buses, edges = len(faults.weights), len(faults.rates)
        return cls(
            buses=np.empty(buses, np.int64),
            edges=np.empty(edges, np.int64),
            zone=np.empty(buses, np.int64),
            fed=np.zeros(buses, bool),
            walk=np.empty((5, buses), np.int64),
            order=np.empty(buses, np.int64),
            links=np.empty((2 * (edges + buses), 2), np.int64),
            load=np.empty((3, buses, 2)),
            effect=np.zeros((edges, 2)),
            pending=np.zeros((buses, 4)),
        )


@inlined
def _interrupt(tally: Floats, rate: float, hours: float, customers: float, kw: float) -> None:
    tally[at.INTERRUPTIONS] += rate * customers
    tally[at.CUSTOMER_HOURS] += hours * customers
    tally[at.ENERGY_KWH] += hours * kw


@inlined
def radial_interruptions(
    model: Model, faults: Faults, tree: Tree, zones: Zones, nodes: int, tally: Floats
) -> None:
    """Carry load and faults toward the source. A protective device settles the faults so far."""
    pending, no_node = zones.pending, len(model.nodes) - 1
    total = count = customer_hours = energy = 0.0
    exposed = 0
    for row in range(np.uint32(FIRST_ROW), np.uint32(FIRST_ROW + nodes)):
        bus, arc = tree.rows[row].node, tree.rows[row].arc
        if bus >= no_node:
            continue
        edge, near = arc >> 1, arc & 1
        parent = model.ends[edge, near ^ 1]
        total += faults.weights[bus, 0]
        customers = pending[bus, 0] + faults.weights[bus, 0]
        kw = pending[bus, 1] + faults.weights[bus, 1]
        rate, hours = pending[bus, 2], pending[bus, 3]
        pending[bus, 0] = pending[bus, 1] = pending[bus, 2] = pending[bus, 3] = 0.0
        if faults.devices[edge, near] == at.PROTECTS:
            count += rate * customers
            customer_hours += hours * customers
            energy += hours * kw
            rate = hours = 0.0
        rate += faults.rates[edge, RATE]
        hours += faults.rates[edge, SWITCHING]
        if faults.devices[edge, near ^ 1] == at.PROTECTS:
            count += rate * customers
            customer_hours += hours * customers
            energy += hours * kw
            rate = hours = 0.0
        pending[parent, 0] += customers
        pending[parent, 1] += kw
        pending[parent, 2] += rate
        pending[parent, 3] += hours
        if tree.rows[row].above == trees.SOURCE_ROW:
            zones.buses[exposed] = parent
            exposed += 1
    tally[at.CUSTOMERS] += total
    tally[at.INTERRUPTIONS] += count
    tally[at.CUSTOMER_HOURS] += customer_hours
    tally[at.ENERGY_KWH] += energy
    for source in zones.buses[:exposed]:  # what no device stopped trips the source
        own, weights = pending[source], faults.weights[source]
        _interrupt(tally, own[2], own[3], own[0] + weights[0], own[1] + weights[1])
        own[0] = own[1] = own[2] = own[3] = 0.0


@inlined
def _connect(zones: Zones, link: int, a: int, b: int) -> None:
    for end, here, there in ((2 * link, a, b), (2 * link + 1, b, a)):
        zones.links[end, 0], zones.links[end, 1] = there, zones.walk[FIRST, here]
        zones.walk[FIRST, here] = end


@inlined
def _form_zones(
    model: Model, faults: Faults, job: Job, zones: Zones, buses: int, edges: int, level: int
) -> None:
    zone, walk, top = zones.zone, zones.walk, len(zones.zone) - 1
    zones.buses[buses] = top
    for bus in zones.buses[: buses + 1]:
        zone[bus], walk[FIRST, bus], walk[ARRIVAL, bus] = bus, -1, -1
        zones.load[OWN, bus, 0] = zones.load[OWN, bus, 1] = 0.0
    for edge in zones.edges[:edges]:
        bare = max(faults.devices[edge, 0], faults.devices[edge, 1]) < level
        if bare and job.state[edge] == at.CLOSED:
            a = find_root(zone, np.int64(model.ends[edge, 0]))
            zone[find_root(zone, np.int64(model.ends[edge, 1]))] = a
    for bus in zones.buses[:buses]:
        own = zone[bus] = find_root(zone, bus)
        if zones.fed[bus]:
            zones.load[OWN, own, 0] += faults.weights[bus, 0]
            zones.load[OWN, own, 1] += faults.weights[bus, 1]
        if model.is_source[bus]:
            _connect(zones, len(model.ends) + bus, top, own)
    for edge in zones.edges[:edges]:
        a, b = zone[model.ends[edge, 0]], zone[model.ends[edge, 1]]
        if a != b:
            _connect(zones, edge, a, b)


@inlined
def _arrive(zones: Zones, here: int, parent: int, link: int, count: int) -> None:
    walk = zones.walk
    walk[ARRIVAL, here] = walk[REACH, here] = count
    walk[PARENT, here], walk[THROUGH, here], zones.order[count] = parent, link, here
    for kind in range(2):
        zones.load[BELOW, here, kind] = zones.load[LOST, here, kind] = zones.load[OWN, here, kind]


@inlined
def _hangs_on_parent(zones: Zones, here: int) -> bool:
    return zones.walk[REACH, here] >= zones.walk[ARRIVAL, zones.walk[PARENT, here]]


@inlined
def _walk_zones(zones: Zones) -> int:
    """A depth-first walk from behind the sources. Return how many zones it reaches."""
    walk, here, count = zones.walk, len(zones.zone) - 1, 1
    _arrive(zones, here, -1, -1, 0)
    while True:
        end = walk[FIRST, here]
        if end >= 0:
            there, walk[FIRST, here] = zones.links[end, 0], zones.links[end, 1]
            if walk[ARRIVAL, there] < 0:
                _arrive(zones, there, here, end >> 1, count)
                here, count = there, count + 1
            elif end >> 1 != walk[THROUGH, here]:
                walk[REACH, here] = min(walk[REACH, here], walk[ARRIVAL, there])
            continue
        parent = walk[PARENT, here]
        if parent < 0:
            return count
        walk[REACH, parent] = min(walk[REACH, parent], walk[REACH, here])
        hangs = _hangs_on_parent(zones, here)
        for kind in range(2):
            zones.load[BELOW, parent, kind] += zones.load[BELOW, here, kind]
            zones.load[LOST, parent, kind] += zones.load[BELOW, here, kind] * hangs
        here = parent


@inlined
def _victim(model: Model, faults: Faults, zones: Zones, edge: int, level: int) -> tuple[int, int]:
    """The zone and the row of Zones.load that a fault on this edge affects. Zone -1: none."""
    for end in range(2):
        own = zones.zone[model.ends[edge, end]]
        if zones.walk[ARRIVAL, own] < 0:
            return -1, OWN
        if faults.devices[edge, end] < level:
            return own, LOST
    for end in range(2):  # it is a zone of its own, which matters if it is the only way in
        own = zones.zone[model.ends[edge, end]]
        if zones.walk[THROUGH, own] == edge and zones.walk[REACH, own] == zones.walk[ARRIVAL, own]:
            return own, BELOW
    return -1, OWN


@step
def _find_effects(
    model: Model, faults: Faults, job: Job, zones: Zones, buses: int, edges: int, level: int
) -> int:
    """Fill zones.effect for the edges under study, with zones bounded by devices of this level."""
    _form_zones(model, faults, job, zones, buses, edges, level)
    reached = _walk_zones(zones)
    for edge in zones.edges[:edges]:
        own, row = _victim(model, faults, zones, edge, level)
        for kind in range(2):
            zones.effect[edge, kind] = zones.load[row, own, kind] if own >= 0 else 0.0
    return reached


@step
def meshed_interruptions(
    model: Model, faults: Faults, job: Job, walk: Walk, spanned: Span, zones: Zones, tally: Floats
) -> None:
    buses = edges = 0
    for place in range(spanned.places):
        bus = walk.links[place].node
        if bus < len(model.nodes) - 1:
            zones.buses[buses], zones.fed[bus] = bus, True
            buses += 1
            tally[at.CUSTOMERS] += faults.weights[bus, 0] * (place >= spanned.sources)
    for link in range(spanned.sources, spanned.places + spanned.chords):
        edge = walk.links[link].arc >> 1
        if job.state[edge] == at.CLOSED:
            zones.edges[edges] = edge
            edges += 1
    _find_effects(model, faults, job, zones, buses, edges, at.PROTECTS)
    for edge in zones.edges[:edges]:
        rates, effect = faults.rates[edge], zones.effect[edge]
        _interrupt(tally, rates[RATE], rates[SWITCHING], effect[0], effect[1])


@inlined
def _study_all(model: Model, job: Job, zones: Zones, with_ties: bool) -> int:
    """Put every bus under study, and the closed edges, or all that could be. Count the edges."""
    edges = 0
    for edge in range(len(model.ends)):
        if job.state[edge] == at.CLOSED or (with_ties and job.cuts[edge, 2] == 0):
            zones.edges[edges] = edge
            edges += 1
    for bus in range(len(zones.buses)):
        zones.buses[bus] = bus
    return edges


@inlined
def _find_fed(model: Model, job: Job, zones: Zones) -> None:
    group, top = zones.zone, len(zones.zone) - 1
    for bus in range(top + 1):
        group[bus] = top if model.is_source[bus] else bus
    for edge in range(len(model.ends)):
        if job.state[edge] == at.CLOSED:
            a = find_root(group, np.int64(model.ends[edge, 0]))
            b = find_root(group, np.int64(model.ends[edge, 1]))
            group[min(a, b)] = max(a, b)
    for bus in range(top):
        zones.fed[bus] = find_root(group, bus) == top


@step
def repair_waits(
    model: Model, faults: Faults, job: Job, zones: Zones, all_fed: bool
) -> tuple[float, float]:
    """Customer-hours and kWh spent waiting for repairs. Each edge's share stays in zones.effect."""
    if all_fed:
        zones.fed[:] = True
    else:
        _find_fed(model, job, zones)
    edges = _study_all(model, job, zones, True)
    _find_effects(model, faults, job, zones, len(zones.buses) - 1, edges, at.ISOLATES)
    hours = energy = 0.0
    for edge in zones.edges[:edges]:
        rate = faults.rates[edge, REPAIR] * zones.fed[model.ends[edge, 0]]
        zones.effect[edge, 0] *= rate
        zones.effect[edge, 1] *= rate
        if job.state[edge] == at.CLOSED:
            hours += zones.effect[edge, 0]
            energy += zones.effect[edge, 1]
    return hours, energy


@step
def load_points(
    model: Model, faults: Faults, job: Job, zones: Zones, rates: Floats, hours: Floats
) -> None:
    """Each bus's interruptions and hours without supply, per year."""
    _find_fed(model, job, zones)
    buses, due = len(zones.buses) - 1, zones.load
    for bus in range(buses):
        rates[bus] = hours[bus] = 0.0 if zones.fed[bus] else np.nan
    for stage in range(3):
        level = at.ISOLATES if stage == REPAIR else at.PROTECTS
        edges = _study_all(model, job, zones, stage == REPAIR)
        reached = _find_effects(model, faults, job, zones, buses, edges, level)
        # From here on, zones.load holds the faults that fall on each zone and on each subtree.
        for own in zones.order[:reached]:
            due[BELOW, own, 0] = due[LOST, own, 0] = 0.0
        for edge in zones.edges[:edges]:
            own, row = _victim(model, faults, zones, edge, level)
            if own >= 0 and job.state[edge] == at.CLOSED and zones.fed[model.ends[edge, 0]]:
                due[row, own, 0] += faults.rates[edge, stage]
        for own in zones.order[1:reached]:
            parent = zones.walk[PARENT, own]
            due[BELOW, own, 0] += due[BELOW, parent, 0]
            due[BELOW, own, 0] += due[LOST, parent, 0] * _hangs_on_parent(zones, own)
        sums = rates if stage == RATE else hours
        for bus in range(buses):
            if zones.fed[bus]:
                sums[bus] += due[BELOW, zones.zone[bus], 0] + due[LOST, zones.zone[bus], 0]

"""Every switch state that a reconfiguration may answer with, by brute force.

It follows the manual's rules, and shares no code with the solver.
"""

import itertools
from typing import NamedTuple

import networkx as nx

from feederforge.v1 import network_pb2 as pb
from tests.support.restorations import Connections

GRID = "behind all sources"


class Link(NamedTuple):
    """A branch or a coupler."""

    buses: tuple[str, str]
    switches: list[pb.Switch]
    in_service: bool
    kind: str

    @property
    def closed(self):
        return self.in_service and not any(switch.open for switch in self.switches)


def links_of(message):
    dead_buses = {bus.id for bus in message.buses if bus.out_of_service}

    def link(element, buses, kind):
        switches = [switch for switch in message.switches if switch.branch == element.id]
        in_service = not element.out_of_service and not dead_buses.intersection(buses)
        return Link(buses, switches, in_service, kind)

    return [
        *(link(line, (line.from_bus, line.to_bus), "line") for line in message.lines),
        *(link(each, (each.from_bus, each.to_bus), "line") for each in message.impedances),
        *(link(unit, (unit.hv_bus, unit.lv_bus), "transformer") for unit in message.transformers),
        *(
            Link((switch.bus, switch.other_bus), [switch], True, "coupler")
            for switch in message.switches
            if not switch.branch
        ),
    ]


def allowed_states(message, locked=(), remote_only=False, max_switching=None, keep_live=False):
    """Return the open set of each state that keeps the rules, limits aside."""
    links = links_of(message)
    fed = _joined(message, [link for link in links if link.closed]).fed()
    in_parallel = _parallel_transformers(links, {b.id for b in message.buses if b.internal})
    stay_live = _live_links(message, links, fed) if keep_live else set()

    operable = {
        switch.id
        for switch in message.switches
        if not switch.locked and switch.id not in locked and (switch.remote or not remote_only)
    }
    operable -= _lone_disconnector_ties(message, operable)

    def may_operate(switch):
        return switch.id in operable

    kept, switched, never_closed = [], [], []
    for position, link in enumerate(links):
        states = _link_states(link, may_operate, toward_dark=not fed.issuperset(link.buses))
        if position in stay_live:
            states = [state for state in states if _is_live(link, state, fed)]
        opened = [state for state in states if state or not link.in_service]
        if link.closed and (position in in_parallel or not opened or not fed & set(link.buses)):
            kept.append(link)
        elif len(opened) < len(states):
            switched.append((link, opened))
        else:
            never_closed.append(opened)

    stored = {switch.id for switch in message.switches if switch.open}
    found = []
    for are_closed in itertools.product((True, False), repeat=len(switched)):
        groups = _joined(message, kept)
        closed = [link for link, _ in itertools.compress(switched, are_closed)]
        if not all(groups.join(*link.buses) for link in closed) or groups.fed() != fed:
            continue
        left_open = [
            opened
            for (_, opened), is_closed in zip(switched, are_closed, strict=True)
            if not is_closed
        ]
        for parts in itertools.product(*left_open, *never_closed):
            state = frozenset().union(*parts)
            if max_switching is None or len(state ^ stored) <= max_switching:
                found.append(state)
    return found


def _lone_disconnector_ties(message, operable):
    """Return the open disconnectors with no load-breaking switch on their branch or in their bay."""
    network = Connections(message)
    breakers = operable - network.disconnectors
    with_breaker = {network.branch_of[switch] for switch in breakers}
    return {
        switch
        for switch in network.stored
        if network.branch_of[switch] not in with_breaker
        if not any(
            network.section(bus, network.stored, breakers, network.all_sources).is_bay
            for bus in network.ends[network.branch_of[switch]]
        )
    }


def _live_links(message, links, fed):
    """Return the positions of the branches that are live as stored, and have a switch at an end."""
    stored = {switch.id for switch in message.switches if switch.open}
    branches = [*message.lines, *message.impedances, *message.transformers]
    return {
        position
        for position, (branch, link) in enumerate(zip(branches, links, strict=False))
        if not branch.out_of_service and _is_live(link, stored, fed)
        if any(switch.bus for switch in link.switches)
    }


def _is_live(link, state, fed):
    open_at = {switch.bus for switch in link.switches if switch.id in state}
    return "" not in open_at and bool(fed.intersection(link.buses) - open_at)


def _link_states(link, may_operate, toward_dark):
    """Return each set of a link's switches that may be open."""
    has_breaker = any(
        may_operate(switch) and switch.device != pb.DEVICE_DISCONNECTOR for switch in link.switches
    )

    def positions(switch):
        may_change = may_operate(switch) and (not toward_dark if switch.open else has_breaker)
        return (False, True) if may_change else (switch.open,)

    ids = [switch.id for switch in link.switches]
    return [
        frozenset(itertools.compress(ids, are_open))
        for are_open in itertools.product(*map(positions, link.switches))
    ]


def _parallel_transformers(links, star_points):
    """Return the positions of windings that run in parallel, and of the couplers between.

    They are those on a loop that passes through two busbar groups, and otherwise only star points.
    """
    couplers = nx.Graph()
    couplers.add_nodes_from(bus for link in links for bus in link.buses)
    windings = nx.MultiGraph()
    for position, link in enumerate(links):
        if link.closed and link.kind == "coupler":
            couplers.add_edge(*link.buses, position=position)
        elif link.closed and link.kind == "transformer":
            windings.add_edge(*link.buses, key=position)
    ways = [
        ((start, end), {position for *_, position in path})
        for start, end in itertools.permutations(windings, 2)
        for path in nx.all_simple_edge_paths(windings, start, end, cutoff=2)
        if (len(path) == 1 or path[0][1] in star_points) and not nx.has_path(couplers, start, end)
    ]
    held = set()
    for (ends, positions), (other_ends, other_positions) in itertools.combinations(ways, 2):
        sides = list(zip(ends, other_ends, strict=True))
        if not positions & other_positions and all(nx.has_path(couplers, *side) for side in sides):
            held |= positions | other_positions
            for side in sides:
                path = itertools.pairwise(nx.shortest_path(couplers, *side))
                held.update(couplers.edges[step]["position"] for step in path)
    return held


class _Groups:
    """Buses, grouped by what joins them."""

    def __init__(self, buses):
        self._group = {bus: {bus} for bus in [GRID, *buses]}

    def join(self, first, second):
        """Join two buses. Return false if that closes a loop."""
        if self._group[first] is self._group[second]:
            return False
        merged = self._group[first] | self._group[second]
        self._group.update(dict.fromkeys(merged, merged))
        return True

    def fed(self):
        return self._group[GRID] - {GRID}


def _joined(message, links):
    groups = _Groups(bus.id for bus in message.buses)
    for source in message.sources:
        groups.join(GRID, source.bus)
    for link in links:
        groups.join(*link.buses)
    return groups

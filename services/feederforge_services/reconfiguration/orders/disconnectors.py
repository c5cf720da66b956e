"""Keeps disconnectors from making or breaking load, by switching it off around them first.

A disconnector may be operated if it is dead, or if nothing draws or feeds power on its dead side.
The charging current of an unloaded line does not count as load, but a transformer does.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from feederforge_services.base.arrays import Flags
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import quoted
from feederforge_services.network import topology
from feederforge_services.reconfiguration.orders.labels import label_of
from feederforge_services.reconfiguration.orders.operations import Operation
from feederforge_services.reconfiguration.switchgear import Switchgear

NO_LOAD_SWITCH = (
    "No switch can take the load off this disconnector. Switch its source off for the step."
)


class Sections:
    """The groups of buses that load-breaking switches bound, in one state."""

    def __init__(self, switchgear: Switchgear, open_switches: Flags, load_switches: Flags) -> None:
        """`load_switches` are the load-breaking switches that may be used."""
        self._grid = grid = switchgear.grid
        self._closed = topology.closed_edges(grid, open_switches)
        inside = topology.closed_edges(grid, open_switches | load_switches)
        self.of_bus = topology.components(len(grid.buses.index), grid.edges.ends[inside])
        self._has_source = np.bincount(self.of_bus, grid.buses.is_source) > 0
        takes_current = _takes_current(switchgear, inside)
        self._is_idle = (np.bincount(self.of_bus, takes_current) == 0) & ~self._has_source
        ways_out = self.of_bus[grid.edges.ends[self._closed & ~inside]]
        self._ways_out = np.bincount(ways_out.ravel(), minlength=len(self._is_idle))

    def has_source(self, bus: int) -> bool:
        return bool(self._has_source[self.of_bus[bus]])

    def is_idle(self, bus: int) -> bool:
        """Return whether a bus's section has neither a source nor anything that takes power."""
        return bool(self._is_idle[self.of_bus[bus]])

    def is_bay(self, bus: int) -> bool:
        """Return whether a bus's section can be switched off without anyone losing supply."""
        return self.is_idle(bus) and self._ways_out[self.of_bus[bus]] <= 1

    def can_be_unloaded(self, edge: int) -> bool:
        """Return whether switches can take the load off a disconnector in this open edge."""
        ends = self._grid.edges.ends[edge].tolist()
        return any(map(self.is_idle, ends)) or not any(map(self.has_source, ends))

    def ways_to_unload(self, edge: int) -> list[list[int]]:
        """Return sets of edges, each of which takes the load off this open edge if it is opened."""
        grid = self._grid
        ends = grid.edges.ends[edge].tolist()
        ways = [
            np.flatnonzero(self._border(self.of_bus == self.of_bus[bus])).tolist()
            for bus in ends
            if self.is_idle(bus)
        ]
        if not any(map(self.has_source, ends)):
            both = np.isin(self.of_bus, self.of_bus[ends])
            border = self._border(both)
            fed_outside = topology.fed_through(grid, self._closed & ~border)
            infeeds = border & fed_outside[grid.edges.ends].any(axis=1)
            ways.append(np.flatnonzero(infeeds).tolist())
        return ways

    def _border(self, buses: Flags) -> Flags:
        return np.asarray(self._closed & (buses[self._grid.edges.ends].sum(axis=1) == 1))


def lone_disconnector_ties(switchgear: Switchgear) -> Flags:
    """Return the open disconnectors that cannot be closed unless somebody loses supply for it."""
    grid = switchgear.grid
    switches = grid.switches
    lone = switches.open & switchgear.operable & ~switchgear.has_load_switch[switches.edge]
    if lone.any():
        sections = Sections(switchgear, switches.open, switchgear.load_switches)
        all_ends = grid.edges.ends[switches.edge[lone]].tolist()
        lone[lone] = [not any(map(sections.is_bay, ends)) for ends in all_ends]
    return lone


def off_load(
    switchgear: Switchgear, start: Flags, operations: Sequence[Operation]
) -> list[Operation]:
    """Return an order with the further operations that its disconnectors need."""
    state = start.copy()
    order: list[Operation] = []
    for operation in operations:
        needed = [operation]
        if not switchgear.breaks_load[operation.switch]:
            checkpoint()
            if _carries_load(switchgear, state, operation.switch):
                needed = _with_load_off(switchgear, state, operation)
        state[operation.switch] ^= True
        for each in needed:
            if order and order[-1].switch == each.switch:  # it would only be put back
                order.pop()
            else:
                order.append(each)
    return order


def _takes_current(switchgear: Switchgear, closed: Flags) -> Flags:
    """Return the buses that have power of their own, or are at one of these closed transformers."""
    edges = switchgear.grid.edges
    takes_current = switchgear.has_power.copy()
    takes_current[edges.ends[closed & edges.is_transformer]] = True
    return takes_current


def _with_open(state: Flags, switches: Sequence[int]) -> Flags:
    opened = state.copy()
    opened[list(switches)] = True
    return opened


def _carries_load(switchgear: Switchgear, state: Flags, disconnector: int) -> bool:
    """Return whether load flows through a disconnector while it is closed, all else as it is."""
    grid = switchgear.grid
    edge = grid.switches.edge[disconnector]
    others = [switch for switch in switchgear.on_edge[edge] if switch != disconnector]
    if state[others].any() or grid.edges.dead_end[edge].any():
        return False
    closed = topology.closed_edges(grid, _with_open(state, [disconnector]))
    island = topology.components(len(grid.buses.index), grid.edges.ends[closed])
    sides = island[grid.edges.ends[edge]]
    is_fed = np.isin(sides, island[grid.buses.is_source])
    return bool(
        is_fed.any() and (is_fed | np.isin(sides, island[_takes_current(switchgear, closed)])).all()
    )


def _with_load_off(switchgear: Switchgear, state: Flags, operation: Operation) -> list[Operation]:
    """Return a disconnector's operation, with the switches that open before it and close after it."""
    disconnector = operation.switch
    load_switches = _load_switches_for(switchgear, state, disconnector)
    if load_switches is None:
        return [replace(operation, why_interrupted=NO_LOAD_SWITCH)]
    name = quoted(label_of(switchgear, disconnector).name)
    reason = f"This takes the load off disconnector {name}, and supply is interrupted."
    openings = [
        Operation(each, operation.transfer, why_interrupted=reason) for each in load_switches
    ]
    closings = [Operation(each, operation.transfer) for each in reversed(load_switches)]
    if state[disconnector] and closings:  # the last of them then closes its loop
        closings[-1] = replace(closings[-1], loop=operation.loop)
    return [*openings, replace(operation, loop=None), *closings]


def _load_switches_for(switchgear: Switchgear, state: Flags, disconnector: int) -> list[int] | None:
    """Return the switches that take the load off a disconnector, and interrupt the least.

    Where only remote switches are to be used and none will do, manual ones are.
    """
    grid = switchgear.grid
    edge = int(grid.switches.edge[disconnector])
    state = _with_open(state, [disconnector])

    def dark_kw(load_switches: list[int]) -> tuple[float, int, int]:
        fed = topology.fed_buses(grid, _with_open(state, load_switches))
        return float(grid.buses.demand_kw[~fed].sum()), len(load_switches), int((~fed).sum())

    for usable in (switchgear.load_switches, switchgear.breaks_load & ~switchgear.locked):
        on_its_edge = [switch for switch in switchgear.on_edge[edge] if usable[switch]]
        if on_its_edge:
            return on_its_edge[:1]
        choices = [
            [next(each for each in switchgear.on_edge[other] if usable[each]) for other in way]
            for way in Sections(switchgear, state, usable).ways_to_unload(edge)
        ]
        if choices:
            return min(choices, key=dark_kw)
    return None

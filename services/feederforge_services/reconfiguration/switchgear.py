"""Which switches each edge has, and what they can and may do."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from feederforge.v1 import network_pb2 as pb
from feederforge.v1.reconfiguration_pb2 import SwitchingRules
from feederforge_services.base.arrays import Flags, Ints
from feederforge_services.network import devices, topology
from feederforge_services.network.grid import Grid

ANY_OPERATIONS = 2**32  # more than a request can ask for


@dataclass(frozen=True)
class Switchgear:
    """A network's switches under a request's rules. The arrays have an entry for each switch."""

    network: pb.Network
    grid: Grid
    on_edge: dict[int, list[int]]  # each edge's switches, the remote and load-breaking first
    stated_devices: Ints  # at the ends of each edge, as its branch's own data have them
    kind: Ints  # a Device
    breaks_load: Flags  # all but disconnectors
    locked: Flags  # by the network or by the request
    operable: Flags  # not locked, and remote if the request asks for that
    max_fault_ka: float  # of those that state none

    @classmethod
    def of(cls, network: pb.Network, grid: Grid, rules: SwitchingRules) -> Self:
        switches = grid.switches
        stated = devices.stated_devices(network, grid)
        kind = devices.switch_kinds(grid, stated)
        breaks_load = kind != pb.DEVICE_DISCONNECTOR
        locked = switches.locked.copy()
        locked[switches.index.find(rules.locked, "`rules.locked`")] = True
        operable = ~locked & switches.remote if rules.remote_only else ~locked

        on_edge = defaultdict(list)
        edge_of_switch = switches.edge.tolist()
        for switch in np.lexsort((~breaks_load, ~switches.remote)).tolist():
            on_edge[edge_of_switch[switch]].append(switch)
        return cls(
            network=network,
            grid=grid,
            on_edge=dict(on_edge),
            stated_devices=stated,
            kind=kind,
            breaks_load=breaks_load,
            locked=locked,
            operable=operable,
            max_fault_ka=rules.max_fault_ka or np.inf,
        )

    def in_state(self, open_switches: Flags) -> Self:
        """Return the same switches, as if this were their stored state."""
        switches = replace(self.grid.switches, open=open_switches)
        return replace(self, grid=replace(self.grid, switches=switches))

    def holding(self, switches: Flags) -> Self:
        """Return the same switches, with these locked too."""
        return replace(self, locked=self.locked | switches, operable=self.operable & ~switches)

    @cached_property
    def load_switches(self) -> Flags:
        """The switches that can break load, and may be operated."""
        return self.breaks_load & self.operable

    @cached_property
    def has_load_switch(self) -> Flags:
        """For each edge, whether it has one of the `load_switches`."""
        return np.bincount(self.grid.switches.edge, self.load_switches, len(self.grid.edges)) > 0

    @cached_property
    def has_power(self) -> Flags:
        """For each bus, whether anything draws or feeds power there."""
        grid = self.grid
        has_power = grid.buses.shunt != 0
        for elements in (grid.loads, grid.storages):
            has_power[elements.bus[elements.drawn != 0]] = True
        has_power[grid.generators.bus] = True
        return has_power

    def stored_open(self, edge: int) -> list[int]:
        """Return an edge's switches that are open as stored."""
        return [switch for switch in self.on_edge.get(edge, ()) if self.grid.switches.open[switch]]

    def can_close(self, edge: int) -> bool:
        """Return whether the edge is in service, and all its open switches may be closed."""
        in_service = not self.grid.edges.dead_end[edge].any()
        return in_service and all(self.operable[switch] for switch in self.stored_open(edge))

    def count_ties(self) -> int:
        """Return how many open edges may be closed between buses that are fed as stored."""
        grid = self.grid
        stuck_open = grid.switches.open & ~self.operable
        may_close = topology.closed_edges(grid, stuck_open)
        is_open = ~topology.closed_edges(grid, grid.switches.open)
        between_fed = topology.fed_buses(grid, grid.switches.open)[grid.edges.ends].all(axis=1)
        return int(np.count_nonzero(is_open & may_close & between_fed))

    def openers(self, edge: int, *, dead: bool = False) -> list[int]:
        """Return the switches that may open an edge.

        Unless the edge is dead, a disconnector counts only with a load-breaking switch beside it.
        """
        operable = [switch for switch in self.on_edge.get(edge, ()) if self.operable[switch]]
        if dead or any(self.breaks_load[switch] for switch in operable):
            return operable
        return []


def most_operations(rules: SwitchingRules) -> int:
    """Return how many switch operations the rules allow."""
    return rules.max_operations if rules.HasField("max_operations") else ANY_OPERATIONS

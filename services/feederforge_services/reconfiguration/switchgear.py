"""Which switches each edge has, and what they can and may do."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Self

import numpy as np

from feederforge.v1 import network_pb2 as pb
from feederforge.v1.reconfiguration_pb2 import SwitchingRules
from feederforge_services.base.arrays import Flags
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid

ANY_OPERATIONS = 2**32  # more than a request can ask for


@dataclass(frozen=True)
class Switchgear:
    """A network's switches under a request's rules. The arrays have an entry for each switch."""

    grid: Grid
    on_edge: dict[int, list[int]]  # each edge's switches, the remote and load-breaking first
    breaks_load: Flags  # all but disconnectors
    locked: Flags  # by the network or by the request
    operable: Flags  # not locked, and remote if the request asks for that

    @classmethod
    def of(cls, network: pb.Network, grid: Grid, rules: SwitchingRules) -> Self:
        switches = grid.switches
        breaks_load = _load_breaking_switches(network, grid)
        locked = switches.locked.copy()
        locked[switches.index.find(rules.locked, "`rules.locked`")] = True
        operable = ~locked & switches.remote if rules.remote_only else ~locked

        on_edge = defaultdict(list)
        edge_of_switch = switches.edge.tolist()
        for switch in np.lexsort((~breaks_load, ~switches.remote)).tolist():
            on_edge[edge_of_switch[switch]].append(switch)
        return cls(grid, dict(on_edge), breaks_load, locked, operable)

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


def _load_breaking_switches(network: pb.Network, grid: Grid) -> Flags:
    """Return which switches can break load. One of no stated kind is what its line's data says."""
    switches = grid.switches
    breaks_load = switches.device != pb.DEVICE_DISCONNECTOR
    unstated = (switches.device == pb.DEVICE_UNSPECIFIED) & (switches.edge < grid.edges.line_count)
    edges = switches.edge[unstated].tolist()
    line_data = [network.lines[edge].reliability for edge in edges]
    devices = np.array([(data.from_device, data.to_device) for data in line_data]).reshape(-1, 2)
    stated = switches.cuts[unstated] & (devices > pb.DEVICE_NONE)
    other_kind = stated & (devices != pb.DEVICE_DISCONNECTOR)
    breaks_load[unstated] = other_kind.any(axis=1) | ~stated.any(axis=1)
    return breaks_load

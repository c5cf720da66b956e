"""What each edge's switches can do."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from feederforge.v1 import network_pb2 as pb
from feederforge.v1.reconfiguration_pb2 import SwitchingRules
from feederforge_services.base.arrays import Flags
from feederforge_services.network.grid import Grid


@dataclass(frozen=True)
class Switchgear:
    grid: Grid
    on_edge: dict[int, list[int]]  # each edge's switches, the remote and load-breaking first
    breaks_load: Flags
    operable: Flags  # by the network's locks and the request's rules

    @classmethod
    def of(cls, network: pb.Network, grid: Grid, rules: SwitchingRules) -> "Switchgear":
        switches = grid.switches
        breaks_load = switches.device != pb.DEVICE_DISCONNECTOR
        for position in np.flatnonzero(
            (switches.device == 0) & (switches.edge < grid.edges.line_count)
        ):
            data = network.lines[switches.edge[position]].reliability
            ends = np.array([data.from_device, data.to_device])[switches.cuts[position]]
            breaks_load[position] = set(ends[ends > pb.DEVICE_NONE]) != {pb.DEVICE_DISCONNECTOR}
        operable = ~switches.locked & (switches.remote | (not rules.remote_only))
        operable[switches.index.find(rules.locked, "rules.locked")] = False
        on_edge = defaultdict(list)
        for position in np.lexsort((~breaks_load, ~switches.remote)).tolist():
            on_edge[int(switches.edge[position])].append(position)
        return cls(grid, dict(on_edge), breaks_load, operable)

    def stored_open(self, edge: int) -> list[int]:
        return [switch for switch in self.on_edge.get(edge, ()) if self.grid.switches.open[switch]]

    def can_close(self, edge: int) -> bool:
        return bool(
            not self.grid.edges.dead_end[edge].any() and self.operable[self.stored_open(edge)].all()
        )

    def openers(self, edge: int, dead: bool = False) -> list[int]:
        """The switches that can open an edge. Under load, a disconnector needs a breaker beside it."""
        own = [switch for switch in self.on_edge.get(edge, ()) if self.operable[switch]]
        return own if dead or any(self.breaks_load[switch] for switch in own) else []

"""The checker's own reading of the rule that transformers in parallel stay so."""

from collections import defaultdict
from itertools import combinations
from typing import NamedTuple

import numpy as np

from feederforge.v1.network_pb2 import Network
from feederforge_services.base.arrays import Flags, Ints
from feederforge_services.base.clock import checkpoint
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid


class _Terminal(NamedTuple):
    bus: int
    winding: int  # the edge that leads there


class ParallelChecker:
    """Two units are in parallel if, as stored, both reach the same two busbar groups.

    Their windings to those groups stay closed, and their terminals stay joined, by whichever links.
    """

    def __init__(self, network: Network, grid: Grid) -> None:
        self._grid = grid
        self._is_link = _busbar_links(network, grid)
        closed = topology.closed_edges(grid, grid.switches.open)
        group = self._busbar_groups(closed)
        pairs = _terminals_in_parallel(_units(grid, closed), group.tolist())
        self._joined_buses = np.array([(a.bus, b.bus) for a, b in pairs], np.int64).reshape(-1, 2)
        self._is_winding = np.zeros(len(grid.edges), bool)
        self._is_winding[[terminal.winding for pair in pairs for terminal in pair]] = True

        at_their_busbars = np.isin(group[grid.edges.ends[:, 0]], group[self._joined_buses])
        theirs = self._is_winding | (closed & self._is_link & at_their_busbars)
        self.may_loop: Flags = theirs.copy()  # the edges on the loops that such units make
        self.may_loop[theirs] = topology.on_loops(len(group), grid.edges.ends[theirs])

    def check(self, open_switches: Flags) -> None:
        """Raise if a state parts units that run in parallel as stored."""
        if not self._is_winding.any():
            return
        closed = topology.closed_edges(self._grid, open_switches)
        first, second = self._busbar_groups(closed)[self._joined_buses].T
        if (first != second).any() or not closed[self._is_winding].all():
            raise RuntimeError("The answer parts transformers that run in parallel.")

    def _busbar_groups(self, closed: Flags) -> Ints:
        grid = self._grid
        return topology.components(len(grid.buses.index), grid.edges.ends[closed & self._is_link])


def _busbar_links(network: Network, grid: Grid) -> Flags:
    """Return the edges that make one busbar of two: couplers, and branches without impedance."""
    direct = [line.id for line in network.lines if line.r_ohm == line.x_ohm == 0]
    direct += [each.id for each in network.impedances if each.r_pu == each.x_pu == 0]
    is_link = grid.edges.is_coupler.copy()
    is_link[[grid.edges.branches.position[id_] for id_ in direct]] = True
    is_link[grid.buses.internal[grid.edges.ends].any(axis=1)] = False
    return is_link


def _units(grid: Grid, closed: Flags) -> list[list[_Terminal]]:
    """Return the connected terminals of each transformer, and of each star point's windings."""
    units = []
    around_star = defaultdict(list)
    for edge in np.flatnonzero(closed & grid.edges.is_transformer).tolist():
        high, low = (_Terminal(bus, edge) for bus in grid.edges.ends[edge].tolist())
        units.append([high, low])
        if grid.buses.internal[high.bus]:
            around_star[high.bus].append(low)
        if grid.buses.internal[low.bus]:
            around_star[low.bus].append(high)
    return [*units, *around_star.values()]


def _terminals_in_parallel(
    units: list[list[_Terminal]], group: list[int]
) -> list[tuple[_Terminal, _Terminal]]:
    """Pair each terminal by which a unit runs in parallel with a partner's in the same group."""
    units_at: dict[int, dict[int, _Terminal]] = defaultdict(dict)  # by group, and then by unit
    for unit, terminals in enumerate(units):
        for terminal in terminals:
            units_at[group[terminal.bus]][unit] = terminal

    pairs = []
    for unit, terminals in enumerate(units):
        checkpoint()
        for here, there in combinations(terminals, 2):
            near, far = units_at[group[here.bus]], units_at[group[there.bus]]
            if near is far:
                continue
            if partners := (near.keys() & far.keys()) - {unit}:
                partner = min(partners)
                pairs += [(here, near[partner]), (there, far[partner])]
    return pairs

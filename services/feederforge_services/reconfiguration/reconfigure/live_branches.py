"""Which branches a state takes the voltage off, though they could be left open at just one end."""

import numpy as np

from feederforge_services.base.arrays import Flags
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid


def could_stay_live(grid: Grid) -> Flags:
    """Return the edges that are live as stored, and have a switch at an end."""
    switches = grid.switches
    has_end_switch = np.zeros(len(grid.edges), bool)
    has_end_switch[switches.edge[~switches.cuts.all(axis=1)]] = True
    return has_end_switch & _is_live(grid, switches.open)


def left_dead(grid: Grid, open_switches: Flags) -> list[str]:
    """Name the branches that could stay live, but have no voltage in this state."""
    dead = could_stay_live(grid) & ~_is_live(grid, open_switches)
    return grid.edges.branches.names(dead)


def _is_live(grid: Grid, open_switches: Flags) -> Flags:
    end_is_fed = topology.fed_buses(grid, open_switches)[grid.edges.ends]
    end_is_closed = topology.cut_counts(grid, open_switches) == 0
    return np.asarray((end_is_fed & end_is_closed).any(axis=1))

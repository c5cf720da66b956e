"""How the compiled engine solves a network's snapshots, and what that costs beside a radial flow."""

import math

from feederforge_services.network import topology
from feederforge_services.network.grid import Grid
from feederforge_services.network.snapshots import Snapshots

SNAPSHOTS_SIDE_BY_SIDE = 8
SERIES_FROM_SNAPSHOTS = 8  # with loops, this many are quicker side by side than one by one

# Nominal, as multiples of one radial flow.
MESHED_COST = 6
TAP_CONTROL_COST = 3


def is_solved_as_series(grid: Grid, snapshots: Snapshots) -> bool:
    """Return whether the snapshots of one state are solved side by side."""
    if grid.taps or snapshots.load_column_by_bus(grid) is None:
        return True
    return len(snapshots) >= SERIES_FROM_SNAPSHOTS and _has_lasting_loop(grid)


def radial_flows_per_state(grid: Grid, snapshots: Snapshots) -> float:
    """Return the nominal cost of one state over all snapshots, in radial flows."""
    if not is_solved_as_series(grid, snapshots):
        return len(snapshots) * (MESHED_COST if _has_lasting_loop(grid) else 1)
    lanes = SNAPSHOTS_SIDE_BY_SIDE * math.ceil(len(snapshots) / SNAPSHOTS_SIDE_BY_SIDE)
    return lanes * (TAP_CONTROL_COST if grid.taps else 1)


def _has_lasting_loop(grid: Grid) -> bool:
    return bool(topology.looped_edges(grid, topology.kept_edges(grid)).any())

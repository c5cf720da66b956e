"""Reads the transfers that a request says the power flow does not allow."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from feederforge.v1.evaluator_pb2 import LimitedTransfer
from feederforge_services.base import clock
from feederforge_services.base.arrays import Ints
from feederforge_services.network.grid import Grid


def limited_buses(grid: Grid, transfers: Sequence[LimitedTransfer]) -> dict[int, Ints]:
    """Return, by faulted edge, the buses that may not be transferred. Unknown ids are refused."""
    windings = _windings_of_same_unit(grid)
    found = defaultdict(list)
    for number, transfer in enumerate(transfers):
        clock.checkpoint()
        field = f"limited_transfers[{number}]"
        edges = grid.edges.branches.find([transfer.branch], f"`{field}.branch`")
        buses = grid.buses.index.find(transfer.buses, f"`{field}.buses`")
        for edge in edges.tolist():
            for faulted in windings.get(edge, [edge]):
                found[faulted].append(buses)
    return {edge: np.unique(np.concatenate(lists)) for edge, lists in found.items()}


def _windings_of_same_unit(grid: Grid) -> dict[int, list[int]]:
    """Return, for each winding of a three-winding transformer, all its unit's windings."""
    ends = grid.edges.ends
    at_star_point = grid.edges.is_transformer[:, None] & grid.buses.internal[ends]
    by_star_point = defaultdict(list)
    for edge, end in np.argwhere(at_star_point).tolist():
        by_star_point[ends[edge, end]].append(edge)
    return {edge: unit for unit in by_star_point.values() for edge in unit}

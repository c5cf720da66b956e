"""What kind of device sits at each end of each edge, and what each switch is."""

from typing import Any

import numpy as np

from feederforge.v1 import network_pb2 as pb
from feederforge_services.base import clock
from feederforge_services.base.arrays import Ints, have
from feederforge_services.base.pacing import paced
from feederforge_services.network.grid import Grid

PROTECTIVE = (pb.DEVICE_FUSE, pb.DEVICE_BREAKER, pb.DEVICE_RECLOSER)  # they trip on a fault
_LEAST_CAPABLE_FIRST = (pb.DEVICE_DISCONNECTOR, pb.DEVICE_SWITCH, *PROTECTIVE)


def branch_data(network: pb.Network) -> list[pb.BranchReliability]:
    """Return each branch's reliability data."""
    clock.checkpoint()
    return [branch.reliability for branch in _branches(network)]


def _branches(network: pb.Network) -> list[Any]:
    return [*network.lines, *network.transformers, *network.impedances]


def stated_devices(network: pb.Network, grid: Grid) -> Ints:
    """Return the Device that the branches' own data state at each end of each edge."""
    stated = np.zeros((len(grid.edges), 2), np.int64)
    branches = _branches(network)
    for edge in paced(np.flatnonzero(have(branches, "reliability")).tolist()):
        data = branches[edge].reliability
        stated[edge] = data.from_device, data.to_device
    return stated


def end_devices(network: pb.Network, grid: Grid) -> Ints:
    """Return the Device at each end of each edge. All are unspecified if the network names none."""
    switches = grid.switches
    stated = stated_devices(network, grid)
    if not stated.any() and not switches.device.any():
        return stated

    has_kind = switches.device != pb.DEVICE_UNSPECIFIED
    has_place = ~switches.cuts.all(axis=1) | grid.edges.is_coupler[switches.edge]
    kinds = np.where(has_kind, switches.device, pb.DEVICE_SWITCH)
    of_switches = np.zeros_like(stated)
    for kind in _LEAST_CAPABLE_FIRST:
        chosen = (has_kind | has_place) & (kinds == kind)
        switch, end = np.nonzero(switches.cuts & chosen[:, None])
        of_switches[switches.edge[switch], end] = kind
    return np.where(stated != pb.DEVICE_UNSPECIFIED, stated, of_switches)


def switch_kinds(grid: Grid, stated: Ints) -> Ints:
    """Return each switch's Device, given the `stated_devices`.

    One of no kind of its own is the most capable that its branch states where it cuts.
    """
    switches = grid.switches
    at_its_ends = np.where(switches.cuts, stated[switches.edge], pb.DEVICE_UNSPECIFIED)
    of_branch = np.zeros_like(switches.device)
    for kind in _LEAST_CAPABLE_FIRST:
        of_branch[(at_its_ends == kind).any(axis=1)] = kind
    return np.where(switches.device == pb.DEVICE_UNSPECIFIED, of_branch, switches.device)

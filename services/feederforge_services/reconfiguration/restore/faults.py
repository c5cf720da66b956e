"""The branches and buses that a request's faults name."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feederforge_services.base.errors import InputError, listed, quoted
from feederforge_services.base.ids import ambiguity
from feederforge_services.network.grid import Grid
from feederforge_services.network.zones import Places


class Fault(NamedTuple):
    """A faulted branch or bus. Its id alone would not do, since one of each may share it."""

    id: str
    position: int
    at_bus: bool = False


def places_of(grid: Grid, faults: Sequence[Fault]) -> Places:
    """Return the buses and the edges that these faults are at."""
    places = Places(np.zeros(len(grid.buses.index), bool), np.zeros(len(grid.edges), bool))
    for fault in faults:
        (places.buses if fault.at_bus else places.edges)[fault.position] = True
    return places


def standing_faults(grid: Grid) -> list[Fault]:
    """Return the faults that a network carries."""
    edges = np.flatnonzero(grid.faulted.edges).tolist()
    buses = np.flatnonzero(grid.faulted.buses).tolist()
    faults = [Fault(grid.edges.branches.ids[edge], edge) for edge in edges]
    return faults + [Fault(grid.buses.index.ids[bus], bus, at_bus=True) for bus in buses]


def find_faults(grid: Grid, texts: Sequence[str], field: str = "faults") -> list[Fault]:
    """Return the faults that ids, names or mRIDs stand for, or refuse them."""
    found = [_faults_of(grid, text, field) for text in texts]
    if unknown := [text for text, faults in zip(texts, found, strict=True) if not faults]:
        _refuse_switches(grid, unknown, field)
        example = (grid.edges.branches.ids or grid.buses.index.ids)[0]
        raise InputError(
            f"`{field}`: the network has no branch or bus {listed(unknown)}. "
            f"Its ids look like {quoted(example)}."
        )
    return [fault for faults in found for fault in faults]


def _refuse_switches(grid: Grid, texts: Sequence[str], field: str) -> None:
    """Refuse a text that stands for a switch, and say where that is."""
    for text in texts:
        for switch in grid.switches.index.matches(text):
            edge = grid.switches.edge[switch]
            if grid.edges.is_coupler[edge]:
                place = f"one of its buses, {listed(grid.buses.index.names(grid.edges.ends[edge]))}"
            else:
                place = f"its branch, {quoted(grid.edge_ids[edge])}"
            raise InputError(
                f"`{field}`: {quoted(text)} is a switch, and a fault is on a branch or at a bus. "
                f"Give {place}."
            )


def _faults_of(grid: Grid, text: str, field: str) -> list[Fault]:
    """Return the faults that one id, name or mRID stands for.

    An id that a branch and a bus share means the branch. A name that they share is refused.
    """
    branches = grid.edges.branches
    buses = grid.buses.index
    if text in branches.position:
        return [Fault(text, branches.position[text])]
    if text in buses.position:
        return [Fault(text, buses.position[text], at_bus=True)]

    on_branches = [Fault(branches.ids[each], each) for each in branches.matches(text)]
    at_buses = [Fault(buses.ids[each], each, at_bus=True) for each in buses.matches(text)]
    if on_branches:  # a star point may have its transformer's name
        at_buses = [fault for fault in at_buses if not grid.buses.internal[fault.position]]
    faults = on_branches + at_buses
    if at_buses and len(faults) > 1:
        raise InputError(f"`{field}`: {ambiguity(text, [fault.id for fault in faults])}")
    branches.lookup(text, f"`{field}`")  # refuses several branches that are not one transformer
    return faults

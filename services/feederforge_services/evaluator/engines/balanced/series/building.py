"""Builds the arrays of a series from a grid and its snapshots."""

import numpy as np

from feederforge_services.base.arrays import Ints
from feederforge_services.evaluator.engines.balanced.model import ELEMENT, SeriesModel
from feederforge_services.network.grid import Grid
from feederforge_services.network.snapshots import Snapshots
from feederforge_services.network.taps import TAP

NO_SERIES = SeriesModel(
    wanted=False,
    elements=np.empty(0, ELEMENT),
    first_element=np.empty(0, np.int64),
    factors=np.empty(0),
    taps=np.empty(0, TAP),
    tap_in_level=np.empty((0, 0), bool),
    tap_of_edge=np.empty(0, np.int64),
)


def build_series(grid: Grid, snapshots: Snapshots) -> SeriesModel:
    """Return the elements that have any power with their factors, and the controlled taps."""
    elements, first_element = series_elements(grid, snapshots)
    tap_of_edge = np.full(len(grid.edges), -1)
    tap_of_edge[grid.taps.table["edge"]] = np.arange(len(grid.taps))
    return SeriesModel(
        wanted=True,
        elements=elements,
        first_element=first_element,
        factors=np.concatenate([factors.table.T.ravel() for _, factors in snapshots.by_kind(grid)]),
        taps=grid.taps.table,
        tap_in_level=grid.taps.in_level,
        tap_of_edge=tap_of_edge,
    )


def series_elements(grid: Grid, snapshots: Snapshots) -> tuple[np.ndarray, Ints]:
    """Return SeriesModel.elements and SeriesModel.first_element."""
    all_elements = []
    all_buses = []
    first_column = 0
    for injections, factors in snapshots.by_kind(grid):
        active = injections.drawn != 0
        elements = np.empty(np.count_nonzero(active), ELEMENT)
        elements["p"] = injections.drawn[active].real
        elements["q"] = injections.drawn[active].imag
        elements["p_offset"] = (first_column + factors.p_column[active]) * len(snapshots)
        elements["q_offset"] = (first_column + factors.q_column[active]) * len(snapshots)
        all_elements.append(elements)
        all_buses.append(injections.bus[active])
        first_column += factors.table.shape[1]

    buses = np.concatenate(all_buses)
    by_bus = np.argsort(buses, kind="stable")
    first_element = np.searchsorted(buses[by_bus], np.arange(len(grid.buses.index) + 2))
    return np.concatenate(all_elements)[by_bus], first_element

"""The power at both ends of every edge, the couplers and links that pandapower fuses included.

pandapower makes one bus of those that closed switches without impedance join, and gives no flow
between them. It follows from the balance of power at each bus. Where such links form a loop, the
flow divides as their tiny impedances have it, and evenly if they have none, as in the sweep.
"""

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import spsolve

from feederforge_services.base.arrays import Complexes, Flags, Floats, Ints
from feederforge_services.evaluator.engines.balanced.model import LEAST_REACTANCE
from feederforge_services.evaluator.engines.pandapower.binding import Binding, BranchGroup, grouped
from feederforge_services.evaluator.engines.pandapower.frames import Solution
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid
from feederforge_services.network.per_unit import base_amperes

SIDES = {"line": ("from", "to"), "impedance": ("from", "to"), "trafo": ("hv", "lv")}


class EdgeFlows:
    """Works out the flows of one binding's runs. Powers are per unit, which is in MVA."""

    def __init__(self, binding: Binding, grid: Grid) -> None:
        self._binding = binding
        self._grid = grid
        edges = grid.edges
        couplers = np.flatnonzero(edges.is_coupler[grid.switches.edge]).tolist()
        rows = [*binding.branches, *(binding.switches[coupler][0] for coupler in couplers)]
        self._groups = [group for group in grouped(rows) if group.table != "switch"]
        is_switch = np.array([row.table == "switch" for row in rows], bool)
        self._has_impedance = is_switch & edges.is_coupler & (edges.pi_models.z != 0)
        self.is_fused: Flags = is_switch & ~self._has_impedance

    def entering(self, solution: Solution, closed: Flags, drawn: Complexes) -> Complexes:
        """Return the power that enters each edge at each end. The buses draw `drawn`."""
        edges = self._grid.edges
        voltage = self._voltages(solution)
        conducts = closed & (voltage[edges.ends] != 0).all(axis=1)
        power = np.zeros((len(edges), 2), complex)
        for group in self._groups:
            power[group.branches] = _from_results(solution, group)

        by_ohms_law = self._has_impedance & conducts
        at_ends = voltage[edges.ends[by_ohms_law]]
        currents = (at_ends - at_ends[:, ::-1]) / edges.pi_models.z[by_ohms_law, None]
        power[by_ohms_law] = at_ends * currents.conj()

        links = self.is_fused & conducts
        if links.any():
            leaving = drawn.copy()
            np.add.at(leaving, edges.ends, power)
            z = edges.pi_models.z[links]
            through = _link_flows(edges.ends[links], z, leaving, self._grid.buses.is_source)
            power[links] = np.column_stack([through, -through])
        return power

    def amperes(self, solution: Solution, entering: Complexes) -> Floats:
        """Return the current at each end of each edge."""
        ends = self._grid.edges.ends
        voltage = abs(self._voltages(solution))[ends]
        per_unit = np.divide(abs(entering), voltage, out=np.zeros(ends.shape), where=voltage > 0)
        return per_unit * base_amperes(self._grid.buses.kv[ends])

    def _voltages(self, solution: Solution) -> Complexes:
        """Return each bus's voltage. It is 0 where pandapower gives none."""
        magnitude = self._binding.by_bus(solution["bus"]["vm_pu"])
        angle = np.radians(self._binding.by_bus(solution["bus"]["va_degree"]))
        return np.nan_to_num(magnitude * np.exp(1j * angle))


def _from_results(solution: Solution, group: BranchGroup) -> Complexes:
    """Return the power that enters a group's branches at each end. A star point's is left at 0."""
    columns = solution[group.table]

    def at(side: str) -> Complexes:
        power = columns[f"p_{side}_mw"][group.rows] + 1j * columns[f"q_{side}_mvar"][group.rows]
        return np.nan_to_num(power)

    if not group.winding:
        return np.column_stack([at(side) for side in SIDES[group.table]])
    power = np.zeros((len(group.rows), 2), complex)
    power[:, 0 if group.winding == "hv" else 1] = at(group.winding)
    return power


def _link_flows(ends: Ints, z: Complexes, leaving: Complexes, is_source: Flags) -> Complexes:
    """Return the power through each link, given all else that leaves each bus.

    The links are solved as a network of resistors, in which the buses that feed are earthed.
    """
    size = len(leaving)
    is_free = np.zeros(size, bool)
    is_free[ends] = True
    is_free &= ~_feeding_buses(ends, leaving, is_source)
    if not is_free.any():
        return np.zeros(len(ends), complex)
    links = np.arange(len(ends)).repeat(2)
    signs = np.tile([1.0, -1.0], len(ends))
    incidence = coo_array((signs, (links, ends.ravel())), (len(ends), size)).tocsc()[:, is_free]
    conductance = LEAST_REACTANCE / np.maximum(abs(z), LEAST_REACTANCE)
    matrix = incidence.T @ diags_array(conductance) @ incidence
    potential = spsolve(matrix.tocsc().astype(complex), -leaving[is_free])
    return conductance * (incidence @ np.atleast_1d(potential))


def _feeding_buses(ends: Ints, leaving: Complexes, is_source: Flags) -> Flags:
    """Return the sources, and in each linked group without one, the bus where most power enters."""
    group = topology.components(len(leaving), ends)
    best_first = np.lexsort((leaving.real, ~is_source))
    _, first_of_group = np.unique(group[best_first], return_index=True)
    feeds = is_source.copy()
    feeds[best_first[first_of_group]] = True
    return feeds

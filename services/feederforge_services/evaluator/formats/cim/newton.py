"""A small Newton-Raphson power flow, for comparing a network with its SV voltages at import.

It needs no compiled code and no worker. Only the comparison uses it, and quotes its worst voltage.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from feederforge_services.base.arrays import Complexes, Flags, Floats, Ints
from feederforge_services.base.clock import checkpoint
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid

LEAST_IMPEDANCE_PU = 1e-9
CONVERGED_PU = 1e-6
MAX_ITERATIONS = 15


class _Circuit(NamedTuple):
    """The fed part of a network. Buses that are joined without impedance are one node."""

    node: Ints  # of each bus; -1 if it is not fed
    series: sparse.csr_array  # the admittance matrix without anything to earth
    admittance: sparse.csr_array
    drawn: Complexes  # (3, nodes) at 1 pu: constant power, current and impedance


def voltages(grid: Grid, held_pu: Floats, start_pu: Floats) -> Floats | None:
    """Return each bus's voltage, which is 0 if it is not fed; or None if no solution is found.

    `held_pu` is what a generator holds at each bus, and `start_pu` a guess. Both are 0 if unknown.
    """
    circuit = _circuit(grid)
    source = _by_node(circuit, grid.buses.source_voltage)
    held = _by_node(circuit, held_pu)
    start = _by_node(circuit, start_pu)
    is_free = source == 0
    with np.errstate(all="ignore"):
        voltage = _without_load(circuit, source)
        if voltage is None:
            return None
        guess = np.select([~is_free, held > 0, start > 0], [abs(source), held, start], 1.0)
        solved = _iterate(circuit, guess, np.angle(voltage), is_free, held == 0)
    return None if solved is None else np.where(circuit.node >= 0, solved[circuit.node], 0)


def _by_node(circuit: _Circuit, values: np.ndarray) -> np.ndarray:
    """Return, for each node, a value other than 0 that one of its buses has."""
    by_node = np.zeros(circuit.drawn.shape[1], values.dtype)
    has_value = (circuit.node >= 0) & (values != 0)
    by_node[circuit.node[has_value]] = values[has_value]
    return by_node


def _circuit(grid: Grid) -> _Circuit:
    buses = grid.buses
    ends = grid.edges.ends
    models = grid.edges.pi_models
    is_cut = topology.cut_counts(grid, grid.switches.open) > 0
    is_closed = topology.closed_edges(grid, grid.switches.open)
    is_fed = topology.fed_buses(grid, grid.switches.open)
    is_link = is_closed & (abs(models.z) < LEAST_IMPEDANCE_PU) & (models.ratio == 1)
    node = np.full(len(is_fed), -1)
    labels = topology.components(len(is_fed), ends[is_link])
    node[is_fed] = np.unique(labels[is_fed], return_inverse=True)[1]
    size = node.max() + 1

    is_branch = is_closed & ~is_link & is_fed[ends[:, 0]]
    first, second = node[ends[is_branch]].T
    z = models.z[is_branch]
    y = 1 / np.where(abs(z) < LEAST_IMPEDANCE_PU, 1j * LEAST_IMPEDANCE_PU, z)
    ratio = models.ratio[is_branch]
    entries = np.concatenate([y / abs(ratio) ** 2, -y / ratio.conj(), -y / ratio, y])
    rows = np.concatenate([first, first, second, second])
    columns = np.concatenate([first, second, first, second])
    series = sparse.csr_array((entries, (rows, columns)), shape=(size, size))

    # An edge that is open at one end hangs on the other, with nearly all of its charging.
    at_ends = np.where(is_closed[:, None], models.y, models.y.sum(axis=1)[:, None]) * ~is_cut
    at_ends[:, 0] /= abs(models.ratio) ** 2
    to_earth = buses.shunt.conj()
    np.add.at(to_earth, ends, at_ends)

    net = buses.load + buses.storage - buses.generation
    impedance = net.real * buses.shares[:, 0] + 1j * net.imag * buses.shares[:, 1]
    current = net.real * buses.shares[:, 2] + 1j * net.imag * buses.shares[:, 3]
    by_bus = np.array([net - current - impedance, current, impedance, to_earth])
    sums = np.zeros((size, 4), complex)
    np.add.at(sums, node[is_fed], by_bus.T[is_fed])
    return _Circuit(node, series, series + sparse.diags_array(sums[:, 3]), sums.T[:3])


def _without_load(circuit: _Circuit, source: Complexes) -> Complexes | None:
    """Return the voltages with nothing drawn, whose angles have the transformers' shifts."""
    free = np.flatnonzero(source == 0)
    rows = circuit.series[free]
    solution = _solve(rows[:, free], -(rows @ source))
    if solution is None:
        return None
    voltage = source.copy()
    voltage[free] = solution
    return voltage


def _iterate(
    circuit: _Circuit, magnitude: Floats, angle: Floats, is_free: Flags, is_not_held: Flags
) -> Floats | None:
    """Return the magnitudes at which the powers balance."""
    angles = np.flatnonzero(is_free)
    magnitudes = np.flatnonzero(is_free & is_not_held)
    power, current, impedance = circuit.drawn
    for _ in range(MAX_ITERATIONS):
        voltage = magnitude * np.exp(1j * angle)
        fed_in = voltage * (circuit.admittance @ voltage).conj()
        mismatch = fed_in + power + current * magnitude + impedance * magnitude**2

        diagonal = sparse.diags_array(voltage)
        coupling = diagonal @ (circuit.admittance @ diagonal).conj()
        by_angle = 1j * (sparse.diags_array(fed_in) - coupling)
        own_slope = fed_in / magnitude + current + 2 * impedance * magnitude
        by_magnitude = coupling @ sparse.diags_array(1 / magnitude) + sparse.diags_array(own_slope)
        slopes = sparse.hstack([by_angle.tocsc()[:, angles], by_magnitude.tocsc()[:, magnitudes]])
        slopes = slopes.tocsr()
        jacobian = sparse.vstack([slopes[angles].real, slopes[magnitudes].imag])

        step = _solve(jacobian, -np.concatenate([mismatch[angles].real, mismatch[magnitudes].imag]))
        if step is None:
            return None
        angle[angles] += step[: len(angles)]
        magnitude[magnitudes] += step[len(angles) :]
        if abs(step).max(initial=0) < CONVERGED_PU:
            return abs(magnitude)
    return None


def _solve(matrix: sparse.sparray, right_side: np.ndarray) -> np.ndarray | None:
    """Solve a sparse system, or return None if it is singular."""
    checkpoint()
    if not len(right_side):
        return right_side
    if not (np.isfinite(matrix.data).all() and np.isfinite(right_side).all()):
        return None
    try:
        # The pattern is symmetric. Ordering and pivoting that keep it so fill in far less.
        factors = splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
    except RuntimeError:
        return None
    return factors.solve(right_side)

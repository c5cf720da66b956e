"""A lower bound on the loss from one sparse solve, for networks of any size.

An edge loses at least r (P^2 + Q^2) / v_max, for the flow at its middle. The least such sum over
all flows that meet the demand is that of a resistor network with every edge closed, and by duality
any potential gives a bound, for P and for Q separately.

The true demand includes what the edges themselves consume, half at each end. That can only raise
the bound where the potential is positive. Where generation makes it negative, it lowers the bound
by at most a share k of the loss L. So L >= value - k L, which is L >= value / (1 + k).
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csc_array
from scipy.sparse.linalg import splu

from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.base.clock import checkpoint
from feederforge_services.network.topology import components
from feederforge_services.reconfiguration.reconfigure.bounds.relaxed_grid import (
    COMPONENTS,
    MODELLED_FEATURES,
    RelaxedGrid,
)
from feederforge_services.solving.bound import Bound

FLOW_BOUND = Bound("the flow bound", holds_for=MODELLED_FEATURES)

LEAST_RESISTANCE_PU = 1e-12  # an edge with less is taken to lose nothing


class _Term(NamedTuple):
    """What one component of the flows loses at least: value - share * the whole loss."""

    value: float
    share: float


def flow_bound(relaxed: RelaxedGrid) -> float:
    """Return a loss, per unit, that no state within limits goes below."""
    edges = relaxed.edges
    lossy = edges.counts_loss & (edges.z.real > LEAST_RESISTANCE_PU)
    node_of_bus = _lossless_groups(relaxed, lossy)
    nodes = node_of_bus.max() + 1
    if nodes == 1:
        return 0.0
    matrix = _conductance_matrix(relaxed, lossy, node_of_bus)
    free = np.arange(nodes) != node_of_bus[relaxed.buses.is_source.argmax()]
    try:
        factors = splu(matrix[free][:, free], permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
    except RuntimeError:  # singular: some resistance is so large that it conducts nothing
        return 0.0

    terms = []
    for component in COMPONENTS:
        checkpoint()
        least, most = relaxed.drawn(component)
        demand = np.bincount(node_of_bus, np.clip(0, least, most), nodes)
        potential = np.zeros(nodes)
        potential[free] = factors.solve(demand[free])
        at_bus = potential[node_of_bus]
        per_current = at_bus[edges.ends].sum(axis=1) * getattr(edges.z, component)
        if (per_current[~lossy] < 0).any():
            continue  # the loss does not limit such an edge's current
        value = 2 * np.minimum(at_bus * least, at_bus * most).sum()
        value -= potential @ (matrix @ potential)
        share = -(per_current[lossy] / edges.z.real[lossy]).min(initial=0)
        terms.append(_Term(float(value), float(share)))

    # Neither component loses less than nothing, so either term may be left out.
    return max(
        sum(term.value for term in chosen) / (1 + sum(term.share for term in chosen))
        for count in range(len(terms) + 1)
        for chosen in itertools.combinations(terms, count)
    )


def _lossless_groups(relaxed: RelaxedGrid, lossy: Flags) -> Ints:
    """Label the buses that edges without loss join. All sources share a label."""
    sources = np.flatnonzero(relaxed.buses.is_source)
    between_sources = np.column_stack([sources, np.roll(sources, 1)])
    return components(relaxed.size, np.vstack([relaxed.edges.ends[~lossy], between_sources]))


def _conductance_matrix(relaxed: RelaxedGrid, lossy: Flags, node_of_bus: Ints) -> csc_array:
    edges = relaxed.edges
    high = relaxed.buses.high[edges.ends]
    highest: Floats = np.maximum(high[:, 0] * edges.gain, high[:, 1])
    conductance = highest[lossy] / edges.z.real[lossy]
    first, second = node_of_bus[edges.ends[lossy]].T
    entries = np.concatenate([conductance, conductance, -conductance, -conductance])
    rows = np.concatenate([first, second, first, second])
    columns = np.concatenate([first, second, second, first])
    nodes = node_of_bus.max() + 1
    return coo_array((entries, (rows, columns)), (nodes, nodes)).tocsc()
